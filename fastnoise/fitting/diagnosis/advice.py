"""What to try when a test fails."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise.checks import MAX_DEGREE
from fastnoise.fitting.diagnosis.correlation import correlation_time
from fastnoise.fitting.estimators.estimate import Estimate
from fastnoise.fitting.estimators.moments import from_sums
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.judge import judge
from fastnoise.kernels.fitting.misfit import NOTHING

_CORRELATION_TIMES = 7  # after which a thousandth of the noise's correlation is left


class LaterLags(NamedTuple):
    sentence: str
    lags: list[int] | None


def later_lags(problem: Problem) -> LaterLags:
    """Advice to skip the lags over which the noise is correlated, or the series is smooth."""
    time, longest = correlation_time(problem)
    shortest = int(problem.plan.first[0])
    first = max(math.ceil(_CORRELATION_TIMES * time), 2 * shortest if shortest > 1 else 3)
    lags = np.unique(np.rint(first * 2 ** np.arange(0, 2.1, 0.5)).astype(int)).tolist()
    if lags[1] > max(longest, 8):
        return LaterLags("No lags are late enough to avoid it; record for longer, or without filtering.", None)
    cause = f"The noise seems to be correlated over about {time:.2g} samples. " if time else ""
    return LaterLags(f"{cause}Try later lags: lags={lags} (--lags {','.join(map(str, lags))}).", lags)


def _passes(problem: Problem, estimate: Estimate) -> bool:
    """Whether this other problem's model fits the estimate's sums."""
    other = from_sums(problem, estimate.sums, estimate.spikes)
    match = other.match
    if match is None or match.status not in lm.SUCCESSES:
        return False
    found = judge(
        problem.options.request, other.judged_in or problem.setup.space, problem.plan, match, float(estimate.n)
    )
    return found.misfit == NOTHING and not found.too_smooth


def wider_model(problem: Problem, estimate: Estimate) -> str | None:
    """Advice to use the first wider model that passes the tests on the same sums, if one does."""
    drift, diffusion = problem.parameters.drift_degree, problem.parameters.diffusion_degree
    odd, even = drift + 1 + drift % 2, diffusion + 2 - diffusion % 2  # the next degrees that suit the whole line
    choices = [(drift, diffusion)] * bool(problem.options.fixed.keys() - {"response"}) + [
        (odd, diffusion),
        (drift, even),
        (odd, even),
    ]
    for degrees in choices:
        if max(degrees) > min(MAX_DEGREE, len(problem.plan.edges) - 4):
            continue
        if _passes(problem.with_degrees(*degrees, most_starts=2), estimate):
            changed = [(name, new) for name, new in zip(("drift", "diffusion"), degrees, strict=True)]
            changed = [pair for pair, old in zip(changed, (drift, diffusion), strict=True) if pair[1] != old]
            keywords = " and ".join(f"{name}_degree={new} (--{name}-degree {new})" for name, new in changed)
            freed = "with no parameter fixed" * bool(problem.options.fixed.keys() - {"response"})
            return f"Try {' '.join(filter(None, [keywords, freed]))}, which passes these tests."
    return None
