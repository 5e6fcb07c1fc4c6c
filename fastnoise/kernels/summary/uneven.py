"""The single pass at uneven times. A pair falls in a window by its own lag, so nothing is interpolated.

As in `windows`, a window takes one subtraction of running sums, but its ends must be found for each sample. For a
sample u at the time t, and later ones v at the times s, the lanes hold the terms 1, u, u², t, v, uv, v² and s.

Where samples crowd, their pairs would grow as the square of their density, and outweigh far longer spans of time. So
the pairs of one sample count for at most `_most_pairs` in a window. That follows from the times, so biases nothing.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import LANES, Vec, add_to, fma, full8, lane, load8, store
from fastnoise.kernels.summary import tiles
from fastnoise.kernels.summary.ordered import count_up_to
from fastnoise.kernels.summary.pieces import BLOCK, PIECE, Cells, Lookup, block_of, find_cells, load_piece, lookup_for
from fastnoise.kernels.summary.spikes import blank_spikes
from fastnoise.kernels.summary.tiles import COUNT, EXTRA, SQUARES, SUM, Plan, tile_start

_ONE, _U, _UU, _T, _V, _UV, _VV, _S = range(LANES)
# The power of the earlier sample's u and t in each lane, and then those of the later sample
_OWN = np.array([[0, 1, 2, 0, 0, 1, 0, 0], [0, 0, 0, 1, 0, 0, 0, 0]])
_LATER = np.array([[0, 0, 0, 0, 1, 1, 2, 0], [0, 0, 0, 0, 0, 0, 0, 1]])
_OWN_TERMS, _LATER_TERMS = (1.0 * np.array([(u == 0) & (t == 0), u == 1, u == 2, t == 1]) for u, t in (_OWN, _LATER))
_SAMPLES = 4 * LANES  # in a slot's sums, after those of four windows
_AHEAD = 8  # endless times after the last, at which every search stops
_ANCHORS, _PARTNERS = 1024, 4  # samples whose windows are measured, and the lags that are taken from each


@inline
def _terms(table: Floats, u: float, t: float) -> Vec:
    return fma(fma(load8(table, 2), u, load8(table, 1)), u, fma(load8(table, 3), t, load8(table, 0)))


@inline
def _move_on(clock: Floats, j: int, end: float) -> int:
    """The first sample from j on that is at `end` or later. The first four are tried without a branch to mispredict."""
    k = np.uint64(j)
    j += (clock[k] < end) + (clock[k + np.uint64(1)] < end)
    j += (clock[k + np.uint64(2)] < end) + (clock[k + np.uint64(3)] < end)
    while clock[np.uint64(j)] < end:
        j += 1
    return j


@inline
def _most_pairs(low: float, high: float) -> float:
    return 1 + 2 * (high - low)


@inline
def _add_window(terms: Vec, own: Vec, most: float, at: int, sums: Floats) -> None:
    add_to(sums, at, terms * own * (most / max(lane(terms, _ONE), most)))


@routine
def _run_sums(u: Floats, times: Floats, rate: float, clock: Floats, running: Floats) -> None:
    """clock = the times in steps from the first, and running[j] = the sum of the later samples' terms before j."""
    total = full8(0.0)
    for j in range(len(times)):
        clock[j] = (times[j] - times[0]) * rate
        store(running, j, total)
        if abs(u[j]) < math.inf:
            total = total + _terms(_LATER_TERMS, u[j], clock[j])
    store(running, len(times), total)
    store(clock, len(times), full8(math.inf))


@routine
def _add_windows(
    u: Floats, clock: Floats, cells: Cells, count: int, lookup: Lookup, ends: Floats, running: Floats, sums: Floats
) -> None:
    """For four windows; window k holds the lags from ends[k] to below ends[k + 1]."""
    low = a = b = c = d = 0
    most = (
        _most_pairs(ends[0], ends[1]),
        _most_pairs(ends[1], ends[2]),
        _most_pairs(ends[2], ends[3]),
        _most_pairs(ends[3], ends[4]),
    )
    for t in range(count):
        now = clock[np.uint64(t)]
        low = _move_on(clock, low, now + ends[0]) if ends[0] else t + 1
        a, b = _move_on(clock, a, now + ends[1]), _move_on(clock, b, now + ends[2])
        c, d = _move_on(clock, c, now + ends[3]), _move_on(clock, d, now + ends[4])
        at, own = block_of(u, cells, t, lookup), _terms(_OWN_TERMS, u[np.uint64(t)], now)
        first, second, third = load8(running, a), load8(running, b), load8(running, c)
        _add_window(first - load8(running, low), own, most[0], at, sums)
        _add_window(second - first, own, most[1], at + LANES, sums)
        _add_window(third - second, own, most[2], at + 2 * LANES, sums)
        _add_window(load8(running, d) - third, own, most[3], at + 3 * LANES, sums)
        add_to(sums, at + _SAMPLES, own)


@routine
def _collect(sums: Floats, first: int, pairs: Floats, samples: Floats) -> None:
    """Move the four windows from `first` on into their tile's results, and clear the sums."""
    for slot in range(len(samples)):
        own = sums[2 * BLOCK * slot + _SAMPLES :]
        samples[slot, COUNT], samples[slot, SUM], samples[slot, SQUARES] = own[_ONE], own[_U], own[_UU]
        for k in range(min(4, pairs.shape[1] - first)):
            own, out = sums[2 * BLOCK * slot + k * LANES :], pairs[slot, first + k]
            out[COUNT], out[SUM], out[EXTRA] = own[_ONE], own[_V] - own[_U], own[_S] - own[_T]
            out[SQUARES] = max(own[_VV] - 2 * own[_UV] + own[_UU], 0.0)
    for at in range(0, len(sums), LANES):
        store(sums, at, full8(0.0))


@inline
def _end_of(plan: Plan, k: int) -> float:
    """The lag at which window k starts, and the one before it ends."""
    return plan.last[min(k, len(plan.last)) - 1] + 0.5 if k else (plan.first[0] - 0.5) * (plan.first[0] > 1)


@task
def _sum_some(
    y: Floats,
    times: Floats,
    rate: float,
    bounds: Ints,
    breaks: Ints,
    plan: Plan,
    pairs: Floats,
    samples: Floats,
    spikes: Ints,
) -> None:
    lookup, groups, segment = lookup_for(plan.edges), (len(plan.last) + 3) // 4, 0
    ends, width = np.zeros(4 * groups + 1), 2 * BLOCK * len(lookup.ceilings)
    for k in range(len(ends)):
        ends[k] = _end_of(plan, k)
    size, reach = max(PIECE, 4 * plan.last[len(plan.last) - 1]), (ends[4 * groups] + 0.01) / rate
    cells, sums = np.empty(size + 8, np.int32), aligned(groups * width).reshape(groups, width)
    room, u, clock, running = 0, np.zeros(0), np.zeros(0), np.zeros((0, LANES))
    for tile in range(len(bounds) - 1):
        start, spikes[tile, 0] = bounds[tile], 0
        while start < bounds[tile + 1]:
            while breaks[segment + 1] <= start:
                segment += 1
            end = min(breaks[segment + 1], len(y))
            count = min(size, bounds[tile + 1] - start, end - start)
            seen = count + count_up_to(times[start + count : end], times[start + count - 1] + reach)
            if seen + _AHEAD > room:  # a burst may put any number of samples within reach
                room = 2 * seen + _AHEAD
                u, clock, running = aligned(room), aligned(room), aligned(room * LANES).reshape(room, LANES)
            _, largest = load_piece(y[start:end], plan.centre, plan.scale, seen, u)
            if largest > 0.99 * plan.spike:
                blank_spikes(
                    y, breaks[segment], end, start, count, plan.centre, plan.scale, plan.spike, u[:seen], spikes[tile]
                )
            find_cells(u, count, False, lookup, cells)
            _run_sums(u, times[start : start + seen], rate, clock, running)
            for group in range(groups):
                _add_windows(u, clock, cells, count, lookup, ends[4 * group :], running, sums[group])
            start += count
        for group in range(groups):
            _collect(sums[group], 4 * group, pairs[tile], samples[tile])


@kernel
def sum_uneven_tiles(
    times: Floats,
    rate: float,
    y: Floats,
    bounds: Ints,
    breaks: Ints,
    plan: Plan,
    shares: int,
    pairs: Floats,
    samples: Floats,
    spikes: Ints,
) -> None:
    """As `tiles.sum_tiles`, for samples at these times; `rate` is 1 over the usual step."""
    for share in prange(shares):
        a, b = tile_start(len(pairs), shares, np.int64(share)), tile_start(len(pairs), shares, np.int64(share) + 1)
        _sum_some(y, times, rate, bounds[a : b + 1], breaks, plan, pairs[a:b], samples[a:b], spikes[a:b])


@inline
def _anchor(n: int, k: int) -> int:
    """Scattered, as `sample.jittered` has them."""
    return k if n <= _ANCHORS else int((k + (k * k * 0.6180339887498949) % 1) / _ANCHORS * n)


@routine
def _count_before(times: Floats, end: float) -> int:
    """The search widens from the start, where the answer mostly is."""
    span = 4
    while span < len(times) and times[span] < end:
        span *= 4
    return count_up_to(times[:span], end)


@kernel
def outlines_of(times: Floats, rate: float, breaks: Ints, plan: Plan) -> Floats:
    """`Plan.outlines`, from some samples. A window's width is the mean of n² over that of n, for a sample's n pairs."""
    count = len(plan.last)
    out, sums = np.zeros((count, tiles.OUTLINE)), np.zeros((count, 4))
    for k in range(count):
        out[k, tiles.LOWEST], out[k, tiles.HIGHEST] = _end_of(plan, k + 1), _end_of(plan, k)
    for anchor in range(min(len(times), _ANCHORS)):
        t = _anchor(len(times), anchor)
        later = times[t + 1 : breaks[count_up_to(breaks, t)]]
        low = _count_before(later, times[t] + _end_of(plan, 0) / rate) if plan.first[0] > 1 else 0
        for k in range(count):
            n = _count_before(later[low:], times[t] + _end_of(plan, k + 1) / rate)
            taken, own, total = min(n, _PARTNERS), out[k], sums[k]
            weight = min(1.0 * n, _most_pairs(_end_of(plan, k), _end_of(plan, k + 1)))
            for j in range(taken):
                lag = (later[low + (j * n + anchor % n) // taken] - times[t]) * rate
                own[tiles.LOWEST], own[tiles.HIGHEST] = min(own[tiles.LOWEST], lag), max(own[tiles.HIGHEST], lag)
                total[2], total[3] = total[2] + lag * weight / taken, total[3] + lag * lag * weight / taken
            total[0], total[1], low = total[0] + weight, total[1] + weight * weight, low + n
    for k in range(count):
        own, pairs = out[k], max(sums[k, 0], 1.0)
        own[tiles.MEAN_LAG] = mean = sums[k, 2] / pairs if sums[k, 0] else (own[tiles.LOWEST] + own[tiles.HIGHEST]) / 2
        own[tiles.SPREAD], own[tiles.WIDTH] = (
            math.sqrt(max(sums[k, 3] / pairs - mean * mean, 0.0)),
            max(sums[k, 1] / pairs, 1.0),
        )
    return out
