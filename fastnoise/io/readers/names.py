"""What the name of a column says about time."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fastnoise.io.readers import cells, dates
from fastnoise.io.readers.table import Column

POSSIBLE, LIKELY, CERTAIN = 1, 2, 3


def _table(**groups: str) -> dict[str, str]:
    return {word: key.replace("_", " ") for key, words in groups.items() for word in words.split()}


_DATES = frozenset(["date", "dates", "datetime", "datum", "fecha", "日付", "日期", "дата"])
_TIMES = _DATES.union(
    _table(time="time times timestamp timestamps stamp epoch zeit zeitstempel temps tiempo tempo tijd tid"),
    ["время", "时间", "時間"],
)
_AGES = frozenset(["age", "ages", "bp", "b2k", "alter", "yrbp", "calbp", "kyrbp"])
_COUNTERS = _table(
    counter="index idx i n no nr num number row rownames id sample samples frame step record obs unnamed"
)
_UNITS = _table(
    ps="ps picosecond picoseconds",
    ns="ns nanosecond nanoseconds",
    us="us μs usec microsecond microseconds micros",
    ms="ms msec millisecond milliseconds millis",
    s="s sec secs second seconds sekunden",
    min="min mins minute minutes minuten",
    h="h hr hrs hour hours stunden",
    day="d day days tag tage doy jd mjd",
    week="week weeks",
    month="month months",
    year="a y yr yrs year years jahr jahre annee ano anno yyyy",
    kyr="ka kyr kyrs ky kyrbp",
    Myr="ma myr",
)
_PARTS = _table(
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


def unit_named(text: str | None) -> str | None:
    """The usual short name of a unit of time, or None if the text is no such unit."""
    return _UNITS.get((text or "").strip().lower().replace("µ", "μ"))


def time_rank(column: Column) -> int:
    """CERTAIN for `time` or `t (s)`, LIKELY for `elapsed time` or `year`, POSSIBLE for `T`, else 0."""
    words = column.words
    if not words:
        return 0
    rest_is_unit = all(word in _UNITS or word == "utc" for word in words[1:])
    if words[0] in _TIMES and rest_is_unit:
        return CERTAIN
    if words[0] == "t" and rest_is_unit:
        return CERTAIN if len(words) > 1 or column.name == "t" else POSSIBLE
    if _TIMES.intersection(words) or is_age(column) or (words[0] in _UNITS and len(words[0]) > 1):
        return LIKELY
    return POSSIBLE if words in (["s"], ["ts"], ["tt"]) or words[-1] in ("year", "yr") else 0


def time_unit(column: Column) -> str | None:
    """The unit that a column of times states or that its name implies."""
    words = re.findall(r"[^\W_]+", column.unit or "") + column.words[::-1]
    if column.words in (["y"], ["a"], ["d"], ["h"]):
        words = words[:-1]
    stated = next(filter(None, map(unit_named, words)), None)
    return stated or ("year" if _AGES.intersection(column.words) - {"age", "ages", "alter"} else None)


def is_date(column: Column) -> bool:
    return bool(_DATES.intersection(column.words)) or column.words == ["yyyymmdd"]


def is_age(column: Column) -> bool:
    words = column.words + (column.unit or "").lower().split()
    return bool(_AGES.intersection(words)) or column.words in (["ka"], ["kyr"])


def is_counter(column: Column) -> bool:
    return bool(column.name) and all(word in _COUNTERS or word == "0" for word in column.words)


def with_month_numbers(column: Column) -> Column:
    """A column of month names, or of seasons such as DJF, as months 1 to 12; any other as it is."""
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
