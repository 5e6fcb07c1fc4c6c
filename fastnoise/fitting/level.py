"""The level of a series as its drift shows it.

A mean over time is a poor measure of the level where x hops between wells: a baseline that is fitted to y takes up
some of the hops, and so blurs the wells. D1(x) averages out within each well, so its mean tells of the level alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.baseline import Baseline
from fastnoise.fitting.estimators import moments
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.options import Options, check_options
from fastnoise.fitting.problem import Problem, posed
from fastnoise.model.polynomials import add, derivative, evaluate
from fastnoise.summary.baseline import fit_baseline, refitted
from fastnoise.summary.repairs import Repaired

_HARMLESS = 0.001  # a baseline's mean square error, over the signal's variance; it moves a curved drift by under 1%
_CLIP = 4.0  # standard deviations of the gauge
_MOST_ROUNDS = 5
_SURER = 0.7  # the share of that error which the drift must leave, to be preferred


@dataclass(frozen=True)
class Gauge:
    """A bounded function of y with a mean of 0, which rises by as much as the level does."""

    centre: float
    scale: float
    polynomial: Floats  # in u
    limit: float
    mean: float
    slope: float

    def __call__(self, y: Floats) -> Floats:
        seen = evaluate(self.polynomial, ((y - self.centre) / self.scale).clip(-1e3, 1e3))
        return (seen.clip(-self.limit, self.limit) - self.mean) * (self.scale / self.slope)


def gauge_of(problem: Problem, estimate: Estimate) -> Gauge | None:
    """From the polynomial whose mean given x is D1(x). None for a linear drift, where y itself does as well."""
    if estimate.match is None or problem.parameters.drift_degree < 2:
        return None
    theta, centre, scale = estimate.match.theta, problem.plan.centre, problem.plan.scale
    noise, term, _ = problem.parameters.split(theta)
    noise, polynomial = noise + problem.parameters.instrument(theta, 0.0).sigma_corr ** 2, term
    for k in range(1, (len(term) + 1) // 2):
        term = derivative(derivative(term)) * (-noise / (2 * k))
        polynomial = add(polynomial, term)
    u = (problem.sample.ordered - centre) / scale
    seen, inner = evaluate(polynomial, u), slice(len(u) // 200, len(u) - len(u) // 200)
    limit = _CLIP * math.sqrt(np.mean(seen[inner] ** 2))
    slope = float(np.mean(evaluate(derivative(polynomial), u) * (abs(seen) < limit)))
    if not slope < 0:
        return None
    return Gauge(centre, scale, polynomial, limit, float(seen.clip(-limit, limit).mean()), slope)


def _plain_gauge(options: Options, ready: Repaired, baseline: Baseline) -> Gauge | None:
    """Any function would serve, and a poor one only costs precision. So the instrument is left out."""
    degrees = options.parameters.drift_degree, options.parameters.diffusion_degree
    try:
        problem = posed(check_options("moments", *degrees), ready, baseline)
        return gauge_of(problem, moments.estimate(problem))
    except ValueError:
        return None


def baseline_for(options: Options, ready: Repaired) -> Baseline:
    """Fitted to y and then, where that is too rough for a curved drift, to the gauge in rounds."""
    first = best = fit_baseline(ready.source, ready.dt, options.trend, options.periods)
    low, high = ready.sample.quantile([0.16, 0.84])
    harmless = _HARMLESS * max(((high - low) / 2) ** 2 - first.mean_square(), 0.1 * ((high - low) / 2) ** 2)
    for _ in range(_MOST_ROUNDS if options.parameters.drift_degree > 1 and first.doubt > harmless else 0):
        if (gauge := _plain_gauge(options, ready, best)) is None:
            break
        last, best = best, refitted(ready.source, ready.dt, options.periods, best, gauge)
        times = np.linspace(*best.span, 1009)
        if np.var(best.at(times) - last.at(times)) < max(harmless, best.doubt / 4):
            break
    return best if best.doubt < _SURER * first.doubt else first
