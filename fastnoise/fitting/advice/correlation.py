"""For how many samples the noise is correlated, which tells the lags that a fit should skip."""

from __future__ import annotations

import itertools
import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.problem import Problem

_CORRELATION_TIMES = 7  # after which a thousandth of the noise's correlation is left


def _nonnegative_fits(designs: Floats, target: Floats) -> tuple[Floats, Floats]:
    """For a stack of designs with three columns: the best coefficients that are not negative, and their misses.

    Every subset of columns is tried at once; importing SciPy's `nnls` would double the wait on a small file.
    """
    used = np.array(list(itertools.product((0, 1), repeat=3))[1:])[:, None]
    gram, right = designs.mT @ designs, target @ designs
    systems = gram * used[..., None] * used[..., None, :] + np.eye(3) * (1 - used[..., None] + 1e-12 * gram)
    parts = np.linalg.solve(systems, (right * used)[..., None])[..., 0]
    misses = np.where((parts >= 0).all(2), target @ target - (parts * right).sum(2), np.inf)
    return parts[misses.argmin(0), np.arange(len(designs))], misses.min(0)


def _correlation_time(problem: Problem) -> tuple[float, int]:
    """The correlation time of a fast part of the series, in samples, and the longest lag that shows the rest.

    The mean square increment is matched by white noise, a fast exponential and a slow one.
    """
    sample, pilot = problem.sample, problem.setup.pilot
    u = np.clip(sample.values[: 2**17], *sample.quantile([0.005, 0.995])) / pilot.scale
    segment = np.repeat(np.arange(len(sample.breaks) - 1), np.diff(np.minimum(sample.breaks, len(u))))
    longest = min(len(u) // 50, int(np.diff(sample.breaks).max()) // 2, max(256, round(2 * pilot.relaxation)))
    lags, squares = [], []
    for lag in sorted(set(np.geomspace(1, max(longest, 1), 24).astype(int).tolist())):
        d = (u[lag:] - u[:-lag])[segment[lag:] == segment[:-lag]]
        d = d[~np.isnan(d)]
        if d.any():
            lags.append(lag)
            squares.append(np.mean(d * d))
    if len(lags) < 6:
        return 0.0, longest
    tau, v = np.array(lags), np.array(squares)
    weight = 1 / (v * np.sqrt(tau))
    fast = np.geomspace(0.3, longest / 12, 30)
    times = np.stack([np.repeat(fast, 25), np.geomspace(6 * fast, 100 * longest, 25, axis=1).ravel()], axis=1)
    designs = np.concatenate([np.ones((len(times), len(tau), 1)), -np.expm1(-tau[:, None] / times[:, None])], axis=2)
    parts, misses = _nonnegative_fits(designs * weight[:, None], v * weight)
    best = int(misses.argmin())
    both = parts[best, 1] > 0.05 * v[0] and parts[best, 2] * designs[best, -1, 2] > 0.2 * v[-1]
    return float(times[best, 0]) if both else 0.0, longest  # else the fast part is the process itself


def later_lags(problem: Problem) -> list[int] | None:
    """Lags past those over which the noise is correlated, or the series is smooth; None if there are none to try."""
    if problem.source.times is not None:
        return None
    (time, longest), shortest = _correlation_time(problem), int(problem.plan.first[0])
    first = max(math.ceil(_CORRELATION_TIMES * time), 2 * shortest if shortest > 1 else 3)
    lags = np.unique(np.rint(first * 2 ** np.arange(0, 2.1, 0.5)).astype(int)).tolist()
    return lags if lags[1] <= max(longest, 8) else None
