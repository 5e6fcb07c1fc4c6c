"""Levenberg–Marquardt for any cost that can give its value, gradient and an approximate Hessian.

The loop is turned inside out, so that a compiled cost needs no function pointer and a long one can stop
and go on:

    state = begin(start, lower, …)
    while advance(state, *cost(state[TRIAL])) == RUNNING: ...

The answer is then state[BEST]. Each parameter has a lower bound, which may be −∞.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import inline, kernel, routine
from fastnoise.kernels.runtime.matrices import cholesky

RUNNING, CONVERGED, AT_ROUNDING, STALLED, OUT_OF_STEPS, BAD_START, SINGULAR = range(7)
SUCCESSES = CONVERGED, AT_ROUNDING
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
NUMBERS, BEST, TRIAL, GRADIENT, _STEP, _LOWER, _HELD, HESSIAN = range(8)
COST, EVALUATIONS, _DAMPING, _GROWTH, _PROMISE, _TOLERANCE, _RELATIVE, _LIMIT = range(8)  # in the row NUMBERS
_FIRST_DAMPING, _DAMPING_AFTER_MISS = 1e-4, 1e-3  # shares of the diagonal: starts are good, so steps begin nearly full


@kernel
def begin(start: Floats, lower: Floats, tolerance: float, relative: float, limit: int) -> Floats:
    """It stops when a full step promises to lower the cost by less than tolerance + relative·|cost|."""
    state = np.zeros((HESSIAN + 2 * len(start), max(len(start), _LIMIT + 1)))
    numbers = state[NUMBERS]
    numbers[COST], numbers[_DAMPING], numbers[_GROWTH] = math.inf, _FIRST_DAMPING, 2.0
    numbers[_TOLERANCE], numbers[_RELATIVE], numbers[_LIMIT] = tolerance, relative, limit
    for j in range(len(start)):
        state[BEST, j] = state[TRIAL, j] = max(start[j], lower[j])
        state[_LOWER, j] = lower[j]
    return state


@routine
def _newton_step(state: Floats, size: int, damping: float) -> bool:
    """The damped step. A parameter that is held at its bound has the equation step = bound − value."""
    hessian, factor, step, held = state[HESSIAN:], state[HESSIAN + size :], state[_STEP], state[_HELD]
    for i in range(size):
        for j in range(i):
            factor[i, j] = 0.0 if held[i] or held[j] else hessian[i, j]
        factor[i, i] = 1.0 if held[i] else hessian[i, i] * (1 + damping)
    if not cholesky(factor, size):
        return False
    for i in range(size):
        rest = -state[GRADIENT, i]
        for k in range(size):
            if held[k]:
                rest -= hessian[i, k] * (state[_LOWER, k] - state[BEST, k])
        for k in range(i):
            rest -= factor[i, k] * step[k]
        step[i] = state[_LOWER, i] - state[BEST, i] if held[i] else rest / factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
    return True


@routine
def _propose(state: Floats, size: int, damping: float) -> float:
    """Find a step that respects the bounds, and return the fall in cost that it promises (NaN if none)."""
    step, held, crossed = state[_STEP], state[_HELD], True
    for i in range(size):
        held[i] = 0.0
    while crossed:
        if not _newton_step(state, size, damping):
            return math.nan
        crossed = False
        for i in range(size):
            if step[i] < state[_LOWER, i] - state[BEST, i]:
                held[i], crossed = 1.0, True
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


@kernel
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
            max(numbers[_DAMPING], _DAMPING_AFTER_MISS) * numbers[_GROWTH],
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
        state[TRIAL, i] = max(state[BEST, i] + state[_STEP, i], state[_LOWER, i])
    return RUNNING


@inline
def has_converged(status: int) -> bool:
    return status in SUCCESSES
