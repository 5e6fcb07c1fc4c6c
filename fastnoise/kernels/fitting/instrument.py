"""Conditional moments of a series that is seen through an instrument, integrated over each bin.

Given x at the end of an exposure, the past and the future are independent. The sample Y, and the increment D to a
later one, have joint cumulants J(a, b), with a factors of Y and b of D, that follow from those of `cumulants`. With
t = Y − E[Y], write D = J01 + α·t + γ·N + R, where N is the Gaussian noise in Y, and R is uncorrelated with both.

Since E[N; y] = −Var(N)·p′(y), all but R is exact given p(y | x), which `smear` integrates over each bin. The means of R
and R² given t are polynomials, by regression. R is independent of t unless a slow sensor meets a nonlinear process.

The lanes are nearby models, whose differences are the derivatives in θ.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting.cost import Cost, fastest_rate, mesh_fineness
from fastnoise.kernels.model import cumulants, smear
from fastnoise.kernels.model.cumulants import JOINT, ORDERS, SAMPLE, SENSOR, fading, sample_behind
from fastnoise.kernels.model.generator import VARIED
from fastnoise.kernels.model.propagate import grid_for
from fastnoise.kernels.model.quadrature import BY_NOISE, MAX_PANELS, VALUE, mesh_for
from fastnoise.kernels.model.theta import (
    coefficients_of,
    diffusion_of,
    drift_of,
    noise_index,
    step_for,
    terms_in,
    terms_start,
    whole_noise,
)
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import copy, padded
from fastnoise.kernels.runtime.simd import LANES, Vec, add_to, fma, full8, lane, load8, store, where

SHAPES = 2  # derivatives after those in θ: in the third and fourth cumulant of the correlated noise, which are 0
_STEP = 1e-6  # of the finite differences, relative to `step_for`
# A step of the backward equation, as a share of the time scale plus the lag so far. A blurred increment is a small
# difference of its parts, which must then be finer.
_STEP_SHARE, _BLURRED_SHARE = 0.2, 0.13
# Nodes of the grid. With linear drift and quadratic diffusion, the mean and the variance are exact on any grid that
# is wide enough for heavy tails.
_NODES, _FEW_NODES, _WIDER = 96, 64, 20.0
_QUADRATIC = 3  # integrals that are enough where D is linear in t, plus a part that is independent of it
Three = tuple[Vec, Vec, Vec]
Four = tuple[Vec, Vec, Vec, Vec]


@routine
def _fill_lanes(theta: Floats, moved: Ints, steps: Floats, lanes: Floats) -> None:
    """θ in every lane, with the entry moved[k] raised in lane 1 + k."""
    for j in range(len(lanes)):
        store(lanes, j, full8(theta[j] if j < len(theta) else 0.0))
    for k in range(len(moved)):
        lanes[moved[k], 1 + k] += steps[moved[k]]


@routine
def _add_factors(sample: Three, once: Four, twice: Three, alpha: Vec, out: Floats) -> None:
    """Add half the factors of `smear`'s integrals in D and in D², from J20 to J40, J01 to J31, and J02 to J22."""
    (k2, k3, k4), (mean, j11, j21, j31), (j02, j12, j22) = sample, once, twice
    r11, r21, r31 = j11 - alpha * k2, j21 - alpha * k3, j31 - alpha * k4  # the cumulants of γ·N + R
    r02, r12, r22 = j02 - alpha * (j11 + r11), j12 - alpha * (j21 + r21), j22 - alpha * (j31 + r31)
    firsts, seconds = (mean, alpha, full8(0.0)), (fma(mean, mean, r02), mean * alpha * 2.0, alpha * alpha)
    for j in range(_QUADRATIC):
        add_to(out, (0, j), firsts[j] * 0.5)
        add_to(out, (1, j), seconds[j] * 0.5)
    if out.shape[1] == _QUADRATIC:
        return
    # The orthogonal polynomials: π2 = t² − lean·t − k2, and to this order π3 = t³ − 3·lean·π2 − (3·k2 + k4/k2)·t − k3
    inverse = 1.0 / k2
    lean = k3 * inverse
    norm = k4 + k2 * k2 * 2.0 - k3 * lean
    norm = 1.0 / where(norm > k2 * k2, norm, k2 * k2)
    c3, e3 = (r31 - r21 * norm * k2 * k3 * 6.0) * norm * inverse * (1 / 3), r11 * r21 * norm * inverse * 2.0
    c2, e2 = r21 * norm - c3 * lean * 3.0, (r22 - lean * r12) * norm - e3 * lean * 3.0
    linear = fma(k4, inverse, k2 * 3.0)
    rest = 0.0 - c2 * k2 - c3 * k3, 0.0 - c2 * lean - c3 * linear, c2, c3  # E[R | t]
    squares = 0.0 - e2 * k2 - e3 * k3, r12 * inverse - e2 * lean - e3 * linear, e2, e3
    for j in range(4):
        add_to(out, (0, j), rest[j] * 0.5)
        add_to(out, (1, j), fma(mean, rest[j], squares[j] * 0.5))
        add_to(out, (1, j + 1), alpha * rest[j])
    if out.shape[1] == smear.INTEGRALS:
        add_to(out, (0, smear.SLOPE), r11 * 0.5)
        add_to(out, (1, smear.SLOPE), r11 * mean)
        add_to(out, (1, smear.TILTED_SLOPE), r11 * alpha)
        add_to(out, (1, smear.BEND), r11 * r11 * 0.5)


@routine
def _add_lag(
    past: Floats, future: Floats, left: Vec, noise: Three, white: Vec, correlated: Vec, gone: Vec, table: Floats, k: int
) -> None:
    """Add one of window k's two lags to table[node, k].

    D = left·(z − x) − (sample − x) + the future's part + the change of the noise, of whose correlated part the share
    `gone` is gone. `noise` holds its cumulants as they shape the bins.
    """
    lost, third, fourth = fma(correlated, gone, white), noise[1] * gone, noise[2] * gone
    for i in range(len(table)):
        k2, k3, k4 = load8(past, (SAMPLE + 1, i)), load8(past, (SAMPLE + 2, i)), load8(past, (SAMPLE + 3, i))
        z1, z2, z3 = (
            load8(past, (JOINT + 1, i)) * left,
            load8(past, (JOINT + 2, i)) * left,
            load8(past, (JOINT + 3, i)) * left,
        )
        mean = fma(load8(past, (JOINT, i)), left, load8(future, (0, i)) - load8(past, (SAMPLE, i)))
        twice = (
            fma(load8(past, (SENSOR, i)), left * left, fma(z1 - lost, -2.0, k2)) + load8(future, (1, i)),
            fma(load8(past, (SENSOR + 1, i)), left * left, fma(z2, -2.0, k3)) + third * gone,
            fma(load8(past, (SENSOR + 2, i)), left * left, fma(z3, -2.0, k4)) + fourth * gone,
        )
        sample = where(k2 > 0.0, k2, 0.0) + noise[0], k3 + noise[1], k4 + noise[2]
        once = mean, z1 - k2 - lost, z2 - k3 - third, z3 - k4 - fourth
        # Without a blur t is all noise, so γ may be 0; and so it is under an exposure alone.
        alpha = z1 * k2 / fma(k2, k2, 1e-30) - 1.0 if table.shape[3] == smear.INTEGRALS else once[1] / sample[0]
        _add_factors(sample, once, twice, alpha, table[i, k])


@routine
def _contract(table: Floats, projected: Floats, moved: Ints, steps: Floats, out: Floats) -> bool:
    """One bin's rows of the answer, from `smear.project`'s, which are cleared. False if the bin has no mass."""
    mass = full8(0.0)
    for i in range(len(projected)):
        mass = mass + load8(projected, (i, 0))
    for k in range(table.shape[1]):
        m1 = m2 = full8(0.0)
        for i in range(len(projected)):
            for j in range(projected.shape[1]):
                integral = load8(projected, (i, j))
                m1, m2 = fma(load8(table, (i, k, 0, j)), integral, m1), fma(load8(table, (i, k, 1, j)), integral, m2)
        for row, moment in enumerate((m1 / mass, m2 / mass)):
            out[2 * k + row, VALUE] = lane(moment, 0)
            for j in range(len(moved)):
                out[2 * k + row, BY_NOISE + moved[j]] = (lane(moment, 1 + j) - lane(moment, 0)) / steps[moved[j]]
    for i in range(len(projected)):
        for a in range(projected.shape[1]):
            store(projected, (i, a), full8(0.0))
    return lane(mass, 0) > 0


@task
def _grid(cost: Cost, drift: Floats, diffusion: Floats) -> Floats:
    nodes, reach = (_FEW_NODES, _WIDER) if len(drift) <= 2 and len(diffusion) <= 3 else (_NODES, 1.0)
    low, high = min(cost.marks[0], 0.0) * reach, max(cost.marks[len(cost.marks) - 1], 0.0) * reach
    return grid_for(math.sqrt(cost.signal), low, high, round(nodes * max(cost.finer, 1.0)))


@task
def _predict(cost: Cost, exposure: float, theta: Floats, paced_by: Floats, varied: Ints, out: Floats) -> bool:
    cuts, (bins, count), size = cost.cuts, cost.observed.shape, len(theta)
    lanes, steps = np.empty((size + SHAPES, LANES)), np.zeros(size + SHAPES)
    for j in range(SHAPES):
        steps[size + j] = _STEP * whole_noise(theta, cuts) ** ((3 + j) / 2)
    for j in range(len(theta)):
        direction = np.zeros(len(theta))
        direction[j] = 1.0
        steps[j] = _STEP * step_for(theta, cuts, direction)
    _fill_lanes(paced_by, varied[:0], steps, lanes)
    rate = fastest_rate(cost, drift_of(paced_by, cuts), diffusion_of(paced_by, cuts))
    slowness, integrals = (
        lane(terms_in(lanes, cuts)[0], 0),
        smear.POWERS if varied[len(varied) - 1] >= size else _QUADRATIC,
    )
    if slowness or (exposure and size > terms_start(cuts)):
        integrals = smear.INTEGRALS
    pace = rate, slowness, (_BLURRED_SHARE if slowness or exposure else _STEP_SHARE) / max(cost.finer, 1.0)
    grid = _grid(cost, drift_of(theta, cuts), diffusion_of(theta, cuts))
    field, past = cumulants.field_for(grid), np.empty((len(ORDERS), len(grid), LANES))
    mesh, projected = mesh_for(len(coefficients_of(theta, cuts)), MAX_PANELS), np.zeros((len(grid), integrals, LANES))
    kernels = smear.kernels_on(mesh[:0], grid, cost.marks, past, 0.0)
    for group in range(0, max(len(varied), 1), VARIED):
        moved = varied[group : group + VARIED]
        _fill_lanes(theta, moved, steps, lanes)
        (response, correlated, memory), white = terms_in(lanes, cuts), load8(lanes, noise_index(cuts))
        cumulants.set_model(field, grid, drift_of(lanes, cuts), diffusion_of(lanes, cuts))
        cumulants.solve_past(field, exposure, response, pace, past)
        noise = white + correlated - cost.rounding, load8(lanes, size), load8(lanes, size + 1)
        if group == 0:
            drift, diffusion, fineness = drift_of(theta, cuts), diffusion_of(theta, cuts), mesh_fineness(cost)
            mesh = mesh[: smear.lay(drift, diffusion, grid, cost.marks, past, lane(noise[0], 0), fineness, mesh)]
            kernels = smear.kernels_on(mesh, grid, cost.marks, past, lane(noise[0], 0))
        if len(mesh) == 0:
            return False
        smear.set_lanes(mesh, past, noise, coefficients_of(lanes, cuts), kernels)
        table, now = np.zeros((len(grid), count // 2, 2, integrals, LANES)), 0.0
        for k in range(len(cost.taus)):
            for tau in cost.taus[k]:
                cumulants.solve_future(field, now, tau, exposure, response, pace)
                now, left = max(now, tau), sample_behind(tau, exposure, response)
                _add_lag(past, field.known, left, noise, white, correlated, 1.0 - fading(tau, memory), table, k)
        for b in range(bins):
            first, stop = smear.project(mesh, kernels, cost.marks, b, projected)
            if not _contract(table[first:stop], projected[first:stop], moved, steps, out[b * count : (b + 1) * count]):
                return False
    return True


@kernel
def predict(cost: Cost, exposure: float, theta: Floats, paced_by: Floats, varied: Ints) -> tuple[bool, Floats]:
    """Whether θ has a density; and [bin·moments + moment], the value and its derivatives in the `varied` entries of θ.

    Those must include σ², since below a floor the moments go on linearly in it. The steps in the lag are those that
    suit `paced_by`, so that they do not jump during a run of the optimiser.
    """
    out, raised, noise = (
        padded(cost.observed.size, BY_NOISE + len(theta) + SHAPES),
        np.zeros(len(theta)),
        noise_index(cost.cuts),
    )
    lacking = max(cost.rounding + max(cost.rounding / 4, smear.NARROWEST) - whole_noise(theta, cost.cuts), 0.0)
    copy(theta, raised)
    raised[noise] += lacking
    defined = diffusion_of(theta, cost.cuts)[0] > 0 and _predict(cost, exposure, raised, paced_by, varied, out)
    for row in range(len(out)):
        out[row, VALUE] -= lacking * out[row, BY_NOISE + noise]
    return defined, out
