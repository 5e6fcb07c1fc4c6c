"""What both filters share: the series, its stretches, the rule for outliers, and the sums of the scores.

The series is cut into stretches that run side by side. Each starts early from the stationary density, which
the filter has forgotten by the time it reaches its own samples.

A filter runs eight models at once: lane 0 is the model itself, and each other lane differs from it by a small
step in one parameter. More than seven parameters take several groups of lanes. For each sample and group it
gives a row: the log of the sample's density, and in the other lanes the density's relative change.

At uneven times, `steps` holds the time before each sample, in usual steps, and one more for the end. Otherwise it is
None, and Numba leaves that code out.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from fastnoise._types import Bools, Floats
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.matrices import multiply
from fastnoise.kernels.runtime.simd import Vec, full8, lane, load8, sqrt, store, with_first

FORGOTTEN = 22  # e-foldings, which leave 3e-10
OUTLIER = 20.0  # a sample whose density is within this factor of the floor is counted as one
SURPRISE = 1e4  # a fit allows for an outlier from this factor on, so that its likelihood has no step to trip on
_FLOOR = 6e-9  # the standard normal density at 6


class Series(NamedTuple):
    """Seen as u = (y − centre)/scale."""

    y: Floats
    starts: Bools  # of segments
    centre: float
    inverse_scale: float


@inline
def sample(series: Series, t: Any) -> float:
    return (series.y[t] - series.centre) * series.inverse_scale


@inline
def step_before(steps: Floats | None, t: int) -> float:
    if steps is None:
        return 1.0
    return steps[np.uint64(t)]


@inline
def floor_for(noise: Vec, d1: Vec, d1_slope: Vec, d2: Vec, d2_slope: Vec) -> Vec:
    """The least density that a sample is given, which caps an outlier's pull: about six standard deviations of a step.

    An outlier is a spike, which leaves x alone, or a jump of x to it, with equal odds.
    """
    lopsided = d1 * d2_slope  # keeps a step's variance positive at and past a root of D2
    return _FLOOR / sqrt(noise + sqrt((d2 * d2 * 4.0 + lopsided * lopsided) / (d1_slope * d1_slope * 4.0 + 1.0)))


@inline
def row_of(density: Vec) -> Vec:
    own = lane(density, 0)
    return with_first((density - own) * (1 / own), math.log(own))


@routine
def overrun(series: Series, steps: Floats | None, t: int, side: int, forgetting: int, renewing: int) -> int:
    """How far from t, toward `side`, samples still matter: for `forgetting` of them, or up to a gap of `renewing`."""
    seen = gap = 0.0
    while 0 < t < len(series.y) and not series.starts[t] and seen < forgetting and gap < renewing:
        missing, step = math.isnan(series.y[t - 1 if side < 0 else t]), step_before(steps, t)
        t, seen, gap = t + side, seen + (not missing) * min(step, 1.0), gap + step if missing else 0.0
    return t


@routine
def tally(rows: Floats, sums: Floats, products: Floats) -> None:
    """The sum of a stretch's rows, and of their outer products."""
    for j in range(0, rows.shape[1], 8):
        total = full8(0.0)
        for t in range(len(rows)):
            total = total + load8(rows, (t, j))
        store(sums, j, total)
    multiply(rows, True, rows, products)
