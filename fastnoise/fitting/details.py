"""`Fit.details`: built once, at the end of a fit, for users and for the report."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fastnoise.fitting.diagnosis import Diagnosis
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem

_TRACE_POINTS = 2000  # about as many as a figure has pixels across


def _tables(problem: Problem, estimate: Estimate) -> dict[str, Any]:
    """What the plots show, in the user's units, so that a stored fit can be drawn without its series."""
    sums, centre, scale = estimate.lines.sums, problem.units.centre, problem.units.scale
    pairs, samples = sums.all_pairs[1:-1], sums.all_samples[1:-1]
    counts = np.where(pairs[..., :1] > 0, pairs[..., :1], np.nan)
    means, blocks, lines = pairs[..., 1:3] / counts, sums.pairs[:, 1:-1], estimate.lines
    scatter = np.array([blocks[..., 1 + k] - blocks[..., 0] * means[..., k] for k in range(2)])
    slopes = np.array([scale, scale**2 / 2]) / problem.units.dt  # D̂1 = m̂1 and D̂2 = m̂2/2
    uncorrected = np.column_stack(
        [centre + scale * lines.y, lines.values[:, 1::2] * slopes, lines.errors[:, 1::2] * slopes]
    )
    values, n = problem.sample.values, len(problem.source)
    stride = max(len(values) // _TRACE_POINTS, 1)
    tables = {
        "edges": centre + scale * sums.edges,
        "bin_samples": samples[:, 0],
        "bin_means": centre + scale * samples[:, 1] / np.where(samples[:, 0] > 0, samples[:, 0], np.nan),
        "lag_windows": np.stack([sums.lags.first, sums.lags.last], axis=1),
        "pair_counts": pairs[..., 0],
        "moments": means * [scale, scale**2],
        "moment_errors": np.sqrt(np.einsum("mkbl,mkbl->blm", scatter, scatter)) / counts * [scale, scale**2],
        "uncorrected": uncorrected,
        "trace": values[::stride].copy(),
        "trace_step": stride * n / len(values),
    }
    if estimate.predicted is not None:
        tables["model_moments"] = estimate.predicted.reshape(len(pairs), -1, 2) * [scale, scale**2]
    return tables


def _criteria(problem: Problem, estimate: Estimate) -> dict[str, float]:
    """The log-likelihood in the user's units, AIC and BIC. White noise has a mean and a variance."""
    assert estimate.log_likelihood is not None
    n, free = estimate.lines.sums.n, 2 if estimate.peak is None else problem.space.size
    value = estimate.log_likelihood - n * math.log(problem.units.scale)
    return {"log_likelihood": value, "aic": 2 * free - 2 * value, "bic": free * math.log(n) - 2 * value}


def details_of(problem: Problem, estimate: Estimate, diagnosis: Diagnosis) -> dict[str, Any]:
    spikes, test, checks = estimate.lines.sums.spikes, diagnosis.noise_test, diagnosis.rank_checks
    figures = {
        "F": estimate.paper_cost,
        "relaxation": estimate.match and estimate.match.relaxation * problem.units.dt,
        "sigma_bound": diagnosis.sigma_bound,
        "suggested_lags": diagnosis.suggested_lags,
    }
    details = _tables(problem, estimate) | {name: value for name, value in figures.items() if value is not None}
    if test is not None:
        details |= {"noise_statistic": test.statistic, "noise_p_value": test.p_value}
    if estimate.log_likelihood is not None:
        details |= _criteria(problem, estimate)
    if checks is not None:
        details |= {"rank_counts": checks.counts, "rank_correlations": checks.correlations}
    if estimate.peak is not None:
        outliers = estimate.peak.scores.outliers
        details |= {"outliers": len(outliers) + len(spikes), "outlier_positions": outliers}
    return details | {"spikes": spikes}
