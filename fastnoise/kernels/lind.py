"""The paper's cost F, and its minimisation."""

from __future__ import annotations

import math

import numpy as np

from . import levenberg as lm
from .compile import Floats, kernel, routine, task
from .mesh import SCORES, lay_mesh
from .quadrature import FIT_DEPTH, MAX_PANELS, average, fill_powers, kernel_variance
from .simd import LANES


@routine
def _combine(theta: Floats, split: int, averages: Floats, out: Floats) -> None:
    """γ1, m1, γ2 + σ² and m2 from E[xᵏ], E[ε·xᵏ] and E[ε²], with x − y = −ε."""
    for j in range(out.shape[1]):
        out[0, j], out[1, j], out[2, j], out[3, j] = -averages[1, j], 0.0, averages[len(averages) - 1, j], 0.0
        for k in range(split - 1):
            out[1, j] += theta[1 + k] * averages[2 * k, j]
            out[3, j] -= 2 * theta[1 + k] * averages[2 * k + 1, j]
        for k in range(len(theta) - split):
            out[3, j] += 2 * theta[split + k] * averages[2 * k, j]
    out[2, 0] += theta[0]
    out[2, 1] += 1
    for k in range(split - 1):
        out[1, 2 + k] += averages[2 * k, 0]
        out[3, 2 + k] -= 2 * averages[2 * k + 1, 0]
    for k in range(len(theta) - split):
        out[3, 1 + split + k] += 2 * averages[2 * k, 0]


@task
def _predict(theta: Floats, split: int, y: Floats, fineness: float, out: Floats) -> bool:
    """out[bin, (γ1, m1, γ2 + σ², m2), (value, ∂/∂θ…)] at each y; False where θ has no density."""
    size, powers = len(theta), max(split - 1, len(theta) - split)
    mesh = np.empty((MAX_PANELS, SCORES + size - 1, 8))
    sigma = math.sqrt(kernel_variance(theta[0], 0.0))
    panels = lay_mesh(theta, split, sigma, y, 0.0, fineness, FIT_DEPTH / fineness, np.empty(2 * size), mesh)
    if panels == 0:
        return False
    functions = np.empty((panels, powers, 8))
    fill_powers(mesh[:panels], functions)
    sums, averages = np.empty((2 * powers + 1, size + 1, 8)), np.empty((2 * powers + 1, size + 1))
    for b in range(len(y)):
        average(mesh[:panels], functions, powers, theta[0], 0.0, y[b], y[b], sums, averages)
        _combine(theta, split, averages, out[b])
    return True


@kernel
def minimise(
    start: Floats,
    base: Floats,
    basis: Floats,
    lower: float,
    split: int,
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
        if _predict(theta, split, y, fineness, trial):
            for b in range(len(y)):
                for k in range(4):
                    for j in range(size + 1):
                        rows[4 * b + k, j] = weights[b, k] * (trial[b, k, j] - (0.0 if j else observed[b, k]))
            cost = lm.least_squares(rows, len(rows), basis, gram, gradient, hessian)
        if cost < state[lm.NUMBERS, lm.COST]:
            lm.copy(trial.ravel(), predicted.ravel())
        status = lm.advance(state, cost, gradient, hessian)
    return status, state
