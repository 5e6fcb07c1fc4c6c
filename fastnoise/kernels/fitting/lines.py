"""A straight line in the lag through each bin's M1 and M2, and the uncorrected estimate that follows.

The weights and the errors are the paper's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting.paper import GAMMA2, M1, M2
from fastnoise.kernels.model.theta import diffusion_of, drift_of, noise_index
from fastnoise.kernels.runtime.compile import routine, task
from fastnoise.kernels.runtime.matrices import orthogonalise
from fastnoise.kernels.summary.ordered import count_up_to
from fastnoise.kernels.summary.tiles import (
    COUNT,
    EXTRA,
    SQUARES,
    SUM,
    WIDTH,
    Plan,
    Sums,
    is_pooled,
    outline_of,
    sample_total,
)

FEWEST_PAIRS = 5
_LEAST_SPREAD = 1e-3  # of a bin's mean M2, since a bin of a few rounded values may show no spread at all


class Lines(NamedTuple):
    """The paper's hatted functions, for the bins that have enough pairs."""

    bins: Ints  # their numbers
    y: Floats  # and mean values
    values: Floats  # [bin] holds γ1, m1, γ2 + σ² and m2
    errors: Floats
    operator: Floats  # [bin, function, lag] takes that function's moment to it


@routine
def _fit_line(pairs: Floats, plan: Plan, moment: int, values: Floats, errors: Floats, operator: Floats) -> None:
    """One bin's intercept and slope, for M1 or M2. Through one lag the line starts at 0."""
    count, pooled, floor = len(pairs), is_pooled(plan), 0.0
    weights, slope, total, middle, leverage = operator[0], operator[1], 0.0, 0.0, 0.0
    for k in range(count):
        floor += _LEAST_SPREAD * pairs[k, SQUARES] / (max(pairs[k, COUNT], 1.0) * count)
    for k in range(count):
        n, (lag, _, _, _, width) = max(pairs[k, COUNT], 1.0), outline_of(plan, k)
        lag = pairs[k, EXTRA] / n if len(plan.outlines) else lag
        m1, m2 = pairs[k, SUM] / n, pairs[k, SQUARES] / n
        square = 2 * m2 * m2 if pooled else pairs[k, EXTRA] / n - m2 * m2
        spread = max(square, floor * floor) if moment else max(m2 - m1 * m1, floor)
        weights[k], slope[k] = (n >= FEWEST_PAIRS * width) * n / (width * spread), lag
        total, middle = total + weights[k], middle + weights[k] * slope[k] * (count > 1)
    middle /= total
    for k in range(count):
        leverage += weights[k] * (slope[k] - middle) ** 2
    for k in range(count):
        slope[k] = weights[k] * (slope[k] - middle) / leverage
        weights[k] = weights[k] / total - middle * slope[k] if count > 1 else 0.0
        mean = pairs[k, SUM + moment] / max(pairs[k, COUNT], 1.0)
        values[0], values[1] = values[0] + weights[k] * mean, values[1] + slope[k] * mean
    errors[0], errors[1] = math.sqrt(1 / total + middle * middle / leverage), math.sqrt(1 / leverage)


@task
def fit_lines(plan: Plan, sums: Sums) -> Lines:
    most, count, kept = len(plan.edges) - 1, len(plan.last), 0
    bins, y, operator = np.zeros(most, np.int64), np.zeros(most), np.zeros((most, 4, count))
    values, errors = np.zeros((most, 4)), np.zeros((most, 4))
    for b in range(most):
        pairs, usable = sums.all_pairs[1 + b], 0
        for k in range(count):
            usable += pairs[k, COUNT] >= FEWEST_PAIRS * outline_of(plan, k)[WIDTH] and pairs[k, SQUARES] > 0
        if usable >= min(2, count):
            bins[kept], y[kept] = b, sums.all_samples[1 + b, SUM] / sums.all_samples[1 + b, COUNT]
            for at in range(0, 4, 2):
                _fit_line(pairs, plan, at // 2, values[kept, at:], errors[kept, at:], operator[kept, at:])
            kept += 1
    return Lines(bins[:kept], y[:kept], values[:kept], errors[:kept], operator[:kept])


@task
def _polynomial(lines: Lines, function: int, factor: float, out: Floats) -> None:
    """Weighted least squares through factor·function. A power that the bins cannot tell from the lower ones gets 0."""
    terms = len(out)
    rows, shares = np.zeros((terms + 1, len(lines.y))), np.zeros((terms + 1, terms + 1))
    for b in range(len(lines.y)):
        power = 1 / lines.errors[b, function]
        rows[terms, b] = factor * lines.values[b, function] * power
        for k in range(terms):
            rows[k, b], power = power, power * lines.y[b]
    orthogonalise(rows, 1e-24, shares)
    for k in range(terms - 1, -1, -1):
        rest = shares[terms, k]
        for j in range(k + 1, terms):
            rest -= shares[j, k] * out[j]
        out[k] = rest / shares[k, k] if shares[k, k] else 0.0


@task
def first_estimate(lines: Lines, sums: Sums, cuts: Ints, theta: Floats) -> None:
    """Polynomials through D̂1 = m̂1 and D̂2 = m̂2/2, and σ² from half M2's intercept at the mean (the paper's Eq. 9)."""
    _polynomial(lines, M1, 1.0, drift_of(theta, cuts))
    _polynomial(lines, M2, 0.5, diffusion_of(theta, cuts))
    mean, y = sample_total(sums, SUM) / sample_total(sums, COUNT), lines.y
    b = min(max(count_up_to(y, mean), 1), len(y) - 1)
    share = min(max((mean - y[b - 1]) / (y[b] - y[b - 1]), 0.0), 1.0)
    theta[noise_index(cuts)] = max((1 - share) * lines.values[b - 1, GAMMA2] + share * lines.values[b, GAMMA2], 0.0) / 2
