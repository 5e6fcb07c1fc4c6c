"""The exact moments' fit, led from Python: with an instrument, or on from a plain fit that needs a ladder.

Its steps are those of `kernels/fitting/matching.py`.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.fitting.estimators.profile import Calibration, Profile, Trial, free_times, holding
from fastnoise.fitting.estimators.steep import BETTER, with_steep_terms
from fastnoise.fitting.problem import Problem
from fastnoise.fitting.timescales import two_wells
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting import matching
from fastnoise.kernels.fitting.cost import RELATIVE, Descent, half_squares, predicted_at
from fastnoise.kernels.fitting.estimate import Solution, solution_of
from fastnoise.kernels.fitting.instrument import SHAPES, predict
from fastnoise.kernels.fitting.matching import FINE, MOST_REFRESHES, ROUGH, Match
from fastnoise.kernels.fitting.posing import LAGS_IN_RELAXATION
from fastnoise.kernels.fitting.weights import Weights, from_model
from fastnoise.kernels.model.quadrature import BY_NOISE
from fastnoise.kernels.model.space import Space, nearest
from fastnoise.kernels.summary.tiles import Sums
from fastnoise.model.parameters import Parameters

_SHORT_LAGS = 3.5  # M2 counts for this many samples, and responses, however fast the process
_RUNG = 0.02  # the tolerance in χ²/2 on a profile's ladder
_PLAUSIBLE = 2.0  # χ²/2 for each moment, up to which a rough fit needs no second start
_MOST_EVALUATIONS, _HASTY_EVALUATIONS = 25, 10  # a run that crawls along a valley is better left to the profile


class Matcher:
    """χ² of one set of sums, under weights that it keeps."""

    def __init__(self, problem: Problem, sums: Sums) -> None:
        self.problem, self.sums, parameters = problem, sums, problem.parameters
        self.cost, self.windows = matching.cost_of(parameters.cuts, problem.setup, problem.plan, problem.marks, sums)
        # Later on, M1 says as much as M2, whose mean may rest on excursions too rare for any record.
        if parameters.terms:
            short = _SHORT_LAGS * max(problem.guesses[0].instrument.response, 1)
            self.windows = self.windows._replace(
                squares_to=max(problem.setup.pilot.relaxation / LAGS_IN_RELAXATION, short)
            )
        self.weights: Weights = matching.rough_weights(self.cost, self.windows, problem.setup)

        self.starts, self.evaluations = (1, _HASTY_EVALUATIONS) if problem.options.hasty else (3, _MOST_EVALUATIONS)

    def _moved_in(self, space: Space) -> Ints:
        """The entries of θ whose derivatives are needed."""
        return np.flatnonzero(space.basis.any(1) | (np.arange(len(space.base)) == self.problem.parameters.noise))

    def predicted(self, theta: Floats, paced_by: Floats, varied: Ints) -> Floats | None:
        if self.problem.options.has_instrument:
            defined, predicted = predict(self.cost, self.problem.exposure, theta, paced_by, varied)
        else:
            defined, predicted = predicted_at(self.cost, self.problem.options.variant[1], theta)
        return predicted if defined else None

    def minimise(self, space: Space, start: Floats, tolerance: float, runs: int = 1) -> Descent:
        state, free = (
            lm.begin(nearest(space, start), space.lower, tolerance, tolerance * RELATIVE, runs * self.evaluations),
            len(space.lower),
        )
        gradient, hessian, status, best = np.zeros(free), np.zeros((free, free)), lm.RUNNING, None
        varied = self._moved_in(space)
        while status == lm.RUNNING:
            theta, value = space.base + (space.basis * state[lm.TRIAL, :free]).sum(1), math.inf
            start = theta if best is None else start
            if (predicted := self.predicted(theta, start, varied)) is not None:
                value = half_squares(self.cost, self.weights, space, predicted, gradient, hessian)
            if best is None or value < best.cost:
                blank = np.zeros((self.cost.observed.size, BY_NOISE + len(theta)))
                best = Descent(theta, value, status, blank if predicted is None else predicted)
            status = lm.advance(state, value, gradient, hessian)
        assert best is not None
        return best._replace(status=status)

    def _wander_modes(self, best: Descent) -> Floats:
        """A record holds few wanders, so their variance, time, skewness and kurtosis are off, alike in all bins."""
        names, size = self.problem.parameters.names, len(best.theta)
        if self.problem.options.noise != "wander":
            return np.zeros((0, 0))
        columns = [names.index("sigma_corr"), names.index("tau_corr"), *range(size, size + SHAPES)]
        predicted = self.predicted(best.theta, best.theta, np.array([self.problem.parameters.noise, *columns]))
        if predicted is None:
            return np.zeros((0, 0))
        variance, time = best.theta[columns[:2]]
        spreads = np.array([2 * variance**2, 2 * time**2, 4 * variance**3, 12 * variance**4]) * min(
            time / self.problem.setup.n, 0.5
        )
        return np.ascontiguousarray(predicted[:, BY_NOISE + np.array(columns)] * np.sqrt(spreads))

    def reweigh(self, best: Descent) -> None:
        problem, (noise, drift, diffusion) = self.problem, self.problem.parameters.split(best.theta)
        correlated = problem.parameters.instrument(best.theta, problem.exposure).sigma_corr ** 2
        times = matching.relaxation_of(problem.setup, drift), problem.setup.pilot.signal
        self.weights = from_model(
            self.windows, best.predicted, noise, correlated, drift, diffusion, *times, self._wander_modes(best)
        )

    def trial(self, space: Space, best: Descent) -> Trial:
        problem, instrument = self.problem, self.problem.parameters.instrument(best.theta, 0.0)
        slowest = instrument.tau_corr * (instrument.sigma_corr > 0)
        match = matching.with_errors(
            problem.parameters.cuts, self.windows, self.weights, problem.setup, space, self.sums, best, slowest
        )
        return Trial(best.theta, best.cost, best.status, match.covariance, space, match)

    def adopt(self, match: Match) -> Trial:
        """The kernel's optimum, whose weights are kept from now on."""
        self.weights, space = match.weights, self.problem.setup.space
        free = len(space.lower)
        cost = half_squares(self.cost, self.weights, space, match.predicted, np.zeros(free), np.zeros((free, free)))
        return Trial(match.theta, cost, match.status, match.covariance, space, match)

    def solve(self, space: Space, start: Floats) -> Trial:
        return self.trial(space, self.minimise(space, start, _RUNG))

    def calibration(self, trial: Trial, name: str, at: Floats | None = None) -> Calibration:
        """The covariance from the blocks, against what the weights say."""
        if at is not None and (predicted := self.predicted(at, at, self._moved_in(trial.space))) is not None:
            trial = self.trial(trial.space, Descent(at, trial.cost, trial.status, predicted))
        basis, covariance, k = trial.space.basis, trial.covariance, self.problem.parameters.names.index(name)
        gradient, hessian = np.zeros(basis.shape[1]), np.zeros((basis.shape[1],) * 2)
        half_squares(self.cost, self.weights, trial.space, trial.evidence.predicted, gradient, hessian)
        scale = 1 / np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        with np.errstate(all="ignore"):
            inverse = np.linalg.pinv(np.nan_to_num(hessian * scale * scale[:, None]), 1e-13)
            nominal = (basis * scale) @ inverse @ (basis[k] * scale)
            slopes, variance = nominal / nominal[k], covariance[k, k]  # θ moves along these with the held value
            held = covariance.diagonal() - 2 * slopes * covariance[k] + slopes**2 * variance
            ratio, ties = variance / nominal[k], (covariance[k] - slopes * variance) / np.sqrt(held * variance)
        unit = float(min(max(ratio, 1.0), 100.0)) if np.isfinite(ratio) else 1.0
        return Calibration(unit, np.where(abs(ties) <= 1, ties, 0.0))

    def freedom(self, trial: Trial) -> float:
        return float(trial.evidence.freedom)

    def rough(self) -> Descent:
        """From each start in turn, until one is plausible. The times stay put, since a poor start misleads them."""
        problem, found = self.problem, []
        for start in problem.starts():
            times = {name: start[problem.parameters.names.index(name)] for name in free_times(problem)}
            space = (
                holding(problem, problem.setup.space, **times)
                if len(problem.setup.space.lower) > len(times)
                else problem.setup.space
            )
            found.append(self.minimise(space, start, ROUGH))
            if (
                found[-1].cost < _PLAUSIBLE * self.cost.observed.size
                or sum(math.isfinite(one.cost) for one in found) >= self.starts
            ):
                break
        return min(found, key=lambda attempt: attempt.cost)

    def polish(self, best: Descent) -> Trial:
        """With the model's weights, until these settle."""
        space, coefficients = self.problem.setup.space, self.problem.parameters.coefficients
        for _ in range(0 if best.status == lm.BAD_START else MOST_REFRESHES):
            self.reweigh(best)
            before, best = (
                best.theta,
                self.minimise(space, best.theta, _RUNG if self.problem.options.hasty else FINE, runs=2),
            )
            if matching.has_settled(before[coefficients], best.theta[coefficients]) or (
                self.problem.options.hasty and best.status not in lm.SUCCESSES
            ):
                break
        return self.trial(space, best)

    def or_two_wells(self, trial: Trial) -> Trial:
        """Correlated noise can pass for the motion within two wells, and then χ² has a second, false valley.

        The pilots are linear, and may lead there. So a drift that could have two wells starts from them too.
        """
        problem = self.problem
        if problem.parameters.drift_degree < 3 or "tau_corr" not in problem.parameters.terms:
            return trial
        start = two_wells(problem.parameters, problem.guesses[0], trial.theta)
        rival = self.minimise(problem.setup.space, start, _RUNG, runs=2)
        return self.polish(rival) if rival.cost < trial.cost - BETTER else trial

    def again(self, trial: Trial) -> Trial:
        return self.polish(Descent(trial.theta, trial.cost, trial.status, trial.evidence.predicted))


def _judged_by(profile: Profile, parameters: Parameters) -> Match:
    """The reported fit's match, with the profile's errors.

    Beside a weak time, σ² is as far above 0 as the profile has it, or as far below as its highest fit.
    """
    match: Match = profile.best.evidence._replace(covariance=profile.covariance)
    if not profile.has_weak_time(parameters):
        return match
    noise = parameters.noise
    unbounded = profile.pivot.copy()
    with np.errstate(all="ignore"):
        deviates = [one.evidence.unbounded[noise] / np.sqrt(one.covariance[noise, noise]) for one in profile.allowed]
        highest = np.fmax.reduce(deviates) * math.sqrt(profile.covariance[noise, noise])
    unbounded[noise] = np.fmin(unbounded[noise], highest)
    return match._replace(unbounded=unbounded)


def fit_moments(
    problem: Problem, sums: Sums, first: Floats, plain: Match | None = None
) -> tuple[Solution, Match, Profile]:
    """From the pilots, or on from the kernel's match."""
    matcher = Matcher(problem, sums)
    trial = matcher.or_two_wells(matcher.polish(matcher.rough())) if plain is None else matcher.adopt(plain)
    profile = with_steep_terms(problem, trial, matcher)
    match = _judged_by(profile, problem.parameters)
    solution = solution_of(problem.options.request, match, first)
    return solution._replace(theta=match.theta, pivot=profile.pivot) if profile.weak else solution, match, profile
