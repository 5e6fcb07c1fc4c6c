"""Whether a series can be told from white noise, and its variance if it cannot."""

from __future__ import annotations

import math

from fastnoise.kernels.fitting.tails import normal_above
from fastnoise.kernels.runtime.compile import routine
from fastnoise.kernels.summary.tiles import COUNT, SQUARES, SUM, Sums, sample_total

_LEVEL = 0.02  # the chance that white noise is taken for a process
_CLIP = 3.0  # on a bin's distance from the mean, so that one wild sample cannot hide the rest


@routine
def _mean_and_variance(sums: Sums) -> tuple[float, float]:
    n = sample_total(sums, COUNT)
    mean = sample_total(sums, SUM) / n
    return mean, (sample_total(sums, SQUARES) - n * mean * mean) / (n - 1)


@routine
def is_white(sums: Sums) -> bool:
    """True if no window of lags shows that y(t + lag) depends on the bin of y(t)."""
    (mean, variance), samples, (slots, count, _) = _mean_and_variance(sums), sums.all_samples, sums.all_pairs.shape
    n, centre = sample_total(sums, COUNT), 0.0
    for slot in range(slots):
        centre += (
            min(max(samples[slot, SUM] / max(samples[slot, COUNT], 1.0) - mean, -_CLIP), _CLIP)
            * samples[slot, COUNT]
            / n
        )
    for k in range(count):
        product = squares = 0.0
        for slot in range(slots):
            offset, pairs = samples[slot, SUM] / max(samples[slot, COUNT], 1.0) - mean, sums.all_pairs[slot, k]
            score = min(max(offset, -_CLIP), _CLIP) - centre
            product += score * (
                pairs[SUM] + pairs[COUNT] * offset
            )  # a later sample is the bin's mean plus the increment
            squares += score * score * pairs[COUNT]
        if 2 * count * normal_above(abs(product) / math.sqrt(max(squares * variance, 1e-300))) < _LEVEL:
            return False
    return True


@routine
def variance_with_error(sums: Sums) -> tuple[float, float, int]:
    """The series' variance, the variance of that from the blocks, and its degrees of freedom."""
    (mean, variance), n = _mean_and_variance(sums), sample_total(sums, COUNT)
    first, second, blocks = 0.0, 0.0, 0
    for block in sums.samples:
        pull = number = 0.0
        for slot in block:
            pull += (slot[SQUARES] - 2 * mean * slot[SUM] + slot[COUNT] * (mean * mean - variance)) / n
            number += slot[COUNT]
        first, second, blocks = first + pull, second + pull * pull, blocks + (number > 0)
    return variance, (second * blocks - first * first) / (blocks - 1), blocks - 1
