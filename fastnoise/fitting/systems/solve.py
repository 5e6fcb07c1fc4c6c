"""The root of the equations, and its errors from leaving out each block of time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.systems.equations import Equations
from fastnoise.fitting.systems.space import Space
from fastnoise.kernels.systems.sums import SQUARED_SHARES, STEPS

_ROUNDS = 40
_NEAR, _QUICK = 0.003, 0.1  # after a step this small, and this much shorter than the last, the old slopes still serve


@dataclass(frozen=True)
class Root:
    """θ, with the matrix `Equations.seen`, the residuals and their slopes there."""

    theta: Floats
    seen: Floats
    residuals: Floats
    slopes: Floats


def find_root(equations: Equations, space: Space, tolerance: float, noise: Floats) -> Root | None:
    """By Newton's method from a guess of the noise, or None. But for it and the exposure, the equations are linear."""
    layout, own = equations.layout, equations.layout.own
    theta, last, stale, slopes = space.origin.copy(), math.inf, True, np.empty(0)
    theta[layout.noise] = np.where(np.isnan(space.held[layout.noise]), noise, theta[layout.noise])
    starts = [0, layout.groups[0].start, layout.groups[layout.size].start]
    for _ in range(_ROUNDS):
        if stale:
            seen, residuals, slopes = equations.linearised(theta)
        else:
            residuals = equations.residuals(theta, seen := equations.seen(theta), equations.whole)
        if last <= tolerance:
            return Root(theta, seen, residuals, slopes)
        try:
            step = space.step(slopes[own], residuals[own, None])[:, 0]
        except np.linalg.LinAlgError:
            return None
        theta = theta + step
        # Each part is measured against the variance of a step of y, or its root for the drift
        sizes, moves = np.maximum.reduceat(abs(np.array([theta, step])), starts, axis=1).tolist()
        unit = max(sizes[0] + sizes[1] * sizes[1] + sizes[2], 1e-300)
        size = max(moves[0] / unit, moves[1] / math.sqrt(unit), moves[2] / unit)
        if not math.isfinite(size + sum(sizes)):
            return None
        last, stale = size, size > _NEAR or size > _QUICK * last
    return None


@dataclass(frozen=True)
class Scatter:
    """[block, …], scaled so that a sum of products over the blocks is a covariance.

    Attributes:
        moves: of θ.
        tests: of the residuals of the whole, once θ has moved.
        residuals: each block's own at the estimate, not scaled.
        steps: in each block.
        overlap: the correlation of neighbouring blocks.
        freedom: of such a covariance.
    """

    moves: Floats
    tests: Floats
    residuals: Floats
    steps: Floats
    overlap: float
    freedom: float


def jackknife(equations: Equations, space: Space, root: Root, sums: Floats) -> Scatter | None:
    """A block's residuals are taken with each polynomial fitted to the other blocks, as one excursion may hold most of
    what is known of a tail. What the polynomials and the noise do to one another is taken to first order."""
    layout, steps = equations.layout, sums[:, STEPS]
    plain = equations.residuals(root.theta, root.seen, equations.blocks)
    residuals, designs = plain.copy(), equations.designs(root.seen, equations.blocks)
    others = [(design.sum(0) - design)[:, : design.shape[-1]] for design in designs]
    try:
        for kind, members in enumerate([range(layout.size), range(layout.size, len(layout.groups))]):
            free = [k for k in members if space.parts[1 + k] is None]
            for together in [free] * bool(free) + [[k] for k in members if k not in free]:
                rows = np.array([np.arange(layout.rows[k].start, layout.rows[k].stop) for k in together]).T
                own, part = plain[:, rows[: len(others[kind][0])]], space.parts[1 + together[0]]
                if part is None:
                    change = np.linalg.solve(others[kind], own)
                else:
                    change = part[0] @ np.linalg.solve(part[1] @ others[kind] @ part[0], part[1] @ own)
                residuals[:, rows] += designs[kind] @ change
        residuals -= np.outer(steps / steps.sum(), residuals.sum(0))
        squares = sums[:, SQUARED_SHARES].sum() / steps.sum()
        blocks, overlap = steps.sum() ** 2 / (steps @ steps), (1 - squares) / (2 * squares)
        residuals *= math.sqrt(1 / squares)
        moves = space.step(root.slopes[layout.own], residuals[:, layout.own].T).T
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(moves).all():
        return None
    freedom = max((blocks - 1) / (1 + 2 * overlap**2), 1.0)
    return Scatter(moves, residuals + moves @ root.slopes.T, plain, steps, overlap, freedom)
