"""Cumulants of what the instrument makes of a path, given x at one moment, on the backward equation's grid.

A weighted integral of the path is x times the whole weight, plus ∫W(s)·dx(s), where W is the weight beyond s. The
cumulant generating function K of that second part obeys ∂K/∂s = LK + λW·D1 + D2·(K′ + λW)², with L the generator.
Each order in λ is a linear equation whose source comes from the orders below it.

A stationary process in one dimension is reversible, so the past obeys the same equation as the future. The lanes
are nearby models; see `generator`.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.generator import coefficient, rates_on
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.simd import Vec, add_to, fma, full8, load8, store

# Joint cumulants, with that many factors of the sample less x and of the sensor less x. Each needs only earlier ones.
ORDERS = np.array([(1, 0), (2, 0), (3, 0), (4, 0), (0, 1), (1, 1), (2, 1), (3, 1), (0, 2), (1, 2), (2, 2)])
SAMPLE, JOINT, SENSOR = 0, 4, 8  # where those with no, one and two factors of the sensor begin
# Alexander's (1977) diagonally implicit Runge–Kutta scheme, which is L-stable and of third order
_GAMMA = 0.435866521508459
_TIMES = _GAMMA, (1 + _GAMMA) / 2, 1.0
_A21, _B1, _B2 = (1 - _GAMMA) / 2, -(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4
_MOST_STEPS = 400  # between two lags, so that a wild trial model cannot hold up the optimiser
_EXPOSURE_SCALES = 0.4  # time scales that an exposure counts for, however short, since W changes wholly within it
_MOST_LAYER_STEPS = 6  # in an exposure, for the sensor's decay; a faster sensor has too little effect to need more
_QUICKEST = 0.02  # samples; likewise after it
# Rows of `rates`: the model, then the tridiagonal solve's 1/diagonal and the shares of the nodes below and above
_DOWN, _UP, _D1, _D2, _INVERSE, _BELOW, _ABOVE, _ROWS = range(8)


def _sources() -> Ints:
    """Rows (f, g, h, c): cumulant f has the source D2·c·K_g′·K_h′."""
    orders, rows = [tuple(order) for order in ORDERS.tolist()], []
    for g, h in itertools.combinations_with_replacement(range(len(orders)), 2):
        a, b = ORDERS[g] + ORDERS[h]
        if (a, b) in orders:
            ways = math.comb(a, orders[g][0]) * math.comb(b, orders[g][1])
            rows.append((orders.index((a, b)), g, h, ways * (1 + (g != h))))
    return np.array(rows)


_SOURCES = _sources()


class Field(NamedTuple):
    """Functions on the grid are [cumulant, node, lane]."""

    rates: Floats  # [row, node, lane]
    stencil: Floats  # [node] holds the weights of three nodes in its slope
    known: Floats  # the solution so far or, within a step, the known part of the next stage
    later: Floats  # that of the last stage
    slopes: Floats
    stage: Floats  # [node, lane]


@task
def field_for(grid: Floats) -> Field:
    size, stencil = len(grid), np.zeros((len(grid), 3))
    for i in range(size):
        j = min(max(i, 1), size - 2)
        below, above = grid[j] - grid[j - 1], grid[j + 1] - grid[j]
        stencil[i, 0], stencil[i, 2] = -above / (below * (below + above)), below / (above * (below + above))
        stencil[i, 1] = -stencil[i, 0] - stencil[i, 2]
    shape = len(ORDERS), size, 8
    return Field(
        np.empty((_ROWS, size, 8)), stencil, np.empty(shape), np.empty(shape), np.empty(shape), np.empty((size, 8))
    )


@routine
def set_model(field: Field, grid: Floats, drift: Floats, diffusion: Floats) -> None:
    for i in range(len(grid)):
        d1, d2 = coefficient(drift, grid[i]), coefficient(diffusion, grid[i])
        down, up = rates_on(grid, i, d1, d2)
        store(field.rates, (_DOWN, i), down)
        store(field.rates, (_UP, i), up)
        store(field.rates, (_D1, i), d1)
        store(field.rates, (_D2, i), d2)


@routine
def fading(time: float, scale: Vec) -> Vec:
    """exp(−time/scale), which is 0 for a scale of 0."""
    return special.exp(-time / (scale + 1e-300))


@routine
def sample_behind(age: float, exposure: float, response: Vec) -> Vec:
    """As `Instrument.sample_behind`."""
    if exposure == 0:
        return fading(age, response)
    during = min(age, exposure)
    followed = response * (1.0 - fading(during, response)) * fading(age - during, response)
    return (followed + (exposure - during)) * (1 / exposure)


@routine
def _factor(rates: Floats, h: Vec) -> None:
    """Make ready to solve with 1 − h·L."""
    carry = full8(0.0)
    for i in range(rates.shape[1]):
        down, up = load8(rates, (_DOWN, i)) * h, load8(rates, (_UP, i)) * h
        inverse = 1.0 / (1.0 + up + down * (1.0 - carry))
        carry = up * inverse
        store(rates, (_INVERSE, i), inverse)
        store(rates, (_BELOW, i), down * inverse)
        store(rates, (_ABOVE, i), carry)


@routine
def _solve(field: Field, f: int, h: Vec, weight: Vec) -> None:
    """stage = (1 − h·L)⁻¹·(known + h·source) for cumulant f, and its slope. `weight` is W for a mean, and else 0."""
    rates, stage, slopes, size = field.rates, field.stage, field.slopes, len(field.stage)
    for i in range(size):
        store(stage, i, load8(rates, (_D1, i)) * weight)
    for k in range(len(_SOURCES)):
        one, other, ways = _SOURCES[k, 1], _SOURCES[k, 2], float(_SOURCES[k, 3])
        for i in range(size if _SOURCES[k, 0] == f else 0):
            add_to(stage, i, load8(rates, (_D2, i)) * ways * load8(slopes, (one, i)) * load8(slopes, (other, i)))
    running = full8(0.0)
    for i in range(size):
        right = fma(load8(stage, i), h, load8(field.known, (f, i))) * load8(rates, (_INVERSE, i))
        running = fma(load8(rates, (_BELOW, i)), running, right)
        store(stage, i, running)
    for i in range(size - 1, -1, -1):
        running = fma(load8(rates, (_ABOVE, i)), running, load8(stage, i))
        store(stage, i, running)
    for i in range(size):
        j, own = min(max(i, 1), size - 2), field.stencil[np.uint64(i)]
        slope = fma(load8(stage, j - 1), own[0], fma(load8(stage, j), own[1], fma(load8(stage, j + 1), own[2], weight)))
        store(slopes, (f, i), slope)


@routine
def _step(field: Field, count: int, age: float, dt: float, exposure: float, response: Vec) -> None:
    """Move the first `count` cumulants on by |dt|: the future's if dt > 0, and else the past's, toward the age 0."""
    h, known, later = full8(_GAMMA * abs(dt)), field.known, field.later
    _factor(field.rates, h)
    for stage in range(3):
        now = max(age + _TIMES[stage] * dt, 0.0)
        behind = sample_behind(now, exposure, response)
        for f in range(count):
            weight = fading(now, response) if f == JOINT else full8(0.0)
            _solve(field, f, h, weight if f != SAMPLE else behind if dt < 0 else 1.0 - behind)
            for i in range(len(field.stage)):
                before, new = load8(known, (f, i)), load8(field.stage, i)
                if stage == 0:
                    store(later, (f, i), fma(new - before, _B1 / _GAMMA, before))
                    new = fma(new - before, _A21 / _GAMMA, before)
                elif stage == 1:
                    new = fma(new - before, _B2 / _GAMMA, load8(later, (f, i)))
                store(known, (f, i), new)


@inline
def _clear(functions: Floats) -> None:
    for f in range(len(functions)):
        for i in range(functions.shape[1]):
            store(functions, (f, i), full8(0.0))


@routine
def solve_past(field: Field, exposure: float, response: Vec, pace: tuple[float, float, float], out: Floats) -> None:
    """out[f, node] = the cumulant of ORDERS[f], given x at the end of the exposure.

    `pace` is the model's fastest rate, its response, and a step's share of those time scales.
    """
    rate, slowness, share = pace
    _clear(field.known)
    for order in range(JOINT if slowness else 0):  # the sensor's own, which are stationary: (n/response − L)·K = source
        _factor(field.rates, response * (1 / (order + 1)))
        _solve(field, order, response * (1 / (order + 1)), full8(1.0 * (order == 0)))
        for i in range(len(field.stage)):
            store(out, (order, i), load8(field.stage, i))
    for f in range(len(ORDERS) if slowness else 0):  # what is left of them an exposure later
        factor = full8(1.0)
        for k in range(ORDERS[f, 0] + ORDERS[f, 1] if exposure else 0):
            factor = factor * (
                sample_behind(exposure, exposure, response) if k < ORDERS[f, 0] else fading(exposure, response)
            )
        for i in range(len(field.stage)):
            store(field.known, (f, i), load8(out, (ORDERS[f, 0] + ORDERS[f, 1] - 1, i)) * factor)
    steps, bend = min(math.ceil((exposure * rate + _EXPOSURE_SCALES * (exposure > 0)) / share), _MOST_STEPS), 1.0
    if slowness and exposure:  # the steps crowd toward the age 0, where the sensor's weight is
        steps, bend = steps + min(math.ceil(exposure / (2 * share * slowness)), _MOST_LAYER_STEPS), 1.5
    for k in range(steps, 0, -1):
        age, younger = exposure * (k / steps) ** bend, exposure * ((k - 1) / steps) ** bend
        _step(field, len(ORDERS) if slowness else JOINT, age, younger - age, exposure, response)
    for f in range(len(ORDERS)):
        for i in range(len(field.stage)):
            store(out, (f, i), load8(field.known, (f, i)))


@routine
def solve_future(
    field: Field, start: float, stop: float, exposure: float, response: Vec, pace: tuple[float, float, float]
) -> None:
    """Move on from one lag to a later one. known[0] and known[1] are the mean and the variance of ∫W·dx up to it.

    W is the sample's answer to a jump of x, which bends at the age 0 and at the end of the exposure.
    """
    rate, slowness, share = pace
    if start == 0:
        _clear(field.known[:2])
    now = start
    while now < stop:
        bent, end = (0.0, min(exposure, stop)) if now < exposure else (exposure, stop)
        longest = share * (min(1 / rate, exposure / _EXPOSURE_SCALES) if now < exposure else 1 / rate + now)
        if slowness:
            longest = min(longest, share * (max(slowness, _QUICKEST) + 3 * (now - bent)))
        steps = math.ceil((end - now) / max(longest, (stop - start) / _MOST_STEPS))
        _step(field, 2, now, (end - now) / steps, exposure, response)
        now = end if steps == 1 else now + (end - now) / steps
