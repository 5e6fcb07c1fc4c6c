"""The single pass: sums of the increments d = u(t + lag) − u(t) for each tile of time, bin of u(t) and lag.

u = (y − centre)/scale. Slot 0 is below the bins, slots 1 to B are the bins, slot B + 1 is above them, and
slot B + 2 takes the gaps. A tile is summed by one thread, in order, so no result depends on the threads.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange
from numpy.typing import NDArray

from .compile import Floats, Ints, inline, kernel, routine, task
from .simd import Vec, absolute, float64_to_int32, fma, full8, full_like, load4, load8, pack4, store, where

CELLS = 4096  # a table over this many even cells gives a bin at or just below each sample's own
_PIECE = 1024  # samples that are copied at a time, so that they stay in the first-level cache
Cells = NDArray[np.int32]
Table = NDArray[np.uint16]

# The running sums of a window are (n, n, n, Σv, Σv, Σv², Σt, n) over the later samples v. Rows 0 to 3 build
# that vector from 1, v, v² and t; rows 4 to 7 build its factor (1, u, u², 1, u, 1, 1, t) from the earlier u.
_PATTERNS = np.zeros((8, 8))
for _row, _lanes in enumerate(([0, 1, 2, 7], [3, 4], [5], [6], [0, 3, 5, 6], [1, 4], [2], [7])):
    _PATTERNS[_row, _lanes] = 1


@task
def _aligned_zeros(size: int) -> Floats:
    """On a cache line, so that no vector straddles two."""
    spare = np.zeros(size + 8)
    skip = (-np.int64(spare.ctypes.data) // 8) % 8
    return spare[skip : skip + size]


@routine
def _load(y: Floats, frame: Floats, count: int, reach: int, u: Floats, cells: Cells) -> None:
    """u for `count` samples and `reach` more, NaN past the end of y; and the first `count` samples' cells."""
    centre, inverse_scale, origin, density = frame[0], frame[1], frame[2], frame[3]
    known = min(count + reach, len(y))
    for t in range(0, known - 7, 8):
        store(u, t, (load8(y, t) - centre) * inverse_scale)
    for t in range(known - known % 8, known):
        u[t] = (y[t] - centre) * inverse_scale
    for t in range(known, count + reach):
        u[t] = math.nan
    for t in range(0, count, 8):
        cell = fma(load8(u, t) - origin, density, 1.0)
        cell = where(cell > CELLS + 1.0, CELLS + 1.0, where(cell < 0.0, 0.0, cell))
        store(cells, t, float64_to_int32(where(cell >= 0.0, cell, CELLS + 2.0)))


@inline
def _slot(value: float, cell: int, table: Table, ceilings: Floats) -> int:
    slot = np.uint64(table[np.uint32(cell)])
    while value >= ceilings[slot]:  # the last two ceilings are NaN
        slot += np.uint64(1)
    return np.int64(slot)  # type: ignore[return-value]


@inline
def _bump(sums: Floats, at: int, term: Vec) -> None:
    store(sums, at, load4(sums, at) + term)


@inline
def _add_increments(sums: Floats, at: int, now: float, later: Vec) -> None:
    d = later - now
    paired = absolute(d) < math.inf
    d = where(paired, d, 0.0)
    square = d * d
    _bump(sums, at, where(paired, full_like(d, 1.0), 0.0))
    _bump(sums, at + 4, d)
    _bump(sums, at + 8, square)
    _bump(sums, at + 12, square * square)
    _bump(sums, at + 16, pack4(1.0, now, now * now, 0.0))


@routine
def _four_lags(u: Floats, cells: Cells, table: Table, ceilings: Floats, lags: Ints, sums: Floats) -> None:
    """Lags as lanes. Even and odd samples have their own sums, so a run in one bin need not wait for itself."""
    a, b, c, d = np.uint64(lags[0]), np.uint64(lags[1]), np.uint64(lags[2]), np.uint64(lags[3])
    adjacent = lags[3] - lags[0] == 3 and lags[2] - lags[0] == 2 and lags[1] - lags[0] == 1
    for t in range(len(cells)):
        i = np.uint64(t)
        at = 40 * _slot(u[i], cells[i], table, ceilings) + 20 * (t & 1)
        later = load4(u, i + a) if adjacent else pack4(u[i + a], u[i + b], u[i + c], u[i + d])
        _add_increments(sums, at, u[i], later)


@inline
def _next_piece(breaks: Ints, segment: int, start: int, stop: int, size: int) -> tuple[int, int]:
    """The segment that holds `start`, and how many samples to take from there."""
    while breaks[segment + 1] <= start:
        segment += 1
    return segment, min(size, stop - start, breaks[segment + 1] - start)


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
    slots, groups, reach = len(ceilings), len(lags) // 4, lags[len(lags) - 1]
    size, segment = max(_PIECE, 2 * reach), 0
    u, cells = _aligned_zeros(size + reach + 8), np.empty(size + 8, np.int32)
    sums = _aligned_zeros(groups * slots * 40)
    while start < stop:
        segment, count = _next_piece(breaks, segment, start, stop, size)
        _load(y[start : breaks[segment + 1]], frame, count, reach, u, cells)
        for group in range(groups):
            _four_lags(u, cells[:count], table, ceilings, lags[4 * group :], sums[group * slots * 40 :])
        start += count
    for slot in range(slots - 1):
        for power in range(4):
            for lag in range(pairs.shape[1]):
                at = (lag // 4 * slots + slot) * 40 + 4 * power + lag % 4
                pairs[slot, lag, power] = sums[at] + sums[at + 20]
        for power in range(3):
            samples[slot, power] = sums[slot * 40 + 16 + power] + sums[slot * 40 + 36 + power]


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
    """pairs[tile, slot, lag] = n, Σd, Σd², Σd⁴ and samples[tile, slot] = n, Σu, Σu².

    `frame` is centre, 1/scale, the first cell's edge and 1/(a cell's width); `lags` is padded to a multiple of 4.
    """
    for k in prange(len(tiles) - 1):
        _lag_tile(y, tiles[k], tiles[k + 1], breaks, frame, table, ceilings, lags, pairs[k], samples[k])


@inline
def _pattern(first_row: int, value: Vec, t: float) -> Vec:
    constant = fma(load8(_PATTERNS, first_row + 3), t, load8(_PATTERNS, first_row))
    return fma(fma(load8(_PATTERNS, first_row + 2), value, load8(_PATTERNS, first_row + 1)), value, constant)


@routine
def _windows(
    u: Floats, cells: Cells, table: Table, ceilings: Floats, bounds: Ints, running: Floats, sums: Floats
) -> None:
    """Window k holds the lags above bounds[k], up to bounds[k + 1]: one subtraction, however wide it is."""
    windows, so_far = len(bounds) - 1, full8(0.0)
    for t in range(len(cells) + bounds[windows]):
        value = full8(u[np.uint64(t)])
        so_far = so_far + where(absolute(value) < math.inf, _pattern(0, value, t), 0.0)
        store(running, 8 * t, so_far)
    for t in range(len(cells)):
        now = u[np.uint64(t)]
        at = 8 * (windows + 1) * _slot(now, cells[np.uint64(t)], table, ceilings)
        factor = _pattern(4, full8(now), t)
        store(sums, at, load8(sums, at) + factor)
        before = load8(running, 8 * (t + bounds[0]))
        for k in range(1, windows + 1):
            after = load8(running, 8 * (t + bounds[np.uint64(k)]))
            store(sums, at + 8 * k, fma(after - before, factor, load8(sums, at + 8 * k)))
            before = after


@task
def _window_tile(
    y: Floats,
    start: int,
    stop: int,
    breaks: Ints,
    frame: Floats,
    table: Table,
    ceilings: Floats,
    bounds: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    slots, reach = len(ceilings), bounds[len(bounds) - 1]
    size, segment = max(_PIECE // 4, 4 * reach), 0
    u, cells = _aligned_zeros(size + reach + 8), np.empty(size + 8, np.int32)
    running, sums = _aligned_zeros(8 * (size + reach)), _aligned_zeros(8 * len(bounds) * slots)
    while start < stop:
        segment, count = _next_piece(breaks, segment, start, stop, size)
        _load(y[start : breaks[segment + 1]], frame, count, reach, u, cells)
        _windows(u, cells[:count], table, ceilings, bounds, running, sums)
        start += count
    for slot in range(slots - 1):
        for power in range(3):
            samples[slot, power] = sums[8 * len(bounds) * slot + power]
        for k in range(len(bounds) - 1):
            s = sums[8 * (len(bounds) * slot + k + 1) :]
            pairs[slot, k, 0], pairs[slot, k, 1] = s[0], s[3] - s[1]
            pairs[slot, k, 2], pairs[slot, k, 3] = s[5] - 2 * s[4] + s[2], s[6] - s[7]


@kernel
def sum_windows(
    y: Floats,
    tiles: Ints,
    breaks: Ints,
    frame: Floats,
    table: Table,
    ceilings: Floats,
    bounds: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    """As `sum_lags`, for windows of lags; pairs[tile, slot, window] = n, Σd, Σd², Σlag."""
    for k in prange(len(tiles) - 1):
        _window_tile(y, tiles[k], tiles[k + 1], breaks, frame, table, ceilings, bounds, pairs[k], samples[k])
