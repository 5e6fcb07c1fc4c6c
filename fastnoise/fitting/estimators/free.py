"""Tracks in which no force can be seen, fitted as free diffusion: every method needs a stationary density otherwise."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import free
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.estimate import NOISE_LEVEL, Solution, first_look
from fastnoise.kernels.fitting.free import INFORMATION, SCORE, TESTS, TOTALS, free_sums
from fastnoise.kernels.summary.tiles import BLOCKS
from fastnoise.quantiles import student
from fastnoise.summary.sample import IN_MEMORY
from fastnoise.summary.sums import THREADS_FROM, accumulate

SEEN = 4.0  # standard errors, from which a test counts; the pull's is not quite normal in long tracks
_MOST_SAMPLES = 16 * IN_MEMORY
_FEWEST_STEPS, _MOST_ROUNDS = 25, 40
_SETTLED = 1e-3  # the gain in log-likelihood that a further round would bring
_SMOOTHEST = 0.49  # −s over D2 times the shortest step; at a half the increments would have no variance left
_S, _D2, _SPEED = range(3)


@dataclass(frozen=True)
class Free:
    """What the tests of free diffusion found, each in standard errors.

    Attributes:
        pull: away from the centre, so negative for a restoring force.
        memory, correlation: that of the innovations two steps apart, and its size.
        noise: σ², were it allowed below 0.
        kurtosis: of the innovations.
        steps: their number.
        slowest: the relaxation time, in samples, that a force too weak to be seen must exceed.
    """

    pull: float
    memory: float
    correlation: float
    noise: float
    kurtosis: float
    steps: int
    slowest: float


def _may_be_free(problem: Problem) -> bool:
    options = problem.options
    others = {name: value for name, value in options.fixed.items() if name != "sigma"}
    plain = options.method != "lind" and not options.parameters.terms and len(problem.source) <= _MOST_SAMPLES
    return plain and "d20" not in others and not any(others.values())


class _Likelihood:
    def __init__(self, problem: Problem, spikes: np.ndarray) -> None:
        source, n = dataclasses.replace(problem.source, hidden=spikes), len(problem.source)
        self.u, self.breaks = (source.read(0, n) - problem.plan.centre) / problem.plan.scale, source.breaks
        self.u -= np.nanmean(self.u)
        self.times = np.empty(0) if source.times is None else (source.times - source.times[0]) / problem.dt
        steps = np.delete(np.diff(self.times), source.breaks[1:-1] - 1) if len(self.times) else np.ones(1)
        self.least_noise, self.bounds = -_SMOOTHEST * steps.min() + 1e-9, np.arange(BLOCKS + 1) * n // BLOCKS

    def __call__(self, theta: Floats) -> Floats:
        return free_sums.threaded(len(self.u) > THREADS_FROM, self.u, self.times, self.breaks, theta, self.bounds)

    def climb(self, theta: Floats, basis: Floats) -> tuple[Floats, Floats] | None:
        """By Fisher's scoring, along the columns of `basis`: the peak, and the sums there."""
        sums = self(theta)
        for _ in range(_MOST_ROUNDS):
            total = sums.sum(0)
            step = _inverse(total, basis) @ total[SCORE, :3]
            if not np.isfinite(step).all():
                return None
            for share in 0.5 ** np.arange(12):
                trial = theta + share * step
                if not share * step @ total[SCORE, :3] > _SETTLED:
                    return theta, sums
                if trial[_D2] > 0 and trial[_S] >= self.least_noise * trial[_D2]:
                    found = self(trial)
                    if found[:, TOTALS, free.COST].sum() < total[TOTALS, free.COST]:
                        theta, sums = trial, found
                        break
            else:
                return theta, sums
        return None


def _inverse(total: Floats, basis: Floats) -> Floats:
    information = basis.T @ total[INFORMATION:SCORE, :3] @ basis
    scale = 1 / np.sqrt(abs(information.diagonal()) + 1e-300)
    scaled = information * scale * scale[:, None]
    if not (np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-10):
        return np.full((3, 3), math.nan)
    return (basis * scale) @ np.linalg.inv(scaled) @ (basis * scale).T


def _covariance(sums: Floats, basis: Floats) -> tuple[Floats, int]:
    """The sandwich, from the blocks that have steps, and its degrees of freedom."""
    scores = sums[sums[:, TOTALS, free.STEPS] > 0, SCORE, :3]
    moves = (scores - scores.mean(0)) @ _inverse(sums.sum(0), basis)
    return moves.T @ moves * len(moves) / max(len(moves) - 1, 1), max(len(moves) - 1, 1)


def _tests(sums: Floats, noise: float) -> Free:
    (steps, _, squares, fourths), (pull, spread, later, pairs) = sums.sum(0)[[TOTALS, TESTS]].tolist()
    scatter = math.sqrt(max(len(sums) * float(sums[:, TESTS, free.LATER].var()), pairs, 1.0))
    return Free(
        pull=pull / math.sqrt(spread + 1e-300),
        memory=later / scatter,
        correlation=later / max(pairs, 1.0),
        noise=noise,
        kurtosis=fourths * steps / squares**2,
        steps=round(steps),
        slowest=spread / (max(-pull, 0.0) + 2 * math.sqrt(spread) + 1e-300),
    )


def estimate(problem: Problem, slow_force: bool = False) -> Estimate | None:
    """None if the request or the series rules it out. With `slow_force`, a force that no track feels does not."""
    if not _may_be_free(problem):
        return None
    parameters, pilot, fixed = problem.parameters, problem.setup.pilot, problem.options.fixed
    sums, spikes = accumulate(problem.source, problem.plan)
    likelihood, blur = _Likelihood(problem, spikes), problem.exposure / 3
    to_noise, directions = np.array([1.0, blur, 0.0]), np.array([[1.0, -blur, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    basis, held = (
        directions[:, [problem.noise_is_free, True, "d10" not in fixed]],
        (fixed.get("sigma", 0.0) / pilot.scale) ** 2,
    )
    start = np.array([pilot.step**2 / 8 if problem.noise_is_free else held, pilot.step**2 / 4, 0.0])
    peak = likelihood.climb(directions @ start, basis)
    if peak is None or peak[1][:, TOTALS, free.STEPS].sum() < _FEWEST_STEPS:
        return None
    (pivot, blocks), (covariance, freedom) = peak, _covariance(peak[1], basis)
    deviate = (
        to_noise @ pivot / math.sqrt(to_noise @ covariance @ to_noise + 1e-300) if problem.noise_is_free else math.inf
    )
    found = _tests(blocks, deviate)
    if found.pull < -SEEN and not (slow_force and found.slowest > 10 * problem.source.longest):
        return None
    best = pivot
    if deviate < student(NOISE_LEVEL, freedom):  # as `solution_of` has it
        best = (likelihood.climb(directions @ [1e-9 * pivot[_D2], *pivot[1:]], basis[:, 1:]) or peak)[0]
    places = [parameters.noise, parameters.diffusion.start, parameters.drift.start]
    change = np.zeros((parameters.size, 3))
    change[places], change[parameters.noise] = np.eye(3), to_noise
    theta, (first, lines) = change @ best, first_look(problem.options.request, problem.plan, sums)
    theta[parameters.noise] *= best is pivot
    pivot = change @ pivot if deviate > -student(NOISE_LEVEL, freedom) else theta
    solution = Solution(
        theta, pivot, change @ covariance @ change.T, freedom, lm.CONVERGED, math.nan, False, first.first
    )
    steps, cost = blocks[:, TOTALS, [free.STEPS, free.COST]].sum(0)
    value = -(cost + steps * math.log(2 * math.pi)) / 2 if problem.options.method == "likelihood" else None
    return Estimate(solution=solution, sums=sums, spikes=spikes, lines=lines, log_likelihood=value, free=found)
