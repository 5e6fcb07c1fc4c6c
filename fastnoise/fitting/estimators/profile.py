"""Terms whose time the data hardly fix, or that they do not need.

The errors at one optimum then mean little: another time may fit as well, with other coefficients. So the time is held
at each rung of a ladder, and the intervals are those of all fits that the data allow (a profile).
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.problem import Problem
from fastnoise.fitting.timescales import FAINT, SHORTEST
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.matching import relaxation_of
from fastnoise.kernels.model.space import Space, hold
from fastnoise.model.parameters import Parameters
from fastnoise.model.polynomials import derivative, evaluate
from fastnoise.quantiles import student
from fastnoise.summary.timescales import APART

DEVIATE = 1.96  # of a 95% interval
_NEEDED = {"response": 2.0, "tau_corr": 2.5}  # errors by which the fit without a term must miss; its time was searched
_CLEARLY = 4.0  # errors by which times in the wrong order must fit better, to be kept
_WEAK = 0.2  # relative error of a time, beyond which its interval is not symmetric
_SHORTEST_UNSEEN = (
    1.0  # samples. An upper bound is for noise that lasts this long, since white noise can stand for faster.
)
_SPREAD = np.linspace(-1, 1, 5)  # standard deviations of x, over which the drift's rate is taken
_AT_THE_SWAP = 0.1  # relative distance between the response and the relaxation time
_FINE_STEP, _MOST_FINE_STEPS = 2 ** (1 / 8), 8  # together, the longest step of a ladder
_SLOWER, _WANDERS = 3, 4  # a wander lasts at least this many relaxation times, and a series this many wanders


class Trial(NamedTuple):
    """The optimum in one space.

    Attributes:
        cost: χ²/2 or −ln L.
        evidence: the estimator's own record of it.
    """

    theta: Floats
    cost: float
    status: int
    covariance: Floats
    space: Space
    evidence: Any


class Profile(NamedTuple):
    """The fit to report, with the centre and covariance of intervals that hold all allowed ones.

    Attributes:
        weak, unneeded: the parameters that were profiled, and those of them whose term is left out of `best`.
    """

    best: Trial
    pivot: Floats
    covariance: Floats
    allowed: tuple[Trial, ...] = ()
    weak: tuple[str, ...] = ()
    unneeded: tuple[str, ...] = ()

    def has_weak_time(self, parameters: Parameters) -> bool:
        return any(name in parameters.terms for name in self.weak)


class Calibration(NamedTuple):
    """How a cost misstates the evidence on one parameter. χ² does, since its weights are not the best.

    Attributes:
        unit: the factor by which the cost overstates it.
        ties: the correlation of its error with that of each entry of θ when it is held.
    """

    unit: float = 1.0
    ties: Floats | float = 0.0


class Solver(Protocol):
    """What a profile needs of an estimator."""

    def solve(self, space: Space, start: Floats) -> Trial:
        """The optimum in this space, of the same cost as the last."""

    def again(self, trial: Trial) -> Trial:
        """The optimum in the whole space, from this trial. The cost may change."""

    def calibration(self, trial: Trial, name: str, at: Floats | None = None) -> Calibration:
        """Of the cost for this parameter, near this optimum or at another θ of its space."""

    def freedom(self, trial: Trial) -> float:
        """Of its covariance."""


def free_times(problem: Problem) -> list[str]:
    return [
        name
        for name in ("response", "tau_corr")
        if name in problem.parameters.terms and name not in problem.options.fixed
    ]


def _limits(problem: Problem, name: str, theta: Floats) -> tuple[float, float]:
    """A sensor and correlated noise are faster than the process, and wander is slower."""
    relaxation = relaxation_of(problem.setup, problem.parameters.split(theta).drift)
    if name == "response":
        return SHORTEST[name], max(relaxation, SHORTEST[name])
    if problem.options.noise == "wander":
        return _SLOWER * relaxation, max(problem.setup.n / _WANDERS, _SLOWER * relaxation)
    return SHORTEST[name], max(relaxation / APART, SHORTEST[name])


def _is_vague(problem: Problem, name: str, trial: Trial) -> bool:
    """Whether the term is, or leaves the process so, in which case it may have taken the process's place."""
    names, errors = problem.parameters.names, np.sqrt(abs(trial.covariance.diagonal()))
    sizes = dict(zip(names, trial.theta / np.maximum(errors, 1e-100), strict=True))
    firm = trial.status in lm.SUCCESSES and sizes[name] > 1 / _WEAK
    if name == "tau_corr":
        firm = firm and sizes["sigma_corr"] > FAINT and sizes["d20"] > FAINT
    return not (firm and trial.theta[names.index(name)] > SHORTEST[name])


def _response_share(problem: Problem, theta: Floats) -> float:
    """The response over the time in which the process relaxes where it is fastest."""
    x, drift = math.sqrt(problem.setup.pilot.signal) * _SPREAD, problem.parameters.split(theta).drift
    return float(theta[problem.parameters.names.index("response")] * abs(evaluate(derivative(drift), x)).mean())


def _in_order(problem: Problem, name: str, theta: Floats) -> bool:
    """A linear process can swap its time with the term's, and any other can nearly swap its fastest with a sensor's."""
    if name == "response":
        return _response_share(problem, theta) <= 1.001
    drift, time = problem.parameters.split(theta).drift, theta[problem.parameters.names.index(name)]
    return len(drift) != 2 or bool(-drift[1] * time >= 1) == (problem.options.noise == "wander")


def _valley_bends(problem: Problem, name: str) -> bool:
    """Wander hides the wells' shape, so a steeper drift makes up for a slower sensor, along a valley that bends."""
    return name == "response" and problem.parameters.drift_degree > 1 and problem.options.noise == "wander"


def _is_settled(problem: Problem, name: str, trial: Trial) -> bool:
    return not (_valley_bends(problem, name) or _is_vague(problem, name, trial)) and _in_order(
        problem, name, trial.theta
    )


def holding(problem: Problem, space: Space, **values: float) -> Space:
    for name, value in values.items():
        space = hold(space, np.eye(problem.parameters.size)[problem.parameters.names.index(name)], float(value))
    return space


def _ladder(
    problem: Problem, name: str, space: Space, origin: Floats, solver: Solver, unit: float, low: float = 0.0
) -> list[Trial]:
    """Outward from the origin's time, until a fit is clearly worse; in ascending order of that time, from `low` on."""
    lowest, high = _limits(problem, name, origin)
    low = min(max(low, lowest), high)
    middle = min(max(origin[problem.parameters.names.index(name)], low), high)
    rungs, least = dict[float, Trial](), math.inf
    for side, end in (1, high), (-1, low):
        start, time = rungs[middle].theta if middle in rungs else origin, middle
        for step in itertools.count():
            if time not in rungs:
                rungs[time] = solver.solve(holding(problem, space, **{name: time}), start)
            trial = rungs[time]
            if trial.status in lm.SUCCESSES and _in_order(problem, name, trial.theta):
                start, least = trial.theta, min(least, trial.cost)
            if time == end or (step and not trial.cost - least < unit * DEVIATE**2):
                break
            time = min(max(time * (2 if step > 1 else math.sqrt(2)) ** side, low), high)
    return [
        rungs[time]
        for time in sorted(rungs)
        if rungs[time].status in lm.SUCCESSES and _in_order(problem, name, rungs[time].theta)
    ]


def _rungs(problem: Problem, name: str, best: Trial, solver: Solver, unit: float) -> list[Trial]:
    """Times in the wrong order are left for the pilot's. If that ends far worse, the order was only just wrong."""

    def least(rungs: list[Trial]) -> float:
        return min((rung.cost for rung in rungs), default=math.inf)

    if _in_order(problem, name, best.theta):
        return _ladder(problem, name, best.space, best.theta, solver, unit)
    rungs = _ladder(problem, name, best.space, problem.starts()[0], solver, unit)
    if best.status in lm.SUCCESSES and 2 * (least(rungs) - best.cost) > unit * _CLEARLY**2:
        return min(rungs, _ladder(problem, name, best.space, best.theta, solver, unit), key=least)
    return rungs


def _scaled(problem: Problem, space: Space, trial: Trial, factor: float, solver: Solver) -> Trial:
    """The rung whose response is this many times the trial's."""
    response = factor * trial.theta[problem.parameters.names.index("response")]
    return solver.solve(holding(problem, space, response=response), trial.theta)


def _calibration(problem: Problem, name: str, best: Trial, solver: Solver) -> Calibration:
    """Where the two times meet, the model is stationary in their difference, so its errors there calibrate nothing."""
    if name == "response" and abs(_response_share(problem, best.theta) - 1) < _AT_THE_SWAP:
        aside = _scaled(problem, best.space, best, math.sqrt(0.5), solver)
        if aside.status in lm.SUCCESSES:
            return solver.calibration(best, name, aside.theta)
    return solver.calibration(best, name)


def _to_the_swap(problem: Problem, space: Space, rungs: list[Trial], solver: Solver, most: float) -> list[Trial]:
    """A response's ladder whose top rung costs under `most` was cut off by the order of the times, not by the data.

    It goes on in fine steps to just past the swap, whose own place has an error. The cost is very flat there and steep
    further down, so the step below the lowest allowed rung is halved too.
    """
    if not rungs[-1].cost < most:
        return rungs
    rungs, k = list(rungs), problem.parameters.names.index("response")
    for _ in range(_MOST_FINE_STEPS):
        if (rung := _scaled(problem, space, rungs[-1], _FINE_STEP, solver)).status not in lm.SUCCESSES:
            break
        rungs.append(rung)
        if not (rung.cost < most and _in_order(problem, "response", rung.theta)):
            break
    if first := next(index for index, rung in enumerate(rungs) if rung.cost < most):
        factor = math.sqrt(rungs[first - 1].theta[k] / rungs[first].theta[k])
        if (rung := _scaled(problem, space, rungs[first], factor, solver)).status in lm.SUCCESSES:
            rungs.insert(first, rung)
    return rungs


def _ends(rungs: list[Trial], deviates: Floats, ties: Floats | float = 0.0) -> list[Floats]:
    """Points at the ends of the intervals: of each allowed rung, and between it and a neighbour that is not.

    Were a rung's value true, the best one would be off by its deviate, and what is tied to it by a share of that.
    """
    points = []
    for index in np.flatnonzero(deviates < DEVIATE).tolist():
        theta, deviate = rungs[index].theta, deviates[index]
        errors = np.sqrt(abs(np.nan_to_num(rungs[index].covariance.diagonal())))
        centre = theta + ties * errors * deviate * np.sign(index - deviates.argmin())
        half = math.sqrt(DEVIATE**2 - deviate**2) * errors
        points += [centre - half, centre + half]
        for other in index - 1, index + 1:  # whose own errors may be those of a false valley
            if 0 <= other < len(rungs) and deviates[other] >= DEVIATE:
                between = theta + (rungs[other].theta - theta) * (DEVIATE - deviate) / (deviates[other] - deviate)
                points.append(between + ties * errors * DEVIATE * np.sign(other - deviates.argmin()))
    return points


def _envelope(problem: Problem, points: list[Floats], allowed: list[Trial], freedom: float) -> tuple[Floats, Floats]:
    """A centre and a covariance whose intervals span the points, with the correlations of the allowed fits."""
    low, high, terms = np.min(points, 0), np.max(points, 0), slice(problem.parameters.coefficients.stop, None)
    low[terms] = np.maximum(low[terms], 0.0)
    pivot = (low + high) / 2
    spread = sum(np.nan_to_num(trial.covariance) + np.outer(*[trial.theta - pivot] * 2) for trial in allowed)
    factor = (high - low) / (2 * DEVIATE * np.sqrt(np.maximum(np.diagonal(spread), 1e-300)))
    factor[terms] *= DEVIATE / student(0.975, freedom)  # Student's wider interval would take a time past its limits
    return pivot, spread * np.outer(factor, factor)


def widened(problem: Problem, profile: Profile, name: str, rungs: list[Trial], solver: Solver) -> Profile:
    """With the allowed rungs of one more ladder, which is in ascending order."""
    (unit, ties), freedom = solver.calibration(profile.best, name), solver.freedom(profile.best)
    costs, half = np.array([rung.cost for rung in rungs]), DEVIATE * np.sqrt(abs(profile.covariance.diagonal()))
    half[problem.parameters.coefficients.stop :] *= student(0.975, freedom) / DEVIATE  # as `_envelope` takes it off
    deviates = np.sqrt(2 * (costs - costs.min()) / unit)
    points = [profile.pivot - half, profile.pivot + half, *_ends(rungs, deviates, ties)]
    allowed = [*profile.allowed, *itertools.compress(rungs, deviates < DEVIATE)]
    pivot, covariance = _envelope(problem, points, allowed, freedom)
    return profile._replace(pivot=pivot, covariance=covariance, allowed=tuple(allowed), weak=(*profile.weak, name))


def _without(problem: Problem, name: str, trial: Trial, solver: Solver) -> Trial | None:
    """The best fit that lacks the term, from this trial or from a pilot that lacks it; None if there is none."""
    starts = [trial.theta] if name == "response" else [trial.theta, problem.start_without_noise()]
    absent = (
        {name: 0.0}
        if name == "response"
        else {"sigma_corr": 0.0, name: math.sqrt(math.prod(_limits(problem, name, starts[-1])))}
    )
    if len(trial.space.lower) <= len(absent) or absent.keys() & problem.options.fixed.keys():
        return None
    space = holding(problem, trial.space, **absent)
    found = [solver.solve(space, start) for start in starts]
    return min((one for one in found if one.status in lm.SUCCESSES), key=lambda one: one.cost, default=None)


def profiled(problem: Problem, first: Trial, solver: Solver, tries: int = 2) -> Profile:
    """A ladder may come upon a better optimum than the first, which is then sought again."""
    best, points, allowed, weak, unneeded = first, list[Floats](), list[Trial](), [], []
    for name in [] if problem.options.hasty else free_times(problem):
        if best.status == lm.BAD_START or _is_settled(problem, name, best):
            continue
        space, (unit, ties) = best.space, _calibration(problem, name, best, solver)
        without = _without(problem, name, best, solver)
        rungs = _rungs(problem, name, best, solver, unit)
        lowest = min(rungs, key=lambda rung: rung.cost, default=None)
        rivals = [one.cost for one in (lowest, without) if one]
        if (
            best.status in lm.SUCCESSES
            and not _is_vague(problem, name, best)
            and 2 * (min(rivals, default=math.inf) - best.cost) > unit * _CLEARLY**2
        ):
            continue  # the data do tell the order of the times, and it is not the one that was expected
        if without and (lowest is None or 2 * (without.cost - lowest.cost) < unit * _NEEDED[name] ** 2):
            if name == "tau_corr":  # the times that count as noise follow from the process as it now is
                rungs = _ladder(problem, name, space, without.theta, solver, unit, _SHORTEST_UNSEEN)
            best, points, allowed = without, points + _ends([without], np.zeros(1)), [*allowed, without]
            unneeded.append(name)
            ties = 0.0  # a term that is not there has no best time
        elif lowest is None:
            continue
        elif tries and lowest.cost < best.cost - unit:
            return profiled(problem, solver.again(lowest), solver, tries - 1)
        else:
            if len(rungs) == 1 and best.status in lm.SUCCESSES:  # one rung alone would give the time no error
                points, allowed = points + _ends([best], np.zeros(1)), [*allowed, best]
            best = lowest
        least = min(one.cost for one in [best, *rungs])
        if name == "response" and name not in unneeded and not _valley_bends(problem, name):
            # Far along a valley that bends, one covariance would put the draws of `derive` off it.
            rungs = _to_the_swap(problem, space, rungs, solver, least + unit * DEVIATE**2 / 2)
        deviates = np.sqrt([2 * max(rung.cost - least, 0) / unit for rung in rungs])
        points += _ends(rungs, deviates, ties)
        allowed += [rung for rung, deviate in zip(rungs, deviates, strict=True) if deviate < DEVIATE]
        weak.append(name)
    if not weak:
        return Profile(first, first.theta, first.covariance)
    return Profile(
        best, *_envelope(problem, points, allowed, solver.freedom(best)), tuple(allowed), tuple(weak), tuple(unneeded)
    )
