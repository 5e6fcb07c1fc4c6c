"""Tests of whether the model describes the moments, each aimed at one way of being wrong.

A test is the projection of the residuals on a pattern, less the part that the fitted parameters could have
absorbed. Its error comes from the blocks, so the test holds whatever the weights and the serial correlation.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.estimators.jackknife import solve_or_nan
from fastnoise.fitting.estimators.matching import Match
from fastnoise.fitting.problem import Problem
from fastnoise.model.polynomials import product
from fastnoise.quantiles import fisher_as_normal, student
from fastnoise.summary.sums import Sums

LEVEL = 0.005  # the chance that a true model fails any single test, and that it fails the joint one
_SMALLEST_EFFECT = 5e-4  # in standard deviations of one sample; smaller misfits may be the numerics' own


@functools.cache
def _plan(drift_terms: int, diffusion_terms: int, many_lags: bool) -> list[np.ndarray]:
    """For each pattern: what it points to, its moment, its shape in the lag, and its power of y."""
    flat, linear, first, curved = range(4)
    plan = [("drift", 0, linear, drift_terms + k) for k in range(2)]
    plan += [("diffusion", 1, linear, diffusion_terms + k) for k in range(2)]
    plan += [("density", 0, flat, k) for k in range(2, 6)] + [("noise", 1, flat, k) for k in range(1, 3)]
    if many_lags:
        plan += [("lag", moment, shape, 1 - moment) for moment in range(2) for shape in (first, curved)]
    return [np.array(column) for column in zip(*plan, strict=True)]


def _patterns(problem: Problem, sums: Sums) -> tuple[list[str], Floats]:
    """What each pattern points to, and the patterns as [bin, 2·window + moment, pattern]."""
    tau, parameters = (sums.lags.first + sums.lags.last) / 2, problem.parameters
    kinds, moments, shape, power = _plan(parameters.drift_degree + 1, parameters.diffusion_degree + 1, len(tau) > 2)
    place = np.tanh((sums.edges[1:] + sums.edges[:-1]) / 6)  # bounded, so that no single excursion decides a test
    shapes = np.array([tau**0, tau, tau == tau[0], np.log(tau)])[shape].T
    in_lag = (shapes[:, None] * (moments == [[0], [1]])).reshape(-1, len(kinds))
    return kinds.tolist(), np.vander(place, power.max() + 1, True)[:, None, power] * in_lag


def failed_tests(problem: Problem, sums: Sums, match: Match) -> dict[str, float]:
    """For each kind of pattern that the residuals show, its largest size in standard errors."""
    kinds, patterns = _patterns(problem, sums)
    jacobian = match.predicted[..., 1:] @ problem.space.basis
    free, total = jacobian.shape[-1], match.counts.sum(0)
    directions = np.concatenate([jacobian, patterns], axis=2)
    instruments = match.weights.instruments(directions)
    products = (instruments * total[:, None]).T @ directions.reshape(instruments.shape)
    absorbed = solve_or_nan(products[:free, :free], products[:free, free:])
    norms = products.diagonal()[free:] - (products[:free, free:] * absorbed).sum(0)
    scores = product(match.residuals, instruments[:, free:] - instruments[:, :free] @ absorbed)
    scores = scores[match.counts.any(1)]
    blocks = len(scores)
    found: dict[str, float] = {}
    if blocks < 8:
        return found
    means, spreads = scores.sum(0), scores.std(0, ddof=1) * math.sqrt(blocks)
    threshold = student(1 - LEVEL / (2 * len(kinds)), blocks - 1.0)
    least = _SMALLEST_EFFECT * np.sqrt(abs(norms) * sums.n)
    distinct = norms > 1e-9 * products.diagonal()[free:]
    for k in np.flatnonzero(distinct & (abs(means) > np.maximum(threshold * spreads, least))):
        found[kinds[k]] = max(found.get(kinds[k], 0.0), abs(means[k]) / max(spreads[k], 1e-300))
    if not found and blocks >= 32 and (distinct & (abs(means) > least)).any():
        joint = _joint_size(scores[:, distinct] / np.maximum(spreads[distinct], 1e-300))
        if joint > student(1 - LEVEL, math.inf):
            found["joint"] = joint
    return found


def _joint_size(scores: Floats) -> float:
    """Hotelling's test that all columns have mean 0, as a normal deviate. It finds a misfit that is spread thin."""
    blocks, means = len(scores), scores.mean(0)
    variances, axes = np.linalg.eigh((scores - means).T @ (scores - means))
    kept = variances > 1e-9 * variances[-1]
    rank = int(kept.sum())
    ratio = blocks * ((means @ axes[:, kept]) ** 2 / variances[kept]).sum()
    return fisher_as_normal(ratio * (blocks - rank) / rank, rank, blocks - rank) if rank else 0.0
