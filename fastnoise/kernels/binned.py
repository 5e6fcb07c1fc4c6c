"""Conditional moments that are exact in the lag and integrated over each bin, and their fit.

With ε = y − x:  M1 = E[A − ε]  and  M2 = σ² + E[B − 2εA + ε²], given that y is in the bin.
A bin's moments are rows 2·window (M1) and 2·window + 1 (M2); column 0 is the value, and 1 + j is ∂/∂θ_j.
"""

from __future__ import annotations

import math

import numpy as np

from . import levenberg as lm
from .compile import Floats, kernel, routine, task
from .generator import spread_lanes
from .mesh import SCORES, lay_mesh
from .propagate import backward_equation, closed_form
from .quadrature import FIT_DEPTH, MAX_PANELS, average, fill_powers, kernel_variance
from .simd import LANES
from .weights import whiten


@routine
def _noise_terms(variance: float, averages: Floats, out: Floats) -> None:
    for k in range(0, len(out), 2):
        for j in range(out.shape[1]):
            out[k, j], out[k + 1, j] = -averages[1, j], averages[len(averages) - 1, j]
        out[k + 1, 0] += variance
        out[k + 1, 1] += 1


@routine
def _add_polynomials(averages: Floats, ab: Floats, steps: Floats, out: Floats) -> None:
    """`averages` has rows 1, ε, x, εx, x², …, and `ab` the coefficients of A and B in lanes."""
    columns = out.shape[1]
    for k in range(len(ab)):
        for term in range(7):  # M1 has a0·1 and a1·x; M2 has −2·a0·ε, −2·a1·εx, b0·1, b1·x and b2·x²
            row, c = 2 * k + (term >= 2), ab[k, term if term < 2 else term - 2]
            mean = averages[(0, 2, 1, 3, 0, 2, 4)[term]]
            factor = -2.0 if 2 <= term < 4 else 1.0
            for j in range(columns):
                out[row, j] += factor * c[0] * mean[j]
            for j in range(2, columns):
                out[row, j] += factor * mean[0] * (c[j - 1] - c[0]) / steps[j - 1]


@routine
def _add_functions(averages: Floats, out: Floats) -> None:
    """`averages` is of the functions that `backward_equation` gives."""
    count = len(out)
    for k in range(0, count, 2):
        for j in range(out.shape[1]):
            a = 2 * (1 + k)
            out[k, j] += averages[a, j]
            out[k + 1, j] += averages[a + 2, j] - 2 * averages[a + 1, j]
            if j >= 2:
                a += 2 * (j - 1) * count
                out[k, j] += averages[a, 0]
                out[k + 1, j] += averages[a + 2, 0] - 2 * averages[a + 1, 0]


@task
def _predict(
    theta: Floats, split: int, edges: Floats, taus: Floats, grid: Floats | None, settings: Floats, out: Floats
) -> bool:
    """Fill out[bin]; False where θ has no density. Without a grid the closed form is used, and only it compiled."""
    size, fineness, rounding = len(theta), settings[0], settings[1]
    mesh = np.empty((MAX_PANELS, SCORES + size - 1, 8))
    sigma = math.sqrt(kernel_variance(theta[0], rounding))
    panels = lay_mesh(theta, split, sigma, edges, 0.0, fineness, FIT_DEPTH / fineness, np.empty(2 * size), mesh)
    if panels == 0:
        return False
    steps, ab = np.empty(size), np.empty((len(taus), 5, 8))
    for j in range(size):
        steps[j] = 1e-7 * theta[split]
    if grid is None:
        lanes, functions, varied = np.empty((size, 8)), np.empty((panels, 3, 8)), 3
        spread_lanes(theta, steps, 1, lanes)
        closed_form(lanes, split, taus, ab)
        fill_powers(mesh[:panels], functions)
    else:
        functions = backward_equation(theta, steps, split, taus, grid, settings[2:], mesh[:panels])
        varied = 1 + 2 * len(taus)
    rows = 2 * functions.shape[1] + 1
    sums, averages = np.empty((rows, size + 1, 8)), np.empty((rows, size + 1))
    for b in range(len(out)):
        average(mesh[:panels], functions, varied, theta[0], rounding, edges[b], edges[b + 1], sums, averages)
        _noise_terms(theta[0], averages, out[b])
        if grid is None:
            _add_polynomials(averages, ab, steps, out[b])
        else:
            _add_functions(averages, out[b])
    return True


@kernel
def minimise(
    start: Floats,
    base: Floats,
    basis: Floats,
    lower: float,
    split: int,
    edges: Floats,
    taus: Floats,
    grid: Floats | None,
    settings: Floats,
    observed: Floats,
    whitening: Floats,
    shared: Floats,
    tolerance: float,
    limit: int,
    predicted: Floats,
) -> tuple[int, Floats]:
    """Minimise χ²/2 over θ = base + basis·free. With limit 1 it only evaluates.

    `settings` is the mesh's fineness, the variance of rounding, and the backward equation's `pace`.
    Returns the status and the optimiser's state, and leaves the moments at the best θ in `predicted`.
    """
    size, free, width = len(base), len(start), (len(base) // LANES + 1) * LANES
    theta, trial = np.empty(size), np.empty_like(predicted)
    rows, residuals = np.empty((observed.size + shared.shape[1], width)), np.zeros((observed.shape[1], width))
    gram, gradient, hessian = np.empty((width, width)), np.zeros(free), np.zeros((free, free))
    state, status = lm.begin(start, lower, tolerance, tolerance * 1e-3, limit), lm.RUNNING
    while status == lm.RUNNING:
        lm.expand(base, basis, state[lm.TRIAL], theta)
        cost = math.inf
        if _predict(theta, split, edges, taus, grid, settings, trial):
            whiten(trial, observed, whitening, shared, residuals, rows)
            cost = lm.least_squares(rows, observed.size, basis, gram, gradient, hessian)
        if cost < state[lm.NUMBERS, lm.COST]:
            lm.copy(trial.ravel(), predicted.ravel())
        status = lm.advance(state, cost, gradient, hessian)
    return status, state
