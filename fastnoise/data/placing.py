"""A source put on a time axis: its object's own, or the times that the user gave."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fastnoise._types import Ints
from fastnoise.data.clock import in_units
from fastnoise.data.objects import Rows, as_stamps, is_list_of_segments
from fastnoise.data.ordering import grouped
from fastnoise.data.source import Source
from fastnoise.data.stamps import Stamps
from fastnoise.data.timeaxis import Timeline, UnevenSampling, show
from fastnoise.data.timeline import timeline, uneven


def with_times(source: Source) -> Source:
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
    about = stamps.timed(source.about, line)
    time: Any = about.time
    if stamps.age and line.descending:  # the rows already ran from old to young, and stay so
        parts, breaks = [parts[0][::-1]], breaks[-1] - breaks[::-1]
        time, samples = time[::-1], None if samples is None else np.where(samples < 0, -1, breaks[-1] - 1 - samples)
    about = replace(about, time=time, breaks=breaks if len(breaks) > 2 else None)
    source = replace(source, parts=parts, breaks=breaks, about=about, notes=tuple(notes), samples=samples, times=None)
    if line.dt is None:
        return with_times(source)
    return replace(source, begins=time[breaks[:-1]] if len(breaks) > 2 else None)


def at_stamps(source: Source, rows: Rows, dt: float | None) -> Source:
    """On the object's own time axis."""
    stamps = rows.stamps
    assert stamps is not None
    known, chosen, breaks, count = stamps.known, None, None, len(stamps.values)
    counter = not rows.sure and stamps.values.dtype.kind in "iu"
    # A plain index is a time only where it cannot well be anything else.
    optional = not rows.sure and (counter or dt is not None) and rows.tracks is None
    if dt is not None and rows.partial and len(np.unique(stamps.values)) < count / 2:
        return _as_they_come(source, "is only a part of their time")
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


def _stamps_for(source: Source, times: Any) -> Stamps:
    """One for each sample, or one row of them for all segments."""
    lengths = np.diff(source.breaks)
    if is_list_of_segments(times):
        each = [stamps for stamps in map(as_stamps, times) if stamps.values.size]
        if [stamps.values.shape for stamps in each] != [(length,) for length in lengths.tolist()]:
            raise ValueError("times and y have segments of different lengths; give one time for each sample")
        if len({stamps.values.dtype.kind.strip("iuf") for stamps in each}) > 1 or any(one.origin for one in each):
            raise ValueError("the segments' times are not of one kind; give all as numbers, or all as datetime64")
        return replace(each[0], values=np.concatenate([stamps.values for stamps in each]), age=False)
    stamps = as_stamps(times)
    values, length = stamps.values, int(lengths[0])
    if values.shape == source.shape:
        values = values.reshape(length, -1).T if source.turned else values
    elif not (values.shape in ((length,), (1, length)) and (lengths == length).all()):
        given = f"shape {source.shape}" if isinstance(source.shape, tuple) else f"{len(lengths):,} segments"
        raise ValueError(
            f"times has shape {values.shape}, but y has {given}; give one time for each sample. "
            "Time runs along the last axis of an array"
        )
    return replace(stamps, values=values.reshape(-1), age=False)


def at_times(source: Source, times: Any) -> Source:
    """At the times that the user gave."""
    stamps = _stamps_for(source, times)
    if not (known := stamps.known).all():
        at = int(known.argmin())
        raise ValueError(f"times is {show(stamps.values[at])} at sample {at:,}; leave such samples out of y and times")
    try:
        line = timeline(stamps.values, source.breaks if len(known) == len(source) else None, literal=True)
    except UnevenSampling as error:
        raise ValueError(f"times cannot be used: {error}. Give y and times as lists, an item for each run") from None
    return replace(_placed(source, stamps, line), timed=True)
