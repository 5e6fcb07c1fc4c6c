"""The grid of the exact filter, and the chance of moving between its nodes in one sample.

Sums over nodes stand for integrals. For smooth integrands the trapezoid rule errs by about
exp(−2π²·(width/spacing)²), so nodes can be as far apart as the narrowest Gaussian is wide.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.generator import jump_rates
from fastnoise.kernels.model.polynomial import value, with_derivatives
from fastnoise.kernels.runtime.compile import inline, kernel, routine
from fastnoise.kernels.runtime.simd import Vec, absolute, fma, full8, lane, load8, sqrt, store, where

FINE = 4  # the chain runs on up to this many points for each node
PAD = 3  # zeros on each side of the band, so that four nodes can be predicted together
NEGLIGIBLE = 1e-11  # a smaller chance of a move is dropped
_RIDGE = 0.01  # in nodes²: small beside the variance of a row that spans a few nodes; see `_sample_row`
_MOST_MOVING = 0.98  # a chain that never stays would skip nodes
_DEPTH = 60.0  # the grid ends where the stationary density has fallen by exp(−_DEPTH)
_MARGIN = 28 * FINE  # points past the limits: seven standard deviations of a step, at four nodes to each
_DOWN, _STAY, _UP, _MASS = range(4)  # rows of the chain at each point
_PAST_ROOT = 8 * FINE  # points past a root of D2, which moves during a fit


@inline
def step_variance(drift: Floats, diffusion: Floats, x: float) -> float:
    """Roughly that of one step from x. It is smooth, and stays positive at and past a root of D2."""
    d1, d1_slope, _ = with_derivatives(drift, x)
    d2, d2_slope, _ = with_derivatives(diffusion, x)
    return math.sqrt((4 * d2 * d2 + (d1 * d2_slope) ** 2) / (1 + 4 * d1_slope * d1_slope))


@routine
def _spacing(drift: Floats, diffusion: Floats, noise: float, signal: float, x: float) -> float:
    """A smooth maximum of what suffices under no noise, under some, and under much; less near a root of D2."""
    step = step_variance(drift, diffusion, x)
    belief = 2 * noise / (1 + math.sqrt(1 + 4 * noise / step))  # the variance that a Kalman filter settles at
    belief = belief * signal / (belief + signal)
    # Squared spacings. No noise: a quarter of a step, for interpolation. Some: about the width of a belief times a
    # step, for the trapezoid rule. Much: a fifth of the belief, since the chain then runs on the nodes themselves.
    squares = step / 16, 1.25 * belief * step / (belief + step), belief / 25
    d2, slope, _ = with_derivatives(diffusion, x)
    at_root = 1e-4 * signal + 0.09 * d2 * d2 / (
        slope * slope + 1e-300
    )  # an edge: 0.3 of the way to it, down to 0.01 sd
    return (1 / (squares[0] ** 4 + squares[1] ** 4 + squares[2] ** 4) + (1 / at_root) ** 4) ** (-1 / 8)


@kernel
def lay_points(
    noise: float, drift: Floats, diffusion: Floats, signal: float, limit: float, out: Floats, variances: Floats
) -> int:
    """Fine points from 0 toward `limit`, with a step's variance at each. Returns their number; 0 if too many."""
    side = math.copysign(1.0, limit)
    x = potential = 0.0
    top, spare = -math.inf, math.inf
    for k in range(len(out)):
        out[k], variances[k] = x, step_variance(drift, diffusion, x)
        if spare <= 0 and k % FINE == 0:
            return k + 1
        half = side * _spacing(drift, diffusion, noise, signal, x) / (2 * FINE)
        width = side * _spacing(drift, diffusion, noise, signal, x + half) / FINE
        d2 = value(diffusion, x + width / 2)
        if d2 > 0:
            potential += width * value(drift, x + width / 2) / d2
            top = max(top, potential - math.log(d2))
        if not d2 > 0 or potential - math.log(d2) < top - _DEPTH:
            spare = min(spare, _PAST_ROOT)
        elif abs(x) > abs(limit):
            spare = min(spare, _PAST_ROOT + _MARGIN * min(math.sqrt(variances[k]) / (4 * FINE * abs(width)), 1.0))
        x, spare = x + width, spare - 1
    return 0


@inline
def _smooth_maximum(a: Vec, b: Vec) -> Vec:
    size = a + b + 1e-300
    a, b = a / size, b / size
    for _ in range(3):
        a, b = a * a, b * b
    return size * sqrt(sqrt(sqrt(a + b)))


@routine
def _set_chain(points: Floats, moves: Floats, first: int, count: int, stride: int, h: float, chain: Floats) -> None:
    """chain[1 + m] = the chances down, stay and up at point first + m·stride, in a time h, and no mass yet."""
    zero = full8(0.0)
    for m in range(count + 2):
        for row in range(4):
            store(chain, (m, row), zero)
    for m in range(count):
        k = first + m * stride
        below = points[k] - points[k - stride] if k >= stride else points[k + stride] - points[k]
        above = points[k + stride] - points[k] if k + stride < len(points) else below
        mean = fma(load8(moves, (k, 1)), h, load8(moves, (k, 0))) * h
        variance = fma(load8(moves, (k, 3)), h, load8(moves, (k, 2))) * h
        # Where the drift outruns the diffusion, as at and past a root of D2, the variance is raised to the
        # least that the points allow. This is done smoothly, or the optimiser would trip on the kinks.
        least = absolute(mean) * max(below, above)
        square = _smooth_maximum(fma(mean, mean, where(variance > 0.0, variance, 0.0)), least)
        down, up = jump_rates(mean, square * 0.5, below, above)
        down, up = down if m else zero, up if m < count - 1 else zero
        shrink = 1.0 / where(down + up > _MOST_MOVING, (down + up) / _MOST_MOVING, 1.0)
        store(chain, (1 + m, _DOWN), down * shrink)
        store(chain, (1 + m, _STAY), 1.0 - (down + up) * shrink)
        store(chain, (1 + m, _UP), up * shrink)


@routine
def _run_chain(chain: Floats, count: int, origin: int, steps: int) -> None:
    """Spread unit mass from `origin`."""
    store(chain, (1 + origin, _MASS), full8(1.0))
    low = high = 1 + origin
    for _ in range(steps):
        low -= low > 1 and chain[low, _MASS, 0] > 1e-3 * NEGLIGIBLE
        high += high < count and chain[high, _MASS, 0] > 1e-3 * NEGLIGIBLE
        rising, here = full8(0.0), load8(chain, (low, _MASS))
        for m in range(low, high + 1):
            ahead = load8(chain, (m + 1, _MASS))
            store(
                chain, (m, _MASS), fma(here, load8(chain, (m, _STAY)), fma(ahead, load8(chain, (m + 1, _DOWN)), rising))
            )
            rising, here = here * load8(chain, (m, _UP)), ahead


@inline
def _moments(points: Floats, chain: Floats, count: int, stride: int, every: int, origin: Vec) -> tuple[Vec, ...]:
    m0, m1, m2, m3, m4 = full8(1e-300), full8(0.0), full8(0.0), full8(0.0), full8(0.0)
    for m in range(0, count, every):
        mass, z = load8(chain, (1 + m, _MASS)), points[m * stride] - origin
        m0, m1, m2, m3, m4 = (
            m0 + mass,
            fma(mass, z, m1),
            fma(mass * z, z, m2),
            fma(mass * z, z * z, m3),
            fma(mass * z * z, z * z, m4),
        )
    return m0, m1 / m0, m2 / m0, m3 / m0, m4 / m0


@routine
def _sample_row(points: Floats, chain: Floats, count: int, stride: int, start: float, spacing: float) -> None:
    """Scale the masses at the nodes to stand for the whole chain's.

    Sampling alone is exact for a smooth row, but not for one with an edge at a root of D2. So the masses are
    tilted by a parabola, which gives them the chain's mean and variance. A ridge keeps the tilt small where
    a row has too few nodes to take one. The row must sum to 1 whatever happens, or the optimiser would find
    models that make probability.
    """
    every = FINE // stride
    if every == 1:
        return
    _, mean, square, _, _ = _moments(points, chain, count, stride, 1, full8(start))
    _, own, _, _, _ = _moments(points, chain, count, stride, every, full8(start))
    _, _, m2, m3, m4 = _moments(points, chain, count, stride, every, own + start)
    shift = mean - own
    widening = square - mean * mean + shift * shift - m2
    a, c = m2 + _RIDGE * spacing**2, m4 - m2 * m2 + _RIDGE * spacing**4
    inverse = 1.0 / (a * c - m3 * m3)
    slope, bend, mass = (shift * c - widening * m3) * inverse, (widening * a - shift * m3) * inverse, full8(1e-300)
    for m in range(0, count, every):
        z = (points[m * stride] - start) - own
        tilt = fma(slope, z, fma(bend, z * z - m2, 1.0))
        store(
            chain, (1 + m, _MASS), load8(chain, (1 + m, _MASS)) * (tilt + sqrt(fma(tilt, tilt, 1e-2)))
        )  # smoothly above 0
        mass = mass + load8(chain, (1 + m, _MASS))
    for m in range(0, count, every):
        store(chain, (1 + m, _MASS), load8(chain, (1 + m, _MASS)) / mass)


@kernel
def build_transition(points: Floats, moves: Floats, strides: Ints, steps: Ints, band: Floats, sources: Ints) -> None:
    """band[j, reach + PAD + i − j] = the chance of node j after node i; sources[j] = the first and last such i.

    Row i is a chain of steps[i] moves on every strides[i]-th point. A move has variance spacing²/3, which
    matches a Gaussian's fourth moment too. `moves` holds the mean and the variance to second order in the
    time, as [point, (mean₁, mean₂, variance₁, variance₂), lane]. `band` must come filled with zeros.
    """
    nodes, reach = len(strides), (band.shape[1] - 1) // 2 - PAD
    chain = np.empty((2 * reach * FINE + 3, 4, 8))
    for j in range(len(sources)):
        sources[j, 0], sources[j, 1] = nodes, -1
    for i in range(nodes):
        low, high, per_node = max(i - reach, 0), min(i + reach, nodes - 1), FINE // strides[i]
        count = (high - low) * per_node + 1
        _set_chain(points, moves, low * FINE, count, strides[i], 1 / steps[i], chain)
        _run_chain(chain, count, (i - low) * per_node, steps[i])
        spacing = points[max(i, 1) * FINE] - points[(max(i, 1) - 1) * FINE]
        _sample_row(points[low * FINE :], chain, count, strides[i], points[i * FINE], spacing)
        for j in range(low, high + 1):
            chance = load8(chain, (1 + (j - low) * per_node, _MASS))
            if lane(chance, 0) > NEGLIGIBLE:
                store(band, (j, reach + PAD + i - j), chance)
                sources[j, 0], sources[j, 1] = min(sources[j, 0], i), i
