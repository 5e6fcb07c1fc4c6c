"""The likelihood of free diffusion at a steady speed, given each track's first sample.

Over a step h, the increments have the mean v·h and the variance 2·D2·h + 2s, and neighbours the covariance −s. Here s
is σ² less a third of D2·exposure (Berglund, 2010), and may be negative. Each increment's innovation e and its
variance w follow from the one before. The lanes are the derivatives in s, D2 and v.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import kernel, routine
from fastnoise.kernels.runtime.simd import add_to, lane, pack4
from fastnoise.kernels.summary.ordered import count_up_to

# Rows of a tile's sums: the information; the score; and two of other sums, whose lanes are named below
INFORMATION, SCORE, TOTALS, TESTS, ROWS = 0, 3, 4, 5, 6
STEPS, COST, SQUARES, FOURTHS = range(4)  # cost is −2·ln L but for a constant; the powers are of e/√w
PULL, PULL_SQUARES, LATER, LATER_COUNT = range(4)  # e against the position, and against the e two steps before
_WARM_UP = 256  # samples before a tile, in which a long track's start is forgotten


@routine
def _add_tile(u: Floats, times: Floats, breaks: Ints, theta: Floats, start: int, stop: int, sums: Floats) -> None:
    s, d2, speed, zero = theta[0], theta[1], theta[2], pack4(0, 0, 0, 0)
    first = max(start - _WARM_UP, 0)
    segment, before, seen = count_up_to(breaks, first) - 1, -1, 0
    e = kept = own = last = earlier = 0.0  # `kept` is s/w, and `own` the covariance of e with the first sample's noise
    e_by, kept_by = zero, zero
    for t in range(first, stop):
        while breaks[segment + 1] <= t:
            segment, before = segment + 1, -1
        if not abs(u[t]) < math.inf:
            continue
        if before < 0:
            before, seen, e, kept, own, e_by, kept_by = t, 0, 0.0, 0.0, -s, zero, zero
            continue
        h, place = times[t] - times[before] if len(times) else 1.0 * (t - before), u[before] - kept * e
        w, w_by = 2 * d2 * h + s * (2 - kept), pack4(2 - kept, 2 * h, 0, 0) - kept_by * s
        e, e_by = u[t] - place - speed * h, kept_by * e + e_by * kept - pack4(0, 0, h, 0)
        inverse = 1 / w
        z = e * math.sqrt(inverse)
        if t >= start:
            for k in range(SCORE):
                add_to(sums, INFORMATION + k, (w_by * (lane(w_by, k) * inverse / 2) + e_by * lane(e_by, k)) * inverse)
            add_to(sums, SCORE, (w_by * ((z * z - 1) / 2) - e_by * e) * inverse)
            add_to(sums, TOTALS, pack4(1, math.log(w) + z * z, z * z, z**4))
            pull = (e * place - own) * h * inverse
            add_to(sums, TESTS, pack4(pull, pull * pull, z * earlier * (seen > 1), seen > 1))
        kept, kept_by = s * inverse, (pack4(1, 0, 0, 0) - w_by * (s * inverse)) * inverse
        before, seen, own, last, earlier = t, seen + 1, own * kept, z, last


@kernel
def free_sums(u: Floats, times: Floats, breaks: Ints, theta: Floats, bounds: Ints) -> Floats:
    """For θ = (s, D2, v), over each tile. u is centred, and empty `times` are even."""
    sums = np.zeros((len(bounds) - 1, ROWS, 4))
    for tile in prange(len(sums)):
        _add_tile(u, times, breaks, theta, bounds[tile], bounds[tile + 1], sums[tile])
    return sums
