"""The way up the likelihood, from one start or several."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.filtering.course import GridError, Laid
from fastnoise.filtering.record import Record, Scores
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.filtering.ascent import OUTGROWN
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.model.space import Space

_TOLERANCE = 0.002  # in the log-likelihood; about a sixteenth of a standard error
_MOST_GRIDS, _MOST_EVALUATIONS = 8, 60  # from one start; on one grid
_RANKED = range(1, 3)  # from a good start the second or third point is the last, so these take the ranks on their way
_BY_CHANCE = 2e-6  # outliers per sample that a true model may have; it has about a twentieth of that
_LONG, _EXCERPT = 2**18, 16  # a series of more samples has an excerpt, of this many stretches
_FINEST_FROM, _COARSENING = 10**4, 0.57  # a shorter series gets a grid that is coarser by this power of its length


@dataclass(frozen=True)
class Peak:
    """Where a climb ended, in what space, and on which filter: a grid, or None for Kalman's."""

    record: Record
    laid: Laid | None
    space: Space
    scores: Scores

    @property
    def converged(self) -> bool:
        return self.scores.status in lm.SUCCESSES


def from_one_start(problem: Problem, record: Record, space: Space, start: Floats) -> Peak | None:
    """None if the likelihood is undefined there."""
    parameters, peak = problem.parameters, None
    theta = space.base + space.basis @ np.maximum((start - space.base) @ space.basis, space.lower)
    if not (np.isfinite(theta).all() and parameters.split(theta).diffusion[0] > 0):
        return None
    if problem.options.has_instrument or (parameters.is_linear and problem.options.fixed.get("d11", -1) < 0):
        scores = record.ascend(None, parameters, space, theta, _TOLERANCE, _MOST_GRIDS * _MOST_EVALUATIONS, _RANKED)
        return None if scores is None else Peak(record, None, space, scores)
    coarseness = max(_FINEST_FROM / record.n, 1.0) ** _COARSENING
    for left in range(_MOST_GRIDS, 0, -1):
        grid = record.grid(parameters, theta, problem.setup.pilot.signal, coarseness)
        scores = record.ascend(grid, parameters, space, theta, _TOLERANCE, _MOST_EVALUATIONS, _RANKED, left == 1)
        if scores is None:
            return peak
        if scores.status != OUTGROWN:
            return Peak(record, grid, space, scores)
        peak, theta = Peak(record, grid, space, dataclasses.replace(scores, status=lm.OUT_OF_STEPS)), scores.theta
    return peak


def climb(problem: Problem, record: Record, space: Space, starts: list[Floats], trusted: bool) -> Peak:
    """A start that rules out some samples gets no pull from them, so a second start follows any undue outlier.

    Only the first start can be `trusted`. The others may need dozens of passes, which an excerpt takes quickly.
    """
    found: list[Peak] = []
    refusal: ValueError = ValueError("no start has D2 > 0 at the centre of the data; check `fixed` and `start`")
    for number, start in enumerate(starts):
        try:
            if (number or not trusted) and record.n > _LONG:
                nearer = from_one_start(problem, record.excerpt(_EXCERPT), space, start)
                start = nearer.scores.theta if nearer and nearer.converged else start
            found += filter(None, [from_one_start(problem, record, space, start)])
        except GridError as error:
            refusal = error
        if len(found) > 2 or (
            any(peak.converged for peak in found)
            and (len(found) > 1 or (trusted and len(found[0].scores.outliers) <= _BY_CHANCE * record.n))
        ):
            break
    if not found:
        raise refusal
    return max(found, key=lambda peak: peak.scores.log_likelihood + peak.converged)


def with_ranks(problem: Problem, peak: Peak) -> Peak:
    """With another pass, if the last one did not take the ranks on its way."""
    if peak.scores.ranks is not None:
        return peak
    ranks = peak.record.at(peak.laid, problem.parameters, peak.scores.theta, ranked=True).ranks
    return dataclasses.replace(peak, scores=dataclasses.replace(peak.scores, ranks=ranks))
