"""From the sums of the single pass to an estimate with its errors, by the paper's method or by exact moments."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting import lind
from fastnoise.kernels.fitting.cost import Cost
from fastnoise.kernels.fitting.lines import Lines, first_estimate, fit_lines
from fastnoise.kernels.fitting.matching import Match, chance_below, cost_of, match, no_match
from fastnoise.kernels.fitting.path import Windows
from fastnoise.kernels.fitting.posing import Request, Setup, count_given, noise_is_free, starts
from fastnoise.kernels.fitting.white import is_white, variance_with_error
from fastnoise.kernels.model.quadrature import MAX_PANELS, mesh_for
from fastnoise.kernels.model.space import given
from fastnoise.kernels.model.theta import coefficients_of, noise_index
from fastnoise.kernels.runtime.compile import kernel, task
from fastnoise.kernels.summary.tiles import Plan, Sums

NOISE_LEVEL = 0.975  # σ² under this quantile of its error cannot be told from 0
FEWEST_BINS = 2  # with enough pairs


class Solution(NamedTuple):
    """In the fit's units."""

    theta: Floats
    pivot: Floats  # the centre of the intervals. It differs from θ where a σ² within its error was set to 0.
    covariance: Floats  # of the pivot
    freedom: int  # of that covariance
    status: int  # why the optimiser stopped
    paper_cost: float  # F, or NaN
    white: bool  # whether the series cannot be told from white noise, so that only σ is estimated
    first: Floats  # the uncorrected estimate


@task
def _white_noise(sums: Sums, noise: int, first: Floats) -> Solution:
    theta, covariance = np.zeros(len(first)), np.zeros((len(first), len(first)))
    for i in range(len(first)):
        for j in range(len(first)):
            covariance[i, j] = math.nan
    theta[noise], covariance[noise, noise], freedom = variance_with_error(sums)
    return Solution(theta, theta, covariance, freedom, lm.CONVERGED, math.nan, True, first)


@kernel
def first_look(request: Request, plan: Plan, sums: Sums) -> tuple[Solution, Lines]:
    """The uncorrected estimate, and whether the series is white noise; if it is, this is its solution."""
    lines, first = fit_lines(plan, sums), np.zeros(len(request.lower))
    if len(lines.y) >= FEWEST_BINS:
        first_estimate(lines, sums, request.cuts, first)
    if len(lines.y) < FEWEST_BINS or (not count_given(request.fixed) and is_white(sums)):
        return _white_noise(sums, noise_index(request.cuts), first), lines
    return Solution(first, first, np.zeros((0, 0)), 1, lm.BAD_START, math.nan, False, first), lines


@kernel
def solution_of(request: Request, exact: Match, first: Floats) -> Solution:
    theta, noise = exact.theta, noise_index(request.cuts)
    if noise_is_free(request) and theta[noise] > 0 and chance_below(exact, noise) < NOISE_LEVEL:
        # Keeping the positive errors of σ², and not the negative ones, would bias D2 where there is no noise.
        theta = given(theta, exact.covariance, noise, 0.0)
        for k in range(len(theta)):
            theta[k] = max(theta[k], request.lower[k])
    return Solution(theta, exact.theta, exact.covariance, exact.freedom, exact.status, math.nan, False, first)


@task
def _by_the_paper(
    request: Request,
    nodes: int | None,
    setup: Setup,
    plan: Plan,
    sums: Sums,
    lines: Lines,
    cost: Cost,
    windows: Windows,
    first: Floats,
    mesh: Floats,
) -> tuple[Solution, Match]:
    space = lind.centred_space(request, setup.space, sums)
    best = lind.minimise_f(request.cuts, nodes, space, lines, starts(request, setup, first), mesh)
    exact = match(cost, windows, nodes, setup, sums, starts(request, setup, best.theta), mesh)
    covariance, freedom = lind.covariance_of(request.cuts, setup, space, plan, sums, lines, best, exact.relaxations)
    return Solution(best.theta, best.theta, covariance, freedom, best.status, best.cost, False, first), exact


@kernel
def estimate(
    request: Request, paper: bool | None, nodes: int | None, setup: Setup, plan: Plan, marks: Floats, sums: Sums
) -> tuple[Solution, Lines, Match]:
    """It means nothing if the lines have under FEWEST_BINS bins. The match is the exact moments', for both methods.

    `paper` is request.paper, with None for False: Numba then compiles none of that method's code.
    """
    solution, lines = first_look(request, plan, sums)
    cuts, first = request.cuts, solution.first
    if solution.white:
        return solution, lines, no_match(len(first))
    mesh = mesh_for(len(coefficients_of(first, cuts)), MAX_PANELS)  # the work space of every evaluation
    cost, windows = cost_of(cuts, setup, plan, marks, sums)
    if paper is None:
        exact = match(cost, windows, nodes, setup, sums, starts(request, setup, first[:0]), mesh)
        solution = solution_of(request, exact, first)
    else:
        solution, exact = _by_the_paper(request, nodes, setup, plan, sums, lines, cost, windows, first, mesh)
    return solution, lines, exact
