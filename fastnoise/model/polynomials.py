"""Polynomials as arrays of coefficients in ascending powers, and changes of coordinate."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastnoise._types import Floats

Coefficients: TypeAlias = Sequence[float] | Floats


def evaluate(coefficients: Coefficients, x: ArrayLike) -> Any:
    x = np.asarray(x, float)
    result = np.empty(x.shape)
    result.fill(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = result * x + coefficient
    return result[()]


def trim(coefficients: Coefficients) -> Floats:
    """Without zeros at the high end; 0 itself stays [0]."""
    array = np.array(coefficients, float)
    used = np.flatnonzero(array)
    return array[: used[-1] + 1 if len(used) else 1]


def derivative(coefficients: Coefficients) -> Floats:
    return np.arange(1, len(coefficients)) * np.asarray(coefficients[1:]) if len(coefficients) > 1 else np.zeros(1)


def add(*polynomials: Coefficients) -> Floats:
    result = np.zeros(max(map(len, polynomials)))
    for polynomial in polynomials:
        result[: len(polynomial)] += polynomial
    return result


def roots(coefficients: Coefficients) -> NDArray[np.complex128]:
    return np.roots(trim(coefficients)[::-1]).astype(complex)


@functools.cache
def _binomials(size: int) -> tuple[Floats, NDArray[np.int64]]:
    power = np.arange(size)
    table = np.array([[math.comb(k, j) for k in range(size)] for j in range(size)], float)
    return table, np.maximum(power - power[:, None], 0)


def substitution(size: int, centre: float, scale: float = 1.0) -> Floats:
    """The matrix that takes the coefficients of f(x) to those of f(centre + scale·u) in u."""
    binomials, excess = _binomials(size)
    return binomials * float(centre) ** excess * (float(scale) ** np.arange(size))[:, None]


def shift(coefficients: Coefficients, centre: float, scale: float = 1.0) -> Floats:
    return substitution(len(coefficients), centre, scale) @ np.asarray(coefficients, float)


def apply_generator(drift: Coefficients, diffusion: Coefficients, f: Coefficients) -> Floats:
    """D1·f′ + D2·f″: the rate at which the mean of f(x) changes."""
    slope = derivative(f)
    return add(np.convolve(drift, slope), np.convolve(diffusion, derivative(slope)))
