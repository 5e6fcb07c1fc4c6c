"""The way back to the user's units."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import kernel
from fastnoise.kernels.runtime.matrices import apply, transformed
from fastnoise.kernels.summary.tiles import COUNT, SQUARES, SUM, Sums

THETA, PIVOT, FIRST, COVARIANCE = range(4)  # rows of the answer; the covariance takes the rest


@kernel
def in_user_units(
    to_user: Floats, fixed: Floats, theta: Floats, pivot: Floats, first: Floats, covariance: Floats, out: Floats
) -> None:
    """A fixed parameter gets its very value and no error. An undefined error spoils no other."""
    size = len(theta)
    known = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            known[i, j] = covariance[i, j] if math.isfinite(covariance[i, j]) else 0.0
    known = transformed(to_user, known)
    apply(to_user, theta, out[THETA])
    apply(to_user, pivot, out[PIVOT])
    apply(to_user, first, out[FIRST])
    for i in range(size):
        if fixed[i] == fixed[i]:
            out[THETA, i] = out[PIVOT, i] = fixed[i]
        for j in range(size):
            free = math.isnan(fixed[i]) and math.isnan(fixed[j])
            out[COVARIANCE + i, j] = 0.0 if not free else known[i, j] if math.isfinite(covariance[i, j]) else math.nan


@kernel
def moments_with_errors(sums: Sums, scale: float) -> Floats:
    """M1 and M2 in the user's units, then their errors from the blocks, as [bin, moment]; NaN without pairs."""
    blocks, slots, windows, _ = sums.pairs.shape
    out = np.zeros((2, slots - 2, 2 * windows))
    for b in range(slots - 2):
        for k in range(windows):
            whole = sums.all_pairs[1 + b, k]
            inverse = 1 / whole[COUNT] if whole[COUNT] > 0 else math.nan
            m1, m2, scatter1, scatter2 = whole[SUM] * inverse, whole[SQUARES] * inverse, 0.0, 0.0
            for block in range(blocks):
                own = sums.pairs[block, np.uint64(1 + b), k]
                miss1, miss2 = own[SUM] - own[COUNT] * m1, own[SQUARES] - own[COUNT] * m2
                scatter1, scatter2 = scatter1 + miss1 * miss1, scatter2 + miss2 * miss2
            out[0, b, 2 * k], out[1, b, 2 * k] = m1 * scale, math.sqrt(scatter1) * inverse * scale
            out[0, b, 2 * k + 1], out[1, b, 2 * k + 1] = (
                m2 * scale * scale,
                math.sqrt(scatter2) * inverse * scale * scale,
            )
    return out
