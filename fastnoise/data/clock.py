"""From the times that a user names, as numbers, dates or calendar words, to samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise._types import Floats

_DAY = 86400.0
_YEAR = 365.2425 * _DAY  # the Gregorian calendar's mean, so that the seasons keep their phase through leap years
CALENDAR = {"day": _DAY, "year": _YEAR}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "week": 7 * _DAY, "month": _YEAR / 12} | {
    word: seconds
    for words, seconds in {
        ("s", "sec", "second"): 1.0,
        ("min", "minute"): 60.0,
        ("h", "hr", "hour"): 3600.0,
        ("d", "day"): _DAY,
        ("a", "yr", "year"): _YEAR,
    }.items()
    for word in words
}


def in_seconds(unit: str | None) -> float | None:
    word = (unit or "").strip().lower()
    return _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s"))


def _months(dates: Any) -> Floats:
    """Since 1970, with the share of its own month that a date is into."""
    month = dates.astype("M8[M]")
    start, end = month.astype("M8[s]"), (month + np.timedelta64(1, "M")).astype("M8[s]")
    return month.astype(np.int64) + (dates - start) / (end - start)


def _since(origin: Any, dates: Any, year_days: int | None) -> Floats:
    """In seconds. The dates of a model's calendar have no 29 February between them."""

    def leap_days(dates: Any) -> Any:
        year = (dates.astype("M8[M]").astype(np.int64) - 2) // 12 + 1970  # as it would be if it began in March
        return year // 4 - year // 100 + year // 400

    seconds = (dates.astype(np.result_type(dates.dtype, "M8[s]")) - origin) / np.timedelta64(1, "s")
    return seconds - _DAY * (leap_days(dates) - leap_days(origin)) if year_days else seconds


def in_units(time: Any, unit: str | None, year_days: int | None) -> Floats:
    """Numbers as they are, and dates as the time since the first."""
    if time.dtype.kind != "M":
        return np.asarray(time, np.float64)
    if not (seconds := in_seconds(unit)):
        raise ValueError(f"the series has dates, but its unit of time is {unit!r}; give one such as 's' or 'day'")
    return _since(time[0], time, year_days) / seconds


@dataclass(frozen=True)
class Clock:
    """Sample 0 is at the origin.

    Attributes:
        dt: the step in the fit's own unit of time.
        origin: a number on the series' time axis, or a date in ISO form.
        step: on that axis, which is negative for ages; in `unit`.
        year_days: the days in every year of a model's calendar.
    """

    dt: float
    origin: float | str
    step: float
    unit: str | None
    year_days: int | None = None

    def period(self, period: float | str) -> float:
        """In samples."""
        if not isinstance(period, str):
            return period / self.dt
        if (seconds := in_seconds(self.unit)) is None:
            raise ValueError(
                f"period is {period!r}, but the series has no dates and no known unit of time; "
                "give the period as a number, in the unit of dt"
            )
        length = self.year_days * _DAY if self.year_days and period == "year" else CALENDAR[period]
        return length / (seconds * abs(self.step))

    def samples(self, t: Any) -> Floats:
        """Numbers are on the series' own axis; if that is one of dates, they count from its first."""
        times = np.asarray(t)
        if times.dtype.kind in "fiu":
            return times / self.dt if isinstance(self.origin, str) else (times - self.origin) / self.step
        seconds = in_seconds(self.unit)
        if times.dtype.kind == "m" and seconds and not isinstance(self.origin, str):
            return (times / np.timedelta64(1, "s") / seconds - self.origin) / self.step
        if not (isinstance(self.origin, str) and seconds):
            raise ValueError("t is not a number, and the series has no dates; give times in the unit of dt")
        try:
            dates, origin = times if times.dtype.kind == "M" else times.astype("M8[us]"), np.datetime64(self.origin)
        except (TypeError, ValueError):
            raise ValueError("t is neither numbers nor dates; give dates, or times since the first sample") from None
        if seconds >= _SECONDS["month"]:
            return (_months(dates) - _months(origin)) * _SECONDS["month"] / (seconds * self.step)
        return _since(origin, dates, self.year_days) / (seconds * self.step)


def clock_of(
    times: Any,
    step: float | None,
    unit: str | None,
    dt: float,
    backwards: bool | None = None,
    year_days: int | None = None,
) -> Clock:
    """For a series with those times, step and unit, any of which may be None, that is fitted with dt."""
    if times is None or step is None or len(times) < 2:
        return Clock(dt, 0.0, dt, unit if step in (None, dt) else None)
    step = -step if (times[1] < times[0] if backwards is None else backwards) else step
    if times.dtype.kind == "M":
        return Clock(dt, str(times[0]), step, unit, year_days)
    return Clock(dt, float(Clock(dt, 0.0, 1.0, unit).samples(times[:1])[0]), step, unit, year_days)
