"""The grid filter's passes over a stretch: the likelihood with its scores and ranks, and the smoother."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import prange

from fastnoise._types import Bools, Floats, Ints
from fastnoise.kernels.filtering.chain import Tables, chain_of, fill_moves, fill_rest
from fastnoise.kernels.filtering.legs import Legs, fill_leg, gaussian_step, on_leg
from fastnoise.kernels.filtering.nodes import Grid
from fastnoise.kernels.filtering.record import OUTLIER, SURPRISE, Series, overrun, row_of, sample, step_before
from fastnoise.kernels.filtering.step import (
    BY_NOISE,
    BY_Y,
    DENSITY,
    END_SOURCE,
    FIRST_SOURCE,
    SCALE,
    SLACK,
    Chain,
    column_of,
    locate,
    noise_is_resolved,
    rank,
    spread,
    step,
)
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import LANES, full8, lane, load8, store


@task
def work_arrays(chain: Chain) -> tuple[Floats, Floats, Floats]:
    """Belief, prior and weights, with each vector on a cache line of its own."""
    rows = chain.nodes + SLACK
    both = aligned(16 * rows).reshape(2, rows, 8)
    return both[0], both[1], np.zeros((SCALE + 1, rows))


@routine
def score_stretch(
    usual: Chain,
    grid: Grid,
    legs: Legs | None,
    series: Series,
    steps: Floats | None,
    start: int,
    g: int,
    rows: Floats,
    outliers: Bools,
    ranks: Floats,
    work: tuple[Floats, Floats, Floats],
) -> None:
    """As the Kalman filter's, into the columns of group g."""
    belief, prior, weights = work
    low = high = 0
    chain, gap = usual, 1.0 * grid.renewing
    for t in range(overrun(series, steps, start, -1, grid.forgetting, grid.renewing), start + len(rows)):
        u, gap = sample(series, t), grid.renewing if series.starts[t] else gap
        fresh, ranked = gap >= grid.renewing, len(ranks) > 0 and t >= start and u == u
        density, outlier, done = full8(1.0), False, u != u and fresh
        if legs is not None:
            chain = on_leg(usual, legs, g, legs.kinds[t])
            if legs.ways[t] and not fresh:
                own = legs.drift[g], legs.diffusion[g], step_before(steps, t), u, legs.ways[t]
                low, high, density, place = gaussian_step(chain, *own, low, high, belief, weights)
                done = lane(density, 0) > 0
                if ranked:
                    ranks[t] = place
        if not done:
            node = locate(chain.x, chain.nodes, u)
            if ranked:
                first, last = spread(chain, belief, low, high, fresh, prior)
                ranks[t] = rank(chain, u, node, prior, first, last, weights[DENSITY])
            low, high, density, outlier = step(
                chain, u, node, low, high, fresh, ranked, SURPRISE, belief, prior, weights
            )
        gap = gap + step_before(steps, t) if u != u else 0.0
        if t >= start:
            store(rows, (t - start, g * LANES), row_of(density))
            outliers[t] = outlier


@task
def _forward(
    usual: Chain, legs: Legs | None, series: Series, steps: Floats | None, begin: int, start: int, end: int
) -> tuple[Floats, Ints, Floats]:
    """The filter from `begin`, kept from `start` to `end`.

    Returns the windows end to end, each node as its belief, its factor, and the belief times the mean of z and
    of z² there; each window's low, high and place; and the origin that z = x − origin is measured from.
    """
    belief, prior, weights = work_arrays(usual)
    chain, s = usual, usual.noise[0]
    kept, windows = np.empty((32 * (end - start) + chain.nodes, 4)), np.empty((end - start, 3), np.int64)
    origins = np.empty(end - start)
    low = high = place = 0
    for t in range(begin, end):
        fresh, u = t == begin or series.starts[t], sample(series, t)
        node, done, outlier = locate(chain.x, chain.nodes, u), False, False
        if legs is not None:
            chain = on_leg(usual, legs, 0, legs.kinds[t])
            if legs.ways[t] and not fresh:  # the nodes cannot carry this sample back, so it owes the last one nothing
                own = legs.drift[0], legs.diffusion[0], step_before(steps, t), u, legs.ways[t]
                low, high, density, _ = gaussian_step(chain, *own, low, high, belief, weights)
                done = lane(density, 0) > 0
        sharp = u == u and not (done or noise_is_resolved(chain, node))
        if sharp:
            spread(chain, belief, low, high, fresh, prior)
        if not done:
            low, high, _, outlier = step(chain, u, node, low, high, fresh, sharp, OUTLIER, belief, prior, weights)
        if t < start:
            continue
        if place + high - low > len(kept):
            kept = np.concatenate((kept, kept))
        unsure = sharp and outlier  # the nodes alone would claim to know x better than the noise allows
        sharp = sharp and not outlier
        origin = origins[t - start] = u if sharp else chain.x[(low + high) // 2]
        windows[t - start, 0], windows[t - start, 1], windows[t - start, 2] = low, high, place - low
        for j in range(low, high):
            row, z = kept[place], chain.x[j] - origin
            row[0], row[1] = belief[j, 0], 0.0 if fresh or done else weights[DENSITY, j] * weights[SCALE, 0]
            if sharp:  # x lies between the nodes, and Stein's identities give its moments about y
                share = prior[j, 0] * weights[SCALE, 0] * s
                row[2], row[3] = share * weights[BY_Y, j], share * (weights[DENSITY, j] + 2 * s * weights[BY_NOISE, j])
            else:
                row[2], row[3] = row[0] * z, row[0] * (z * z + s * unsure)
            place += 1
    return kept, windows, origins


@inline
def _pull_back(chain: Chain, later: Floats, first: int, last: int, low: int, high: int, out: Floats) -> None:
    """out[i] = the mean of later[first:last] one sample after node i, for i from `low` to `high`."""
    for i in range(low, high):
        out[i] = 0.0
    for j in range(first, last):
        for i in range(max(low, chain.links[j & ~3, FIRST_SOURCE]), min(high, chain.links[j & ~3, END_SOURCE])):
            out[i] += chain.band[j // 4, column_of(chain.band, i, j), j % 4, 0] * later[j]


@task
def _smooth_stretch(
    grid: Grid,
    tables: Tables,
    legs: Legs | None,
    series: Series,
    steps: Floats | None,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    chain, begin = chain_of(grid, tables, 0), overrun(series, steps, start, -1, grid.forgetting, grid.renewing)
    end = overrun(series, steps, stop, 1, grid.forgetting, grid.renewing)
    kept, windows, origins = _forward(chain, legs, series, steps, begin, start, end)
    support, later = np.empty(chain.nodes), np.empty(chain.nodes)  # what the samples to come say of each node
    first = last = 0
    for t in range(end - 1, start - 1, -1):
        low, high, place = windows[t - start, 0], windows[t - start, 1], windows[t - start, 2]
        if legs is not None:
            chain = on_leg(chain, legs, 0, legs.kinds[min(t + 1, end - 1)])
        _pull_back(chain, later, first, last, low, high, support)
        rest = 1.0  # the chance that the next sample owes nothing to this one: a new segment, or a jump
        for i in range(low, high):
            rest -= kept[place + i, 0] * support[i]
        mean = square = 0.0
        for i in range(low, high):
            row, weight = kept[place + i], support[i] + rest
            later[i], mean, square = row[1] * weight, mean + row[2] * weight, square + row[3] * weight
        first, last = low, high
        if t < stop:
            out[0, t], out[1, t] = origins[t - start] + mean, math.sqrt(max(square - mean * mean, 0.0))


@task
def set_group(
    grid: Grid, tables: Tables, legs: Legs | None, g: int, noise: Floats, drift: Floats, diffusion: Floats
) -> None:
    """For these lanes. Each kind of leg is left to `fill_leg`, so that they can be filled side by side."""
    chain = chain_of(grid, tables, g)
    fill_rest(grid, noise, drift, diffusion, chain)
    if legs is None:
        fill_moves(grid.points, grid.strides, grid.moves, 1.0, drift, diffusion, chain.band, chain.links)
    else:
        for k in range(len(drift)):
            store(legs.drift, (g, k), load8(drift, k))
        for k in range(len(diffusion)):
            store(legs.diffusion, (g, k), load8(diffusion, k))


@routine
def legs_to_fill(legs: Legs | None) -> int:
    if legs is None:
        return 0
    return legs.direct * len(legs.bands)


@task
def fill_one_leg(grid: Grid, tables: Tables, legs: Legs | None, k: Any) -> None:
    """The longest take most of the time, so they are spread among the others."""
    if legs is not None:
        g, turn = k // legs.direct, k % legs.direct
        kind = legs.direct - 1 - 2 * turn if 2 * turn < legs.direct else 2 * turn - legs.direct
        fill_leg(grid, chain_of(grid, tables, g), legs, g, kind)


@kernel
def set_model(grid: Grid, tables: Tables, legs: Legs | None, noise: Floats, drift: Floats, diffusion: Floats) -> None:
    set_group(grid, tables, legs, 0, noise, drift, diffusion)
    for k in range(legs_to_fill(legs)):
        fill_one_leg(grid, tables, legs, k)


@kernel
def smooth(
    grid: Grid, tables: Tables, legs: Legs | None, series: Series, steps: Floats | None, bounds: Ints, out: Floats
) -> None:
    """out[0, t] and out[1, t] = the mean and the standard deviation of x at t, given the whole series."""
    for k in prange(len(bounds) - 1):
        _smooth_stretch(grid, tables, legs, series, steps, bounds[k], bounds[k + 1], out)
