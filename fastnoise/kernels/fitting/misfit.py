"""Tests of whether the model describes the moments, each aimed at one way of being wrong.

A test is the projection of the residuals on a pattern, less the part that the fitted parameters could have
absorbed. Its error comes from the blocks, so the test holds whatever the weights and the serial correlation.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting.cost import along_free
from fastnoise.kernels.fitting.matching import Match
from fastnoise.kernels.fitting.tails import fisher_as_normal, normal_above, student_below
from fastnoise.kernels.fitting.weights import instruments
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.model.theta import terms
from fastnoise.kernels.runtime.compile import routine, task
from fastnoise.kernels.runtime.matrices import copy, dot, eliminate, multiply, orthogonalise, padded
from fastnoise.kernels.summary.tiles import Plan

LEVEL = 0.005  # the chance that a true model fails any single test, and that it fails the joint one
NOTHING, DRIFT, DIFFUSION, DENSITY, NOISE, LAG, JOINT = range(7)  # what a failed test points to
_SMALLEST_EFFECT = 5e-4  # in standard deviations of one sample; smaller misfits may be the numerics' own
_FEWEST_BLOCKS, _FEWEST_JOINTLY = 8, 32  # for a spread to mean anything, and for a covariance of all patterns
_DISTINCT = 1e-9  # the share of a pattern that the parameters, or the other patterns, must leave
_SHORT_LAGS = 8.0  # that differ in every pattern, however fast the process
_FLAT, _LINEAR, _FIRST, _CURVED = range(4)  # shapes in the lag
# For each pattern: what it points to, its moment, its shape in the lag, and its power of y. For the drift and the
# diffusion the power counts from the first that the model lacks.
_PATTERNS = np.array(
    [(DRIFT, 0, _LINEAR, k) for k in range(2)]
    + [(DIFFUSION, 1, _LINEAR, k) for k in range(2)]
    + [(DENSITY, 0, _FLAT, k) for k in range(2, 6)]
    + [(NOISE, 1, _FLAT, k) for k in range(1, 3)]
    + [(LAG, moment, shape, 1 - moment) for moment in range(2) for shape in (_FIRST, _CURVED)]
)
_LAG_PATTERNS = 4  # the last ones, which need more than two windows


@routine
def _fill_patterns(cuts: Ints, plan: Plan, relaxation: float, first: int, count: int, out: Floats) -> None:
    """out[moment, first + p] = pattern p. Like the process, it stops changing with the lag after a relaxation time."""
    (drift, diffusion), windows = terms(cuts), len(plan.last)
    for b in range(len(plan.edges) - 1):
        place = math.tanh(
            (plan.edges[b] + plan.edges[b + 1]) / 6
        )  # bounded, so that no single excursion decides a test
        for p in range(count):
            kind, moment, shape = _PATTERNS[p, 0], _PATTERNS[p, 1], _PATTERNS[p, 2]
            height = place ** (_PATTERNS[p, 3] + drift * (kind == DRIFT) + diffusion * (kind == DIFFUSION))
            for k in range(windows):
                tau = min((plan.first[k] + plan.last[k]) / 2, max(relaxation, _SHORT_LAGS))
                along = (
                    math.log(tau) if shape == _CURVED else tau if shape == _LINEAR else 1.0 * (shape == _FLAT or k == 0)
                )
                out[2 * (b * windows + k) + moment, first + p] = height * along


@task
def _scores(cuts: Ints, space: Space, plan: Plan, match: Match, count: int) -> tuple[Floats, Floats]:
    """[block, pattern]; and each pattern's squared length in χ², which is 0 where the parameters absorb it."""
    free, pairs = len(space.lower), match.windows.pairs.reshape(match.windows.pairs.size)
    directions = along_free(space, match.predicted, count)
    _fill_patterns(cuts, plan, match.relaxation, free, count, directions)
    weighted, products = instruments(match.weights, match.windows, directions), padded(free + count, free + count)
    for row in range(len(directions)):
        for j in range(free + count):
            directions[row, j] *= pairs[row // 2]
    multiply(weighted, True, directions, products)
    absorbed, mixture, norms = padded(free, free + count), padded(free + count, count), np.zeros(count)
    copy(products[:free].reshape(absorbed.size), absorbed.reshape(absorbed.size))
    eliminate(absorbed)
    for p in range(count):
        norm = whole = products[free + p, free + p]
        for j in range(free):
            mixture[j, p], norm = -absorbed[j, free + p], norm - products[j, free + p] * absorbed[j, free + p]
        mixture[free + p, p], norms[p] = 1.0, norm if norm > _DISTINCT * whole else 0.0
    left, scores = padded(len(weighted), count), padded(len(match.blocks.counts), count)
    multiply(weighted, False, mixture, left)
    multiply(match.blocks.residuals, False, left, scores)
    return scores, norms


@task
def _joint_size(deviations: Floats, means: Floats) -> float:
    """Hotelling's test that all means are 0, as a normal deviate. It finds a misfit that is spread thin."""
    count, blocks = deviations.shape
    shares, white, rank = np.zeros((count, count)), np.zeros(count), 0
    orthogonalise(deviations, _DISTINCT, shares)
    for p in range(count):
        if shares[p, p]:
            white[p], rank = (means[p] - dot(white, shares[p])) / shares[p, p], rank + 1
    return fisher_as_normal(blocks * dot(white, white) * (blocks - rank) / rank, rank, blocks - rank) if rank else 0.0


@task
def worst_misfit(cuts: Ints, space: Space, plan: Plan, match: Match, n: float) -> tuple[int, float]:
    """What the worst failed test points to, and its size in standard errors, for n samples."""
    blocks, count = len(match.blocks.counts), len(_PATTERNS) - _LAG_PATTERNS * (len(plan.last) <= 2)
    kind, worst, any_effect = NOTHING, 0.0, False
    if blocks < _FEWEST_BLOCKS:
        return kind, worst
    scores, norms = _scores(cuts, space, plan, match, count)
    deviations, means = np.zeros((count, blocks)), np.zeros(count)
    for p in range(count):
        for b in range(blocks if norms[p] else 0):
            means[p] += scores[b, p] / blocks
        for b in range(blocks if norms[p] else 0):
            deviations[p, b] = scores[b, p] - means[p]
        size = abs(means[p]) / max(math.sqrt(dot(deviations[p], deviations[p]) / (blocks * (blocks - 1))), 1e-300)
        if abs(means[p]) * blocks > _SMALLEST_EFFECT * math.sqrt(norms[p] * n):
            any_effect = True
            if size > worst and 2 * count * student_below(-size, blocks - 1) < LEVEL:
                kind, worst = _PATTERNS[p, 0], size
    if kind == NOTHING and any_effect and blocks >= _FEWEST_JOINTLY:
        size = _joint_size(deviations, means)
        if normal_above(size) < LEVEL:
            return JOINT, size
    return kind, worst
