"""exp, log, the sine and the normal tail for float64 vectors, to about 1e-13. The C library's are scalar."""

from __future__ import annotations

import math

from fastnoise.kernels.runtime.compile import inline
from fastnoise.kernels.runtime.simd import Vec, bits_as_float64, bits_as_int64, fma, full_like, where

ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_COSINE_SERIES = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(18, -1, -2))
_SINE_SERIES = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(17, 0, -2))
_ATANH_SERIES = tuple(2 / k for k in range(17, 0, -2))
# A Chebyshev fit of (t + 4)·Q(t)·exp(t²/2) in (t − 4)/(t + 4) for t ≥ 0, highest power first.
_TAIL_SERIES = (
    *(-2.4521606542486893e-08, -8.5959873679781e-08, 1.7074802178643077e-07, 8.854372183072141e-07),
    *(-5.299447039138972e-07, -5.773967308620141e-06, 6.557790640677969e-07, 3.5051019921570904e-05),
    *(-1.8852943525889844e-06, -0.00023105853076267613, 0.0001333391542488093, 0.001630810120819737),
    *(-0.0034796917338488545, -0.0075401879300573795, 0.06039657485531203, -0.1865218580183727),
    *(0.3871374007428057, -0.6078966419709149, 0.7552851304157515),
)
_ROUGH_SERIES = 0.000005383, 0.0000488906, 0.0000380036, 0.0032776263, 0.0211410061, 0.049867347, 1.0


@inline
def _horner(series: tuple[float, ...], x: Vec) -> Vec:
    """Highest power first. Every other term is a chain of its own in x², which halves the wait."""
    square, one, other = x * x, full_like(x, series[0]), full_like(x, series[1])
    for k in range(2, len(series)):
        one, other = other, fma(one, square, series[k])
    return fma(one, x, other)


@inline
def exp(x: Vec) -> Vec:
    """For x below 709. It is 0 below −300, so that products of results never turn subnormal, which is slow."""
    safe = where(x < -300.0, -300.0, x)
    rounded = fma(safe, 1 / math.log(2), ROUNDER)
    rest = fma(rounded - ROUNDER, -math.log(2), safe)
    power = bits_as_float64((bits_as_int64(rounded) + 1023) << 52)
    return where(x < -300.0, 0.0, _horner(_EXP_SERIES, rest) * power)


@inline
def log(x: Vec) -> Vec:
    """For positive, normal x."""
    bits = bits_as_int64(x)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # so that the mantissa lies in [1/√2, √2)
    mantissa = bits_as_float64(bits - (exponent << 52))
    z = (mantissa - 1.0) / (mantissa + 1.0)
    whole = bits_as_float64(exponent + _ROUNDER_BITS) - ROUNDER
    return fma(whole, math.log(2), z * _horner(_ATANH_SERIES, z * z))


@inline
def cosine_and_sine(turns: Vec) -> tuple[Vec, Vec]:
    """Of 2π·turns, from those of half the angle."""
    half = (turns - ((turns + ROUNDER) - ROUNDER)) * math.pi
    cosine, sine = _horner(_COSINE_SERIES, half * half), half * _horner(_SINE_SERIES, half * half)
    return fma(sine * -2.0, sine, 1.0), sine * cosine * 2.0


@inline
def scaled_tail(t: Vec) -> Vec:
    """Q(t)·exp(t²/2) for t ≥ 0, where Q is the upper tail of the standard normal distribution."""
    inverse = 1.0 / (t + 4.0)
    return _horner(_TAIL_SERIES, (t - 4.0) * inverse) * inverse


@inline
def rough_tail(t: Vec) -> Vec:
    """Q(t) for t ≥ 0, to within 1.5e-7 and with no exp (Abramowitz and Stegun, 26.2.19)."""
    root = 1.0 / _horner(_ROUGH_SERIES, where(t < 40.0, t, 40.0))
    root = root * root
    root = root * root
    return (root * root) * (root * root) * 0.5
