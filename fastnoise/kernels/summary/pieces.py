"""What both forms of the single pass do first: bring a piece of the series into cache, and find its slots.

u = (y − centre)/scale. Slot 0 is below the bins, slots 1 to B are the bins, slot B + 1 is above them, and
slot B + 2 takes the gaps. A slot has a BLOCK of sums for each four lags, one lag in each lane. It has two of
them, for even and for odd samples, so that a run in one bin need not wait for its own stores.

The speed is set by the number of instructions. So sums are taken as if every pair were there, and only a piece
with a gap, which is not `whole`, counts the pairs that lack an end.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.simd import (
    absolute,
    every,
    float64_to_int32,
    fma,
    full8,
    lane,
    load8,
    prefetch,
    store,
    where,
)

PIECE = 512  # samples that are copied at a time, so that they and their running sums stay in the first-level cache
# A block, in fours: Σd, Σd², Σd⁴; then n, Σu and Σu² of the samples; then the pairs that lack an end, and their lags
FIRST, SECOND, FOURTH, SAMPLES, MISSING, MISSING_LAGS, BLOCK = range(0, 28, 4)
_CELLS = 8190  # laid evenly over the bins; the table of them fills half of the first-level cache
_ABOVE, _GAP = _CELLS + 1, _CELLS + 2  # cell 0 is below the others
_STRIDE = 2 * BLOCK // 8  # cache lines of a slot
_SPARE = 1.5  # half a cell at each end, so that samples outside the bins are not in doubt
_MARGIN = 1e-6  # in cells; rounding moves no sample this far
Cells = NDArray[np.int32]


class Lookup(NamedTuple):
    """Finds a sample's slot from its cell, which takes only arithmetic."""

    slots: NDArray[
        np.int16
    ]  # [cell] is its slot times _STRIDE or, where an edge may cut it, ~(the lowest that it touches)
    ceilings: Floats  # [slot] is its upper edge; NaN for the last two
    density: float  # a sample's cell is density·(u − origin) + _SPARE, rounded down
    origin: float


@task
def lookup_for(edges: Floats) -> Lookup:
    bins, slots, ceilings = len(edges) - 1, np.empty(_GAP + 1, np.int16), np.zeros(len(edges) + 2)
    density, cell = min((_CELLS - 1) / (edges[bins] - edges[0]), 1e300), 0
    for slot in range(bins + 1):
        place = min(density * (edges[slot] - edges[0]), _CELLS - 1.0) + _SPARE if density else _SPARE
        first, stop = max(int(place - _MARGIN), cell), int(place + _MARGIN) + 1
        for k in range(cell, stop):
            slots[np.uint64(k)] = slot * _STRIDE if k < first else ~slot
        cell, ceilings[slot] = max(cell, stop), edges[slot]
    for k in range(cell, _ABOVE):  # only edges near the ends of the floating-point range leave any
        slots[k] = ~bins
    slots[_ABOVE], slots[_GAP], ceilings[bins + 1], ceilings[bins + 2] = (
        (bins + 1) * _STRIDE,
        (bins + 2) * _STRIDE,
        math.nan,
        math.nan,
    )
    ceilings[bins] += max(abs(edges[bins]) * 1.2e-16, 5e-324)  # the next number up: the last bin holds its upper edge
    return Lookup(slots, ceilings, density, edges[0])


@routine
def load_piece(y: Floats, centre: float, scale: float, count: int, u: Floats) -> tuple[bool, float]:
    """u for `count` samples, NaN past the end of y. Says whether the piece is whole, and bounds |u| from above."""
    inverse_scale, known = 1 / scale, min(count, len(y))
    poison, largest, rest = full8(0.0), full8(0.0), 0.0
    for t in range(0, known - 7, 8):
        prefetch(y, t + PIECE)
        value = (load8(y, t) - centre) * inverse_scale
        store(u, t, value)
        square = value * value
        poison, largest = poison + square, where(square > largest, square, largest)
    top = 0.0
    for t in range(known - known % 8, count):
        u[t] = (y[t] - centre) * inverse_scale if t < known else math.nan
        rest, top = rest + u[t] * u[t], u[t] * u[t] if u[t] * u[t] > top else top
    for k in range(8):
        top = max(top, lane(largest, k))
    return every(poison + rest < math.inf), math.sqrt(top)


@routine
def find_cells(u: Floats, count: int, whole: bool, lookup: Lookup, cells: Cells) -> None:
    """For `count` samples, and then gaps up to a multiple of eight."""
    for t in range(0, count, 8):
        value = load8(u, t)
        cell = fma(value - lookup.origin, lookup.density, _SPARE)
        cell = where(cell > 0.0, cell, 0.0)
        cell = where(cell < _ABOVE, cell, _ABOVE)
        store(cells, t, float64_to_int32(cell if whole else where(absolute(value) >= 0.0, cell, _GAP)))
    for t in range(count, count + 7):
        cells[t] = _GAP


@inline
def _slot(cells: Cells, t: int, lookup: Lookup) -> Any:
    return np.int64(lookup.slots[np.uint32(cells[np.uint64(t)])])


@inline
def _settled(u: Floats, t: int, slot: int, lookup: Lookup) -> int:
    if slot < 0:
        slot = ~slot
        while u[np.uint64(t)] >= lookup.ceilings[np.uint64(slot)]:
            slot += 1
        return slot * _STRIDE
    return slot


@inline
def block_of(u: Floats, cells: Cells, t: int, lookup: Lookup) -> int:
    """Where the two blocks of sample t's slot start."""
    return 8 * _settled(u, t, _slot(cells, t, lookup), lookup)


@inline
def blocks_of_four(u: Floats, cells: Cells, t: int, lookup: Lookup) -> tuple[int, int, int, int]:
    """Where the blocks of samples t to t + 3 start."""
    a, b = _slot(cells, t, lookup), _slot(cells, t + 1, lookup)
    c, d = _slot(cells, t + 2, lookup), _slot(cells, t + 3, lookup)
    if (a | b | c | d) < 0:
        a, b = _settled(u, t, a, lookup), _settled(u, t + 1, b, lookup)
        c, d = _settled(u, t + 2, c, lookup), _settled(u, t + 3, d, lookup)
    return 8 * a, 8 * b + BLOCK, 8 * c, 8 * d + BLOCK
