"""Checks of the one-step predictions. Each sample's rank in its own must be uniform, and independent of the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.filtering.ranks import LAGS, summarise
from fastnoise.quantiles import student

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
    counts, (m1, m2, m3, m4), products = summarise(ranks)
    n, correlations = counts.sum(), products[:, 1:] / np.maximum(products[:, :1], 1e-300)
    shapes = np.array([m1, (3 * m2 - 1) / 2, (5 * m3 - 3 * m1) / 2, (35 * m4 - 30 * m2 + 3) / 8]) * np.sqrt(
        [3, 5, 7, 9]
    )
    effects = abs(np.append(shapes, correlations))
    worst, failure = int(np.argmax(effects)), None
    if effects[worst] > max(student(1 - _LEVEL / (2 * len(effects)), math.inf) / math.sqrt(n), _SMALLEST_EFFECT):
        sizes, lag = divmod(worst - len(shapes), LAGS)
        dependence = f"followed by errors whose {'sizes' if sizes else 'signs'} are correlated at lag {lag + 1}"
        failure = f"{_SHAPES[worst] if worst < len(shapes) else dependence}"
        failure += f", by {effects[worst] * math.sqrt(n):.0f} standard errors"
    return Checks(counts, correlations, failure)
