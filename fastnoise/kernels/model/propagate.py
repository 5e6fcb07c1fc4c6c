"""A(x) = E[x_τ − x | x] and B(x) = E[(x_τ − x)² | x], exact in the lag τ, with their derivatives in the coefficients.

Each window of lags is stood for by two lags, taus[window], whose mean is taken. The derivatives are finite
differences between lanes; see `generator`.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.model.generator import VARIED, coefficient, rates_on, spread_lanes
from fastnoise.kernels.model.mesh import X
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.simd import Vec, fma, full8, lane, load8, store

A0, A1, B0, B1, B2 = range(5)  # rows that `closed_form` gives
_TAYLOR_REACH, _TAYLOR_ORDER = 0.1, 9  # for |G·h| up to the first, that many terms reach the rounding error
_MOST_SQUARINGS, _MOST_STEPS = 60, 400  # so that a wild trial model cannot hold up the optimiser
_GAMMA = 1 - math.sqrt(0.5)  # of the two-stage, L-stable, diagonally implicit Runge–Kutta scheme
# Rows of the work array at each node: the jump rates, D1 and D2, A and B before the step and at its stage, and the
# tridiagonal solve's 1/diagonal and the share of the next node
_DOWN, _UP, _D1, _D2, _A, _B, _STAGE_A, _STAGE_B, _INVERSE, _CARRY = range(10)


@inline
def _product(f: tuple[Vec, ...], g: tuple[Vec, ...]) -> tuple[Vec, Vec, Vec, Vec, Vec]:
    """Of two lower triangular 3×3 matrices with a first row of zeros, as entries (10, 11, 20, 21, 22)."""
    return f[1] * g[0], f[1] * g[1], f[3] * g[0] + f[4] * g[2], f[3] * g[1] + f[4] * g[3], f[4] * g[4]


@inline
def _blend(a: float, f: tuple[Vec, ...], b: float, g: tuple[Vec, ...]) -> tuple[Vec, Vec, Vec, Vec, Vec]:
    return (
        f[0] * a + g[0] * b,
        f[1] * a + g[1] * b,
        f[2] * a + g[2] * b,
        f[3] * a + g[3] * b,
        f[4] * a + g[4] * b,
    )


@routine
def closed_form(drift: Floats, diffusion: Floats, taus: Floats, out: Floats) -> None:
    """out[window] = a0, a1, b0, b1, b2 of A = a0 + a1·x and B = b0 + b1·x + b2·x², for each lane's model.

    With linear drift and quadratic diffusion the generator G maps (1, x, x²) into itself. exp(Gτ) − 1 comes
    from a Taylor series and repeated squaring, which holds for equal eigenvalues too.
    """
    zero = full8(0.0)
    d10, d11 = load8(drift, 0), load8(drift, 1) if len(drift) > 1 else zero
    d20, d21 = load8(diffusion, 0), load8(diffusion, 1) if len(diffusion) > 1 else zero
    d22 = load8(diffusion, 2) if len(diffusion) > 2 else zero
    # G·x = d10 + d11·x and G·x² = 2·d20 + 2·(d10 + d21)·x + 2·(d11 + d22)·x²
    generator = d10, d11, d20 * 2.0, (d10 + d21) * 2.0, (d11 + d22) * 2.0
    for k in range(len(taus)):
        mean = zero, zero, zero, zero, zero
        for tau in taus[k]:
            h, squarings = tau, 0
            while h * (abs(lane(d11, 0)) + abs(lane(generator[4], 0))) > _TAYLOR_REACH and squarings < _MOST_SQUARINGS:
                h, squarings = h / 2, squarings + 1
            f = zero, zero, zero, zero, zero
            for order in range(_TAYLOR_ORDER, 0, -1):
                f = _blend(h / order, generator, h / order, _product(generator, f))
            for _ in range(squarings):
                f = _blend(2.0, f, 1.0, _product(f, f))
            mean = _blend(1.0, mean, 0.5, f)
        store(out, (k, A0), mean[0])
        store(out, (k, A1), mean[1])
        store(out, (k, B0), mean[2])
        store(out, (k, B1), mean[3] - mean[0] * 2.0)
        store(out, (k, B2), mean[4] - mean[1] * 2.0)


@routine
def _set_up(drift: Floats, diffusion: Floats, grid: Floats, work: Floats) -> None:
    zero = full8(0.0)
    for i in range(len(grid)):
        d1, d2 = coefficient(drift, grid[i]), coefficient(diffusion, grid[i])
        down, up = rates_on(grid, i, d1, d2)
        store(work, (i, _DOWN), down)
        store(work, (i, _UP), up)
        store(work, (i, _D1), d1)
        store(work, (i, _D2), d2)
        store(work, (i, _A), zero)
        store(work, (i, _B), zero)


@inline
def _source_of_b(grid: Floats, work: Floats, i: int) -> Vec:
    """2·D2 + 2·D1·A + 4·D2·A′, with the stage's A."""
    a = load8(work, (i, _STAGE_A))
    j = min(max(i, 1), len(grid) - 2)
    below, above, middle = grid[j] - grid[j - 1], grid[j + 1] - grid[j], load8(work, (j, _STAGE_A))
    slope = (load8(work, (j + 1, _STAGE_A)) - middle) * (below / (above * (below + above)))
    slope = slope + (middle - load8(work, (j - 1, _STAGE_A))) * (above / (below * (below + above)))
    return (load8(work, (i, _D2)) * fma(slope, 2.0, 1.0) + load8(work, (i, _D1)) * a) * 2.0


@routine
def _step(grid: Floats, work: Floats, dt: float) -> None:
    """Move ∂A/∂τ = LA + D1 and ∂B/∂τ = LB + its source on by dt; each stage is a tridiagonal solve."""
    h, carry = _GAMMA * dt, full8(0.0)
    for i in range(len(grid)):
        down, up = load8(work, (i, _DOWN)) * h, load8(work, (i, _UP)) * h
        inverse = 1.0 / (1.0 + up + down * (1.0 - carry))
        carry = up * inverse
        store(work, (i, _INVERSE), inverse)
        store(work, (i, _CARRY), carry)
    for stage in range(2):
        for now, new in ((_A, _STAGE_A), (_B, _STAGE_B)):
            running = full8(0.0)
            for i in range(len(grid)):
                known = load8(work, (i, now))
                if stage:
                    known = fma(load8(work, (i, new)) - known, (1 - _GAMMA) / _GAMMA, known)
                source = load8(work, (i, _D1)) if now == _A else _source_of_b(grid, work, i)
                inverse = load8(work, (i, _INVERSE))
                running = fma(load8(work, (i, _DOWN)) * h * inverse, running, fma(source, h, known) * inverse)
                store(work, (i, new), running)
            for i in range(len(grid) - 1, -1, -1):
                running = fma(load8(work, (i, _CARRY)), running, load8(work, (i, new)))
                store(work, (i, new), running)
                if stage:
                    store(work, (i, now), running)


@routine
def _integrate(grid: Floats, work: Floats, taus: Floats, pace: tuple[float, float], out: Floats) -> None:
    """out[node, 2·window + (0, 1)] = A, B. The lags must ascend.

    A step at lag τ is at most pace[0] + pace[1]·τ: fast modes die early, so later steps may be longer.
    """
    now = 0.0
    for k in range(len(taus)):
        for side in range(2):
            ahead = taus[k, side] - now
            steps = min(math.ceil(ahead / (pace[0] + pace[1] * now)), _MOST_STEPS)
            for _ in range(steps):
                _step(grid, work, ahead / steps)
            now = max(now, taus[k, side])
            for i in range(len(grid)):
                for n in range(2):
                    before = load8(out, (i, 2 * k + n)) if side else full8(0.0)
                    store(out, (i, 2 * k + n), fma(load8(work, (i, _A + n)), 0.5, before))


@routine
def cubic_weights(grid: Floats, x: float, weights: Floats) -> int:
    """Lagrange weights of the four nodes about x, held within the grid; returns the first of them."""
    x, low, high = min(max(x, grid[0]), grid[len(grid) - 1]), 1, len(grid) - 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if grid[middle] <= x else (low, middle)
    for i in range(4):
        top = bottom = 1.0
        for j in range(4):
            if j != i:
                top, bottom = top * (x - grid[low - 1 + j]), bottom * (grid[low - 1 + i] - grid[low - 1 + j])
        weights[i] = top / bottom
    return low - 1


@task
def backward_equation(
    drift: Floats, diffusion: Floats, step: float, taus: Floats, grid: Floats, pace: tuple[float, float], mesh: Floats
) -> Floats:
    """Functions for `average`: 1, then A and B for each window, then the same set's derivative in each coefficient."""
    count, size = 2 * len(taus), len(drift) + len(diffusion)
    functions = np.empty((len(mesh), 1 + count * (1 + size), 8))
    lanes, work, solved = np.empty((size, 8)), np.empty((len(grid), 10, 8)), np.empty((len(grid), count, 8))
    weights = np.empty(4)
    for first in range(0, size, VARIED):
        spread_lanes(drift, step, 1 - first, lanes)
        spread_lanes(diffusion, step, 1 - first + len(drift), lanes[len(drift) :])
        _set_up(lanes[: len(drift)], lanes[len(drift) :], grid, work)
        _integrate(grid, work, taus, pace, solved)
        for p in range(len(mesh)):
            for node in range(8):
                i = cubic_weights(grid, mesh[p, X, node], weights)
                functions[p, 0, node] = 1.0
                for f in range(count):
                    value = full8(0.0)
                    for k in range(4):
                        value = fma(load8(solved, (i + k, f)), weights[k], value)
                    functions[p, 1 + f, node] = lane(value, 0)
                    change = value - lane(value, 0)
                    for j in range(first, min(first + VARIED, size)):
                        functions[p, 1 + (1 + j) * count + f, node] = lane(change, 1 + j - first) / step
    return functions


@task
def grid_for(width: float, low: float, high: float, nodes: int) -> Floats:
    """For the backward equation: even across a signal of this width, and widening to well beyond [low, high]."""
    grid, first, last = np.zeros(nodes), math.asinh(1.5 * low / width - 2), math.asinh(1.5 * high / width + 2)
    for k in range(nodes):
        grid[k] = width * math.sinh(first + (last - first) * k / (nodes - 1))
    return grid
