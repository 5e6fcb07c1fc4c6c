"""`method="moments"`: conditional moments that are exact in the lag, weighted by the model."""

from __future__ import annotations

import math

import numpy as np

from ..algebra import Floats
from ..sums import Lags
from . import exact, verdicts
from .problem import Estimate, Problem


def _choose_lags(problem: Problem) -> Lags:
    """Out to where the process has moved a few times the noise, up to about a third of its relaxation time."""
    pilot, given = problem.pilot, problem.lags
    if isinstance(given, np.ndarray):
        return Lags.single(given)
    if given is not None:
        return Lags.octaves(given)
    steps = math.sqrt(pilot.noise * pilot.relaxation / (2 * pilot.signal))  # σ over the process's own step
    longest = min(max(6 * steps, 8), max(pilot.relaxation / 2.8, 4), max(len(problem.source) / 32, 4))
    segment = int(np.diff(problem.source.breaks).max())
    return Lags.octaves(min(round(longest), segment - 1))


def _choose_edges(problem: Problem) -> Floats:
    """Fewer bins, and less of the tails, for a short series."""
    if isinstance(problem.bins, np.ndarray):
        return problem.bins
    n, units = len(problem.source), problem.units
    count = problem.bins or max(min(round(n**0.34), 28), units.split + 2, units.size - units.split + 3)
    return problem.sample.logit_edges(count, min(max(0.001, 2 / n), 0.01))


def estimate(problem: Problem) -> Estimate:
    lines = problem.one_pass(_choose_edges(problem), _choose_lags(problem))
    if white := verdicts.as_white_noise(problem, lines):
        return white
    solution = exact.solve(problem, lines.sums, problem.starts())
    result = Estimate(solution.theta, solution.theta, solution.covariance, solution.freedom, solution.status, lines)
    verdicts.judge(problem, result, solution)
    if "no_noise" in result.verdicts and result.theta[0] > 0:
        # Keeping the positive errors of σ², and not the negative ones, would bias D2 where there is no noise.
        result.theta = result.theta - result.covariance[0] * (result.theta[0] / result.covariance[0, 0])
        result.theta[0] = 0.0
    return result
