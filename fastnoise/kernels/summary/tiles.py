"""The single pass over tiles of time. A tile is summed by one thread, in order, so no bit depends on the threads."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, transpose
from fastnoise.kernels.runtime.simd import Vec, fma, full8, lane, load4, pack4, store
from fastnoise.kernels.summary import narrow, windows
from fastnoise.kernels.summary.lags import add_lags
from fastnoise.kernels.summary.pieces import (
    BLOCK,
    FIRST,
    FOURTH,
    MISSING,
    MISSING_LAGS,
    PIECE,
    SAMPLES,
    SECOND,
    Cells,
    Lookup,
    find_cells,
    load_piece,
    lookup_for,
)
from fastnoise.kernels.summary.spikes import blank_spikes

BLOCKS = 64  # of time, whose sums are kept apart for the errors
COUNT, SUM, SQUARES, EXTRA = range(4)  # the last axis of the sums; EXTRA is Σd⁴ for single lags, and Σlag for windows
MEAN_LAG, SPREAD, LOWEST, HIGHEST, WIDTH, END, OUTLINE = range(7)  # of a window; see `outline_of`


class Plan(NamedTuple):
    """What to sum: over u = (y − centre)/scale, for each bin of u and each window of the lags first[k] to last[k].

    Windows of more than one lag follow one another with no gap. At uneven times all do, and a lag is a
    time in usual steps. Their ends are then in `outlines`; one that starts at lag 1 starts at 0.
    """

    centre: float
    scale: float
    spike: float  # the distance from its neighbours, in u, that makes a sample a spike; ∞ to keep them all
    edges: Floats
    first: Ints
    last: Ints
    outlines: Floats  # [window] at uneven times, as the times show it; otherwise empty


class Sums(NamedTuple):
    """The slots are: below the bins, each bin, above."""

    pairs: Floats  # [block, slot, window] holds the increments' COUNT, SUM, SQUARES and EXTRA
    samples: Floats  # [block, slot] holds u's COUNT, SUM and SQUARES
    all_pairs: Floats  # the same over all blocks
    all_samples: Floats


@inline
def is_pooled(plan: Plan) -> bool:
    """Whether any window has more than one lag."""
    pooled = len(plan.outlines) > 0
    for k in range(len(plan.last)):
        pooled |= plan.last[k] > plan.first[k]
    return pooled


@inline
def outline_of(plan: Plan, k: int) -> tuple[float, float, float, float, float]:
    """The mean, the standard deviation and the range of a window's lags, and the pairs that share a first sample."""
    if len(plan.outlines):
        own = plan.outlines[k]
        return own[MEAN_LAG], own[SPREAD], own[LOWEST], own[HIGHEST], own[WIDTH]
    first, last = 1.0 * plan.first[k], 1.0 * plan.last[k]
    width = last - first + 1
    return (first + last) / 2, math.sqrt((width * width - 1) / 12), first, last, width


@inline
def tile_start(n: int, tiles: int, k: Any) -> int:
    """k·n/tiles, rounded down, without overflow."""
    return k * (n // tiles) + k * (n % tiles) // tiles


@inline
def _both(sums: Floats, at: int) -> Vec:
    """Of the even and the odd samples."""
    return load4(sums, at) + load4(sums, at + BLOCK)


@routine
def _collect(sums: Floats, ends: Ints, pooled: bool, group: int, pairs: Floats, samples: Floats) -> None:
    """Move one group of four lags from the blocks into its tile's results, and clear the blocks."""
    low = pack4(ends[group], ends[group + 1], ends[group + 2], ends[group + 3])
    high = pack4(ends[group + 1], ends[group + 2], ends[group + 3], ends[group + 4])
    for slot in range(len(samples)):
        at = 2 * BLOCK * slot
        powers, first, second = _both(sums, at + SAMPLES), _both(sums, at + FIRST), _both(sums, at + SECOND)
        n, total, squares = lane(powers, COUNT), lane(powers, SUM), lane(powers, SQUARES)
        samples[slot, COUNT], samples[slot, SUM], samples[slot, SQUARES] = n, total, squares
        if pooled:
            width, lacking = high - low, _both(sums, at + MISSING)
            lags = width * (low + high + 1.0) * (n / 2) - _both(sums, at + MISSING_LAGS)
            rows = transpose((width * n - lacking, fma(width, -total, first), fma(width, squares, second), lags))
        else:
            rows = transpose((n - _both(sums, at + MISSING), first, second, _both(sums, at + FOURTH)))
        for k in range(min(4, pairs.shape[1] - group)):
            store(pairs, (slot, group + k), rows[k])
    for at in range(0, len(sums), 8):
        store(sums, at, full8(0.0))


@routine
def _sum_each(
    y: Floats,
    bounds: Ints,
    breaks: Ints,
    plan: Plan,
    lookup: Lookup,
    ends: Ints,
    size: int,
    u: Floats,
    cells: Cells,
    rows: Floats,
    sums: Floats,
    singles: tuple[narrow.Singles, narrow.Singles],
    pairs: Floats,
    samples: Floats,
    spikes: Ints,
) -> None:
    """`sum_some_tiles` on its work space, in pieces of up to `size` samples."""
    pooled, reach, segment = is_pooled(plan), ends[len(ends) - 1], 0
    for tile in range(len(bounds) - 1):
        start, spikes[tile, 0], waiting = bounds[tile], 0, 0
        is_long = pooled and bounds[tile + 1] - start >= narrow.SHORTEST_TILE
        while start < bounds[tile + 1]:
            while breaks[segment + 1] <= start:
                segment += 1
            count, rest = (
                min(size, bounds[tile + 1] - start, breaks[segment + 1] - start),
                y[start : breaks[segment + 1]],
            )
            whole, largest = load_piece(rest, plan.centre, plan.scale, count + reach, u)
            if largest > 0.99 * plan.spike:  # no spike is nearer to the centre, whatever the rounding
                seen = u[: min(count + reach, len(rest))]
                whole &= not blank_spikes(
                    y,
                    breaks[segment],
                    breaks[segment + 1],
                    start,
                    count,
                    plan.centre,
                    plan.scale,
                    plan.spike,
                    seen,
                    spikes[tile],
                )
            find_cells(u, count, whole, lookup, cells)
            if is_long and whole and largest < narrow.LARGEST and narrow.run_sums(u, count + reach, singles[0]):
                for group in range(len(sums)):
                    narrow.add_windows(u, cells, count, lookup, ends[4 * group :], singles[0], singles[1][group])
                waiting += 1
            elif pooled:
                windows.run_sums(u, count + reach, whole, rows[windows.ROWS :], rows)
                for group in range(len(sums)):
                    windows.add_windows(u, cells, count, whole, lookup, ends[4 * group :], rows, sums[group])
            else:
                for group in range(len(sums)):
                    add_lags(u, cells, count, whole, lookup, ends[4 * group + 1 :], sums[group])
            start += count
            if waiting == narrow.PIECES or (waiting and start == bounds[tile + 1]):
                for group in range(len(sums)):
                    narrow.move_sums(singles[1][group], ends[4 * group :], sums[group])
                waiting = 0
        for group in range(len(sums)):
            _collect(sums[group], ends, pooled, 4 * group, pairs[tile], samples[tile])


@task
def sum_some_tiles(
    y: Floats, bounds: Ints, breaks: Ints, plan: Plan, pairs: Floats, samples: Floats, spikes: Ints
) -> None:
    """Tile k runs from bounds[k] to bounds[k + 1]. spikes[k] gets their number, then the positions that fit."""
    lookup, pooled, groups = lookup_for(plan.edges), is_pooled(plan), (len(plan.last) + 3) // 4
    ends = np.zeros(4 * groups + 1, np.int64)  # the lag before the first, then each window's last; spare ones repeat
    for k in range(len(ends)):
        ends[k] = plan.last[min(k, len(plan.last)) - 1] if k else plan.first[0] - 1
    reach = ends[4 * groups]
    size = max(PIECE if pooled else 2 * PIECE, 4 * reach)
    room = (size + reach) // 8 * 8 + 3 * windows.LEAD
    u, cells = aligned(room), np.empty(size + 8, np.int32)
    rows = aligned(2 * windows.ROWS * room * pooled).reshape(2 * windows.ROWS, room * pooled)
    sums = aligned(groups * 2 * BLOCK * len(lookup.ceilings)).reshape(groups, 2 * BLOCK * len(lookup.ceilings))
    singles = (
        aligned(narrow.ROWS * room // 2).view(np.float32).reshape(narrow.ROWS, room),
        aligned(sums.size // 2).view(np.float32).reshape(sums.shape),
    )
    _sum_each(y, bounds, breaks, plan, lookup, ends, size, u, cells, rows, sums, singles, pairs, samples, spikes)


@kernel
def sum_tiles(
    y: Floats, bounds: Ints, breaks: Ints, plan: Plan, shares: int, pairs: Floats, samples: Floats, spikes: Ints
) -> None:
    """`sum_some_tiles`, in that many shares side by side."""
    for share in prange(shares):
        a, b = tile_start(len(pairs), shares, np.int64(share)), tile_start(len(pairs), shares, np.int64(share) + 1)
        sum_some_tiles(y, bounds[a : b + 1], breaks, plan, pairs[a:b], samples[a:b], spikes[a:b])


@kernel
def add_tiles(tiles: Floats, first: int, per_block: int, blocks: Floats) -> None:
    """Add each row of `tiles`, numbered from `first`, to its block's, in order."""
    for k in range(len(tiles)):
        add_multiple(1.0, tiles[k], blocks[(first + k) // per_block])


@kernel
def with_totals(pairs: Floats, samples: Floats) -> Sums:
    all_pairs, all_samples = np.zeros(pairs.shape[1:]), np.zeros(samples.shape[1:])
    for block in range(len(pairs)):
        add_multiple(1.0, pairs[block].reshape(all_pairs.size), all_pairs.reshape(all_pairs.size))
        add_multiple(1.0, samples[block].reshape(all_samples.size), all_samples.reshape(all_samples.size))
    return Sums(pairs, samples, all_pairs, all_samples)


@routine
def sample_total(sums: Sums, power: int) -> float:
    """The COUNT, SUM or SQUARES of all samples that are not gaps."""
    result = 0.0
    for slot in range(len(sums.all_samples)):
        result += sums.all_samples[slot, power]
    return result
