"""Isolated wild samples are read as gaps, since a few of them can outweigh all the rest."""

from __future__ import annotations

import math

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import routine
from fastnoise.kernels.runtime.simd import absolute, every, fma, load8, where

REACH = 4  # a spike is judged against this many samples on each side
STEPS = 25.0  # typical steps between a spike and its neighbours; more where they are far from the centre


@routine
def _is_spike(y: Floats, t: int, centre: float, limit: float, growth: float) -> bool:
    """Whether y[t] is further than the limit from most of its neighbours, and further from the centre."""
    votes = voters = 0
    for k in range(max(t - REACH, 0), min(t + REACH + 1, len(y))):
        if k != t and abs(y[k]) < math.inf:
            voters += 1
            votes += abs(y[t] - y[k]) > limit + growth * abs(y[k] - centre)
    return (2 * votes > voters or (voters == 0 and len(y) > REACH)) and limit < abs(y[t] - centre) < math.inf


@routine
def blank_spikes(
    whole: Floats,
    begin: int,
    end: int,
    start: int,
    own: int,
    centre: float,
    scale: float,
    growth: float,
    u: Floats,
    found: Ints,
) -> bool:
    """Put NaN in u, which stands for the series from `start` on, at each spike; and say whether there was any.

    Those among the first `own` samples are counted in found[0], and listed after it as far as there is room.
    `growth` is STEPS typical steps, in u. Only neighbours in the segment from `begin` to `end` have a say.
    """
    begin = max(begin, 0)
    y, start = whole[begin:end], start - begin
    limit, stop, any_found = growth * scale, start + len(u), False
    for first in range(start, stop, 8):
        if first >= REACH and first + 8 <= stop:
            now, before = load8(y, first), load8(y, first - REACH)
            before = where(absolute(before) < math.inf, before, centre)
            jump = where(absolute(now) < math.inf, absolute(now - before), 0.0)
            if every(jump <= fma(absolute(before - centre), growth, limit)):
                continue
        for t in range(first, min(first + 8, stop)):
            if _is_spike(y, t, centre, limit, growth):
                u[t - start], any_found = math.nan, True
                if t < start + own:
                    found[0] += 1
                    if found[0] < len(found):
                        found[found[0]] = begin + t
    return any_found
