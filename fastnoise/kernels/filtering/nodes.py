"""Where the exact filter's nodes lie, how finely each row of its chain is run, and how soon it forgets.

Sums over nodes stand for integrals. For smooth integrands the trapezoid rule errs by about
exp(−2π²·(width/spacing)²), so nodes can be as far apart as the narrowest Gaussian is wide.

Beside a root of D2 the density has an edge, and the cost of the chain grows without bound as the nodes close in
on it. A short series cannot tell where that edge is, so `coarseness`, which is 1 for a long one, keeps them apart.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.record import FORGOTTEN
from fastnoise.kernels.filtering.step import SLACK
from fastnoise.kernels.filtering.transition import FINE, fill_stationary
from fastnoise.kernels.model.generator import spread_lanes
from fastnoise.kernels.model.polynomial import value, with_derivatives
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.summary.ordered import count_up_to

MAX_NODES = 40_000
MAX_REACH = 120  # nodes that one step can cross
_MAX_MOVES = 20_000  # of the chain in one sample; with fewer than it needs, it moves too slowly at its stiffest points
_DEPTH = 60.0  # the grid ends where the stationary density has fallen by exp(−_DEPTH)
_TAIL, _FURTHEST = (
    1e-7,
    3.0,
)  # past the limits it follows a falling density down to this mass, or to this many times as far
_MARGIN = 28 * FINE  # points past the limits: seven standard deviations of a step, at four nodes to each
_PAST_ROOT = 8 * FINE  # points past a root of D2, which moves during a fit
_LIKELY = 1e-9  # of the likeliest node's chance; rarer nodes have no say in the chain's pace
_STEEP_UP_TO, _FINE_UP_TO = 3.0, 10.0  # the coarseness up to which steep rows get the finest points, and any rows do


class Grid(NamedTuple):
    """Nodes that suit one model and those near it. `x` has SLACK more entries, for vectors to run into."""

    points: Floats  # FINE for each node
    x: Floats
    widths: Floats
    lagrange: Floats  # [node, k] is 1/(width·Π(x_k − x_m)) over the eight nodes from this one
    strides: Ints  # of the points on which each row's chain runs
    moves: Ints  # that it makes in one sample
    mass: Floats  # the stationary chance of each node, for that model
    diffusion: Floats  # and its D2 there
    noise: float
    reach: int  # the most nodes that a likely row crosses
    forgetting: int  # samples in which the filter forgets where it began
    renewing: int  # and the gap in which x does


@inline
def step_variance(drift: Floats, diffusion: Floats, x: float) -> float:
    """Roughly that of one step from x. It is smooth, and stays positive at and past a root of D2."""
    d1, d1_slope, _ = with_derivatives(drift, x)
    d2, d2_slope, _ = with_derivatives(diffusion, x)
    return math.sqrt((4 * d2 * d2 + (d1 * d2_slope) ** 2) / (1 + 4 * d1_slope * d1_slope))


@routine
def _spacing(drift: Floats, diffusion: Floats, noise: float, signal: float, coarseness: float, x: float) -> float:
    """A smooth maximum of what suffices under no noise, under some, and under much; less near a root of D2."""
    step = step_variance(drift, diffusion, x)
    belief = 2 * noise / (1 + math.sqrt(1 + 4 * noise / step))  # the variance that a Kalman filter settles at
    belief = belief * signal / (belief + signal)
    # Squared spacings. No noise: a quarter of a step, for interpolation. Some: about the width of a belief times a
    # step, at which the trapezoid rule errs by 3e-5 at most, in either direction. Much: a fifth of the belief, since
    # the chain then runs on the nodes themselves.
    squares = step / 16, 1 / (1 / (1.25 * belief) + 1 / (1.8 * step)), belief / 25
    d2, slope, _ = with_derivatives(diffusion, x)
    at_root = 1e-4 * coarseness**2 * signal + 0.09 * d2 * d2 / (
        slope * slope + 1e-300
    )  # 0.3 of the way there, down to 0.01 sd
    fourth = 1 / (squares[0] ** 4 + squares[1] ** 4 + squares[2] ** 4) + (1 / at_root) ** 4
    return 1 / math.sqrt(math.sqrt(math.sqrt(fourth)))


@routine
def _lay_points(
    noise: float, drift: Floats, diffusion: Floats, signal: float, coarseness: float, limit: float, out: Floats
) -> int:
    """Fine points from 0 to beyond `limit`. Returns their number; 0 if there are too many."""
    side, x, potential, level = math.copysign(1.0, limit), 0.0, 0.0, 0.0
    top, spare, tail = -math.inf, math.inf, math.log(_TAIL * coarseness**3)
    for k in range(len(out)):
        out[k] = x
        if spare <= 0 and k % FINE == 0:
            return k + 1
        half = side * _spacing(drift, diffusion, noise, signal, coarseness, x) / (2 * FINE)
        width = side * _spacing(drift, diffusion, noise, signal, coarseness, x + half) / FINE
        d2, before = value(diffusion, x + width / 2), level
        if d2 > 0:
            potential += width * value(drift, x + width / 2) / d2
            level = potential - math.log(d2)
            top = max(top, level)
        if not d2 > 0 or level < top - _DEPTH:
            spare = min(spare, _PAST_ROOT)
        elif x / limit > 1 and (x / limit > _FURTHEST or level > before or level + math.log(abs(x)) < top + tail):
            crossed = math.sqrt(step_variance(drift, diffusion, x)) / (4 * FINE * abs(width))
            spare = min(spare, _PAST_ROOT + _MARGIN * min(crossed, 1.0) / math.sqrt(coarseness))
        x, spare = x + width, spare - 1
    return 0


@task
def plan_rows(
    widths: Floats, step: Floats, d1: Floats, d2: Floats, mass: Floats, coarseness: float
) -> tuple[Ints, Ints, int]:
    """For each row the chain's stride and number of moves, and the most nodes that a likely row reaches.

    A row runs on the coarsest points that are a quarter of a step apart, and on the finest where the drift
    rivals the diffusion. Where the nodes are too far apart to sample a step, it runs on the nodes.
    """
    nodes, least, reach = len(mass), 0.0, 0.0
    place, strides, moves = np.zeros(nodes), np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    for i in range(nodes):
        place[i], least = place[i - 1] + widths[i] / math.sqrt(step[i]), max(least, _LIKELY * mass[i])  # in steps
    for i in range(nodes):
        fineness, drift = math.sqrt(step[i]) / widths[i], d1[i] / math.sqrt(step[i])
        steep, spreading, sliding = False, 0.0, 0.0
        for j in range(count_up_to(place, place[i] - 4 - drift), count_up_to(place, place[i] + 4 + drift)):
            if mass[j] > least:  # rates that keep the chances of staying, within four steps of this node, above 0
                steep |= d2[j] > 0 and d1[j] * widths[j] > d2[j] and coarseness <= _STEEP_UP_TO
                spreading, sliding = max(spreading, 2.2 * d2[j] / widths[j] ** 2), max(sliding, 2 * d1[j] / widths[j])
        strides[i] = 1 if fineness < 1.7 or steep else 2 if fineness < 3.3 else FINE
        if fineness < 0.72 or coarseness > _FINE_UP_TO:
            strides[i] = FINE
        finer = FINE / strides[i]
        needed = max(6 * d2[i] * (finer / widths[i]) ** 2, (spreading * finer + sliding) * finer)
        moves[i] = math.ceil(min(max(needed, 1.0), _MAX_MOVES / coarseness**1.5))
        if mass[i] > least:  # 7.5 standard deviations hold all but NEGLIGIBLE
            crossed = max(
                i - count_up_to(place, place[i] - 7.5 - drift), count_up_to(place, place[i] + 7.5 + drift) - i
            )
            reach = max(reach, min(crossed + 2.0, moves[i] / finer + 1))
    return strides, moves, min(int(reach), nodes)


@task
def _horizons(
    x: Floats, widths: Floats, mass: Floats, step: Floats, d2: Floats, noise: float, signal: float
) -> tuple[int, int]:
    """From the slowest relaxation: the spread of x over its mean D2, slowed by any barrier between two wells."""
    nodes, top, diffusion, rims = len(mass), 0.0, 0.0, np.zeros(len(mass) + 1)
    for i in range(nodes):
        top, diffusion = max(top, mass[i]), diffusion + mass[i] * d2[i]
    low, high, slowest = math.inf, -math.inf, math.inf
    for i in range(nodes - 1, -1, -1):
        bulk = mass[i] > 0.05 * top
        rims[i], slowest = max(rims[i + 1], bulk * mass[i] / widths[i]), min(slowest, step[i] if bulk else math.inf)
        if mass[i] > 1e-3 * top:  # a Gaussian is then about six standard deviations wide
            low, high = min(low, x[i]), max(high, x[i])
    rim, barrier = 0.0, 1.0
    for i in range(nodes):
        rim = max(rim, (mass[i] > 0.05 * top) * mass[i] / widths[i])
        barrier = max(barrier, min(rim, rims[i]) * widths[i] / mass[i])
    relaxation = min(max(((high - low) / 6) ** 2, signal) * barrier / diffusion, 1e12)
    return math.ceil(FORGOTTEN * (min(math.sqrt(noise / slowest), relaxation) + 0.5)), math.ceil(
        FORGOTTEN * (relaxation + 1)
    )


@kernel
def lay_grid(
    noise: float, drift: Floats, diffusion: Floats, signal: float, coarseness: float, low: float, high: float
) -> Grid:
    """It covers [low, high] wherever the model lets x go, and has no nodes if it would need over MAX_NODES.

    The origin must be inside the support, and `signal` is a robust variance of x.
    """
    sides = np.empty((2, MAX_NODES * FINE // 2))
    left = _lay_points(noise, drift, diffusion, signal, coarseness, low, sides[0])
    right = _lay_points(noise, drift, diffusion, signal, coarseness, high, sides[1])
    points = np.zeros(left + right - 1 if left and right else 0)
    for k in range(len(points)):
        points[k] = sides[0, left - 1 - k] if k < left else sides[1, k - left + 1]
    nodes = (len(points) + FINE - 1) // FINE
    x, widths, lagrange = np.zeros(nodes + SLACK), np.zeros(nodes), np.zeros((nodes, 8))
    step, d1, d2, mass = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes), np.zeros(nodes)
    for i in range(len(x) if nodes else 0):
        x[i] = points[min(i, nodes - 1) * FINE]
    lanes, chances = np.zeros((len(drift) + len(diffusion), 8)), np.zeros((nodes, 8))
    spread_lanes(drift, 0.0, 0, lanes)
    spread_lanes(diffusion, 0.0, 0, lanes[len(drift) :])
    fill_stationary(points, lanes[: len(drift)], lanes[len(drift) :], chances)
    for i in range(nodes):
        before, after = max(i * FINE - 1, 0), min(i * FINE + 1, len(points) - 1)
        widths[i], step[i] = (
            FINE * (points[after] - points[before]) / (after - before),
            step_variance(drift, diffusion, x[i]),
        )
        d1[i], d2[i], mass[i] = abs(value(drift, x[i])), max(value(diffusion, x[i]), 0.0), chances[i, 0]
    for i in range(nodes - 7):
        for k in range(8):
            product = widths[i + k]
            for m in range(8):
                product *= x[i + k] - x[i + m] if m != k else 1.0
            lagrange[i, k] = 1 / product
    strides, moves, reach = plan_rows(widths, step, d1, d2, mass, coarseness)
    forgetting, renewing = _horizons(x, widths, mass, step, d2, noise, signal) if nodes else (0, 0)
    return Grid(
        points, x, widths, lagrange, strides, moves, mass, d2, noise, min(reach, MAX_REACH), forgetting, renewing
    )


@routine
def suits(grid: Grid, noise: float, diffusion: Floats) -> bool:
    """Whether the steps are within about 10% of those that the grid was laid for, and the noise within 20%."""
    floor = change = 0.0
    for i in range(len(grid.mass)):
        floor += 0.05 * grid.mass[i] * grid.diffusion[i]
    for i in range(len(grid.mass)):
        change += grid.mass[i] * abs(
            math.log((max(value(diffusion, grid.x[i]), 0.0) + floor) / (grid.diffusion[i] + floor))
        )
    return change < 0.2 and abs(math.log((noise + floor) / (grid.noise + floor))) < 0.4
