"""The pass for windows of lags in single precision, which takes half the instructions.

It is for the whole pieces of a long series. A piece is measured from its own first sample, so that small steps keep
their digits, and the sums are moved into those of `windows` every few pieces. They are then good to about 1e-6.
The lanes are eight samples in a row, until `_turned` makes them four windows for each of two samples.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import (
    Vec,
    add_to,
    first_half,
    float32_to_float64,
    float64_to_float32,
    fma,
    full_like,
    high_ones,
    high_twos,
    lane,
    load4,
    load8,
    low_ones,
    low_twos,
    pack4,
    second_half,
    store,
    total,
)
from fastnoise.kernels.summary.pieces import BLOCK, FIRST, SAMPLES, SECOND, Cells, Lookup, blocks_of_four
from fastnoise.kernels.summary.windows import LEAD, Four

Singles = NDArray[np.float32]
SHORTEST_TILE = 1024  # samples; in a shorter one, moving the sums costs what was saved
LARGEST = 1e3  # |u|, beyond which the sums of a bin would lose their digits
_STRAY = 1000.0  # mean v² over the mean square step; a random walk has a quarter of this
PIECES = 8  # after which the sums are moved
_VALUES, _SQUARES, _RUNNING_VALUES, _RUNNING_SQUARES, ROWS = range(5)


@inline
def _last_four(terms: Singles, t: int) -> Vec:
    return (load8(terms, t) + load8(terms, t - 1)) + (load8(terms, t - 2) + load8(terms, t - 3))


@routine
def run_sums(u: Floats, count: int, rows: Singles) -> bool:
    """v = u − u[0] and v², each after LEAD zeros; and their sums up to and including each sample.

    False if v strays so far, for the size of its steps, that these would be lost in the rounding.
    """
    values, squares, origin = rows[_VALUES], rows[_SQUARES], u[0]
    for t in range(0, count, 8):
        value = float64_to_float32(load8(u, t) - origin)
        store(values, LEAD + t, value)
        store(squares, LEAD + t, value * value)
    first = second = load4(values, 0)
    steps = before = load8(values, 0)
    for t in range(0, count, 8):  # each lane moves on by four terms, so no lane waits for another
        a, b = _last_four(values, LEAD + t), _last_four(squares, LEAD + t)
        step = load8(values, LEAD + t) - load8(values, LEAD + t - 1)
        before, steps = steps, fma(step, step, steps)  # the last vector may reach past the end
        first, second = first + first_half(a, a), second + first_half(b, b)
        store(rows, (_RUNNING_VALUES, t), first)
        store(rows, (_RUNNING_SQUARES, t), second)
        first, second = first + second_half(a, a), second + second_half(b, b)
        store(rows, (_RUNNING_VALUES, t + 4), first)
        store(rows, (_RUNNING_SQUARES, t + 4), second)
    return rows[_RUNNING_SQUARES, count - 1] < _STRAY * total(before)


@inline
def _turned(a: Vec, b: Vec, c: Vec, d: Vec) -> Four:
    """The k-th holds lane k of all four, and then lane k + 4."""
    e, f, g, h = low_ones(a, b), high_ones(a, b), low_ones(c, d), high_ones(c, d)
    return low_twos(e, g), high_twos(e, g), low_twos(f, h), high_twos(f, h)


@inline
def _window(rows: Singles, t: int, low: int, high: int, now: Vec) -> tuple[Vec, Vec]:
    """Σd and Σd², over the lags above `low` up to `high`."""
    values, squares = rows[_RUNNING_VALUES], rows[_RUNNING_SQUARES]
    later = load8(values, t + high) - load8(values, t + low)
    first = fma(now, low - high, later)
    return first, fma(now * -1.0, later + first, load8(squares, t + high) - load8(squares, t + low))


@inline
def _add_two(first: Vec, second: Vec, powers: Vec, one: int, other: int, sums: Singles) -> None:
    add_to(sums, one + FIRST, first_half(first, first))
    add_to(sums, one + SECOND, first_half(second, second))
    add_to(sums, one + SAMPLES, first_half(powers, powers))
    add_to(sums, other + FIRST, second_half(first, first))
    add_to(sums, other + SECOND, second_half(second, second))
    add_to(sums, other + SAMPLES, second_half(powers, powers))


@routine
def add_windows(u: Floats, cells: Cells, count: int, lookup: Lookup, ends: Ints, rows: Singles, sums: Singles) -> None:
    """For four windows; window k holds the lags above ends[k], up to ends[k + 1]."""
    e0, e1, e2, e3, e4, origin = ends[0], ends[1], ends[2], ends[3], ends[4], u[0]
    for t in range(0, count, 8):
        now = load8(rows[_VALUES], LEAD + t)
        a, b = _window(rows, t, e0, e1, now), _window(rows, t, e1, e2, now)
        c, d = _window(rows, t, e2, e3, now), _window(rows, t, e3, e4, now)
        first, second, level = _turned(a[0], b[0], c[0], d[0]), _turned(a[1], b[1], c[1], d[1]), now + origin
        powers = _turned(full_like(now, 1.0), level, level * level, level)
        early, late = blocks_of_four(u, cells, t, lookup), blocks_of_four(u, cells, t + 4, lookup)
        _add_two(first[0], second[0], powers[0], early[0], late[0], sums)
        _add_two(first[1], second[1], powers[1], early[1], late[1], sums)
        _add_two(first[2], second[2], powers[2], early[2], late[2], sums)
        _add_two(first[3], second[3], powers[3], early[3], late[3], sums)


@inline
def _taken(sums: Singles, at: int) -> Vec:
    """Of the even and the odd samples, which are cleared."""
    even, odd = load4(sums, at), load4(sums, at + BLOCK)
    store(sums, at, full_like(even, 0.0))
    store(sums, at + BLOCK, full_like(odd, 0.0))
    return float32_to_float64(even) + float32_to_float64(odd)


@routine
def move_sums(narrow: Singles, ends: Ints, sums: Floats) -> None:
    """Those of `windows` lack the terms in a window's width, which are added at the end of a tile."""
    width = pack4(ends[1] - ends[0], ends[2] - ends[1], ends[3] - ends[2], ends[4] - ends[3])
    for at in range(0, len(sums), 2 * BLOCK):
        powers = _taken(narrow, at + SAMPLES)
        add_to(sums, at + SAMPLES, powers)
        add_to(sums, at + FIRST, fma(width, lane(powers, 1), _taken(narrow, at + FIRST)))
        add_to(sums, at + SECOND, fma(width, -lane(powers, 2), _taken(narrow, at + SECOND)))
