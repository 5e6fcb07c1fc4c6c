"""From a table to a series: choose the column, put it on an even time axis, and say what was done."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.series import Series
from fastnoise.data.timeaxis import Timeline, UnevenSampling, even_grid, show
from fastnoise.io.readers import cells, names, span, wide
from fastnoise.io.readers.clock import Candidate, Clock, find_clocks
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.sentinels import mark_gaps
from fastnoise.io.readers.table import Column, Table, listing

_PLURAL = ("day", "week", "month", "year")


@dataclass(eq=False)
class _Axis:
    candidate: Candidate
    clock: Clock
    rows: Any
    grid: Timeline


def assemble(table: Table, options: Options) -> Series:
    """The series that a table holds."""
    if not len(table):
        raise ValueError("there are no rows of data")
    table = replace(table, columns=[names.with_month_numbers(column) for column in table.columns])
    table = wide.unfold(table, options)
    column = table.chosen or (None if options.column is None else table.find(options.column, "column"))
    clocks = find_clocks(table, column, options)
    column = column or _only_series(table, clocks)
    if column.kind == cells.STAMP:
        raise ValueError(f"{column} holds dates or times, not values; choose another with {how('column')}")
    notes = list(table.notes)
    axis = None if options.timeless else _find_axis(table, clocks, column, options)
    dt, unit = (None, None) if options.timeless else (table.dt, table.time_unit)
    rows = axis.rows if axis else span.samples_in_span(len(table), options.dt or dt, options)
    values = column.strict_numbers(rows)[rows]
    if not table.marked:
        values = mark_gaps(values, options, table.sentinels, notes)
    time, origin = None, "as the file states"
    if axis is not None:
        values, time = _on_axis(values, axis, options, notes)
        if axis.candidate.counter:
            time = None
        else:
            dt, unit = axis.grid.dt, axis.grid.unit or axis.clock.unit or unit
            origin = f"from {axis.candidate}"
    if options.reverse:
        values, time = values[::-1], None if time is None else time[::-1]
        notes.append("The series was reversed, as asked.")
    gaps = int(np.count_nonzero(np.isnan(values)))
    if gaps == len(values):
        raise ValueError(f"{column} has no values, only gaps; check {how('column')} and {how('missing')}")
    dt, unit, step = settle_step(dt, unit, origin, options)
    first = f"Read {column}: {counted(len(values), 'sample')}, {counted(gaps, 'gap')}; {step}."
    values = np.require(values, np.float64, ["C", "W", "E"])
    return Series(values, dt, unit, (first, *notes), column.name, column.unit, time)


def settle_step(
    dt: float | None, unit: str | None, origin: str, options: Options
) -> tuple[float | None, str | None, str]:
    """dt and its unit once the user has had a say, and the words for them in the first note."""
    if dt is None and options.dt is None:
        lack = "time is ignored" if options.timeless else "the file has no time"
        return None, None, f"{lack}, so rates are per sample unless you give {how('dt')}"
    stated = "" if dt is None else f"{dt:.6g} {unit or ''}{'s' * (unit in _PLURAL and dt != 1)}".strip()
    if options.dt is None or (dt is not None and math.isclose(options.dt, dt, rel_tol=1e-9)):
        return dt, unit, f"dt = {stated}, {origin}"
    replaced = f", in place of the file's {stated}" if stated else ""
    return float(options.dt), None, f"dt = {options.dt:.6g}, as given{replaced}"


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 gap, 2 gaps."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _only_series(table: Table, clocks: list[Candidate]) -> Column:
    taken = {column for candidate in clocks for column in candidate.columns}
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
    example = how("column", choices[0].name or choices[0].position)
    raise ValueError(f"several columns could be the series: {found}; choose one, as in {example}")


def _find_axis(table: Table, clocks: list[Candidate], series: Column, options: Options) -> _Axis | None:
    """The first clock that is even. A mere counter never stands in for a clock that is not."""
    real = [candidate for candidate in clocks if not candidate.counter]
    real = real[:1] if options.time_column is not None else real
    if len(table) < 2 or (table.dt is not None and options.time_column is None and table.time is None):
        return None
    failure: ValueError | None = None
    for candidate in real or clocks:
        try:
            return _axis(table, candidate, series, options)
        except UnevenSampling as error:
            failure = failure or UnevenSampling(
                f"the sampling in {candidate} is not even: {error}. Choose an even span with {how('start')} "
                f"and {how('end')}, resample the series, or take the rows as they come with "
                f"{how('time_column', 'none')} and {how('dt')}"
            )
        except ValueError as error:
            raise failure or error from None
    if failure is not None and real:
        raise failure
    return None


def _axis(table: Table, candidate: Candidate, series: Column, options: Options) -> _Axis:
    clock = candidate.read()
    stamps = clock.stamps
    keep = ~np.isnat(stamps) if stamps.dtype.kind in "mM" else np.isfinite(stamps)
    if not keep.all():
        lost = np.count_nonzero(~keep & ~np.isnan(series.numbers))
        if lost > max(3, 0.1 * len(keep)) or not keep.any():
            raise UnevenSampling(f"{lost:,} of the {len(keep):,} rows have a value but no time")
        if lost:
            clock.notes.append(f"Rows with a value but no time were left out: {lost:,} in all.")
    if options.start is not None or options.end is not None:
        if candidate.counter and options.dt is not None:
            stamps = (stamps - stamps[keep][0]) * options.dt
        keep &= span.rows_in_span(stamps, options)
    rows = slice(None) if keep.all() else keep
    grid = even_grid(clock.stamps[rows])
    if grid.repeats:
        _refuse_interleaved(table, clock.stamps[rows], rows, [series, *candidate.columns])
    return _Axis(candidate, clock, rows, grid)


def _refuse_interleaved(table: Table, stamps: NDArray[Any], rows: Any, used: list[Column]) -> None:
    """Stamps that repeat may be rounded, but not if a label goes round in step with them."""
    period = round(len(stamps) / (np.count_nonzero(stamps[1:] != stamps[:-1]) + 1))
    for column in table.columns if period > 1 else ():
        labels = column.data[rows][: 50 * period]
        cycles = len(labels) > period and np.mean(labels[period:] == labels[:-period]) > 0.9
        if column not in used and cycles and np.mean(labels[1:] != labels[:-1]) > 0.5:
            raise UnevenSampling(
                f"each stamp has {period} rows, told apart by {column}; this long layout, with several "
                "series in one column, is not read, so keep the rows of one of them"
            )
    if np.count_nonzero(stamps[1:] == stamps[:-1]) > 0.4 * len(stamps):
        values = used[0].numbers[rows]
        twins = stamps[1:] == stamps[:-1]
        if (values[1:][twins] == values[:-1][twins]).all():
            raise UnevenSampling("rows are written more than once, with the same stamp and value")


def _on_axis(
    values: NDArray[np.float64], axis: _Axis, options: Options, notes: list[str]
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    grid = axis.grid
    values, time = grid.place(values), grid.time
    notes += [*axis.clock.notes, *grid.notes]
    if grid.repeats:
        notes.append("Some rows share a stamp; each was taken as a sample of its own.")
    if axis.clock.age and grid.descending:
        values, time = values[::-1], time[::-1]
        notes.append(
            f"Time is an age that falls down {axis.candidate}, so the rows already run from old to young "
            f"and were kept in that order; {how('reverse', True)} turns them round."
        )
    elif axis.clock.age and not options.reverse:
        notes.append(
            f"The time in {axis.candidate} looks like an age, so the series runs backwards in time, as in "
            f"the file; {how('reverse', True)} puts the oldest sample first."
        )
    elif grid.descending:
        notes.append(f"Time descends from {show(time[-1])} to {show(time[0])}, so the rows were reversed.")
    return values, time
