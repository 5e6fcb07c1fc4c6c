"""The filter's passes over a series: the likelihood with its scores, the ranks, and the smoother.

The series is cut into stretches that run side by side. Each starts early from the stationary density, which
the filter has forgotten by the time it reaches its own samples. `frame` is centre and 1/scale of y, and
`horizons` is the number of samples in which the filter forgets, then the length of a gap in which x does.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Bools, Floats, Ints
from fastnoise.kernels.filtering.step import (
    BY_NOISE,
    BY_Y,
    DENSITY,
    END_SOURCE,
    FIRST_SOURCE,
    OUTLIER,
    SCALE,
    SLACK,
    SURPRISE,
    Chain,
    locate,
    middle_of,
    noise_is_resolved,
    rank,
    spread,
    step,
)
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import LANES, add_to, full8, lane, load8, store, with_first

FORGETTING, RENEWING = range(2)  # in `horizons`


@routine
def _overrun(y: Floats, starts: Bools, t: int, side: int, horizons: Ints) -> int:
    """How far from t, toward `side`, samples still matter."""
    seen = gap = 0
    while 0 < t < len(y) and not starts[t] and seen < horizons[FORGETTING] and gap < horizons[RENEWING]:
        missing = math.isnan(y[t - 1 if side < 0 else t])
        t, seen, gap = t + side, seen + (not missing), gap + 1 if missing else 0
    return t


@task
def _work_arrays(chain: Chain) -> tuple[Floats, Floats, Floats]:
    """Belief, prior and weights, with each vector on a cache line of its own."""
    rows = chain.nodes + SLACK
    both = aligned(16 * rows).reshape(2, rows, 8)
    return both[0], both[1], np.zeros((SCALE + 1, rows))


@task
def _score_stretch(
    chain: Chain,
    y: Floats,
    frame: Floats,
    starts: Bools,
    horizons: Ints,
    start: int,
    stop: int,
    out: Floats,
    ranks: Floats,
) -> None:
    belief, prior, weights = _work_arrays(chain)
    low = high = 0
    gap = horizons[RENEWING]
    for t in range(_overrun(y, starts, start, -1, horizons), stop):
        u = (y[t] - frame[0]) * frame[1]
        gap = horizons[RENEWING] if starts[t] else gap
        fresh, ranked = gap >= horizons[RENEWING], len(ranks) > 0 and t >= start and u == u
        if ranked:
            first, last = spread(chain, belief, low, high, fresh, prior)
            ranks[t] = rank(chain, u, prior, first, last, weights[DENSITY])
        density, outlier = full8(1.0), False
        if u == u or not fresh:
            low, high, density, outlier = step(chain, u, low, high, fresh, ranked, SURPRISE, belief, prior, weights)
        gap = gap + 1 if u != u else 0
        if t >= start:
            own = lane(density, 0)
            store(out, t - start, (density - own) * (1 / own))
            out[t - start, 0] = -own if outlier else own


@kernel
def score(
    fields: tuple, y: Floats, frame: Floats, starts: Bools, horizons: Ints, bounds: Ints, out: Floats, ranks: Floats
) -> None:
    """out[t − bounds[0]] = the sample's density (negated for an outlier), then its relative change in each lane.

    Unless `ranks` is empty, ranks[t] = the predicted chance of a sample below y[t]; its gaps are left as they are.
    """
    x, cells, lagrange, window, band, links, stationary, noise, nodes = fields
    for k in prange(len(bounds) - 1):
        chain = Chain(x, cells, lagrange, window, band, links, stationary, noise, nodes)
        _score_stretch(chain, y, frame, starts, horizons, bounds[k], bounds[k + 1], out[bounds[k] - bounds[0] :], ranks)


@kernel
def tally(rows: Floats, bounds: Ints, sums: Floats, products: Floats) -> None:
    """For `score`'s rows as [group, t, lane], with the groups side by side: the sum of each stretch, with the log of
    the density in place of the density; and, added to `products`, the sum of all their outer products.
    """
    for k in range(len(bounds) - 1):
        for t in range(bounds[k] - bounds[0], bounds[k + 1] - bounds[0]):
            for g in range(len(rows)):
                row = load8(rows, (g, t))
                add_to(sums, (k, LANES * g), with_first(row, math.log(abs(lane(row, 0)))))
                for h in range(len(rows)):
                    for j in range(1, LANES):
                        add_to(products, (LANES * h + j, LANES * g), row * rows[h, t, j])


@task
def _forward(
    chain: Chain, y: Floats, frame: Floats, starts: Bools, begin: int, start: int, end: int
) -> tuple[Floats, Ints, Floats]:
    """The filter from `begin`, kept from `start` to `end`.

    Returns the windows end to end, each node as its belief, its factor, and the belief times the mean of z and
    of z² there; each window's low, high and place; and the origin that z = x − origin is measured from.
    """
    belief, prior, weights = _work_arrays(chain)
    s = chain.noise[0]
    kept, windows = np.empty((32 * (end - start) + chain.nodes, 4)), np.empty((end - start, 3), np.int64)
    origins = np.empty(end - start)
    low = high = place = 0
    for t in range(begin, end):
        fresh, u = t == begin or starts[t], (y[t] - frame[0]) * frame[1]
        node = locate(chain.x, chain.nodes, u)
        sharp = u == u and not noise_is_resolved(chain, node)
        if sharp:
            spread(chain, belief, low, high, fresh, prior)
        low, high, _, outlier = step(chain, u, low, high, fresh, sharp, OUTLIER, belief, prior, weights)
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
    middle = middle_of(chain)
    for i in range(low, high):
        out[i] = 0.0
    for j in range(first, last):
        for i in range(max(low, chain.links[j, FIRST_SOURCE]), min(high, chain.links[j, END_SOURCE])):
            out[i] += chain.band[j, middle + i - j, 0] * later[j]


@task
def _smooth_stretch(
    chain: Chain, y: Floats, frame: Floats, starts: Bools, horizons: Ints, start: int, stop: int, out: Floats
) -> None:
    begin, end = _overrun(y, starts, start, -1, horizons), _overrun(y, starts, stop, 1, horizons)
    kept, windows, origins = _forward(chain, y, frame, starts, begin, start, end)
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
def smooth(fields: tuple, y: Floats, frame: Floats, starts: Bools, horizons: Ints, bounds: Ints, out: Floats) -> None:
    """out[0, t] and out[1, t] = the mean and the standard deviation of x at t, given the whole series."""
    x, cells, lagrange, window, band, links, stationary, noise, nodes = fields
    for k in prange(len(bounds) - 1):
        chain = Chain(x, cells, lagrange, window, band, links, stationary, noise, nodes)
        _smooth_stretch(chain, y, frame, starts, horizons, bounds[k], bounds[k + 1], out)
