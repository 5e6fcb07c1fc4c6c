"""The Bryson–Frazier smoother on the model of `linear`, which inverts no matrix and so takes states with no variance.

An outlier is read as whichever of a true sample, a spike and a jump makes the samples after it likeliest. The way back
needs each sample's prediction, so the filter runs again over one piece at a time, from where it stood.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.filtering import linear
from fastnoise.kernels.filtering.kalman import density_of
from fastnoise.kernels.filtering.linear import (
    COVARIANCE,
    FACTS,
    FLOOR,
    GAUSSIAN,
    LAG,
    LEVEL,
    MEAN,
    RENEWING,
    STATES,
    copy_belief,
    expected,
    size_of,
    with_sample,
)
from fastnoise.kernels.filtering.record import OUTLIER, Series, sample
from fastnoise.kernels.filtering.stepping import adjustable, set_step
from fastnoise.kernels.runtime.compile import kernel, routine
from fastnoise.kernels.runtime.simd import LANES, full8, lane

_FURTHEST = 200  # samples after an outlier that judge it
_PIECE = 4096
_TRUE, _SPIKE, _JUMP = range(3)
# What is kept of a sample: its miss and precision, both 0 if it was not taken in; whether the samples before it are cut
# off; the predicted x; and the covariance of each state with x, and with the sample
_MISS, _PRECISION, _CUT, _MEAN, _WITH_X, _WITH_SAMPLE, _KEPT = 0, 1, 2, 3, 4, 4 + STATES, 4 + 2 * STATES


@routine
def _support(model: Floats, series: Series, steps: Floats | None, t: int, belief: Floats) -> float:
    """The log-likelihood of the samples after t, given this belief at t. Their own outliers count as spikes."""
    result = 0.0
    for later in range(t + 1, min(t + int(min(model[FACTS, RENEWING], _FURTHEST)), len(series.y))):
        if series.starts[later]:
            break
        set_step(model, steps, later)
        linear.predict(model, belief)
        (mean, variance), u = expected(model, belief), sample(series, later)
        if u == u:
            density = lane(density_of(u - mean, 1.0 / variance), 0)
            result += math.log(density + model[FLOOR, 0])
            if density > model[FLOOR, 0]:
                linear.update(model, belief, u - mean, 1.0 / variance)
    return result


@routine
def _reading(model: Floats, series: Series, steps: Floats | None, t: int, belief: Floats, spare: Floats) -> int:
    (mean, variance), u = expected(model, belief), sample(series, t)
    density = lane(density_of(u - mean, 1.0 / variance), 0)
    best, most = _TRUE if u == u else _SPIKE, -math.inf
    for reading in range(3 if u == u and not density > OUTLIER * model[FLOOR, 0] else 0):
        copy_belief(STATES, belief, spare)
        if reading == _TRUE:
            linear.update(model, spare, u - mean, 1.0 / variance)
        elif reading == _JUMP:
            linear.jump(model, spare, u)
        support = _support(model, series, steps, t, spare) + (
            0.0 if reading else math.log(density / (model[FLOOR, 0] / 2))
        )
        if support > most:
            best, most = reading, support
    return best


@routine
def _forward(
    model: Floats, series: Series, steps: Floats | None, first: int, belief: Floats, spare: Floats, kept: Floats
) -> None:
    size = size_of(model)
    for t in range(first, min(first + _PIECE, len(series.y))):
        set_step(model, steps, t)
        if series.starts[t]:
            linear.start_afresh(model, belief)
        reading, own = _reading(model, series, steps, t, belief, spare), kept[t - first]
        if reading == _JUMP:
            linear.jump(model, belief, sample(series, t))
        own[_MISS], own[_PRECISION], own[_CUT], own[_MEAN] = (
            0.0,
            0.0,
            series.starts[t] or reading == _JUMP,
            belief[MEAN, 0],
        )
        for i in range(size):
            own[_WITH_X + i], own[_WITH_SAMPLE + i] = belief[COVARIANCE + i, 0], lane(with_sample(size, belief, i), 0)
        if reading == _TRUE:
            mean, variance = expected(model, belief)
            own[_MISS], own[_PRECISION] = sample(series, t) - lane(mean, 0), 1 / lane(variance, 0)
            linear.update(model, belief, full8(own[_MISS]), full8(own[_PRECISION]))
        set_step(model, steps, t + 1)
        linear.predict(model, belief)


@routine
def _step_back(size: int, step: Floats, own: Floats, adjoint: Floats, work: Floats) -> None:
    """From the prediction of the next sample to this one's. adjoint[:size] is Λ, and adjoint[size] is λ.

    With A = step·(1 − gain·H): Λ ← AᵀΛA + precision·HᵀH, and λ ← Aᵀλ + precision·miss·Hᵀ.
    """
    a, product = work[0], work[1]
    for i in range(size):
        gain = 0.0
        for k in range(size):
            gain += step[i, k] * own[_WITH_SAMPLE + k] * own[_PRECISION]
        for j in range(size):
            a[i, j] = step[i, j] - gain * (j != LAG)
    for i in range(size + 1):
        for j in range(size):
            product[i, j] = 0.0
            for k in range(size):
                product[i, j] += adjoint[i, k] * a[k, j]
    for j in range(size):
        adjoint[size, j] = product[size, j] + own[_PRECISION] * own[_MISS] * (j != LAG)
        for i in range(size):
            adjoint[i, j] = own[_PRECISION] * (i != LAG and j != LAG)
            for k in range(size):
                adjoint[i, j] += a[k, i] * product[k, j]


@routine
def _fill_step(model: Floats, step: Floats) -> None:
    for j in range(STATES):
        column = linear.moved(model, full8(j == linear.X), full8(j == LAG), full8(j == linear.CORRELATED))
        for i in range(STATES):
            step[i, j] = lane(column[i], 0)


@routine
def _backward(
    model: Floats,
    steps: Floats | None,
    step: Floats,
    kept: Floats,
    first: int,
    adjoint: Floats,
    work: Floats,
    out: Floats,
) -> None:
    size = size_of(model)
    for t in range(min(first + _PIECE, out.shape[1]) - 1, first - 1, -1):
        own = kept[t - first]
        if steps is not None:
            set_step(model, steps, t + 1)
            _fill_step(model, step)
        _step_back(size, step, own, adjoint, work)
        mean, variance = model[LEVEL, 0] + own[_MEAN], own[_WITH_X]
        for i in range(size):
            mean += own[_WITH_X + i] * adjoint[size, i]
            for j in range(size):
                variance -= own[_WITH_X + i] * adjoint[i, j] * own[_WITH_X + j]
        out[0, t], out[1, t] = mean, math.sqrt(max(variance, 0.0))
        for i in range(size + 1 if own[_CUT] else 0):
            for j in range(size):
                adjoint[i, j] = 0.0


@kernel
def smooth(model: Floats, series: Series, steps: Floats | None, out: Floats) -> None:
    """out[0, t] and out[1, t] = the mean and the standard deviation of x at t, given the whole series."""
    if steps is not None:
        model = adjustable(model)
    pieces, step, spare = (
        (len(series.y) + _PIECE - 1) // _PIECE,
        np.zeros((STATES, STATES)),
        np.zeros((GAUSSIAN, LANES)),
    )
    _fill_step(model, step)
    beliefs, kept = np.zeros((pieces, GAUSSIAN, LANES)), np.zeros((_PIECE, _KEPT))
    for piece in range(1, pieces):
        copy_belief(STATES, beliefs[piece - 1], beliefs[piece])
        _forward(model, series, steps, (piece - 1) * _PIECE, beliefs[piece], spare, kept)
    adjoint, work = np.zeros((STATES + 1, STATES)), np.zeros((2, STATES + 1, STATES))
    for piece in range(pieces - 1, -1, -1):
        _forward(model, series, steps, piece * _PIECE, beliefs[piece], spare, kept)
        _backward(model, steps, step, kept, piece * _PIECE, adjoint, work, out)
