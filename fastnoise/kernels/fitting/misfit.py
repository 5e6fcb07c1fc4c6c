"""Tests of whether the model describes the moments, each aimed at one way of being wrong.

A test is the projection of the residuals on a pattern, less the part that the fitted parameters could have
absorbed. Its error comes from the blocks, so the test holds whatever the weights and the serial correlation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting.cost import along_free
from fastnoise.kernels.fitting.matching import Match
from fastnoise.kernels.fitting.tails import fisher_as_normal, normal_above, student_below
from fastnoise.kernels.fitting.weights import instruments
from fastnoise.kernels.model.quadrature import BY_NOISE
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.model.theta import coefficients_start, diffusion_of, noise_index, terms
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import copy, dot, eliminate, multiply, orthogonalise, padded

# The chance that a true model fails any test of the shape across y, each of the growth with the lag, and the joint one
_LEVEL, _LAG_LEVEL, _JOINT_LEVEL = 0.004, 0.002, 0.002
_FADING_LEVEL = 0.008  # that pattern in the lag gets the most, since slow sensors and correlated noise both make it
_FADING_FROM = 10_000  # samples; in fewer, one excursion of a heavy tail makes it too
_SKETCH = 2.0  # a pattern only sketches its cause, which in trials moved the estimates about this much further
_SUSPECT = 2.5  # standard errors, from which a pattern is allowed for once any test has failed
NOTHING, DRIFT, DIFFUSION, DENSITY, NOISE, LAG, JOINT = range(7)  # what a failed test points to
_SMALLEST_EFFECT = 5e-4  # in standard deviations of one sample; smaller misfits may be the numerics' own
_FEWEST_BLOCKS, _FEWEST_JOINTLY = 8, 32  # for a spread to mean anything, and for a covariance of all patterns
_DISTINCT = 1e-9  # the share of a pattern that the parameters, or the other patterns, must leave
_SHORT_LAGS = 8.0  # that differ in every pattern, however fast the process
_FLAT, _LINEAR, _FIRST, _FADING, _CURVED = range(5)  # shapes in the lag
# For each pattern: what it points to, its moment, its shape in the lag, and its power of y. For the drift and the
# diffusion the power counts from the first that the model lacks. A pattern in the lag is a change of the
# autocovariance, which moves both moments as σ² does.
_PATTERNS = np.array(
    [(DRIFT, 0, _LINEAR, k) for k in range(2)]
    + [(DIFFUSION, 1, _LINEAR, k) for k in range(2)]
    + [(DENSITY, 0, _FLAT, k) for k in range(2, 6)]
    + [(NOISE, 1, _FLAT, k) for k in range(1, 3)]
    + [(LAG, 0, shape, 0) for shape in (_FIRST, _FADING, _CURVED)]
)
_LAG_PATTERNS = 3  # the last ones, which need more than two windows


class Misfit(NamedTuple):
    kind: int  # what the worst failed test points to
    size: float  # of that miss, or of the largest where none failed, in standard errors
    move: float  # the `relative_move` from allowing for it


@routine
def _along(shape: int, tau: float, first: float) -> float:
    if shape == _FIRST:
        return 1.0 * (tau == first)
    return (
        math.log(tau)
        if shape == _CURVED
        else math.exp(-tau / (2 * first))
        if shape == _FADING
        else tau
        if shape == _LINEAR
        else 1.0
    )


@routine
def _fill_patterns(cuts: Ints, match: Match, first: int, count: int, out: Floats) -> None:
    """out[moment, first + p] = pattern p. Like the process, it stops changing with the lag after a relaxation time."""
    (drift, diffusion), edges, taus = terms(cuts), match.windows.edges, match.windows.tau
    for p in range(count):
        kind, moment, shape = _PATTERNS[p, 0], _PATTERNS[p, 1], _PATTERNS[p, 2]
        power = _PATTERNS[p, 3] + drift * (kind == DRIFT) + diffusion * (kind == DIFFUSION)
        for k in range(len(taus)):
            along = _along(shape, min(taus[k], max(match.relaxation, _SHORT_LAGS * taus[0])), taus[0])
            for b in range(len(edges) - 1):
                row = 2 * (b * len(taus) + k)
                if kind == LAG:
                    out[row, first + p] = along * match.predicted[row, BY_NOISE + noise_index(cuts)]
                    out[row + 1, first + p] = along * match.predicted[row + 1, BY_NOISE + noise_index(cuts)]
                elif k:
                    out[row + moment, first + p] = (
                        along * out[row - 2 * k + moment, first + p] / _along(shape, taus[0], taus[0])
                    )
                else:  # bounded, so that no single excursion decides a test
                    out[row + moment, first + p] = along * math.tanh((edges[b] + edges[b + 1]) / 6) ** power


@task
def _scores(cuts: Ints, space: Space, match: Match, count: int) -> tuple[Floats, Floats, Floats]:
    """[block, pattern]; each pattern's squared length in χ², which is 0 where the parameters absorb it; and
    [free parameter, pattern], how far they move for each unit of it that is allowed for.
    """
    free, pairs = len(space.lower), match.windows.pairs.reshape(match.windows.pairs.size)
    directions = along_free(space, match.predicted, count)
    _fill_patterns(cuts, match, free, count, directions)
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
    return scores, norms, mixture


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


@kernel
def relative_move(cuts: Ints, theta: Floats, variances: Floats, signal: float, change: Floats) -> float:
    """The largest share by which a change moves σ, D1 or D2 where the data are, counting no entry within its error.

    σ is measured against the step of x too, so that it has a scale where it is 0.
    """
    noise, largest = noise_index(cuts), 0.0
    if change[noise] ** 2 > variances[noise]:
        largest = abs(change[noise]) / (2 * theta[noise] + diffusion_of(theta, cuts)[0])
    first = coefficients_start(cuts)
    for count in terms(cuts):
        size, move, unit = 0.0, 0.0, 1.0
        for k in range(first, first + count):
            size = max(size, abs(theta[k]) * unit)
            move, unit = max(move, abs(change[k]) * unit * (change[k] ** 2 > variances[k])), unit * math.sqrt(signal)
        largest, first = max(largest, move / size if move else 0.0), first + count
    return largest


@task
def worst_misfit(cuts: Ints, space: Space, match: Match, variances: Floats, signal: float, n: float) -> Misfit:
    """For n samples. `variances` are those of θ."""
    blocks, count = len(match.blocks.counts), len(_PATTERNS) - _LAG_PATTERNS * (len(match.windows.tau) <= 2)
    kind, worst, largest, move = NOTHING, 0.0, 0.0, 0.0
    if blocks < _FEWEST_BLOCKS:
        return Misfit(kind, worst, move)
    scores, norms, mixture = _scores(cuts, space, match, count)
    deviations, means, change = np.zeros((count, blocks)), np.zeros(count), np.zeros(len(match.theta))
    for p in range(count):
        for b in range(blocks if norms[p] else 0):
            means[p] += scores[b, p] / blocks
        for b in range(blocks if norms[p] else 0):
            deviations[p, b] = scores[b, p] - means[p]
        size = abs(means[p]) / max(math.sqrt(dot(deviations[p], deviations[p]) / (blocks * (blocks - 1))), 1e-300)
        if abs(means[p]) * blocks <= _SMALLEST_EFFECT * math.sqrt(norms[p] * n):
            continue
        largest = max(largest, size)
        level = _LAG_LEVEL if _PATTERNS[p, 0] == LAG else _LEVEL / count
        level = _FADING_LEVEL if _PATTERNS[p, 2] == _FADING and n >= _FADING_FROM else level
        if size > max(worst, _SUSPECT) and 2 * student_below(-size, blocks - 1) < level:
            kind, worst = _PATTERNS[p, 0], size
        if size > _SUSPECT:
            for i in range(len(change)):
                change[i] = 0.0
                for j in range(len(space.lower)):
                    change[i] += space.basis[i, j] * mixture[j, p] * _SKETCH * means[p] * blocks / norms[p]
            move = max(move, relative_move(cuts, match.theta, variances, signal, change))
    if kind == NOTHING and largest > _SUSPECT and blocks >= _FEWEST_JOINTLY:
        size = _joint_size(deviations, means)
        if normal_above(size) < _JOINT_LEVEL:
            return Misfit(JOINT, size, move)
    return Misfit(kind, worst if kind else largest, move)
