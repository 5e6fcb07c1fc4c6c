"""The chance of moving between the nodes of the exact filter in one sample, and of being at each to begin with."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.step import column_of
from fastnoise.kernels.model.generator import coefficient, jump_rates
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.simd import Vec, absolute, fma, full8, lane, load8, sqrt, store, where

FINE = 4  # the chain runs on up to this many points for each node
NEGLIGIBLE = 1e-11  # a smaller chance of a move is dropped
_RIDGE = 0.01  # in nodes²: small beside the variance of a row that spans a few nodes; see `_sample_row`
_MOST_MOVING = 0.98  # a chain that never stays would skip nodes
_DOWN, _STAY, _UP, _MASS = range(4)  # rows of the chain at each point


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


@task
def build_transition(points: Floats, moves: Floats, strides: Ints, steps: Ints, band: Floats, sources: Ints) -> None:
    """Fill `band` with the chance of node j after node i, and sources[j] with the first and last such i.

    Row i is a chain of steps[i] moves on every strides[i]-th point. A move has variance spacing²/3, which
    matches a Gaussian's fourth moment too. `moves` holds the mean and the variance to second order in the
    time, as [point, (mean₁, mean₂, variance₁, variance₂), lane]. `band` must come filled with zeros.
    """
    nodes, reach = len(strides), (band.shape[1] - 4) // 2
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
                store(band, (j // 4, column_of(band, i, j), j % 4), chance)
                sources[j, 0], sources[j, 1] = min(sources[j, 0], i), i


@routine
def fill_stationary(points: Floats, drift: Floats, diffusion: Floats, out: Floats) -> None:
    """out[node] = its chance in each lane. As in the chain, D2 is kept above |D1|·spacing/2."""
    potential, pull, top, whole = full8(0.0), full8(0.0), full8(-math.inf), full8(0.0)
    for k in range(len(points)):
        before, after = max(k - 1, 0), min(k + 1, len(points) - 1)
        width, d1, d2 = (
            (points[after] - points[before]) / (after - before),
            coefficient(drift, points[k]),
            coefficient(diffusion, points[k]),
        )
        d2 = _smooth_maximum(where(d2 > 0.0, d2, 0.0), absolute(d1) * (width / 2)) + 1e-300
        potential, pull = fma(d1 / d2 + pull, (points[k] - points[before]) / 2, potential), d1 / d2
        if k % FINE == 0:
            log_p = potential + special.log(width / d2)
            store(out, k // FINE, log_p)
            top = where(log_p > top, log_p, top)
    for i in range(len(out)):
        log_p = load8(out, i) - top
        store(out, i, special.exp(where(log_p > -200.0, log_p, -200.0)))  # so that no product turns subnormal
        whole = whole + load8(out, i)
    for i in range(len(out)):
        store(out, i, load8(out, i) / whole)
