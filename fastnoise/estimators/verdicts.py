"""The flags, each with a sentence on what it means and what to try."""

from __future__ import annotations

import math

import numpy as np

from ..checks import MAX_DEGREE
from ..kernels import levenberg as lm
from ..quantiles import student
from ..sums import Sums
from . import misfit
from .exact import Solution, solve
from .lines import Lines
from .memory import noise_memory
from .problem import Estimate, Problem
from .search import has_converged

FEWEST_RELAXATIONS = 50
_WHITE_LEVEL = 0.02
_SMOOTH_LEVEL = 0.001


def as_white_noise(problem: Problem, lines: Lines) -> Estimate | None:
    """The `noise_only` answer, if no window of lags shows that y(t + lag) depends on the bin of y(t)."""
    sums, size = lines.sums, problem.units.size
    pairs, (number, total, squares), n, mean = sums.all_pairs, sums.all_samples.T, sums.n, sums.mean
    variance = (squares.sum() - n * mean * mean) / (n - 1)
    offsets = total / np.maximum(number, 1) - mean
    scores = np.clip(offsets, -3, 3)  # so that one wild sample cannot hide the rest
    scores -= scores @ number / n
    # Each pair's later sample, as the bin's mean plus the increment
    products = scores @ (pairs[..., 1] + pairs[..., 0] * offsets[:, None])
    z = products / np.sqrt(np.maximum(scores**2 @ pairs[..., 0] * variance, 1e-300))
    if abs(z).max() > student(1 - _WHITE_LEVEL / (2 * len(z)), math.inf) or problem.fixed:
        return None
    theta, covariance = np.zeros(size), np.full((size, size), math.nan)
    counts, firsts, seconds = sums.samples.sum(1).T
    pulls = (seconds - 2 * mean * firsts + counts * (mean * mean - variance))[counts > 0] / n
    theta[0], covariance[0, 0] = variance, pulls.var(ddof=1) * len(pulls)
    verdict = (
        f"No dynamics can be told from white noise at lags up to {sums.lags.last[-1]:,}, so only σ, the series' "
        "standard deviation, means anything. Sample faster, or record for longer."
    )
    return Estimate(theta, theta, covariance, len(pulls) - 1.0, lm.CONVERGED, lines, {"noise_only": verdict})


def _later_lags(problem: Problem, result: Estimate) -> str:
    """Advice to skip the lags over which the noise is correlated, or the series is smooth."""
    memory, longest = noise_memory(problem)
    shortest = int(result.lines.sums.lags.first[0])
    first = max(math.ceil(7 * memory), 2 * shortest if shortest > 1 else 3)
    lags = np.unique(np.rint(first * 2 ** np.arange(0, 2.1, 0.5)).astype(int)).tolist()
    if lags[1] > max(longest, 8):
        return "No lags are late enough to avoid it; record for longer, or without filtering."
    result.details["suggested_lags"] = lags
    cause = f"The noise seems to be correlated over about {memory:.2g} samples. " if memory else ""
    return f"{cause}Try later lags: lags={lags} (--lags {','.join(map(str, lags))})."


_WHERE = {
    "lag": "how the moments grow with the lag",
    "drift": "the shape of M1 across y",
    "diffusion": "the shape of M2 across y",
    "density": "M1 at the shortest lags, which mirrors the density of y",
    "noise": "the shape of M2 at the shortest lags",
    "joint": "the moments in many small ways",
}


def _wider_model(problem: Problem, sums: Sums) -> str | None:
    """Advice to use the first wider model that passes the tests on the same sums, if one does."""
    drift, diffusion = problem.units.split - 2, problem.units.size - problem.units.split - 1
    odd, even = drift + 1 + drift % 2, diffusion + 2 - diffusion % 2  # the next degrees that suit the whole line
    choices = [(drift, diffusion)] * bool(problem.fixed) + [(odd, diffusion), (drift, even), (odd, even)]
    for degrees in choices:
        if max(degrees) > min(MAX_DEGREE, len(sums.edges) - 4):
            continue
        wider = problem.with_degrees(*degrees)
        solution = solve(wider, sums, wider.starts()[:2])
        if has_converged(solution.status) and not misfit.failed_tests(wider, sums, solution):
            changed = [(name, new) for name, new in zip(("drift", "diffusion"), degrees, strict=True)]
            changed = [pair for pair, old in zip(changed, (drift, diffusion), strict=True) if pair[1] != old]
            keywords = " and ".join(f"{name}_degree={new} (--{name}-degree {new})" for name, new in changed)
            freed = "with no parameter fixed" * bool(problem.fixed)
            return f"Try {' '.join(filter(None, [keywords, freed]))}, which passes these tests."
    return None


def _poor_fit(problem: Problem, result: Estimate, failed: dict[str, float]) -> str:
    worst = max(failed, key=failed.__getitem__)
    remedy = _wider_model(problem, result.lines.sums) or (
        f"The next higher degrees do not mend it. {_later_lags(problem, result)} "
        "Or the series may hold a trend, a cycle or a burst of bad samples; look at the plot."
    )
    size = f"by {failed[worst]:.0f} standard errors"
    return f"The model misses {_WHERE[worst]}, {size}, so the estimates may be biased. {remedy}"


def _too_smooth(problem: Problem, result: Estimate) -> str:
    pairs, lag = result.lines.sums.all_pairs[:, 0].sum(0), int(result.lines.sums.lags.last[0])
    bound = math.sqrt(pairs[2] / pairs[0] / 2) * problem.units.scale
    result.details["sigma_bound"] = bound
    return (
        "At the shortest lags the series is smoother than any Langevin process with white noise, as after "
        f"averaging or filtering, or with inertia. Its increments at lag {lag} allow σ ≤ {bound:.3g} at most, and "
        f"the coefficients only describe these lags. {_later_lags(problem, result)}"
    )


def judge(problem: Problem, result: Estimate, solution: Solution) -> None:
    """Add the verdicts that the exact moments give."""
    verdicts = result.verdicts
    result.details |= {"predicted": solution.predicted[..., 0], "relaxation": solution.relaxation}
    if solution.relaxations < FEWEST_RELAXATIONS:
        verdicts["too_short"] = (
            f"The series spans only about {solution.relaxations:.2g} relaxation times, so the drift is biased and "
            f"the error bars may not hold. Record at least {FEWEST_RELAXATIONS}, or give several trajectories."
        )
    if solution.status == lm.BAD_START:
        return
    if problem.space.noise_is_free:
        variance, error = solution.unbounded[0], math.sqrt(solution.covariance[0, 0])
        if variance < student(_SMOOTH_LEVEL, solution.freedom) * error:
            verdicts["too_smooth"] = _too_smooth(problem, result)
        if variance < student(0.975, solution.freedom) * error:
            verdicts["no_noise"] = NO_NOISE
    if "too_smooth" not in verdicts and (failed := misfit.failed_tests(problem, result.lines.sums, solution)):
        verdicts["poor_fit"] = _poor_fit(problem, result, failed)


NO_NOISE = 'σ cannot be told from 0, so its interval is an upper bound. If you know it is 0, set fixed={"sigma": 0}.'


def compare_with_exact(problem: Problem, result: Estimate, solution: Solution) -> None:
    """Say where a first-order estimate is further from the exact one than its errors let on."""
    if not has_converged(solution.status):
        return
    miss = abs(result.theta - solution.theta)[1:]
    errors = np.sqrt(result.covariance.diagonal() + solution.covariance.diagonal())[1:]
    if (miss > np.maximum(2 * errors, 0.005 * abs(solution.theta[1:]).max())).any():
        longest = result.lines.sums.lags.last[-1] / solution.relaxation
        result.notes.append(
            f"The paper's method is first order in the lag, and its longest lag is {longest:.2g} relaxation times "
            "here. Its bias exceeds its error bars; method 'moments' has no such bias."
        )
