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
from fastnoise.fitting.problem import Problem, pose
from fastnoise.kernels.fitting.levenberg import OUT_OF_STEPS
from fastnoise.kernels.fitting.misfit import relative_move
from fastnoise.kernels.fitting.posing import has_short_tracks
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
    def is_usable(self) -> bool:
        """Whether it converged, or was stopped in haste; and needs every term that it has."""
        unneeded = self.estimate.profile is not None and self.estimate.profile.unneeded
        hurried = self.problem.options.hasty and self.estimate.solution.status == OUT_OF_STEPS
        failed = "not_converged" in self.flags and not (hurried and np.isfinite(self.diagnosis.covariance).all())
        return not (failed or unneeded or "noise_only" in self.flags)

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

    def _coefficients(self, like: Attempt) -> tuple[Floats, Floats]:
        """θ with no σ, and its variances, in the entries and the units of another attempt on the same series."""
        own, names = self.problem.parameters, like.problem.parameters.names
        shared = np.array([[name == other and name[0] == "d" for other in own.names] for name in names], float)
        change = like.problem.setup.from_user @ shared @ self.problem.setup.to_user
        return change @ self.estimate.solution.theta, np.einsum(
            "ij,jk,ik->i", change, self.diagnosis.covariance, change
        )

    def disagrees_with(self, other: Attempt) -> bool:
        """On D1 or D2."""
        (own, own_variances), (theirs, variances) = self._coefficients(self), other._coefficients(self)
        errors, problem = _BY_ERRORS**2 * (own_variances + variances), self.problem
        return relative_move(problem.parameters.cuts, own, errors, problem.setup.pilot.signal, theirs - own) > DISAGREE


def _as_free(problem: Problem, slow_force: bool) -> Attempt | None:
    from fastnoise.fitting.diagnosis.free import diagnose_free  # so that a plain fit loads none of its kernels
    from fastnoise.fitting.estimators import free

    estimate = free.estimate(problem, slow_force)
    return Attempt(problem, estimate, diagnose_free(problem, estimate)) if estimate else None


def attempt(options: Options, source: Source, dt: float | None) -> Attempt:
    """Short tracks are first tried as free diffusion, and so is whatever else the method cannot fit."""
    problem = pose(options, source, dt)
    if has_short_tracks(problem.setup) and (done := _as_free(problem, False)):
        return done
    estimate = estimator(options.method)(problem)
    done = Attempt(problem, estimate, diagnose(problem, estimate))
    free = _as_free(problem, True) if "not_converged" in done.flags else None
    return free if free and "poor_fit" not in free.flags else done
