"""χ² of the binned moments, or the paper's F (its Eq. 11); and its minimum, from one start or several.

`nodes` is the size of the backward equation's grid. Where the closed form holds it is None, and Numba then
compiles none of that code.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting import binned, paper
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.weights import Weights, whiten
from fastnoise.kernels.model.generator import RELATIVE_STEP, spread_lanes
from fastnoise.kernels.model.mesh import lay_mesh
from fastnoise.kernels.model.polynomial import with_derivatives
from fastnoise.kernels.model.propagate import B2, backward_equation, closed_form, grid_for
from fastnoise.kernels.model.quadrature import (
    BY_COEFFICIENT,
    BY_NOISE,
    FIT_DEPTH,
    MAX_PANELS,
    VALUE,
    average,
    fill_powers,
    kernel_variance,
    mesh_for,
    scratch_for,
)
from fastnoise.kernels.model.space import Space, expand, nearest
from fastnoise.kernels.model.theta import coefficients_of, diffusion_of, drift_of, noise_of
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, copy, multiply, padded

_STEP_GROWTH = 0.05  # a step of the backward equation, as a share of the fastest time scale plus the lag so far
_FINEST, _COARSEST = 0.5, 1.25  # of the mesh: about eleven digits, and five and a half
_SAME_MINIMUM = 1e-3  # two runs whose costs are this close, relatively, found the same one
RELATIVE = 1e-3  # of the cost, that is added to the tolerance as a factor, since the cost of a wrong model is large
_MOST_EVALUATIONS = 150
_FAVOUR = 0.9  # a run that converged counts as this much of its cost


class Cost(NamedTuple):
    cuts: Ints
    marks: Floats  # the bins' edges or, for the paper's functions, their mean values
    taus: Floats  # [window] holds the two lags that stand for it; empty for the paper's functions
    observed: Floats  # [bin] holds M1 and M2 of each window, or γ1, m1, γ2 + σ² and m2
    rounding: float  # the variance of y's rounding
    finer: float  # how fine the numerics must be, from 1 for a million samples
    signal: float  # the pilot's, which set the backward equation's grid and pace
    relaxation: float


class Descent(NamedTuple):
    """One run of the optimiser. `predicted` holds the model's values and derivatives at θ, as `predict` gives them."""

    theta: Floats
    cost: float
    status: int
    predicted: Floats


@routine
def fastest_rate(cost: Cost, drift: Floats, diffusion: Floats) -> float:
    """The model's mean rate over ±1.5 standard deviations, or the pilot's if that is higher."""
    rate = 0.0
    for k in range(-3, 4):
        x = math.sqrt(cost.signal) * k / 2
        rate += (abs(with_derivatives(drift, x)[1]) + abs(with_derivatives(diffusion, x)[2])) / 7
    return max(rate, 1 / cost.relaxation)


@routine
def mesh_fineness(cost: Cost) -> float:
    return min(max(cost.finer**-0.3, _FINEST), _COARSEST)


@task
def predict(cost: Cost, nodes: int | None, theta: Floats, paced_by: Floats, mesh: Floats, out: Floats) -> bool:
    """Fill out[bin·moments + moment] with the value and its derivatives in θ; False where θ has no density.

    The steps in the lag are those that suit `paced_by`, so that they do not jump during a run of the optimiser.
    """
    cuts, marks, (bins, count), is_paper = cost.cuts, cost.marks, cost.observed.shape, len(cost.taus) == 0
    noise, drift, diffusion = noise_of(theta, cuts), drift_of(theta, cuts), diffusion_of(theta, cuts)
    size, step, fineness = len(drift) + len(diffusion), RELATIVE_STEP * diffusion[0], mesh_fineness(cost)
    sigma = math.sqrt(kernel_variance(noise, cost.rounding))
    mesh = mesh[
        : lay_mesh(
            drift, diffusion, sigma, marks, marks[:0], 0.0, fineness, FIT_DEPTH / fineness, np.zeros(2 * size), mesh
        )
    ]
    if len(mesh) == 0:
        return False
    varied, ab = max(len(drift), len(diffusion)) if is_paper else 3, np.empty((len(cost.taus), B2 + 1, 8))
    functions = np.empty((len(mesh), varied, 8))
    fill_powers(mesh, functions)
    if nodes is None:
        lanes = np.zeros((size, 8))
        spread_lanes(coefficients_of(theta, cuts), step, BY_COEFFICIENT, lanes)
        closed_form(lanes[: len(drift)], lanes[len(drift) :], cost.taus, ab)
    elif not is_paper:
        grid = grid_for(
            math.sqrt(cost.signal), float(marks[0]), float(marks[bins]), round(nodes * max(cost.finer, 1.0))
        )
        growth = _STEP_GROWTH / max(cost.finer, 1.0)
        pace = growth / fastest_rate(cost, drift_of(paced_by, cuts), diffusion_of(paced_by, cuts)), growth
        functions, varied = backward_equation(drift, diffusion, step, cost.taus, grid, pace, mesh), 1 + count
    averages, scratch = padded(2 * functions.shape[1] + 1, BY_COEFFICIENT + size), scratch_for(mesh)
    for b in range(bins):
        rows = out[b * count : (b + 1) * count]
        average(mesh, functions, varied, noise, cost.rounding, marks[b], marks[b + (not is_paper)], scratch, averages)
        if is_paper:
            paper.combine(noise, drift, diffusion, averages, rows)
            continue
        binned.noise_terms(noise, averages, rows)
        if nodes is None:
            binned.add_polynomials(averages, ab, step, rows)
        else:
            binned.add_functions(averages, size, rows)
    return True


@kernel
def predicted_at(cost: Cost, nodes: int | None, theta: Floats) -> tuple[bool, Floats]:
    """`predict`, on its own."""
    out = padded(cost.observed.size, BY_NOISE + len(theta))
    return predict(cost, nodes, theta, theta, mesh_for(len(coefficients_of(theta, cost.cuts)), MAX_PANELS), out), out


@task
def along_free(space: Space, predicted: Floats, more: int) -> Floats:
    """The derivatives in the free parameters, with `more` columns to spare."""
    size, free = space.basis.shape
    basis, out = padded(BY_NOISE + size, free + more), padded(len(predicted), free + more)
    for i in range(size):
        copy(space.basis[i], basis[BY_NOISE + i])
    multiply(predicted, False, basis, out)
    return out


@kernel
def half_squares(
    cost: Cost, weights: Weights, space: Space, predicted: Floats, gradient: Floats, hessian: Floats
) -> float:
    """χ²/2, with its gradient and Gauss–Newton Hessian in the free parameters."""
    free, observed = len(gradient), cost.observed.reshape(cost.observed.size)
    columns = along_free(space, predicted, 1)  # the last is the residual
    for row in range(len(columns)):
        columns[row, free] = predicted[row, VALUE] - observed[row]
    white, shared = padded(len(columns), free + 1), padded(weights.shared.shape[1], free + 1)
    gram, less = padded(free + 1, free + 1), padded(free + 1, free + 1)
    whiten(weights.whitening, True, columns, white)
    multiply(weights.shared, True, white, shared)
    multiply(white, True, white, gram)
    multiply(shared, True, shared, less)
    add_multiple(-1.0, less.reshape(less.size), gram.reshape(gram.size))
    for i in range(free):
        gradient[i] = gram[i, free]
        copy(gram[i, :free], hessian[i])
    return gram[free, free] / 2


@task
def minimise(
    cost: Cost, nodes: int | None, weights: Weights, space: Space, start: Descent, tolerance: float, mesh: Floats
) -> Descent:
    """From start.theta. Its moments are used again, if it comes with them."""
    free, theta = len(space.lower), np.zeros(len(space.base))
    best, trial = padded(cost.observed.size, BY_NOISE + len(theta)), padded(cost.observed.size, BY_NOISE + len(theta))
    gradient, hessian, known = np.zeros(free), np.zeros((free, free)), len(start.predicted) > 0
    copy(start.predicted.reshape(start.predicted.size), trial.reshape(trial.size))
    state, status = (
        lm.begin(nearest(space, start.theta), space.lower, tolerance, tolerance * RELATIVE, _MOST_EVALUATIONS),
        lm.RUNNING,
    )
    while status == lm.RUNNING:
        expand(space, state[lm.TRIAL], theta)
        value = math.inf
        if known or predict(cost, nodes, theta, start.theta, mesh, trial):
            value = half_squares(cost, weights, space, trial, gradient, hessian)
        if value < state[lm.NUMBERS, lm.COST]:
            best, trial = trial, best
        status, known = lm.advance(state, value, gradient, hessian), False
    expand(space, state[lm.BEST], theta)
    return Descent(theta, state[lm.NUMBERS, lm.COST], status, best)


@task
def best_of(
    cost: Cost,
    nodes: int | None,
    weights: Weights,
    space: Space,
    starts: Floats,
    tolerance: float,
    plausible: float,
    mesh: Floats,
) -> Descent:
    """Stop at the first run that converges to a plausible cost, or at the second that finds the same minimum."""
    best = Descent(starts[0], math.inf, lm.BAD_START, padded(0, 0))
    for k in range(len(starts)):
        attempt = minimise(
            cost, nodes, weights, space, Descent(starts[k], math.inf, lm.RUNNING, padded(0, 0)), tolerance, mesh
        )
        was, now = lm.has_converged(best.status), lm.has_converged(attempt.status)
        confirmed = was and abs(attempt.cost - best.cost) < _SAME_MINIMUM * best.cost
        if k == 0 or attempt.cost * (_FAVOUR if now else 1.0) < best.cost * (_FAVOUR if was else 1.0):
            best = attempt
        if confirmed or (lm.has_converged(best.status) and best.cost < plausible):
            break
    return best
