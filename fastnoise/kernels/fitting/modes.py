"""The autocovariance that a model gives a `View` of the series, as a few decaying exponentials.

It is that of g(x), the view's mean given x. The generator is put on coarse cells, and projected on g
and its images under the resolvent (Rayleigh–Ritz), which finds the slow modes first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.fitting.path import coarse_density
from fastnoise.kernels.model.polynomial import value
from fastnoise.kernels.runtime.compile import routine, task
from fastnoise.kernels.runtime.matrices import diagonalise, dot, orthogonalise
from fastnoise.kernels.runtime.simd import fma, load8, total
from fastnoise.kernels.summary.pilot import View, seen_through

_CELLS, _MODES = 40, 4
_HERMITE = np.array(np.polynomial.hermite_e.hermegauss(8)) / [[1], [math.sqrt(2 * math.pi)]]  # nodes and weights
_NUDGE = 0.01  # of x, for a slope


class Modes(NamedTuple):
    times: Floats  # in samples, the slowest first; empty if the model has no density to speak of
    variances: Floats
    passed: float  # the square of the view's mean slope, by which it scales a small addition's autocovariance
    sharpness: float  # the mean of (p′/p)², which for a Gaussian is 1 over its variance


@routine
def _resolve(mass: Floats, flow: Floats, rate: float, before: Floats, carry: Floats, out: Floats) -> None:
    """out = (rate − L)⁻¹·before, for functions that are scaled by the root of the mass, where L is symmetric."""
    last = running = 0.0
    for c in range(_CELLS):
        below = flow[c] / math.sqrt(mass[c] * mass[c - 1]) if c else 0.0
        inverse = 1 / (rate + (flow[c] + flow[c + 1]) / mass[c] - below * last)
        carry[c] = last = flow[c + 1] / math.sqrt(mass[c] * mass[min(c + 1, _CELLS - 1)]) * inverse
        out[c] = running = (before[c] + below * running) * inverse
    for c in range(_CELLS - 2, -1, -1):
        out[c] += carry[c] * out[c + 1]


@task
def modes_of(
    view: View,
    drift: Floats,
    diffusion: Floats,
    noise: float,
    low: float,
    high: float,
    signal: float,
    relaxation: float,
) -> Modes:
    """For data between `low` and `high`, with noise of this variance; the last two are the pilot's."""
    table, sigma = np.zeros((2, 2 * _CELLS + 1)), math.sqrt(noise) + 1e-9
    if not coarse_density(drift, diffusion, min(low, -1.0) * 1.3, max(high, 1.0) * 1.3, math.sqrt(signal), table):
        return Modes(np.zeros(0), np.zeros(0), 0.0, 0.0)
    (x, p), mass, flow = (
        (table[0], table[1]),
        np.zeros(_CELLS),
        np.zeros(_CELLS + 1),
    )  # flow[c] is over c's lower border
    vectors, whole, passed, sharpness = np.zeros((1 + _MODES, _CELLS)), 0.0, 0.0, 0.0
    for c in range(_CELLS):
        mass[c] = p[2 * c + 1] * (x[2 * c + 2] - x[2 * c])
        whole += mass[c]
    for c in range(_CELLS):
        mass[c] /= whole
        if c:
            flow[c] = p[2 * c] * abs(value(diffusion, x[2 * c])) / ((x[2 * c + 1] - x[2 * c - 1]) * whole)
            sharpness += (
                4 * (math.sqrt(p[2 * c + 1]) - math.sqrt(p[2 * c - 1])) ** 2 / ((x[2 * c + 1] - x[2 * c - 1]) * whole)
            )
        mean = total(seen_through(view, fma(load8(_HERMITE, 0), sigma, x[2 * c + 1])) * load8(_HERMITE, 1))
        shifted = total(seen_through(view, fma(load8(_HERMITE, 0), sigma, x[2 * c + 1] + _NUDGE)) * load8(_HERMITE, 1))
        vectors[0, c], vectors[1, c], passed = (
            math.sqrt(mass[c]),
            mean * math.sqrt(mass[c]),
            passed + mass[c] * (shifted - mean) / _NUDGE,
        )
    shares, carry = np.zeros((1 + _MODES, 1 + _MODES)), np.zeros(_CELLS)
    for k in range(2, 1 + _MODES):
        _resolve(mass, flow, 1 / relaxation, vectors[k - 1], carry, vectors[k])
    orthogonalise(vectors, 1e-20, shares)
    rates, weights = np.zeros((_MODES, _MODES)), np.zeros(_MODES)
    for k in range(
        1, 1 + _MODES
    ):  # from the functions to their differences over each border, times the root of its flow
        for c in range(_CELLS - 1):
            vectors[k, c] = (vectors[k, c + 1] / vectors[0, c + 1] - vectors[k, c] / vectors[0, c]) * math.sqrt(
                flow[c + 1]
            )
        for j in range(1, k + 1):
            rates[k - 1, j - 1] = rates[j - 1, k - 1] = dot(vectors[k, : _CELLS - 1], vectors[j])
    weights[0] = shares[1, 1]
    diagonalise(rates, weights)
    times = np.zeros(_MODES)
    for k in range(_MODES):
        times[k], weights[k] = 1 / rates[k, k] if rates[k, k] > 0 else 0.1, weights[k] ** 2
        if times[k] > times[0]:
            times[0], times[k], weights[0], weights[k] = times[k], times[0], weights[k], weights[0]
    return Modes(times, weights, passed * passed, sharpness)
