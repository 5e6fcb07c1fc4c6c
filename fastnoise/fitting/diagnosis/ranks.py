"""Checks of the one-step predictions. Each sample's rank in its own must be uniform, and independent of the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.quantiles import student

LAGS = 10
_LEVEL = 0.005  # the chance that any check fails for a true model
_SMALLEST_EFFECT = 0.004  # a smaller correlation may be the grid's own
_SHAPES = ("too high or too low", "too wide or too narrow", "skewed", "wrong in their tails")


@dataclass(frozen=True)
class Checks:
    """Attributes: `counts` of ranks in 20 bins; `correlations` [ranks or their sizes, lag]; what failed, if any."""

    counts: Floats
    correlations: Floats
    failure: str | None


def check(ranks: Floats) -> Checks:
    """Uniformity by the first Legendre polynomials (Neyman's smooth test); independence by autocorrelations."""
    gaps = np.isnan(ranks)
    n, u = len(ranks) - int(gaps.sum()), np.clip(2 * ranks - 1, -1, 1)
    counts = np.bincount(np.minimum(u[~gaps] * 10 + 10, 19).astype(np.int64), minlength=20).astype(float)
    u[gaps] = 0
    square = u * u
    m1, m2, m3, m4 = u.sum() / n, square.sum() / n, _dot(square, u) / n, _dot(square, square) / n
    shapes = np.array([m1, (3 * m2 - 1) / 2, (5 * m3 - 3 * m1) / 2, (35 * m4 - 30 * m2 + 3) / 8]) * np.sqrt(
        [3, 5, 7, 9]
    )
    correlations = np.zeros((2, LAGS))
    for row, values, mean in (0, u, m1), (1, square, m2):
        values -= mean
        values[gaps] = 0
        correlations[row] = [_dot(values[lag:], values[:-lag]) for lag in range(1, LAGS + 1)]
        correlations[row] /= max(_dot(values, values), 1e-300)
    effects = abs(np.append(shapes, correlations))
    worst, failure = int(np.argmax(effects)), None
    if effects[worst] > max(student(1 - _LEVEL / (2 * len(effects)), math.inf) / math.sqrt(n), _SMALLEST_EFFECT):
        sizes, lag = divmod(worst - len(shapes), LAGS)
        dependence = f"followed by errors whose {'sizes' if sizes else 'signs'} are correlated at lag {lag + 1}"
        failure = f"{_SHAPES[worst] if worst < len(shapes) else dependence}"
        failure += f", by {effects[worst] * math.sqrt(n):.0f} standard errors"
    return Checks(counts, correlations, failure)


def _dot(a: Floats, b: Floats) -> float:
    """Not BLAS, whose last bits depend on its number of threads."""
    return float(np.einsum("i,i", a, b))
