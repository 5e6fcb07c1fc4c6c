"""A rough first look, from which the units, the lags and the start values follow.

Half the mean square difference between neighbouring means of 2ʲ samples is the Haar variance at level j. An
Ornstein–Uhlenbeck process plus white noise is matched to all levels, at each of a ladder of relaxation times.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.polynomial import values as evaluate
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.matrices import eliminate
from fastnoise.kernels.runtime.simd import (
    Vec,
    add_to,
    even_lanes,
    fma,
    full8,
    lane,
    load4,
    load8,
    odd_lanes,
    pack4,
    store,
    total,
    where,
)
from fastnoise.kernels.summary.ordered import count_up_to, is_rounded, quantile, resolution_of

RELAXATIONS = 2 ** np.arange(-1, 20.1, 0.5)
RUNS = 2.0 ** np.arange(21)
NUMBER, SQUARES, WHITE = range(3)  # of a level: comparisons, their sum, and what white noise of variance 1 would give
_FEWEST = 4  # comparisons at a level
_MOST = 4000  # the model is only roughly right, so no level counts for more comparisons than this
_VARIANCE_WEIGHT = 200.0  # the whole variance counts as this many
STRETCHES, FIRST_LENGTH, GROWTH = 16, 2048, 8  # stretches grow until each holds GROWTH relaxation times


def haar_shapes(times: Floats) -> Floats:
    """[time, level]: the Haar variance of an AR(1) series of variance 1 with that correlation time."""
    times = times[:, None]
    rho, lost, gone = np.exp(-1 / times), -np.expm1(-1 / times), -np.expm1(-RUNS / times)
    exact = (RUNS * (1 + rho) * lost - rho * gone * (2 + gone)) / (RUNS * lost) ** 2
    return np.where(1e-3 * times > RUNS, (2 * RUNS + 1 / RUNS) / (3 * times), exact)  # where that cancels


_SHAPES = haar_shapes(RELAXATIONS)


@routine
def haar_shape(time: float, run: float) -> float:
    """One of those, for kernels."""
    if run < 1e-3 * time:
        return (2 * run + 1 / run) / (3 * time)
    lost, gone = -math.expm1(-1 / time), -math.expm1(-run / time) if run < 30 * time else 1.0
    return (run * (2 - lost) * lost - (1 - lost) * gone * (2 + gone)) / (run * lost) ** 2


class Pilot(NamedTuple):
    """An Ornstein–Uhlenbeck process plus white noise that looks like u = (y − centre)/scale."""

    centre: float
    scale: float
    noise: float  # the two variances
    signal: float
    relaxation: float  # in samples; NaN if almost no samples have a neighbour
    step: float  # the root-mean-square change of u from one sample to the next
    resolution: float  # the typical distance between neighbouring values, in y
    lattice: float  # the step that y was rounded to, or 0 if it is too fine to matter


class View(NamedTuple):
    """A polynomial of u = (y − centre)/scale, clipped to [low, high]."""

    centre: float
    scale: float
    polynomial: Floats
    low: float
    high: float


@inline
def seen_through(view: View, u: Vec) -> Vec:
    """NaN stays NaN."""
    value = evaluate(view.polynomial, u)
    return where(value < view.low, view.low, where(value > view.high, view.high, value))


@routine
def load_view(y: Floats, view: View, out: Floats) -> float:
    """out = the series in this view. Returns its sum, which is NaN if there is a gap."""
    inverse_scale, running, rest = 1 / view.scale, full8(0.0), 0.0
    for t in range(0, len(y) - 7, 8):
        value = seen_through(view, (load8(y, t) - view.centre) * inverse_scale)
        store(out, t, value)
        running = running + value
    for t in range(len(y) - len(y) % 8, len(y)):
        out[t] = lane(seen_through(view, full8((y[t] - view.centre) * inverse_scale)), 0)
        rest += out[t]
    return total(running) + rest


@routine
def _compare_whole(sums: Floats, size: int, table: Floats) -> None:
    for level in range(len(table)):
        size, squares = size // 2, full8(0.0)
        if size == 0:
            break
        store(sums, 2 * size, full8(0.0))
        store(sums, 2 * size + 8, full8(0.0))
        for t in range(0, size, 8):
            a, b = load8(sums, 2 * t), load8(sums, 2 * t + 8)
            left, right = even_lanes(a, b), odd_lanes(a, b)
            squares = fma(left - right, left - right, squares)
            store(sums, t, left + right)
        table[level, NUMBER] += size
        table[level, SQUARES] += total(squares) / (2 * RUNS[level] ** 2)
        table[level, WHITE] += size / RUNS[level]


@routine
def _compare(y: Floats, view: View, fill: float, work: Floats, table: Floats) -> tuple[float, float]:
    """Add one stretch to each level; and return its sum and its count.

    A run counts if it has more than `fill` times the stretch's share of samples. The rows of `work` are the runs' sums
    and counts.
    """
    sums, counts, size = work[0], work[1], len(y)
    whole, known = load_view(y, view, sums), 0.0
    if whole == whole:
        _compare_whole(sums, size, table)
        return whole, float(size)
    whole = 0.0
    for t in range(size):
        counts[t], sums[t] = 1.0 * (sums[t] == sums[t]), sums[t] if sums[t] == sums[t] else 0.0
        whole, known = whole + sums[t], known + counts[t]
    for level in range(len(table)):
        least = fill * RUNS[level] * known / len(y)
        size //= 2
        if size == 0:
            break
        store(counts, 2 * size, full8(0.0))
        store(counts, 2 * size + 8, full8(0.0))
        number = squares = white = full8(0.0)
        for t in range(0, size, 8):
            a, b, c, d = load8(sums, 2 * t), load8(sums, 2 * t + 8), load8(counts, 2 * t), load8(counts, 2 * t + 8)
            left, right, m, n = even_lanes(a, b), odd_lanes(a, b), even_lanes(c, d), odd_lanes(c, d)
            inverse = where((m > least) & (n > least), 1.0 / (m * n), 0.0)
            difference = (left * n - right * m) * inverse
            number, white = fma(m * n, inverse, number), fma(m + n, inverse, white)
            squares = fma(difference, difference, squares)
            store(sums, t, left + right)
            store(counts, t, m + n)
        table[level, NUMBER] += np.rint(total(number))
        table[level, SQUARES] += total(squares) / 2
        table[level, WHITE] += total(white) / 2
    return whole, known


@routine
def compare_span(
    y: Floats,
    breaks: Ints,
    start: int,
    stop: int,
    view: View,
    fill: float,
    work: Floats,
    table: Floats,
) -> tuple[float, float]:
    """`_compare` for each segment's part of a span."""
    whole, known, segment = 0.0, 0.0, count_up_to(breaks, start) - 1
    while start < stop:
        own, count = _compare(y[start : min(stop, breaks[segment + 1])], view, fill, work, table)
        whole, known, start, segment = whole + own, known + count, breaks[segment + 1], segment + 1
    return whole, known


@routine
def _match(table: Floats, variance: float) -> tuple[float, float, float]:
    """Noise, signal and relaxation time, by least squares with both variances kept from falling below 0."""
    least, best = math.inf, (0.0, 0.0, math.nan)
    for r in range(len(RELAXATIONS)):
        # The normal equations [a b; b c]·(noise, signal) = (p, q), for misses relative to what was observed
        a = b = c = _VARIANCE_WEIGHT / variance**2
        p = q = _VARIANCE_WEIGHT / variance
        for level in range(len(table)):
            number = table[level, NUMBER]
            if number >= _FEWEST:
                observed = max(table[level, SQUARES] / number, 1e-12 * variance)
                white, shape = table[level, WHITE] / (number * observed), _SHAPES[r, level] / observed
                weight = number * _MOST / (number + _MOST)
                a, b, c = a + weight * white * white, b + weight * white * shape, c + weight * shape * shape
                p, q = p + weight * white, q + weight * shape
        noise = min(max((p * c - q * b) / max(a * c - b * b, 1e-300), 0.0), p / a)
        signal = max((q - noise * b) / c, 0.0)
        miss = noise * (a * noise + 2 * b * signal - 2 * p) + signal * (c * signal - 2 * q)
        if miss < least:
            least, best = miss, (noise, max(signal, 1e-3 * variance), RELAXATIONS[r])
    return best


@routine
def _clipped_variance(ordered: Floats, centre: float, scale: float, low: float, high: float) -> float:
    first = second = 0.0
    for value in ordered:
        u = (min(max(value, low), high) - centre) * (1 / scale)
        first, second = first + u, second + u * u
    return second / len(ordered) - (first / len(ordered)) ** 2


@routine
def _range_of(ordered: Floats) -> tuple[float, float]:
    """Beyond which the tails are clipped."""
    low, high = quantile(ordered, 0.005), quantile(ordered, 0.995)
    return (low, high) if low < high else (ordered[0], ordered[len(ordered) - 1])


@kernel
def haar_table(
    values: Floats, breaks: Ints, ordered: Floats, centre: float, scale: float, length: int
) -> tuple[Floats, float]:
    """The levels in STRETCHES of this length, or in all values if that is as many; and the whole variance."""
    (low, high), n = _range_of(ordered), len(values)
    whole = STRETCHES * length >= n
    size = n if whole else length
    table, work = np.zeros((len(RUNS), 3)), np.zeros((2, size + 16))
    view = View(centre, scale, np.arange(2.0), (low - centre) / scale, (high - centre) / scale)
    for stretch in range(1 if whole else STRETCHES):
        start = stretch * (n - size) // (STRETCHES - 1)
        compare_span(values, breaks, start, start + size, view, 0.0, work, table)
    return table, _clipped_variance(ordered, centre, scale, low, high)


@task
def look(values: Floats, breaks: Ints, ordered: Floats) -> Pilot:
    """Quantiles set the units, since the variance may be infinite; the far tails are clipped."""
    centre, (low, high), n, length = quantile(ordered, 0.5), _range_of(ordered), len(values), FIRST_LENGTH
    # A Gaussian's standard deviation, unless most values are the same
    scale = max((quantile(ordered, 0.84) - quantile(ordered, 0.16)) / 2, (high - low) / 40)
    while True:
        table, variance = haar_table(values, breaks, ordered, centre, scale, length)
        noise, signal, relaxation = _match(table, variance)
        if STRETCHES * length >= n or (relaxation < length / GROWTH and signal > 0.02 * noise):
            break
        length *= GROWTH
    step = math.nan
    for level in range(len(table) - 1, -1, -1):
        if table[level, NUMBER] >= _FEWEST:
            step = math.sqrt(2 * max(table[level, SQUARES] / table[level, NUMBER], 1e-12))
    resolution, relaxation = resolution_of(ordered), min(relaxation, n / 4) if step == step else math.nan
    return Pilot(
        centre, scale, noise, signal, relaxation, step, resolution, resolution * is_rounded(ordered, resolution)
    )


@routine
def _three_parts(gram: Floats, system: Floats, out: Floats) -> None:
    """out = the least squares that are not negative, then their miss. Column 3 of `gram` is the target's."""
    out[3] = math.inf
    for used in range(7, 0, -1):
        for i in range(3):
            for j in range(4):
                system[i, j] = (
                    gram[i, j] * (1 + 1e-9 * (i == j)) if (used | 8) >> i & (used | 8) >> j & 1 else 1.0 * (i == j)
                )
        eliminate(system)
        miss = -(system[0, 3] * gram[0, 3] + system[1, 3] * gram[1, 3] + system[2, 3] * gram[2, 3])
        if min(system[0, 3], system[1, 3], system[2, 3]) >= 0 and miss < out[3]:
            out[0], out[1], out[2], out[3] = system[0, 3], system[1, 3], system[2, 3], miss
            if used == 7:
                return


@kernel
def match_three(table: Floats, variance: float, shapes: Floats, others: Floats, pairs: Ints, most: float) -> Floats:
    """As the pilot, for white noise, shapes[i] and others[j], where (i, j) is a pair: their variances, and the miss.

    A shape holds the Haar variance at each level, and last the whole variance. No level counts for more than
    `most` comparisons.
    """
    out, gram, system, row = np.zeros((len(pairs), 4)), np.zeros((3, 4)), np.zeros((3, 4)), np.zeros(4)
    for k in range(len(pairs)):
        for i in range(3):
            store(gram, i, pack4(0, 0, 0, 0))
        for level in range(len(table) + 1):
            weight, row[0], row[3] = min(_VARIANCE_WEIGHT, most), 1.0, variance
            if level < len(table):
                number = table[level, NUMBER]
                if number < _FEWEST:
                    continue
                weight, row[0] = number * most / (number + most), table[level, WHITE] / number
                row[3] = max(table[level, SQUARES] / number, 1e-12 * variance)
            row[1], row[2] = shapes[pairs[k, 0], level], others[pairs[k, 1], level]
            for i in range(3):
                add_to(gram, i, load4(row, 0) * (row[i] * weight / (row[3] * row[3])))
        _three_parts(gram, system, out[k])
    return out
