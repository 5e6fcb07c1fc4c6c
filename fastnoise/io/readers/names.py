"""Columns that hold parts of a date or a time, by their names and their cells."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastnoise.data.names import vocabulary
from fastnoise.io.readers import cells, dates
from fastnoise.io.readers.table import Column

_DOTTED = re.compile(r"\s*([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)([.,]\d+)?\s*")
_PARTS = vocabulary(
    year="year years yr yy yyyy jahr annee an ano anno jaar",
    month="month mon mo mth mnth mm monat mois mes mese maand seas season",
    day="day dd dy da tag jour dia giorno dag",
    day_of_year="doy dayofyear yday jday julianday",
    hour="hour hr hh stunde heure hora ora uur",
    minute="minute min mn mi minuto",
    second="second sec ss sekunde",
    hhmm="hhmm hhmmss hrmn time",
)
_LETTERS = {"y": "year", "m": "month", "d": "day", "h": "hour"}
_LIMITS = {"month": 12, "day": 366, "day of year": 367, "hour": 2400, "minute": 60, "second": 61}


def with_plain_times(column: Column) -> Column:
    """Times of day such as 06.00.00 with colons, and names of months or seasons as 1 to 12; any other as it is."""
    if column.data.dtype.kind == "O" and _DOTTED.fullmatch(str(column.data[0])):
        found = [_DOTTED.fullmatch(cell) for cell in map(str, column.data) if not cells.is_missing(cell.strip())]
        # 06.10.12 may be a date, but no date has such a number in the middle.
        if all(found) and any(not 1 <= int(match[2]) <= 31 for match in found if match):
            return replace(column, data=np.array([str(cell).replace(".", ":", 2) for cell in column.data], object))
    if column.kind != cells.WORD:
        return column

    def month(cell: object) -> int | None:
        text = str(cell).strip()
        return dates.month_number(text) or ("DJFMAMJJASONDJ".find(text) + 1 if len(text) == 3 else 0) or None

    if not all(map(month, column.data[:3])) or len(set(column.data[:5000])) < 2:
        return column
    months = {cell: month(cell) or np.nan for cell in set(column.data)}
    data = np.array([months[cell] for cell in column.data], dtype=np.float64)
    return Column(data, column.position, column.name, aliases=column.aliases)


def date_parts(columns: Sequence[Column]) -> dict[str, Column]:
    """The columns that hold the year, month, day, hour and so on."""
    parts: dict[str, Column] = {}
    lettered = {"y", "m", "d"} <= {"".join(column.words) for column in columns}
    for column in columns:
        word = "".join(word for word in column.words if word not in ("utc", "lst", "local"))
        key = _PARTS.get(word) or (_LETTERS.get(word) if lettered else None)
        if key == "month" and "hour" in parts and "month" in parts:
            key = "minute"
        elif key == "minute" and word == "mn" and "month" not in parts and "year" in parts:
            key = "month"
        if key is not None and key not in parts and _holds(key, column):
            parts[key] = column
    return parts


def _holds(key: str, column: Column) -> bool:
    if column.kind != cells.NUMBER:
        return False
    head = column.numbers[:1000]
    head = head[np.isfinite(head)]
    whole = key in ("second", "day of year", "hour") or not (head % 1).any()
    if key == "hhmm" and len(head) and (head.max() < 100 or (head % 100 > 59).any()):
        return False
    return bool(len(head) and whole and head.min() >= 0 and head.max() <= _LIMITS.get(key, 240_000))
