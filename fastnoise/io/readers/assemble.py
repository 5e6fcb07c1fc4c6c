"""From a table to a series: choose the column, put it on its time axis, and say what was done."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastnoise.data.clock import in_units
from fastnoise.data.ordering import within
from fastnoise.data.series import Series
from fastnoise.data.timeaxis import show
from fastnoise.io.readers import cells, names, span, wide
from fastnoise.io.readers.axis import Axis, find_axis
from fastnoise.io.readers.clock import Candidate, find_clocks
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.sentinels import mark_gaps
from fastnoise.io.readers.table import Column, Table, listing
from fastnoise.io.readers.tracks import find_tracks

_PLURAL = ("day", "week", "month", "year", "frame")
_MONTH = 20  # weekdays, from which it is no chance that no weekend has a row


def assemble(table: Table, options: Options, several: Sequence[str | int] = ()) -> Series:
    """The series that a table holds; of `several` columns, side by side."""
    if not len(table):
        raise ValueError("there are no rows of data")
    table = replace(table, columns=[names.with_plain_times(column) for column in table.columns])
    table = table if several else wide.unfold(table, options)
    columns = table.chosen or [table.find(key, "column") for key in several or (options.column,) if key is not None]
    notes = list(table.notes)
    tracks = find_tracks(table, columns, options, notes)
    clocks = find_clocks(table, columns, tracks, options)
    columns = columns or [_only_series(table, clocks, tracks.columns if tracks else [])]
    for column in columns:
        if column.kind == cells.STAMP:
            raise ValueError(f"{column} holds dates or times, not values; choose another with {how('column')}")
    axis = None if options.timeless else find_axis(table, clocks, columns, tracks, options)
    dt, unit = (table.dt, table.time_unit) if table.dt or (axis and not axis.counts) else table.stated
    dt, unit = (None, None) if options.timeless else (dt, unit)
    rows, breaks, labels = (
        axis.rows if axis else span.samples_in_span(len(table), options.dt or dt, options),
        None,
        None,
    )
    if tracks and axis is None:
        if options.start is not None or options.end is not None:
            raise ValueError(f"the tracks have no time, so {how('start')} and {how('end')} cannot cut them")
        rows, breaks, labels = tracks.among(np.ones(len(table), bool))
    read = []
    for column in columns:
        values = column.strict_numbers(rows)[rows]
        notes += column.notes
        read.append(values if table.marked else mark_gaps(values, options, table.sentinels, notes))
        if np.isnan(read[-1][0]) and np.isnan(read[-1]).all():
            raise ValueError(f"{column} has no values, only gaps; check {how('column')} and {how('missing')}")
    series = Series(np.column_stack(read) if several else read[0], dt, unit, breaks=breaks, labels=labels)
    origin = "as the file states"
    if axis is not None:
        series, origin = _on_axis(series, axis, options, notes), origin if dt and axis.counts else f"from {axis.clock}"
        if axis.counts and axis.line.dt is None and options.dt is not None:  # frames too far apart to fill in
            series, options = (
                replace(series, time=axis.line.time * options.dt, time_unit=None),
                replace(options, dt=None),
            )
    if options.reverse:
        series = _reversed(series)
        notes.append("The series was reversed, as asked.")
    dt, unit, step = _step(series, origin, options)
    if series.breaks is not None and series.time is not None and dt and series.dt and dt != series.dt:
        # Each track's start is reckoned from its time, which must then be in the unit of dt.
        series = replace(
            series, time=in_units(series.time, series.time_unit, series.year_days) * (dt / series.dt), year_days=None
        )
    units = [column.unit or (tracks and tracks.unit_of(column, notes)) or None for column in columns]
    first = f"Read {' and '.join(map(str, columns))}: {_extent(series, tracks.name if tracks else None)}; {step}."
    series = replace(series, values=np.require(series.values, np.float64, ["C", "W", "E"]), dt=dt, time_unit=unit)
    series = replace(series, notes=(first, *dict.fromkeys(notes)), group=tracks.name if tracks else None)
    if several:
        return replace(series, names=tuple(c.name or f"x{c.position}" for c in columns), units=tuple(units))
    return replace(series, name=columns[0].name, unit=units[0])


def _extent(series: Series, group: str | None) -> str:
    known = ~np.isnan(series.values) if series.values.ndim == 1 else ~np.isnan(series.values).any(axis=1)
    count = int(np.count_nonzero(known))
    extent = f"{counted(len(series), 'sample')}, {counted(len(series) - count, 'gap')}"
    if series.breaks is None:
        return extent
    steps = count - int(np.count_nonzero(np.logical_or.reduceat(known, series.breaks[:-1])))
    parts = counted(len(series.breaks) - 1, "track" if group else "run") + (f" by {cells.clip(group)}" if group else "")
    return f"{parts}, {counted(steps, 'step')}, {extent}"


def _step(series: Series, origin: str, options: Options) -> tuple[float | None, str | None, str]:
    if series.dt is not None or series.time is None:
        return settle_step(series.dt, series.time_unit, origin, options)
    if options.dt is not None:
        raise ValueError(
            f"the times {origin} are uneven, and are fitted as they are; leave out {how('dt')}, "
            f"or take the rows as evenly spaced with {how('time_column', 'none')}"
        )

    steps = abs(np.diff(in_units(series.time, series.time_unit, series.year_days)))
    steps = steps[within(series.breaks, len(series))]
    ends = f" of {steps.min():.4g} to {_with_unit(steps.max(), series.time_unit, 4)}" if len(steps) else ""
    return None, series.time_unit, f"uneven steps{ends}, {origin}"


def _with_unit(number: float, unit: str | None, digits: int = 6) -> str:
    return f"{number:.{digits}g} {unit or ''}{'s' * bool(unit in _PLURAL and number != 1)}".strip()


def settle_step(
    dt: float | None, unit: str | None, origin: str, options: Options
) -> tuple[float | None, str | None, str]:
    """dt and its unit once the user has had a say, and the words for them in the first note."""
    if dt is None and options.dt is None:
        lack = "time is ignored" if options.timeless else "the file has no time"
        return None, None, f"{lack}, so rates are per sample unless you give {how('dt')}"
    stated = "" if dt is None else _with_unit(dt, unit)
    if options.dt is None or (dt is not None and math.isclose(options.dt, dt, rel_tol=1e-9)):
        hint = f", so rates are per frame unless you give {how('dt')}" * (unit == "frame" and options.dt is None)
        return dt, unit, f"dt = {stated}, {origin}{hint}"
    replaced = f", in place of the file's {stated}" if stated else ""
    return float(options.dt), None, f"dt = {options.dt:.6g}, as given{replaced}"


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 gap, 2 gaps."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _only_series(table: Table, clocks: list[Candidate], labels: list[Column]) -> Column:
    taken = {*labels, *(column for candidate in clocks for column in candidate.columns)}
    taken |= {column for column in table.columns if labels and column.is_frame}
    numeric = [column for column in table.columns if column.kind == cells.NUMBER and column not in taken]
    choices = [column for column in numeric if not column.constant] or numeric
    if len(choices) == 1:
        return choices[0]
    empty = [column for column in table.columns if column.kind == cells.MISSING and column.name]
    if not choices and empty:
        raise ValueError(f"{empty[0]} has no values, and no other column holds a series; export it again")
    if not choices:
        found = listing([(column.position, column.name) for column in table.columns])
        raise ValueError(
            f"no column holds numbers other than time (the columns are {found}); if the rows were split "
            f"wrongly set {how('separator')}, or else name one with {how('column')}"
        )
    found = listing([(column.position, column.name) for column in choices])
    likely = next((column for column in choices if column.words[-1:] == ["x"]), choices[0])
    example = how("column", likely.name or likely.position)
    raise ValueError(f"several columns could be the series: {found}; choose one, as in {example}")


def _reversed(series: Series) -> Series:
    time, labels = (None if part is None else part[::-1] for part in (series.time, series.labels))
    breaks = None if series.breaks is None else len(series) - series.breaks[::-1]
    return replace(series, values=series.values[::-1], time=time, breaks=breaks, labels=labels)


def _on_axis(series: Series, axis: Axis, options: Options, notes: list[str]) -> Series:
    line, stated, unit = axis.line, series.dt, series.time_unit
    series = axis.stamps.timed(replace(series, values=line.place(series.values), labels=axis.labels), line)
    notes += [*axis.stamps.notes, *line.notes]
    if not axis.counts:
        series = replace(series, time_unit=series.time_unit or unit)
    elif line.dt is not None and line.breaks is None:
        series = replace(series, dt=stated, time_unit=unit, time=None)
    elif stated:
        series = replace(series, dt=line.dt and stated, time_unit=unit, time=line.time * stated / (line.dt or 1))
    else:
        series = replace(series, time_unit="frame")
    if axis.stamps.age and line.descending:
        series = _reversed(series)
        notes.append(
            f"Time is an age that falls down {axis.clock}, so the rows already run from old to young "
            f"and were kept in that order; {how('reverse', True)} turns them round."
        )
    elif axis.stamps.age and not options.reverse:
        notes.append(
            f"The time in {axis.clock} looks like an age, so the series runs backwards in time"
            f"{', as in the file' * (line.order is None)}; {how('reverse', True)} puts the oldest sample first."
        )
    elif line.descending:
        notes.append(f"Time descends from {show(line.time[-1])} to {show(line.time[0])}, so the rows were reversed.")
    if (line.dt, line.unit, line.time.dtype.kind) == (1, "day", "M") and line.slots is not None:
        weekdays = len(line.slots) >= _MONTH and np.is_busday(line.time[line.slots].astype("M8[D]")).all()
        trading = f"{how('time_column', 'none')} and {how('dt', 1)}"
        notes += [f"Only weekdays occur; for trading time, give {trading}."] * bool(weekdays)
    return series
