"""Sums that check the one-step predictions, in which the samples' ranks must be uniform and independent."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import kernel, routine
from fastnoise.kernels.runtime.matrices import add_multiple
from fastnoise.kernels.runtime.simd import fma, full8, load8, store, total, where

LAGS, BINS = 10, 20
_PIECE = 1024


@routine
def _add_products(values: Floats, products: Floats) -> None:
    """products[lag] += Σ values[t]·values[t + lag] over a piece, which has LAGS more values after it."""
    for lag in range(len(products)):
        even = odd = full8(0.0)
        for t in range(0, _PIECE, 16):
            even = fma(load8(values, t), load8(values, t + lag), even)
            odd = fma(load8(values, t + 8), load8(values, t + 8 + lag), odd)
        products[lag] += total(even + odd)


@routine
def _load(ranks: Floats, u: Floats) -> None:
    """u within ±1, with NaN in gaps and past the end."""
    known = min(len(ranks), len(u)) // 8 * 8
    for k in range(0, known, 8):
        store(u, k, load8(ranks, k))
    for k in range(known, len(u)):
        u[k] = ranks[k] if k < len(ranks) else np.nan
    for k in range(0, len(u), 8):
        value = fma(load8(u, k), 2.0, -1.0)
        store(u, k, where(value < -1.0, -1.0, where(value > 1.0, 1.0, value)))


@kernel
def summarise(ranks: Floats) -> tuple[Floats, Floats, Floats]:
    """For u = 2·rank − 1: counts in BINS bins; the means of u to u⁴; and [u or u², lag], the sums of products."""
    counts, means, products = np.zeros((2, BINS + 1)), np.zeros(4), np.zeros((2, LAGS + 1))
    piece = np.zeros((2, _PIECE + 16))
    n = m1 = m2 = m3 = m4 = full8(0.0)
    for first in range(0, len(ranks), _PIECE):
        _load(ranks[first:], piece[0])
        for k in range(0, _PIECE, 8):
            u = load8(piece, (0, k))
            known = u >= -1.0
            store(piece, (1, k), where(known, where(u < 1.0, (u + 1.0) * (BINS / 2), BINS - 1.0), BINS))
            n, u = n + where(known, full8(1.0), 0.0), where(known, u, 0.0)
            m1, m2, m3, m4 = m1 + u, fma(u, u, m2), fma(u * u, u, m3), fma(u * u, u * u, m4)
        for k in range(_PIECE):  # odd and even samples apart, so that neither waits for the other
            counts[k & 1, np.uint32(piece[1, k])] += 1
    means[0], means[1], means[2], means[3] = (
        total(m1) / total(n),
        total(m2) / total(n),
        total(m3) / total(n),
        total(m4) / total(n),
    )
    for first in range(0, len(ranks), _PIECE):
        _load(ranks[first:], piece[0])
        for k in range(0, piece.shape[1], 8):
            u = load8(piece, (0, k))
            store(piece, (0, k), where(u >= -1.0, u - means[0], 0.0))
            store(piece, (1, k), where(u >= -1.0, u * u - means[1], 0.0))
        _add_products(piece[0], products[0])
        _add_products(piece[1], products[1])
    add_multiple(1.0, counts[1], counts[0])
    return counts[0, :BINS], means, products
