"""The single pass: sums of the increments d = u(t + lag) − u(t) for each tile of time, slot of u(t) and lag.
They give the paper's conditional moments (its Eq. 4).

A tile is summed by one thread, in order, so no result depends on the threads. The speed is set by the stores,
so a whole piece, which is one with no gap, leaves out the counts of pairs: they follow from those of samples.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import Vec, absolute, add_to, full_like, join, load4, pack4, where
from fastnoise.kernels.summary.pieces import PIECE, Lookup, Offsets, find_offsets, load_piece, next_piece, sample_powers

# A slot has this block for each four lags, one lag in each lane: Σd, Σd² and Σd⁴; then n, Σu and Σu² of its samples;
# then the pairs that lack an end. The block fills three cache lines.
_FIRST, _FOURTH, _SAMPLES, _UNPAIRED, _BLOCK = 0, 8, 12, 16, 24


@inline
def _add_increments(sums: Floats, at: int, now: float, d: Vec) -> None:
    square = d * d
    add_to(sums, at + _FIRST, join(d, square))
    add_to(sums, at + _FOURTH, join(square * square, sample_powers(now)))


@routine
def _adjacent_lags(u: Floats, offsets: Offsets, first_lag: int, sums: Floats) -> None:
    """Four lags in a row, in a whole piece."""
    for t in range(len(offsets)):
        now = u[np.uint64(t)]
        _add_increments(sums, offsets[np.uint64(t)], now, load4(u, t + first_lag) - now)


@routine
def _any_lags(u: Floats, offsets: Offsets, lags: Ints, sums: Floats) -> None:
    """Any four lags, in any piece."""
    a, b, c, d = np.uint64(lags[0]), np.uint64(lags[1]), np.uint64(lags[2]), np.uint64(lags[3])
    for t in range(len(offsets)):
        i = np.uint64(t)
        step, at = pack4(u[i + a], u[i + b], u[i + c], u[i + d]) - u[i], offsets[i]
        paired = absolute(step) < math.inf
        _add_increments(sums, at, u[i], where(paired, step, 0.0))
        add_to(sums, at + _UNPAIRED, where(paired, 0.0, full_like(step, 1.0)))


@task
def _lag_tile(
    y: Floats,
    start: int,
    stop: int,
    breaks: Ints,
    frame: Floats,
    table: Lookup,
    ceilings: Floats,
    lags: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    stride, reach = len(lags) // 4 * _BLOCK, lags[len(lags) - 1]
    size, segment = max(PIECE, 2 * reach), 0
    u, offsets, sums = aligned(size + reach + 8), np.empty(size + 8, np.int32), aligned(2 * len(ceilings) * stride)
    while start < stop:
        segment, count = next_piece(breaks, segment, start, stop, size)
        whole = load_piece(y[start : breaks[segment + 1]], frame, count + reach, u)
        find_offsets(u, frame, table, ceilings, stride, offsets[:count])
        for k in range(0, len(lags), 4):
            if whole and lags[k + 3] - lags[k] == 3 and lags[k + 2] - lags[k] == 2:
                _adjacent_lags(u, offsets[:count], lags[k], sums[k // 4 * _BLOCK :])
            else:
                _any_lags(u, offsets[:count], lags[k:], sums[k // 4 * _BLOCK :])
        start += count
    for slot in range(len(samples)):
        own = sums[2 * slot * stride :]
        for k in range(stride):
            own[k] += own[stride + k]
        for power in range(3):
            samples[slot, power] = own[_SAMPLES + power]
        for lag in range(pairs.shape[1]):
            at = lag // 4 * _BLOCK + lag % 4
            pairs[slot, lag, 0] = own[_SAMPLES] - own[at + _UNPAIRED]
            for power in range(3):
                pairs[slot, lag, 1 + power] = own[at + 4 * power]


@kernel
def sum_lags(
    y: Floats,
    tiles: Ints,
    breaks: Ints,
    frame: Floats,
    table: Lookup,
    ceilings: Floats,
    lags: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    """pairs[tile, slot, lag] = n, Σd, Σd², Σd⁴ and samples[tile, slot] = n, Σu, Σu². `lags` come in fours."""
    for k in prange(len(tiles) - 1):
        _lag_tile(y, tiles[k], tiles[k + 1], breaks, frame, table, ceilings, lags, pairs[k], samples[k])


@kernel
def add_tiles(tiles: Floats, first: int, per_block: int, blocks: Floats) -> None:
    """Add each row of `tiles`, numbered from `first`, to its block's, in order."""
    for k in range(len(tiles)):
        tile, block = tiles[k], blocks[(first + k) // per_block]
        for j in range(len(tile)):
            block[j] += tile[j]
