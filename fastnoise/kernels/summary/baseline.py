"""Passes over a series with the functions of `data/baseline.py`. The lanes are eight samples in a row."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import copy, multiply, padded
from fastnoise.kernels.runtime.simd import LANES, absolute, add_to, fma, full8, load8, store, total, where
from fastnoise.kernels.summary.ordered import count_up_to

SCORES, SUMS = range(2)  # of a tile: each function times the clipped residual, and alone, over its samples
_PIECE = 128  # samples whose functions are worked out together, so that no recurrence waits for its last term
_LANES = np.arange(float(LANES))


class Basis(NamedTuple):
    middle: float  # of the record, and 1 over half its length
    inverse_half: float
    degree: int
    frequencies: Floats  # of each cycle, in turns a sample
    harmonics: Ints


@routine
def _fill(basis: Basis, times: Floats, count: int, out: Floats) -> None:
    """out[function] at the first `count` times. Each follows from those before it."""
    for t in range(0, count, LANES):
        store(out, (0, t), full8(1.0))
    for k in range(basis.degree):
        rise, fall = (2 * k + 1) / (k + 1) * basis.inverse_half, -k / (k + 1)
        for t in range(0, count, LANES):
            place = (load8(times, t) - basis.middle) * rise
            store(out, (k + 1, t), fma(place, load8(out, (k, t)), load8(out, (max(k - 1, 0), t)) * fall))
    first = basis.degree + 1
    for cycle in range(len(basis.harmonics)):
        for t in range(0, count, LANES):
            cosine, sine = special.cosine_and_sine(load8(times, t) * basis.frequencies[cycle])
            store(out, (first, t), cosine)
            store(out, (first + 1, t), sine)
        for row in range(first + 2, first + 2 * basis.harmonics[cycle], 2):
            for t in range(0, count, LANES):
                cosine, sine, a, b = (
                    load8(out, (first, t)),
                    load8(out, (first + 1, t)),
                    load8(out, (row - 2, t)),
                    load8(out, (row - 1, t)),
                )
                store(out, (row, t), a * cosine - b * sine)
                store(out, (row + 1, t), fma(a, sine, b * cosine))
        first += 2 * basis.harmonics[cycle]


@kernel
def design(basis: Basis, size: int, times: Floats) -> tuple[Floats, Floats]:
    """The `size` functions at these times, as [time, function], and the sums of their products. Both are `padded`."""
    table, gram, rows, own = padded(len(times), size), padded(size, size), np.zeros((size, _PIECE)), np.zeros(_PIECE)
    for first in range(0, len(times), _PIECE):
        count = min(_PIECE, len(times) - first)
        copy(times[first : first + count], own)
        _fill(basis, own, count, rows)
        for k in range(count):
            for j in range(size):
                table[first + k, j] = rows[j, k]
    multiply(table, True, table, gram)
    return table, gram


@routine
def _add_sums(rows: Floats, residuals: Floats, count: int, clip: float, known: Floats, sums: Floats) -> None:
    for t in range(0, count, LANES):
        residual = load8(residuals, t)
        store(known, t, where(absolute(residual) < math.inf, full8(1.0), 0.0))
        store(residuals, t, where(residual > clip, clip, where(residual > -clip, residual, -clip)) * load8(known, t))
    for j in range(len(rows)):
        score = alone = full8(0.0)
        for t in range(0, count, LANES):
            score, alone = (
                fma(load8(rows, (j, t)), load8(residuals, t), score),
                fma(load8(rows, (j, t)), load8(known, t), alone),
            )
        add_to(sums, (SCORES, j), score)
        add_to(sums, (SUMS, j), alone)


@routine
def _one_piece(
    basis: Basis, coefficients: Floats, y: Floats, time: float, given: Floats, rows: Floats, times: Floats, out: Floats
) -> None:
    """out = y less the baseline, and NaN up to a whole vector; in a row from this time, or at those `given`."""
    for t in range(0, len(y), LANES):
        store(times, t, load8(_LANES, 0) + (time + t))
        store(out, t, load8(y, t) if t + LANES <= len(y) else full8(math.nan))
    for t in range(len(y) - len(y) % LANES, len(y)):
        out[t] = y[t]
    copy(given, times)
    _fill(basis, times, len(y), rows)
    for j in range(len(rows)):
        factor = -coefficients[j]
        for t in range(0, len(y) if factor else 0, LANES):
            store(out, t, fma(load8(rows, (j, t)), factor, load8(out, t)))


@task
def _one_tile(
    basis: Basis,
    coefficients: Floats,
    clip: float,
    y: Floats,
    start: int,
    stop: int,
    breaks: Floats,
    origins: Floats,
    times: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    size, segment = len(coefficients), count_up_to(breaks, start) - 1
    rows, running = aligned(size * _PIECE).reshape(size, _PIECE), np.zeros((2, size, LANES))
    residuals, spare = aligned(_PIECE), aligned(_PIECE)
    while start < stop:
        segment += breaks[segment + 1] <= start
        count, time = (
            min(_PIECE, stop - start, int(breaks[segment + 1]) - start),
            origins[segment] + (start - breaks[segment]),
        )
        direct = len(out) > 0 and count == _PIECE
        _one_piece(
            basis,
            coefficients,
            y[start : start + count],
            time,
            times[start : start + count],
            rows,
            spare,
            out[start:] if direct else residuals,
        )
        if len(out) == 0:
            _add_sums(rows, residuals, count, clip, spare, running)
        elif not direct:
            copy(residuals[:count], out[start:])
        start += count
    for j in range(size):
        sums[SCORES, j], sums[SUMS, j] = total(load8(running, (SCORES, j))), total(load8(running, (SUMS, j)))


@kernel
def baseline_pass(
    basis: Basis,
    coefficients: Floats,
    clip: float,
    y: Floats,
    bounds: Ints,
    breaks: Floats,
    origins: Floats,
    times: Floats,
    out: Floats,
) -> Floats:
    """The SCORES and SUMS of each tile or, unless `out` is empty, y less the baseline in `out`.

    Segment k runs from breaks[k] to breaks[k + 1], and starts at the time origins[k]; unless `times` has each sample's.
    """
    sums = np.zeros((len(bounds) - 1, 2, len(coefficients)))
    middle, inverse_half, degree, frequencies, harmonics = basis
    for tile in prange(len(bounds) - 1):
        own = Basis(middle, inverse_half, degree, frequencies, harmonics)
        _one_tile(own, coefficients, clip, y, bounds[tile], bounds[tile + 1], breaks, origins, times, sums[tile], out)
    return sums
