"""Tests of the model. A true one's residuals are uncorrelated with anything earlier: with higher monomials of x̂, with
the path that led there, and with time itself."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.systems.estimate import Estimate
from fastnoise.fitting.systems.solve import Root, Scatter
from fastnoise.kernels.systems.sums import STEPS
from fastnoise.model.monomials import packing
from fastnoise.quantiles import student

LEVEL = 0.004  # the chance that a true model fails some test of one kind; the tails are a little heavier than Student's
SHAPE, MEMORY, SMOOTH, TIME, NEGATIVE = range(5)
_WAVES = 8  # half periods over the record, up to which residuals are tested against time


class Misfit(NamedTuple):
    """
    Attributes:
        kind: which test failed.
        group: the polynomial whose residuals failed it.
        size: in standard errors.
        move: about the share by which allowing for it would change that polynomial.
        which: the monomial of a SHAPE, or the variable that is remembered.
        width: the time of a memory, in samples.
    """

    kind: int
    group: int
    size: float
    move: float
    which: int = 0
    width: float = 0.0


def _precisions(found: Estimate, root: Root, scatter: Scatter) -> Floats:
    """For each polynomial, the error that one coefficient would have alone, over the polynomial's size."""
    layout, equations = found.units.layout, found.equations
    designs, sizes, errors = equations.designs(root.seen, equations.whole), [], []
    for k, (group, rows) in enumerate(zip(layout.groups, layout.rows, strict=True)):
        gram, theta = found.grams[k >= layout.size], root.theta[group]
        sizes.append(math.sqrt(theta @ gram @ theta / gram[0, 0]))
        errors.append(np.linalg.norm(scatter.residuals[:, rows.start]) / abs(designs[k >= layout.size][0, 0]))
    diagonal = np.array(sizes[layout.size :])[packing(layout.size).diagonal()]
    sizes[layout.size :] = [math.sqrt(diagonal[i] * diagonal[j]) for i, j in layout.pairs]
    return np.array(errors) * math.sqrt(1 + 2 * scatter.overlap) / np.maximum(sizes, 1e-100)


def _orthogonality(found: Estimate, root: Root, scatter: Scatter, precisions: Floats) -> list[Misfit]:
    layout, monomials = found.units.layout, len(found.units.layout.drift_guesses)
    # An equation that was solved has neither a residual nor a scatter, but for rounding
    variances = (scatter.tests**2).sum(0) + 1e-6 * (scatter.residuals**2).sum(0)
    scores = root.residuals / np.sqrt(np.maximum(variances, 1e-300))
    bound, misfits = student(1 - LEVEL / 2 / (len(scores) - np.isnan(found.space.held).sum()), scatter.freedom), []
    for row in np.flatnonzero(abs(scores) > bound).tolist():
        size = abs(float(scores[row]))
        if row < layout.noise.stop:  # a noise that was held, where the steps show another
            step = abs(root.theta[row]) + abs(
                root.theta[layout.groups[layout.size + packing(layout.size)[(layout.pairs[row][0],) * 2]].start]
            )
            move = abs(root.residuals[row]) / found.equations.whole[2][0, 0] / max(step, 1e-100)
            misfits.append(
                Misfit(
                    NEGATIVE if scores[row] > 0 and len(set(layout.pairs[row])) == 1 else SHAPE,
                    -1,
                    size,
                    move,
                    layout.pairs[row][0],
                )
            )
            continue
        group = next(k for k, rows in enumerate(layout.rows) if row < rows.stop)
        place = row - layout.rows[group].start
        if group >= layout.size or place < monomials:
            which = place if group >= layout.size else int(layout.drift_guesses[place])
            misfits.append(Misfit(SHAPE, group, size, size * precisions[group], which))
            continue
        # A memory changes the rate at which the variable spreads by twice the sum of its steps' correlations
        (which, rung), own = divmod(place - monomials, layout.rungs), layout.size + packing(layout.size)[group, group]
        width = float(found.pilot.plan.ladder[rung])
        move = size * max(2 * math.sqrt(width / found.tallies[STEPS]), min(precisions[own], precisions[group]))
        smooth = rung == 0 and which == group and scores[row] > 0
        misfits.append(Misfit(SMOOTH if smooth else MEMORY, group, size, move, which, width))
    return misfits


def _against_time(found: Estimate, scatter: Scatter, precisions: Floats) -> list[Misfit]:
    """The slowest cosines over the blocks, against the scatter of the faster ones, which a trend leaves alone."""
    layout, used = found.units.layout, scatter.steps > 0.2 * scatter.steps.mean()
    if (count := int(used.sum())) < 2 * _WAVES:
        return []
    steps, residuals = scatter.steps[used, None], scatter.residuals[used][:, [rows.start for rows in layout.rows]]
    residuals = (residuals - steps * residuals.sum(0) / steps.sum()) / np.sqrt(steps)
    turns = np.pi * np.arange(1, count) / count
    waves = np.cos(np.outer(turns, np.arange(count) + 0.5)) @ residuals
    powers = waves**2 / (1 + 2 * scatter.overlap * np.cos(turns))[:, None]
    scores = np.sqrt(powers[:_WAVES].max(0) / np.maximum(powers[_WAVES:].mean(0), 1e-300))
    bound = student(1 - LEVEL / 2 / (_WAVES * len(scores)), count - 1 - _WAVES)
    return [Misfit(TIME, k, scores[k], scores[k] * precisions[k]) for k in np.flatnonzero(scores > bound).tolist()]


def _negative_noise(found: Estimate, root: Root, scatter: Scatter) -> list[Misfit]:
    """Steps that follow one another more than the drift explains give the noise a variance below 0."""
    layout, places = found.units.layout, packing(found.units.layout.size)
    noise, _, diffusion = layout.split(root.theta)
    step = diffusion @ found.equations.means(root.seen)[: layout.diffusion_terms]
    scale = np.sqrt(abs(step[places.diagonal()]) + abs(noise[places.diagonal()]) + 1e-300)
    variances, axes = np.linalg.eigh(noise[places] / np.outer(scale, scale))
    axis = axes[:, 0] / scale
    size = -variances[0] / max(float(np.linalg.norm(scatter.moves[:, places] @ axis @ axis)), 1e-300)
    if size < student(1 - LEVEL / 2 / len(layout.pairs) ** 2, scatter.freedom) or not scatter.moves[:, places].any():
        return []
    return [
        Misfit(
            NEGATIVE,
            -1,
            size,
            -variances[0] / max(abs(axis @ step[places] @ axis), 1e-100),
            int(abs(axes[:, 0]).argmax()),
        )
    ]


def misfits(found: Estimate, root: Root, scatter: Scatter) -> list[Misfit]:
    """The failed tests, the clearest first."""
    precisions = _precisions(found, root, scatter)
    failed = _orthogonality(found, root, scatter, precisions) + _against_time(found, scatter, precisions)
    return sorted(failed + _negative_noise(found, root, scatter), key=lambda misfit: -misfit.size)
