"""The distribution functions that the tests need."""

from __future__ import annotations

import math

from fastnoise.kernels.runtime.compile import kernel, routine


@routine
def normal_above(z: float) -> float:
    return math.erfc(z / math.sqrt(2.0)) / 2


@kernel
def student_below(t: float, freedom: int) -> float:
    """The finite series for whole degrees of freedom (Abramowitz and Stegun, 26.7.3 and 26.7.4)."""
    angle, odd = math.atan(t / math.sqrt(freedom)), freedom % 2
    cosine = math.cos(angle)
    term, series = cosine if odd else 1.0, 0.0
    for k in range(odd, freedom - 1, 2):
        series, term = series + term, term * cosine * cosine * (k + 1) / (k + 2)
    series *= math.sin(angle)
    return 0.5 + ((angle + series) / math.pi if odd else series / 2)


@kernel
def fisher_as_normal(value: float, top: int, bottom: int) -> float:
    """The normal deviate with the same tail as this value of F(top, bottom), by Paulson's approximation."""
    root, a, b = value ** (1 / 3), 2 / (9 * top), 2 / (9 * bottom)
    return ((1 - b) * root - (1 - a)) / math.sqrt(b * root * root + a)
