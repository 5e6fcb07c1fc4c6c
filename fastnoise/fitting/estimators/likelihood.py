"""`method="likelihood"`: the maximum of an exact filter's likelihood, started from the moments."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.filtering.course import GridError
from fastnoise.filtering.record import Record
from fastnoise.fitting.estimators import curvature, moments
from fastnoise.fitting.estimators.climb import Peak, climb, from_one_start, with_ranks
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.profile import Calibration, Trial
from fastnoise.fitting.estimators.steep import with_steep_terms
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.cost import predicted_at
from fastnoise.kernels.fitting.judge import FEWEST_RELAXATIONS
from fastnoise.kernels.fitting.matching import cost_of, relaxation_of
from fastnoise.kernels.fitting.posing import looks_in
from fastnoise.kernels.model.quadrature import VALUE
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.summary.tiles import Sums


def _moments_at(problem: Problem, sums: Sums, theta: Floats) -> Floats:
    """For the plots; NaN where θ has no density."""
    if problem.options.has_instrument:
        from fastnoise.fitting.estimators.matcher import Matcher

        moments = Matcher(problem, sums).predicted(theta, theta, np.array([problem.parameters.noise]))
        return (
            np.full(2 * len(problem.plan.last) * (len(problem.marks) - 1), np.nan)
            if moments is None
            else moments[:, VALUE]
        )
    cost, _ = cost_of(problem.parameters.cuts, problem.setup, problem.plan, problem.marks, sums)
    _, nodes = problem.options.variant
    defined, predicted = predicted_at(cost, nodes, theta)
    return predicted[:, VALUE] * (1 if defined else math.nan)


class _Climber:
    """The likelihood as a `profile.Solver`."""

    def __init__(self, problem: Problem, record: Record) -> None:
        self.problem, self.record = problem, record

    @staticmethod
    def trial(peak: Peak) -> Trial:
        scores = peak.scores
        return Trial(
            scores.theta, -scores.log_likelihood, scores.status, curvature.from_information(peak), peak.space, peak
        )

    def solve(self, space: Space, start: Floats) -> Trial:
        try:
            peak = from_one_start(self.problem, self.record, space, start)
        except GridError:
            peak = None
        return self.trial(peak) if peak else Trial(start, math.inf, lm.BAD_START, np.empty((0, 0)), space, None)

    def again(self, trial: Trial) -> Trial:
        problem = self.problem
        return self.trial(climb(problem, self.record, problem.setup.space, problem.starts(trial.theta), trusted=True))

    def calibration(self, trial: Trial, name: str, at: Floats | None = None) -> Calibration:
        return Calibration()

    def freedom(self, trial: Trial) -> float:
        return math.inf


def estimate(problem: Problem) -> Estimate:
    first, space, pilot = moments.estimate(problem), problem.setup.space, problem.setup.pilot
    if first.match is None:
        variance = problem.parameters.split(first.solution.theta).noise
        return dataclasses.replace(first, log_likelihood=-first.n * (math.log(2 * math.pi * variance) + 1) / 2)
    record = Record(
        dataclasses.replace(problem.source, hidden=first.spikes), pilot.centre, pilot.scale, problem.exposure
    )
    usable = first.solution.status in lm.SUCCESSES and first.match.relaxations >= FEWEST_RELAXATIONS
    start = first.solution.theta if first.profile and first.profile.weak else first.solution.pivot
    with record.reporting(None):
        climber = _Climber(problem, record)
        profile = with_steep_terms(
            problem, climber.trial(climb(problem, record, space, problem.starts(start), usable)), climber
        )
        peak = with_ranks(problem, profile.best.evidence)
    theta, status = peak.scores.theta, peak.scores.status
    relaxation = relaxation_of(problem.setup, problem.parameters.split(theta).drift)
    return dataclasses.replace(
        first,
        solution=first.solution._replace(
            theta=theta, pivot=profile.pivot, covariance=profile.covariance, status=status
        ),
        match=first.match._replace(
            relaxation=relaxation, relaxations=looks_in(problem.setup, float(first.n), relaxation)
        ),
        predicted=_moments_at(problem, first.sums, theta),
        log_likelihood=peak.scores.log_likelihood,
        peak=peak,
        profile=profile,
    )
