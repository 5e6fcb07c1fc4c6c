"""A straight line in the lag through each bin's M1 and M2, and the uncorrected estimate that follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.model.parameters import Parameters
from fastnoise.summary.sums import Sums

FEWEST_PAIRS = 5


@dataclass(frozen=True)
class Lines:
    """The paper's hatted functions, for the bins that have enough pairs.

    Attributes:
        bins, y: those bins' numbers and mean values.
        values, errors: [bin] holds γ1, m1, γ2 + σ², m2.
        operator: [bin, moment, (intercept, slope), lag] takes the moments to the values.
        first: θ from polynomials through D̂1 = m̂1 and D̂2 = m̂2/2, and σ² from half M2's intercept at the mean.
    """

    sums: Sums
    bins: np.ndarray
    y: Floats
    values: Floats
    errors: Floats
    operator: Floats
    first: Floats


def fit_lines(sums: Sums, parameters: Parameters) -> Lines:
    """The weights and the errors are the paper's."""
    lags, pairs = sums.lags, sums.all_pairs[1:-1]
    enough = pairs[..., 0] >= FEWEST_PAIRS * lags.width
    bins = np.flatnonzero((enough & (pairs[..., 2] > 0)).sum(1) >= min(2, len(lags.last)))
    if len(bins) < 2:
        raise ValueError(
            f"only {len(bins)} of the bins has {FEWEST_PAIRS} pairs of samples at these lags; "
            "give more data, fewer bins, shorter lags, or edges that cover the series"
        )
    pairs, enough = pairs[bins], enough[bins]
    counts = np.maximum(pairs[..., 0], 1)
    m1, m2 = pairs[..., 1] / counts, pairs[..., 2] / counts
    spread2 = 2 * m2 * m2 if lags.pooled else pairs[..., 3] / counts - m2 * m2
    floor = 1e-3 * m2.mean(1, keepdims=True)  # a bin of a few rounded values may show no spread at all
    spreads = np.stack([np.maximum(m2 - m1 * m1, floor), np.maximum(spread2, floor * floor)], axis=1)
    weights = (enough * counts / lags.width)[:, None] / spreads
    tau = (lags.first + lags.last) / 2
    total = weights.sum(2, keepdims=True)
    middle = (weights @ tau)[..., None] / total if len(tau) > 1 else 0 * total  # one lag: a line through 0
    leverage = (weights * (tau - middle) ** 2).sum(2, keepdims=True)
    slope = weights * (tau - middle) / leverage
    operator = np.stack([weights / total - (middle if len(tau) > 1 else tau) * slope, slope], axis=2)
    values = (operator * np.stack([m1, m2], axis=1)[:, :, None]).sum(3)
    variances = np.concatenate([1 / total + middle**2 / leverage, 1 / leverage], axis=2)
    values, errors = values.reshape(-1, 4), np.sqrt(variances).reshape(-1, 4)
    y = sums.all_samples[1 + bins, 1] / sums.all_samples[1 + bins, 0]
    drift = _polynomial(y, values[:, 1], errors[:, 1], parameters.drift_degree + 1)
    diffusion = _polynomial(y, values[:, 3] / 2, errors[:, 3], parameters.diffusion_degree + 1)
    first = parameters.join(max(np.interp(sums.mean, y, values[:, 2]) / 2, 0), drift, diffusion)
    return Lines(sums, bins, y, values, errors, operator, first)


def _polynomial(y: Floats, values: Floats, errors: Floats, terms: int) -> Floats:
    design = y[:, None] ** np.arange(terms) / errors[:, None]
    return np.linalg.lstsq(design, values / errors, rcond=None)[0].astype(float)
