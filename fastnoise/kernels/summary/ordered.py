"""What a few thousand sorted values of a series say: its quantiles, its rounding, and where to put bins."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task

PAPER_BINS = 40
_GAPS = 256  # about this many distances between neighbours are enough for their median
_PAST_HALF = 0.5001  # of a step: halfway, and a little more so that no edge lands on a finer grid either


@inline
def quantile(ordered: Floats, level: float) -> float:
    return ordered[round(level * (len(ordered) - 1))]


@routine
def count_up_to(ordered: Floats | Ints, x: float) -> int:
    """How many of the ascending values are at most x."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] <= x else (low, middle)
    return low


@routine
def _median(values: Floats) -> float:
    """By Shell's sort, in place."""
    for gap in (57, 23, 10, 4, 1):
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j], j = values[j - gap], j - gap
            values[j] = value
    return values[len(values) // 2]


@task
def resolution_of(ordered: Floats) -> float:
    """The step of rounded values; for others, the typical distance between neighbours."""
    same = 1e-9 * (quantile(ordered, 0.99) - quantile(ordered, 0.01))  # values this close differ by arithmetic alone
    gaps, count = np.zeros(len(ordered)), 0
    for k in range(1, len(ordered)):
        gaps[count] = ordered[k] - ordered[k - 1]
        count += gaps[count] > same
    stride = max(1, count // _GAPS)
    for k in range(0, count, stride):
        gaps[k // stride] = gaps[k]
    return _median(gaps[: (count + stride - 1) // stride])


@routine
def is_rounded(ordered: Floats, resolution: float) -> bool:
    """Whether most values repeat, and nine in ten of the others are whole steps apart."""
    distinct = whole = 0
    for k in range(1, len(ordered)):
        steps = (ordered[k] - ordered[k - 1]) / resolution
        if steps > 1e-3:
            distinct, whole = distinct + 1, whole + (abs(steps - np.rint(steps)) < 0.02)
            if 2 * distinct >= len(ordered):
                return False
    return whole > 0.9 * distinct


@routine
def halfway(ordered: Floats, step: float, edge: float) -> float:
    """An edge that sorts rounded values as this one does, but lies halfway between two points of their grid."""
    below = ordered[max(count_up_to(ordered, edge) - 1, 0)]
    return below + (np.ceil((edge - below) / step - 1e-6) - 0.5) * step


@kernel
def even_edges(ordered: Floats, count: int) -> Floats:
    """The paper's bins: even, here between the 1% and 99% quantiles."""
    low, high, edges = quantile(ordered, 0.01), quantile(ordered, 0.99), np.zeros(count + 1)
    if low == high:
        low, high = ordered[0], ordered[len(ordered) - 1]
    margin = _PAST_HALF * resolution_of(ordered)
    low, high = low - margin, high + 1.001 * margin  # lopsided, to miss rounded values
    for k in range(count + 1):
        edges[k] = low + k * ((high - low) / count)
    return edges


@task
def logit_edges(ordered: Floats, resolution: float, count: int, below: float, above: float) -> Floats:
    """Edges at quantiles that are even in logit, so narrow in the tails, that leave out these two shares.

    Each is moved off the values, so that rounding cannot move a sample, and rounded values fill whole bins.
    """
    low, high, edges, kept = math.log(1 / below - 1), math.log(1 / above - 1), np.zeros(count + 1), 0
    for k in range(count + 1):
        level = 1 / (1 + math.exp(low - (low + high) * k / count))
        edges[kept] = quantile(ordered, level) + (_PAST_HALF - (k == 0)) * resolution
        kept += kept == 0 or edges[kept] - edges[kept - 1] > 0.01 * resolution
    return edges[:kept]
