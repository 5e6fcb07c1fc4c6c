"""The model of `linear` for a step of any length h, from the exposure up.

What a step keeps is a sum of exponentials in h. The process is stationary, so its kick has the covariance Σ − A·Σ·Aᵀ.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.filtering import linear
from fastnoise.kernels.filtering.linear import EXPOSURE, FLOOR, KEEP, KICK, MEMORY, NOISE, RATE, RESPONSE, STATES
from fastnoise.kernels.filtering.record import SURPRISE, Series, sample
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.matrices import copy
from fastnoise.kernels.runtime.simd import LANES, full8, lane, load8, sqrt, store, with_first

# Further rows: the floor for a usual step; the means over an exposure of the decays of x and of the sensor; the share
# of their difference that the sensor shows; and Σ
_USUAL_FLOOR, _X_MEAN, _LAG_MEAN, _SHARE, _WHOLE = range(linear.ROWS, linear.ROWS + 5)
_APART = 1e-3  # a response that equals the relaxation time is a limit, so it is moved by this share
_PLAIN = 11.0  # a squared deviate up to which few samples are a surprise, whatever the step
_LEAST_NOISE = 1e-12  # a variance above the rounding error of that difference


@task
def adjustable(model: Floats) -> Floats:
    """A copy that `set_step` can change."""
    own, belief = np.zeros((_WHOLE + STATES**2, LANES)), np.zeros((linear.GAUSSIAN, LANES))
    copy(model.reshape(model.size), own.reshape(own.size))
    linear.start_afresh(model, belief)
    for row in range(STATES**2):
        store(own, _WHOLE + row, load8(belief, linear.COVARIANCE + row))
    nudge = 1 + 2 * _APART * (abs(model[RATE, 0] * model[RESPONSE, 0] - 1) < _APART)
    for k in range(LANES):
        rate, response, exposure = model[RATE, k], model[RESPONSE, k] * nudge, model[EXPOSURE, k]
        own[RESPONSE, k], own[_SHARE, k], own[_USUAL_FLOOR, k] = response, 1 / (1 - rate * response), model[FLOOR, k]
        own[_X_MEAN, k], own[NOISE, k] = linear.mean_decay(rate * exposure), model[NOISE, k] + _LEAST_NOISE
        own[_LAG_MEAN, k] = linear.mean_decay(exposure / response) if response else 0.0
    return own


@routine
def _set_instrument(model: Floats, step: float) -> None:
    rate, response, share, keep = load8(model, RATE), load8(model, RESPONSE), load8(model, _SHARE), load8(model, KEEP)
    shut = min(model[EXPOSURE, 0] - step, 0.0)  # less the time before the exposure starts
    exposed = special.exp(rate * shut) * load8(model, _X_MEAN) if model[EXPOSURE, 0] else keep
    lag_kept = lag_seen = full8(0.0)
    if model[RESPONSE, 0]:
        lag_kept = special.exp(-step / response)
        lag_seen = special.exp(shut / response) * load8(model, _LAG_MEAN) if model[EXPOSURE, 0] else lag_kept
    store(model, linear.LAG_KEPT, lag_kept)
    store(model, linear.LAG_TO_BLUR, lag_seen)
    store(model, linear.X_TO_LAG, (keep - lag_kept) * (share - 1.0))
    store(model, linear.X_TO_BLUR, (exposed - lag_seen) * share - keep + lag_seen)
    if model[MEMORY, 0] > 1e-100:
        store(model, linear.NOISE_KEPT, special.exp(-step / load8(model, MEMORY)))


@inline
def _set_keeps(model: Floats, step: float) -> None:
    store(model, KEEP, special.exp(load8(model, RATE) * -step))
    if linear.size_of(model) > 1:
        _set_instrument(model, step)


@routine
def _set_step(model: Floats, step: float) -> None:
    _set_keeps(model, step)
    for row in range(STATES**2):
        store(model, KICK + row, load8(model, _WHOLE + row))
    linear.move_covariance(model, model, KICK)
    for row in range(STATES**2):
        store(model, KICK + row, load8(model, _WHOLE + row) - load8(model, KICK + row))
    usual = load8(model, NOISE) + load8(model, _WHOLE) * -math.expm1(-2 * model[RATE, 0])
    wider = sqrt(usual / (load8(model, NOISE) + load8(model, KICK))) if step > 1 else full8(1.0)
    store(model, FLOOR, load8(model, _USUAL_FLOOR) * wider)  # a wider prediction is lower at six standard deviations


@inline
def set_step(model: Floats, steps: Floats | None, t: int) -> None:
    """Make an `adjustable` model that of the step before sample t."""
    if steps is not None:
        _set_step(model, steps[t])


@routine
def run_plainly(
    model: Floats, series: Series, steps: Floats, t: int, stop: int, belief: Floats, rows: Floats, deviates: Floats
) -> int:
    """Go on from t, which has rows[0], with one Gaussian. Returns where a gap, segment or surprise stopped it."""
    entries = 1 if linear.size_of(model) == 1 else STATES**2
    widest = math.exp(-_PLAIN) / (2 * math.pi * (SURPRISE * model[_USUAL_FLOOR, 0]) ** 2)
    for row in range(entries):  # so that `predict` adds Σ, after it has moved the belief's covariance less Σ
        store(model, KICK + row, load8(model, _WHOLE + row))
    for k in range(stop - t):
        mean, variance = linear.expected(model, belief)
        own, miss = lane(variance, 0), sample(series, np.uint64(t + k)) - mean
        change = (variance - own) * (1 / own)
        precision = (1.0 - change) * (1 / own)
        square = miss * miss * precision
        if not (lane(square, 0) < _PLAIN and own < widest) or series.starts[np.uint64(t + k)]:
            stop = t + k
            break
        store(
            rows, k, with_first(square - lane(square, 0) + change, lane(square, 0) + math.log(2 * math.pi * own)) * -0.5
        )
        if len(deviates):
            deviates[np.uint64(t + k)] = lane(miss, 0) / math.sqrt(own)
        linear.update(model, belief, miss, precision)
        _set_keeps(model, steps[np.uint64(t + k + 1)])
        for row in range(entries):
            store(belief, linear.COVARIANCE + row, load8(belief, linear.COVARIANCE + row) - load8(model, _WHOLE + row))
        linear.predict(model, belief)
    _set_step(model, steps[stop])
    return stop
