"""The optimiser on either filter's likelihood. It can stop after any batch of stretches, and go on later.

Its Hessian is the scores' outer product, which is that of a true model, mended by BFGS for one that is not.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from fastnoise._types import Bools, Floats, Ints
from fastnoise.kernels.filtering import kalman, linear, passes
from fastnoise.kernels.filtering.chain import Tables, chain_of
from fastnoise.kernels.filtering.legs import Legs
from fastnoise.kernels.filtering.nodes import Grid, suits
from fastnoise.kernels.filtering.record import Series, tally
from fastnoise.kernels.filtering.stepping import adjustable
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.model.generator import VARIED
from fastnoise.kernels.model.space import Space, expand, nearest
from fastnoise.kernels.model.theta import diffusion_of, drift_of, noise_index, noise_of, step_for
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, apply, copy, dot
from fastnoise.kernels.runtime.simd import LANES

OUTGROWN = -1  # a status: the best θ has moved too far for its grid
# In `cursor`: the next stretch; which of the two results is the best point's; the pairs in `history`; samples filtered
# so far; and whether the trial, and the best point, took the ranks
_STRETCH, BEST, _PAIRS, DONE, _RANKING, RANKED = range(6)
GRADIENT, PRODUCTS = 0, 1  # rows of a result, after which the products go on
_STEP = 1e-6  # of the finite differences between lanes, relative to `step_for`
_SHRUNK = 1e-3  # a trial whose d20 has fallen to this share of the start's counts as undefined


class Ascent(NamedTuple):
    """All that the optimiser keeps between calls. What has a first axis of 2 is for the best point and the trial."""

    cuts: Ints
    base: Floats  # of the `Space`
    basis: Floats
    lower: Floats
    start: Floats
    state: Floats  # of `levenberg`
    cursor: Ints
    history: Floats  # [pair] holds a move, and the fall of the gradient over it
    lanes: Floats  # [group] holds the trial θ in its lanes
    steps: Floats  # between the lanes, for each free parameter
    bounds: Ints  # of the stretches
    sums: Floats  # [stretch], from `tally`
    products: Floats
    results: Floats  # [2] holds the gradient and the scores' outer product, in the free parameters
    stretches: Floats  # [2, stretch] holds its share of the gradient
    outliers: Bools  # [2, sample]
    ranks: Floats  # [sample]; empty if they are not wanted
    ranked_from: int  # the first and last evaluation that take them on their way, counted from 0
    ranked_to: int


@kernel
def begin(
    cuts: Ints,
    space: Space,
    start: Floats,
    bounds: Ints,
    ranks: Floats,
    ranked_from: int,
    ranked_to: int,
    tolerance: float,
    limit: int,
) -> Ascent:
    free, count, n = len(space.lower), len(bounds) - 1, bounds[len(bounds) - 1]
    groups = max((free + VARIED - 1) // VARIED, 1)
    state, width = lm.begin(nearest(space, start), space.lower, tolerance, 0.0, limit), groups * LANES
    return Ascent(
        cuts=cuts,
        base=space.base,
        basis=space.basis,
        lower=space.lower,
        start=start,
        state=state,
        cursor=np.zeros(RANKED + 1, np.int64),
        history=np.zeros((free, 2, free)),
        lanes=np.zeros((groups, len(start), LANES)),
        steps=np.zeros(free),
        bounds=bounds,
        sums=np.zeros((count, width)),
        products=np.zeros((count, width, width)),
        results=np.zeros((2, PRODUCTS + free, free)),
        stretches=np.zeros((2, count, free)),
        outliers=np.zeros((2, n), np.bool_),
        ranks=ranks,
        ranked_from=ranked_from,
        ranked_to=ranked_to,
    )


@task
def _theta_at(ascent: Ascent, row: int) -> Floats:
    """At the optimiser's TRIAL or BEST."""
    theta = np.zeros(len(ascent.base))
    expand(Space(ascent.base, ascent.basis, ascent.lower), ascent.state[row], theta)
    return theta


@inline
def _column(j: int) -> int:
    """Where free parameter j is in a filter's row."""
    return j // VARIED * LANES + 1 + j % VARIED


@task
def _set_trial(ascent: Ascent) -> bool:
    """Fill the lanes; False where D2 is not positive at the centre of the data."""
    cuts, theta, lanes, cursor = ascent.cuts, _theta_at(ascent, lm.TRIAL), ascent.lanes, ascent.cursor
    d20 = diffusion_of(theta, cuts)[0]
    for g in range(len(lanes)):
        for i in range(len(theta)):
            for k in range(LANES):
                lanes[g, i, k] = theta[i]
    for j in range(len(ascent.steps)):
        ascent.steps[j] = _STEP * step_for(theta, cuts, ascent.basis[:, j])
        for i in range(len(theta)):
            lanes[j // VARIED, i, 1 + j % VARIED] += ascent.basis[i, j] * ascent.steps[j]
    cursor[_RANKING] = (
        len(ascent.ranks) > 0 and ascent.ranked_from <= ascent.state[lm.NUMBERS, lm.EVALUATIONS] <= ascent.ranked_to
    )
    return d20 > max(_SHRUNK * diffusion_of(ascent.start, cuts)[0], 0.0) and math.isfinite(dot(theta, theta))


@routine
def _gather(ascent: Ascent, result: Floats, stretches: Floats) -> float:
    """Join the stretches in order, and go from lanes to derivatives. Returns the log-likelihood."""
    steps, value = ascent.steps, 0.0
    for i in range(len(result)):
        for j in range(len(steps)):
            result[i, j] = 0.0
    for k in range(len(stretches)):
        value += ascent.sums[k, 0]
        for i in range(len(steps)):
            stretches[k, i] = ascent.sums[k, _column(i)] / steps[i]
            result[GRADIENT, i] += stretches[k, i]
            for j in range(len(steps)):
                result[PRODUCTS + i, j] += ascent.products[k, _column(i), _column(j)] / (steps[i] * steps[j])
    return value


@task
def _curvature(products: Floats, history: Floats, pairs: int) -> Floats:
    """Mended by the last few pairs, oldest first, unless one shows under a twentieth of the curvature expected."""
    free = len(products)
    hessian, pushed = np.zeros((free, free)), np.zeros(free)
    for i in range(free):
        copy(products[i], hessian[i])
    for pair in range(max(pairs - free, 0), pairs):
        move, change = history[pair % free, 0], history[pair % free, 1]
        apply(hessian, move, pushed)
        seen, expected = dot(move, change), dot(move, pushed)
        for i in range(free if seen > 0.05 * expected > 0 else 0):
            add_multiple(change[i] / seen, change, hessian[i])
            add_multiple(-pushed[i] / expected, pushed, hessian[i])
    return hessian


@task
def _conclude(ascent: Ascent, defined: bool) -> int:
    """Give the optimiser the trial's result, and return its status."""
    state, cursor, free = ascent.state, ascent.cursor, len(ascent.steps)
    trial, best = ascent.results[1 - cursor[BEST]], ascent.results[cursor[BEST]]
    cost, slope = -_gather(ascent, trial, ascent.stretches[1 - cursor[BEST]]), np.zeros(free)
    for i in range(free):
        slope[i], defined = -trial[GRADIENT, i], defined and math.isfinite(trial[PRODUCTS + i, i])
    better = defined and cost < state[lm.NUMBERS, lm.COST]
    if better and free and state[lm.NUMBERS, lm.EVALUATIONS] > 0:
        pair = ascent.history[cursor[_PAIRS] % free]
        for i in range(free):
            pair[0, i], pair[1, i] = state[lm.TRIAL, i] - state[lm.BEST, i], best[GRADIENT, i] - trial[GRADIENT, i]
        cursor[_PAIRS] += 1
    cursor[RANKED] = cursor[_RANKING] if better else cursor[RANKED] and not cursor[_RANKING]
    cursor[BEST], cursor[_STRETCH] = 1 - cursor[BEST] if better else cursor[BEST], 0
    return lm.advance(
        state, cost if defined else math.inf, slope, _curvature(trial[PRODUCTS:], ascent.history, cursor[_PAIRS])
    )


@routine
def _next_batch(ascent: Ascent, together: int) -> tuple[int, int]:
    first = ascent.cursor[_STRETCH]
    ascent.cursor[_STRETCH] = last = min(first + together, len(ascent.sums))
    ascent.cursor[DONE] += ascent.bounds[last] - ascent.bounds[first]
    return first, last


@task
def _one_stretch(ascent: Ascent, k: int) -> tuple[int, Floats, Bools, Floats]:
    """Its start, room for its rows, and where its outliers and ranks go."""
    start, stop, outliers = ascent.bounds[k], ascent.bounds[k + 1], ascent.outliers[1 - ascent.cursor[BEST]]
    for t in range(start, stop):
        outliers[np.uint64(t)] = False
    return (
        start,
        np.empty((stop - start, ascent.sums.shape[1])),
        outliers,
        ascent.ranks[: len(ascent.ranks) * ascent.cursor[_RANKING]],
    )


@task
def _linear_stretch(ascent: Ascent, model: Floats, series: Series, steps: Floats | None, k: Any) -> None:
    start, rows, outliers, ranks = _one_stretch(ascent, k)
    if steps is not None:
        model = adjustable(model)
    kalman.score_stretch(model, series, steps, start, rows, outliers, ranks, np.zeros(kalman.BELIEF))
    tally(rows, ascent.sums[k], ascent.products[k])


@task
def _grid_stretch(
    ascent: Ascent, grid: Grid, tables: Tables, legs: Legs | None, series: Series, steps: Floats | None, k: Any
) -> None:
    start, rows, outliers, ranks = _one_stretch(ascent, k)
    for g in range(len(ascent.lanes)):
        chain, own = chain_of(grid, tables, g), ranks[: 0 if g else len(ranks)]
        passes.score_stretch(chain, grid, legs, series, steps, start, g, rows, outliers, own, passes.work_arrays(chain))
    tally(rows, ascent.sums[k], ascent.products[k])


@task
def _set_chains(ascent: Ascent, grid: Grid, tables: Tables, legs: Legs | None) -> bool:
    defined, cuts = _set_trial(ascent), ascent.cuts
    for g in range(len(ascent.lanes) * defined):
        lanes = ascent.lanes[g]
        passes.set_group(
            grid, tables, legs, g, lanes[noise_index(cuts)], drift_of(lanes, cuts), diffusion_of(lanes, cuts)
        )
    return defined


@kernel
def ascend_linear(
    ascent: Ascent, exposure: float, series: Series, steps: Floats | None, together: int, budget: int
) -> int:
    """Filter about `budget` samples, `together` stretches at a time, and return the optimiser's status."""
    status, budget, model = lm.RUNNING, budget + ascent.cursor[DONE], np.zeros((linear.ROWS, LANES))
    while status == lm.RUNNING and ascent.cursor[DONE] < budget:
        defined = _set_trial(ascent) and linear.fill_model(ascent.lanes[0], ascent.cuts, exposure, model)
        first, last = _next_batch(ascent, together * defined)
        for k in prange(last - first):
            _linear_stretch(ascent, model, series, steps, first + np.int64(k))
        if not defined or last == len(ascent.sums):
            status = _conclude(ascent, defined)
    return status


@kernel
def ascend_on_grid(
    ascent: Ascent,
    grid: Grid,
    tables: Tables,
    legs: Legs | None,
    series: Series,
    steps: Floats | None,
    together: int,
    budget: int,
    final: bool,
) -> int:
    """The same; unless this grid is the `final` one, it also stops with OUTGROWN."""
    status, budget, cuts = lm.RUNNING, budget + ascent.cursor[DONE], ascent.cuts
    while status == lm.RUNNING and ascent.cursor[DONE] < budget:
        begun = ascent.cursor[_STRETCH] > 0
        defined = begun or _set_chains(ascent, grid, tables, legs)
        if legs is not None:
            for k in prange(passes.legs_to_fill(legs) * (defined and not begun)):
                passes.fill_one_leg(grid, tables, legs, np.int64(k))
        first, last = _next_batch(ascent, together * defined)
        for k in prange(last - first):
            _grid_stretch(ascent, grid, tables, legs, series, steps, first + np.int64(k))
        if not defined or last == len(ascent.sums):
            status = _conclude(ascent, defined)
            best = _theta_at(ascent, lm.BEST)
            if not (final or status == lm.BAD_START or suits(grid, noise_of(best, cuts), diffusion_of(best, cuts))):
                status = OUTGROWN
    return status
