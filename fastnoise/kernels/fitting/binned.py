"""Conditional moments that are exact in the lag and integrated over each bin, and their fit.

With ε = y − x:  M1 = E[A − ε]  and  M2 = σ² + E[B − 2εA + ε²], given that y is in the bin.
A bin's moments are rows 2·window (M1) and 2·window + 1 (M2), with the columns of `quadrature.average`.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.weights import whiten
from fastnoise.kernels.model.generator import RELATIVE_STEP, spread_lanes
from fastnoise.kernels.model.mesh import SCORES, lay_mesh
from fastnoise.kernels.model.propagate import A0, A1, B0, B2, backward_equation, closed_form
from fastnoise.kernels.model.quadrature import (
    BY_COEFFICIENT,
    BY_NOISE,
    FIT_DEPTH,
    MAX_PANELS,
    VALUE,
    average,
    fill_powers,
    kernel_variance,
    mean_row,
    noise_row,
)
from fastnoise.kernels.model.theta import diffusion_of, drift_of, noise_of
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.simd import LANES

FINENESS, ROUNDING, FIRST_STEP, STEP_GROWTH = range(4)  # `settings`: of the mesh, y's rounding, and the pace in τ


@routine
def _noise_terms(variance: float, averages: Floats, out: Floats) -> None:
    """M1 = −E[ε] and M2 = σ² + E[ε²]: what they would be if x stood still."""
    for k in range(0, len(out), 2):
        for j in range(out.shape[1]):
            out[k, j], out[k + 1, j] = -averages[noise_row(0), j], averages[len(averages) - 1, j]
        out[k + 1, VALUE] += variance
        out[k + 1, BY_NOISE] += 1


@routine
def _add_term(factor: float, lanes: Floats, mean: Floats, step: float, out: Floats) -> None:
    """Add factor·c·mean, by the product rule. `lanes` is c, then c with each coefficient moved by `step`."""
    for j in range(len(out)):
        out[j] += factor * lanes[0] * mean[j]
    for j in range(len(out) - BY_COEFFICIENT):
        out[BY_COEFFICIENT + j] += factor * mean[VALUE] * (lanes[1 + j] - lanes[0]) / step


@routine
def _add_polynomials(averages: Floats, ab: Floats, step: float, out: Floats) -> None:
    """For A = a0 + a1·x and B = b0 + b1·x + b2·x², from `closed_form` and the averages of 1, x and x²."""
    for k in range(len(ab)):
        for power in range(A1 - A0 + 1):
            _add_term(1.0, ab[k, A0 + power], averages[mean_row(power)], step, out[2 * k])  # E[A]
            _add_term(-2.0, ab[k, A0 + power], averages[noise_row(power)], step, out[2 * k + 1])  # −2·E[εA]
        for power in range(B2 - B0 + 1):
            _add_term(1.0, ab[k, B0 + power], averages[mean_row(power)], step, out[2 * k + 1])  # E[B]


@routine
def _add_functions(averages: Floats, out: Floats) -> None:
    """The same for the functions that `backward_equation` gives."""
    for k in range(0, len(out), 2):
        for j in range(out.shape[1]):
            a = 1 + k  # A's number among the functions; B is the next
            out[k, j] += averages[mean_row(a), j]
            out[k + 1, j] += averages[mean_row(a + 1), j] - 2 * averages[noise_row(a), j]
            if j >= BY_COEFFICIENT:  # A and B move with the coefficient too
                a += (1 + j - BY_COEFFICIENT) * len(out)
                out[k, j] += averages[mean_row(a), VALUE]
                out[k + 1, j] += averages[mean_row(a + 1), VALUE] - 2 * averages[noise_row(a), VALUE]


@task
def _predict(
    noise: float,
    drift: Floats,
    diffusion: Floats,
    edges: Floats,
    taus: Floats,
    grid: Floats | None,
    settings: Floats,
    out: Floats,
) -> bool:
    """Fill out[bin]; False where there is no density. Without a grid the closed form is used, and only it compiled."""
    size, fineness, rounding = len(drift) + len(diffusion), settings[FINENESS], settings[ROUNDING]
    mesh = np.empty((MAX_PANELS, SCORES + size, 8))
    sigma = math.sqrt(kernel_variance(noise, rounding))
    panels = lay_mesh(drift, diffusion, sigma, edges, 0.0, fineness, FIT_DEPTH / fineness, np.empty(2 * size), mesh)
    if panels == 0:
        return False
    step, ab = RELATIVE_STEP * diffusion[0], np.empty((len(taus), B2 + 1, 8))
    if grid is None:
        lanes, functions, varied = np.empty((size, 8)), np.empty((panels, 3, 8)), 3
        spread_lanes(drift, step, 1, lanes)
        spread_lanes(diffusion, step, 1 + len(drift), lanes[len(drift) :])
        closed_form(lanes[: len(drift)], lanes[len(drift) :], taus, ab)
        fill_powers(mesh[:panels], functions)
    else:
        functions = backward_equation(drift, diffusion, step, taus, grid, settings[FIRST_STEP:], mesh[:panels])
        varied = 1 + 2 * len(taus)
    rows = 2 * functions.shape[1] + 1
    sums, averages = np.empty((rows, BY_COEFFICIENT + size, 8)), np.empty((rows, BY_COEFFICIENT + size))
    for b in range(len(out)):
        average(mesh[:panels], functions, varied, noise, rounding, edges[b], edges[b + 1], sums, averages)
        _noise_terms(noise, averages, out[b])
        if grid is None:
            _add_polynomials(averages, ab, step, out[b])
        else:
            _add_functions(averages, out[b])
    return True


@kernel
def minimise(
    start: Floats,
    base: Floats,
    basis: Floats,
    lower: Floats,
    cuts: Ints,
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
        if _predict(
            noise_of(theta, cuts), drift_of(theta, cuts), diffusion_of(theta, cuts), edges, taus, grid, settings, trial
        ):
            whiten(trial, observed, whitening, shared, residuals, rows)
            cost = lm.least_squares(rows, observed.size, basis, gram, gradient, hessian)
        if cost < state[lm.NUMBERS, lm.COST]:
            lm.copy(trial.ravel(), predicted.ravel())
        status = lm.advance(state, cost, gradient, hessian)
    return status, state
