"""What uneven times do to the Haar variances, which are still taken over runs of 2ʲ samples.

For a process with the correlation ρ(τ) = exp(−τ/T), let a run have the sum S of ρ over all its pairs, and the sums L
and R of ρ from its first and its last time. Two runs then share the sum R·ρ(gap)·L, so each level follows from the one
below. The lanes are eight times T.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple
from fastnoise.kernels.runtime.simd import LANES, add_to, fma, full8, load8, store
from fastnoise.kernels.summary.ordered import count_up_to
from fastnoise.kernels.summary.pilot import FIRST_LENGTH, RUNS, STRETCHES, haar_shape

FILL = 0.6  # of the usual number of samples, that a run with gaps must have
_SHORTEST, _STEP = 2**-4.5, 1.5 * math.log(2)  # the first T, and the step in ln T, for shapes to about 1%
_TIMES = _SHORTEST * np.exp(_STEP * np.arange(2 * LANES))
SPAN, SHAPES, SPACING = (
    0,
    1,
    1 + len(_TIMES),
)  # of a level: a run's mean duration, and then ln of the variance at each T
_NUMBER = SPACING  # while they are summed
_S, _L, _R, _ACROSS, _COUNT, _BEGIN, _ROWS = range(7)  # of a run; _ACROSS is ρ from its first time to its last
_FEWEST = 8  # comparisons, for a level to stand for longer ones


@routine
def _add_segment(y: Floats, times: Floats, rate: float, first: int, waiting: Floats, table: Floats) -> None:
    """As `pilot._compare`, for the eight T from the `first`. waiting[level] is a run that is yet to be paired."""
    decay, known = -rate / load8(_TIMES, first), 0.0
    for value in y:
        known += value == value
    for t in range(len(y)):
        count, begin, level = 1.0 * (y[t] == y[t]), t, 0
        pairs = left = right = full8(count)
        across = full8(1.0)
        while t >> level & 1:
            other, before = waiting[level], waiting[level, _COUNT, 0]
            link = special.exp(decay * (times[begin] - times[begin - 1]))
            shared, begin = load8(other, _R) * link * left, int(other[_BEGIN, 0])
            if min(count, before) > FILL * RUNS[level] * known / len(y):
                own = load8(other, _S) * (0.5 / before**2) + pairs * (0.5 / count**2) - shared * (1 / (count * before))
                add_to(table, (level, SHAPES + first), own)
                table[level, _NUMBER] += first == 0
                table[level, SPAN] += (first == 0) * (times[t] - times[begin]) * rate / (2 - 1 / RUNS[level])
            pairs, count, level = fma(shared, 2.0, pairs + load8(other, _S)), count + before, level + 1
            left, right = (
                fma(load8(other, _ACROSS) * link, left, load8(other, _L)),
                fma(across * link, load8(other, _R), right),
            )
            across = across * link * load8(other, _ACROSS)
        for row, lanes in enumerate((pairs, left, right, across)):
            store(waiting, (level, row), lanes)
        waiting[level, _COUNT, 0], waiting[level, _BEGIN, 0] = count, begin


@task
def _add_stretch(y: Floats, times: Floats, rate: float, breaks: Ints, start: Any, stop: Any, table: Floats) -> None:
    waiting, segment = np.zeros((len(RUNS), _ROWS, LANES)), count_up_to(breaks, start) - 1
    while start < stop:
        end = min(stop, breaks[segment + 1])
        for first in range(0, len(_TIMES), LANES):
            _add_segment(y[start:end], times[start:end], rate, first, waiting, table)
        start, segment = end, segment + 1


@routine
def _extend(top: Floats, runs: float, span: float, out: Floats) -> None:
    """A level of runs that many times as long, which last `span` with their pauses: the larger of two guesses."""
    own = max(top[SPAN], 1.0)
    out[SPAN] = max(span, top[SPAN] * runs)
    for k in range(len(_TIMES)):
        longer = max(haar_shape(_TIMES[k], own * runs), haar_shape(_TIMES[k], max(out[SPAN], 1.0)))
        out[SHAPES + k] = min(top[SHAPES + k] + math.log(longer / haar_shape(_TIMES[k], own)), 0.0)


@kernel
def spacing_of(values: Floats, times: Floats, rate: float, breaks: Ints) -> Floats:
    """[level] holds its SPAN and SHAPES: exactly for the stretches of `levels_of`, and beyond by likeness."""
    length, tables = min(FIRST_LENGTH, len(values) // STRETCHES), np.zeros((STRETCHES, len(RUNS), SPACING + 1))
    for k in prange(STRETCHES):
        start = np.int64(k) * (len(values) - length) // (STRETCHES - 1)
        _add_stretch(values, times, rate, breaks, start, start + length, tables[k])
    table, out, top, duration = tables[0], np.zeros((len(RUNS), SPACING)), 0, 0.0
    for k in range(1, STRETCHES):
        add_multiple(1.0, tables[k].reshape(table.size), table.reshape(table.size))
    for k in range(len(breaks) - 1):
        duration += (times[breaks[k + 1] - 1] - times[breaks[k]]) * rate
    for level in range(len(RUNS)):
        number = table[level, _NUMBER]
        if number >= (_FEWEST if level else 1):
            top, out[level, SPAN] = level, table[level, SPAN] / number
            for k in range(SHAPES, SPACING):
                out[level, k] = math.log(max(table[level, k] / number, 1e-14))
        else:
            span = RUNS[level] * duration / max(len(values) - len(breaks) + 1, 1)
            _extend(out[top], RUNS[level] / RUNS[top], span, out[level])
    return out


@routine
def shape_at(level: Floats, time: float) -> float:
    """For a process of variance 1 and this T, by Catmull and Rom's cubic; past the last T, by a power."""
    last, place = len(_TIMES) - 1, max(math.log(time / _SHORTEST) / _STEP, 0.0)
    k = min(int(place), last - 1)
    b, c, x = level[SHAPES + k], level[SHAPES + k + 1], place - k
    if k == last - 1:
        return math.exp(b + (min(c - b, 0.0) * (x - 1) + c - b if x > 1 else (c - b) * x))
    a, d = level[SHAPES + max(k - 1, 0)], level[SHAPES + k + 2]
    return math.exp(b + x / 2 * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a))))


@kernel
def shapes_at(spacing: Floats, times: Floats) -> Floats:
    """As `pilot.haar_shapes`."""
    out = np.zeros((len(times), len(spacing)))
    for k in range(len(times)):
        for level in range(len(spacing)):
            out[k, level] = shape_at(spacing[level], times[k])
    return out


@routine
def level_between(spacing: Floats, run: float, out: Floats) -> None:
    """For runs of any length."""
    place = max(math.log(run) / math.log(2.0), 0.0)
    level = min(int(place + 1e-9), len(spacing) - 2)
    low, high, share = spacing[level], spacing[level + 1], place - level
    for k in range(SHAPES, SPACING):
        out[k] = low[k] + share * (high[k] - low[k])
    out[SPAN] = max(low[SPAN] + (run / RUNS[level] - 1) * (high[SPAN] - low[SPAN]), 1e-3)
