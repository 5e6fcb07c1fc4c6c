"""From an estimator's answer to a `Fit`: the way back to the user's units, and the last checks."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..algebra import Floats
from ..kernels.levenberg import REASONS
from ..model import Model
from ..result import FLAGS, Fit
from ..stationary import NotStationaryError, support
from .problem import Estimate, Problem
from .search import has_converged

_TRACE_POINTS = 2000


def _model(theta: Floats, split: int) -> Model:
    values = [value if math.isfinite(value) else 0.0 for value in theta.tolist()]
    return Model(values[1:split], values[split:], math.sqrt(max(values[0], 0)))


def _settle(problem: Problem, model: Model, notes: list[str]) -> Model:
    """The model with the interval that the data are in, where it has several; or a note on why it has none."""
    centre = problem.units.centre
    try:
        interval = support(model.drift, model.diffusion, centre)
    except NotStationaryError as error:
        notes.append(
            f"`simulate` will refuse this fit, as {error}. The polynomials describe only the range of the data; "
            "try other degrees, or fix the leading coefficient."
        )
        return model
    if math.isinf(interval[0]) and math.isinf(interval[1]):
        return model
    return dataclasses.replace(model, near=centre)


def _spike_note(problem: Problem) -> str:
    spikes = problem.screen.found
    listed = ", ".join(map(str, spikes[:10].tolist())) + (", …" if len(spikes) > 10 else "")
    return (
        f"{len(spikes):,} spike{'s' * (len(spikes) > 1)}, far from all neighbours, left out at sample {listed} "
        "(counted from 0). To mask them yourself, set them to NaN, or give --missing."
    )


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
    if "predicted" in estimate.details:
        tables["model_moments"] = estimate.details.pop("predicted").reshape(len(pairs), -1, 2) * [scale, scale**2]
    return tables


def finish(problem: Problem, method: str, estimate: Estimate) -> Fit:
    units, about, to_user = problem.units, problem.source.about, problem.units.to_user
    theta, pivot = to_user @ estimate.theta, to_user @ estimate.pivot
    known = np.isfinite(estimate.covariance)
    covariance = to_user @ np.where(known, estimate.covariance, 0) @ to_user.T
    covariance = np.where(known, (covariance + covariance.T) / 2, np.nan)
    for index, value in problem.fixed.items():
        theta[index] = pivot[index] = value
        covariance[index] = covariance[:, index] = 0

    verdicts, notes = estimate.verdicts, estimate.notes
    model = _model(theta, units.split)
    if "noise_only" not in verdicts:
        reason = None if has_converged(estimate.status) else REASONS[estimate.status]
        if reason or not known.all():
            verdicts["not_converged"] = (
                f"The optimiser gave up: {reason or 'the data do not determine the errors'}. Do not use these "
                "numbers; try lower degrees, other lags, a start of your own, or more data."
            )
        model = _settle(problem, model, notes)
        degree = max(units.split - 2, units.size - units.split - 1)
        if abs(units.centre / units.scale) ** degree > 1e13:
            notes.append("The series lies so far from 0 that its coefficients lose digits; subtract its mean first.")
    if len(problem.screen.found):
        notes.append(_spike_note(problem))
    details = _tables(problem, estimate) | estimate.details | {"spikes": problem.screen.found}
    if "relaxation" in details:
        details["relaxation"] *= units.dt
    used = estimate.lines.sums.n
    return Fit(
        method=method,
        model=model,
        first_estimate=_model(to_user @ estimate.lines.first, units.split),
        verdicts={flag: verdicts[flag] for flag in FLAGS if flag in verdicts},
        notes=tuple(notes),
        n=used,
        gaps=len(problem.source) - used,
        segments=len(problem.source.breaks) - 1,
        dt=units.dt,
        fixed=tuple(problem.names[index] for index in sorted(problem.fixed)),
        name=about.name,
        unit=about.unit,
        time_unit=about.time_unit if about.dt is None or math.isclose(about.dt, units.dt) else None,
        details=details,
        _pivot=pivot,
        _covariance=covariance,
        _freedom=estimate.freedom,
        _local=(units.centre, units.scale, estimate.covariance),
    )
