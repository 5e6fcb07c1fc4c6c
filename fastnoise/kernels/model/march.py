"""a·g′ + b·g = c, and the integral of g/w, for polynomials a, b, c and w.

Potentials and waiting times are nested integrals of exponentials, which overflow and cancel; their inner parts obey
this equation. Radau's collocation takes it in long steps however stiff it is, each checked against its two halves.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.model.polynomial import value
from fastnoise.kernels.runtime.compile import kernel, routine
from fastnoise.kernels.runtime.matrices import eliminate

_STAGES = 6  # for the order 11
_NODES = (np.polynomial.legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real + 1) / 2
_POWERS = np.arange(1, _STAGES + 1)
# [stage] integrates from 0 to its node; the last node is 1
_RULES = (_NODES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(_NODES[:, None] ** (_POWERS - 1))
_SLOPES = np.ascontiguousarray(np.linalg.inv(_RULES))
_TOLERANCE, _MOST_STEPS = 1e-8, 20_000  # the half steps, which are kept, err far less
_HUGE = 1e290


@routine
def _step(terms: Floats, x: float, h: float, g: float, system: Floats) -> tuple[float, float]:
    """g at x + h, and the integral on the way."""
    for i in range(_STAGES):
        at = x + h * _NODES[i]
        a, b = value(terms[0], at) / h, value(terms[1], at)
        size, pull = 1 / (abs(a) + abs(b)), 0.0
        for j in range(_STAGES):
            system[i, j], pull = (a * _SLOPES[i, j] + b * (i == j)) * size, pull + _SLOPES[i, j]
        system[i, _STAGES] = (value(terms[2], at) + a * pull * g) * size
    eliminate(system)
    integral = 0.0
    for i in range(_STAGES):
        integral += _RULES[_STAGES - 1, i] * system[i, _STAGES] / value(terms[3], x + h * _NODES[i])
    return system[_STAGES - 1, _STAGES], integral * h


@routine
def _longest(terms: Floats, x: float, h: float) -> float:
    """A step over which the solution grows by many e-foldings would be damped instead, and so would both its halves."""
    for share in (0.0, 0.5, 1.0):
        growth = -h * value(terms[1], x + share * h) / value(terms[0], x + share * h)
        if growth > 4:
            return h * max(4 / growth, 0.25)
    return h


@routine
def _leg(
    terms: Floats, x: float, end: float, g: float, h: float, floor: float, system: Floats
) -> tuple[float, float, float]:
    """g at the end, the integral's size, and the next step."""
    integral = 0.0
    for _ in range(_MOST_STEPS):
        if not abs(g) < _HUGE:
            return abs(g) * math.inf, abs(g) * math.inf, h
        if x == end:
            return g, abs(integral), h
        last = abs(end - x) <= abs(h)
        step = end - x if last else h
        allowed = _longest(terms, x, step)
        if allowed != step:
            h = allowed * 0.9
            continue
        rough, whole = _step(terms, x, step, g, system)
        middle, first = _step(terms, x, step / 2, g, system)
        fine, second = _step(terms, x + step / 2, step / 2, middle, system)
        miss = max(abs(rough - fine) / (abs(fine) + floor), 0.0 if floor else abs(whole / (first + second) - 1))
        factor = min(max(0.8 * (_TOLERANCE / (miss + 1e-300)) ** 0.1, 0.2), 8.0) if miss == miss else 0.2
        if miss < _TOLERANCE or abs(step) < 1e-13 * abs(x):
            x, g, integral = end if last else x + step, fine, integral + first + second
            h = h if last and abs(h) > abs(step * factor) else step * factor
        else:
            h = step * factor
    return math.nan, math.nan, h


@kernel
def march(terms: Floats, x: float, g: float, h: float, floor: float, points: Floats) -> Floats:
    """From g(x), with a first step h, through points ever further that way. The rows of `terms` are a, b, c and w.

    Returns g at each point, and the integral since the one before; both are ∞ from where g overflows. An error in g
    counts against its size plus `floor`; with a floor, the integral is not checked.
    """
    out, system = np.zeros((2, len(points))), np.zeros((_STAGES, _STAGES + 1))
    for k in range(len(points)):
        g, out[1, k], h = _leg(terms, x, points[k], g, h, floor, system)
        x, out[0, k] = points[k], g
    return out
