"""Checks of the numbers that users pass, and the limits on them."""

from __future__ import annotations

import math
import numbers
from typing import Any

MAX_DEGREE = 12
MAX_BINS = 1000
MAX_LAGS = 256
MAX_LAG = 1_000_000
NOISES = ("white", "correlated", "wander")  # the last two are faster than the process, and slower


def _is_real(value: Any) -> bool:
    return type(value) in (float, int) or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # an int beyond any float
        return False


def real(name: str, value: Any) -> float:
    if not _is_real(value) or not _is_finite(value):
        raise ValueError(f"{name} is {value!r}; give a finite real number")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise ValueError(f"{name} is {value!r}; give a number above 0")
    return float(value)


def not_negative(name: str, value: Any) -> float:
    if real(name, value) < 0:
        raise ValueError(f"{name} is {value!r}; give 0 or more")
    return float(value) + 0.0  # −0 is 0


def whole(name: str, value: Any, least: int, most: int = 2**62) -> int:
    """`value` as an int; 1e6 will do."""
    if not _is_real(value) or value % 1 != 0:
        raise ValueError(f"{name} is {value!r}; give a whole number")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} is {value!r}; give at least {least}")
    if number > most:
        raise ValueError(f"{name} is {value!r}; give at most {most:,}")
    return number
