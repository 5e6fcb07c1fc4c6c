"""The way up the exact filter's likelihood, from one start or several."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.filtering.grid import Grid, GridError
from fastnoise.filtering.record import Record, Scores
from fastnoise.fitting.estimators.search import has_converged
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.model.space import Space

_TOLERANCE = 0.002  # in the log-likelihood; about a sixteenth of a standard error
_STEP = 1e-6  # of the finite differences between lanes, relative to d20, or for σ² to d20 + σ²
_MOST_GRIDS = 8
_BY_CHANCE = 2e-6  # outliers per sample that a true model may have; it has about a twentieth of that
_LONG, _EXCERPT = 2**18, 16  # a series of more samples has an excerpt, of this many stretches


@dataclass(frozen=True)
class Peak:
    """The likelihood at θ, with derivatives in the free parameters: the highest point so far, or a candidate."""

    record: Record
    theta: Floats
    grid: Grid
    scores: Scores
    status: int = lm.RUNNING


def evaluate(record: Record, grid: Grid, space: Space, theta: Floats, ranked: bool = False) -> Peak | None:
    """None where D2 is not positive at the centre of the data, or the likelihood has no derivatives."""
    parameters = space.parameters
    (noise, _, diffusion), laid_for = parameters.split(theta), parameters.split(grid.theta)
    if not (diffusion[0] > 1e-3 * laid_for.diffusion[0] and np.isfinite(theta).all()):
        return None
    sizes = _STEP * diffusion[0] + _STEP * noise * space.basis[parameters.noise]
    raw = record.scores(grid, theta, space.basis * sizes, ranked)
    if not np.isfinite(raw.products).all():
        return None
    scaled = raw.gradient / sizes, raw.products / np.outer(sizes, sizes), raw.stretches / sizes
    return Peak(record, theta, grid, Scores(raw.log_likelihood, *scaled, raw.outliers, raw.ranks))


def _curvature(point: Peak, history: list[tuple[Floats, Floats]]) -> Floats:
    """The scores' outer product, which is the Hessian of a true model, mended by BFGS for one that is not."""
    hessian = point.scores.products
    for move, change in history[-len(hessian) :]:
        pushed = hessian @ move
        if move @ change > 0.05 * (move @ pushed) > 0:
            hessian = hessian + np.outer(change, change) / (move @ change) - np.outer(pushed, pushed) / (move @ pushed)
    return hessian


def _climb_on_grid(record: Record, grid: Grid, space: Space, last: bool) -> Peak | None:
    """Until the optimiser stops or, unless this grid is the last, has moved too far for it (and is RUNNING)."""
    size, best = space.size, None
    history: list[tuple[Floats, Floats]] = []
    state, status = lm.begin_from_python(space.free(grid.theta), space.lower, _TOLERANCE, 0.0, 60), lm.RUNNING
    while status == lm.RUNNING and (best is None or last or grid.suits(best.theta)):
        # From a good start the second or third point is the last, and its pass can give the ranks on its way.
        ranked = 1 <= state[lm.NUMBERS, lm.EVALUATIONS] <= 2
        point = evaluate(record, grid, space, space.theta(state[lm.TRIAL]), ranked)
        if point is None:
            status = lm.advance_from_python(state, math.inf, np.zeros(size), np.zeros((size, size)))
            continue
        if best is not None and point.scores.log_likelihood > best.scores.log_likelihood:
            history.append(((point.theta - best.theta) @ space.basis, best.scores.gradient - point.scores.gradient))
        cost, gradient = -point.scores.log_likelihood, -point.scores.gradient
        if cost < state[lm.NUMBERS, lm.COST]:
            best = point
        status = lm.advance_from_python(state, cost, gradient, _curvature(point, history))
    return best and dataclasses.replace(best, status=status if last or grid.suits(best.theta) else lm.RUNNING)


def _from_one_start(problem: Problem, record: Record, space: Space, start: Floats) -> Peak | None:
    theta, parameters, point = space.theta(space.free(start)), problem.parameters, None
    for left in range(_MOST_GRIDS, 0, -1):
        if not (np.isfinite(theta).all() and parameters.split(theta).diffusion[0] > 0):
            break
        point = _climb_on_grid(record, record.grid(parameters, theta, problem.pilot.signal), space, left == 1) or point
        if point is None or point.status != lm.RUNNING:
            return point
        theta = point.theta
    return point and dataclasses.replace(point, status=lm.OUT_OF_STEPS)


def climb(problem: Problem, record: Record, space: Space, starts: list[Floats], trusted: bool) -> Peak:
    """A start that rules out some samples gets no pull from them, so a second start follows any undue outlier.

    Only the first start can be `trusted`. The others may need dozens of passes, which an excerpt takes quickly.
    """
    found: list[Peak] = []
    refusal: ValueError = ValueError("no start has D2 > 0 at the centre of the data; check `fixed` and `start`")
    for number, start in enumerate(starts):
        try:
            if (number or not trusted) and record.n > _LONG:
                nearer = _from_one_start(problem, record.excerpt(_EXCERPT), space, start)
                start = nearer.theta if nearer and has_converged(nearer.status) else start
            found += filter(None, [_from_one_start(problem, record, space, start)])
        except GridError as error:
            refusal = error
        if len(found) > 2 or (
            any(has_converged(point.status) for point in found)
            and (len(found) > 1 or (trusted and len(found[0].scores.outliers) <= _BY_CHANCE * record.n))
        ):
            break
    if not found:
        raise refusal
    return max(found, key=lambda point: point.scores.log_likelihood + has_converged(point.status))


def with_ranks(peak: Peak) -> Peak:
    """With another pass, if the last one did not take the ranks on its way."""
    if len(peak.scores.ranks):
        return peak
    ranks = peak.record.scores(peak.grid, peak.theta, np.empty((len(peak.theta), 0)), True).ranks
    return dataclasses.replace(peak, scores=dataclasses.replace(peak.scores, ranks=ranks))
