"""`method="lind"`: the paper's method, first order in the lag."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.estimators import matching
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.jackknife import jackknife, merge_blocks
from fastnoise.fitting.estimators.lines import Lines, fit_lines
from fastnoise.fitting.estimators.search import Attempt, best_of
from fastnoise.fitting.estimators.white import as_white_noise
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting import lind as kernels
from fastnoise.model.space import Space
from fastnoise.summary.moments import DEFAULT_BINS
from fastnoise.summary.sample import each_lag
from fastnoise.summary.sums import Lags

_PLAUSIBLE_F = 40.0  # ten times what a true model gives; a higher minimum is checked from another start


def _choose_edges(problem: Problem) -> Floats:
    if isinstance(problem.bins, np.ndarray):
        return problem.bins
    count = problem.bins or max(min(DEFAULT_BINS, len(problem.source) // 50), problem.parameters.size)
    return problem.sample.even_edges(count)


def _is_centred(problem: Problem) -> bool:
    """With linear drift the mean of y gives d10 = −d11·⟨y⟩, as in the paper, unless either is fixed."""
    parameters, fixed = problem.parameters, problem.fixed
    return parameters.drift_degree == 1 and not {"d10", "d11"} & fixed.keys() and len(fixed) < parameters.size - 1


def minimise(space: Space, lines: Lines, start: Floats, limit: int = 200) -> Attempt:
    """Its cost is the paper's F."""
    predicted = np.zeros((len(lines.y), 4, len(start) + 1))
    data = lines.y, lines.values, 1 / lines.errors
    status, state = kernels.minimise(*space.arguments(start), space.parameters.cuts, *data, 1.0, limit, predicted)
    return Attempt(space.theta(state[lm.BEST]), 2 * state[lm.NUMBERS, lm.COST] / len(lines.y), status, predicted)


def _covariance(
    problem: Problem, space: Space, lines: Lines, best: Attempt, relaxations: float
) -> tuple[Floats, float]:
    """The lags share y(t), so F's curvature gives no errors. They come from each block's pull on F's gradient."""
    sums = lines.sums
    blocks = merge_blocks(sums.pairs, relaxations)[:, 1 + lines.bins].transpose(0, 1, 3, 2)
    functions = best.predicted.reshape(len(lines.y), 2, 2, -1)
    line = np.stack([np.ones(len(sums.lags.last)), sums.lags.last], axis=1)
    model = (line @ functions).reshape(-1, functions.shape[-1])  # [bin, moment, lag] by (value, ∂/∂θ…)
    counts = np.repeat(blocks[:, :, :1], 2, axis=2).reshape(len(blocks), -1)
    residuals = blocks[:, :, 1:3].reshape(len(blocks), -1) - counts * model[:, 0]
    pull = functions[..., 1:] @ space.basis / lines.errors.reshape(-1, 2, 2, 1) ** 2
    instruments = (lines.operator.transpose(0, 1, 3, 2) @ pull).reshape(len(model), -1)
    instruments /= np.maximum(counts.sum(0), 1)[:, None]
    jacobian, basis = model[:, 1:], problem.space.basis
    if _is_centred(problem):  # one more equation, for the mean that was taken out: ⟨D1(y)⟩ = 0
        number, total = merge_blocks(sums.samples, relaxations).sum(1).T[:2]
        row = problem.parameters.join(0.0, [-1, -total.sum() / number.sum()])
        d10, d11 = problem.parameters.split(best.theta).drift
        jacobian, counts = np.vstack([jacobian, row]), np.column_stack([counts, number])
        residuals = np.column_stack([residuals, d10 * number + d11 * total])
        widened = np.zeros((len(jacobian), basis.shape[1]))
        widened[:-1, :-1], widened[-1, -1] = instruments, 1.0
        instruments = widened
    _, covariance, freedom = jackknife(instruments, jacobian @ basis, residuals, counts)
    return basis @ covariance @ basis.T, freedom


def estimate(problem: Problem) -> Estimate:
    lags = Lags.single(each_lag(problem.lags))
    if len(lags.last) < 2:
        raise ValueError(f"lags is {lags.last.tolist()}, but method 'lind' fits a line; give at least two lags")
    lines = fit_lines(problem.one_pass(_choose_edges(problem), lags), problem.parameters)
    if white := as_white_noise(problem, "lind", lines):
        return white
    space = problem.space
    if _is_centred(problem):
        space = space.where(problem.parameters.join(0.0, [1, lines.sums.mean]), 0.0)
    best = best_of(lambda start: minimise(space, lines, start), problem.starts(lines.first), _PLAUSIBLE_F)
    match = matching.match(problem, lines.sums, problem.starts(best.theta))
    covariance, freedom = _covariance(problem, space, lines, best, match.relaxations)
    return Estimate(
        method="lind",
        theta=best.theta,
        pivot=best.theta,
        covariance=covariance,
        freedom=freedom,
        status=best.status,
        lines=lines,
        match=match,
        predicted=match.predicted[..., 0],
        paper_cost=best.cost,
    )
