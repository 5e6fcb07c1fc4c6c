"""`method="moments"`: conditional moments that are exact in the lag, weighted by the model."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.estimators import matching
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.lines import fit_lines
from fastnoise.fitting.estimators.white import as_white_noise
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.model.space import given
from fastnoise.summary.sums import Lags

NOISE_LEVEL = 0.975  # σ² under this quantile of its error cannot be told from 0
_NOISE_STEPS = 6  # the longest lag is this many times σ over a step of x; later ones repeat what shorter ones say
_LAGS_IN_RELAXATION = 2.8  # beyond 1/2.8 of a relaxation time, increments are too far from Gaussian for the weights
_LAGS_IN_SERIES = 32  # so that a pair reaches at most into the next block but one
_BIN_GROWTH, _MOST_BINS = 0.34, 28  # a histogram wants about the cube root of n; beyond 28 the errors stop falling


def _choose_lags(problem: Problem) -> Lags:
    """Out to where the process has moved a few times the noise, up to about a third of its relaxation time."""
    pilot, asked = problem.pilot, problem.lags
    if isinstance(asked, np.ndarray):
        return Lags.single(asked)
    if asked is not None:
        return Lags.octaves(asked)
    steps = math.sqrt(pilot.noise * pilot.relaxation / (2 * pilot.signal))  # σ over the process's own step
    longest = min(
        max(_NOISE_STEPS * steps, 8),
        max(pilot.relaxation / _LAGS_IN_RELAXATION, 4),
        max(len(problem.source) / _LAGS_IN_SERIES, 4),
    )
    segment = int(np.diff(problem.source.breaks).max())
    return Lags.octaves(min(round(longest), segment - 1))


def _choose_edges(problem: Problem) -> Floats:
    """Fewer bins, and less of the tails, for a short series."""
    if isinstance(problem.bins, np.ndarray):
        return problem.bins
    n, parameters = len(problem.source), problem.parameters
    count = problem.bins or max(
        min(round(n**_BIN_GROWTH), _MOST_BINS), max(parameters.drift_degree, parameters.diffusion_degree) + 4
    )
    return problem.sample.logit_edges(count, min(max(0.001, 2 / n), 0.01))


def estimate(problem: Problem) -> Estimate:
    lines = fit_lines(problem.one_pass(_choose_edges(problem), _choose_lags(problem)), problem.parameters)
    if white := as_white_noise(problem, "moments", lines):
        return white
    match, noise = matching.match(problem, lines.sums, problem.starts()), problem.parameters.noise
    theta = match.theta
    if (
        match.status != lm.BAD_START
        and problem.noise_is_free
        and theta[noise] > 0
        and match.deviate_below(noise, NOISE_LEVEL)
    ):
        # Keeping the positive errors of σ², and not the negative ones, would bias D2 where there is no noise.
        theta = given(theta, match.covariance, noise, 0.0)
    return Estimate(
        method="moments",
        theta=theta,
        pivot=match.theta,
        covariance=match.covariance,
        freedom=match.freedom,
        status=match.status,
        lines=lines,
        match=match,
        predicted=match.predicted[..., 0],
    )
