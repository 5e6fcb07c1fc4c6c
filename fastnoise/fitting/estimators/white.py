"""The estimate for a series that cannot be told from white noise."""

from __future__ import annotations

import math

import numpy as np

from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.lines import Lines
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.quantiles import student

_LEVEL = 0.02  # the chance that white noise is taken for a process


def as_white_noise(problem: Problem, method: str, lines: Lines) -> Estimate | None:
    """σ alone, if no window of lags shows that y(t + lag) depends on the bin of y(t)."""
    sums, parameters = lines.sums, problem.parameters
    pairs, (number, total, squares), n, mean = sums.all_pairs, sums.all_samples.T, sums.n, sums.mean
    variance = (squares.sum() - n * mean * mean) / (n - 1)
    offsets = total / np.maximum(number, 1) - mean
    scores = np.clip(offsets, -3, 3)  # so that one wild sample cannot hide the rest
    scores -= scores @ number / n
    # Each pair's later sample, as the bin's mean plus the increment
    products = scores @ (pairs[..., 1] + pairs[..., 0] * offsets[:, None])
    z = products / np.sqrt(np.maximum(scores**2 @ pairs[..., 0] * variance, 1e-300))
    if abs(z).max() > student(1 - _LEVEL / (2 * len(z)), math.inf) or problem.fixed:
        return None
    theta, covariance = parameters.join(variance), np.full((parameters.size,) * 2, math.nan)
    counts, firsts, seconds = sums.samples.sum(1).T
    pulls = (seconds - 2 * mean * firsts + counts * (mean * mean - variance))[counts > 0] / n
    covariance[parameters.noise, parameters.noise] = pulls.var(ddof=1) * len(pulls)
    return Estimate(
        method=method,
        theta=theta,
        pivot=theta,
        covariance=covariance,
        freedom=len(pulls) - 1.0,
        status=lm.CONVERGED,
        lines=lines,
    )
