"""Levenberg–Marquardt for any cost that can give its value, gradient and an approximate Hessian.

The loop is turned inside out, so that a compiled cost needs no function pointer and a long one can be
driven from Python:

    state = begin(start, lower, …)
    while advance(state, *cost(state[TRIAL])) == RUNNING: ...

The answer is then state[BEST]. Only the first parameter, which is σ², can have a lower bound.
"""

from __future__ import annotations

import math

import numpy as np

from .compile import Floats, inline, kernel, routine, task
from .simd import LANES, fma, full8, load8, store

RUNNING, CONVERGED, AT_ROUNDING, STALLED, OUT_OF_STEPS, BAD_START, SINGULAR = range(7)
REASONS = {
    CONVERGED: "the next step would change nothing that matters",
    AT_ROUNDING: "no step lowers the cost, and the gradient is small",
    STALLED: "no step lowers the cost, though its gradient is not small",
    OUT_OF_STEPS: "it ran out of iterations",
    BAD_START: "the cost is undefined at every starting point",
    SINGULAR: "the data do not determine all the parameters",
}
_WITHIN_ERRORS = 0.5  # a cost is χ²/2 or −ln L, so this is one standard error

# Rows of the state; the Hessian at BEST follows, and then its Cholesky factor.
NUMBERS, BEST, TRIAL, GRADIENT, _STEP, HESSIAN = range(6)
COST, EVALUATIONS, _DAMPING, _GROWTH, _PROMISE, _LOWER, _TOLERANCE, _RELATIVE, _LIMIT = range(9)


@task
def begin(start: Floats, lower: float, tolerance: float, relative: float, limit: int) -> Floats:
    """It stops when a full step promises to lower the cost by less than tolerance + relative·|cost|."""
    state = np.zeros((HESSIAN + 2 * len(start), max(len(start), _LIMIT + 1)))
    numbers = state[NUMBERS]
    numbers[COST], numbers[_DAMPING], numbers[_GROWTH], numbers[_LOWER] = math.inf, 1e-4, 2.0, lower
    numbers[_TOLERANCE], numbers[_RELATIVE], numbers[_LIMIT] = tolerance, relative, limit
    for j in range(len(start)):
        state[BEST, j] = state[TRIAL, j] = max(start[j], lower) if j == 0 else start[j]
    return state


@routine
def cholesky(matrix: Floats, first: int, size: int) -> bool:
    """Overwrite the lower triangle of matrix[first:size, first:size] with its factor, if it has one."""
    for i in range(first, size):
        for j in range(first, i + 1):
            rest = matrix[i, j]
            for k in range(first, j):
                rest -= matrix[i, k] * matrix[j, k]
            if j == i and not rest > 1e-14 * matrix[i, i]:
                return False
            matrix[i, j] = math.sqrt(rest) if j == i else rest / matrix[j, j]
    return True


@routine
def _solve(state: Floats, size: int, damping: float, first: int) -> bool:
    """The damped Newton step in the parameters from `first` on, given the step in those before."""
    hessian, factor, step = state[HESSIAN:], state[HESSIAN + size :], state[_STEP]
    for i in range(first, size):
        for j in range(first, i):
            factor[i, j] = hessian[i, j]
        factor[i, i] = hessian[i, i] * (1 + damping)
    if not cholesky(factor, first, size):
        return False
    for i in range(first, size):
        rest = -state[GRADIENT, i] - (hessian[i, 0] * step[0] if first else 0.0)
        for k in range(first, i):
            rest -= factor[i, k] * step[k]
        step[i] = rest / factor[i, i]
    for i in range(size - 1, first - 1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
    return True


@routine
def _propose(state: Floats, size: int, damping: float) -> float:
    """Find a step that respects the bound, and return the fall in cost that it promises (NaN if none)."""
    step, room = state[_STEP], state[NUMBERS, _LOWER] - state[BEST, 0]
    for first in range(2):
        if not _solve(state, size, damping, first):
            return math.nan
        if step[0] >= room:
            break
        step[0] = room
    promise = 0.0
    for i in range(size):
        promise -= step[i] * state[GRADIENT, i]
        for j in range(size):
            promise -= step[i] * state[HESSIAN + i, j] * step[j] / 2
    return promise


@inline
def _keep(state: Floats, cost: float, gradient: Floats, hessian: Floats) -> None:
    state[NUMBERS, COST] = cost
    for i in range(len(gradient)):
        state[BEST, i], state[GRADIENT, i] = state[TRIAL, i], gradient[i]
        for j in range(len(gradient)):
            state[HESSIAN + i, j] = hessian[i, j]


@routine
def advance(state: Floats, cost: float, gradient: Floats, hessian: Floats) -> int:
    """Take the cost at state[TRIAL] (inf or NaN where it is undefined), and set the next trial."""
    numbers, size = state[NUMBERS], len(gradient)
    numbers[EVALUATIONS] += 1
    usable = abs(cost) < math.inf
    for i in range(size):
        usable = usable and abs(gradient[i]) + abs(hessian[i, i]) < math.inf
    if numbers[EVALUATIONS] == 1:
        if not usable:
            return BAD_START
        _keep(state, cost, gradient, hessian)
    elif usable and cost < numbers[COST]:  # the damping follows Nielsen (1999)
        miss = 2 * (numbers[COST] - cost) / numbers[_PROMISE] - 1
        numbers[_DAMPING], numbers[_GROWTH] = numbers[_DAMPING] * max(0.1, 1 - miss * miss * miss), 2.0
        _keep(state, cost, gradient, hessian)
    else:
        numbers[_DAMPING], numbers[_GROWTH] = (
            max(numbers[_DAMPING], 1e-3) * numbers[_GROWTH],
            2 * numbers[_GROWTH],
        )
    tolerance = numbers[_TOLERANCE] + numbers[_RELATIVE] * abs(numbers[COST])
    full = _propose(state, size, 0.0)
    if full <= tolerance:
        return CONVERGED
    numbers[_PROMISE] = _propose(state, size, numbers[_DAMPING])
    if not numbers[_PROMISE] > tolerance and numbers[_DAMPING] > 1:
        near = full < _WITHIN_ERRORS + 1e4 * numbers[_RELATIVE] * abs(numbers[COST])
        return SINGULAR if math.isnan(full) else AT_ROUNDING if near else STALLED
    if numbers[EVALUATIONS] >= numbers[_LIMIT]:
        return OUT_OF_STEPS
    for i in range(size):
        state[TRIAL, i] = state[BEST, i] + state[_STEP, i]
    state[TRIAL, 0] = max(state[TRIAL, 0], numbers[_LOWER])
    return RUNNING


@routine
def copy(source: Floats, target: Floats) -> None:
    """As target[:] = source, which takes Numba seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@routine
def expand(base: Floats, basis: Floats, free: Floats, theta: Floats) -> None:
    """θ = base + basis·free: all the parameters from those that may vary."""
    for i in range(len(theta)):
        theta[i] = base[i]
        for j in range(basis.shape[1]):
            theta[i] += basis[i, j] * free[j]


@routine
def least_squares(rows: Floats, added: int, basis: Floats, gram: Floats, gradient: Floats, hessian: Floats) -> float:
    """Half the sum of squares of rows[:, 0], whose derivatives in θ are the next columns, for `advance`.

    The first `added` squares are added and the rest taken away, which allows for correlated residuals.
    The rows are padded to whole vectors, and `gram` is square scratch of that width.
    """
    for i in range(len(basis) + 1):
        for j in range(0, rows.shape[1], LANES):
            sums = full8(0.0)
            for r in range(len(rows)):
                sums = fma(load8(rows, (r, j)), rows[r, i] if r < added else -rows[r, i], sums)
            store(gram, (i, j), sums)
    for i in range(len(gradient)):
        for j in range(len(gradient)):
            hessian[i, j] = 0.0
        for k in range(len(basis) + 1):
            along = 0.0
            for m in range(len(basis)):
                along += gram[k, 1 + m] * basis[m, i]
            if k == 0:
                gradient[i] = along
            for j in range(len(gradient) if k else 0):
                hessian[i, j] += along * basis[k - 1, j]
    return gram[0, 0] / 2


@kernel
def begin_from_python(start: Floats, lower: float, tolerance: float, relative: float, limit: int) -> Floats:
    return begin(start, lower, tolerance, relative, limit)


@kernel
def advance_from_python(state: Floats, cost: float, gradient: Floats, hessian: Floats) -> int:
    return advance(state, cost, gradient, hessian)
