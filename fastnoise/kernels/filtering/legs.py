"""The grid filter at uneven times. A step is made of legs of a few kinds, each with its own chances of moving.

Most kinds stand for steps that are nearly equal, by their mean. The rest are powers of two, of which a long step takes
several, with gaps for the places between them. Where a step is too short for the nodes to show, x moves so little
that the belief is a Gaussian, and a Kalman filter takes that step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.chain import fill_moves, link
from fastnoise.kernels.filtering.kalman import below, density_of
from fastnoise.kernels.filtering.nodes import Grid, plan_rows, step_variance
from fastnoise.kernels.filtering.record import OUTLIER, Series, sample
from fastnoise.kernels.filtering.step import (
    BY_NOISE,
    BY_Y,
    DENSITY,
    SLACK,
    Chain,
    column_of,
    first_of_eight,
    lagrange_weights,
    locate,
    spread,
    trim,
)
from fastnoise.kernels.filtering.transition import NEGLIGIBLE
from fastnoise.kernels.model.generator import coefficient_with_derivatives
from fastnoise.kernels.model.polynomial import value
from fastnoise.kernels.runtime.compile import kernel, routine, task, view
from fastnoise.kernels.runtime.simd import Vec, fma, full8, lane, load8, sqrt, store, where

ON_NODES, NARROW, WIDE = range(3)  # how a sample is taken in: as usual, or as a Gaussian narrower or wider than a cell
# Variances, in squared cells: from which a prediction can be interpolated, a belief summed, and the noise is resolved
_SMOOTH, _SUMMED, _RESOLVED = 6.0, 0.5, 0.76
_TAILS = 7  # cells on each side that a WIDE Gaussian is put on, for each of its standard deviations


class Legs(NamedTuple):
    kinds: NDArray[np.uint8]  # [sample] is that of the leg before it
    ways: NDArray[np.uint8]
    times: Floats  # [kind]; from `direct` on, each is twice the one before
    direct: int
    strides: Ints  # [kind] holds those of a `Grid`
    moves: Ints
    places: Ints  # where each kind's band starts, and last their size
    bands: Floats  # [group]
    links: Ints  # [group, kind]
    drift: Floats  # [group] holds its lanes
    diffusion: Floats


@kernel
def plan_legs(
    grid: Grid, drift: Floats, diffusion: Floats, coarseness: float, times: Floats
) -> tuple[Ints, Ints, Ints]:
    """For each time, the strides, the moves and the reach of a grid for that step."""
    nodes = len(grid.mass)
    strides, moves, reaches = (
        np.zeros((len(times), nodes), np.int64),
        np.zeros((len(times), nodes), np.int64),
        np.zeros(len(times), np.int64),
    )
    rows, own_drift, own_diffusion = np.zeros((3, nodes)), np.zeros(len(drift)), np.zeros(len(diffusion))
    for kind, time in enumerate(times):
        for k in range(len(drift)):
            own_drift[k] = drift[k] * time
        for k in range(len(diffusion)):
            own_diffusion[k] = diffusion[k] * time
        for i in range(nodes):
            rows[0, i], rows[1, i] = (
                step_variance(own_drift, own_diffusion, grid.x[i]),
                abs(value(own_drift, grid.x[i])),
            )
            rows[2, i] = grid.diffusion[i] * time
        first, second, reaches[kind] = plan_rows(grid.widths, rows[0], rows[1], rows[2], grid.mass, coarseness)
        for i in range(nodes):
            strides[kind, i], moves[kind, i] = first[i], second[i]
    return strides, moves, reaches


@kernel
def choose_ways(grid: Grid, series: Series, steps: Floats) -> NDArray[np.uint8]:
    """By the variance that a Kalman filter has under the grid's model, so that no choice changes during a climb."""
    ways, variance, node, sharp = np.zeros(len(series.y), np.uint8), math.inf, 0, False
    for t in range(len(ways)):
        u = sample(series, t)
        node = locate(grid.x, len(grid.mass), u) if u == u else node
        variance = math.inf if series.starts[t] else variance + 2 * grid.diffusion[node] * steps[t]
        if u == u:
            cell, predicted = grid.widths[node] ** 2, variance
            variance = grid.noise / (1 + grid.noise / max(predicted, 1e-300))
            narrow = variance < _SUMMED * cell
            if predicted < _SMOOTH * cell and (sharp or narrow) and grid.diffusion[node] > 0:
                ways[t] = NARROW if narrow else WIDE
            sharp = narrow or (grid.noise < _RESOLVED * cell and ways[t] == ON_NODES)
    return ways


@view
def on_leg(chain: Chain, legs: Legs, g: int, kind: int) -> Chain:
    rows, flat = chain.nodes // 4 + 1, legs.bands[g, legs.places[kind] : legs.places[kind + 1]]
    band, links = flat.reshape(rows, len(flat) // (32 * rows), 4, 8), legs.links[g, kind]
    return Chain(
        chain.x,
        chain.widths,
        chain.lagrange,
        chain.noise_window,
        band,
        links,
        chain.floor,
        chain.stationary,
        chain.noise,
        chain.nodes,
    )


@task
def _double(half: Chain, whole: Chain) -> None:
    """Each row is two legs of the half."""
    nodes, reach, flat = half.nodes, (whole.band.shape[1] - 4) // 2, whole.band.reshape(whole.band.size)
    one, other, sources = (
        np.zeros((nodes + SLACK, 8)),
        np.zeros((nodes + SLACK, 8)),
        np.zeros((nodes + SLACK, 2), np.int64),
    )
    for k in range(0, len(flat), 8):
        store(flat, k, full8(0.0))
    for j in range(len(sources)):
        sources[j, 0], sources[j, 1] = nodes, -1
    for i in range(nodes):
        store(one, i, full8(1.0))
        low, high = spread(half, one, i, i + 1, False, other)
        low, high = spread(half, other, low, high, False, one)
        low, high, mass = max(low, i - reach), min(high, i + reach + 1), full8(1e-300)
        for j in range(low, high):
            mass = mass + load8(one, j)
        for j in range(low, high):
            chance = load8(one, j) / mass if lane(mass, 0) > NEGLIGIBLE else full8(1.0 * (j == i))
            if lane(chance, 0) > NEGLIGIBLE:
                store(whole.band, (j // 4, column_of(whole.band, i, j), j % 4), chance)
                sources[j, 0], sources[j, 1] = min(sources[j, 0], i), i
    link(sources, whole.links)


@task
def fill_leg(grid: Grid, chain: Chain, legs: Legs, g: int, kind: int) -> None:
    """One of the `direct` kinds, for the group's lanes; and with the last of them, the rest."""
    own = on_leg(chain, legs, g, kind)
    time, drift, diffusion = legs.times[kind], legs.drift[g], legs.diffusion[g]
    fill_moves(grid.points, legs.strides[kind], legs.moves[kind], time, drift, diffusion, own.band, own.links)
    for longer in range(legs.direct, len(legs.times) if kind == legs.direct - 1 else 0):
        _double(on_leg(chain, legs, g, longer - 1), on_leg(chain, legs, g, longer))


@routine
def _put_on_nodes(chain: Chain, mean: Vec, variance: Vec, way: int, belief: Floats, weights: Floats) -> tuple[int, int]:
    centre, own = min(max(lane(mean, 0), chain.x[0]), chain.x[chain.nodes - 1]), lane(variance, 0)
    node, mass = locate(chain.x, chain.nodes, centre), full8(0.0)
    if way == NARROW or own < _SUMMED / 2 * chain.widths[node] ** 2:
        low = first_of_eight(chain, node)
        high, moved, widened = low + 8, mean - lane(mean, 0), variance - own
        lagrange_weights(chain, centre, own, low, weights)
        for j in range(low, high):
            store(
                belief,
                j,
                fma(moved, weights[BY_Y, j], fma(widened, weights[BY_NOISE, j], weights[DENSITY, j])) * chain.widths[j],
            )
        return low, high
    reach = math.ceil(_TAILS * math.sqrt(own) / chain.widths[node])
    low, high = max(node - reach, 0), min(node + reach + 2, chain.nodes)
    for j in range(low, high):
        store(belief, j, density_of(mean - chain.x[j], 1.0 / variance) * chain.widths[j])
        mass = mass + load8(belief, j)
    for j in range(low, high):
        store(belief, j, load8(belief, j) / mass)
    return trim(belief, low, high)


@routine
def gaussian_step(
    chain: Chain,
    drift: Floats,
    diffusion: Floats,
    step: float,
    y: float,
    way: int,
    low: int,
    high: int,
    belief: Floats,
    weights: Floats,
) -> tuple[int, int, Vec, float]:
    """The new window, the sample's density and its rank; or, for an outlier, the window as it was and the density 0."""
    origin, first, second = chain.x[(low + high) // 2], full8(0.0), full8(0.0)
    for j in range(low, high):
        z = chain.x[j] - origin
        first, second = fma(load8(belief, j), z, first), fma(load8(belief, j), z * z, second)
    variance, offset = second - first * first, first - lane(first, 0)
    d1, d1_slope, d1_bend = coefficient_with_derivatives(drift, origin + lane(first, 0))
    d2, d2_slope, d2_bend = coefficient_with_derivatives(diffusion, origin + lane(first, 0))
    d1, d2 = fma(d1_slope, offset, d1), fma(d2_slope, offset, d2)
    mean = first + origin + (d1 + (d1_bend * variance + (d1 * d1_slope + d2 * d1_bend) * step) * 0.5) * step
    kick = (d2 * 2.0 + d2_bend * variance + (d1 * d2_slope + d2 * (d2_bend + d1_slope * 2.0)) * step) * step
    variance = fma(variance, fma(d1_slope, 2 * step, 1.0), kick)
    variance = where(
        variance > kick * 0.5, variance, kick * 0.5
    )  # interpolation may leave the belief's a little below 0
    precision = 1.0 / (variance + load8(chain.noise, 0))
    density = density_of(y - mean, precision)
    if not (lane(kick, 0) > 0 and lane(density, 0) > OUTLIER * chain.floor[low, 0]):
        return low, high, full8(0.0), 0.0
    gain = variance * precision
    low, high = _put_on_nodes(chain, fma(gain, y - mean, mean), gain * load8(chain.noise, 0), way, belief, weights)
    return low, high, density, lane(below((y - mean) * sqrt(precision)), 0)
