"""From an estimator's answer and its diagnosis to a `Fit`, in the user's units."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fastnoise.fitting.details import details_of
from fastnoise.fitting.diagnosis.verdicts import Diagnosis, counted, listed
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.model import Model
from fastnoise.model.model import model_of
from fastnoise.model.stationary import NotStationaryError, support
from fastnoise.result import FLAGS, Fit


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


def finish(problem: Problem, estimate: Estimate, diagnosis: Diagnosis) -> Fit:
    units, parameters, about, to_user = problem.units, problem.parameters, problem.source.about, problem.units.to_user
    theta, pivot = to_user @ estimate.theta, to_user @ estimate.pivot
    known = np.isfinite(diagnosis.covariance)
    covariance = to_user @ np.where(known, diagnosis.covariance, 0) @ to_user.T
    covariance = np.where(known, (covariance + covariance.T) / 2, np.nan)
    for name, value in problem.fixed.items():
        index = parameters.names.index(name)
        theta[index] = pivot[index] = parameters.held_as(name, value)
        covariance[index] = covariance[:, index] = 0

    model, verdicts, notes = model_of(parameters, theta), diagnosis.verdicts, list(diagnosis.notes)
    if estimate.match is not None:
        model = _settle(problem, model, notes)
        if abs(units.centre / units.scale) ** max(parameters.drift_degree, parameters.diffusion_degree) > 1e13:
            notes.append("The series lies so far from 0 that its coefficients lose digits; subtract its mean first.")
    used, spikes = estimate.lines.sums.n, estimate.lines.sums.spikes
    if len(spikes):
        notes.append(
            f"{counted(spikes, 'spike')}, far from all neighbours, left out at sample {listed(spikes)} "
            "(counted from 0). To mask them yourself, set them to NaN, or give --missing."
        )
    return Fit(
        method=estimate.method,
        model=model,
        first_estimate=model_of(parameters, to_user @ estimate.lines.first),
        verdicts={flag: verdicts[flag] for flag in FLAGS if flag in verdicts},
        notes=tuple(notes),
        n=used,
        gaps=len(problem.source) - used,
        segments=len(problem.source.breaks) - 1,
        dt=units.dt,
        fixed=tuple(name for name in parameters.names if name in problem.fixed),
        name=about.name,
        unit=about.unit,
        time_unit=about.time_unit if about.dt is None or math.isclose(about.dt, units.dt) else None,
        details=details_of(problem, estimate, diagnosis),
        _pivot=pivot,
        _covariance=covariance,
        _freedom=estimate.freedom,
        _local=(units.centre, units.scale, diagnosis.covariance),
    )
