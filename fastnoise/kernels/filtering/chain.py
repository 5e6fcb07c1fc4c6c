"""Eight models as hidden Markov chains on one grid."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.nodes import Grid
from fastnoise.kernels.filtering.record import floor_for
from fastnoise.kernels.filtering.step import END_SOURCE, END_TARGET, FIRST_SOURCE, FIRST_TARGET, SLACK, Chain
from fastnoise.kernels.filtering.transition import FINE, build_transition, fill_stationary
from fastnoise.kernels.model.generator import coefficient_with_derivatives
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.simd import full8, load8, store
from fastnoise.kernels.summary.ordered import count_up_to

_NOISE_REACH = 8.0  # in σ


class Tables(NamedTuple):
    """The parts of a `Chain` that depend on the models, for each group of lanes. An optimiser fills them many times."""

    noise_window: Ints
    band: Floats
    links: Ints
    floor: Floats
    stationary: Floats
    noise: Floats


@kernel
def tables_for(grid: Grid, groups: int) -> Tables:
    nodes, rows, columns = len(grid.mass), len(grid.mass) // 4 + 1, 2 * grid.reach + 4
    band = aligned(groups * rows * columns * 32).reshape(groups, rows, columns, 4, 8)
    window, links = np.zeros((groups, nodes, 2), np.int64), np.zeros((groups, nodes, 4), np.int64)
    return Tables(
        window, band, links, np.zeros((groups, nodes, 8)), np.zeros((groups, nodes, 8)), np.zeros((groups, 8))
    )


@task
def chain_of(grid: Grid, tables: Tables, g: int) -> Chain:
    own = (
        tables.noise_window[g],
        tables.band[g],
        tables.links[g],
        tables.floor[g],
        tables.stationary[g],
        tables.noise[g],
    )
    return Chain(grid.x, grid.widths, grid.lagrange, *own, len(grid.mass))


@routine
def _link(sources: Ints, links: Ints) -> None:
    """From each node's first and last source."""
    nodes, latest, source = len(links), -1, 0
    for j in range(nodes):
        links[j, FIRST_SOURCE], links[j, END_SOURCE], links[j, FIRST_TARGET] = nodes, 0, nodes
        for k in range(j, j + 4):
            links[j, FIRST_SOURCE] = min(links[j, FIRST_SOURCE], sources[k, 0])
            links[j, END_SOURCE] = max(links[j, END_SOURCE], sources[k, 1] + 1)
    for j in range(nodes):
        latest = max(latest, sources[j, 1])
        while source <= latest:
            links[source, FIRST_TARGET], source = j, source + 1
    earliest, source = nodes, nodes - 1
    for j in range(nodes - 1, -2, -1):
        earliest = min(earliest, sources[j, 0]) if j >= 0 else 0
        while source >= earliest:
            links[source, END_TARGET], source = j + 1, source - 1


@task
def fill_chain(grid: Grid, noise: Floats, drift: Floats, diffusion: Floats, chain: Chain) -> None:
    """For each lane's parameters, all with D2(0) > 0."""
    nodes, points, reach = chain.nodes, grid.points, _NOISE_REACH * math.sqrt(noise[0])
    moves, sources, band = (
        np.zeros((len(points), 4, 8)),
        np.zeros((nodes + SLACK, 2), np.int64),
        chain.band.reshape(chain.band.size),
    )
    for k in range(len(points)):  # the mean and the variance after a time h, to h²
        d1, d1_slope, d1_bend = coefficient_with_derivatives(drift, points[k])
        d2, d2_slope, d2_bend = coefficient_with_derivatives(diffusion, points[k])
        store(moves, (k, 0), d1)
        store(moves, (k, 1), (d1 * d1_slope + d2 * d1_bend) * 0.5)
        store(moves, (k, 2), d2 * 2.0)
        store(moves, (k, 3), d1 * d2_slope + d2 * (d2_bend + d1_slope * 2.0))
        if k % FINE == 0:
            store(chain.floor, k // FINE, floor_for(load8(noise, 0), d1, d1_slope, d2, d2_slope))
    for k in range(0, len(band), 8):
        store(band, k, full8(0.0))
    build_transition(points, moves, grid.strides, grid.moves, chain.band, sources)
    _link(sources, chain.links)
    fill_stationary(points, drift, diffusion, chain.stationary)
    store(chain.noise, 0, load8(noise, 0))
    for j in range(nodes):
        chain.noise_window[j, 0] = count_up_to(grid.x[:nodes], grid.x[j] - reach)
        chain.noise_window[j, 1] = count_up_to(grid.x[:nodes], grid.x[j + 1] + reach) if j + 1 < nodes else nodes
