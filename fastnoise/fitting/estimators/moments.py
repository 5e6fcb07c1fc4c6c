"""`method="moments"` and `method="lind"`: both are one pass, and a fit to its sums."""

from __future__ import annotations

from fastnoise._types import Floats, Ints
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import estimate as kernels
from fastnoise.kernels.fitting.lines import FEWEST_PAIRS, Lines
from fastnoise.kernels.fitting.matching import Match
from fastnoise.kernels.fitting.posing import LAGS_IN_RELAXATION
from fastnoise.kernels.model.quadrature import VALUE
from fastnoise.kernels.summary.tiles import Sums
from fastnoise.summary.sums import accumulate


def _require_bins(lines: Lines) -> None:
    if len(lines.y) < kernels.FEWEST_BINS:
        raise ValueError(
            f"only {len(lines.y)} of the bins has {FEWEST_PAIRS} pairs of samples at these lags; "
            "give more data, fewer bins, shorter lags, or edges that cover the series"
        )


def _with_instrument(problem: Problem, sums: Sums, spikes: Ints) -> Estimate:
    plan = problem.plan  # the uncorrected estimate is from the lags at which the moments are still straight
    early = max(int(plan.last.searchsorted(problem.setup.pilot.relaxation / LAGS_IN_RELAXATION)), 3)
    solution, lines = kernels.first_look(
        problem.options.request,
        plan._replace(first=plan.first[:early], last=plan.last[:early]),
        sums._replace(all_pairs=sums.all_pairs[:, :early].copy()),
    )
    _require_bins(lines)
    if solution.white:
        return Estimate(solution=solution, sums=sums, spikes=spikes, lines=lines)
    return _from_python(problem, sums, spikes, lines, solution.first)


def _from_python(
    problem: Problem, sums: Sums, spikes: Ints, lines: Lines, first: Floats, plain: Match | None = None
) -> Estimate:
    from fastnoise.fitting.estimators.matcher import fit_moments  # so that a plain fit loads none of its kernels

    solution, match, profile = fit_moments(problem, sums, first, plain)
    return Estimate(
        solution=solution,
        sums=sums,
        spikes=spikes,
        lines=lines,
        match=match,
        predicted=match.predicted[:, VALUE],
        profile=profile,
        judged_in=profile.best.space,
    )


def from_sums(problem: Problem, sums: Sums, spikes: Ints) -> Estimate:
    options = problem.options
    if options.has_instrument:
        return _with_instrument(problem, sums, spikes)
    solution, lines, match = kernels.estimate(
        options.request, *options.variant, problem.setup, problem.plan, problem.marks, sums
    )
    _require_bins(lines)
    if solution.white:
        return Estimate(solution=solution, sums=sums, spikes=spikes, lines=lines)
    if options.steep_terms(match.theta, match.covariance).any():
        return _from_python(problem, sums, spikes, lines, solution.first, match)
    return Estimate(
        solution=solution, sums=sums, spikes=spikes, lines=lines, match=match, predicted=match.predicted[:, VALUE]
    )


def estimate(problem: Problem) -> Estimate:
    return from_sums(problem, *accumulate(problem.source, problem.plan))
