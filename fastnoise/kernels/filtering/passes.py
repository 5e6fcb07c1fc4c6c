"""The grid filter's passes over a stretch: the likelihood with its scores and ranks, and the smoother."""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Bools, Floats, Ints
from fastnoise.kernels.filtering.chain import Tables, chain_of, fill_chain
from fastnoise.kernels.filtering.nodes import Grid
from fastnoise.kernels.filtering.record import OUTLIER, SURPRISE, Series, overrun, row_of, sample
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
from fastnoise.kernels.runtime.simd import full8, store


@task
def work_arrays(chain: Chain) -> tuple[Floats, Floats, Floats]:
    """Belief, prior and weights, with each vector on a cache line of its own."""
    rows = chain.nodes + SLACK
    both = aligned(16 * rows).reshape(2, rows, 8)
    return both[0], both[1], np.zeros((SCALE + 1, rows))


@routine
def score_stretch(
    chain: Chain,
    grid: Grid,
    series: Series,
    start: int,
    column: int,
    rows: Floats,
    outliers: Bools,
    ranks: Floats,
    work: tuple[Floats, Floats, Floats],
) -> None:
    """As the Kalman filter's, into the rows from `column` on."""
    belief, prior, weights = work
    low = high = 0
    gap = grid.renewing
    for t in range(overrun(series, start, -1, grid.forgetting, grid.renewing), start + len(rows)):
        u, gap = sample(series, t), grid.renewing if series.starts[t] else gap
        fresh, ranked = gap >= grid.renewing, len(ranks) > 0 and t >= start and u == u
        node = locate(chain.x, chain.nodes, u)
        if ranked:
            first, last = spread(chain, belief, low, high, fresh, prior)
            ranks[t] = rank(chain, u, node, prior, first, last, weights[DENSITY])
        density, outlier = full8(1.0), False
        if u == u or not fresh:
            low, high, density, outlier = step(
                chain, u, node, low, high, fresh, ranked, SURPRISE, belief, prior, weights
            )
        gap = gap + 1 if u != u else 0
        if t >= start:
            store(rows, (t - start, column), row_of(density))
            outliers[t] = outlier


@task
def _forward(chain: Chain, series: Series, begin: int, start: int, end: int) -> tuple[Floats, Ints, Floats]:
    """The filter from `begin`, kept from `start` to `end`.

    Returns the windows end to end, each node as its belief, its factor, and the belief times the mean of z and
    of z² there; each window's low, high and place; and the origin that z = x − origin is measured from.
    """
    belief, prior, weights = work_arrays(chain)
    s = chain.noise[0]
    kept, windows = np.empty((32 * (end - start) + chain.nodes, 4)), np.empty((end - start, 3), np.int64)
    origins = np.empty(end - start)
    low = high = place = 0
    for t in range(begin, end):
        fresh, u = t == begin or series.starts[t], sample(series, t)
        node = locate(chain.x, chain.nodes, u)
        sharp = u == u and not noise_is_resolved(chain, node)
        if sharp:
            spread(chain, belief, low, high, fresh, prior)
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
            row[0], row[1] = belief[j, 0], 0.0 if fresh else weights[DENSITY, j] * weights[SCALE, 0]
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
def _smooth_stretch(grid: Grid, tables: Tables, series: Series, start: int, stop: int, out: Floats) -> None:
    chain, begin = chain_of(grid, tables, 0), overrun(series, start, -1, grid.forgetting, grid.renewing)
    end = overrun(series, stop, 1, grid.forgetting, grid.renewing)
    kept, windows, origins = _forward(chain, series, begin, start, end)
    support, later = np.empty(chain.nodes), np.empty(chain.nodes)  # what the samples to come say of each node
    first = last = 0
    for t in range(end - 1, start - 1, -1):
        low, high, place = windows[t - start, 0], windows[t - start, 1], windows[t - start, 2]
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


@kernel
def set_model(grid: Grid, tables: Tables, noise: Floats, drift: Floats, diffusion: Floats) -> None:
    fill_chain(grid, noise, drift, diffusion, chain_of(grid, tables, 0))


@kernel
def smooth(grid: Grid, tables: Tables, series: Series, bounds: Ints, out: Floats) -> None:
    """out[0, t] and out[1, t] = the mean and the standard deviation of x at t, given the whole series."""
    for k in prange(len(bounds) - 1):
        _smooth_stretch(grid, tables, series, bounds[k], bounds[k + 1], out)
