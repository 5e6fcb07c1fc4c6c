"""One step of the exact filter: predict the hidden x on the grid, then weigh it by the sample.

Beliefs are [node, lane]; lane 0 is the model itself, and the others are its near neighbours. Only the window
of nodes that holds probability is touched.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.record import OUTLIER
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import Vec, absolute, fma, full8, lane, load8, store, total, where

SLACK = 8  # spare rows after the last node, which vectors may run into
_KEPT = 1e-9  # the smallest probability that stays in the window
# Rows of `weights`, for each node: the density of y, and its derivatives in σ² and in y; then one number, a scale
DENSITY, BY_NOISE, BY_Y, SCALE = range(4)
FIRST_SOURCE, END_SOURCE, FIRST_TARGET, END_TARGET = range(4)  # columns of `Chain.links`
_RESOLVED = 0.72  # σ²/width² from which the trapezoid rule sums the noise kernel to exp(−2π²·0.72), about 1e-6
_RANKED = 0.45  # the same for a rank, which needs only 1e-4
_LANE = np.arange(8.0)


class Chain(NamedTuple):
    """A model on a grid of `nodes` nodes. The tables that vectors run over have SLACK more rows."""

    x: Floats
    widths: Floats
    lagrange: Floats  # [node, k] is 1/(width·Π(x_k − x_m)) over the eight nodes from this one
    noise_window: Ints  # [node] holds the nodes within the noise's reach of a sample between it and the next
    band: Floats  # of the chances of moving; see `column_of`
    links: Ints  # [node] holds the span of nodes that lead to it or the next three, then the span that it leads to
    floor: Floats  # the least density that a sample at each node is given
    stationary: Floats
    noise: Floats  # σ² in each lane
    nodes: int


@inline
def locate(x: Floats, nodes: int, y: float) -> int:
    """The last node at or below y, or else the first. It does not branch on y, which no predictor could guess."""
    node, span = 0, nodes
    while span > 1:
        half = span >> 1
        node += half * (x[np.uint64(node + half)] <= y)
        span -= half
    return node


@routine
def restart(chain: Chain, belief: Floats) -> tuple[int, int]:
    for j in range(chain.nodes):
        store(belief, j, load8(chain.stationary, j))
    return 0, chain.nodes


@inline
def column_of(band: Floats, source: int, target: int) -> int:
    """Where the chance of that move is, in band[target // 4, :, target % 4]."""
    return source - (target & ~3) + (band.shape[1] - 4) // 2


@inline
def predict(chain: Chain, belief: Floats, low: int, high: int, first: int, last: int, out: Floats) -> None:
    """out[first:last] one sample after belief[low:high], four nodes at a time. Flat rows keep the strides constant."""
    links, masses, results = chain.links, belief[0], out[0]
    for j in range(first & ~3, last, 4):
        a = b = c = d = full8(0.0)
        start, stop = max(low, links[np.uint64(j), FIRST_SOURCE]), min(high, links[np.uint64(j), END_SOURCE])
        chances, shift = chain.band[np.uint64(j >> 2), 0, 0], column_of(chain.band, 0, j)
        while start < stop:
            mass, k = load8(masses, 8 * start), 32 * (start + shift)
            a, b = fma(load8(chances, k), mass, a), fma(load8(chances, k + 8), mass, b)
            c, d = fma(load8(chances, k + 16), mass, c), fma(load8(chances, k + 24), mass, d)
            start += 1
        store(results, 8 * j, a)
        store(results, 8 * j + 8, b)
        store(results, 8 * j + 16, c)
        store(results, 8 * j + 24, d)


@inline
def noise_is_resolved(chain: Chain, node: int) -> bool:
    return chain.noise[0] >= _RESOLVED * chain.widths[node] ** 2


@inline
def first_of_eight(chain: Chain, node: int) -> int:
    return min(max(node - 3, 0), chain.nodes - 8)


@inline
def seen_from(chain: Chain, y: float, node: int) -> tuple[int, int]:
    """The nodes that a sample gives weight to."""
    if noise_is_resolved(chain, node):
        return chain.noise_window[node, 0], chain.noise_window[node, 1]
    if not chain.x[0] <= y <= chain.x[chain.nodes - 1]:
        return node, node
    first = first_of_eight(chain, node)
    return first, first + 8


@inline
def _gaussian_weights(chain: Chain, y: float, first: int, last: int, weights: Floats) -> None:
    precision = 1 / chain.noise[0]
    height = math.sqrt(precision / (2 * math.pi))
    for j in range(first, last, 8):
        distance = load8(chain.x, j) - y
        tt = distance * distance * precision
        weight = special.exp(tt * -0.5) * height
        store(weights, (DENSITY, j), weight)
        store(weights, (BY_NOISE, j), weight * (tt - 1.0) * (precision / 2))


@inline
def lagrange_weights(chain: Chain, y: float, s: float, first: int, weights: Floats) -> None:
    """For a variance s narrower than a cell: the mean of each node's interpolating polynomial at y + √s·ζ."""
    # Lane k is node first + k, and c_j is the coefficient of ζʲ in its polynomial; E[ζ², ζ⁴, ζ⁶] = 1, 3, 15.
    c0, index = load8(chain.lagrange, first), load8(_LANE, 0)
    c1 = c2 = c3 = c4 = c5 = c6 = full8(0.0)
    for m in range(8):
        other = (index < m) | (index > m)
        a, b = where(other, full8(y - chain.x[first + m]), 1.0), where(other, full8(1.0), 0.0)
        c6, c5, c4, c3 = fma(c6, a, c5 * b), fma(c5, a, c4 * b), fma(c4, a, c3 * b), fma(c3, a, c2 * b)
        c2, c1, c0 = fma(c2, a, c1 * b), fma(c1, a, c0 * b), c0 * a
    store(weights, (DENSITY, first), fma(fma(fma(c6, 15 * s, c4 * 3.0), s, c2), s, c0))
    store(weights, (BY_NOISE, first), fma(fma(c6, 45 * s, c4 * 6.0), s, c2))
    store(weights, (BY_Y, first), fma(fma(c5, 15 * s, c3 * 3.0), s, c1))


@inline
def weigh(chain: Chain, y: float, node: int, first: int, last: int, weights: Floats) -> None:
    """Fill weights[:, first:last]; the row BY_Y only where the noise is not resolved."""
    if noise_is_resolved(chain, node):
        _gaussian_weights(chain, y, first, last, weights)
    elif first < last:
        lagrange_weights(chain, y, chain.noise[0], first_of_eight(chain, node), weights)


@inline
def _lane_weight(shift: Vec, weights: Floats, j: int) -> Vec:
    """`shift` is each lane's σ² less the first's."""
    return fma(shift, weights[BY_NOISE, np.uint64(j)], weights[DENSITY, np.uint64(j)])


@inline
def trim(belief: Floats, low: int, high: int) -> tuple[int, int]:
    while high - low > 1 and abs(belief[np.uint64(low), 0]) < _KEPT:
        low += 1
    while high - low > 1 and abs(belief[np.uint64(high - 1), 0]) < _KEPT:
        high -= 1
    return low, high


@routine
def _absorb_outlier(
    chain: Chain, y: float, node: int, low: int, high: int, prior: Floats, weights: Floats, belief: Floats
) -> tuple[int, int]:
    """A sample far from its prediction is a spike, which leaves x alone, or a jump to it, with equal odds."""
    floor, (first, last) = load8(chain.floor, node), seen_from(chain, y, node)
    weigh(chain, y, node, first, last, weights)
    start, stop = min(low, first), max(high, last)
    evidence = 0.0
    for j in range(max(low, first), min(high, last)):
        evidence += prior[j, 0] * weights[DENSITY, j]
    mass, shift = full8(0.0), load8(chain.noise, 0) - chain.noise[0]
    for j in range(start, stop):
        seen = _lane_weight(shift, weights, j) if first <= j < last else full8(0.0)
        factor = (seen if evidence > 0 else full8(0.0)) + floor * 0.5 if low <= j < high else full8(0.0)
        jump = seen * (floor * 0.5 * chain.widths[j])
        store(belief, j, fma(load8(prior, j), factor, jump) if low <= j < high else jump)
        weights[DENSITY, j], mass = lane(factor, 0), mass + load8(belief, j)
    for j in range(start, stop):
        store(belief, j, load8(belief, j) / mass)
    weights[SCALE, 0] = 1 / lane(mass, 0)
    return trim(belief, start, stop)


@inline
def spread(chain: Chain, belief: Floats, low: int, high: int, fresh: bool, prior: Floats) -> tuple[int, int]:
    """The whole prediction, into `prior`; the stationary density if the segment is `fresh`."""
    if fresh:
        return restart(chain, prior)
    first, last = chain.links[low, FIRST_TARGET], chain.links[high - 1, END_TARGET]
    predict(chain, belief, low, high, first, last, prior)
    return first, last


@routine
def step(
    chain: Chain,
    y: float,
    node: int,
    low: int,
    high: int,
    fresh: bool,
    predicted: bool,
    doubt: float,
    belief: Floats,
    prior: Floats,
    weights: Floats,
) -> tuple[int, int, Vec, bool]:
    """Take in one sample, at that node. Returns the new window, the sample's density, and whether it is an outlier.

    `predicted` says that `spread` has already filled `prior`. Otherwise only the nodes that matter are predicted.
    Within a factor `doubt` of the floor, the belief allows that the sample was an outlier.
    Afterwards weights[DENSITY, j]·weights[SCALE, 0] is the factor that took node j from prediction to belief.
    """
    if y != y:
        low, high = spread(chain, belief, low, high, fresh, prior)
        for j in range(low, high):
            store(belief, j, load8(prior, j))
            weights[DENSITY, j] = 1.0
        weights[SCALE, 0] = 1.0
        low, high = trim(belief, low, high)
        return low, high, full8(1.0), False
    first, last = seen_from(chain, y, node)
    if fresh:
        restart(chain, prior)
    else:
        first, last = max(first, chain.links[low, FIRST_TARGET]), min(last, chain.links[high - 1, END_TARGET])
        if not predicted:
            predict(chain, belief, low, high, first, last, prior)
    weigh(chain, y, node, first, last, weights)
    evidence, floor, shift = full8(0.0), load8(chain.floor, node), load8(chain.noise, 0) - chain.noise[0]
    masses, results, density, slope = prior[0], belief[0], weights[DENSITY], weights[BY_NOISE]
    other = full8(0.0)
    for j in range(first, last):  # each lane's weight is density + shift·slope
        evidence, other = (
            fma(load8(masses, 8 * j), density[np.uint64(j)], evidence),
            fma(load8(masses, 8 * j), slope[np.uint64(j)], other),
        )
    evidence = fma(other, shift, evidence)
    if not lane(evidence, 0) > doubt * lane(floor, 0):
        low, high = spread(chain, belief, low, high, fresh, prior)
        low, high = _absorb_outlier(chain, y, node, low, high, prior, weights, belief)
        return low, high, where(evidence > 0.0, evidence, 0.0) + floor, not lane(evidence, 0) > OUTLIER * lane(floor, 0)
    inverse = 1.0 / evidence
    shift = shift * inverse
    for j in range(first, last):
        store(results, 8 * j, load8(masses, 8 * j) * fma(shift, slope[np.uint64(j)], inverse * density[np.uint64(j)]))
    weights[SCALE, 0] = lane(inverse, 0)
    low, high = trim(belief, first, last)
    return low, high, evidence, False


@routine
def rank(chain: Chain, y: float, node: int, prior: Floats, low: int, high: int, masses: Floats) -> float:
    """The predicted chance of a sample below y. Noise narrower than a cell is widened, and then made up for."""
    variance = max(chain.noise[0], _RANKED * chain.widths[node] ** 2)
    excess, inverse = (1 - chain.noise[0] / variance) / math.sqrt(8 * math.pi), 1 / math.sqrt(variance)
    store(masses, high, full8(0.0))
    for j in range(low, high):
        masses[np.uint64(j)] = prior[np.uint64(j), 0]
    below = full8(0.0)
    for j in range(low, high, 8):
        t = (y - load8(chain.x, j)) * inverse
        tail = special.rough_tail(absolute(t))
        chance = where(t < 0.0, tail, 1.0 - tail)
        if excess > 0:
            chance = fma(t * special.exp(t * t * -0.5), excess, chance)
        below = fma(load8(masses, j), chance, below)
    return total(below)
