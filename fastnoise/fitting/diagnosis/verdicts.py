"""The flags, each with a sentence on what it means. What to try about a misfit is added by `fitting/advice`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.fitting.diagnosis import terms
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting import misfit
from fastnoise.kernels.fitting.estimate import NOISE_LEVEL
from fastnoise.kernels.fitting.judge import FEWEST_RELAXATIONS, HARMLESS, Findings, judge
from fastnoise.kernels.fitting.matching import Match
from fastnoise.kernels.fitting.scales import Excess
from fastnoise.quantiles import student

if TYPE_CHECKING:
    from fastnoise.fitting.diagnosis.noise_test import NoiseTest
    from fastnoise.fitting.diagnosis.ranks import Checks

_FEWEST_TRUSTED = 2000  # samples, for the scores' outer product to stand for the Hessian
_AGREE = 2.0  # errors, within which two methods do
NO_NOISE = 'σ cannot be told from 0, so its interval is an upper bound. If you know it is 0, set fixed={"sigma": 0}.'
_WHERE = {
    misfit.LAG: "how the moments grow with the lag",
    misfit.DRIFT: "the shape of M1 across y",
    misfit.DIFFUSION: "the shape of M2 across y",
    misfit.DENSITY: "M1 at the shortest lags, which mirrors the density of y",
    misfit.NOISE: "the shape of M2 at the shortest lags",
    misfit.JOINT: "the moments in many small ways",
}
MISFITS = ("not_stationary", "too_smooth", "poor_fit")  # the flags that another model may mend


@dataclass(frozen=True)
class Diagnosis:
    """What the tests found.

    Attributes:
        covariance: the estimate's own or, where the likelihood fails a test, one that holds even so.
        verdicts, notes: a sentence for each flag, and for whatever else the reader should know.
        findings: the tests' own figures; None for white noise.
        figures: those that a verdict names, in the user's units.
        rank_checks, noise_test: the likelihood's own tests.
    """

    covariance: Floats
    verdicts: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    findings: Findings | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    rank_checks: Checks | None = None
    noise_test: NoiseTest | None = None

    def flagged(self, flag: str, sentence: str) -> Diagnosis:
        return replace(self, verdicts=self.verdicts | {flag: sentence})

    def noted(self, sentence: str) -> Diagnosis:
        return replace(self, notes=(*self.notes, sentence))


def diagnose(problem: Problem, estimate: Estimate) -> Diagnosis:
    """Every method is judged by the exact moments of its own sums, and the likelihood by its predictions too."""
    solution, match, last_lag = estimate.solution, estimate.match, problem.plan.last[-1]
    found = Diagnosis(solution.covariance)
    if match is None:
        return found.flagged(
            "noise_only",
            f"No dynamics can be told from white noise at lags up to {last_lag:,}, so only σ, the series' "
            "standard deviation, means anything. Sample faster, or record for longer.",
        )
    space, sample = estimate.judged_in or problem.setup.space, problem.sample
    findings = judge(
        problem.options.request,
        problem.setup,
        space,
        problem.plan,
        estimate.sums,
        sample.values,
        sample.breaks,
        sample.spacing,
        sample.cells(),
        problem.exposure,
        solution,
        match,
    )
    found = _sampling(
        _misfits(replace(found, findings=findings), problem, estimate, findings), problem, match, findings
    )
    if estimate.peak is not None:
        found = _by_likelihood(found, problem, estimate)
    elif findings.no_noise:
        found = found.flagged("no_noise", NO_NOISE)
    if problem.baseline or estimate.profile:
        covariance = terms.with_wander(problem, estimate, terms.with_baseline(problem, estimate, found.covariance))
        found = replace(found, covariance=covariance, notes=(*found.notes, *terms.notes_on_terms(problem, estimate)))
        if terms.noise_took_over(problem, estimate, covariance):
            found = found.flagged("ambiguous", terms.TOOK_ITS_PLACE)
        for_drift, for_diffusion = terms.sensor_is_too_slow(problem, estimate)
        if for_diffusion and "too_coarse" not in found.verdicts:
            found = found.flagged("too_coarse", terms.TOO_SLOW_FOR_D2)
        elif for_drift:
            found = found.noted(terms.TOO_SLOW_FOR_D1)
    reason = None if solution.status in lm.SUCCESSES else lm.REASONS[solution.status]
    if reason or not np.isfinite(found.covariance).all():
        found = found.flagged(
            "not_converged",
            f"The optimiser gave up: {reason or 'the data do not determine the errors'}. Do not use these numbers.",
        )
    return found


def _share(move: float) -> str:
    return f"about {move:.0%}" if move < 1 else "as much as their own size"


def _misfits(found: Diagnosis, problem: Problem, estimate: Estimate, findings: Findings) -> Diagnosis:
    """A flag for each failed test that matters, and one note for the clearest of the others."""
    slow, fast, smooth, worst, failed = findings.slow, findings.fast, findings.smooth, findings.misfit, []
    if slow.fails:
        failed.append((slow, "not_stationary", "The series varies more over long times than the model allows"))
    if smooth.fails:
        failed.append((smooth, "too_smooth", "At the shortest lags the series is smoother than the model allows"))
    if fast.fails:
        failed.append(
            (
                fast,
                "poor_fit",
                f"The model misses how much the series varies over {fast.time:,.0f} to {4 * fast.time:,.0f} samples",
            )
        )
    if worst.kind != misfit.NOTHING:
        failed.append((Excess(worst.size, True, 0.0, worst.move), "poor_fit", f"The model misses {_WHERE[worst.kind]}"))
    failed.sort(key=lambda item: item[0].size)
    for test, flag, what in failed:
        if test.move > HARMLESS and getattr(findings, flag):
            found = found.flagged(
                flag,
                f"{what}, by {test.size:.0f} standard errors. "
                f"Allowing for that moves the estimates by {_share(test.move)}.",
            )
    if failed and not found.verdicts:
        test, _, what = failed[-1]
        found = found.noted(
            f"{what}, by {test.size:.0f} standard errors. That is harmless: "
            f"allowing for it moves no estimate by more than its error or {HARMLESS:.0%}."
        )
    if findings.too_smooth:
        count, _, squares, _ = estimate.sums.all_pairs[:, 0].sum(0)
        bound = math.sqrt(squares / count / 2) * problem.plan.scale
        sentence = f"{found.verdicts['too_smooth']} Its steps at lag {problem.plan.last[0]} allow σ ≤ {bound:.3g}."
        found = replace(found, figures={"sigma_bound": bound}).flagged("too_smooth", sentence)
    return found


def _sampling(found: Diagnosis, problem: Problem, match: Match, findings: Findings) -> Diagnosis:
    """Whether the record is long enough, and its samples close enough."""
    if findings.too_short:
        found = found.flagged(
            "too_short",
            f"The series spans only about {match.relaxations:.2g} relaxation times, so the drift is biased and "
            f"the error bars may not hold. Record at least {FEWEST_RELAXATIONS}, or give several trajectories.",
        )
    if match.relaxation < 1:
        return found.flagged(
            "too_coarse",
            f"The process relaxes in {match.relaxation:.2g} samples, so it can hardly be told from the noise, and "
            "σ, D1 and D2 lean on one another. Sample faster, or fix σ if you know it.",
        )
    if findings.first_order:
        sentence = (
            f"The paper's method is first order in the lag, and its longest lag is "
            f"{problem.plan.last[-1] / match.relaxation:.2g} relaxation times here. That biases it by "
            f"{_share(findings.first_order)}, which is beyond its error bars."
        )
        return (
            found.flagged("too_coarse", sentence)
            if findings.too_coarse
            else found.noted(f"{sentence} Method 'moments' has no such bias.")
        )
    return found


def _reaches_zero(problem: Problem, estimate: Estimate) -> bool:
    """Whether the interval of a free σ² does."""
    solution, noise = estimate.solution, problem.parameters.noise
    half = student(NOISE_LEVEL, estimate.freedom) * math.sqrt(abs(solution.covariance[noise, noise]))
    return problem.noise_is_free and solution.pivot[noise] < half


def _by_likelihood(found: Diagnosis, problem: Problem, estimate: Estimate) -> Diagnosis:
    from fastnoise.fitting.diagnosis.noise_test import against_no_noise  # the other methods never load the filter
    from fastnoise.fitting.diagnosis.ranks import check
    from fastnoise.fitting.estimators.curvature import robust

    peak, profile = estimate.peak, estimate.profile
    assert peak is not None and peak.scores.ranks is not None and profile is not None
    has_weak_time = profile.has_weak_time(problem.parameters)
    checks, misfits = check(peak.scores.ranks), {*MISFITS} & found.verdicts.keys()
    found = replace(found, rank_checks=checks)
    with peak.record.reporting(None):
        if checks.failure or misfits or found.notes or peak.record.n < _FEWEST_TRUSTED:
            found = replace(
                found, covariance=robust(problem.parameters, peak, found.covariance if profile.weak else None)
            )
        if problem.noise_is_free and not has_weak_time:
            found = replace(found, noise_test=against_no_noise(problem, peak, found.covariance))
    if (found.noise_test and found.noise_test.p_value > 1 - NOISE_LEVEL) or (
        has_weak_time and _reaches_zero(problem, estimate)
    ):
        found = found.flagged("no_noise", NO_NOISE)
    if checks.failure and not misfits:
        found = _poor_predictions(found, problem, estimate, checks.failure)
    if len(outliers := peak.scores.outliers):
        found = found.noted(
            f"{counted(outliers, 'outlier')}, over about 5.5 standard deviations from the prediction, given little "
            f"or no weight: sample {listed(outliers)} (counted from 0)."
        )
    return found


def _poor_predictions(found: Diagnosis, problem: Problem, estimate: Estimate, failure: str) -> Diagnosis:
    """The moments assume less of the noise, so their distance from the likelihood's estimate is what that costs."""
    assert estimate.match is not None
    theta, variances = estimate.solution.theta, _AGREE**2 * estimate.match.covariance.diagonal()
    move = misfit.relative_move(
        problem.parameters.cuts, theta, variances, problem.setup.pilot.signal, theta - estimate.match.theta
    )
    sentence = f"The one-step predictions are {failure}; the errors allow for that. "
    sentence += "Method 'moments', which assumes less of the noise,"
    if move > HARMLESS:
        return found.flagged("poor_fit", f"{sentence} differs by {_share(move)}.")
    return found.noted(f"{sentence} agrees, so it is harmless.")


def counted(positions: Ints, noun: str) -> str:
    return f"{len(positions):,} {noun}{'s' * (len(positions) > 1)}"


def listed(positions: Ints) -> str:
    return ", ".join(map(str, positions[:10].tolist())) + (", …" if len(positions) > 10 else "")
