"""`Fit.details`: built once, at the end of a fit, for users and for the report."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fastnoise.fitting.diagnosis import Diagnosis
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting.finish import moments_with_errors
from fastnoise.kernels.summary.tiles import COUNT, EXTRA, SUM

_TRACE_POINTS = 2000  # about as many as a figure has pixels across


def _tables(problem: Problem, estimate: Estimate) -> dict[str, Any]:
    """What the plots show, in the user's units, so that a stored fit can be drawn without its series."""
    sums, lines, plan, values = estimate.sums, estimate.lines, problem.plan, problem.sample.values
    centre, scale, counts, totals = plan.centre, plan.scale, sums.all_samples[1:-1, COUNT], sums.all_samples[1:-1, SUM]
    moments, errors = moments_with_errors(sums, scale).reshape(2, len(counts), -1, 2)
    slopes, uncorrected = np.array([scale / problem.dt, scale**2 / (2 * problem.dt)]), np.empty((len(lines.y), 5))
    uncorrected[:, 0] = centre + scale * lines.y  # then D̂1 = m̂1 and D̂2 = m̂2/2, and their errors
    uncorrected[:, 1:3], uncorrected[:, 3:] = lines.values[:, 1::2] * slopes, lines.errors[:, 1::2] * slopes
    stride = max(len(values) // _TRACE_POINTS, 1)
    tables: dict[str, Any] = {
        "edges": centre + scale * plan.edges,
        "bin_samples": counts,
        "bin_means": centre + scale * totals / np.where(counts > 0, counts, np.nan),
        "lag_windows": np.array([plan.first, plan.last]).T,
        "pair_counts": sums.all_pairs[1:-1, :, COUNT],
        "moments": moments,
        "moment_errors": errors,
        "uncorrected": uncorrected,
        "trace": values[::stride].copy(),
        "trace_step": stride * len(problem.source) / len(values),
    }
    if problem.sample.times is not None:
        times = problem.sample.times[::stride]
        tables["trace_times"] = times - times.min()
        tables["lags"] = sums.all_pairs[..., EXTRA].sum(0) / np.maximum(sums.all_pairs[..., COUNT].sum(0), 1)
    if estimate.predicted is not None:
        tables["model_moments"] = estimate.predicted.reshape(moments.shape) * [scale, scale**2]
    if estimate.match is not None and estimate.match.windows.squares_to < plan.last[-1]:
        tables["model_moments"][:, estimate.match.windows.tau > estimate.match.windows.squares_to, 1] = np.nan
    return tables


def _of_terms(problem: Problem, estimate: Estimate, tables: dict[str, Any]) -> dict[str, Any]:
    """For a fit with an instrument or a baseline."""
    from fastnoise.summary.baseline import baseline_at
    from fastnoise.summary.spectrum import spectrum_of

    whole = len(problem.sample.values) == len(problem.source)
    found: dict[str, Any] = {"noise": problem.options.noise}
    if problem.source.times is None and not estimate.free:
        found["spectrum"] = spectrum_of(problem.sample, estimate.spikes[: len(estimate.spikes) * whole])
    if problem.baseline:
        positions = (np.arange(len(tables["trace"])) * tables["trace_step"]).astype(np.int64)
        found["trace_baseline"] = baseline_at(problem.source, problem.baseline, positions)
    return found


def _criteria(problem: Problem, estimate: Estimate) -> dict[str, float]:
    """The log-likelihood in the user's units, AIC and BIC. White noise has a mean and a variance."""
    assert estimate.log_likelihood is not None
    n = estimate.free.steps if estimate.free else estimate.n
    free = len(problem.setup.space.lower) if estimate.peak or estimate.free else 2
    free += len(problem.baseline.coefficients) - 1 if problem.baseline else 0
    value = estimate.log_likelihood - n * math.log(problem.plan.scale)
    return {"log_likelihood": value, "aic": 2 * free - 2 * value, "bic": free * math.log(n) - 2 * value}


def details_of(problem: Problem, estimate: Estimate, diagnosis: Diagnosis) -> dict[str, Any]:
    spikes, test, checks = estimate.spikes, diagnosis.noise_test, diagnosis.rank_checks
    figures = {
        "F": estimate.solution.paper_cost if estimate.match and problem.options.request.paper else None,
        "relaxation": estimate.match and estimate.match.relaxation * problem.dt,
        "uneven": problem.source.times is not None or None,
        "free_steps": estimate.free and estimate.free.steps,
        **diagnosis.figures,
    }
    details = _tables(problem, estimate) | {name: value for name, value in figures.items() if value is not None}
    if problem.options.has_instrument or problem.baseline:
        details |= _of_terms(problem, estimate, details)
    if (profile := estimate.profile) and profile.weak:
        details["weak"] = list(profile.weak)
        details["upper_bounds"] = [name.replace("tau", "sigma") for name in profile.unneeded]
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
