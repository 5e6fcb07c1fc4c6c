"""The flags, each with a sentence on what it means and what to try."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.fitting.diagnosis import advice, terms
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting import misfit
from fastnoise.kernels.fitting.estimate import NOISE_LEVEL
from fastnoise.kernels.fitting.judge import FEWEST_RELAXATIONS, Findings, judge
from fastnoise.kernels.fitting.matching import Match
from fastnoise.quantiles import student

if TYPE_CHECKING:
    from fastnoise.fitting.diagnosis.noise_test import NoiseTest
    from fastnoise.fitting.diagnosis.ranks import Checks

_FEWEST_TRUSTED = 2000  # samples, for the scores' outer product to stand for the Hessian
_NO_NOISE = 'σ cannot be told from 0, so its interval is an upper bound. If you know it is 0, set fixed={"sigma": 0}.'
_WHERE = {
    misfit.LAG: "how the moments grow with the lag",
    misfit.DRIFT: "the shape of M1 across y",
    misfit.DIFFUSION: "the shape of M2 across y",
    misfit.DENSITY: "M1 at the shortest lags, which mirrors the density of y",
    misfit.NOISE: "the shape of M2 at the shortest lags",
    misfit.JOINT: "the moments in many small ways",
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
    rank_checks: Checks | None = None
    noise_test: NoiseTest | None = None

    def flagged(self, flag: str, sentence: str) -> Diagnosis:
        return replace(self, verdicts=self.verdicts | {flag: sentence})

    def noted(self, sentence: str) -> Diagnosis:
        return replace(self, notes=(*self.notes, sentence))


def diagnose(problem: Problem, estimate: Estimate, advise: bool = True) -> Diagnosis:
    """Every method is judged by the exact moments of its own sums, and the likelihood by its predictions too.

    Trying advice may take many times as long as the fit, so callers that keep only the flags do not `advise`.
    """
    solution, match, last_lag = estimate.solution, estimate.match, problem.plan.last[-1]
    found = Diagnosis(solution.covariance)
    if match is None:
        return found.flagged(
            "noise_only",
            f"No dynamics can be told from white noise at lags up to {last_lag:,}, so only σ, the series' "
            "standard deviation, means anything. Sample faster, or record for longer.",
        )
    findings = judge(
        problem.options.request, estimate.judged_in or problem.setup.space, problem.plan, match, float(estimate.n)
    )
    if findings.too_short:
        found = found.flagged(
            "too_short",
            f"The series spans only about {match.relaxations:.2g} relaxation times, so the drift is biased and "
            f"the error bars may not hold. Record at least {FEWEST_RELAXATIONS}, or give several trajectories.",
        )
    if findings.too_smooth:
        found = _too_smooth(found, problem, estimate) if advise else found.flagged("too_smooth", "")
    if findings.misfit != misfit.NOTHING:
        found = _poor_fit(found, problem, estimate, findings) if advise else found.flagged("poor_fit", "")
    if estimate.peak is not None:
        found = _by_likelihood(found, problem, estimate)
    elif findings.no_noise:
        found = found.flagged("no_noise", _NO_NOISE)
    if problem.options.request.paper and _has_first_order_bias(problem, estimate, match):
        found = found.noted(
            "The paper's method is first order in the lag, and its longest lag is "
            f"{last_lag / match.relaxation:.2g} relaxation times here. Its bias exceeds its error bars; "
            "method 'moments' has no such bias."
        )
    if problem.baseline or estimate.profile:
        covariance = terms.with_wander(problem, estimate, terms.with_baseline(problem, estimate, found.covariance))
        found = replace(found, covariance=covariance, notes=(*found.notes, *terms.notes_on_terms(problem, estimate)))
    reason = None if solution.status in lm.SUCCESSES else lm.REASONS[solution.status]
    if reason or not np.isfinite(found.covariance).all():
        found = found.flagged(
            "not_converged",
            f"The optimiser gave up: {reason or 'the data do not determine the errors'}. Do not use these "
            "numbers; try lower degrees, other lags, a start of your own, or more data.",
        )
    return found


def _too_smooth(found: Diagnosis, problem: Problem, estimate: Estimate) -> Diagnosis:
    count, _, squares, _ = estimate.sums.all_pairs[:, 0].sum(0)
    bound, later = math.sqrt(squares / count / 2) * problem.plan.scale, advice.later_lags(problem)
    return replace(found, sigma_bound=bound, suggested_lags=later.lags).flagged(
        "too_smooth",
        "At the shortest lags the series is smoother than any Langevin process with white noise, as after "
        f"averaging or filtering, or with inertia. Its increments at lag {problem.plan.last[0]} allow "
        f"σ ≤ {bound:.3g} at most, and the coefficients only describe these lags. {later.sentence}",
    )


def _poor_fit(found: Diagnosis, problem: Problem, estimate: Estimate, findings: Findings) -> Diagnosis:
    remedy = advice.wider_model(problem, estimate)
    if remedy is None:
        later = advice.later_lags(problem)
        found = replace(found, suggested_lags=later.lags)
        remedy = (
            f"The next higher degrees do not mend it. {later.sentence} "
            "Or the series may hold a trend, a cycle or a burst of bad samples; look at the plot."
        )
    miss = f"The model misses {_WHERE[findings.misfit]}, by {findings.size:.0f} standard errors"
    return found.flagged("poor_fit", f"{miss}, so the estimates may be biased. {remedy}")


def _reaches_zero(problem: Problem, estimate: Estimate) -> bool:
    """Whether the interval of a free σ² does."""
    solution, noise = estimate.solution, problem.parameters.noise
    half = student(NOISE_LEVEL, estimate.freedom) * math.sqrt(abs(solution.covariance[noise, noise]))
    return problem.noise_is_free and solution.pivot[noise] < half


def _by_likelihood(found: Diagnosis, problem: Problem, estimate: Estimate) -> Diagnosis:
    from fastnoise.fitting.diagnosis.noise_test import against_no_noise  # the other methods never load the filter
    from fastnoise.fitting.diagnosis.ranks import check
    from fastnoise.fitting.estimators.curvature import robust

    peak, profiled = estimate.peak, bool(estimate.profile and estimate.profile.weak)
    assert peak is not None and peak.scores.ranks is not None
    checks, misfits = check(peak.scores.ranks), {"poor_fit", "too_smooth"} & found.verdicts.keys()
    found = replace(found, rank_checks=checks)
    with peak.record.reporting(None):
        if checks.failure or misfits or peak.record.n < _FEWEST_TRUSTED:
            found = replace(found, covariance=robust(problem.parameters, peak, found.covariance if profiled else None))
        if problem.noise_is_free and not profiled:
            found = replace(found, noise_test=against_no_noise(problem, peak, found.covariance))
    if (found.noise_test and found.noise_test.p_value > 1 - NOISE_LEVEL) or (
        profiled and _reaches_zero(problem, estimate)
    ):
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
    miss = abs(estimate.solution.theta - match.theta)[coefficients]
    errors = np.sqrt(estimate.solution.covariance.diagonal() + match.covariance.diagonal())[coefficients]
    least = 0.005 * abs(match.theta[coefficients]).max()
    return match.status in lm.SUCCESSES and bool((miss > np.maximum(2 * errors, least)).any())


def counted(positions: Ints, noun: str) -> str:
    return f"{len(positions):,} {noun}{'s' * (len(positions) > 1)}"


def listed(positions: Ints) -> str:
    return ", ".join(map(str, positions[:10].tolist())) + (", …" if len(positions) > 10 else "")
