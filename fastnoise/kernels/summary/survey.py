"""Quick looks at a series before it is fitted: its variance at each time scale, and its spikes."""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import kernel, routine
from fastnoise.kernels.runtime.simd import absolute, every, fma, load8, where

SPIKE_REACH = 4  # a spike is judged against this many samples on each side


@kernel
def haar_variances(y: Floats, spans: Ints, frame: Floats, out: Floats) -> None:
    """Compare the means of neighbouring runs of 2ʲ samples, within each span = (start, stop).

    Row j of `out` gets the number of comparisons, the sum of half their squares, and the share of that sum
    which white noise of variance 1 would give. `frame` is centre, 1/scale, and the limits that u is clipped to.
    """
    longest = 0
    for span in range(len(spans)):
        longest = max(longest, spans[span, 1] - spans[span, 0])
    sums, counts = np.empty(longest), np.empty(longest)
    centre, inverse_scale, low, high = frame[0], frame[1], frame[2], frame[3]
    for span in range(len(spans)):
        part = y[spans[span, 0] : spans[span, 1]]
        size = len(part)
        for t in range(size):
            u = (part[t] - centre) * inverse_scale
            sums[t], counts[t] = (min(max(u, low), high), 1.0) if u == u else (0.0, 0.0)
        for level in range(len(out)):
            size //= 2
            number = squares = white = 0.0
            for t in range(size):
                left, right, m, n = sums[2 * t], sums[2 * t + 1], counts[2 * t], counts[2 * t + 1]
                if m * n > 0:
                    inverse = 1 / (m * n)
                    number += 1
                    squares += ((left * n - right * m) * inverse) ** 2
                    white += (m + n) * inverse
                sums[t], counts[t] = left + right, m + n
            out[level, 0] += number
            out[level, 1] += squares / 2
            out[level, 2] += white / 2


@routine
def _is_spike(y: Floats, t: int, centre: float, limit: float, growth: float) -> bool:
    """Whether y[t] is further than the limit from most of its neighbours, and further from the centre."""
    votes = voters = 0
    for k in range(max(t - SPIKE_REACH, 0), min(t + SPIKE_REACH + 1, len(y))):
        if k != t and abs(y[k]) < math.inf:
            voters += 1
            votes += abs(y[t] - y[k]) > limit + growth * abs(y[k] - centre)
    return (2 * votes > voters or voters == 0) and limit < abs(y[t] - centre) < math.inf


@routine
def _scan(y: Floats, start: int, stop: int, centre: float, limit: float, growth: float, found: Ints) -> None:
    count = 0
    for first in range(start, stop, 8):
        if first >= SPIKE_REACH and first + 8 <= stop:
            now, before = load8(y, first), load8(y, first - SPIKE_REACH)
            before = where(absolute(before) < math.inf, before, centre)
            jump = where(absolute(now) < math.inf, absolute(now - before), 0.0)
            if every(jump <= fma(absolute(before - centre), growth, limit)):
                continue
        for t in range(first, min(first + 8, stop)):
            if _is_spike(y, t, centre, limit, growth):
                count += 1
                if count < len(found):
                    found[count] = t
    found[0] = count


@kernel
def find_spikes(y: Floats, tiles: Ints, centre: float, limit: float, growth: float, found: Ints) -> None:
    """found[tile] = the number of spikes, then as many of their positions as there is room for."""
    for k in prange(len(tiles) - 1):
        _scan(y, tiles[k], tiles[k + 1], centre, limit, growth, found[k])
