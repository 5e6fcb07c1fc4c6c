"""How much the series varies at each time scale, from one sample to the whole record: its Haar variances.

They are of a bounded `View` of it, so that heavy tails cannot rule them. Short scales come from stretches of the
sample, and long ones from the blocks of the single pass.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import routine, task
from fastnoise.kernels.runtime.simd import pack4, total
from fastnoise.kernels.summary.pilot import (
    FIRST_LENGTH,
    NUMBER,
    RUNS,
    SQUARES,
    STRETCHES,
    WHITE,
    View,
    compare_span,
    seen_through,
)
from fastnoise.kernels.summary.spacing import FILL, level_between
from fastnoise.kernels.summary.tiles import BLOCKS, COUNT, SUM, Sums
from fastnoise.kernels.summary.tiles import SQUARES as SQUARES_OF_U

_SHORTEST, _LONGEST = 2**11, 2**14  # samples in a stretch, where the series has them
_SHARE, _RELAXATIONS = 128, 64  # within those, it holds this share of the series, or this many relaxation times
RUN, PRESENT, PAIRS, VARIANCE, APART, UNEVEN = range(6)


class Levels(NamedTuple):
    # [level] holds the samples in a run, and those that are no gaps; the comparisons, and half their mean square; and 1
    # for the means of whole stretches, which lie far apart. At uneven times its row of `spacing_of` follows.
    table: Floats
    shares: Floats  # [level, stretch]: how far that stretch moves the variance, relatively; 0 for a level of blocks


@routine
def _add(levels: Levels, count: int, run: float, sums: Floats) -> int:
    """The next level, from a row of the pilot's table, unless that is empty."""
    if not sums[SQUARES] > 0:
        return count
    own = levels.table[count]
    own[RUN], own[PRESENT], own[PAIRS], own[VARIANCE] = (
        run,
        sums[NUMBER] / sums[WHITE],
        sums[NUMBER],
        sums[SQUARES] / sums[NUMBER],
    )
    return count + 1


@routine
def _pair_up(means: Floats, size: int, out: Floats) -> None:
    """Compare the first `size` rows of sums and counts in pairs, and join each pair."""
    usual = 0.0
    for k in range(size):
        usual += means[k, 1] / size
    out[NUMBER] = out[SQUARES] = out[WHITE] = 0.0
    for k in range(size // 2):
        (a, m), (b, n) = (means[2 * k, 0], means[2 * k, 1]), (means[2 * k + 1, 0], means[2 * k + 1, 1])
        if min(m, n) > FILL * usual:
            out[NUMBER], out[SQUARES], out[WHITE] = (
                out[NUMBER] + 1,
                out[SQUARES] + (a / m - b / n) ** 2 / 2,
                out[WHITE] + (1 / m + 1 / n) / 2,
            )
        means[k, 0], means[k, 1] = a + b, m + n


@task
def levels_of(
    values: Floats, breaks: Ints, spacing: Floats, view: View, relaxation: float, sums: Sums, n: int
) -> Levels:
    """For a series of n samples; the arrays are its sample's, and `spacing` is empty if the times are even."""
    wanted = min(max(max(len(values) // _SHARE, int(_RELAXATIONS * relaxation)), _SHORTEST), _LONGEST)
    length = min(FIRST_LENGTH if len(spacing) else wanted, len(values) // STRETCHES)
    tables, work, means = np.zeros((STRETCHES, len(RUNS), 3)), np.empty((2, length + 16)), np.zeros((BLOCKS, 2))
    for k in range(STRETCHES):
        start = k * (len(values) - length) // (STRETCHES - 1)
        means[k, 0], means[k, 1] = compare_span(values, breaks, start, start + length, view, FILL, work, tables[k])
    levels, count, joint = (
        Levels(np.zeros((2 * len(RUNS), UNEVEN + spacing.shape[1])), np.zeros((2 * len(RUNS), STRETCHES))),
        0,
        np.zeros(3),
    )
    for level in range(len(RUNS)):
        for j in range(3):
            joint[j] = 0.0
            for k in range(STRETCHES):
                joint[j] += tables[k, level, j]
        if (level == 0 or RUNS[level] < 0.75 * n / BLOCKS) and joint[SQUARES] > 0:
            for k in range(STRETCHES):
                own = tables[k, level]
                levels.shares[count, k] = own[SQUARES] / joint[SQUARES] - own[NUMBER] / joint[NUMBER]
            count = _add(levels, count, RUNS[level], joint)
    if 4 * length * BLOCKS < n:  # a cycle that is longer than a stretch and far shorter than a block shows only here
        _pair_up(means, STRETCHES, joint)
        levels.table[count, APART] = joint[SQUARES] > 0
        count = _add(levels, count, length, joint)
    for block in range(BLOCKS):
        means[block, 0] = means[block, 1] = 0.0
        for slot in sums.samples[block]:
            mean = slot[SUM] / max(slot[COUNT], 1.0)
            spread = math.sqrt(max(slot[SQUARES_OF_U] / max(slot[COUNT], 1.0) - mean * mean, 0.0))
            means[block, 0] += total(seen_through(view, pack4(-1, 1, -1, 1) * spread + mean)) * slot[COUNT] / 4
            means[block, 1] += slot[COUNT]
    size = BLOCKS
    while size > 1:
        _pair_up(means, size, joint)
        count, size = _add(levels, count, n / size, joint) if n > size else count, size // 2
    for own in levels.table[: count * (len(spacing) > 0)]:
        level_between(spacing, own[RUN], own[UNEVEN:])
    return Levels(levels.table[:count], levels.shares[:count])
