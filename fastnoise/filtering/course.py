"""What a filter runs over: the series itself or, on a grid at uneven times, the series with its steps cut into legs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.legs import Legs, choose_ways, plan_legs
from fastnoise.kernels.filtering.nodes import MAX_REACH, Grid
from fastnoise.kernels.filtering.record import Series
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.simd import LANES

_WHOLE, _LONGEST = 2.0, 3.0  # usual steps: the shortest of the legs that double, and the longest of the others
_BRIEF, _BRIEFEST = -3, -7  # powers of two: below the first a kind spans an octave, and below the second all are one
_MOST_DOUBLINGS, _WIDEST = 16, 4 * MAX_REACH  # and the reach of a leg, in nodes
_MOST_LEGS = 100  # for each sample


class GridError(ValueError):
    """The model cannot be put on a grid of any reasonable size."""


class Course(NamedTuple):
    series: Series
    steps: Floats | None = None
    legs: Legs | None = None
    places: Ints | slice = slice(None)  # of the record's own samples


class Laid(NamedTuple):
    """A grid, and what it was laid for."""

    grid: Grid
    drift: Floats
    diffusion: Floats
    coarseness: float
    per_octave: int  # kinds of leg

    def plan(self, times: Floats) -> tuple[Ints, Ints, Ints]:
        return plan_legs(self.grid, self.drift, self.diffusion, self.coarseness, times)


def _kinds(steps: Floats, per_octave: int) -> tuple[np.ndarray, Floats]:
    """Each step's kind, and each kind's mean step."""
    power = np.log2(np.maximum(steps, 2.0**_BRIEFEST), dtype=np.float32)
    classes = (np.minimum(power, _BRIEF) - _BRIEFEST + np.maximum(power - _BRIEF, 0) * per_octave + 0.5).astype(
        np.uint8
    )
    counts = np.bincount(classes)
    used = counts > 0
    return (np.cumsum(used) - 1).astype(np.uint8)[classes], np.bincount(classes, steps)[used] / counts[used]


def _doublings(laid: Laid, wholes: Ints) -> Floats:
    """The times of the legs that make up these numbers of the shortest."""
    if not len(wholes):
        return np.empty(0)
    worthwhile = len(laid.grid.mass) / 2  # legs that a doubling must spare, as it takes one for each node
    count = 1 + sum((wholes >> k).sum() >= worthwhile for k in range(1, _MOST_DOUBLINGS))
    times = _WHOLE * 2.0 ** np.arange(count)
    return times[: max(int((laid.plan(times)[2] < _WIDEST).cumprod().sum()), 1)]


def in_legs(laid: Laid, series: Series, steps: Floats, groups: int) -> Course:
    """A step in which x forgets where it was starts a segment."""
    grid, n = laid.grid, len(series.y)
    starts = series.starts | (steps[:n] >= grid.renewing)
    rest = np.where(starts, 1.0, steps[:n])
    long = np.flatnonzero(rest > _LONGEST)
    wholes = np.ceil((rest[long] - _LONGEST) / _WHOLE).astype(np.int64)
    rest[long] -= _WHOLE * wholes
    (own_kinds, times), doubled = _kinds(rest, laid.per_octave), _doublings(laid, wholes)
    counts = wholes[:, None] >> np.arange(len(doubled))  # [long step, kind]
    counts[:, :-1] &= 1
    if counts.sum() > _MOST_LEGS * n:
        raise GridError(
            "the pauses are too long for the exact filter; give the bursts as a list, or use method 'moments'"
        )
    extra = np.zeros(n, np.int64)
    extra[long] = counts.sum(1)
    places = np.cumsum(extra) + np.arange(n)
    size, direct, first = int(places[-1]) + 1, len(times) + min(len(doubled), 1), len(times)
    y, begins, kinds, between = (
        np.full(size, math.nan),
        np.zeros(size, bool),
        np.empty(size, np.uint8),
        np.ones(size, bool),
    )
    y[places], begins[places], firsts = series.y, starts, places - extra
    kinds[firsts], between[firsts] = own_kinds, False  # the longest is last, as it needs only the sample's nodes
    kinds[between] = np.repeat(np.tile(first + np.arange(len(doubled)), len(long)), counts.ravel())
    times = np.append(times, doubled)
    steps = np.append(times[kinds], 1.0)
    steps[firsts] = rest
    y.flags.writeable = False  # as a source's is, so that the same compiled kernels serve
    series, (strides, moves, reaches), nodes = series._replace(y=y, starts=begins), laid.plan(times), len(grid.mass)
    reaches = np.minimum(reaches, _WIDEST)
    bounds = np.cumsum([0, *((nodes // 4 + 1) * (2 * reaches + 4) * 4 * LANES)])
    legs = Legs(
        kinds=kinds,
        ways=choose_ways(grid, series, steps),
        times=times,
        direct=direct,
        strides=strides,
        moves=moves,
        places=bounds,
        bands=aligned(groups * int(bounds[-1])).reshape(groups, -1),
        links=np.zeros((groups, len(times), nodes, 4), np.int64),
        drift=np.zeros((groups, len(laid.drift), LANES)),
        diffusion=np.zeros((groups, len(laid.diffusion), LANES)),
    )
    return Course(series, steps, legs, places)
