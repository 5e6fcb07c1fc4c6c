"""`method="likelihood"`: the maximum of an exact filter's likelihood, started from the moments."""

from __future__ import annotations

import dataclasses
import math

from fastnoise._types import Floats
from fastnoise.filtering.record import Record
from fastnoise.fitting.estimators import curvature, moments
from fastnoise.fitting.estimators.climb import climb, with_ranks
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.cost import predicted_at
from fastnoise.kernels.fitting.judge import FEWEST_RELAXATIONS
from fastnoise.kernels.fitting.matching import cost_of
from fastnoise.kernels.model.quadrature import VALUE
from fastnoise.kernels.summary.tiles import Sums


def _moments_at(problem: Problem, sums: Sums, theta: Floats) -> Floats:
    """For the plots; NaN where θ has no density."""
    cost, _ = cost_of(problem.parameters.cuts, problem.setup, problem.plan, problem.marks, sums)
    _, nodes = problem.options.variant
    defined, predicted = predicted_at(cost, nodes, theta)
    return predicted[:, VALUE] * (1 if defined else math.nan)


def estimate(problem: Problem) -> Estimate:
    first, space, pilot = moments.estimate(problem), problem.setup.space, problem.setup.pilot
    if first.match is None:
        variance = problem.parameters.split(first.solution.theta).noise
        return dataclasses.replace(first, log_likelihood=-first.n * (math.log(2 * math.pi * variance) + 1) / 2)
    record = Record(dataclasses.replace(problem.source, hidden=first.spikes), pilot.centre, pilot.scale)
    usable = first.solution.status in lm.SUCCESSES and first.match.relaxations >= FEWEST_RELAXATIONS
    with record.reporting(None):
        peak = with_ranks(problem, climb(problem, record, space, problem.starts(first.solution.pivot), usable))
    theta, covariance = peak.scores.theta, curvature.from_information(space, peak)
    return dataclasses.replace(
        first,
        solution=first.solution._replace(theta=theta, pivot=theta, covariance=covariance, status=peak.scores.status),
        predicted=_moments_at(problem, first.sums, theta),
        log_likelihood=peak.scores.log_likelihood,
        peak=peak,
    )
