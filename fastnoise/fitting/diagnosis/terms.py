"""What the instrument's terms and a baseline add to a diagnosis: doubt, and words on what cannot be told apart."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.baseline import Baseline
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.fitting.timescales import FAINT
from fastnoise.kernels.fitting.posing import looks_in
from fastnoise.model.polynomials import derivative, evaluate

_LIKE_AN_EXPOSURE = 0.6  # samples of response
_MOST = 2 / 3  # of the variance that is not white noise
TOOK_ITS_PLACE = (
    "The noise of the given tau_corr takes up the series' memory, and hardly any process is left. The series cannot "
    "say whether that memory is the noise or the process. Leave tau_corr free, or give sigma_corr too."
)
# Beyond these, four cumulants miss a sensor's blur by enough to bias an estimate by about 5%. The first two are the
# response over the relaxation time, times the relative range of the drift's slope or of D2 within a standard deviation.
_MOST_BEND, _MOST_CHANGE = 0.75, 0.5
_MOST_GROWTH = 0.22  # the response times D2″/2, which makes the tails heavy
TOO_SLOW_FOR_D2 = (
    "D2 changes so much within the sensor's response that the blur is modelled only roughly. The coefficients and "
    "the response may be off by 5% or by far more, whatever their errors say. Record with a faster sensor."
)
TOO_SLOW_FOR_D1 = (
    "The drift bends so much within the sensor's response that the blur is modelled only roughly. That can bias the "
    "coefficients by up to about 10%, which their errors leave out."
)
_NOUNS = {"correlated": "correlated noise", "wander": "wander", "response": "a slow sensor"}


def _share_lost(baseline: Baseline, time: float, n: int) -> float:
    """Of the variance of a process with this correlation time, since each function takes its frequency's part."""
    rho, frequencies = (
        math.exp(-1 / time),
        [np.arange(1, baseline.degree + 1) / (2 * (baseline.span[1] - baseline.span[0]))],
    )
    frequencies += [
        np.repeat(np.arange(1, count + 1), 2) / period
        for period, count in zip(baseline.periods, baseline.harmonics, strict=True)
    ]
    power = (1 - rho * rho) / ((1 - rho) ** 2 + 4 * rho * np.sin(math.pi * np.concatenate(frequencies)) ** 2)
    return min(float(power.sum()) / n, 1.0)


def with_baseline(problem: Problem, estimate: Estimate, covariance: Floats) -> Floats:
    """A fitted baseline takes slow variance with it, which makes the drift stronger and a wander weaker."""
    if problem.baseline is None or estimate.match is None:
        return covariance
    parameters, theta, shifts = problem.parameters, estimate.solution.theta, np.zeros((2, problem.parameters.size))
    shifts[0, parameters.drift] = theta[parameters.drift] * _share_lost(
        problem.baseline, estimate.match.relaxation, estimate.n
    )
    if time := parameters.instrument(theta, 0.0).tau_corr:
        noise = [parameters.names.index(name) for name in ("sigma_corr", "tau_corr")]
        shifts[1, noise] = theta[noise] * _share_lost(problem.baseline, time, estimate.n)
    return covariance + np.einsum("ki,kj->ij", shifts, shifts)


def with_wander(problem: Problem, estimate: Estimate, covariance: Floats) -> Floats:
    """Blocks that are not far longer than the wander miss some of the doubt about its mean, which shifts x."""
    parameters, theta = problem.parameters, estimate.solution.theta
    instrument = parameters.instrument(estimate.solution.pivot, 0.0)
    if problem.options.noise != "wander" or estimate.peak or not instrument.sigma_corr * instrument.tau_corr:
        return covariance
    wanders = max(looks_in(problem.setup, float(estimate.n), instrument.tau_corr), 1.0)
    each, (_, drift, diffusion) = wanders / (estimate.freedom + 1), parameters.split(theta)
    shift = parameters.join(0.0, derivative(drift), derivative(diffusion)) * problem.setup.space.basis.any(1)
    return (
        covariance + np.outer(shift, shift) * instrument.sigma_corr**2 * min(2 / wanders, 1) * -math.expm1(-each) / each
    )


def noise_took_over(problem: Problem, estimate: Estimate, covariance: Floats) -> bool:
    """Whether a noise of a given time has most of the variance, and D2 is vague. A free time has its profile."""
    if "tau_corr" not in problem.options.fixed or "sigma_corr" in problem.options.fixed:
        return False
    theta = estimate.solution.theta
    white, d20, noise = map(problem.parameters.names.index, ("sigma", "d20", "sigma_corr"))
    variance = np.nanvar(problem.sample.values) / problem.plan.scale**2 - theta[white]
    return bool(theta[noise] > _MOST * variance and not theta[d20] > FAINT * math.sqrt(abs(covariance[d20, d20])))


def sensor_is_too_slow(problem: Problem, estimate: Estimate) -> tuple[bool, bool]:
    """For the drift, and for D2. Neither holds of a linear process, whose blur is exact."""
    theta = estimate.solution.theta
    response, (_, drift, diffusion) = (
        problem.parameters.instrument(theta, 0.0).response,
        problem.parameters.split(theta),
    )
    if not response:
        return False, False
    x = math.sqrt(problem.setup.pilot.signal) * np.linspace(-1, 1, 5)
    slopes, d2 = response * evaluate(derivative(drift), x), evaluate(diffusion, x)
    changes = abs(slopes).mean() * np.ptp(d2) > _MOST_CHANGE * abs(d2).mean()
    grows = response * evaluate(derivative(derivative(diffusion)), x).mean() / 2 > _MOST_GROWTH
    return bool(np.ptp(slopes) > _MOST_BEND), bool(changes or grows)


def notes_on_terms(problem: Problem, estimate: Estimate) -> list[str]:
    options, profile, notes = problem.options, estimate.profile, list[str]()
    if profile is None:
        return notes
    for name in profile.weak:
        if name not in problem.parameters.terms:
            shape = "the drift points outward" if name.startswith("d1") else "D2 falls to 0"
            notes.append(
                f"By the sign of {name}, {shape} far from the centre. The intervals also span the fits with less of "
                f"{name} that the data allow, and are lopsided."
            )
            continue
        noun, size = (_NOUNS[name], name) if name == "response" else (_NOUNS[options.noise], "sigma_corr")
        if name in profile.unneeded:
            notes.append(
                f"The data do not need {noun}, so {size} is 0 and its interval is an upper bound"
                f"{', whatever tau_corr is' * (name == 'tau_corr')}. The other intervals allow for one up to that size."
            )
        else:
            notes.append(
                f"The data hardly fix {name}: other values fit about as well, with other coefficients. The intervals "
                f"span all those fits, and are lopsided. If you know it, give fixed={{{name!r}: …}}."
            )
    response = problem.parameters.instrument(estimate.solution.theta, 0.0).response
    if "response" not in options.fixed and 0 < response < _LIKE_AN_EXPOSURE and not options.exposure:
        notes.append(
            "A response of under a sample cannot be told from an exposure. If each sample is a mean over its step, "
            'give exposure="dt" (--exposure dt) instead.'
        )
    if options.is_linear:
        if response and "response" not in options.fixed:
            notes.append(
                "In a linear model the response and the relaxation time can be swapped; "
                "the shorter is taken for the response."
            )
        if options.noise != "white" and "tau_corr" not in profile.unneeded:
            notes.append(
                "A linear process and this noise are two like terms, and no data can say which is the signal. "
                f"The {'slower' if options.noise == 'wander' else 'faster'} is taken for the noise."
            )
    return notes
