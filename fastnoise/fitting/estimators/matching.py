"""The fit of moments that are exact in the lag to a set of sums. It is `moments`, and the judge of every method."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.estimators.jackknife import jackknife, merge_blocks
from fastnoise.fitting.estimators.search import Attempt, best_of
from fastnoise.fitting.estimators.weights import Weights, Windows, weights_from_data, weights_from_model
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import binned
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.model.polynomials import derivative, evaluate
from fastnoise.quantiles import student
from fastnoise.summary.sums import Sums

FEWEST_RELAXATIONS = 50  # in a series, for the drift's bias to be well under its error
_MOST_REFRESHES = 3
_SETTLED = 0.15  # a smaller relative change of the coefficients hardly changes the weights


@dataclass(frozen=True)
class Match:
    """The best θ, and all that errors and tests need of it. Moments are numbered [bin, window, M1 or M2].

    Attributes:
        predicted: [bin, 2·window + moment, (value, ∂/∂θ…)].
        residuals, counts: [block, moment], summed over each block, after short blocks are joined.
        unbounded: the estimate were σ² allowed below 0.
        relaxation: in samples.
        relaxations: how many independent looks at the process the series holds.
    """

    theta: Floats
    status: int
    predicted: Floats
    weights: Weights
    residuals: Floats
    counts: Floats
    unbounded: Floats
    covariance: Floats
    freedom: float
    relaxation: float
    relaxations: float

    def deviate_below(self, index: int, level: float) -> bool:
        """Whether this entry of `unbounded`, in units of its error, is under that quantile of Student's t."""
        return bool(self.unbounded[index] < student(level, self.freedom) * math.sqrt(self.covariance[index, index]))


class _Cost:
    """χ² of the binned moments."""

    def __init__(self, problem: Problem, sums: Sums) -> None:
        self.problem, self.edges, lags = problem, sums.edges, sums.lags
        pairs = sums.all_pairs[1:-1]
        self.observed = (pairs[..., 1:3] / np.maximum(pairs[..., :1], 1)).reshape(len(pairs), -1)
        # Gaps and the ends of segments thin a window's longer lags, so its mean lag is taken from the data.
        tau = (lags.first + lags.last) / 2
        if lags.pooled:
            number = pairs[..., 0].sum(0)
            tau = np.where(number > 0, pairs[..., 3].sum(0) / np.maximum(number, 1), tau)
        half = np.minimum(np.sqrt((lags.width**2 - 1) / 12), np.minimum(tau - lags.first, lags.last - tau))
        self.taus = np.stack([tau - half, tau + half], axis=1)
        self.windows = Windows(sums.edges, tau, lags.width, pairs[..., 0])
        # Numerical errors must stay below statistical ones, which fall as the root of n.
        self.finer = max(len(problem.source) / 1e6, 1.0) ** 0.25
        self.grid = self._grid(round(160 * self.finer))
        centre, scale = problem.units.centre, problem.units.scale
        self.rounding = (problem.sample.lattice / scale) ** 2 / 12
        if self.rounding:
            self.edges = (problem.sample.halfway(centre + scale * sums.edges) - centre) / scale

    def _settings(self, theta: Floats) -> Floats:
        settings = np.zeros(4)
        settings[binned.FINENESS], settings[binned.ROUNDING] = max(self.finer**-0.3, 0.5), self.rounding
        settings[binned.STEP_GROWTH] = growth = 0.05 / self.finer
        if self.grid is not None:
            (_, drift, diffusion), pilot = self.problem.parameters.split(theta), self.problem.pilot
            x = math.sqrt(pilot.signal) * np.linspace(-1.5, 1.5, 7)
            rates = abs(evaluate(derivative(drift), x)) + abs(evaluate(derivative(derivative(diffusion)), x))
            settings[binned.FIRST_STEP] = growth / max(float(rates.mean()), 1 / pilot.relaxation)
        return settings

    def _grid(self, nodes: int) -> Floats | None:
        """For the backward equation: even across the signal, and widening beyond. None if there is no need."""
        parameters, pilot = self.problem.parameters, self.problem.pilot
        if parameters.drift_degree <= 1 and parameters.diffusion_degree <= 2:
            return None
        width = math.sqrt(pilot.signal)
        low, high = np.arcsinh(1.5 * self.edges[[0, -1]] / width + [-2, 2])
        return width * np.sinh(np.linspace(low, high, nodes))

    def minimise(self, weights: Weights, start: Floats, tolerance: float, limit: int = 100) -> Attempt:
        space = self.problem.space
        predicted = np.zeros((*self.observed.shape, len(start) + 1))
        model = space.parameters.cuts, self.edges, self.taus, self.grid, self._settings(start)
        data = self.observed, weights.whitening, weights.shared
        arguments = *space.arguments(start), *model, *data, tolerance, limit, predicted
        status, state = binned.minimise(*arguments)
        return Attempt(space.theta(state[lm.BEST]), state[lm.NUMBERS, lm.COST], status, predicted)


def predict(problem: Problem, sums: Sums, theta: Floats) -> Floats:
    """θ's moments, as [bin, 2·window + moment]; NaN where it has no density."""
    cost = _Cost(problem, sums)
    noise = problem.parameters.split(theta).noise
    attempt = cost.minimise(weights_from_data(cost.windows, cost.observed, noise, problem.pilot), theta, 0.0, 1)
    return attempt.predicted[..., 0] * (math.nan if attempt.status == lm.BAD_START else 1)


def _relaxation(problem: Problem, theta: Floats) -> float:
    """In samples. Only a linear drift states it outright."""
    n, drift = len(problem.source), problem.parameters.split(theta).drift
    return problem.pilot.relaxation if len(drift) != 2 else 1 / min(max(-drift[1], 1 / n), 10.0)


def match(problem: Problem, sums: Sums, starts: list[Floats]) -> Match:
    """A rough fit with weights from the data, then fits with weights from the model until these settle.

    Weights from the data follow its own noise, which in heavy tails would bias the result.
    """
    cost, pilot, parameters = _Cost(problem, sums), problem.pilot, problem.parameters
    weights = weights_from_data(cost.windows, cost.observed, problem.space.base[parameters.noise] or pilot.noise, pilot)
    best = best_of(lambda start: cost.minimise(weights, start, 0.3), starts, 10.0 * cost.observed.size)
    for _ in range(0 if best.status == lm.BAD_START else _MOST_REFRESHES):
        before, relaxation = best.theta, _relaxation(problem, best.theta)
        weights = weights_from_model(
            cost.windows, best.predicted[..., 0], parameters.split(before), relaxation, pilot.signal
        )
        best = cost.minimise(weights, before, 1e-5)
        if (
            abs(best.theta - before)[parameters.coefficients].max()
            < _SETTLED * abs(before[parameters.coefficients]).max()
        ):
            break

    relaxation = _relaxation(problem, best.theta)
    relaxations = sums.n / relaxation + len(problem.source.breaks) - 2
    blocks = merge_blocks(sums.pairs, relaxations)[:, 1:-1]
    counts = np.repeat(blocks[..., 0].reshape(len(blocks), -1), 2, axis=1)
    residuals = blocks[..., 1:3].reshape(len(blocks), -1) - counts * best.predicted[..., 0].ravel()
    basis = problem.space.basis
    jacobian = best.predicted[..., 1:] @ basis
    instruments = weights.instruments(jacobian)
    step, covariance, freedom = jackknife(instruments, jacobian.reshape(instruments.shape), residuals, counts)
    return Match(
        *(best.theta, best.status, best.predicted, weights, residuals, counts),
        *(best.theta + basis @ step, basis @ covariance @ basis.T, freedom, relaxation, relaxations),
    )
