"""A sample spread over the whole series, from which the units, the bins and the lags follow."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.data.source import Source
from fastnoise.kernels.summary.cycles import in_cells
from fastnoise.kernels.summary.spacing import spacing_of

IN_MEMORY = 2**22
_STRETCHES, _STRETCH = 128, 2**13  # what is read of a longer series
_SINGLES, _STEPS = 8192, 1024
_SHORT = 2**16  # up to this length, half as many singles still reach the quantiles that the bins need


@functools.lru_cache(maxsize=4)
def jittered(n: int, count: int) -> Ints:
    """Positions below n, one in each of `count` strides, that lock onto no period of the series."""
    index = np.arange(count)
    return ((index + (index * index * 0.6180339887498949) % 1) / count * n).astype(np.int64)


@dataclass(frozen=True)
class Sample:
    """What a series shows before its one pass. It depends on the values, not on how they are stored.

    Attributes:
        values, breaks: the series itself or, of a long one, stretches from all over it.
        ordered: a few thousand single values, sorted, without gaps.
        times, rate: of the values if they are uneven, and 1 over the usual step.
    """

    values: Floats
    breaks: Ints
    ordered: Floats
    times: Floats | None = None
    rate: float = 1.0

    @functools.cached_property
    def spacing(self) -> Floats:
        """What uneven times do to the Haar variances; empty for even ones."""
        if self.times is None:
            return np.zeros((0, 0))
        return spacing_of.threaded(len(self.values) > _SHORT // 4, self.values, self.times, self.rate, self.breaks)

    def cells(self) -> Floats:
        """The longest segment on even cells, to look for a cycle in; empty if the times are even anyway."""
        if self.times is None:
            return self.values[:0]
        longest = int(np.diff(self.breaks).argmax())
        own = slice(self.breaks[longest], self.breaks[longest + 1])
        cells = in_cells(self.values[own], self.times[own], self.rate)
        cells.flags.writeable = False  # as the values are, so that the same compiled code serves
        return cells

    def steps(self, apart: int = 1) -> Floats:
        """Some of the uneven times from a sample to the one that many after it, in usual steps, sorted."""
        assert self.times is not None
        n = len(self.times)
        first = jittered(n, _STEPS) if n > _STEPS else np.arange(n)
        first = first[first + apart < self.breaks[self.breaks.searchsorted(first, "right")]]
        return np.sort(self.times[first + apart] - self.times[first]) * self.rate

    def quantile(self, level: Any) -> Any:
        return self.ordered[np.rint(np.multiply(level, len(self.ordered) - 1)).astype(np.int64)]


def take_sample(source: Source, least: int) -> Sample:
    """Raises if the series has fewer than `least` values, is constant, or shows an infinite one."""
    n = len(source)
    if n <= IN_MEMORY:
        values, breaks, times = source.read(0, n), source.breaks, source.times
    else:
        starts = np.linspace(0, n - _STRETCH, _STRETCHES).astype(np.int64)
        values = np.concatenate([source.read(start, start + _STRETCH) for start in starts.tolist()])
        values.flags.writeable = False
        if (times := source.times) is not None:
            times = times[(starts[:, None] + np.arange(_STRETCH)).ravel()]
            times.flags.writeable = False
        stretch = starts.searchsorted(source.breaks, "right") - 1
        into = np.minimum(source.breaks - starts[stretch], _STRETCH)
        breaks = np.union1d(stretch * _STRETCH + into, np.arange(_STRETCHES + 1) * _STRETCH)
    count = _SINGLES // 2 if n <= _SHORT else _SINGLES
    singles = values if len(values) <= 2 * count else values.take(jittered(len(values), count))
    ordered = np.sort(singles)
    ordered = ordered[: ordered.searchsorted(np.nan)]
    if len(ordered) < count // 4 or ordered[0] == ordered[-1]:  # mostly gaps, or mostly one value
        ordered = np.sort(values[~np.isnan(values)])
    if len(ordered) and (math.isinf(ordered[0]) or math.isinf(ordered[-1])):
        for start in range(0, n, IN_MEMORY):
            source.refuse_infinite(start, min(start + IN_MEMORY, n))
    if len(ordered) < least:
        gaps = f" besides its {n - len(ordered):,} gaps" if len(ordered) < n else ""
        raise ValueError(f"y is too short: it has {len(ordered)} samples{gaps}; give at least {least}")
    if ordered[0] == ordered[-1]:
        raise ValueError(f"y is constant at {ordered[0]:g}; give a series that varies (is this the right column?)")
    return Sample(values, breaks, ordered, times, 1.0 if times is None else 1 / source.step(None))
