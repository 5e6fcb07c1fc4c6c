"""The flags of a system's fit, each with a sentence on what it means and what to try."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fastnoise.fitting.systems.estimate import Estimate
from fastnoise.fitting.systems.misfits import MEMORY, NEGATIVE, SHAPE, SMOOTH, TIME, Misfit, misfits
from fastnoise.fitting.systems.pilot import rates
from fastnoise.fitting.systems.solve import Root, Scatter
from fastnoise.kernels.fitting.estimate import NOISE_LEVEL
from fastnoise.kernels.fitting.judge import FEWEST_RELAXATIONS, HARMLESS
from fastnoise.kernels.systems import sums
from fastnoise.model.monomials import monomial_name, packing
from fastnoise.model.system import labels_of, lowest_correlation
from fastnoise.quantiles import student

_FLAGS = {SHAPE: "poor_fit", MEMORY: "poor_fit", SMOOTH: "too_smooth", NEGATIVE: "too_smooth", TIME: "not_stationary"}
_COARSE = 0.8  # rate·step, at which the quadrature's error, about its cube over 24, is 2%
_SOME = 0.02  # of the samples, which is worth a note


@dataclass
class Diagnosis:
    """
    Attributes:
        worst: the size of the clearest misfit that matters, or 0.
        figures: for the result's `details`.
    """

    verdicts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    worst: float = 0.0


def _worded(misfit: Misfit, found: Estimate) -> tuple[str, str]:
    """What is wrong, and its likely cause."""
    variables, layout = found.options.variables, found.units.layout
    label = labels_of(variables)[misfit.group]
    blurred = "Averaging, a filter, inertia or correlated noise does that"
    blurred += "." if found.options.exposure else '; if each sample is a mean over its step, give exposure="dt".'
    if misfit.kind == TIME:
        return f"{label} changes over the record", "Take off a trend or a cycle, or fit parts of the record alone."
    if misfit.group < 0 and (misfit.kind == SHAPE or not np.isnan(found.options.held[layout.noise]).all()):
        return f"The noise of {variables[misfit.which]} is not what was fixed", "Leave it free."
    if misfit.kind in (SMOOTH, NEGATIVE):
        return f"From step to step, {variables[misfit.which]} is smoother than the model allows", blurred
    if misfit.kind == MEMORY:
        return (
            f"The steps of {variables[misfit.group]} depend on where {variables[misfit.which]} was about "
            f"{max(misfit.width, 2):,.0f} samples before",
            "A variable is hidden, a degree is too low, or the noise is correlated.",
        )
    group = layout.groups[misfit.group]
    keyword = "diffusion_degree" if misfit.group >= layout.size else "drift_degree"
    remedy = f"Raise {keyword}, or look for a hidden variable."
    if misfit.which < group.stop - group.start:
        remedy = "Fix fewer terms." if not found.options.select else "Fit without select, or fix fewer terms."
    return f"{label} misses a part that goes as {monomial_name(layout.guesses.powers[misfit.which], variables)}", remedy


def _judge_misfits(result: Diagnosis, found: Estimate, root: Root, scatter: Scatter) -> None:
    failed = misfits(found, root, scatter)
    for misfit in failed:
        if misfit.move > HARMLESS and _FLAGS[misfit.kind] not in result.verdicts:
            what, remedy = _worded(misfit, found)
            share = f"about {misfit.move:.0%}" if misfit.move < 1 else "as much as their own size"
            result.worst = max(result.worst, misfit.size)
            result.verdicts[_FLAGS[misfit.kind]] = (
                f"{what}, by {misfit.size:.0f} standard errors. Allowing for that moves the estimates by {share}. "
                f"{remedy}"
            )
    if failed and not result.worst:
        result.notes.append(
            f"{_worded(failed[0], found)[0]}, by {failed[0].size:.0f} standard errors. That is harmless: allowing "
            f"for it moves the estimates by under {HARMLESS:.0%}."
        )


def _judge_sampling(result: Diagnosis, found: Estimate, root: Root) -> None:
    """Whether the record is long enough, and its samples close enough."""
    layout, source, time = found.units.layout, found.sources[0], found.tallies[sums.TIME]
    shaped = np.isnan(layout.split(found.space.held)[1][:, 1:]).sum(1) > 0
    slowest, fastest = rates(layout, root.theta, found.pilot.points, shaped if shaped.any() else slice(None))
    fastest *= time / found.tallies[sums.STEPS]
    result.figures |= {"relaxations": slowest * time, "fastest_rate": fastest / found.units.step}
    if shaped.any() and slowest * time + len(source.breaks) - 2 < FEWEST_RELAXATIONS:  # each track starts afresh
        result.verdicts["too_short"] = (
            f"The series spans only about {slowest * time:.2g} of its slowest relaxation times, so the drift is biased "
            f"and the error bars may not hold. Record at least {FEWEST_RELAXATIONS}, or give several trajectories; for "
            "free diffusion, give drift_degree=0."
        )
    if fastest > _COARSE:
        result.verdicts["too_coarse"] = (
            f"The process relaxes or turns within {1 / fastest:.2g} samples, and the equations need several. That "
            "biases D1 and D2, and they can hardly be told from the noise. Sample faster."
        )


def _judge_signs(result: Diagnosis, found: Estimate, root: Root, scatter: Scatter) -> None:
    layout, variables, places = found.units.layout, found.options.variables, packing(found.units.layout.size)
    noise, _, diffusion = layout.split(root.theta)
    diagonal = places.diagonal()
    half = student(NOISE_LEVEL, scatter.freedom) * np.linalg.norm(scatter.moves[:, diagonal], axis=0)
    quiet = np.isnan(found.space.held[diagonal]) & (noise[diagonal] < half)
    names = ", ".join(name for name, is_quiet in zip(variables, quiet, strict=True) if is_quiet)
    if names:
        remedy = '"noise": 0' if quiet.all() else f'"noise[{variables[quiet.argmax()]}]": 0'
        result.verdicts["no_noise"] = (
            f"The noise of {names} cannot be told from 0, so its interval is an upper bound. If you know it is 0, set "
            f"fixed={{{remedy}}}."
        )
    points = found.pilot.points[:, :: found.pilot.points.shape[1] // 256 + 1]
    d2 = diffusion @ layout.basis.at(points)[: layout.diffusion_terms]
    if (share := np.mean(lowest_correlation(d2.T[:, places]) < -1e-9)) > _SOME:
        result.notes.append(
            f"The fitted D2 has a negative eigenvalue at {share:.0%} of the samples, so the model may not simulate. "
            "A lower diffusion_degree, or select=True, may mend that."
        )


def _remarks(result: Diagnosis, found: Estimate) -> None:
    tallies, source = found.tallies, found.sources[0]
    if spikes := round(tallies[sums.SPIKES]):
        result.notes.append(f"Left out {spikes:,} spike{'s' * (spikes > 1)}, too far from the samples beside them.")
    if (share := 1 - tallies[sums.STEPS] / tallies[sums.SAMPLES]) > 10 * _SOME:
        cause = "track" if len(source.breaks) > 2 else "gap"
        result.notes.append(
            f"{tallies[sums.STEPS]:,.0f} steps were used, {1 - share:.0%} as many as there are samples: each {cause} "
            "loses two, as a step counts only if another comes just before it."
        )
    if found.options.select:
        free = np.isnan(found.options.held[found.units.layout.noise.stop :]).sum()
        result.notes.append(
            f"Dropped {found.dropped.sum():,} of {free:,} terms, which the data do not support. The errors take that "
            "choice as right."
        )


def diagnose(found: Estimate) -> Diagnosis:
    result, root, scatter = Diagnosis(), found.root, found.scatter
    if found.pilot.white.any():
        names = ", ".join(np.array(found.options.variables)[found.pilot.white])
        result.verdicts["noise_only"] = (
            f"No dynamics can be told from white noise in {names}, which leaves every estimate in doubt. Leave it out, "
            "sample faster, or record for longer."
        )
    if root is None or scatter is None:
        reason = "the equations have no solution" if root is None else "the data do not determine the errors"
        result.verdicts["not_converged"] = (
            f"The fit failed: {reason}. Do not use these numbers. Try lower degrees, or fix the noise if you know it."
        )
    elif not result.verdicts:
        _judge_misfits(result, found, root, scatter)
        _judge_sampling(result, found, root)
        _judge_signs(result, found, root, scatter)
    _remarks(result, found)
    return result
