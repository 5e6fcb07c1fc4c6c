"""`as_source`: whatever a user passes as y and as its times, checked and put in the order of time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.clock import in_seconds
from fastnoise.data.objects import SHAPES, Rows, is_list_of_segments, unwrap
from fastnoise.data.ordering import within
from fastnoise.data.placing import at_stamps, at_times, with_times
from fastnoise.data.series import Segments, Series
from fastnoise.data.source import Source, as_floats
from fastnoise.data.stamps import Stamps

_ROWS_SEEN = 2000  # of a tall array, to tell which way its values hang together
_TALL = 10  # times as many paths as samples in each, from which a note says how the array was taken


def as_source(y: Any, times: Any = None, dt: float | None = None) -> Source:
    """Check y's type and shape. Its values are checked as they are read.

    Args:
        times: of each sample, in place of any that y carries.
        dt: the step that the user gave. With one, an uneven index that may not be a time is passed over.
    """
    if times is not None and dt is not None:
        raise ValueError("both dt and times were given; leave out one of them")
    if isinstance(y, Source) and times is None:
        return y
    y = y.whole if isinstance(y, Segments) else y
    if is_list_of_segments(y):
        source = _joined([unwrap(segment, dt) for segment in y], dt, times is None)
    else:
        source = y if isinstance(y, Source) else _of_object(unwrap(y, dt), dt, times is None)
    if len(source) == 0:
        raise ValueError(f"y is empty; {SHAPES}")
    return source if times is None else at_times(source, times)


def _check_type(values: Any) -> Any:
    kind = values.dtype.kind
    if kind == "O":
        try:
            return values.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"y holds something that is not a real number ({error}); {SHAPES}") from None
    if kind == "c":
        raise ValueError("y is complex; give its real part, its imaginary part or its modulus")
    if kind not in "fiub":
        raise ValueError(f"y has type {values.dtype}; give real numbers")
    return values


def _check_axis(values: Any) -> tuple[str, ...]:
    """A tall array holds many short paths, unless its neighbours down a column are the more alike."""
    paths, length = values.shape
    if not paths > length > 1:
        return ()
    if length < 5 and paths > _TALL * length:
        raise ValueError(f"y has shape {values.shape}, but time runs along the last axis; give y.T or one column")
    part = as_floats(values[:_ROWS_SEEN, :_ROWS_SEEN])
    with np.errstate(all="ignore"):
        down, across = (steps[np.isfinite(steps)] for steps in (abs(np.diff(part, axis=k)) for k in (0, 1)))
        # The margin is some four standard errors of the ratio, even if the steps within a path are all alike.
        if len(down) and len(across) and down.mean() < (1 - 4 / np.sqrt(len(part))) * across.mean():
            raise ValueError(
                f"y has shape {values.shape}, and time runs along the last axis, but the values hang together down "
                f"the columns; give y.T for {length:,} paths, or list(y) if each row is a path"
            )
    note = f"Each of the {paths:,} rows of y was taken as a path of {length} samples; if time runs down them, give y.T."
    return (note,) if paths > _TALL * length else ()


def _of_object(rows: Rows, dt: float | None, own_times: bool) -> Source:
    series, along = rows.series, rows.along
    if series.names:
        raise ValueError(f"y has columns {list(series.names)}; fit one of them, or all with fit_system")
    values, notes = _check_type(series.values), () if rows.stamps is None and along is None else series.notes
    shape, turned = tuple(values.shape), False
    if along is not None and values.ndim > 1:
        if sum(length > 1 for length in shape) > 2:
            raise ValueError(f"y has shape {shape}; select one point, or stack the other dimensions into one")
        turned = any(length > 1 for length in shape[along + 1 :])
        if turned or values.ndim > 2:
            values = np.moveaxis(as_floats(values[...]), along, -1).reshape(-1, shape[along])
    elif values.ndim not in (1, 2):
        raise ValueError(f"y has shape {shape}; {SHAPES}")
    elif values.ndim == 2 and own_times:
        notes += _check_axis(values)
    length = values.size if values.shape[-1] == 1 else values.shape[-1]  # a single column is one series
    breaks = np.arange(0, values.size + 1, max(length, 1)) if series.breaks is None else np.asarray(series.breaks)
    if breaks[0] != 0 or breaks[-1] != values.size or (series.breaks is not None and (np.diff(breaks) < 1).any()):
        raise ValueError("the breaks of y must rise from 0 to the number of its values")
    if isinstance(values, np.ndarray) and values.flags.c_contiguous:
        values = values.reshape(-1)
    source = Source([values], breaks, series, shape, notes=notes, turned=turned)
    if not own_times or not len(source):
        return source
    if rows.stamps is not None and len(source) == 1:  # one segment of several may be so short
        return replace(source, about=replace(series, time=rows.stamps.values, time_unit=rows.stamps.unit))
    if rows.stamps is not None:
        return at_stamps(source, rows, dt)
    if series.time is None or len(series.time) != len(source):
        return source
    if series.dt is not None:
        return source if series.breaks is None else replace(source, begins=series.time[breaks[:-1]])
    time, inner = np.asarray(series.time), within(breaks, len(source))
    if dt is None and any((way(time[1:], time[:-1]) | ~inner).all() for way in (np.greater_equal, np.less_equal)):
        return with_times(source)
    return at_stamps(source, Rows(series, Stamps(time, series.time_unit)), dt)


def _joined(segments: list[Rows], dt: float | None, own_times: bool) -> Source:
    """A list of segments, end to end."""
    if any(rows.series.values.ndim != 1 for rows in segments):
        raise ValueError(f"a segment of y is not one-dimensional; {SHAPES}")
    series = [rows.series for rows in segments]
    ready = all(rows.stamps is None and (rows.series.time is None or rows.series.dt) for rows in segments)
    if any(one.breaks is not None for one in series) or (own_times and not ready):
        return _each_placed(segments, dt, own_times)
    parts = [_check_type(one.values) for one in series if one.values.size]
    source = Source(parts, np.cumsum([0, *(part.size for part in parts)]), series[0], list(map(len, series)))
    if own_times:
        _check_steps(series)
    if all(one.time is not None for one in series):
        source.begins = np.array([one.time[0] for one in series if one.values.size and one.time is not None])
    return source


def _each_placed(segments: list[Rows], dt: float | None, own_times: bool) -> Source:
    """Segments that have time axes of their own. If one is uneven, so are all."""
    every = [_of_object(rows, dt, own_times) for rows in segments]
    sources = [source for source in every if len(source)] or every[:1]
    starts = np.cumsum([0, *map(len, sources)])[:-1]
    breaks = np.concatenate([[0], *(start + source.breaks[1:] for start, source in zip(starts, sources, strict=True))])
    notes = tuple(dict.fromkeys(note for source in sources for note in source.notes))
    notes = notes if len(notes) < 4 else (*notes[:2], "Other segments have notes of the same kind.")
    abouts = [source.about for source in sources]
    about = next((about for about in abouts if about.dt is not None), abouts[0])
    whole = Source([one.parts[0] for one in sources], breaks, about, [one.shape[0] for one in every], notes=notes)
    if any(source.samples is not None for source in sources):
        own = (np.arange(len(source)) if source.samples is None else source.samples for source in sources)
        whole.samples = np.concatenate([np.where(k < 0, -1, k + start) for k, start in zip(own, starts, strict=True)])
    time = _joint_time(abouts)
    if all(source.times is None for source in sources):
        _check_steps(abouts)
        if time is not None and time.dtype.kind != "m":
            whole.about, whole.begins = replace(about, time=time), time[breaks[:-1]]
        return whole
    if time is None:
        raise ValueError("some segments of y have uneven times, and others none or another kind; give times= for all")
    whole.about = replace(about, dt=None, time=time, time_unit=None if time.dtype.kind in "mM" else about.time_unit)
    return with_times(whole)


def _joint_time(segments: list[Series]) -> NDArray[Any] | None:
    """Their times end to end, as durations if their units differ; None if some have none, or only some have dates."""
    times: list[Any] = [one.time for one in segments]
    if any(time is None for time in times) or len({time.dtype.kind == "M" for time in times}) > 1:
        return None
    units = {None if time.dtype.kind == "m" else one.time_unit or "" for time, one in zip(times, segments, strict=True)}
    if times[0].dtype.kind != "M" and len(units - {""}) > 1:
        times = [_durations(time, one.time_unit) for time, one in zip(times, segments, strict=True)]
    return np.concatenate(times)


def _durations(time: NDArray[Any], unit: str | None) -> NDArray[Any]:
    if time.dtype.kind == "m":
        return time
    if not (size := in_seconds(unit)):
        raise ValueError("the times of y's segments are in different units; give times= in one unit")
    return np.rint(time * size * 1e9).astype("m8[ns]")


def _check_steps(segments: list[Series]) -> None:
    steps = sorted({(segment.dt, segment.time_unit or "") for segment in segments if segment.dt is not None})
    if steps and (steps[-1][0] > steps[0][0] * (1 + 1e-6) or len({unit for _, unit in steps} - {""}) > 1):
        first, last = (f"{step:g} {unit}".strip() for step, unit in (steps[0], steps[-1]))
        raise ValueError(
            f"the segments have different steps, {first} to {last}; fit each step alone, or give their times="
        )
