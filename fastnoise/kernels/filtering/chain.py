"""Eight models as hidden Markov chains on one grid."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.nodes import Grid
from fastnoise.kernels.filtering.record import floor_for
from fastnoise.kernels.filtering.step import END_SOURCE, END_TARGET, FIRST_SOURCE, FIRST_TARGET, SLACK, Chain
from fastnoise.kernels.filtering.transition import build_transition, fill_stationary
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
def link(sources: Ints, links: Ints) -> None:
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
def fill_moves(
    points: Floats, strides: Ints, count: Ints, time: float, drift: Floats, diffusion: Floats, band: Floats, links: Ints
) -> None:
    """A chain's `band` and `links` for a step of this time, in `count` moves for each row."""
    moves, sources, flat = (
        np.zeros((len(points), 4, 8)),
        np.zeros((len(links) + SLACK, 2), np.int64),
        band.reshape(band.size),
    )
    for k in range(len(points)):  # the mean and the variance after a share h of it, to h²
        d1, d1_slope, d1_bend = coefficient_with_derivatives(drift, points[k])
        d2, d2_slope, d2_bend = coefficient_with_derivatives(diffusion, points[k])
        store(moves, (k, 0), d1 * time)
        store(moves, (k, 1), (d1 * d1_slope + d2 * d1_bend) * (0.5 * time * time))
        store(moves, (k, 2), d2 * (2.0 * time))
        store(moves, (k, 3), (d1 * d2_slope + d2 * (d2_bend + d1_slope * 2.0)) * (time * time))
    for k in range(0, len(flat), 8):
        store(flat, k, full8(0.0))
    build_transition(points, moves, strides, count, band, sources)
    link(sources, links)


@routine
def fill_rest(grid: Grid, noise: Floats, drift: Floats, diffusion: Floats, chain: Chain) -> None:
    """All of a chain but its moves, for each lane's parameters, all with D2(0) > 0."""
    nodes, points, reach = chain.nodes, grid.points, _NOISE_REACH * math.sqrt(noise[0])
    for j in range(nodes):
        d1, d1_slope, _ = coefficient_with_derivatives(drift, grid.x[j])
        d2, d2_slope, _ = coefficient_with_derivatives(diffusion, grid.x[j])
        store(chain.floor, j, floor_for(load8(noise, 0), d1, d1_slope, d2, d2_slope))
    fill_stationary(points, drift, diffusion, chain.stationary)
    store(chain.noise, 0, load8(noise, 0))
    for j in range(nodes):
        chain.noise_window[j, 0] = count_up_to(grid.x[:nodes], grid.x[j] - reach)
        chain.noise_window[j, 1] = count_up_to(grid.x[:nodes], grid.x[j + 1] + reach) if j + 1 < nodes else nodes
