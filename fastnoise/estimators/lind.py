"""`method="lind"`: the paper's method, first order in the lag."""

from __future__ import annotations

import numpy as np

from ..algebra import Floats
from ..binning import each_lag
from ..kernels import levenberg as lm
from ..kernels import lind as kernels
from ..moments import DEFAULT_BINS
from ..sums import Lags
from . import exact, verdicts
from .errors import jackknife, merge_blocks
from .lines import Lines
from .problem import Estimate, Problem
from .search import Attempt, best_of
from .space import Space

_PLAUSIBLE_F = 40.0


def _choose_edges(problem: Problem) -> Floats:
    if isinstance(problem.bins, np.ndarray):
        return problem.bins
    count = problem.bins or max(min(DEFAULT_BINS, len(problem.source) // 50), problem.units.size)
    return problem.sample.even_edges(count)


def _is_centred(problem: Problem) -> bool:
    """With linear drift the mean of y gives d10 = −d11·⟨y⟩, as in the paper, unless either is fixed."""
    return (
        problem.units.split == 3 and not {1, 2} & problem.fixed.keys() and len(problem.fixed) < problem.units.size - 1
    )


def minimise(space: Space, split: int, lines: Lines, start: Floats, limit: int = 200) -> Attempt:
    """Its cost is the paper's F."""
    predicted = np.zeros((len(lines.y), 4, len(start) + 1))
    data = lines.y, lines.values, 1 / lines.errors
    status, state = kernels.minimise(*space.arguments(start), split, *data, 1.0, limit, predicted)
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
        row = np.zeros(problem.units.size)
        row[1:3] = -1, -total.sum() / number.sum()
        jacobian, counts = np.vstack([jacobian, row]), np.column_stack([counts, number])
        residuals = np.column_stack([residuals, best.theta[1] * number + best.theta[2] * total])
        widened = np.zeros((len(jacobian), basis.shape[1]))
        widened[:-1, :-1], widened[-1, -1] = instruments, 1.0
        instruments = widened
    _, covariance, freedom = jackknife(instruments, jacobian @ basis, residuals, counts)
    return basis @ covariance @ basis.T, freedom


def estimate(problem: Problem) -> Estimate:
    lags = Lags.single(each_lag(problem.lags))
    if len(lags.last) < 2:
        raise ValueError(f"lags is {lags.last.tolist()}, but method 'lind' fits a line; give at least two lags")
    lines = problem.one_pass(_choose_edges(problem), lags)
    if white := verdicts.as_white_noise(problem, lines):
        return white
    space, split = problem.space, problem.units.split
    if _is_centred(problem):
        space = space.where(np.append([0, 1, lines.sums.mean], np.zeros(problem.units.size - 3)), 0.0)
    best = best_of(lambda start: minimise(space, split, lines, start), problem.starts(lines.first), _PLAUSIBLE_F)
    solution = exact.solve(problem, lines.sums, problem.starts(best.theta))
    covariance, freedom = _covariance(problem, space, lines, best, solution.relaxations)
    result = Estimate(best.theta, best.theta, covariance, freedom, best.status, lines)
    result.details["F"] = best.cost
    verdicts.judge(problem, result, solution)
    verdicts.compare_with_exact(problem, result, solution)
    return result
