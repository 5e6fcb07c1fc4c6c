"""Tables in which time runs along the rows. A year in each row is read; the other forms are named."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastnoise.io.readers import cells, dates, sentinels
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.table import Column, Table


def unfold(table: Table, options: Options) -> Table:
    """The table with one sample in each row."""
    if options.layout == "columns" or table.chosen:
        return table
    columns = [c for c in table.columns if c.kind != cells.MISSING or dates.month_number(c.name or "")]
    at = next((index for index, column in enumerate(columns[:3]) if _holds_years(column)), len(columns))
    months = columns[at + 1 : at + 13]
    if options.layout == "year-by-month":
        if len(months) < 12:
            raise ValueError(
                f"{how('layout', 'year-by-month')} needs a column of years and then twelve columns of months"
            )
        return _by_month(table, columns[at], months, options)
    if len(months) == 12:
        years = columns[at].numbers
        named = [dates.month_number(column.name or "") for column in months] == list(range(1, 13))
        if named and options.column is not None:
            return table
        titled = [f"{years[0]:.0f}", f"{years[-1]:.0f}"] in [line.split()[:2] for line in table.preamble]
        if (named or titled) and options.column is None:
            return _by_month(table, columns[at], months, options)
        if len(columns) - at <= 14 and _numbered(months):
            raise ValueError(
                "this looks like a year-by-month table, with a year in each row and twelve months across; "
                f"read it as one monthly series with {how('layout', 'year-by-month')}, "
                f"or take a single column with {how('layout', 'columns')}"
            )
    _refuse_other_forms(table, columns)
    return table


def _holds_years(column: Column) -> bool:
    if column.kind != cells.NUMBER or len(column.data) > 10_000:
        return False
    years = column.numbers
    if not ((years >= 1000) & (years <= 2400) & (years == np.floor(years))).all():
        return False
    return bool((np.diff(years) > 0).all() or (np.diff(years) < 0).all())


def _numbered(columns: list[Column]) -> bool:
    """Whether the columns have no names, or only numbers as in m1, m2, m3."""
    return all(not c.name or c.name.endswith(str(index)) for index, c in enumerate(columns, 1))


def _by_month(table: Table, year: Column, months: list[Column], options: Options) -> Table:
    order = np.argsort(year.numbers)
    values = np.column_stack([column.strict_numbers() for column in months])[order].ravel()
    stamps = dates.from_parts(year.numbers[order, None], np.arange(1, 13)).ravel()
    notes = [*table.notes, "Each row holds the twelve months of a year; they were read as one series."]
    values = sentinels.mark_gaps(values, options, True, notes)
    known = np.flatnonzero(~np.isnan(values))
    # Months before the record starts and after it ends only fill out the rows.
    used = slice(known[0], known[-1] + 1) if len(known) else slice(None)
    if padding := len(values) - len(values[used]):
        notes.append(f"Empty months before the first value and after the last were left out: {padding} in all.")
    series = Column(values[used], 0, noun="the year-by-month table")
    time = Column(stamps[used], 0, noun="the years and months")
    return replace(table, columns=[series], notes=notes, time=time, chosen=[series], marked=True)


def _refuse_other_forms(table: Table, columns: list[Column]) -> None:
    remedy = f"reshape it to one sample in each row, or take a single column with {how('layout', 'columns')}"
    numeric = [column for column in columns if column.kind == cells.NUMBER]
    if len(numeric) > max(20, 4 * len(table)) or (len(table) == 1 and len(numeric) > 4):
        raise ValueError(
            f"the series seems to run along the rows ({len(table)} by {len(columns)} cells), "
            f"a layout that is not read; {remedy}"
        )
    days = columns[2:]
    if len(days) == 31 and _numbered(days) and set(columns[1].numbers[:12]) == set(range(1, 13)):
        raise ValueError(f"this is a month-by-day table, a layout that is not read; {remedy}")
    hours = [(column.name or "").lower().strip("hour_ ").removesuffix(":00") for column in columns[-24:]]
    hourly = all(map(str.isdecimal, hours)) and [*map(int, hours)] in ([*range(24)], [*range(1, 25)])
    if hourly and columns[0].kind == cells.STAMP:
        raise ValueError(f"this is a day-by-hour table, a layout that is not read; {remedy}")
