"""The paper's method, first order in the lag: the minimum of its cost F, and errors for it."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting.cost import Cost, Descent, along_free, best_of
from fastnoise.kernels.fitting.jackknife import blocks_of, jackknife
from fastnoise.kernels.fitting.lines import Lines
from fastnoise.kernels.fitting.posing import Request, Setup, count_given
from fastnoise.kernels.fitting.weights import Weights
from fastnoise.kernels.model.quadrature import BY_NOISE
from fastnoise.kernels.model.space import Space, hold
from fastnoise.kernels.model.theta import drift_of
from fastnoise.kernels.runtime.compile import task
from fastnoise.kernels.runtime.matrices import add_multiple, padded, transformed
from fastnoise.kernels.summary.tiles import COUNT, SUM, Plan, Sums, sample_total

_PLAUSIBLE_F = 40.0  # ten times what a true model gives; a higher minimum is checked from another start
_TOLERANCE = 1e-5  # in M·F/2, for M bins. F takes the lags to be independent, so it understates the errors.


@task
def centred_space(request: Request, space: Space, sums: Sums) -> Space:
    """With linear drift the mean of y gives d10 = −d11·⟨y⟩, as in the paper, unless either is fixed."""
    fixed, row = drift_of(request.fixed, request.cuts), np.zeros(len(request.fixed))
    if len(fixed) != 2 or count_given(fixed) or len(space.lower) < 2:
        return space
    drift = drift_of(row, request.cuts)
    drift[0], drift[1] = 1.0, sample_total(sums, SUM) / sample_total(sums, COUNT)
    return hold(space, row, 0.0)


@task
def minimise_f(cuts: Ints, nodes: int | None, space: Space, lines: Lines, starts: Floats, mesh: Floats) -> Descent:
    bins = len(lines.y)
    weights = Weights(np.zeros((bins, 4, 4)), padded(4 * bins, 0))
    for b in range(bins):
        for k in range(4):
            weights.whitening[b, k, k] = 1 / lines.errors[b, k]
    cost = Cost(cuts, lines.y, np.zeros((0, 2)), lines.values, 0.0, 1.0, 1.0, 1.0)
    best = best_of(cost, nodes, weights, space, starts, _TOLERANCE, _PLAUSIBLE_F * bins / 2, mesh)
    return Descent(best.theta, 2 * best.cost / bins, best.status, best.predicted)


@task
def covariance_of(
    cuts: Ints, setup: Setup, space: Space, plan: Plan, sums: Sums, lines: Lines, best: Descent, relaxations: float
) -> tuple[Floats, int]:
    """The lags share y(t), so F's curvature gives no errors. They come from each block's pull on F's gradient."""
    count, size = len(plan.last), len(setup.space.lower)
    last = 2 * count * (len(plan.edges) - 1)
    model, instruments = padded(last + 1, BY_NOISE + len(best.theta)), padded(last + 1, size)
    pull = along_free(space, best.predicted, 0)
    for b in range(len(lines.y)):
        for k in range(count):
            pairs = max(sums.all_pairs[1 + lines.bins[b], k, COUNT], 1.0)
            for function in range(4):  # the intercept and the slope of M1, then of M2
                row = 2 * (lines.bins[b] * count + k) + function // 2
                add_multiple(float(plan.last[k]) if function % 2 else 1.0, best.predicted[4 * b + function], model[row])
                share = lines.operator[b, function, k] / (lines.errors[b, function] ** 2 * pairs)
                add_multiple(share, pull[4 * b + function], instruments[row])
    blocks = blocks_of(sums, model, relaxations)
    if len(space.lower) < size:  # one more equation, for the mean that was taken out: ⟨D1(y)⟩ = 0
        drift, slopes = drift_of(best.theta, cuts), drift_of(model[last, BY_NOISE:], cuts)
        slopes[0], slopes[1], instruments[last, size - 1] = (
            -1.0,
            -sample_total(sums, SUM) / sample_total(sums, COUNT),
            1.0,
        )
        for block in range(len(blocks.counts)):
            blocks.residuals[block, last] = (
                drift[0] * blocks.counts[block, last] + drift[1] * blocks.residuals[block, last]
            )
    _, covariance, freedom = jackknife(instruments, along_free(setup.space, model, 0), size, blocks)
    return transformed(setup.space.basis, covariance), freedom
