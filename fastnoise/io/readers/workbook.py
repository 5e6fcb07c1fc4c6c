"""Excel workbooks (xlsx), through openpyxl."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.io.readers import cells, layout, limits
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.source import InputFile, parsing
from fastnoise.io.readers.splitting import check_width
from fastnoise.io.readers.table import Column, Table, listing, look_up

Cells = Sequence[Any]


def read_workbook(source: InputFile, options: Options) -> Table:
    """The table on the chosen sheet, or on the only sheet that has one."""
    import openpyxl

    with warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which have no bearing on values.
        warnings.simplefilter("ignore")
        with parsing("xlsx"):
            book = openpyxl.load_workbook(source.stream, read_only=True, data_only=True, keep_links=False)
        try:
            sheet = _choose_sheet(book.worksheets, options)
            table = _table(_rows(sheet, limits.MAX_SHEET_ROWS), options)
        finally:
            book.close()
    notes = [f"The table is on sheet {cells.clip(sheet.title)}."] * (len(book.sheetnames) > 1) + table.notes
    return replace(table, notes=notes, day_zero=np.datetime64(book.epoch, "us"))


def _choose_sheet(sheets: list[Any], options: Options) -> Any:
    if options.sheet is not None:
        return sheets[look_up(options.sheet, [sheet.title for sheet in sheets], "sheet", "sheet")]
    if len(sheets) == 1:
        return sheets[0]
    counts = [sum(map(_has_number, _rows(sheet, 200))) for sheet in sheets]
    # A sheet of notes may hold a date or a few settings.
    filled = [index for index, count in enumerate(counts) if count >= max(1, min(20, max(counts) / 2))]
    if len(filled) == 1:
        return sheets[filled[0]]
    if not filled:
        raise ValueError("no sheet has rows of numbers; the series must be a column of numbers")
    choices = listing([(index + 1, sheets[index].title) for index in filled])
    raise ValueError(f"several sheets hold a table: {choices}; choose one with {how('sheet')}")


def _has_number(row: Cells) -> bool:
    return any(cells.kind(text) == cells.NUMBER for text in _texts(row))


def _rows(sheet: Any, most: int) -> list[Cells]:
    """The rows of a sheet, without the empty cells at their ends."""
    # The size that a sheet declares is often wrong, and rows would be cut or padded to it.
    sheet.reset_dimensions()
    rows: list[Cells] = []
    held = 0
    with parsing("xlsx"):
        for row in islice(sheet.iter_rows(values_only=True), most):
            width = len(row)
            while width and row[width - 1] is None:
                width -= 1
            rows.append(row[:width])
            held = max(held, width)
            if held > limits.MAX_COLUMNS or held * len(rows) > limits.MAX_CELLS:
                break
    check_width(held)
    if held * len(rows) > limits.MAX_CELLS:
        raise ValueError(f"the sheet passes the limit of {limits.MAX_CELLS:,} cells; save it as CSV")
    return rows


def _texts(row: Cells, width: int = 0) -> list[str]:
    return [_text(cell) for cell in row] + [""] * (width - len(row))


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell).strip()


def _table(rows: list[Cells], options: Options) -> Table:
    filled = [row for row in rows if row]
    if not filled:
        raise ValueError("the sheet is empty; if it holds only formulas, open it and save it again")
    width = max(map(len, filled))
    sample = [_texts(row, width) for row in filled[:: len(filled) // 100 + 1]]
    profile = layout.Profile.of(sample, options.markers)
    start = layout.first_data_row((_texts(row, width) for row in rows), profile)
    if start is None:
        raise ValueError("the sheet has no table of numbers; the series must be a column of numbers")
    end, below = len(rows), []
    labelled = profile.is_summary(_texts(rows[start]))
    while end > start + 1:
        last = _texts(rows[end - 1], width)
        if profile.fits(last) and (labelled or not profile.is_summary(last)):
            break
        end -= 1
        below += [" ".join(last)] * any(last)
    above = [_texts(row, width) for row in rows[:start] if row]
    heads, count = layout.headings(above, profile, width)
    notes = layout.skipped_note(len(above) - count, below[::-1], "row") + layout.header_note(heads)
    decimal = cells.decimal_mark(c.strip() for row in rows[start:end][:200] for c in row if isinstance(c, str))
    columns = []
    for index, head in enumerate(heads):
        data = _array([row[index] if index < len(row) else None for row in rows[start:end]])
        settings = (head.name, head.unit, head.aliases, options.decimal, decimal, options.markers)
        columns.append(Column(data, index + 1, *settings))
    if all(column.kind == cells.WORD for column in columns):
        raise ValueError("the sheet holds only text; put each number in a cell of its own")
    return Table(columns, notes, preamble=tuple(" ".join(row) for row in above))


def _array(values: list[Any]) -> NDArray[Any]:
    types = set(map(type, values)) - {type(None)}
    if types <= {int, float}:
        return np.array(values, dtype=np.float64)
    if types == {datetime.datetime}:
        return np.array(values, dtype="M8[us]")
    return np.array([cell if type(cell) in (int, float) else _text(cell) for cell in values], dtype=object)
