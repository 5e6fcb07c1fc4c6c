"""What both forms of the single pass do first: bring a piece of the series into cache, and find its bins.

u = (y − centre)/scale. Slot 0 is below the bins, slots 1 to B are the bins, slot B + 1 is above them, and
slot B + 2 takes the gaps. A sample's sums start at its offset, (2·slot + t mod 2)·stride: even and odd samples
are kept apart, so that a run in one bin need not wait for itself.

Even cells are laid over the bins. A table gives the slot of a cell's samples or, where an edge may cut the
cell, ~(the lowest slot). Even bins are their own cells, and need the table only for a sample beside an edge.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import (
    Vec,
    absolute,
    every,
    float64_to_int32,
    fma,
    full8,
    load8,
    pack4,
    prefetch,
    store,
    where,
)
from fastnoise.kernels.runtime.special import ROUNDER

PIECE = 512  # samples that are copied at a time, so that they stay in the first-level cache
MARGIN = 1e-6  # in cells; rounding moves no sample this far
Offsets = NDArray[np.int32]
Lookup = NDArray[np.int16]
_PARITY = np.arange(8, dtype=np.int32) % 2


@inline
def sample_powers(u: float) -> Vec:
    """1, u, u² and 0."""
    return fma(fma(pack4(0, 0, 1, 0), u, pack4(0, 1, 0, 0)), u, pack4(1, 0, 0, 0))


@inline
def next_piece(breaks: Ints, segment: int, start: int, stop: int, size: int) -> tuple[int, int]:
    """The segment that holds `start`, and how many samples to take from there."""
    while breaks[segment + 1] <= start:
        segment += 1
    return segment, min(size, stop - start, breaks[segment + 1] - start)


@routine
def load_piece(y: Floats, frame: Floats, count: int, u: Floats) -> bool:
    """u for `count` samples, NaN past the end of y; `frame` starts with centre and 1/scale.

    Says whether the piece is whole, with no gap and nothing infinite.
    """
    centre, inverse_scale, known = frame[0], frame[1], min(count, len(y))
    poison, rest = full8(0.0), 0.0
    for t in range(0, known - 7, 8):
        prefetch(y, t + PIECE)
        value = (load8(y, t) - centre) * inverse_scale
        store(u, t, value)
        poison = poison + value
    for t in range(known - known % 8, count):
        u[t] = (y[t] - centre) * inverse_scale if t < known else math.nan
        rest += u[t]
    return every(absolute(poison + rest) < math.inf)


@routine
def find_offsets(u: Floats, frame: Floats, table: Lookup, ceilings: Floats, stride: int, offsets: Offsets) -> None:
    """`frame` ends with the first cell's edge and 1/(a cell's width). The arrays need room to round up to 8."""
    origin, density, top = frame[2], frame[3], len(table) - 1.5
    even, parity, clearance = len(table) == len(ceilings), load8(_PARITY, 0), full8(1.0)
    for t in range(0, len(offsets), 8):
        cell = fma(load8(u, t) - origin, density, 1.0)
        cell = where(cell > top, top, where(cell < 0.5, 0.5, cell))
        cell = where(cell >= 0.0, cell, top + 1)
        distance = absolute(cell - (cell + ROUNDER - ROUNDER))
        clearance = where(distance < clearance, distance, clearance)
        store(offsets, t, (float64_to_int32(cell) * 2 + parity) * stride if even else float64_to_int32(cell))
    if even and every(clearance > MARGIN):
        return
    for t in range(len(offsets) if even else 0):
        offsets[t] //= 2 * stride
    for t in range(len(offsets)):
        slot = int(table[np.uint32(offsets[np.uint64(t)])])
        if slot < 0:
            slot = ~slot
            while u[np.uint64(t)] >= ceilings[np.uint64(slot)]:  # the last two ceilings are NaN
                slot += 1
        offsets[np.uint64(t)] = slot
    for t in range(0, len(offsets), 8):
        store(offsets, t, (load8(offsets, t) * 2 + parity) * stride)
