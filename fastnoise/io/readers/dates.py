"""Dates and times of day: written as text, packed into one number, or split into parts."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.io.readers.options import DATE_ORDERS, how

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,](\d+))?\s*([AP]\.?M\.?)?"
    r"\s*(?:Z|UTC?|GMT)?\s*(?:([+-])(\d\d?):?(\d\d)?)?$",
    re.I | re.A,
)
_DOTTED = re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)\.(\d\d)(?=[.,]\d+$|$)")
_PART = r"(\d{1,4}|[^\W\d_]{3,10})"
_DAY = re.compile(rf"{_PART}(?:st|nd|rd|th)?[-/., ]+{_PART}(?:(?:st|nd|rd|th)?[-/., ]+(\d{{1,4}}))?\.?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +", re.I)
_OTHER_DAYS = (
    re.compile(r"(\d{4})(\d\d)(\d\d)"),
    re.compile(r"(\d\d?)([A-Za-z]{3})(\d{4}|\d\d)"),
    re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(?:(\d\d?)[日일])?"),
    re.compile(r"(\d{4})M(\d\d?)()"),
)
_DAYS = re.compile(r"(\d{1,6}) days?")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])")
_BASIC = re.compile(r"(\d{8})[T_ ](\d\d)(\d\d)(\d\d)?Z?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d|$)")
_NAT = np.datetime64("NaT", "us")

Dates = NDArray[np.datetime64]


def month_number(name: str) -> int | None:
    """1 to 12 for a month's name or its abbreviation in the main western European languages."""
    plain = unicodedata.normalize("NFKD", name.strip(" .").lower()).encode("ascii", "ignore").decode()
    return _MONTHS.get(plain)


def is_stamp(cell: str) -> bool:
    """Whether a cell has the shape of a date, a time of day or both."""
    day, clock = _split(cell)
    return _day_parts(day) is not None if day else clock is not None


def shape(stamp: str) -> str:
    """Whether a stamp is a "date", a "clock" time or "both"."""
    day, clock = _split(stamp)
    return "date" if clock is None else "both" if day else "clock"


def from_parts(year: Any, month: Any = 1, day: Any = 1, seconds: Any = 0.0) -> Dates:
    """Dates from arrays of their parts, with NaT where the parts make no date."""
    year, month, day, seconds = np.broadcast_arrays(year, month, day, seconds)
    good = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    good &= np.abs(seconds) < 1e9
    for part in (year, month, day):
        good &= part == np.floor(part)
    y, m, d, s = (np.where(good, part, 1) for part in (year, month, day, seconds))
    months = ((y.astype(np.int64) - 1970) * 12 + m.astype(np.int64) - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (d.astype(np.int64) - 1).astype("m8[D]")
    good &= days < (months + np.timedelta64(1, "M")).astype("M8[D]")
    return np.where(good, days + np.rint(s * 1e6).astype("m8[us]"), _NAT)


def from_packed(numbers: NDArray[Any]) -> tuple[Dates, str] | None:
    """Dates written as YYYYMM up to YYYYMMDDhhmmss, with that pattern; None unless all of them are."""
    first = next((number for number in numbers if np.isfinite(number)), 0)
    if not 1e5 <= first < 1e14:
        return None
    known = np.isfinite(numbers)
    digits = len(str(int(first)))
    there = numbers[known]
    low, high = (year * 10.0 ** (digits - 4) for year in (1500, 2400))
    if digits % 2 or there.min() < low or there.max() >= high or (there % 1).any():
        return None
    padding = {6: 1_000_000}.get(digits, 0)
    full = there.astype(np.int64) * 10 ** (14 - digits) + padding
    month, day, hour, minute, second = (full // 10**power % 100 for power in (8, 6, 4, 2, 0))
    dates = from_parts(full // 10**10, month, day, hour * 3600.0 + minute * 60 + second)
    if np.isnat(dates).any() or hour.max() > 24 or minute.max() > 59 or second.max() > 60:
        return None
    result = np.full(len(numbers), _NAT)
    result[known] = dates
    return result, "YYYYMMDDhhmmss"[:digits]


def from_short_packed(numbers: NDArray[Any]) -> tuple[NDArray[Any], str] | None:
    """Whole numbers as YYMMDD, YYYYDDD, hhmmss or hhmm, where that explains their jumps."""

    def jumps(stamps: NDArray[Any]) -> int:
        steps = np.diff(stamps.astype(np.float64))
        return int(np.count_nonzero(steps != np.median(steps)))

    head = numbers[:5000]
    if len(head) < 3 or not ((head >= 0) & (head < 1e7) & (head == np.floor(head))).all() or not jumps(head):
        return None

    def readings(values: NDArray[Any]) -> Iterator[tuple[NDArray[Any], str]]:
        with np.errstate(invalid="ignore"):
            high, middle, low = values // 10_000, values // 100 % 100, values % 100
            year, day = values // 1000, values % 1000
        if high.max() < 100:
            yield from_parts(full_years(high), middle, low), "YYMMDD"
        if year.min() >= 1500 and day.min() >= 1 and day.max() <= 366:
            yield from_parts(year, 1, 1, (day - 1) * 86400), "YYYYDDD"
        if low.max() < 60 and middle.max() < 60 and high.max() < 24:
            seconds = high * 3600 + middle * 60 + low
            if values.max() <= 2400:
                yield (seconds * 60).astype("m8[s]"), "hhmm"
            else:
                yield seconds.astype("m8[s]"), "hhmmss"

    valid = [(jumps(stamps), form) for stamps, form in readings(head) if not np.isnat(stamps).any()]
    if not valid or min(valid)[0] >= jumps(head):
        return None
    same = (found for found in readings(numbers) if found[1][:2] == min(valid)[1][:2])
    return next((found for found in same if not np.isnat(found[0]).any()), None)


def from_year_point_month(numbers: NDArray[Any]) -> tuple[Dates, str] | None:
    """Numbers such as 1990.01 to 1990.12, if they span more than a year."""
    with np.errstate(all="ignore"):
        months = numbers % 1 * 100
        whole = (abs(months - np.rint(months)) < 1e-6).all() and np.ptp(numbers) > 1 and numbers.min() >= 1000
    stamps = from_parts(np.floor(numbers), np.rint(months)) if whole else None
    return (
        None if stamps is None or np.isnat(stamps).any() or len(np.unique(np.rint(months))) < 3 else (stamps, "YYYY.MM")
    )


def from_text(cells: NDArray[Any], order: str | None, notes: list[str]) -> NDArray[Any]:
    """datetime64 for dates or timedelta64 for bare times of day, with NaT where a cell is neither."""
    first = next((cell for cell in cells if isinstance(cell, str) and is_stamp(cell.strip())), "")
    if _ISO.match(first) and (dates := _from_iso(cells)) is not None:
        _note_zone(first, notes)
        return dates
    split = [_split(cell.strip()) if isinstance(cell, str) else ("", None) for cell in cells]
    seconds = np.array([np.nan if clock is None else clock for _, clock in split])
    clock = np.rint(np.nan_to_num(seconds) * 1e6).astype("m8[us]")
    texts: dict[str, int] = {}
    codes = np.array([texts.setdefault(day, len(texts)) for day, _ in split])
    if not _split(first.strip())[0]:
        bare = np.array([not day for day in texts])[codes] & np.isfinite(seconds)
        return np.where(bare, clock, np.timedelta64("NaT", "us"))
    _note_zone(first, notes)
    return _days(list(texts), order, notes)[codes] + clock


def _from_iso(cells: NDArray[Any]) -> Dates | None:
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            index = pd.to_datetime(cells, format="ISO8601", utc=True, cache=False)
    except (ValueError, OverflowError):
        return None
    return index.tz_localize(None).to_numpy()


def _note_zone(cell: str, notes: list[str]) -> None:
    found = _CLOCK.search(cell.strip())
    if found and found[6] and (int(found[7]) or int(found[8] or 0)):
        notes.append("The stamps state a time zone and were converted to UTC.")


def _split(cell: str) -> tuple[str, float | None]:
    """The text of the date, and the seconds since its midnight in UTC."""
    if ":" not in cell and len(cell) > 12:
        cell = _DOTTED.sub(r"\1:\2:\3", cell)
    found = _CLOCK.search(cell) if ":" in cell else None
    if found is None:
        if len(cell) > 12 and (basic := _BASIC.fullmatch(cell)):
            return basic[1], int(basic[2]) * 3600 + int(basic[3]) * 60 + int(basic[4] or 0)
        return cell, None
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = found.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if minutes > 59 or seconds > 60:
        return cell, None
    if fraction and third is None:
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + (12 if half[0] in "pP" else 0)
    total = hours * 3600 + minutes * 60 + seconds + float(f"0.{fraction or 0}")
    if sign:
        total -= int(sign + "1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    day = cell[: found.start()].rstrip(" ,T_")
    if elapsed := _DAYS.fullmatch(day):
        return "", total + 86400 * int(elapsed[1])
    return day, total


def _day_parts(text: str) -> tuple[int, int, int, str] | None:
    """Three numbers in the order written, and the orders that their shape allows."""
    if text[:1].isalpha():
        text = _WEEKDAY.sub("", text)
    found = _DAY.fullmatch(text) or next(filter(None, (form.fullmatch(text) for form in _OTHER_DAYS)), None)
    if found is None:
        quarter = _QUARTER.fullmatch(text)
        return (int(quarter[1]), 3 * int(quarter[2]) - 2, 1, "ymd") if quarter else None
    a, b, c = found.groups()
    first, second = (int(part) if part.isdecimal() else month_number(part) for part in (a, b))
    if first is None or second is None or not (a.isdecimal() or b.isdecimal()):
        return None
    year_first = len(a) == 4 and a.isdecimal()
    if not c:
        if year_first and second <= 12:
            return first, second, 1, "ymd"
        month_first = b.isdecimal() and first <= 12 and (len(b) == 4 or (len(b) == 2 and a.isalpha()))
        return (1, first, second, "dmy") if month_first else None
    if year_first:
        orders = "ymd"
    elif not a.isdecimal():
        orders = "mdy"
    elif not b.isdecimal():
        orders = "dmy" if len(c) == 4 else "dmy ymd"
    else:
        orders = "dmy mdy" if len(c) == 4 else "dmy mdy ymd"
    return first, second, int(c), orders


def _days(texts: list[str], order: str | None, notes: list[str]) -> Dates:
    parsed = [_day_parts(text) for text in texts]
    parts = np.array([(0, 0, 0) if day is None else day[:3] for day in parsed])
    example, form = next((text, day[3]) for text, day in zip(texts, parsed, strict=True) if day)
    # A spreadsheet that mixes shapes has usually swapped day and month in some of them.
    parts[[day is None or day[3] != form for day in parsed]] = 0
    orders = form.split()
    if order in orders:
        orders = [str(order)]
    elif example.count(".") >= 2 and "mdy" in orders and len(orders) > 1 and parts[:, 1].max() <= 12:
        orders.remove("mdy")
    dates, chosen = in_best_order(parts, orders, example)
    if " " in form and order != chosen:
        notes.append(f"Dates such as {example} were read as {_spelt(chosen)}; {how('date_order')} changes it.")
    if parts[:, chosen.index("y")].max() < 100:
        notes.append(f"Years have two digits; the first date was taken as {dates[0].astype('M8[D]')}.")
    return dates


def in_best_order(parts: NDArray[Any], orders: list[str], example: str) -> tuple[Dates, str]:
    """Read three columns as dates in the only order that works, or refuse where several do."""
    readings = {}
    for order in orders:
        year, month, day = (parts[:, order.index(letter)] for letter in "ymd")
        readings[order] = from_parts(full_years(year), month, day)

    def faults(order: str) -> tuple[int, int]:
        dates = readings[order]
        steps = np.diff(dates[~np.isnat(dates)]).astype(np.int64)
        return int(np.isnat(dates).sum()), int(min((steps < 0).sum(), (steps > 0).sum()))

    least = min(map(faults, orders))
    best = [order for order in DATE_ORDERS if order in orders and faults(order) == least]
    if any(not np.array_equal(readings[order], readings[best[0]], equal_nan=True) for order in best):
        choices = " or ".join(f"{how('date_order', order)} for {_spelt(order)}" for order in best)
        raise ValueError(f"day and month could be swapped in dates such as {example}; give {choices}")
    return readings[best[0]], best[0]


def full_years(years: NDArray[Any]) -> NDArray[Any]:
    """Two-digit years as 1969 to 2068, or earlier where the record runs up through 1968."""
    if not np.nanmax(years, initial=0) < 100:
        return years
    full = years + np.where(years < 69, 2000, 1900)
    jumps = np.flatnonzero(np.abs(np.diff(full)) == 99)
    if len(jumps) == 1:
        at = jumps[0] + 1
        full[slice(at) if full[at] < full[at - 1] else slice(at, None)] -= 100
    return full


def _spelt(order: str) -> str:
    return "/".join({"d": "day", "m": "month", "y": "year"}[letter] for letter in order)
