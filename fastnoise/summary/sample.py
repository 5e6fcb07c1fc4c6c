"""Bins and lags: checks of the user's, and defaults from a sample spread over the whole series."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats, Ints
from fastnoise.data.source import Source

_IN_MEMORY = 2**22
_STRETCHES, _STRETCH = 128, 2**13  # what is read of a longer series
_SINGLES = 8192


@functools.cache
def _jitter() -> Floats:
    """Positions in [0, 1), one in each of _SINGLES strides, that lock onto no period of the series."""
    index = np.arange(_SINGLES)
    return (index + (index * index * 0.6180339887498949) % 1) / _SINGLES


@dataclass(frozen=True)
class Sample:
    """What a series shows before its one pass. It depends on the values, not on how they are stored.

    Attributes:
        values, breaks: the series itself or, of a long one, stretches from all over it.
        ordered: a few thousand single values, sorted, without gaps.
    """

    values: Floats
    breaks: Ints
    ordered: Floats

    def quantile(self, level: Any) -> Any:
        return self.ordered[np.rint(np.multiply(level, len(self.ordered) - 1)).astype(np.int64)]

    @functools.cached_property
    def resolution(self) -> float:
        """The step of rounded values; for others, the typical distance between neighbours in `ordered`."""
        gaps = self.ordered[1:] - self.ordered[:-1]
        gaps = gaps[gaps > 1e-9 * (self.quantile(0.99) - self.quantile(0.01))]
        gaps = gaps[:: max(1, len(gaps) // 256)]
        return float(np.sort(gaps)[len(gaps) // 2])

    @functools.cached_property
    def lattice(self) -> float:
        """The step of the grid that the values were rounded to, or 0 if it is too fine to matter."""
        steps = (self.ordered[1:] - self.ordered[:-1]) / self.resolution
        steps = steps[steps > 1e-3]
        on_grid = len(steps) < len(self.ordered) / 2 and np.mean(abs(steps - np.rint(steps)) < 0.02) > 0.9
        return self.resolution if on_grid else 0.0

    def halfway(self, edges: Floats) -> Floats:
        """Edges that sort the values as these do, but lie halfway between two points of their grid."""
        nearest = self.ordered[np.maximum(self.ordered.searchsorted(edges) - 1, 0)]
        return nearest + (np.ceil((edges - nearest) / self.lattice - 1e-6) - 0.5) * self.lattice

    def between_values(self, edges: Floats) -> Floats:
        """Move edges off the values, so that rounding cannot move a sample, and rounded values fill whole bins."""
        nearest = self.ordered[np.maximum(self.ordered.searchsorted(edges, "right") - 1, 0)]
        steps = np.floor((edges - nearest) / self.resolution + 1e-3)
        edges = nearest + (steps + 0.5001) * self.resolution
        edges[0] -= self.resolution
        return edges[np.append(True, np.diff(edges) > 0.01 * self.resolution)]

    def even_edges(self, count: int) -> Floats:
        """The paper's bins: even, here between the 1% and 99% quantiles."""
        low, high = self.quantile([0.01, 0.99])
        if low == high:
            low, high = self.ordered[[0, -1]]
        margin = 0.5001 * self.resolution
        return np.linspace(low - margin, high + 1.001 * margin, count + 1)  # lopsided, to miss rounded values

    def logit_edges(self, count: int, tail: float) -> Floats:
        """Edges at quantiles that are even in logit, from `tail` to 1 − `tail`: narrow in the tails."""
        reach = np.log(1 / tail - 1)
        return self.between_values(self.quantile(1 / (1 + np.exp(np.linspace(reach, -reach, count + 1)))))


def take_sample(source: Source, least: int) -> Sample:
    """Raises if the series has fewer than `least` values, is constant, or shows an infinite one."""
    n = len(source)
    if n <= _IN_MEMORY:
        values, breaks = source.read(0, n), source.breaks
    else:
        starts = np.linspace(0, n - _STRETCH, _STRETCHES).astype(np.int64)
        values = np.concatenate([source.read(start, start + _STRETCH) for start in starts.tolist()])
        values.flags.writeable = False
        stretch = starts.searchsorted(source.breaks, "right") - 1
        into = np.minimum(source.breaks - starts[stretch], _STRETCH)
        breaks = np.union1d(stretch * _STRETCH + into, np.arange(_STRETCHES + 1) * _STRETCH)
    singles = values if len(values) <= 2 * _SINGLES else values[(_jitter() * len(values)).astype(np.int64)]
    ordered = np.sort(singles)
    ordered = ordered[: ordered.searchsorted(np.nan)]
    if len(ordered) < _SINGLES // 4 or ordered[0] == ordered[-1]:  # mostly gaps, or mostly one value
        ordered = np.sort(values[~np.isnan(values)])
    if len(ordered) and np.isinf(ordered[[0, -1]]).any():
        for start in range(0, n, _IN_MEMORY):
            source.refuse_infinite(start, min(start + _IN_MEMORY, n))
    if len(ordered) < least:
        gaps = f" besides its {n - len(ordered):,} gaps" if len(ordered) < n else ""
        raise ValueError(f"y is too short: it has {len(ordered)} samples{gaps}; give at least {least}")
    if ordered[0] == ordered[-1]:
        raise ValueError(f"y is constant at {ordered[0]:g}; give a series that varies (is this the right column?)")
    return Sample(values, breaks, ordered)


def check_bins(bins: Any, least: int = 1) -> int | Floats | None:
    """A count, or ascending edges."""
    if bins is None:
        return None
    if np.ndim(bins) == 0:
        return checks.whole("bins", bins, least, checks.MAX_BINS)
    if np.ndim(bins) > 1 or not least < len(bins) <= checks.MAX_BINS + 1:
        raise ValueError(
            f"bins has shape {np.shape(bins)}; give a count, or {least + 1} to {checks.MAX_BINS + 1} edges"
        )
    edges = np.array([checks.real("an edge in bins", edge) for edge in bins])
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"the edges in bins do not rise after {edges[np.argmin(np.diff(edges))]:g}; sort them")
    return edges


def check_lags(lags: Any, source: Source, least: int = 1) -> int | Ints | None:
    """The longest lag, which stands for all up to it; or the lags themselves, sorted."""
    if lags is None:
        return None
    if isinstance(lags, str) or not np.iterable(lags):
        result: int | Ints = checks.whole("lags (in samples)", lags, least, checks.MAX_LAG)
    else:
        lags = list(itertools.islice(lags, checks.MAX_LAGS + 1))
        if not least <= len(lags) <= checks.MAX_LAGS:
            amount = "few" if len(lags) < least else "many"
            raise ValueError(f"lags has too {amount} entries; give {least} to {checks.MAX_LAGS}, in samples")
        result = np.sort([checks.whole("a lag (in samples)", lag, 1, checks.MAX_LAG) for lag in lags])
        if (np.diff(result) == 0).any():
            raise ValueError(f"lags repeats {result[np.argmin(np.diff(result))]}; give each lag once")
    longest = int(np.diff(source.breaks).max())
    if np.max(result) >= longest:
        raise ValueError(f"y is too short for a lag of {np.max(result):,}: it has {longest:,} samples in a row")
    return result


def each_lag(lags: int | Ints | None) -> Ints:
    """Checked lags one by one; by default the paper's 1 to 4."""
    if isinstance(lags, np.ndarray):
        return lags
    return np.arange(1, checks.whole("lags", lags or 4, 1, checks.MAX_LAGS) + 1)
