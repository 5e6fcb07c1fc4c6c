"""Whatever a user passes as y, as one float64 series with breaks between segments, read a chunk at a time."""

from __future__ import annotations

import bisect
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.data.clock import Clock, clock_of
from fastnoise.data.series import Series

_STEPS_SEEN, _PAUSE = 4096, 8.0  # steps that the usual one is taken from; a pause is this many times the median


@dataclass
class Source:
    """Segments laid end to end. Nothing is copied until it is read.

    Attributes:
        parts: sliceable arrays, each of one or more whole segments; a 2-D part is read row after row.
        breaks: where each segment starts, and last the total length.
        shape: of y, or a list of its segments' lengths.
        hidden: ascending positions that read as gaps.
        about: the name, units and reading notes, where y had any.
        begins: the time of each segment's first sample, where all of several segments carry theirs.
        times: of each sample, if they are uneven: contiguous, read-only, in the unit of time of the fit, and never
            falling within a segment. `about.time` then has the same moments on the series' own axis.
        notes: what was done to an object or to its times. The notes of a file stay in `about`.
        samples: the sample of each value of y, or -1 for one with no time; None where all kept their places.
        turned: whether time ran down the columns of y.
        timed: whether the user gave the times.
    """

    parts: list[Any]
    breaks: NDArray[np.int64]
    about: Series = field(default_factory=lambda: Series(np.empty(0)))
    shape: tuple[int, ...] | list[int] = (-1,)
    hidden: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    begins: Any = None
    times: Floats | None = None
    notes: tuple[str, ...] = ()
    samples: NDArray[np.int64] | None = None
    turned: bool = False
    timed: bool = False

    def __post_init__(self) -> None:
        self._starts = [0, *itertools.accumulate(part.size for part in self.parts)]

    def __len__(self) -> int:
        return int(self.breaks[-1])

    @property
    def longest(self) -> int:
        """The length of the longest segment."""
        return len(self) if len(self.breaks) == 2 else int(np.diff(self.breaks).max())

    def read(self, start: int, stop: int) -> Floats:
        """Samples as a contiguous, read-only array, with NaN in gaps."""
        pieces = [as_floats(piece) for piece in self._pieces(start, stop)]
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if len(self.hidden):
            values = values.copy()
            values[self.hidden[(self.hidden >= start) & (self.hidden < stop)] - start] = np.nan
        values = values.view()
        values.flags.writeable = False  # one array type, so each kernel compiles once
        return values

    def _pieces(self, start: int, stop: int) -> Iterator[Any]:
        index = bisect.bisect(self._starts, start) - 1
        while start < stop:
            part, offset = self.parts[index], int(self._starts[index])
            first, last = start - offset, min(stop - offset, part.size)
            if part.ndim == 1:
                yield part[first:last]
            else:
                width = part.shape[1]
                top, bottom = first // width, (last - 1) // width
                if top == bottom:
                    yield part[top, first - top * width : last - top * width]
                else:
                    yield part[top, first - top * width :]
                    yield part[top + 1 : bottom].reshape(-1)
                    yield part[bottom, : last - bottom * width]
            start, index = offset + last, index + 1

    def reshape(self, values: Floats) -> Any:
        """One value for each sample, laid out as y was."""
        if self.samples is not None:
            values = np.where(self.samples < 0, np.nan, values[self.samples])
        if self.turned:
            values = values.reshape(-1, next(length for length in self.shape if length > 1)).T
        return (
            np.split(values, np.cumsum(self.shape)[:-1]) if isinstance(self.shape, list) else values.reshape(self.shape)
        )

    def step(self, dt: float | None) -> float:
        """The dt that was given, or else the one that y carries; of uneven times, the usual step."""
        if self.timed and dt is not None:
            raise ValueError("both dt and times were given; leave out one of them")
        if self.times is not None:
            if dt is not None:
                raise ValueError(
                    "dt was given, but the samples have uneven times of their own; leave out dt, "
                    "or give the values alone to take them as evenly spaced"
                )
            return self._usual_step
        if dt is None and self.about.dt is None:
            raise ValueError("dt is missing, and y has no time axis; give dt, the time between samples (or dt=1)")
        return checks.positive("dt", self.about.dt if dt is None else dt)

    @functools.cached_property
    def _usual_step(self) -> float:
        """The mean of the steps that are no pauses."""
        assert self.times is not None
        after = np.arange(1, len(self), len(self) // _STEPS_SEEN | 1)
        after = after[self.breaks[self.breaks.searchsorted(after)] != after]
        steps = self.times[after] - self.times[after - 1]
        if not (steps := np.sort(steps[steps > 0])).size:
            raise ValueError("nearly all samples are at one time; check the times")
        return float(steps[steps <= _PAUSE * steps[int(0.45 * len(steps))]].mean())

    @property
    def backwards(self) -> bool:
        """Whether `about.time` falls, as an age does from old to young."""
        time: Any = self.about.time
        if time is None or len(time) < 2:
            return False
        if len(time) != len(self):  # of the first segment alone
            return bool(time[-1] < time[0])
        return bool((time[self.breaks[1:] - 1] < time[self.breaks[:-1]]).any())

    def clock(self, dt: float) -> Clock:
        """For a fit with this `step`."""
        time, step, unit = self.about.time, self.about.dt, self.about.time_unit
        return clock_of(time, step if self.times is None else dt, unit, dt, self.backwards, self.about.year_days)

    def origins(self, clock: Clock) -> Floats:
        """When each segment starts, in samples. Segments with no times of their own all start when the first does."""
        begins = self.about.time[:1] if len(self.breaks) == 2 and self.about.time is not None else self.begins
        timeless = begins is None or (self.about.dt is None and self.times is None)
        return np.zeros(len(self.breaks) - 1) if timeless else clock.samples(begins)

    def refuse_infinite(self, start: int, stop: int) -> None:
        """Raise if there is an infinite sample in the span."""
        values = self.read(start, stop)
        for index in np.flatnonzero(np.isinf(values))[:1]:
            raise ValueError(
                f"y is {values[index]} at sample {start + index:,}; set infinite values to NaN to make them gaps"
            )


def as_floats(piece: Any) -> Floats:
    if isinstance(piece, np.ma.MaskedArray):
        piece = np.ma.filled(piece.astype(np.float64), np.nan)
    values = np.ascontiguousarray(piece, np.float64)
    return values if values.flags.aligned else values.copy()


def as_source(y: Any, times: Any = None, dt: float | None = None) -> Source:
    """See `inputs.as_source`."""
    from fastnoise.data import inputs

    return inputs.as_source(y, times, dt)
