"""The fit of moments that are exact in the lag to a set of sums. It is `moments`, and the judge of every method."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.cost import Cost, Descent, along_free, best_of, minimise
from fastnoise.kernels.fitting.jackknife import Blocks, blocks_of, jackknife
from fastnoise.kernels.fitting.path import Windows
from fastnoise.kernels.fitting.posing import Setup, looks_in
from fastnoise.kernels.fitting.tails import student_below
from fastnoise.kernels.fitting.weights import Weights, from_model, instruments, within_bins
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.model.theta import coefficients_of, diffusion_of, drift_of, noise_of
from fastnoise.kernels.runtime.compile import kernel, task
from fastnoise.kernels.runtime.matrices import add_multiple, apply, transformed
from fastnoise.kernels.summary.tiles import COUNT, EXTRA, SQUARES, SUM, Plan, Sums, is_pooled, outline_of, sample_total

MOST_REFRESHES = 3
_SHORTEST_LAG = 1e-6  # stands for that between samples at one time
_SETTLED = 0.15  # a smaller relative change of the coefficients hardly changes the weights
ROUGH, FINE = 2.0, 1e-3  # tolerances in χ²/2: two standard errors, and a twentieth of one
_PLAUSIBLE = 10.0  # χ²/2 for each moment, up to which a rough fit needs no second start


class Match(NamedTuple):
    """The best θ, and all that errors and tests need of it. Moments are numbered [bin, window, M1 or M2]."""

    theta: Floats
    status: int
    predicted: Floats  # [moment] holds the value, and its derivatives in θ
    weights: Weights
    windows: Windows
    blocks: Blocks
    unbounded: Floats  # the estimate were σ² allowed below 0
    covariance: Floats
    freedom: int
    relaxation: float  # in samples
    relaxations: float  # how many independent looks at the process the series holds


@task
def no_match(size: int) -> Match:
    """For a series that was not fitted."""
    vector, matrix = np.zeros(size), np.zeros((0, 0))
    weights, windows = Weights(np.zeros((0, 0, 0)), matrix), Windows(vector, vector, vector, matrix, math.inf)
    return Match(vector, lm.BAD_START, matrix, weights, windows, Blocks(matrix, matrix), vector, matrix, 1, 1.0, 0.0)


@kernel
def cost_of(cuts: Ints, setup: Setup, plan: Plan, marks: Floats, sums: Sums) -> tuple[Cost, Windows]:
    bins, count, pilot = len(marks) - 1, len(plan.last), setup.pilot
    observed, pairs = np.zeros((bins, 2 * count)), np.zeros((bins, count))
    tau, width, taus = np.zeros(count), np.zeros(count), np.zeros((count, 2))
    for k in range(count):
        number = lags = 0.0
        for b in range(bins):
            own = sums.all_pairs[1 + b, k]
            pairs[b, k], number, lags = own[COUNT], number + own[COUNT], lags + own[EXTRA]
            observed[b, 2 * k], observed[b, 2 * k + 1] = (
                own[SUM] / max(own[COUNT], 1.0),
                own[SQUARES] / max(own[COUNT], 1.0),
            )
        middle, spread, first, last, width[k] = outline_of(plan, k)
        # Gaps and the ends of segments thin a window's longer lags, so its mean lag is taken from the data.
        tau[k] = max(lags / number if number > 0 and is_pooled(plan) else middle, _SHORTEST_LAG)
        half = max(min(spread, min(tau[k] - max(first, _SHORTEST_LAG), last - tau[k])), 0.0)
        taus[k, 0], taus[k, 1] = tau[k] - half, tau[k] + half
    finer = (setup.n / 1e6) ** 0.25  # numerical errors must stay below statistical ones, which fall as √n
    rounding = (pilot.lattice / pilot.scale) ** 2 / 12
    return Cost(cuts, marks, taus, observed, rounding, finer, pilot.signal, pilot.relaxation), Windows(
        plan.edges, tau, width, pairs, math.inf
    )


@kernel
def relaxation_of(setup: Setup, drift: Floats) -> float:
    """In samples. Only a linear drift states it outright."""
    return setup.pilot.relaxation if len(drift) != 2 else 1 / min(max(-drift[1], 1 / (setup.n * setup.pace)), 10.0)


@kernel
def has_settled(before: Floats, after: Floats) -> bool:
    change = size = 0.0
    for k in range(len(before)):
        change, size = max(change, abs(after[k] - before[k])), max(size, abs(before[k]))
    return change < _SETTLED * size


@kernel
def rough_weights(cost: Cost, windows: Windows, setup: Setup) -> Weights:
    """From the data and the pilot."""
    pilot, typical = setup.pilot, np.zeros(len(cost.observed))
    for b in range(len(typical)):
        typical[b] = pilot.signal / pilot.relaxation
    noise = noise_of(setup.space.base, cost.cuts) or pilot.noise
    return within_bins(windows, cost.observed, noise, typical, pilot.relaxation)


@kernel
def with_errors(
    cuts: Ints, windows: Windows, weights: Weights, setup: Setup, space: Space, sums: Sums, best: Descent, wander: float
) -> Match:
    """For the best θ in this space. `wander` is the noise's correlation time, which the blocks must span too."""
    relaxation, n = relaxation_of(setup, drift_of(best.theta, cuts)), sample_total(sums, COUNT)
    blocks = blocks_of(sums, best.predicted, looks_in(setup, n, max(relaxation, wander)))
    jacobian, unbounded = along_free(space, best.predicted, 0), np.zeros(len(best.theta))
    step, covariance, freedom = jackknife(instruments(weights, windows, jacobian), jacobian, len(space.lower), blocks)
    apply(space.basis, step, unbounded)
    add_multiple(1.0, best.theta, unbounded)
    return Match(
        theta=best.theta,
        status=best.status,
        predicted=best.predicted,
        weights=weights,
        windows=windows,
        blocks=blocks,
        unbounded=unbounded,
        covariance=transformed(space.basis, covariance),
        freedom=freedom,
        relaxation=relaxation,
        relaxations=looks_in(setup, n, relaxation),
    )


@task
def match(
    cost: Cost, windows: Windows, nodes: int | None, setup: Setup, sums: Sums, starts: Floats, mesh: Floats
) -> Match:
    """A rough fit with weights from the data, then fits with weights from the model until these settle.

    Weights from the data follow its own noise, which in heavy tails would bias the result.
    """
    cuts, space, weights, none = cost.cuts, setup.space, rough_weights(cost, windows, setup), np.zeros((0, 0))
    best = best_of(cost, nodes, weights, space, starts, ROUGH, _PLAUSIBLE * cost.observed.size, mesh)
    for _ in range(0 if best.status == lm.BAD_START else MOST_REFRESHES):
        before = best.theta
        noise, drift, diffusion = noise_of(before, cuts), drift_of(before, cuts), diffusion_of(before, cuts)
        relaxation = relaxation_of(setup, drift)
        weights = from_model(
            windows, best.predicted, noise, 0.0, drift, diffusion, relaxation, setup.pilot.signal, none
        )
        best = minimise(cost, nodes, weights, space, best, FINE, mesh)
        if has_settled(coefficients_of(before, cuts), coefficients_of(best.theta, cuts)):
            break
    return with_errors(cuts, windows, weights, setup, space, sums, best, 0.0)


@kernel
def chance_below(match: Match, index: int) -> float:
    """That of an estimate of this entry of θ as low as this one, were it 0. NaN for a fit that could not start."""
    deviate = match.unbounded[index] / math.sqrt(match.covariance[index, index])
    return math.nan if match.status == lm.BAD_START else student_below(deviate, match.freedom)
