"""The paper's cost F (its Eq. 11) on the functions γ and m (Eq. 10), and its minimisation."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.model.mesh import SCORES, lay_mesh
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

GAMMA1, M1, GAMMA2, M2 = range(4)  # the rows of a bin; GAMMA2 holds γ2 + σ², the intercept of the second moment


@routine
def _combine(noise: float, drift: Floats, diffusion: Floats, averages: Floats, out: Floats) -> None:
    """γ1 = −E[ε], m1 = E[D1], γ2 = E[ε²] and m2 = 2·E[D2 − ε·D1], from the averages of the powers of x."""
    for j in range(out.shape[1]):
        out[GAMMA1, j], out[GAMMA2, j] = -averages[noise_row(0), j], averages[len(averages) - 1, j]
        out[M1, j] = out[M2, j] = 0.0
        for k in range(len(drift)):
            out[M1, j] += drift[k] * averages[mean_row(k), j]
            out[M2, j] -= 2 * drift[k] * averages[noise_row(k), j]
        for k in range(len(diffusion)):
            out[M2, j] += 2 * diffusion[k] * averages[mean_row(k), j]
    out[GAMMA2, VALUE] += noise
    out[GAMMA2, BY_NOISE] += 1
    for k in range(len(drift)):
        out[M1, BY_COEFFICIENT + k] += averages[mean_row(k), VALUE]
        out[M2, BY_COEFFICIENT + k] -= 2 * averages[noise_row(k), VALUE]
    for k in range(len(diffusion)):
        out[M2, BY_COEFFICIENT + len(drift) + k] += 2 * averages[mean_row(k), VALUE]


@task
def _predict(noise: float, drift: Floats, diffusion: Floats, y: Floats, fineness: float, out: Floats) -> bool:
    """out[bin, row, (value, derivatives)] at each y; False where the model has no density."""
    size, powers = len(drift) + len(diffusion), max(len(drift), len(diffusion))
    mesh = np.empty((MAX_PANELS, SCORES + size, 8))
    sigma = math.sqrt(kernel_variance(noise, 0.0))
    panels = lay_mesh(drift, diffusion, sigma, y, 0.0, fineness, FIT_DEPTH / fineness, np.empty(2 * size), mesh)
    if panels == 0:
        return False
    functions = np.empty((panels, powers, 8))
    fill_powers(mesh[:panels], functions)
    averages = np.empty((2 * powers + 1, BY_COEFFICIENT + size))
    sums = np.empty((*averages.shape, 8))
    for b in range(len(y)):
        average(mesh[:panels], functions, powers, noise, 0.0, y[b], y[b], sums, averages)
        _combine(noise, drift, diffusion, averages, out[b])
    return True


@kernel
def minimise(
    start: Floats,
    base: Floats,
    basis: Floats,
    lower: Floats,
    cuts: Ints,
    y: Floats,
    observed: Floats,
    weights: Floats,
    fineness: float,
    limit: int,
    predicted: Floats,
) -> tuple[int, Floats]:
    """Minimise M·F/2 over θ = base + basis·free; `weights` are 1/error. With limit 1 it only evaluates.

    Returns the status and the optimiser's state, and leaves the model's functions at the best θ in `predicted`.
    """
    size, free, width = len(base), len(start), (len(base) // LANES + 1) * LANES
    theta, trial, rows = np.empty(size), np.empty_like(predicted), np.zeros((4 * len(y), width))
    gram, gradient, hessian = np.empty((width, width)), np.zeros(free), np.zeros((free, free))
    state, status = lm.begin(start, lower, 1e-7, 1e-9, limit), lm.RUNNING
    while status == lm.RUNNING:
        lm.expand(base, basis, state[lm.TRIAL], theta)
        cost = math.inf
        if _predict(noise_of(theta, cuts), drift_of(theta, cuts), diffusion_of(theta, cuts), y, fineness, trial):
            for b in range(len(y)):
                for k in range(4):
                    for j in range(size + 1):
                        rows[4 * b + k, j] = weights[b, k] * (trial[b, k, j] - (0.0 if j else observed[b, k]))
            cost = lm.least_squares(rows, len(rows), basis, gram, gradient, hessian)
        if cost < state[lm.NUMBERS, lm.COST]:
            lm.copy(trial.ravel(), predicted.ravel())
        status = lm.advance(state, cost, gradient, hessian)
    return status, state
