"""The time of each row as a file or an object states it. cftime decodes CF units and calendars."""

from __future__ import annotations

import contextlib
import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Bools
from fastnoise.data.clock import in_seconds
from fastnoise.data.conventions import Attributes, plain, unit_of
from fastnoise.data.names import Named, unit_named
from fastnoise.data.series import Series
from fastnoise.data.timeaxis import Timeline, UnevenSampling, even_grid

Dates = NDArray[np.datetime64]

SINCE = re.compile(r"\s+since\s+", re.I)
EPOCH = np.datetime64("1970-01-01", "us")
_EPOCH_ORDINAL = 2440588  # its Julian day number
_DAY = 86400
_FILL = np.float32(1e30)  # from here on, a number marks a missing time
_YEAR_DAYS = {"noleap": 365, "all_leap": 366, "360_day": 360}


def from_offsets(origin: np.datetime64, offsets: NDArray[Any], seconds_each: float) -> Dates:
    """Dates from counts of a unit since an origin."""
    with np.errstate(over="ignore"):
        micro = offsets.astype(np.float64) * (seconds_each * 1e6)
    # A fraction of a day or an hour carries rounding noise in its microseconds.
    micro = np.rint(micro / 1e3) * 1e3 if seconds_each > 60 else np.rint(micro)
    good = np.abs(micro) < 4e18
    return np.where(good, origin + np.where(good, micro, 0).astype("m8[us]"), np.datetime64("NaT", "us"))


@dataclass(eq=False)
class Stamps:
    """Times for the rows.

    Attributes:
        values: numbers in `unit`, datetime64 or timedelta64; NaN or NaT where a row has none.
        age: whether they count into the past.
        origin: where they count from in a model's calendar, as a cftime date.
    """

    values: NDArray[Any]
    unit: str | None = None
    notes: list[str] = field(default_factory=list)
    age: bool = False
    origin: Any = None

    @property
    def known(self) -> Bools:
        if self.values.dtype.kind != "f":
            return np.isfinite(self.values)
        return (self.values < _FILL) & (self.values > -_FILL)

    @property
    def dates(self) -> NDArray[Any]:
        """The values, but those of a model's calendar as its dates; a 30 February stands as that month's last day."""
        if self.origin is None:
            return self.values
        import cftime

        since = self.origin.hour * 3600 + self.origin.minute * 60 + self.origin.second
        size = 1.0 if self.values.dtype.kind == "m" else in_seconds(self.unit) or 1.0
        numbers = self.values / np.timedelta64(1, "s") if self.values.dtype.kind == "m" else self.values
        moments = from_offsets(EPOCH + np.timedelta64(since, "s"), numbers, size)
        days = np.where(np.isnat(moments), EPOCH, moments).astype("M8[D]")
        distinct, each = np.unique(days.astype(np.int64), return_inverse=True)
        found = cftime.num2date(distinct, f"days since {self.origin.strftime('%Y-%m-%d')}", self.origin.calendar)
        months = np.array([(date.year - 1970) * 12 + date.month - 1 for date in found], "M8[M]")
        named = months + np.array([date.day - 1 for date in found], "m8[D]")
        return np.minimum(named, months + np.timedelta64(1, "M") - np.timedelta64(1, "D"))[each] + (moments - days)

    def timed(self, series: Series, line: Timeline) -> Series:
        """The series with the step, the times and the breaks of a timeline of these stamps."""
        unit, time, days = line.unit or self.unit, line.time, self.origin and _YEAR_DAYS[self.origin.calendar]
        if days == 365:  # every such date is a real one too
            time = replace(self, values=time, unit=unit).dates
        return replace(series, dt=line.dt, time_unit=unit, time=time, breaks=line.breaks, year_days=days)


def stamps_of(values: NDArray[Any], name: str | None, attributes: Attributes) -> Stamps:
    """For a coordinate, whose unit may be such as "hours since 1900-01-01"."""
    if values.dtype.kind in "mM":
        return Stamps(values)
    step, *since = SINCE.split(unit_of(attributes) or "", 1)
    named = Named(name, step or None)
    if not since:
        return Stamps(values, named.time_unit, age=named.is_age)
    unit, calendar = unit_named(step), str(plain(attributes.get("calendar")) or "standard").lower()
    if unit in (None, "month", "year") or not (size := in_seconds(unit)):
        return Stamps(values, unit or step)
    import cftime

    # cftime silently passes over an hour with no minutes, and a zone with no sign or, in 1.6.4, of one digit.
    start = re.sub(r"(?<=\d[T ])(\d\d?)$", r"\1:00", since[0].strip())
    start = re.sub(r"(:\d[\d.]*) +(\d\d?:\d\d)$", r"\1 +\2", start)
    start = re.sub(r"(:\d[\d.]* *[+-])(\d(:\d\d)?)$", r"\g<1>0\2", start)
    try:
        with warnings.catch_warnings(action="ignore"):  # of years that CF does not allow
            origin = cftime.num2date(0, f"seconds since {start}", calendar)
    except (ValueError, TypeError, OverflowError):
        return Stamps(values, unit, [f"The dates of {step} since {start} are not known, so the times stay numbers."])
    if origin.calendar not in _YEAR_DAYS:
        seconds = (origin.toordinal() - _EPOCH_ORDINAL) * _DAY + origin.hour * 3600 + origin.minute * 60 + origin.second
        return Stamps(from_offsets(EPOCH + np.timedelta64(seconds * 10**6 + origin.microsecond, "us"), values, size))
    stamps = Stamps(values, unit, [f"The dates are those of the {origin.calendar} calendar."], origin=origin)
    if np.nanmax(abs(np.diff(values[:100].astype(np.float64))), initial=0) * size >= 28 * _DAY:
        with contextlib.suppress(UnevenSampling):
            if even_grid(np.unique(dates := stamps.dates)).unit in ("month", "year"):
                return Stamps(dates, notes=stamps.notes)
    # Seconds are how a file counts, and no unit for the rates of a climate model.
    return replace(stamps, values=from_offsets(EPOCH, values, size) - EPOCH) if unit == "s" else stamps
