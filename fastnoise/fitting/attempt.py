"""One set of keywords on one series, and how well it does."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.source import Source
from fastnoise.fitting.diagnosis import Diagnosis, diagnose
from fastnoise.fitting.diagnosis.verdicts import MISFITS
from fastnoise.fitting.estimators import estimator
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.options import Options
from fastnoise.fitting.problem import Problem, posed, prepared
from fastnoise.kernels.fitting.levenberg import OUT_OF_STEPS
from fastnoise.kernels.fitting.misfit import relative_move
from fastnoise.kernels.fitting.posing import has_short_tracks
from fastnoise.model.instrument import exposure_in_samples
from fastnoise.model.polynomials import derivative

_BY_CHANCE = 2.5  # standard errors, about which the largest miss of a true model lies in each kind of test
_PRICE = 6.0  # of a parameter, in χ²
DISAGREE, _BY_ERRORS = 0.2, 2.0  # two readings do if they differ by this share, and by this many errors


@dataclass(frozen=True)
class Attempt:
    """`fit` but for its last step. `advice` holds the keywords of better ones."""

    problem: Problem
    estimate: Estimate
    diagnosis: Diagnosis
    advice: tuple[dict[str, Any], ...] = ()

    @property
    def keywords(self) -> dict[str, Any]:
        return self.problem.options.keywords

    @property
    def flags(self) -> set[str]:
        return set(self.diagnosis.verdicts)

    @property
    def leaves_out_a_term(self) -> bool:
        return self.estimate.profile is not None and bool(self.estimate.profile.unneeded)

    @property
    def is_usable(self) -> bool:
        """Whether it converged, or was stopped in haste; and needs every term that it has."""
        hurried = self.problem.options.hasty and self.estimate.solution.status == OUT_OF_STEPS
        failed = "not_converged" in self.flags and not (hurried and np.isfinite(self.diagnosis.covariance).all())
        return not (failed or self.leaves_out_a_term or "noise_only" in self.flags)

    @property
    def passes(self) -> bool:
        return self.is_usable and not self.flags & {*MISFITS}

    @functools.cached_property
    def misfit(self) -> float:
        """The χ² of the worst miss of each kind, beyond what chance gives."""
        found, free = self.diagnosis.findings, self.estimate.free
        sizes = [test.size for test in (found.misfit, found.slow, found.fast, found.smooth)] if found else [np.inf]
        sizes = [free.memory, min(free.noise, 0.0), max(free.pull, 0.0)] if free else sizes
        return float(sum(max(size * size - _BY_CHANCE**2, 0.0) for size in np.nan_to_num(sizes, nan=0.0)))

    @functools.cached_property
    def score(self) -> float:
        """Lower is better: the misfit, and a price on each parameter.

        A linear process and its noise can swap parts. Then the one that the record is long enough for is the process,
        or else the larger.
        """
        problem, options = self.problem, self.problem.options
        size = len(problem.setup.space.lower) + options.trend + len(options.periods) + bool(options.exposure) / 2
        noise = problem.parameters.instrument(self.estimate.solution.theta, 0.0).sigma_corr ** 2
        return self.misfit + _PRICE * (size + min(noise, 1.0) / 2 + ("too_short" in self.flags) / 2)

    @property
    def at_centre(self) -> tuple[float, float, float]:
        """σ, and the slope of D1 and the value of D2 at the median of the series, in the user's units."""
        (noise, drift, diffusion), scale, dt = (
            self.problem.parameters.split(self.estimate.solution.theta),
            self.problem.plan.scale,
            self.problem.dt,
        )
        return math.sqrt(max(noise, 0.0)) * scale, derivative(drift)[0] / dt, diffusion[0] * scale**2 / dt

    def _seen_by(self, other: Attempt, names: tuple[str, ...]) -> tuple[Floats, Floats]:
        """Those entries of θ, and their covariance, in the layout and the units of another attempt on the series."""
        own, theirs = self.problem.parameters.names, other.problem.parameters.names
        shared = np.array([[name == mine and name in names for mine in own] for name in theirs], float)
        change = other.problem.setup.from_user @ shared @ self.problem.setup.to_user
        return change @ self.estimate.solution.theta, change @ self.diagnosis.covariance @ change.T

    def disagrees_with(self, other: Attempt) -> bool:
        """On D1 or D2."""
        problem, parameters = self.problem, self.problem.parameters
        (own, own_spread), (theirs, spread) = (
            one._seen_by(self, parameters.names[parameters.coefficients]) for one in (self, other)
        )
        errors = _BY_ERRORS**2 * (own_spread + spread).diagonal()
        return relative_move(parameters.cuts, own, errors, problem.setup.pilot.signal, theirs - own) > DISAGREE

    def covariance_with(self, others: list[Attempt]) -> Floats:
        """Of σ, D1 and D2 about this estimate, were each reading as likely as the next; but never less than its own."""
        parameters, covariance = self.problem.parameters, self.diagnosis.covariance
        names = parameters.names[: parameters.coefficients.stop]
        (own, own_spread), extra = self._seen_by(self, names), np.zeros(covariance.shape)
        for theirs, spread in (one._seen_by(self, names) for one in others):
            extra += (spread + np.outer(theirs - own, theirs - own) - own_spread) / (len(others) + 1)
        errors = np.sqrt(abs(covariance.diagonal()))
        units = np.divide(1, errors, out=np.zeros(len(errors)), where=errors > 0)  # what is fixed stays so
        sizes, directions = np.linalg.eigh(np.nan_to_num(extra * np.outer(units, units)))
        return covariance + (directions * sizes.clip(0)) @ directions.T * np.outer(errors, errors)


def pose(options: Options, source: Source, dt: float | None) -> Problem:
    ready = prepared(options, source, dt)
    if not options.has_baseline:
        return posed(options, ready)
    from fastnoise.fitting.level import baseline_for  # so that a plain fit loads none of its kernels

    if not isinstance(options.exposure, str):
        exposure_in_samples(options.exposure, ready.dt)  # refuses now what would be refused after the baseline's passes
    return posed(options, ready, baseline_for(options, ready))


def _as_free(problem: Problem, slow_force: bool) -> Attempt | None:
    from fastnoise.fitting.diagnosis.free import diagnose_free  # so that a plain fit loads none of its kernels
    from fastnoise.fitting.estimators import free

    estimate = free.estimate(problem, slow_force)
    return Attempt(problem, estimate, diagnose_free(problem, estimate)) if estimate else None


def attempt(options: Options, source: Source, dt: float | None) -> Attempt:
    """Short tracks are first tried as free diffusion, and so is whatever else the method cannot fit."""
    problem = pose(options, source, dt)
    if problem.setup.segments > 1 and has_short_tracks(problem.setup) and (done := _as_free(problem, False)):
        return done
    estimate = estimator(options.method)(problem)
    done = Attempt(problem, estimate, diagnose(problem, estimate))
    free = _as_free(problem, True) if "not_converged" in done.flags else None
    return free if free and "poor_fit" not in free.flags else done
