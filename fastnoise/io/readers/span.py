"""The rows between --from and --to."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.timeaxis import show
from fastnoise.io.readers import cells, dates
from fastnoise.io.readers.options import Options, how


def rows_in_span(stamps: NDArray[Any], options: Options) -> NDArray[np.bool_]:
    """Which stamps lie in the span. An end such as 2003-12 takes in the whole of that month."""
    keep = np.ones(len(stamps), dtype=bool)
    if stamps.dtype.kind in "mM":
        stamps = stamps.astype(f"{stamps.dtype.kind}8[us]")
        if options.start is not None:
            keep &= stamps >= _period(options.start, "start", stamps, options)[0]
        if options.end is not None:
            keep &= stamps < _period(options.end, "end", stamps, options)[1]
    else:
        low, high = _number(options.start, "start", -math.inf), _number(options.end, "end", math.inf)
        low, high = sorted((low, high))
        keep &= (stamps >= low - 1e-15 * abs(low)) & (stamps <= high + 1e-15 * abs(high))
    if not keep.any():
        raise _empty(show(np.fmin.reduce(stamps)), show(np.fmax.reduce(stamps)))
    return keep


def samples_in_span(length: int, dt: float | None, options: Options) -> slice:
    """The span of a series without stamps: in time from 0 where dt is known, else in samples from 1."""
    low, high = _number(options.start, "start", -math.inf), _number(options.end, "end", math.inf)
    first, last = (low - 1, high - 1) if dt is None else (low / dt, high / dt)
    first, last = min(max(first - 1e-6, 0), length), max(min(last + 1e-6, length - 1), -1)
    if math.ceil(first) > math.floor(last):
        raise _empty(*(("sample 1", f"{length:,}") if dt is None else ("0", f"{(length - 1) * dt:.12g}")))
    return slice(math.ceil(first), math.floor(last) + 1)


def _empty(first: str, last: str) -> ValueError:
    return ValueError(f"no sample lies between {how('start')} and {how('end')}; the series runs from {first} to {last}")


def _number(value: Any, keyword: str, default: float) -> float:
    if value is None:
        return default
    number = cells.number(str(value).strip(), ".")
    if number is None:
        raise ValueError(f"the file has no dates, so {how(keyword)} takes a number, not {str(value)!r}")
    return number


def _period(value: Any, keyword: str, stamps: NDArray[Any], options: Options) -> tuple[Any, Any]:
    """The first instant that a bound names, and the first one after it."""
    text, tick = str(value).strip(), np.timedelta64(1, "us")
    if stamps.dtype.kind == "m" and (seconds := cells.number(text, ".")) is not None and abs(seconds) < 1e12:
        return round(seconds * 1e6) * tick, (round(seconds * 1e6) + 1) * tick
    if stamps.dtype.kind == "M" and re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text):
        length = np.timedelta64(1, "M") if "-" in text else np.timedelta64(1, "Y")
        return np.datetime64(text), np.datetime64(text) + length
    text = re.sub(r"(?<=\dT\d\d)$", ":00", text)
    stamp: Any = None
    if text.isdecimal() and len(text) in (10, 12, 14):
        packed = dates.from_packed(np.array([float(text)]))
        stamp = packed[0][0] if packed else None
    elif dates.is_stamp(text):
        stamp = dates.from_text(np.array([text], dtype=object), options.date_order, [])[0]
    if stamp is None or stamp.dtype.kind != stamps.dtype.kind or np.isnat(stamp):
        example = "a date such as 1958-01-31 or 1958-01-31T12:00"
        example = example if stamps.dtype.kind == "M" else "seconds, or a time such as 12:30:00"
        raise ValueError(f"{how(keyword)} takes {example}, not {text!r}")
    stamp = stamp.astype(stamps.dtype)
    whole_day = dates.is_stamp(text) and dates.shape(text) == "date"
    return stamp, stamp + (np.timedelta64(1, "D") if whole_day else tick)
