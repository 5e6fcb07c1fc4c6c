"""The single pass for windows of lags, which cost the same however wide they are.

With running sums of the later samples v and of v², a window takes one subtraction, and Σd = Σv − n·u and
Σd² = Σv² − 2u·Σv + n·u². The terms in n follow from the sums over the samples, and are added at the end of a tile.
The lanes are four samples in a row, until `_scatter` turns them into four windows.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.matrices import transpose
from fastnoise.kernels.runtime.simd import (
    Vec,
    absolute,
    add_to,
    fma,
    full8,
    full_like,
    join,
    load4,
    load8,
    pack4,
    store,
    where,
)
from fastnoise.kernels.summary.pieces import FIRST, MISSING, SAMPLES, Cells, Lookup, blocks_of_four

# Rows of `running`: v and v², with 0 for a gap; 1 for a gap, and its place in the piece
_VALUES, _SQUARES, _GAPS, _PLACES, ROWS = range(5)
LEAD = 8  # zeros at the start of each row
_LANES = np.arange(8.0)
Four = tuple[Vec, Vec, Vec, Vec]


@routine
def run_sums(u: Floats, count: int, whole: bool, terms: Floats, running: Floats) -> None:
    """running[row, t] = the sum of that row's terms up to and including t; those of the gaps only if there are any."""
    for t in range(0, count, 8):
        value = load8(u, t)
        if not whole:
            known = absolute(value) < math.inf
            value = where(known, value, 0.0)
            store(terms, (_GAPS, LEAD + t), where(known, 0.0, full8(1.0)))
            store(terms, (_PLACES, LEAD + t), where(known, 0.0, load8(_LANES, 0) + t))
        store(terms, (_VALUES, LEAD + t), value)
        store(terms, (_SQUARES, LEAD + t), value * value)
    for row in range(0, _GAPS if whole else ROWS, 2):
        one, other = terms[row], terms[row + 1]
        first = second = pack4(0, 0, 0, 0)
        for t in range(LEAD, LEAD + count, 4):  # each lane moves on by four terms, so no lane waits for another
            first = first + ((load4(one, t) + load4(one, t - 1)) + (load4(one, t - 2) + load4(one, t - 3)))
            second = second + ((load4(other, t) + load4(other, t - 1)) + (load4(other, t - 2) + load4(other, t - 3)))
            store(running, (row, t - LEAD), first)
            store(running, (row + 1, t - LEAD), second)


@inline
def _between(running: Floats, t: int, bounds: tuple[int, int, int, int, int]) -> Four:
    """The sums over each of four windows."""
    a, b, c = load4(running, t + bounds[0]), load4(running, t + bounds[1]), load4(running, t + bounds[2])
    d, e = load4(running, t + bounds[3]), load4(running, t + bounds[4])
    return b - a, c - b, d - c, e - d


@inline
def _plus(a: Four, b: Four, factor: Vec) -> Four:
    return fma(b[0], factor, a[0]), fma(b[1], factor, a[1]), fma(b[2], factor, a[2]), fma(b[3], factor, a[3])


@inline
def _scatter(low: Four, high: Four, blocks: tuple[int, int, int, int], offset: int, sums: Floats) -> None:
    """Add two quantities, each given for four windows, to the blocks of four samples."""
    low, high = transpose(low), transpose(high)
    add_to(sums, blocks[0] + offset, join(low[0], high[0]))
    add_to(sums, blocks[1] + offset, join(low[1], high[1]))
    add_to(sums, blocks[2] + offset, join(low[2], high[2]))
    add_to(sums, blocks[3] + offset, join(low[3], high[3]))


@routine
def add_windows(
    u: Floats, cells: Cells, count: int, whole: bool, lookup: Lookup, ends: Ints, running: Floats, sums: Floats
) -> None:
    """For four windows; window k holds the lags above ends[k], up to ends[k + 1]."""
    bounds, values, squares = (ends[0], ends[1], ends[2], ends[3], ends[4]), running[_VALUES], running[_SQUARES]
    for t in range(0, count, 4):
        blocks, now, first = blocks_of_four(u, cells, t, lookup), load4(u, t), _between(values, t, bounds)
        _scatter(first, _plus(_between(squares, t, bounds), first, now * -2.0), blocks, FIRST, sums)
        powers = transpose((full_like(now, 1.0), now, now * now, now))
        add_to(sums, blocks[0] + SAMPLES, powers[0])
        add_to(sums, blocks[1] + SAMPLES, powers[1])
        add_to(sums, blocks[2] + SAMPLES, powers[2])
        add_to(sums, blocks[3] + SAMPLES, powers[3])
    for t in range(0, 0 if whole else count, 4):  # take back what the missing pairs will be given at the end
        blocks, now, gaps = blocks_of_four(u, cells, t, lookup), load4(u, t), _between(running[_GAPS], t, bounds)
        zero = full_like(now, 0.0)
        none = zero, zero, zero, zero
        _scatter(_plus(none, gaps, now), _plus(none, gaps, zero - now * now), blocks, FIRST, sums)
        lags = _plus(_between(running[_PLACES], t, bounds), gaps, zero - t - load4(_LANES, 0))
        _scatter(gaps, lags, blocks, MISSING, sums)
