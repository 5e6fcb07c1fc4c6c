"""Whatever a user passes as y, as one float64 series with breaks between segments, read a chunk at a time."""

from __future__ import annotations

import bisect
import functools
import itertools
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.data.clock import Clock, clock_of
from fastnoise.data.series import Series

_SHAPES = "give one series, a (paths, n) array or a list of segments"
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
    """

    parts: list[Any]
    breaks: NDArray[np.int64]
    about: Series = field(default_factory=lambda: Series(np.empty(0)))
    shape: tuple[int, ...] | list[int] = (-1,)
    hidden: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    begins: Any = None
    times: Floats | None = None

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
        pieces = [_as_floats(piece) for piece in self._pieces(start, stop)]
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
        return (
            np.split(values, np.cumsum(self.shape)[:-1]) if isinstance(self.shape, list) else values.reshape(self.shape)
        )

    def step(self, dt: float | None) -> float:
        """The dt that was given, or else the one that y carries; of uneven times, the usual step."""
        if self.times is not None:
            if dt is not None:
                raise ValueError("dt was given, but the samples have uneven times of their own; leave out dt")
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

    def clock(self, dt: float) -> Clock:
        """For a fit with this `step`."""
        time, step, unit = self.about.time, self.about.dt, self.about.time_unit
        return clock_of(time, step if self.times is None else dt, unit, dt)

    def origins(self, clock: Clock) -> Floats:
        """When each segment starts, in samples. Segments with no times of their own all start when the first does."""
        begins = self.about.time[:1] if len(self.breaks) == 2 and self.about.time is not None else self.begins
        return np.zeros(len(self.breaks) - 1) if begins is None or self.about.dt is None else clock.samples(begins)

    def refuse_infinite(self, start: int, stop: int) -> None:
        """Raise if there is an infinite sample in the span."""
        values = self.read(start, stop)
        for index in np.flatnonzero(np.isinf(values))[:1]:
            raise ValueError(
                f"y is {values[index]} at sample {start + index:,}; set infinite values to NaN to make them gaps"
            )


def _as_floats(piece: Any) -> Floats:
    if isinstance(piece, np.ma.MaskedArray):
        piece = np.ma.filled(piece.astype(np.float64), np.nan)
    values = np.ascontiguousarray(piece, np.float64)
    return values if values.flags.aligned else values.copy()


def _is_pandas(y: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(y, getattr(sys.modules["pandas"], kind))


def _unwrap(y: Any) -> Series:
    """y as a Series, whose values may still be lazy and of any real type."""
    if _is_pandas(y, "DataFrame"):
        if y.shape[1] != 1:
            raise ValueError(f"y is a table with columns {list(y.columns)[:8]}; give one column, as y[name]")
        y = y.iloc[:, 0]
    if _is_pandas(y, "Series"):
        from fastnoise.data.timeaxis import from_pandas

        return from_pandas(y)
    if isinstance(y, Series):
        return y
    if hasattr(y, "as_series"):  # a stored run
        return y.as_series()
    if hasattr(y, "attrs") and hasattr(y, "file"):  # an h5py dataset
        attributes = {**y.file.attrs, **y.attrs}
        if attributes.get("format") == "fastnoise-run":
            if y.file["done"][()] < y.shape[-1]:
                raise ValueError("this run is unfinished; run the same `fastnoise simulate` command again to finish it")
            y.refresh()  # HDF5 may hold on to what it read while the run was unfinished
        unit = attributes.get("time_unit")
        return Series(y, attributes.get("dt"), unit.decode() if isinstance(unit, bytes) else unit)
    if isinstance(y, np.ndarray):
        return Series(np.asarray(y) if isinstance(y, np.matrix) else y)
    if isinstance(y, str | bytes | Mapping | set) or hasattr(y, "__fspath__"):
        raise ValueError(f"y is a {type(y).__name__}; {_SHAPES}. To read a file, use read_series(path)")
    try:
        return Series(np.asarray(list(y) if isinstance(y, Iterator) else y))
    except ValueError:
        raise ValueError(f"y mixes numbers and sequences; {_SHAPES}") from None


def _check_type(values: Any) -> Any:
    kind = values.dtype.kind
    if kind == "O":
        try:
            return values.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"y holds something that is not a real number ({error}); {_SHAPES}") from None
    if kind == "c":
        raise ValueError("y is complex; give its real part, its imaginary part or its modulus")
    if kind not in "fiub":
        raise ValueError(f"y has type {values.dtype}; give real numbers")
    return values


def as_source(y: Any, times: Any = None) -> Source:
    """Check y's type and shape. Its values are checked as they are read."""
    if times is not None:
        source, axis = as_source(y), np.concatenate(times if isinstance(times, list) else [times], dtype=float)
        axis.flags.writeable = False
        return replace(source, times=axis, about=replace(source.about, time=axis))
    if isinstance(y, Source):
        return y
    if isinstance(y, list | tuple) and len(y) and (isinstance(y[0], Series) or np.ndim(y[0]) > 0):
        segments = [_unwrap(segment) for segment in y]
        if any(segment.values.ndim != 1 for segment in segments):
            raise ValueError(f"a segment of y is not one-dimensional; {_SHAPES}")
        steps = sorted({segment.dt for segment in segments if segment.dt is not None})
        if steps and steps[-1] > steps[0] * (1 + 1e-6):
            raise ValueError(f"the segments have different steps, {steps[0]:g} to {steps[-1]:g}; fit each step alone")
        parts = [_check_type(segment.values) for segment in segments if segment.values.size]
        source = Source(parts, np.cumsum([0, *(part.size for part in parts)]), segments[0], list(map(len, segments)))
        if all(segment.time is not None for segment in segments):
            source.begins = np.array([part.time[0] for part in segments if part.values.size and part.time is not None])
    else:
        series = _unwrap(y)
        values = _check_type(series.values)
        if values.ndim not in (1, 2):
            raise ValueError(f"y has shape {values.shape}; {_SHAPES}")
        length = values.size if values.shape[-1] == 1 else values.shape[-1]  # a single column is one series
        if length < 5 and values.size > 10 * length**2:
            raise ValueError(f"y has shape {values.shape}, but time runs along the last axis; give y.T or one column")
        shape = tuple(values.shape)
        if isinstance(values, np.ndarray) and values.flags.c_contiguous:
            values = values.reshape(-1)
        source = Source([values], np.arange(0, values.size + 1, max(length, 1)), series, shape)
    if len(source) == 0:
        raise ValueError(f"y is empty; {_SHAPES}")
    return source
