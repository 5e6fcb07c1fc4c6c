"""The single pass: sums of the increments d = u(t + lag) − u(t) for each tile of time, slot of u(t) and lag.

A tile is summed by one thread, in order, so no result depends on the threads. The speed is set by the stores,
so a whole piece, which is one with no gap, leaves out the counts of pairs: they follow from those of samples.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from .compile import Floats, Ints, inline, kernel, routine, task
from .memory import aligned
from .pieces import PIECE, Places, Table, find_places, load_piece, next_piece
from .simd import Vec, absolute, add_to, full8, full_like, load4, pack4, shuffle, where

# A place has this block for each four lags: Σd, Σd² and Σd⁴; then Σu², Σu and n; then the pairs that lack an end.
_SAMPLES, _UNPAIRED, _BLOCK = 14, 16, 24


@inline
def _add_increments(sums: Floats, at: int, now: Vec, d: Vec) -> None:
    """`d` has four lags, twice over."""
    one = full8(1.0)
    first = d * shuffle(one, d, "0123efgh")
    add_to(sums, at, first)
    second = shuffle(first, now, "4567aaaa")
    add_to(sums, at + 8, shuffle(second * shuffle(second, one, "01234fgh"), one, "012345gh"))


@routine
def _adjacent_lags(u: Floats, places: Places, first_lag: int, sums: Floats) -> None:
    """Four lags in a row, as lanes, in a whole piece."""
    for t in range(len(places)):
        now, later = full8(u[np.uint64(t)]), load4(u, t + first_lag)
        _add_increments(sums, places[np.uint64(t)], now, shuffle(later, later, "01230123") - now)


@routine
def _any_lags(u: Floats, places: Places, lags: Ints, sums: Floats) -> None:
    """Any four lags, in any piece."""
    a, b, c, d = np.uint64(lags[0]), np.uint64(lags[1]), np.uint64(lags[2]), np.uint64(lags[3])
    for t in range(len(places)):
        i = np.uint64(t)
        step, at = pack4(u[i + a], u[i + b], u[i + c], u[i + d]) - u[i], places[i]
        paired = absolute(step) < math.inf
        step = where(paired, step, 0.0)
        _add_increments(sums, at, full8(u[i]), shuffle(step, step, "01230123"))
        add_to(sums, at + _UNPAIRED, where(paired, 0.0, full_like(step, 1.0)))


@task
def _lag_tile(
    y: Floats,
    start: int,
    stop: int,
    breaks: Ints,
    frame: Floats,
    table: Table,
    ceilings: Floats,
    lags: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    stride, reach = len(lags) // 4 * _BLOCK, lags[len(lags) - 1]
    size, segment = max(PIECE, 2 * reach), 0
    u, places, sums = aligned(size + reach + 8), np.empty(size + 8, np.int32), aligned(2 * len(ceilings) * stride)
    while start < stop:
        segment, count = next_piece(breaks, segment, start, stop, size)
        whole = load_piece(y[start : breaks[segment + 1]], frame, count + reach, u)
        find_places(u, frame, table, ceilings, stride, places[:count])
        for k in range(0, len(lags), 4):
            if whole and lags[k + 3] - lags[k] == 3 and lags[k + 2] - lags[k] == 2:
                _adjacent_lags(u, places[:count], lags[k], sums[k // 4 * _BLOCK :])
            else:
                _any_lags(u, places[:count], lags[k:], sums[k // 4 * _BLOCK :])
        start += count
    for slot in range(len(samples)):
        own = sums[2 * slot * stride :]
        for k in range(stride):
            own[k] += own[stride + k]
        for power in range(3):
            samples[slot, power] = own[_SAMPLES - power]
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
    table: Table,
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
