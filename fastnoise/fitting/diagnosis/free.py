"""The verdicts on tracks that were fitted as free diffusion."""

from __future__ import annotations

from fastnoise.fitting.diagnosis.verdicts import NO_NOISE, Diagnosis
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.free import SEEN
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting.estimate import NOISE_LEVEL
from fastnoise.kernels.fitting.judge import HARMLESS
from fastnoise.quantiles import student


def diagnose_free(problem: Problem, estimate: Estimate) -> Diagnosis:
    tests, found = estimate.free, Diagnosis(estimate.solution.covariance)
    assert tests is not None
    slowest = tests.slowest * problem.dt
    found = found.flagged(
        "too_short",
        f"{'No' if tests.pull > -SEEN else 'Hardly any'} restoring force can be seen in these {tests.steps:,} steps, "
        "so they were fitted as free diffusion. That gives σ, the mean of D2 (d20) and of the speed (d10). It cannot "
        "give how D1 and D2 depend on x, a stationary density, or the relaxation time"
        + (f", which is over {slowest:.2g} if there is one." if tests.pull < SEEN else "."),
    )
    if tests.noise < -SEEN:
        sentence = (
            f"The steps are smoother than diffusion and noise allow, by {-tests.noise:.0f} standard errors. If that is "
            "the blur of an exposure, D2 holds but σ does not."
        )
        found = found.flagged("too_smooth", sentence)
    elif tests.noise < student(NOISE_LEVEL, estimate.freedom):
        found = found.flagged("no_noise", NO_NOISE)
    if abs(tests.memory) > SEEN and abs(tests.correlation) > HARMLESS / 4:  # D2 is off by a few times the correlation
        kind = "keep their direction" if tests.memory > 0 else "turn back, as if each track were confined"
        sentence = f"The steps {kind}, by {abs(tests.memory):.0f} standard errors, so this is not plain diffusion."
        found = found.flagged("poor_fit", sentence)
    elif tests.pull > SEEN:
        found = found.flagged(
            "poor_fit", f"The tracks move away from their centre, by {tests.pull:.0f} standard errors."
        )
    if tests.mixed:
        found = found.noted(
            f"The steps have the kurtosis {tests.kurtosis:.2g}, where one D2 and one σ would give 3. So the tracks may "
            "be a mixture of fast and slow ones, or hold false links; the estimates are means over all steps, and "
            "their errors allow for that."
        )
    return found
