"""`method="likelihood"`: the maximum of the exact filter's likelihood, started from the moments."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..algebra import Floats
from ..filtering import Record, Scores
from ..grid import Grid, GridError
from ..kernels import levenberg as lm
from . import exact, moments, predictions, verdicts
from .errors import solve
from .problem import Estimate, Problem
from .search import has_converged
from .space import Space

_TOLERANCE = 0.002  # in the log-likelihood; about a sixteenth of a standard error
_MOST_GRIDS = 8
_BY_CHANCE = 2e-6  # outliers per sample that a true model may have; it has about a twentieth of that
_LONG, _EXCERPT = 2**18, 16  # a series of more samples has an excerpt, of this many stretches
_CERTAIN = 10.0  # standard errors of σ² from 0 at which the likelihood ratio is not worth a second fit


@dataclass(frozen=True)
class _Point:
    """The likelihood at θ, with derivatives in the free parameters."""

    theta: Floats
    grid: Grid
    scores: Scores
    status: int = lm.RUNNING


def _evaluate(record: Record, grid: Grid, space: Space, theta: Floats, ranked: bool = False) -> _Point | None:
    """None where D2 is not positive at the centre of the data, or the likelihood has no derivatives."""
    if not (theta[grid.split] > 1e-3 * grid.theta[grid.split] and np.isfinite(theta).all()):
        return None
    sizes = np.full(space.basis.shape[1], 1e-6 * theta[grid.split])
    sizes[0] += 1e-6 * theta[0] * space.noise_is_free
    raw = record.scores(grid, theta, space.basis * sizes, ranked)
    if not np.isfinite(raw.products).all():
        return None
    scaled = raw.gradient / sizes, raw.products / np.outer(sizes, sizes), raw.stretches / sizes
    return _Point(theta, grid, Scores(raw.log_likelihood, *scaled, raw.outliers, raw.ranks))


def _curvature(point: _Point, history: list[tuple[Floats, Floats]]) -> Floats:
    """The scores' outer product, which is the Hessian of a true model, mended by BFGS for one that is not."""
    hessian = point.scores.products
    for move, change in history[-len(hessian) :]:
        pushed = hessian @ move
        if move @ change > 0.05 * (move @ pushed) > 0:
            hessian = hessian + np.outer(change, change) / (move @ change) - np.outer(pushed, pushed) / (move @ pushed)
    return hessian


def _climb_on_grid(record: Record, grid: Grid, space: Space, last: bool) -> _Point | None:
    """Until the optimiser stops or, unless this grid is the last, has moved too far for it (and is RUNNING)."""
    size, best = space.basis.shape[1], None
    history: list[tuple[Floats, Floats]] = []
    state, status = lm.begin_from_python(space.free(grid.theta), space.lower, _TOLERANCE, 0.0, 60), lm.RUNNING
    while status == lm.RUNNING and (best is None or last or grid.suits(best.theta)):
        # From a good start the second or third point is the last, and its pass can give the ranks on its way.
        ranked = 1 <= state[lm.NUMBERS, lm.EVALUATIONS] <= 2
        point = _evaluate(record, grid, space, space.theta(state[lm.TRIAL]), ranked)
        if point is None:
            status = lm.advance_from_python(state, math.inf, np.zeros(size), np.zeros((size, size)))
            continue
        if best is not None and point.scores.log_likelihood > best.scores.log_likelihood:
            history.append(((point.theta - best.theta) @ space.basis, best.scores.gradient - point.scores.gradient))
        cost, gradient = -point.scores.log_likelihood, -point.scores.gradient
        if cost < state[lm.NUMBERS, lm.COST]:
            best = point
        status = lm.advance_from_python(state, cost, gradient, _curvature(point, history))
    return best and dataclasses.replace(best, status=status if last or grid.suits(best.theta) else lm.RUNNING)


def _climb(problem: Problem, record: Record, space: Space, start: Floats) -> _Point | None:
    theta, split, point = space.theta(space.free(start)), problem.units.split, None
    for left in range(_MOST_GRIDS, 0, -1):
        if not (np.isfinite(theta).all() and theta[split] > 0):
            break
        point = _climb_on_grid(record, record.grid(theta, split, problem.pilot.signal), space, left == 1) or point
        if point is None or point.status != lm.RUNNING:
            return point
        theta = point.theta
    return point and dataclasses.replace(point, status=lm.OUT_OF_STEPS)


def _best_climb(problem: Problem, record: Record, space: Space, starts: list[Floats], trusted: bool) -> _Point:
    """A start that rules out some samples gets no pull from them, so a second start follows any undue outlier.

    Only the first start can be `trusted`. The others may need dozens of passes, which an excerpt takes quickly.
    """
    found: list[_Point] = []
    refusal: ValueError = ValueError("no start has D2 > 0 at the centre of the data; check `fixed` and `start`")
    for number, start in enumerate(starts):
        try:
            if (number or not trusted) and record.n > _LONG:
                nearer = _climb(problem, record.excerpt(_EXCERPT), space, start)
                start = nearer.theta if nearer and has_converged(nearer.status) else start
            found += filter(None, [_climb(problem, record, space, start)])
        except GridError as error:
            refusal = error
        if len(found) > 2 or (
            any(has_converged(point.status) for point in found)
            and (len(found) > 1 or (trusted and len(found[0].scores.outliers) <= _BY_CHANCE * record.n))
        ):
            break
    if not found:
        raise refusal
    return max(found, key=lambda point: point.scores.log_likelihood + has_converged(point.status))


def _is_definite(matrix: Floats) -> bool:
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return False
    scale = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] > 1e-13)


def _covariance(record: Record, space: Space, best: _Point, trusted: bool) -> Floats:
    """The inverse of the information. A model that fails its checks gets the sandwich, which holds even so."""
    products, identity = best.scores.products, np.eye(space.basis.shape[1])
    if trusted:
        return solve(products, identity)
    if not _is_definite(products):
        return identity * np.nan
    factor = np.linalg.cholesky(products).astype(float)
    moves = 0.3 * solve(factor, identity).T  # about a third of a standard error each
    moves *= np.where(moves[0] < 0, -1, 1)  # so that σ² only rises
    points = [_evaluate(record, best.grid, space, best.theta + space.basis @ move) for move in moves.T]
    changes = np.array([best.scores.gradient - p.scores.gradient if p else moves[0] * np.nan for p in points])
    hessian = solve(moves.T, changes)
    inverse, stretches = solve((hessian + hessian.T) / 2, identity), best.scores.stretches
    if not _is_definite(inverse):
        return solve(products, identity)
    if len(stretches) >= 16:  # the scores of a wrong model are correlated in time
        products = np.atleast_2d(np.cov(stretches.T)) * len(stretches)
    return inverse @ products @ inverse


def _noise_test(problem: Problem, record: Record, best: _Point, covariance: Floats) -> tuple[float, float]:
    """Twice the gain in log-likelihood from σ, and its p-value. Under σ = 0 it is 0 half the time, else χ²₁."""
    statistic = best.theta[0] ** 2 / covariance[0, 0]
    if best.theta[0] > 0 and not statistic > _CERTAIN**2 and problem.space.basis.shape[1] > 1:
        quiet = problem.space.where(np.eye(len(best.theta))[0], 0.0)
        starts = [best.theta - covariance[0] * (best.theta[0] / covariance[0, 0]), best.theta, *problem.starts()]
        without = _best_climb(problem, record, quiet, starts, True)
        statistic = max(2 * (best.scores.log_likelihood - without.scores.log_likelihood), 0.0)
    return statistic, math.erfc(math.sqrt(statistic / 2)) / 2 if statistic > 0 else 1.0


def _criteria(problem: Problem, log_likelihood: float, parameters: int, n: int) -> dict[str, float]:
    value = log_likelihood - n * math.log(problem.units.scale)
    return {"log_likelihood": value, "aic": 2 * parameters - 2 * value, "bic": parameters * math.log(n) - 2 * value}


def _outlier_note(outliers: np.ndarray) -> str:
    listed = ", ".join(map(str, outliers[:10].tolist())) + (", …" if len(outliers) > 10 else "")
    return (
        f"{len(outliers):,} outlier{'s' * (len(outliers) > 1)}, over about 5.5 standard deviations from the "
        f"prediction, given little or no weight: sample {listed} (counted from 0)."
    )


def estimate(problem: Problem) -> Estimate:
    result, space = moments.estimate(problem), problem.space
    if "noise_only" in result.verdicts:
        n = result.lines.sums.n
        result.details |= _criteria(problem, -n * (math.log(2 * math.pi * result.theta[0]) + 1) / 2, 2, n)
        return result
    source = dataclasses.replace(problem.source, hidden=problem.screen.found)
    record = Record(source, problem.units.centre, problem.units.scale)
    usable = has_converged(result.status) and "too_short" not in result.verdicts
    with record.reporting(None):
        best = _best_climb(problem, record, space, problem.starts(result.pivot), usable)
        ranked = (
            best.scores if len(best.scores.ranks) else record.scores(best.grid, best.theta, space.basis[:, :0], True)
        )
        checks = predictions.check(ranked.ranks)
        trusted = not checks.failure and not {"poor_fit", "too_smooth"} & result.verdicts.keys()
        covariance = space.basis @ _covariance(record, space, best, trusted and record.n >= 2000) @ space.basis.T
        result.verdicts.pop("no_noise", None)
        if space.noise_is_free:
            statistic, p_value = _noise_test(problem, record, best, covariance)
            result.details |= {"noise_statistic": float(statistic), "noise_p_value": p_value}
            if p_value > 0.025:
                result.verdicts["no_noise"] = verdicts.NO_NOISE
    if checks.failure and not {"poor_fit", "too_smooth"} & result.verdicts.keys():
        result.verdicts["poor_fit"] = (
            f"The one-step predictions are {checks.failure}; the errors allow for that, but the estimates may be "
            "biased. Try compare_degrees (fastnoise compare), or method 'moments', which assumes less of the noise."
        )
    outliers = best.scores.outliers
    if len(outliers):
        result.notes.append(_outlier_note(outliers))
    result.details |= _criteria(problem, best.scores.log_likelihood, space.basis.shape[1], record.n)
    result.details |= {"rank_counts": checks.counts, "rank_correlations": checks.correlations}
    result.details |= {"outliers": len(outliers) + len(source.hidden), "outlier_positions": outliers}
    result.details["predicted"] = exact.predict(problem, result.lines.sums, best.theta)
    return dataclasses.replace(
        result, theta=best.theta, pivot=best.theta, covariance=covariance, freedom=math.inf, status=best.status
    )
