"""Fitting a baseline to a series, and taking it off.

It is Huber's regression, so that a spike does not become a cycle. A few thousand scattered samples give a first
estimate and the curvature, and one Newton step over all samples does the rest. The errors come from blocks of time.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastnoise import progress
from fastnoise._types import Bools, Floats, Ints
from fastnoise.data.baseline import Baseline, Periods, period_in_samples
from fastnoise.data.clock import Clock
from fastnoise.data.source import Source
from fastnoise.kernels.summary.baseline import SCORES, SUMS, Basis, baseline_pass, design
from fastnoise.summary.sample import IN_MEMORY, jittered
from fastnoise.summary.sums import CHUNK, THREADS_FROM

_BLOCKS, _TILE = 32, 2**16
_SINGLES, _STRETCHES, _STRETCH = 4096, 2048, 16  # samples for the first estimate; of a long series, stretches
_CLIP = 4.0  # median absolute residuals, which is 2.7 standard deviations of a Gaussian
_NO_CLIP = 1e6
_Gauge = Callable[[Floats], Floats]
_MOST_STEPS, _SETTLED = 40, 0.01  # of the first estimate; its last step, in those residuals
_FIRST_HARMONICS, _MOST_HARMONICS = 6, 128
_PRICE = 8.0  # in χ², for each harmonic; one that is absent pays it in 2 series of 100
_SAMPLES_PER_TERM = 10
# The share of a function that those before it must leave: for what was asked for, and for a further harmonic
_DISTINCT, _CLEARLY_DISTINCT = 1e-7, 0.05


class _Layout(NamedTuple):
    """A source on its clock."""

    source: Source
    clock: Clock
    origins: Floats

    @property
    def span(self) -> tuple[float, float]:
        if self.source.times is not None:
            breaks = self.source.breaks
            return float(self.times(breaks[:-1]).min()), float(self.times(breaks[1:] - 1).max())
        return float(self.origins.min()), float((self.origins + np.diff(self.source.breaks) - 1).max())

    def times(self, positions: Ints) -> Floats:
        if self.source.times is not None:
            return self.clock.samples(np.asarray(self.source.about.time)[positions])
        segment = self.source.breaks.searchsorted(positions, "right") - 1
        return self.origins[segment] + (positions - self.source.breaks[segment])

    def run(self, basis: Basis, coefficients: Floats, clip: float, bounds: Ints, out: Floats) -> Floats:
        """`baseline_pass` over these tiles, which are read at once."""
        start, stop, breaks = int(bounds[0]), int(bounds[-1]), self.source.breaks
        inside = slice(breaks.searchsorted(start, "right") - 1, breaks.searchsorted(stop) + 1)
        chunk = (
            self.source.read(start, stop),
            bounds - start,
            (breaks[inside] - start).astype(np.float64),
            self.origins[inside],
            np.empty(0) if self.source.times is None else self.times(np.arange(start, stop)),
        )
        return baseline_pass.threaded(stop - start >= THREADS_FROM, basis, coefficients, clip, *chunk, out)


def _basis(span: tuple[float, float], degree: int, periods: tuple[float, ...], harmonics: tuple[int, ...]) -> Basis:
    return Basis(
        sum(span) / 2, 2 / (span[1] - span[0]), degree, 1 / np.array(periods, float), np.array(harmonics, np.int64)
    )


def _scattered(layout: _Layout) -> tuple[Floats, Floats]:
    """Times and values of samples from all over the series."""
    source, n = layout.source, len(layout.source)
    if n > IN_MEMORY:
        starts = jittered(n - _STRETCH, _STRETCHES)
        positions = (starts[:, None] + np.arange(_STRETCH)).ravel()
        values = np.concatenate([source.read(start, start + _STRETCH) for start in starts.tolist()])
    else:
        whole = source.read(0, n)
        positions = jittered(n, _SINGLES) if n > 2 * _SINGLES else np.arange(n)
        if np.isfinite(whole[positions]).sum() < len(positions) // 2:  # mostly gaps
            known = np.flatnonzero(np.isfinite(whole))
            positions = known[jittered(len(known), _SINGLES)] if len(known) > 2 * _SINGLES else known
        values = whole[positions]
    return layout.times(positions[np.isfinite(values)]), values[np.isfinite(values)]


def _distinct(gram: Floats, numbers: Ints) -> Bools:
    """Which functions the samples can tell from those before them, taken in the order of their harmonics' numbers."""
    left, used = gram / gram[0, 0], np.zeros(len(gram), bool)
    for j in np.argsort(numbers, kind="stable").tolist():
        if left[j, j] > (_DISTINCT if numbers[j] <= 1 else _CLEARLY_DISTINCT):
            left, used[j] = left - np.outer(left[j], left[j] / left[j, j]), True
    return used


def _inverse(gram: Floats, used: Bools) -> Floats:
    inverse = np.zeros(gram.shape)
    inverse[np.ix_(used, used)] = np.linalg.inv(gram[np.ix_(used, used)])
    return inverse


def _times(matrix: Floats, vector: Floats) -> Floats:
    """BLAS's last bits may depend on its threads."""
    return np.einsum("ij,...j->...i", matrix, vector)


def _first_estimate(table: Floats, inverse: Floats, values: Floats, clip: float) -> tuple[Floats, float, float]:
    """The coefficients, the size at which residuals are clipped, and the share of them that are not."""
    coefficients, middle = np.zeros(len(inverse)), len(values) // 2
    coefficients[0] = np.partition(values, middle)[middle]
    for _ in range(_MOST_STEPS):
        residuals = values - _times(table, coefficients)
        typical = float(np.partition(abs(residuals), middle)[middle] or abs(residuals).mean())
        step = _times(inverse, _times(table.T, residuals.clip(-clip * typical, clip * typical)))
        coefficients += step
        if abs(step).max() <= _SETTLED * typical:
            break
    return coefficients, clip * typical, float(np.mean(abs(residuals) <= clip * typical))


def _block_sums(layout: _Layout, basis: Basis, coefficients: Floats, clip: float) -> Floats:
    n = len(layout.source)
    tiles = _BLOCKS * math.ceil(n / (_BLOCKS * _TILE))
    bounds, found = np.arange(tiles + 1) * n // tiles, []
    with progress.bar(n, "samples", "finding the baseline") as advance:
        for first in range(0, tiles, CHUNK // _TILE):
            own = bounds[first : first + CHUNK // _TILE + 1]
            found.append(layout.run(basis, coefficients, clip, own, np.empty(0)))
            advance(int(own[-1] - own[0]))
    return np.concatenate(found).reshape(_BLOCKS, -1, 2, len(coefficients)).sum(1)


def _regress(layout: _Layout, degree: int, periods: tuple[float, ...], tried: tuple[int, ...], clip: float) -> Baseline:
    """With as many of the `tried` harmonics as pay their price."""
    basis, (times, values) = _basis(layout.span, degree, periods, tried), _scattered(layout)
    numbers = np.concatenate([np.zeros(degree + 1, np.int64), *(np.arange(2, 2 * count + 2) // 2 for count in tried)])
    if len(values) < _SAMPLES_PER_TERM * (asked := degree + 1 + 2 * len(periods)):
        raise ValueError(
            f"y is too short for a baseline of {asked} terms; give {_SAMPLES_PER_TERM} samples for each, or fewer terms"
        )
    table, gram = (np.ascontiguousarray(part[:, : len(numbers)]) for part in design(basis, len(numbers), times))
    inverse = _inverse(gram, used := _distinct(gram, numbers))
    first, clip, inside = _first_estimate(table, inverse, values, clip)
    sums = _block_sums(layout, basis, first, clip)
    totals = sums.sum(0)
    scale = len(values) / (totals[SUMS, 0] * inside)
    estimate = first + (step := scale * _times(inverse, totals[SCORES]))
    pulls = scale * (sums[:, SCORES] - totals[SCORES] * sums[:, SUMS, :1] / totals[SUMS, 0])
    variances = (_times(inverse, pulls) ** 2).sum(0) * _BLOCKS / (_BLOCKS - degree - 1)
    # The curvature is from few samples, which spills a little of the step into every function.
    variances += 2 * inverse.diagonal() * (step * _times(gram, step)).sum() * abs(1 / len(values) - 1 / totals[SUMS, 0])

    kept, harmonics = numbers <= 1, []
    for own in np.split(np.arange(degree + 1, len(numbers)), 2 * np.cumsum(tried, dtype=np.int64))[:-1]:
        squares, spreads = (estimate[own] ** 2).reshape(-1, 2).sum(1), variances[own].reshape(-1, 2).mean(1)
        gains = np.where(spreads > 0, squares / np.maximum(spreads, 1e-300) - _PRICE, 0.0)
        harmonics.append(1 + int(np.cumsum(gains).argmax()))
        kept[own[: 2 * harmonics[-1]]] = True
    inverse = _inverse(gram, used & kept)
    coefficients, moves = _times(inverse, _times(gram, estimate)), _times(inverse, pulls)[:, kept]
    coefficients[0] = -(coefficients[1:] * totals[SUMS, 1:]).sum() / totals[SUMS, 0]
    covariance = np.einsum("bi,bj->ij", moves, moves) * _BLOCKS / (_BLOCKS - degree - 1)
    return Baseline(layout.clock, layout.span, degree, periods, tuple(harmonics), coefficients[kept], covariance)


def fit_baseline(source: Source, dt: float, degree: int, asked: Periods, clip: float = _CLIP) -> Baseline:
    """The number of harmonics that are tried doubles for as long as nearly all are kept."""
    clock = source.clock(dt)
    layout = _Layout(source, clock, source.origins(clock))
    if layout.span[0] == layout.span[1]:
        raise ValueError("y is too short for a baseline: all its samples are at one time")
    periods = tuple(sorted({period_in_samples(clock, period, layout.span[1] - layout.span[0] + 1) for period in asked}))
    room = min(max(len(source) // (4 * _SAMPLES_PER_TERM * max(len(periods), 1)), 1), _MOST_HARMONICS)
    most = [min(int(period / 2 + 1e-9), room) or 1 for period in periods]
    tried = tuple(min(limit, _FIRST_HARMONICS) for limit in most)
    while True:
        baseline = _regress(layout, degree, periods, tried, clip)
        more = tuple(
            min(2 * count, limit) if 4 * kept >= 3 * count else count
            for count, kept, limit in zip(tried, baseline.harmonics, most, strict=True)
        )
        if more == tried:
            return baseline
        tried = more


class _Less:
    """A source less a baseline, as an array that is worked out when it is sliced."""

    ndim = 1

    def __init__(self, source: Source, baseline: Baseline) -> None:
        self.size, self._coefficients = len(source), baseline.coefficients
        self._layout = _Layout(source, baseline.clock, source.origins(baseline.clock))
        self._basis = _basis(baseline.span, baseline.degree, baseline.periods, baseline.harmonics)

    def __getitem__(self, span: slice) -> Floats:
        start, stop, _ = span.indices(self.size)
        out = np.empty(stop - start)
        self._layout.run(self._basis, self._coefficients, 0.0, np.append(np.arange(start, stop, _TILE), stop), out)
        return out


def less_baseline(source: Source, baseline: Baseline) -> Source:
    rest = _Less(source, baseline)
    return dataclasses.replace(source, parts=[rest[:] if len(source) <= IN_MEMORY else rest])


class _Gauged:
    """A baseline, plus a function of what it leaves of a source."""

    ndim = 1

    def __init__(self, source: Source, baseline: Baseline, gauge: _Gauge) -> None:
        self.size, self._source, self._rest, self._gauge = len(source), source, _Less(source, baseline), gauge

    def __getitem__(self, span: slice) -> Floats:
        rest = self._rest[span]
        return self._source.read(*span.indices(self.size)[:2]) - rest + self._gauge(rest)


def refitted(source: Source, dt: float, asked: Periods, last: Baseline, gauge: _Gauge) -> Baseline:
    """A Newton step towards the baseline that leaves nothing in `gauge`, a bounded function with a mean slope of 1."""
    seen = _Gauged(source, last, gauge)
    working = dataclasses.replace(source, parts=[seen[:] if len(source) <= IN_MEMORY else seen])
    return fit_baseline(working, dt, last.degree, asked, _NO_CLIP)


def times_at(source: Source, clock: Clock, positions: Ints) -> Floats:
    """In samples."""
    return _Layout(source, clock, source.origins(clock)).times(positions)


def baseline_at(source: Source, baseline: Baseline, positions: Ints) -> Floats:
    return baseline.at(times_at(source, baseline.clock, positions))
