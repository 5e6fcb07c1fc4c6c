"""The flags, each with a sentence on what it means and what to try."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.fitting.diagnosis import advice, misfit, ranks
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.matching import FEWEST_RELAXATIONS, Match
from fastnoise.fitting.estimators.moments import NOISE_LEVEL
from fastnoise.fitting.estimators.search import has_converged
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.summary.sums import Sums

if TYPE_CHECKING:
    from fastnoise.fitting.diagnosis.noise_test import NoiseTest
    from fastnoise.fitting.estimators.climb import Peak

_SMOOTH_LEVEL = 0.001  # the chance that a series with no noise is called too smooth
_FEWEST_TRUSTED = 2000  # samples, for the scores' outer product to stand for the Hessian
_NO_NOISE = 'σ cannot be told from 0, so its interval is an upper bound. If you know it is 0, set fixed={"sigma": 0}.'
_WHERE = {
    "lag": "how the moments grow with the lag",
    "drift": "the shape of M1 across y",
    "diffusion": "the shape of M2 across y",
    "density": "M1 at the shortest lags, which mirrors the density of y",
    "noise": "the shape of M2 at the shortest lags",
    "joint": "the moments in many small ways",
}


@dataclass(frozen=True)
class Diagnosis:
    """What the tests found.

    Attributes:
        covariance: the estimate's own or, where the likelihood fails a test, one that holds even so.
        verdicts, notes: a sentence for each flag, and for whatever else the reader should know.
        suggested_lags, sigma_bound: figures that a verdict names, in the user's units.
        rank_checks, noise_test: the likelihood's own tests.
    """

    covariance: Floats
    verdicts: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    suggested_lags: list[int] | None = None
    sigma_bound: float | None = None
    rank_checks: ranks.Checks | None = None
    noise_test: NoiseTest | None = None

    def flagged(self, flag: str, sentence: str) -> Diagnosis:
        return replace(self, verdicts=self.verdicts | {flag: sentence})

    def noted(self, sentence: str) -> Diagnosis:
        return replace(self, notes=(*self.notes, sentence))


def diagnose(problem: Problem, estimate: Estimate) -> Diagnosis:
    """Every method is judged by the exact moments of its own sums, and the likelihood by its predictions too."""
    found, sums, match = Diagnosis(estimate.covariance), estimate.lines.sums, estimate.match
    if match is None:
        return found.flagged(
            "noise_only",
            f"No dynamics can be told from white noise at lags up to {sums.lags.last[-1]:,}, so only σ, the series' "
            "standard deviation, means anything. Sample faster, or record for longer.",
        )
    found = _by_moments(found, problem, sums, match)
    if estimate.peak is not None:
        found = _by_likelihood(found, problem, estimate.peak)
    elif (
        match.status != lm.BAD_START
        and problem.noise_is_free
        and match.deviate_below(problem.parameters.noise, NOISE_LEVEL)
    ):
        found = found.flagged("no_noise", _NO_NOISE)
    if estimate.paper_cost is not None and _has_first_order_bias(problem, estimate, match):
        found = found.noted(
            "The paper's method is first order in the lag, and its longest lag is "
            f"{sums.lags.last[-1] / match.relaxation:.2g} relaxation times here. Its bias exceeds its error bars; "
            "method 'moments' has no such bias."
        )
    reason = None if has_converged(estimate.status) else lm.REASONS[estimate.status]
    if reason or not np.isfinite(found.covariance).all():
        found = found.flagged(
            "not_converged",
            f"The optimiser gave up: {reason or 'the data do not determine the errors'}. Do not use these "
            "numbers; try lower degrees, other lags, a start of your own, or more data.",
        )
    return found


def _by_moments(found: Diagnosis, problem: Problem, sums: Sums, match: Match) -> Diagnosis:
    if match.relaxations < FEWEST_RELAXATIONS:
        found = found.flagged(
            "too_short",
            f"The series spans only about {match.relaxations:.2g} relaxation times, so the drift is biased and "
            f"the error bars may not hold. Record at least {FEWEST_RELAXATIONS}, or give several trajectories.",
        )
    if match.status == lm.BAD_START:
        return found
    if problem.noise_is_free and match.deviate_below(problem.parameters.noise, _SMOOTH_LEVEL):
        return _too_smooth(found, problem, sums)
    failed = misfit.failed_tests(problem, sums, match)
    return _poor_fit(found, problem, sums, failed) if failed else found


def _too_smooth(found: Diagnosis, problem: Problem, sums: Sums) -> Diagnosis:
    count, _, squares, _ = sums.all_pairs[:, 0].sum(0)
    bound, later = math.sqrt(squares / count / 2) * problem.units.scale, advice.later_lags(problem, sums)
    return replace(found, sigma_bound=bound, suggested_lags=later.lags).flagged(
        "too_smooth",
        "At the shortest lags the series is smoother than any Langevin process with white noise, as after "
        f"averaging or filtering, or with inertia. Its increments at lag {sums.lags.last[0]} allow σ ≤ {bound:.3g} at "
        f"most, and the coefficients only describe these lags. {later.sentence}",
    )


def _poor_fit(found: Diagnosis, problem: Problem, sums: Sums, failed: dict[str, float]) -> Diagnosis:
    worst, remedy = max(failed, key=failed.__getitem__), advice.wider_model(problem, sums)
    if remedy is None:
        later = advice.later_lags(problem, sums)
        found = replace(found, suggested_lags=later.lags)
        remedy = (
            f"The next higher degrees do not mend it. {later.sentence} "
            "Or the series may hold a trend, a cycle or a burst of bad samples; look at the plot."
        )
    miss = f"The model misses {_WHERE[worst]}, by {failed[worst]:.0f} standard errors"
    return found.flagged("poor_fit", f"{miss}, so the estimates may be biased. {remedy}")


def _by_likelihood(found: Diagnosis, problem: Problem, peak: Peak) -> Diagnosis:
    from fastnoise.fitting.diagnosis.noise_test import against_no_noise  # the other methods never load the filter
    from fastnoise.fitting.estimators.curvature import sandwich

    checks, misfits = ranks.check(peak.scores.ranks), {"poor_fit", "too_smooth"} & found.verdicts.keys()
    found = replace(found, rank_checks=checks)
    with peak.record.reporting(None):
        if checks.failure or misfits or peak.record.n < _FEWEST_TRUSTED:
            found = replace(found, covariance=sandwich(problem.space, peak))
        if problem.noise_is_free:
            found = replace(found, noise_test=against_no_noise(problem, peak, found.covariance))
    if found.noise_test and found.noise_test.p_value > 1 - NOISE_LEVEL:
        found = found.flagged("no_noise", _NO_NOISE)
    if checks.failure and not misfits:
        found = found.flagged(
            "poor_fit",
            f"The one-step predictions are {checks.failure}; the errors allow for that, but the estimates may be "
            "biased. Try compare_degrees (fastnoise compare), or method 'moments', which assumes less of the noise.",
        )
    if len(outliers := peak.scores.outliers):
        found = found.noted(
            f"{counted(outliers, 'outlier')}, over about 5.5 standard deviations from the prediction, given little "
            f"or no weight: sample {listed(outliers)} (counted from 0)."
        )
    return found


def _has_first_order_bias(problem: Problem, estimate: Estimate, match: Match) -> bool:
    """Whether the estimate is further from the exact one than its errors let on, and by half a percent or more."""
    coefficients = problem.parameters.coefficients
    miss = abs(estimate.theta - match.theta)[coefficients]
    errors = np.sqrt(estimate.covariance.diagonal() + match.covariance.diagonal())[coefficients]
    least = 0.005 * abs(match.theta[coefficients]).max()
    return has_converged(match.status) and bool((miss > np.maximum(2 * errors, least)).any())


def counted(positions: Ints, noun: str) -> str:
    return f"{len(positions):,} {noun}{'s' * (len(positions) > 1)}"


def listed(positions: Ints) -> str:
    return ", ".join(map(str, positions[:10].tolist())) + (", …" if len(positions) > 10 else "")
