"""From an estimator's answer and its diagnosis to a `Fit`, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.details import details_of
from fastnoise.fitting.diagnosis.verdicts import Diagnosis, counted, listed
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting.finish import COVARIANCE, FIRST, PIVOT, THETA, in_user_units
from fastnoise.model.model import model_of
from fastnoise.model.stationary import NotStationaryError, support
from fastnoise.result import FLAGS, Fit

_FREE = ("sigma", "d10", "d20")  # what free diffusion gives


def _near(problem: Problem, values: Floats, notes: list[str]) -> float | None:
    """The data's centre, where the model could live on other intervals too; with a note if it lives on none."""
    _, drift, diffusion = problem.parameters.split(values)
    try:
        interval = support(tuple(drift.tolist()), tuple(diffusion.tolist()), problem.plan.centre)
    except NotStationaryError as error:
        notes.append(
            f"The polynomials describe only the range of the data: {error}. "
            "`simulate` runs this fit only while x stays in a well."
        )
        return problem.plan.centre
    return None if math.isinf(interval[0]) and math.isinf(interval[1]) else problem.plan.centre


def _exposure_note(problem: Problem, estimate: Estimate, diagnosis: Diagnosis) -> list[str]:
    """No test can see an exposure, which hides about D2·exposure/3 of σ² (Berglund, 2010)."""
    options, (noise, _, diffusion) = problem.options, problem.parameters.split(estimate.solution.theta)
    flags = diagnosis.verdicts.keys() - ({"too_short"} if estimate.free else set())
    if options.exposure or "response" in options.parameters.terms or "sigma" in options.fixed or flags:
        return []
    if problem.source.times is not None:
        return []
    bend = diffusion[2] * problem.setup.pilot.signal if len(diffusion) > 2 else 0.0
    hidden, index = (diffusion[0] + max(bend, 0.0)) / 3, problem.parameters.noise
    if not (hidden > 0 and hidden**2 > diagnosis.covariance[index, index]):
        return []
    sigma = math.sqrt(noise + hidden) * problem.plan.scale
    return [
        f"If each sample is a mean over its step, as from a camera, σ is about {sigma:.4g}. No test can tell; "
        'if it is, give exposure="dt" (--exposure dt).'
    ]


def in_units(problem: Problem, estimate: Estimate, diagnosis: Diagnosis) -> Floats:
    """The rows THETA, PIVOT and FIRST, and from COVARIANCE on the matrix, in the user's units."""
    solution, size = estimate.solution, problem.parameters.size
    out, fixed = np.empty((COVARIANCE + size, size)), problem.options.request.fixed
    in_user_units(
        problem.setup.to_user, fixed, solution.theta, solution.pivot, solution.first, diagnosis.covariance, out
    )
    if estimate.free:
        unknown = [k for k, name in enumerate(problem.parameters.names) if name not in (*_FREE, *problem.options.fixed)]
        out[COVARIANCE:][unknown, unknown] = math.nan
    return out


def finish(problem: Problem, estimate: Estimate, diagnosis: Diagnosis, advice: Sequence[dict[str, Any]] = ()) -> Fit:
    parameters, about, centre, scale = problem.parameters, problem.source.about, problem.plan.centre, problem.plan.scale
    numbers, verdicts, notes, near = (
        in_units(problem, estimate, diagnosis),
        diagnosis.verdicts,
        [*problem.source.notes, *problem.notes, *diagnosis.notes],
        None,
    )
    values, used, spikes = parameters.values(numbers[:COVARIANCE]), estimate.n, estimate.spikes
    if estimate.match is not None:
        near = _near(problem, values[THETA], notes)
        if abs(centre / scale) ** max(parameters.drift_degree, parameters.diffusion_degree) > 1e13:
            notes.append("The series lies so far from 0 that its coefficients lose digits; subtract its mean first.")
    if estimate.match or estimate.free:
        notes += _exposure_note(problem, estimate, diagnosis)
    if len(spikes):
        notes.append(
            f"{counted(spikes, 'spike')}, far from all neighbours, left out at sample {listed(spikes)} "
            "(counted from 0). To mask them yourself, set them to NaN, or give --missing."
        )
    return Fit(
        method=problem.options.method,
        model=model_of(parameters, values[THETA], near, problem.exposure * problem.dt),
        first_estimate=model_of(parameters, values[FIRST]),
        verdicts={flag: verdicts[flag] for flag in FLAGS if flag in verdicts},
        notes=tuple(notes),
        n=used,
        gaps=len(problem.source) - used,
        segments=len(problem.source.breaks) - 1,
        dt=problem.dt,
        fixed=tuple(name for name in parameters.names if name in problem.options.fixed),
        name=about.name,
        unit=about.unit,
        time_unit=about.time_unit if about.dt is None or math.isclose(about.dt, problem.dt) else None,
        details=details_of(problem, estimate, diagnosis),
        advice=list(advice),
        _pivot=numbers[PIVOT],
        _covariance=numbers[COVARIANCE:],
        _freedom=estimate.freedom,
        _local=(centre, scale, diagnosis.covariance),
        _terms=parameters.terms,
        _baseline=problem.baseline,
    )
