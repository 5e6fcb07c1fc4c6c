"""Many series side by side, each through the same kernels as a single fit."""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.estimate import FEWEST_BINS, estimate
from fastnoise.kernels.fitting.finish import in_user_units
from fastnoise.kernels.fitting.judge import Findings, judge
from fastnoise.kernels.fitting.posing import Request, has_short_tracks, pose
from fastnoise.kernels.runtime.compile import kernel, task
from fastnoise.kernels.summary.tiles import (
    BLOCKS,
    SQUARES,
    sample_total,
    sum_some_tiles,
    tile_start,
    with_totals,
)

# Columns of `facts`: the degrees of freedom, then 1 or 0 for each flag. A series that must be fitted alone gets all 0.
FACTS = "freedom", "not_converged", "noise_only", *Findings._fields[:6]
_FREEDOM, _NOT_CONVERGED, _NOISE_ONLY, _FOUND = range(4)
VALUES, ORDERED, BREAKS = range(3)  # columns of `starts`


@task
def _fit_one(
    request: Request,
    paper: bool | None,
    nodes: int | None,
    y: Floats,
    breaks: Ints,
    ordered: Floats,
    dt: float,
    numbers: Floats,
    facts: Ints,
) -> None:
    longest, bounds = 0, np.zeros(BLOCKS + 1, np.int64)
    for k in range(len(breaks) - 1):
        longest = max(longest, breaks[k + 1] - breaks[k])
    for k in range(BLOCKS + 1):
        bounds[k] = tile_start(len(y), BLOCKS, k)
    setup, plan, marks = pose(request, y, breaks, ordered, len(y), len(breaks) - 1, longest, dt)
    if math.isnan(setup.pilot.relaxation) or has_short_tracks(setup):
        return
    pairs, samples = np.empty((BLOCKS, len(marks) + 1, len(plan.last), 4)), np.empty((BLOCKS, len(marks) + 1, 3))
    sum_some_tiles(y, bounds, breaks, plan, pairs, samples, np.zeros((BLOCKS, 1), np.int64))
    sums = with_totals(pairs, samples)
    if not math.isfinite(sample_total(sums, SQUARES)):
        return
    solution, lines, match = estimate(request, paper, nodes, setup, plan, marks, sums)
    if len(lines.y) < FEWEST_BINS:
        return
    in_user_units(
        setup.to_user, request.fixed, solution.theta, solution.pivot, solution.first, solution.covariance, numbers
    )
    facts[_FREEDOM], facts[_NOISE_ONLY] = max(solution.freedom, 1), solution.white
    if not solution.white:
        found, defined = (
            judge(request, setup, setup.space, plan, sums, y, breaks, np.zeros((0, 0)), y[:0], 0.0, solution, match),
            True,
        )
        for value in solution.covariance.reshape(solution.covariance.size):
            defined &= math.isfinite(value)
        facts[_NOT_CONVERGED] = not (defined and lm.has_converged(solution.status))
        for k, flag in enumerate(found[:6]):
            facts[_FOUND + k] = flag


@kernel
def fit_rows(
    request: Request,
    paper: bool | None,
    nodes: int | None,
    values: Floats,
    ordered: Floats,
    breaks: Ints,
    starts: Ints,
    dts: Floats,
    shares: int,
    numbers: Floats,
    facts: Ints,
) -> None:
    """Fit each series, in that many shares side by side.

    `paper` and `nodes` are as for `estimate`.
    Series k has the values, the sorted sample and the breaks from starts[k] to starts[k + 1] of those arrays.
    numbers[k] gets what `in_user_units` gives, and facts[k], which must come filled with zeros, the FACTS.
    """
    for share in prange(shares):
        for k in range(share, len(dts), shares):
            a, b = starts[k], starts[k + 1]
            y, own = values[a[VALUES] : b[VALUES]], breaks[a[BREAKS] : b[BREAKS]]
            _fit_one(request, paper, nodes, y, own, ordered[a[ORDERED] : b[ORDERED]], dts[k], numbers[k], facts[k])
