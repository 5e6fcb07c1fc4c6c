"""The flags that the exact moments and the variance at each time scale give, for every method.

A long record fails every model. So a failed test is a flag only if allowing for it would move σ, D1 or D2 by more than
both their error and HARMLESS.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.estimate import NOISE_LEVEL, Solution
from fastnoise.kernels.fitting.matching import Match, chance_below
from fastnoise.kernels.fitting.misfit import NOTHING, Misfit, relative_move, worst_misfit
from fastnoise.kernels.fitting.modes import modes_of
from fastnoise.kernels.fitting.posing import Request, Setup, noise_is_free
from fastnoise.kernels.fitting.scales import Excess, Terms, excesses
from fastnoise.kernels.model.polynomial import value
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.model.theta import diffusion_of, drift_of, noise_index, term_values, whole_noise
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.summary.cycles import clearest_line
from fastnoise.kernels.summary.levels import levels_of
from fastnoise.kernels.summary.pilot import Pilot, View
from fastnoise.kernels.summary.tiles import COUNT, SUM, Plan, Sums, sample_total

FEWEST_RELAXATIONS = 50  # in a series, for the drift's bias to be well under its error
HARMLESS = 0.05
_CLIP, _DRIFT_CLIP = 2.5, 4.0  # standard deviations of the views, within which a Gaussian process is all but linear
_WELLS = 2.0  # a blur of the wells moves a curved drift about this much more than it moves a Gaussian's
# With an instrument the model of the drift's view is rough. It then counts only for a slow part that moves the
# estimates this far, and not at all with wander, or with correlated noise over this share of the signal.
_GROSS, _FAINT = 0.25, 0.1
_LINE_LEVEL = 0.001  # the chance that a true model shows a cycle
_SMOOTH_LEVEL = 0.001  # the chance that a series with no noise is called too smooth
# `lind` is flagged where it is this many errors from the exact moments: the first if its mean lag is over the share
# HARMLESS of a relaxation time, which makes a bias of that size likely, and the second otherwise.
_LIKELY_BIAS, _CLEAR_BIAS = 2.0, 3.5


class Findings(NamedTuple):
    """The flags, in the order of `rows.FACTS`, and then what lies behind them."""

    not_stationary: bool
    too_smooth: bool
    poor_fit: bool
    too_coarse: bool
    too_short: bool
    no_noise: bool
    misfit: Misfit
    slow: Excess
    fast: Excess
    smooth: Excess  # a σ² below 0; it has no time
    first_order: float  # the share by which `lind` differs from the exact moments, where that is beyond its errors


@task
def _first_order(cuts: Ints, setup: Setup, plan: Plan, solution: Solution, match: Match) -> float:
    change, variances = np.zeros(len(match.theta)), np.zeros(len(match.theta))
    coarse = (plan.last[0] + plan.last[len(plan.last) - 1]) / 2 > HARMLESS * match.relaxation
    for k in range(len(change)):
        change[k] = solution.theta[k] - match.theta[k]
        variances[k] = (solution.covariance[k, k] + match.covariance[k, k]) * (
            _LIKELY_BIAS if coarse else _CLEAR_BIAS
        ) ** 2
    return relative_move(cuts, match.theta, variances, setup.pilot.signal, change)


@task
def _drift_view(pilot: Pilot, drift: Floats, noise: float, sums: Sums) -> View:
    """The polynomial whose mean given x is D1(x).

    Over long times D1 averages out whether x hops between wells or not, so a shift of the wells stands out.
    """
    polynomial, squares = np.zeros(len(drift)), 0.0
    for k in range(len(drift)):
        term = drift[k]
        for power in range(k, -1, -2):  # xᵏ is the mean of a Hermite polynomial in y
            polynomial[power] += term
            term *= -noise * power * (power - 1) / (k - power + 2)
    for slot in sums.all_samples:
        squares += slot[COUNT] * value(polynomial, slot[SUM] / max(slot[COUNT], 1.0)) ** 2
    limit = _DRIFT_CLIP * math.sqrt(squares / sample_total(sums, COUNT))
    return View(pilot.centre, pilot.scale, polynomial, -limit, limit)


@routine
def _graver(one: Excess, other: Excess) -> Excess:
    harms, others = one.fails and one.move > HARMLESS, other.fails and other.move > HARMLESS
    return one if harms > others or (harms == others and one.size > other.size) else other


@kernel
def judge(
    request: Request,
    setup: Setup,
    space: Space,
    plan: Plan,
    sums: Sums,
    values: Floats,
    breaks: Ints,
    spacing: Floats,
    cells: Floats,
    exposure: float,
    solution: Solution,
    match: Match,
) -> Findings:
    """For a series that is not white noise; the four arrays are its sample's, and `space` is the match's."""
    cuts, pilot, theta, n, noise = (
        request.cuts,
        setup.pilot,
        match.theta,
        sample_total(sums, COUNT),
        noise_index(request.cuts),
    )
    chance = chance_below(match, noise) if noise_is_free(request) else math.nan
    misfit, first_order, slow = Misfit(NOTHING, 0.0, 0.0), 0.0, Excess(0.0, False, 0.0, 0.0)
    fast = smooth = slow
    if match.status != lm.BAD_START:
        variances, change, drift = np.zeros(len(theta)), np.zeros(len(theta)), drift_of(theta, cuts)
        for k in range(len(theta)):
            variances[k], change[k] = match.covariance[k, k], (match.unbounded[k] - theta[k]) * (k != noise)
        if chance < _SMOOTH_LEVEL:
            move = relative_move(cuts, theta, variances, pilot.signal, change)
            smooth = Excess(-match.unbounded[noise] / math.sqrt(variances[noise]), True, 0.0, move)
        misfit = worst_misfit(cuts, space, match, variances, pilot.signal, n)
        terms, bounded = (
            Terms(exposure, *term_values(theta, cuts)),
            View(pilot.centre, pilot.scale, np.arange(2.0), -_CLIP, _CLIP),
        )
        blurred = exposure + terms.response + terms.correlated > 0
        hidden = terms.correlated > (_FAINT * pilot.signal if terms.memory < match.relaxation else 0.0)
        for k in range(1 + (len(drift) > 2 and not hidden)):
            view = _drift_view(pilot, drift, whole_noise(theta, cuts), sums) if k else bounded
            ends = float(plan.edges[0]), float(plan.edges[len(plan.edges) - 1])
            modes = modes_of(
                view, drift, diffusion_of(theta, cuts), whole_noise(theta, cuts), *ends, pilot.signal, match.relaxation
            )
            levels = levels_of(values, breaks, spacing, view, pilot.relaxation, sums, setup.n)
            one, other = excesses(levels, modes, terms, len(drift) > 2, int(plan.first[0]), n)
            one = Excess(one.size, one.fails, one.time, one.move * (_WELLS if k else 1.0))
            if not (k and blurred):
                slow, fast = _graver(slow, one), _graver(fast, other)
            elif one.fails and one.move > _GROSS:
                slow = _graver(slow, one)
        if len(cells):
            values, breaks = cells, np.zeros(2, np.int64)
            breaks[1] = len(cells)
        surprise, period, variance = clearest_line(values, breaks, view, match.relaxation)
        if surprise > -math.log(_LINE_LEVEL) and modes.passed:
            slow = _graver(
                slow, Excess(math.sqrt(2 * surprise), True, period, variance * modes.sharpness / modes.passed)
            )
        if request.paper and lm.has_converged(match.status):
            first_order = _first_order(cuts, setup, plan, solution, match)
    too_smooth = smooth.move > HARMLESS
    return Findings(
        not_stationary=slow.fails and slow.move > HARMLESS,
        too_smooth=too_smooth,
        poor_fit=not too_smooth
        and ((misfit.kind != NOTHING and misfit.move > HARMLESS) or (fast.fails and fast.move > HARMLESS)),
        too_coarse=match.relaxation < 1 or first_order > HARMLESS,
        too_short=match.relaxations < FEWEST_RELAXATIONS,
        no_noise=chance < NOISE_LEVEL,
        misfit=misfit,
        slow=slow,
        fast=fast,
        smooth=smooth,
        first_order=first_order,
    )
