"""The single pass for single lags: sums of the increments d = u(t + lag) − u(t), for the paper's Eq. 4."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import (
    Vec,
    absolute,
    add_to,
    fma,
    full_like,
    join,
    load4,
    load8,
    low_halves,
    pack4,
    store,
    where,
    with_first,
)
from fastnoise.kernels.summary.pieces import FIRST, FOURTH, MISSING, Cells, Lookup, blocks_of_four


@inline
def _add_increments(sums: Floats, at: int, now: float, d: Vec) -> None:
    square = d * d
    add_to(sums, at + FIRST, join(d, square))
    # Σd⁴, and beside it (1, u, u²) as (1, u, u)·(1, 1, u)
    ones = full_like(d, 1.0)
    left, right = with_first(full_like(d, now), 1.0), low_halves(ones, full_like(d, now))
    store(sums, at + FOURTH, fma(join(square, left), join(square, right), load8(sums, at + FOURTH)))


@inline
def _add_adjacent(u: Floats, t: int, first_lag: int, sums: Floats, at: int) -> None:
    now = u[np.uint64(t)]
    _add_increments(sums, at, now, load4(u, t + first_lag) - now)


@routine
def add_lags(u: Floats, cells: Cells, count: int, whole: bool, lookup: Lookup, lags: Ints, sums: Floats) -> None:
    """For the first four of `lags`, which are quickest if they follow one another."""
    first = lags[0]
    if whole and lags[3] - first == 3 and lags[2] - first == 2:
        for t in range(0, count, 4):
            a, b, c, d = blocks_of_four(u, cells, t, lookup)
            _add_adjacent(u, t, first, sums, a)
            _add_adjacent(u, t + 1, first, sums, b)
            _add_adjacent(u, t + 2, first, sums, c)
            _add_adjacent(u, t + 3, first, sums, d)
        return
    second, third, fourth = np.uint64(lags[1]), np.uint64(lags[2]), np.uint64(lags[3])
    for t in range(0, count, 4):
        for k, at in enumerate(blocks_of_four(u, cells, t, lookup)):
            i = np.uint64(t + k)
            step = pack4(u[i + np.uint64(first)], u[i + second], u[i + third], u[i + fourth]) - u[i]
            paired = absolute(step) < math.inf
            _add_increments(sums, at, u[i], where(paired, step, 0.0))
            add_to(sums, at + MISSING, where(paired, 0.0, full_like(step, 1.0)))
