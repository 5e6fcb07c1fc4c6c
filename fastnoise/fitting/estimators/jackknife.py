"""Errors that allow for serial correlation, from how the estimate moves when a block of time is left out."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.model.polynomials import product
from fastnoise.summary.sums import BLOCKS

_FEWEST_BLOCKS = 16
_BLOCK_RELAXATIONS = 5.0


def merge_blocks(per_block: Floats, relaxations: float) -> Floats:
    """Join neighbouring blocks until each spans a few relaxation times, so that they are independent."""
    count = BLOCKS
    while count > _FEWEST_BLOCKS and relaxations < _BLOCK_RELAXATIONS * count:
        count //= 2
    return per_block if count == BLOCKS else per_block.reshape(count, -1, *per_block.shape[1:]).sum(1)


def solve_or_nan(matrix: Floats, right: Floats) -> Floats:
    """As `np.linalg.solve`, with NaN for a singular matrix."""
    try:
        return np.asarray(np.linalg.solve(matrix, right), float)
    except np.linalg.LinAlgError:
        return np.full(np.broadcast_shapes(matrix.shape[:-2], right.shape[:-2]) + right.shape[-2:], np.nan)


def jackknife(instruments: Floats, jacobian: Floats, residuals: Floats, counts: Floats) -> tuple[Floats, Floats, float]:
    """For the estimate that solves Σ instruments·residuals = 0: the step to that root, its covariance, and
    the covariance's degrees of freedom.

    This is the sandwich covariance, with each block's own share taken out of the bread, which matters where
    one excursion holds most of what is known of a tail.

    Args:
        instruments, jacobian: [moment, parameter]; the second is of the model's moments.
        residuals, counts: [block, moment]: the sum of (observed − model), and the number of its terms.
    """
    used = counts.any(1)
    if not used.all():
        residuals, counts = residuals[used], counts[used]
    blocks, size = len(counts), jacobian.shape[1]
    scores = product(residuals, instruments)
    shares = product(counts, np.einsum("mi,mj->mij", instruments, jacobian).reshape(-1, size * size))
    shares = shares.reshape(-1, size, size)
    bread = shares.sum(0)
    step = solve_or_nan(bread, scores.sum(0)[:, None])[:, 0]
    if blocks < 3:
        return step, np.full((size, size), math.nan), 1.0
    moves = solve_or_nan(bread - shares, (scores - shares @ step)[..., None])[..., 0]
    moves -= moves.mean(0)
    return step, moves.T @ moves * ((blocks - 1) / blocks), blocks - 1.0
