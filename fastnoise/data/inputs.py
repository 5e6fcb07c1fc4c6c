"""`as_source`: whatever a user passes as y and as its times, checked and put in the order of time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats, Ints
from fastnoise.data.clock import in_seconds, in_units
from fastnoise.data.objects import SHAPES, Rows, as_stamps, unwrap
from fastnoise.data.ordering import grouped, within
from fastnoise.data.series import Segments, Series
from fastnoise.data.source import Source, as_floats
from fastnoise.data.stamps import Stamps
from fastnoise.data.timeaxis import Timeline, UnevenSampling, show
from fastnoise.data.timeline import timeline, uneven

_ROWS_SEEN = 2000  # of a tall array, to tell which way its values hang together
_TALL = 10  # times as many paths as samples in each, from which a note says how the array was taken


def is_list_of_segments(y: Any) -> bool:
    return isinstance(y, list | tuple) and len(y) > 0 and (isinstance(y[0], Series | Rows) or np.ndim(y[0]) > 0)


def as_source(y: Any, times: Any = None, dt: float | None = None) -> Source:
    """Check y's type and shape. Its values are checked as they are read.

    Args:
        times: of each sample, in place of any that y carries.
        dt: the step that the user gave. With one, an uneven index that may not be a time is passed over.
    """
    if isinstance(y, Source) and times is None:
        return y
    y = y.whole if isinstance(y, Segments) else y
    if is_list_of_segments(y):
        source = _joined([unwrap(segment, dt) for segment in y], dt, times is None)
    else:
        source = y if isinstance(y, Source) else _of_object(unwrap(y, dt), dt, times)
    if len(source) == 0:
        raise ValueError(f"y is empty; {SHAPES}")
    return source if times is None else _at_times(source, times)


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


def _of_object(rows: Rows, dt: float | None, times: Any) -> Source:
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
    elif values.ndim == 2 and times is None:
        notes += _check_axis(values)
    length = values.size if values.shape[-1] == 1 else values.shape[-1]  # a single column is one series
    breaks = np.arange(0, values.size + 1, max(length, 1)) if series.breaks is None else np.asarray(series.breaks)
    if breaks[0] != 0 or breaks[-1] != values.size or (series.breaks is not None and (np.diff(breaks) < 1).any()):
        raise ValueError("the breaks of y must rise from 0 to the number of its values")
    if isinstance(values, np.ndarray) and values.flags.c_contiguous:
        values = values.reshape(-1)
    source = Source([values], breaks, series, shape, notes=notes, turned=turned)
    if times is not None or len(source) < 2:
        return source
    if rows.stamps is not None:
        return _at_stamps(source, rows, dt)
    if series.time is None or len(series.time) != len(source):
        return source
    if series.dt is not None:
        return source if series.breaks is None else replace(source, begins=series.time[breaks[:-1]])
    time, inner = np.asarray(series.time), within(breaks, len(source))
    if dt is None and any((way(time[1:], time[:-1]) | ~inner).all() for way in (np.greater_equal, np.less_equal)):
        return _with_times(source)
    return _at_stamps(source, Rows(series, Stamps(time, series.time_unit)), dt)


def _with_times(source: Source) -> Source:
    """A source whose `about.time` is ordered and uneven, with its `times`."""
    about = source.about
    assert about.time is not None
    if about.time.dtype.kind == "m" or (about.time.dtype.kind == "M" and about.time_unit is None):
        line = uneven(about.time, source.breaks)
        about = replace(about, time=line.time, time_unit=line.unit)
    times = in_units(about.time, about.time_unit, about.year_days)
    times = np.ascontiguousarray(-times if source.backwards else times).view()
    times.flags.writeable = False
    begins = None if about.time is None or len(source.breaks) == 2 else about.time[source.breaks[:-1]]
    return replace(source, about=about, times=times, begins=begins)


def _placed(source: Source, stamps: Stamps, line: Timeline, rows: Ints | None = None) -> Source:
    """The source on a timeline: that of some `rows` of it, or that which each of its paths has."""
    count, notes = len(stamps.values), [*source.notes, *stamps.notes, *line.notes]
    notes += ["Time descends, so the rows were reversed."] * (line.descending and not stamps.age)
    paths, size, samples = len(source) // count, len(line.time), line.samples(count if rows is None else len(rows))
    breaks, parts = np.array([0, size]) if line.breaks is None else line.breaks, source.parts
    if samples is not None or rows is not None:
        values = source.read(0, len(source)).reshape(paths, count).T
        parts = [np.ascontiguousarray(line.place(values if rows is None else values[rows]).T).reshape(-1)]
    if rows is not None:
        samples, found = np.full(count, -1), samples
        samples[rows] = np.arange(len(rows)) if found is None else found
    if paths > 1:
        starts = size * np.arange(paths)[:, None]
        breaks = np.append(starts + breaks[:-1], size * paths)
        samples = None if samples is None else np.where(samples < 0, -1, samples + starts).ravel()
        line = replace(line, time=np.tile(line.time, paths))
    about = replace(stamps.timed(source.about, line), breaks=breaks if len(breaks) > 2 else None)
    assert about.time is not None
    if stamps.age and line.descending:  # the rows already ran from old to young, and stay so
        parts, breaks = [parts[0][::-1]], breaks[-1] - breaks[::-1]
        about, samples = replace(about, time=about.time[::-1]), np.where(samples < 0, -1, breaks[-1] - 1 - samples)  # type: ignore[operator]
    source = replace(source, parts=parts, breaks=breaks, about=about, notes=tuple(notes), samples=samples, times=None)
    if line.dt is None:
        return _with_times(source)
    return replace(source, begins=about.time[breaks[:-1]] if len(breaks) > 2 else None)  # type: ignore[index]


def _at_stamps(source: Source, rows: Rows, dt: float | None) -> Source:
    """On the object's own time axis."""
    stamps = rows.stamps
    assert stamps is not None
    known, chosen, breaks, count = stamps.known, None, None, len(stamps.values)
    counter = not rows.sure and stamps.values.dtype.kind in "iu"
    # A plain index is a time only where it cannot well be anything else.
    optional = not rows.sure and (counter or dt is not None) and rows.tracks is None
    if not known.all():
        if optional:
            return _as_they_come(source, "has missing values")
        if known.sum() < 2:
            raise ValueError("y has times for fewer than two rows; give its values alone, and dt")
        chosen = np.flatnonzero(known)
        stamps = replace(
            stamps, notes=[*stamps.notes, f"Rows with no time were left out: {count - len(chosen):,} in all."]
        )
    if optional and not (stamps.values[1:] > stamps.values[:-1]).all():
        return _as_they_come(source, "does not rise from row to row")
    if rows.tracks is not None:
        order, breaks = grouped(rows.tracks[known])
        chosen = chosen if order is None else np.flatnonzero(known)[order]
        stamps = replace(stamps, notes=[*stamps.notes, f"The index tells {len(breaks) - 1:,} tracks apart."])
    elif count == len(source) and len(source.breaks) > 2:
        breaks = source.breaks if chosen is None else np.unique(chosen.searchsorted(source.breaks))
    picked = slice(None) if chosen is None else chosen
    values = None
    if rows.whole is not False and isinstance(source.parts[0], np.ndarray):
        values = (source.read(0, len(source)).reshape(-1, count).T if rows.whole is None else rows.whole)[picked]
    try:
        line = timeline(stamps.values[picked], breaks, values, counter=counter)
    except UnevenSampling as error:
        raise ValueError(
            f"the times of y cannot be used: {error}. Give a list of segments, or y's values and dt"
        ) from None
    if optional and line.dt is None:
        return _as_they_come(source, "is not evenly spaced")
    placed = _placed(source, stamps, line, chosen)
    if counter or (optional and source.about.dt is not None):  # it shows the gaps, but not the step
        about = replace(placed.about, dt=source.about.dt, time_unit=source.about.time_unit, time=None)
        return placed if line.dt is None else replace(placed, about=about, begins=None)
    if rows.filled and line.dt is not None and line.order is None and line.breaks is None and chosen is None:
        return replace(placed, shape=(len(placed),), samples=None)
    return placed


def _as_they_come(source: Source, why: str) -> Source:
    note = f"The index of y {why}, so the rows were taken as they come; if it is their time, give it as times=."
    return replace(source, notes=(*source.notes, note))


def _joined(segments: list[Rows], dt: float | None, own_times: bool) -> Source:
    if any(rows.series.values.ndim != 1 for rows in segments):
        raise ValueError(f"a segment of y is not one-dimensional; {SHAPES}")
    series = [rows.series for rows in segments]
    plain = (rows.stamps is None and (one.time is None or one.dt) for rows, one in zip(segments, series, strict=True))
    if all(one.breaks is None for one in series) and (not own_times or all(plain)):
        parts = [_check_type(one.values) for one in series if one.values.size]
        source = Source(parts, np.cumsum([0, *(part.size for part in parts)]), series[0], list(map(len, series)))
        if own_times:
            _check_steps(series)
        if all(one.time is not None for one in series):
            source.begins = np.array([one.time[0] for one in series if one.values.size and one.time is not None])
        return source
    every = [_of_object(rows, dt, None if own_times else ()) for rows in segments]
    sources = [source for source in every if len(source)] or every[:1]
    starts = np.cumsum([0, *map(len, sources)])[:-1]
    breaks = np.concatenate([[0], *(start + source.breaks[1:] for start, source in zip(starts, sources, strict=True))])
    notes = tuple(dict.fromkeys(note for source in sources for note in source.notes))
    notes = notes if len(notes) < 4 else (*notes[:2], "Other segments have notes of the same kind.")
    whole = Source([source.parts[0] for source in sources], breaks.astype(np.int64), notes=notes)
    whole.shape = [source.shape[0] for source in every]
    if any(source.samples is not None for source in sources):
        own = (np.arange(len(source)) if source.samples is None else source.samples for source in sources)
        whole.samples = np.concatenate([np.where(k < 0, -1, k + start) for k, start in zip(own, starts, strict=True)])
    abouts, times = [source.about for source in sources], []
    for source, rows in zip(every, segments, strict=True):
        if len(source) == 1 and rows.stamps is not None:  # too short for a timeline
            times.append(rows.stamps.values)
        elif len(source):
            times.append(source.about.time)
    whole.about = next((about for about in abouts if about.time is not None), abouts[0])
    usable = all(time is not None for time in times) and len({time.dtype.kind == "M" for time in times}) == 1
    if usable:
        dated = times[0].dtype.kind == "M"
        units = {about.time_unit for about in abouts if about.time is not None}
        if not dated and (len(units) > 1 or any(time.dtype.kind == "m" for time in times)):
            times = [_durations(time, about.time_unit) for time, about in zip(times, abouts, strict=True)]
        time = np.concatenate(times)
    if all(source.times is None for source in sources):
        _check_steps(abouts)
        if usable and time.dtype.kind != "m":
            whole.about, whole.begins = replace(whole.about, time=time), time[breaks[:-1]]
        return whole
    if not usable:
        raise ValueError(
            "some segments of y have uneven times, and others have none or another kind; give times= for all"
        )
    unit = None if time.dtype.kind in "mM" else whole.about.time_unit
    whole.about = replace(whole.about, dt=None, time=time, time_unit=unit)
    return _with_times(whole)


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


def _at_times(source: Source, times: Any) -> Source:
    """At the times that the user gave: one for each sample, or one row for all segments."""
    lengths = np.diff(source.breaks)
    if is_list_of_segments(times):
        each = [as_stamps(part) for part in times]
        if [part.values.shape for part in each if part.values.size] != [(n,) for n in lengths.tolist()] and (
            source.turned or not isinstance(source.shape, tuple) or (len(each), *each[0].values.shape) != source.shape
        ):
            raise ValueError("times and y have segments of different lengths; give one time for each sample")
        each = [part for part in each if part.values.size]
        if len({part.values.dtype.kind.strip("iuf") for part in each}) > 1 or any(part.origin for part in each):
            raise ValueError("the segments' times are not of one kind; give all as numbers, or all as datetime64")
        stamps = replace(each[0], values=np.concatenate([part.values for part in each]))
    else:
        stamps = as_stamps(times)
        shape, shared = stamps.values.shape, (lengths == lengths[0]).all()
        if not (shape == source.shape or (shared and shape in ((lengths[0],), (1, lengths[0])))):
            if shape != (len(source),) or (isinstance(source.shape, tuple) and len(lengths) > 1):
                given = f"shape {source.shape}" if isinstance(source.shape, tuple) else f"{len(lengths)} segments"
                raise ValueError(
                    f"times has shape {shape}, but y has {given}; give one time for each sample. "
                    "Time runs along the last axis of an array"
                )
        turned = source.turned and shape == source.shape
        stamps = replace(
            stamps, values=(stamps.values.reshape(lengths[0], -1).T if turned else stamps.values).reshape(-1)
        )
    values, stamps.age = stamps.values, False
    _refuse_unknown(values)
    try:
        line = timeline(values, source.breaks if len(values) == len(source) else None, literal=True)
    except UnevenSampling as error:
        raise ValueError(
            f"times cannot be used: {error}. Give y and times as lists, with an item for each run"
        ) from None
    return replace(_placed(source, stamps, line), timed=True)


def _refuse_unknown(times: Floats) -> None:
    if not np.isfinite(times).all():
        at = int(np.isfinite(times).argmin())
        raise ValueError(f"times is {show(times[at])} at sample {at:,}; leave such samples out of both y and times")
