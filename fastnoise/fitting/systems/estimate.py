"""From the sources to numbers: the pilot, the pass, the root, its errors, and the choice of terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Bools, Floats
from fastnoise.data.source import Source
from fastnoise.fitting.systems.equations import Equations
from fastnoise.fitting.systems.options import Options
from fastnoise.fitting.systems.pilot import Pilot, look
from fastnoise.fitting.systems.solve import Root, Scatter, find_root, jackknife
from fastnoise.fitting.systems.space import Space, Units
from fastnoise.fitting.systems.sums import accumulate
from fastnoise.kernels.systems.sums import STEPS, TALLIES
from fastnoise.model.instrument import exposure_in_samples, require_room_for
from fastnoise.model.monomials import packing

STEPS_A_TERM = 10  # of one polynomial, below which not even its errors can be estimated
_TOLERANCE = 1e-5  # of the last step, which leaves far less


@dataclass(frozen=True)
class Estimate:
    """In the units of the pass.

    Attributes:
        tallies: the counts of the whole pass.
        root, scatter: None where the equations have no root, or it has no errors.
        dropped: the coefficients that `select` set to 0; `space` holds them too.
    """

    options: Options
    sources: Sequence[Source]
    pilot: Pilot
    units: Units
    equations: Equations
    tallies: Floats
    grams: tuple[Floats, Floats]
    space: Space
    root: Root | None
    scatter: Scatter | None
    dropped: Bools


def typical(found: Estimate, root: Root, scatter: Scatter) -> dict[str, list[float]]:
    """[value, error] of each variable's rate, −∂D1/∂x along itself, and of its D2, averaged with the pass's weights."""
    layout, units, result = found.units.layout, found.units, {}
    means, terms = found.equations.means(root.seen), layout.drift_terms
    _, drift, diffusion = layout.split(np.vstack([root.theta, scatter.moves]))
    for i, name in enumerate(found.options.variables):
        rate = -drift[:, i] @ (means[:terms] @ layout.basis.slopes[i, :terms, :terms])
        spread = diffusion[:, packing(layout.size)[i, i]] @ means[: layout.diffusion_terms] * units.scale[i] ** 2
        for label, values in ("rate", rate / units.step), ("D2", spread / units.step):
            result[f"{label}[{name}]"] = [float(values[0]), float(np.linalg.norm(values[1:]))]
    return result


def _exposure(options: Options, source: Source, step: float) -> float:
    """In steps."""
    if source.times is None or not options.exposure:
        return 1.0 if isinstance(options.exposure, str) else exposure_in_samples(options.exposure, step)
    if isinstance(options.exposure, str):
        raise ValueError('exposure is "dt", but the times are uneven; give the time for which each sample was exposed')
    require_room_for(options.exposure, source.times, source.breaks)
    return options.exposure / step


def require_steps(options: Options, steps: float) -> None:
    layout, free = options.layout, np.isnan(options.held)
    terms = max(1, *(int(free[group].sum()) for group in layout.groups))
    if steps < STEPS_A_TERM * max(terms, 3):
        raise ValueError(
            f"too many terms for the data: drift_degree={layout.degrees[0]} and diffusion_degree={layout.degrees[1]} "
            f"give a polynomial up to {terms} terms, which takes at least {STEPS_A_TERM * max(terms, 3)} steps, and Y "
            f"has {steps:.0f} (a step counts if another comes just before it); give lower degrees, fewer columns or "
            "more data"
        )


def estimate(options: Options, sources: Sequence[Source], step: float) -> Estimate:
    layout, exposure = options.layout, _exposure(options, sources[0], step)
    require_steps(options, np.maximum(np.diff(sources[0].breaks) - 2, 0).sum())
    pilot = look(sources, options.variables, options.degrees, step, exposure)
    sums = accumulate(sources, pilot.plan, layout)
    tallies = sums[:, :TALLIES].sum(0)
    require_steps(options, round(tallies[STEPS]))
    units, equations = Units(layout, pilot.plan.centre, pilot.plan.scale, step), Equations(layout, sums, exposure)
    grams, designs = pilot.grams(layout), equations.designs(np.eye(len(layout.basis)), equations.whole)

    def solved(held: Floats) -> tuple[Space, Root | None, Scatter | None]:
        space = Space(units, held, grams, designs)
        root = find_root(equations, space, _TOLERANCE, pilot.noise)
        return space, root, None if root is None else jackknife(equations, space, root, sums)

    (space, root, scatter), dropped = solved(options.held), np.zeros(layout.count, bool)
    if options.select and root and scatter:
        from fastnoise.fitting.systems.selection import unsupported

        dropped = unsupported(units, space, root.theta, scatter, grams, equations.designs(root.seen, equations.whole))
        space, root, scatter = solved(np.where(dropped, 0.0, options.held))
    return Estimate(options, sources, pilot, units, equations, tallies, grams, space, root, scatter, dropped)
