"""Tracks in which no force can be seen, fitted as free diffusion: every method needs a stationary density otherwise."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import free
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.estimate import Solution, first_look
from fastnoise.kernels.fitting.free import INFORMATION, SCORE, TESTS, TOTALS, free_sums
from fastnoise.kernels.summary.tiles import BLOCKS, COUNT, EXTRA, Sums
from fastnoise.summary.sample import IN_MEMORY
from fastnoise.summary.sums import THREADS_FROM, accumulate

SEEN = 4.0  # standard errors, from which a test counts; the pull's is not quite normal in long tracks
_SEEN_ALONE = 2.86  # for a force in a single series: Dickey and Fuller's level of 5%
_MOST_SAMPLES = 16 * IN_MEMORY
_EXCERPT = 512  # samples of each block, which give a long series its start
_FEWEST_STEPS, _MOST_ROUNDS = 25, 40
_SETTLED = 2e-3  # the gain in log-likelihood that a further round would bring
_SMOOTHEST = 0.49  # −s over D2 times the shortest step; at a half the increments would have no variance left
_MIXED = 4.0  # a kurtosis that a Gaussian's 3 does not reach by chance, in more steps than the next
_FEWEST_FOR_TAILS = 400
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

    @property
    def mixed(self) -> bool:
        """Whether the steps are plainly not of one D2."""
        return self.kurtosis > _MIXED and self.steps > _FEWEST_FOR_TAILS


def _may_be_free(problem: Problem) -> bool:
    options = problem.options
    others = {name: value for name, value in options.fixed.items() if name != "sigma"}
    plain = options.method != "lind" and not options.parameters.terms and len(problem.source) <= _MOST_SAMPLES
    return plain and "d20" not in others and not any(others.values())


class _Likelihood:
    """Of the whole series without these spikes or, given `most`, of that many samples from each block."""

    def __init__(self, problem: Problem, spikes: Ints | None = None, most: int = _MOST_SAMPLES) -> None:
        source, n, shortest = problem.source, len(problem.source), 1.0
        if (times := source.times) is None:
            (times := np.empty(0)).flags.writeable = False  # as a source's are, so that the same compiled code serves
        else:
            shortest = np.delete(np.diff(times), source.breaks[1:-1] - 1).min() / problem.dt
        y = (source if spikes is None else dataclasses.replace(source, hidden=spikes)).read(0, n)
        self.series = y, times, source.breaks, np.array([problem.plan.centre, problem.plan.scale, problem.dt])
        bounds, self.least_noise = np.arange(BLOCKS + 1) * n // BLOCKS, -_SMOOTHEST * shortest + 1e-9
        self.tiles = np.column_stack([bounds[:-1], np.minimum(bounds[1:], bounds[:-1] + most)])

    def __call__(self, theta: Floats) -> Floats:
        return free_sums.threaded(len(self.series[0]) > THREADS_FROM, *self.series, theta, self.tiles)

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


def _sandwich(scores: Floats, inverse: Floats) -> tuple[Floats, int]:
    """The covariance, from the scores of the blocks that have steps, and its degrees of freedom."""
    moves = (scores - scores.mean(0)) @ inverse.T
    return moves.T @ moves * len(moves) / max(len(moves) - 1, 1), max(len(moves) - 1, 1)


def _by_covariances(series: tuple, tiles: Ints, theta: Floats, basis: Floats) -> tuple[Floats, Floats, int] | None:
    """θ from the increments' mean, mean square, and mean product with the next; its covariance, and the freedom.

    Fast particles leave the focus sooner, so long tracks are slow ones, and the likelihood takes that for noise. These
    means hold for any mixture (Vestergaard, Blainey and Flyvbjerg, 2014).
    """
    (y, times, breaks, (_, scale, dt)), sums, designs = series, [], []
    for start, stop in tiles:
        at = start + np.flatnonzero(np.isfinite(y[start : stop + 1]))
        linked = np.diff(breaks.searchsorted(at, "right")) == 0
        if linked.any():
            h = linked * (np.diff(times[at]) / dt if len(times) else np.diff(at))
            d = linked * (np.diff(y[at]) / scale - theta[_SPEED] * h)
            sums.append([-d[1:] @ d[:-1], d @ d / 2, d.sum() + theta[_SPEED] * h.sum()])
            designs.append([[np.sum(linked[1:] & linked[:-1]), 0, 0], [linked.sum(), h.sum(), 0], [0, 0, h.sum()]])
    solved = np.eye(3)[[basis[_S].max() > 0, True, basis[_SPEED].any()]]
    square = solved @ np.sum(designs, 0) @ basis
    if np.linalg.matrix_rank(square) < len(square):
        return None
    inverse = basis @ np.linalg.solve(square, solved)
    theta = theta + inverse @ (np.sum(sums, 0) - np.sum(designs, 0) @ theta)
    return (theta, *_sandwich(np.array(sums) - np.array(designs) @ theta, inverse)) if theta[_D2] > 0 else None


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


def _pull_by_signs(y: Floats, breaks: Ints, relaxation: float) -> float:
    """Whether moves over half a relaxation time lead away from the median, which no excursion into a tail can rule.

    The side is that of the sample before the move, whose noise is its own.
    """
    span = max(int(min(relaxation / 2, np.median(np.diff(breaks)) - 2)), 1)
    at = np.arange(0, len(y) - span - 1, span + 2)
    at = at[breaks.searchsorted(at, "right") == breaks.searchsorted(at + span + 1, "right")]
    places, moves = y[at], y[at + span + 1] - y[at + 1]
    if (kept := np.isfinite(places + moves)).sum() < _FEWEST_STEPS:
        return 0.0
    sides, ways = (np.sign(values[kept] - np.median(values[kept])) for values in (places, moves))
    return float(sides @ ways / math.sqrt(kept.sum()))


def _moments(problem: Problem, sums: Sums, theta: Floats) -> Floats:
    """M1 and M2 of each window, which are the same in every bin."""
    plan, pairs = problem.plan, sums.all_pairs.sum(0)
    pooled = len(plan.outlines) or (plan.last > plan.first).any()
    lag = pairs[:, EXTRA] / np.maximum(pairs[:, COUNT], 1) if pooled else plan.last
    mean = theta[_SPEED] * lag
    return np.tile(
        np.column_stack([mean, mean * mean + 2 * (theta[_D2] * lag + theta[_S])]).ravel(), len(plan.edges) - 1
    )


def estimate(problem: Problem, slow_force: bool = False) -> Estimate | None:
    """None if the request or the series rules it out. With `slow_force`, a force that no track feels does not."""
    if not _may_be_free(problem):
        return None
    parameters, pilot, fixed = problem.parameters, problem.setup.pilot, problem.options.fixed
    blur = problem.exposure / 3
    to_noise, directions = np.array([1.0, blur, 0.0]), np.array([[1.0, -blur, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    basis, held = (
        directions[:, [problem.noise_is_free, True, "d10" not in fixed]],
        (fixed.get("sigma", 0.0) / pilot.scale) ** 2,
    )
    start = np.array([pilot.step**2 / 8 if problem.noise_is_free else held, pilot.step**2 / 4, 0.0])
    start = directions @ start
    if len(problem.source) > 4 * BLOCKS * _EXCERPT and (
        peak := _Likelihood(problem, most=_EXCERPT).climb(start, basis)
    ):
        if _tests(peak[1], 0.0).pull < -1.5 * SEEN and not slow_force:  # as is usual; so the whole would show it too
            return None
        start = peak[0]
    sums, spikes = accumulate(problem.source, problem.plan)
    likelihood = _Likelihood(problem, spikes)
    peak = likelihood.climb(start, basis)
    if peak is None or peak[1][:, TOTALS, free.STEPS].sum() < _FEWEST_STEPS:
        return None
    pivot, blocks = peak
    scores = blocks[blocks[:, TOTALS, free.STEPS] > 0, SCORE, :3]
    covariance, freedom = _sandwich(scores, _inverse(blocks.sum(0), basis))
    if _tests(blocks, 0.0).mixed and (robust := _by_covariances(likelihood.series, likelihood.tiles, pivot, basis)):
        pivot, covariance, freedom = robust
    estimated = pivot
    deviate = (
        to_noise @ pivot / math.sqrt(to_noise @ covariance @ to_noise + 1e-300) if problem.noise_is_free else math.inf
    )
    found = _tests(blocks, deviate)
    if found.mixed:
        pull = _pull_by_signs(likelihood.series[0], problem.source.breaks, pilot.relaxation)
        found = dataclasses.replace(found, pull=pull) if pull < min(found.pull, -SEEN) else found
    if found.pull < -(SEEN if problem.setup.segments > 1 else _SEEN_ALONE) and not (
        slow_force and found.slowest > 10 * problem.source.longest
    ):
        return None
    places = [parameters.noise, parameters.diffusion.start, parameters.drift.start]
    change = np.zeros((parameters.size, 3))
    change[places], change[parameters.noise] = np.eye(3), to_noise
    pivot, (first, lines) = change @ pivot, first_look(problem.options.request, problem.plan, sums)
    theta = np.maximum(pivot, parameters.lower)  # D2 stays as it is, so that it has no bias however small σ is
    pivot = theta if deviate < -SEEN else pivot
    solution = Solution(
        theta, pivot, change @ covariance @ change.T, freedom, lm.CONVERGED, math.nan, False, first.first
    )
    steps, cost = blocks[:, TOTALS, [free.STEPS, free.COST]].sum(0)
    value = -(cost + steps * math.log(2 * math.pi)) / 2 if problem.options.method == "likelihood" else None
    predicted = _moments(problem, sums, estimated)
    return Estimate(
        solution=solution, predicted=predicted, sums=sums, spikes=spikes, lines=lines, log_likelihood=value, free=found
    )
