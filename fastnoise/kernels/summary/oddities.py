"""A quick look for what a logger may have done to a series."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import kernel

STRAIGHT = 1e-3  # a bend under this share of the slope is none, to the digits that files keep
_PLACES, _RUN = 128, 8


@kernel
def oddities(values: Floats) -> tuple[float, float]:
    """The shares of samples that repeat the one before, and that lie on a sloping line through the three before."""
    repeats = straight = seen = 0
    for place in range(_PLACES if len(values) > 2 * _RUN else 0):
        first = 3 + place * (len(values) - _RUN - 3) // (_PLACES - 1)
        for t in range(first, first + _RUN):
            now, before = (
                values[np.uint64(t)] - values[np.uint64(t - 1)],
                values[np.uint64(t - 1)] - values[np.uint64(t - 2)],
            )
            earlier = values[np.uint64(t - 2)] - values[np.uint64(t - 3)]
            repeats, seen = repeats + (now == 0), seen + (now == now)
            straight += abs(now - before) + abs(before - earlier) < STRAIGHT * abs(now)
    return repeats / max(seen, 1), straight / max(seen, 1)
