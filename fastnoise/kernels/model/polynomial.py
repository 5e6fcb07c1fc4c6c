"""Polynomials with coefficients in ascending powers."""

from __future__ import annotations

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import Vec, fma, full_like


@inline
def value(coefficients: Floats, x: float) -> float:
    result = 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        result = result * x + coefficients[k]
    return result


@inline
def values(coefficients: Floats, x: Vec) -> Vec:
    result = full_like(x, coefficients[len(coefficients) - 1])
    for k in range(len(coefficients) - 2, -1, -1):
        result = fma(result, x, coefficients[k])
    return result


@inline
def with_derivatives(coefficients: Floats, x: float) -> tuple[float, float, float]:
    """The value, the first derivative and the second."""
    result = slope = half_curvature = 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        half_curvature = half_curvature * x + slope
        slope = slope * x + result
        result = result * x + coefficients[k]
    return result, slope, 2 * half_curvature


@routine
def shift(coefficients: Floats, centre: float) -> None:
    """From those of f(x) to those of f(centre + x), by Horner's rule."""
    for k in range(len(coefficients)):
        for j in range(len(coefficients) - 2, k - 1, -1):
            coefficients[j] += centre * coefficients[j + 1]
