"""`method="likelihood"`: the maximum of the exact filter's likelihood, started from the moments."""

from __future__ import annotations

import dataclasses
import math

from fastnoise.filtering.record import Record
from fastnoise.fitting.estimators import curvature, matching, moments
from fastnoise.fitting.estimators.climb import climb, with_ranks
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.search import has_converged
from fastnoise.fitting.problem import Problem


def estimate(problem: Problem) -> Estimate:
    first = moments.estimate(problem)
    sums, space = first.lines.sums, problem.space
    if first.match is None:
        value = -sums.n * (math.log(2 * math.pi * problem.parameters.split(first.theta).noise) + 1) / 2
        return dataclasses.replace(first, method="likelihood", log_likelihood=value)
    record = Record(dataclasses.replace(problem.source, hidden=sums.spikes), problem.units.centre, problem.units.scale)
    usable = has_converged(first.status) and first.match.relaxations >= matching.FEWEST_RELAXATIONS
    with record.reporting(None):
        peak = with_ranks(climb(problem, record, space, problem.starts(first.pivot), usable))
    return Estimate(
        method="likelihood",
        theta=peak.theta,
        pivot=peak.theta,
        covariance=curvature.from_information(space, peak),
        freedom=math.inf,
        status=peak.status,
        lines=first.lines,
        match=first.match,
        predicted=matching.predict(problem, sums, peak.theta),
        log_likelihood=peak.scores.log_likelihood,
        peak=peak,
    )
