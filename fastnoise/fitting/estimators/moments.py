"""`method="moments"` and `method="lind"`: both are one pass, and one kernel on its sums."""

from __future__ import annotations

from fastnoise._types import Ints
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import estimate as kernels
from fastnoise.kernels.fitting.lines import FEWEST_PAIRS
from fastnoise.kernels.model.quadrature import VALUE
from fastnoise.kernels.summary.tiles import Sums
from fastnoise.summary.sums import accumulate


def from_sums(problem: Problem, sums: Sums, spikes: Ints) -> Estimate:
    options = problem.options
    solution, lines, match = kernels.estimate(
        options.request, *options.variant, problem.setup, problem.plan, problem.marks, sums
    )
    if len(lines.y) < kernels.FEWEST_BINS:
        raise ValueError(
            f"only {len(lines.y)} of the bins has {FEWEST_PAIRS} pairs of samples at these lags; "
            "give more data, fewer bins, shorter lags, or edges that cover the series"
        )
    if solution.white:
        return Estimate(solution=solution, sums=sums, spikes=spikes, lines=lines)
    return Estimate(
        solution=solution, sums=sums, spikes=spikes, lines=lines, match=match, predicted=match.predicted[:, VALUE]
    )


def estimate(problem: Problem) -> Estimate:
    return from_sums(problem, *accumulate(problem.source, problem.plan))
