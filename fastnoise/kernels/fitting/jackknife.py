"""Errors that allow for serial correlation, from how the estimate moves when a block of time is left out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.model.quadrature import VALUE
from fastnoise.kernels.runtime.compile import routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, dot, eliminate, multiply, padded
from fastnoise.kernels.summary.tiles import COUNT, SQUARES, SUM, Sums

_FEWEST_BLOCKS = 16
_BLOCK_RELAXATIONS = 5.0  # in a block, for its neighbours to be nearly independent of it


class Blocks(NamedTuple):
    """[block, moment], for the blocks that have pairs. A last column is for the samples u themselves."""

    residuals: Floats  # the sum of (observed − model)
    counts: Floats  # the number of its terms


@task
def blocks_of(sums: Sums, predicted: Floats, relaxations: float) -> Blocks:
    """Neighbours are joined until each spans a few relaxation times. The model of the last column is 0."""
    most, slots, windows, _ = sums.pairs.shape
    joined, moments, kept = 1, 2 * (slots - 2) * windows, 0
    while most > _FEWEST_BLOCKS * joined and relaxations * joined < _BLOCK_RELAXATIONS * most:
        joined *= 2
    residuals, counts = np.zeros((most // joined, moments + 1)), np.zeros((most // joined, moments + 1))
    for first in range(0, most, joined):
        residual, count, any_pairs = residuals[kept], counts[kept], False
        residual[moments] = count[moments] = 0.0
        for block in range(first, first + joined):
            pairs = sums.pairs[block, 1:].reshape((slots - 1) * windows * 4)
            for k in range(moments // 2):
                at, m = np.uint64(4 * k), np.uint64(2 * k)
                n, next_m = pairs[at + np.uint64(COUNT)], m + np.uint64(1)
                residual[m] += pairs[at + np.uint64(SUM)] - n * predicted[m, VALUE]
                residual[next_m] += pairs[at + np.uint64(SQUARES)] - n * predicted[next_m, VALUE]
                count[m] = count[next_m] = count[m] + n
                any_pairs |= n > 0
            for slot in range(slots):
                residual[moments] += sums.samples[block, slot, SUM]
                count[moments] += sums.samples[block, slot, COUNT]
        kept += any_pairs
    return Blocks(residuals[:kept], counts[:kept])


@routine
def _solve(matrix: Floats, less: Floats, right: Floats, system: Floats, out: Floats) -> None:
    """out = (matrix − less)⁻¹·right, for matrices given row after row."""
    size = len(out)
    for i in range(size):
        for j in range(size):
            system[i, j] = matrix[i * size + j] - less[i * size + j]
        system[i, size] = right[i]
    eliminate(system)
    for i in range(size):
        out[i] = system[i, size]


@task
def jackknife(instruments: Floats, jacobian: Floats, size: int, blocks: Blocks) -> tuple[Floats, Floats, int]:
    """For the estimate that solves Σ instruments·residuals = 0: the step to that root, its covariance, and
    the covariance's degrees of freedom.

    This is the sandwich covariance, with each block's own share taken out of the bread, which matters where
    one excursion holds most of what is known of a tail.

    Args:
        instruments, jacobian: [moment, parameter], `padded`; the second is of the model's moments.
        size: the number of parameters.
    """
    count, outer = len(blocks.counts), padded(len(instruments), size * size)
    for m in range(len(outer)):
        for i in range(size):
            for j in range(size):
                outer[m, np.uint64(i * size + j)] = instruments[m, i] * jacobian[m, j]
    scores, shares, bread, pull = padded(count, size), padded(count, size * size), np.zeros(size * size), np.zeros(size)
    multiply(blocks.residuals, False, instruments, scores)
    multiply(blocks.counts, False, outer, shares)
    for b in range(count):
        add_multiple(1.0, shares[b], bread)
        add_multiple(1.0, scores[b], pull)
    system, step, moves, mean = np.zeros((size, size + 1)), np.zeros(size), padded(count, size), np.zeros(size)
    _solve(bread, np.zeros(size * size), pull, system, step)
    for b in range(count):
        for i in range(size):
            pull[i] = scores[b, i] - dot(step, shares[b, i * size :])
        _solve(bread, shares[b], pull, system, moves[b, :size])
        add_multiple(1 / count, moves[b], mean)
    for b in range(count):
        add_multiple(-1.0, mean, moves[b])
    covariance = padded(size, size)
    multiply(moves, True, moves, covariance)
    for i in range(size):
        for j in range(size):
            covariance[i, j] *= (count - 1) / count if count >= 3 else math.nan
    return step, covariance, max(count - 1, 1)
