"""The likelihood-ratio test of σ = 0."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.estimators.climb import Peak, climb
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.model.space import given, hold

_CERTAIN = 10.0  # standard errors of σ² from 0 at which the likelihood ratio is not worth a second fit


class NoiseTest(NamedTuple):
    """Twice the gain in log-likelihood from σ. Under σ = 0 it is 0 half the time, and otherwise χ²₁."""

    statistic: float
    p_value: float


def against_no_noise(problem: Problem, peak: Peak, covariance: Floats) -> NoiseTest:
    noise, theta, space = problem.parameters.noise, peak.scores.theta, peak.space
    statistic = theta[noise] ** 2 / covariance[noise, noise]
    if theta[noise] > 0 and not statistic > _CERTAIN**2 and len(space.lower) > 1:
        quiet = hold(space, np.eye(len(theta))[noise], 0.0)
        starts = [given(theta, covariance, noise, 0.0), theta, *problem.starts()]
        without = climb(problem, peak.record, quiet, starts, True)
        statistic = max(2 * (peak.scores.log_likelihood - without.scores.log_likelihood), 0.0)
    return NoiseTest(float(statistic), math.erfc(math.sqrt(statistic / 2)) / 2 if statistic > 0 else 1.0)
