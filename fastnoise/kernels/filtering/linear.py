"""A linear process and its instrument as a state-space model, and one Gaussian belief about its state.

The state is x less its level; the sensor, and the sample, less x; and the correlated noise. A sample is the sum of all
but the second, plus white noise. Without an instrument the state is x alone. The lanes are as `record` has them.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.record import FORGOTTEN, floor_for
from fastnoise.kernels.model.theta import diffusion_of, drift_of, noise_index, terms_in, terms_start
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import LANES, Vec, add_to, every, fma, full8, lane, load8, store

X, LAG, BLUR, CORRELATED, STATES = range(5)
WEIGHT, MEAN, COVARIANCE, GAUSSIAN = 0, 1, 1 + STATES, 1 + STATES + STATES**2  # rows of a belief, and their number
# Rows of a model: σ², the mean of x, and the least density; what a step keeps of x, and adds from x to the lag and
# to the blur; the same from the lag; and what it keeps of the correlated noise. FACTS has the three numbers below.
NOISE, LEVEL, FLOOR, KEEP, X_TO_LAG, X_TO_BLUR, LAG_KEPT, LAG_TO_BLUR, NOISE_KEPT, FACTS, KICK = range(11)
_SPREAD = KICK + STATES**2  # the covariance of a step's kick is followed by that of the state a step before the first
RATE, RESPONSE, MEMORY, EXPOSURE, ROWS = range(_SPREAD + STATES**2, _SPREAD + STATES**2 + 5)  # for other steps
SIZE, FORGETTING, RENEWING = range(
    3
)  # the states in use; samples in which the filter forgets, and a gap in which x does
_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(8)[0] + 1) / 2, np.polynomial.legendre.leggauss(8)[1] / 2
_SHORTEST = 1e-7  # samples; an exposure or a response below this is lost in rounding


@inline
def mean_decay(z: float) -> float:
    """The mean of exp(−s) for s from 0 to z."""
    return -math.expm1(-z) / z if z else 1.0


@routine
def _after_kick(age: float, rate: float, response: float) -> tuple[float, float]:
    """The sensor, and its integral so far, this long after a unit kick of x."""
    if age <= 0:
        return 0.0, 0.0
    sensor = math.exp(-rate * age)
    if response:
        slower, apart = min(rate, 1 / response), abs(1 / response - rate)
        sensor = age / response * math.exp(-slower * age) * mean_decay(apart * age)
    return sensor, age * mean_decay(rate * age) - response * sensor


@routine
def _impulse(age: float, rate: float, response: float, exposure: float) -> tuple[float, float, float]:
    """What is left of a unit kick in X, LAG and BLUR."""
    x, (sensor, integral) = math.exp(-rate * age), _after_kick(age, rate, response)
    sample = (integral - _after_kick(age - exposure, rate, response)[1]) / exposure if exposure else sensor
    return x, sensor - x, sample - x


@routine
def _add_kicks(rate: float, d20: float, response: float, exposure: float, finest: float, out: Floats) -> None:
    """Add 2·D2·∫f·fᵀ over a sample, for the `_impulse` f, on panels that double from each of its two bends."""
    for start, stop in ((0.0, exposure), (exposure, 1.0)):
        left = start
        while left < stop:
            width = min(max(left - start, finest), stop - left)
            for node in range(len(_NODES)):
                left_over = _impulse(left + width * _NODES[node], rate, response, exposure)
                for i in range(CORRELATED):
                    for j in range(CORRELATED):
                        out[i * STATES + j] += 2 * d20 * width * _WEIGHTS[node] * left_over[i] * left_over[j]
            left = stop if width == stop - left else left + width


@routine
def _forgetting(rate: float, d20: float, white: float, response: float, correlated: float, memory: float) -> float:
    """At most how long the filter takes to forget by e. Its poles are the zeros of the spectrum, a cubic in ω²."""
    floor, rising = 2 * correlated * memory + white, white * memory**2
    a, b, c = rate * rate, 1 + (rate * response) ** 2, response**2
    n0, n1 = 2 * d20 + floor * a, 2 * d20 * memory**2 + floor * b + rising * a
    return math.sqrt(n1 / n0 + 2 * math.sqrt((floor * c + rising * b) / n0) + 4 * (rising * c / n0) ** (1 / 3) + 1.5)


@task
def fill_model(lanes: Floats, cuts: Ints, exposure: float, model: Floats) -> bool:
    """From each lane's θ; False unless all lanes are stationary."""
    drift, diffusion, white = drift_of(lanes, cuts), diffusion_of(lanes, cuts), load8(lanes, noise_index(cuts))
    if not (every(load8(drift, 1) < 0.0) and every(load8(diffusion, 0) > 0.0)):
        return False
    (responses, variances, memories), plain = terms_in(lanes, cuts), not exposure and len(lanes) == terms_start(cuts)
    exposure, kick = exposure * (exposure > _SHORTEST), np.zeros(STATES**2)
    finest = min(-1 / drift[1, 0], lane(responses, 0) if lane(responses, 0) > _SHORTEST else 1.0)
    for k in range(LANES):
        rate, d20, own = -drift[1, k], diffusion[0, k], model[:, k]
        response, memory = lane(responses, k) * (lane(responses, 0) > _SHORTEST), lane(memories, k) + 1e-300
        for row in range(ROWS):
            own[row] = kick[row % len(kick)] = 0.0
        own[NOISE], own[LEVEL], own[KEEP] = lane(white, k), drift[0, k] / rate, math.exp(-rate)
        own[RATE], own[RESPONSE], own[MEMORY], own[EXPOSURE] = rate, response, memory, exposure
        if not plain:
            _add_kicks(rate, d20, response, exposure, finest, kick)
            own[LAG_KEPT] = math.exp(-1 / response) if response else 0.0
            own[LAG_TO_BLUR] = (
                math.exp((exposure - 1) / response) * mean_decay(exposure / response) if response else 0.0
            )
            _, lag, blur = _impulse(1.0, rate, response, exposure)
            own[X_TO_LAG], own[X_TO_BLUR], own[NOISE_KEPT] = (
                lag + own[LAG_KEPT],
                blur + own[LAG_TO_BLUR],
                math.exp(-1 / memory),
            )
        kick[0], kick[len(kick) - 1] = 2 * d20 * mean_decay(2 * rate), -lane(variances, k) * math.expm1(-2 / memory)
        for row in range(len(kick)):
            own[KICK + row] = kick[row]
        behind = d20 * response / (1 + rate * response)
        own[_SPREAD], own[_SPREAD + LAG], own[_SPREAD + LAG * STATES] = d20 / rate, -behind, -behind
        own[_SPREAD + LAG * STATES + LAG], own[RATE - 1] = behind, lane(variances, k)
    zero, noise = full8(0.0), white + load8(model, _SPREAD - 1)
    store(model, FLOOR, floor_for(noise, zero, load8(drift, 1), load8(diffusion, 0), zero))
    rate, response, memory = -drift[1, 0], lane(responses, 0), lane(memories, 0)
    forgetting = _forgetting(rate, diffusion[0, 0], lane(white, 0), response, lane(variances, 0), memory)
    model[FACTS, SIZE], model[FACTS, FORGETTING] = 1 if plain else STATES, min(FORGOTTEN * forgetting, 1e15) + 1
    model[FACTS, RENEWING] = min(FORGOTTEN * max(1 / rate, response, memory), 1e15) + 2
    return True


@kernel
def model_of(theta: Floats, cuts: Ints, exposure: float) -> Floats:
    """With this θ in every lane; zeros if it is not stationary."""
    lanes, model = np.empty((len(theta), LANES)), np.zeros((ROWS, LANES))
    for j in range(len(theta)):
        store(lanes, j, full8(theta[j]))
    fill_model(lanes, cuts, exposure, model)
    return model


@inline
def size_of(model: Floats) -> int:
    return int(model[FACTS, SIZE])


@inline
def moved(model: Floats, x: Vec, lag: Vec, noise: Vec) -> tuple[Vec, Vec, Vec, Vec]:
    """The whole state a step later, but for the kick."""
    new_lag = fma(load8(model, X_TO_LAG), x, load8(model, LAG_KEPT) * lag)
    blur = fma(load8(model, X_TO_BLUR), x, load8(model, LAG_TO_BLUR) * lag)
    return load8(model, KEEP) * x, new_lag, blur, load8(model, NOISE_KEPT) * noise


@routine
def _move_rows(model: Floats, belief: Floats, first: int, stride: int) -> None:
    state = moved(
        model, load8(belief, first), load8(belief, first + LAG * stride), load8(belief, first + CORRELATED * stride)
    )
    for i in range(STATES):
        store(belief, first + i * stride, state[i])


@inline
def move_covariance(model: Floats, rows: Floats, first: int) -> None:
    for i in range(STATES):
        _move_rows(model, rows, first + i, STATES)
    for i in range(STATES):
        _move_rows(model, rows, first + i * STATES, 1)


@inline
def predict(model: Floats, belief: Floats) -> None:
    """Move a belief on by one sample."""
    if size_of(model) == 1:
        keep = load8(model, KEEP)
        store(belief, MEAN, load8(belief, MEAN) * keep)
        store(belief, COVARIANCE, fma(load8(belief, COVARIANCE), keep * keep, load8(model, KICK)))
        return
    _move_rows(model, belief, MEAN, 1)
    move_covariance(model, belief, COVARIANCE)
    for row in range(STATES**2):
        add_to(belief, COVARIANCE + row, load8(model, KICK + row))


@routine
def start_afresh(model: Floats, belief: Floats) -> None:
    """The belief about a segment's first sample."""
    for row in range(GAUSSIAN):
        store(
            belief, row, full8(1.0 * (row == WEIGHT)) if row < COVARIANCE else load8(model, _SPREAD + row - COVARIANCE)
        )
    predict(model, belief)


@inline
def observed(size: int, belief: Floats, first: int) -> Vec:
    """The sum over the states that a sample sees, of the mean or of one row of the covariance."""
    x = load8(belief, first)
    return x if size == 1 else x + load8(belief, first + BLUR) + load8(belief, first + CORRELATED)


@inline
def with_sample(size: int, belief: Floats, i: int) -> Vec:
    """The covariance of state i with the next sample."""
    return observed(size, belief, COVARIANCE + i * STATES)


@inline
def expected(model: Floats, belief: Floats) -> tuple[Vec, Vec]:
    """The mean and the variance of the next sample."""
    size = size_of(model)
    variance = with_sample(size, belief, X) + load8(model, NOISE)
    if size > 1:
        variance = variance + with_sample(size, belief, BLUR) + with_sample(size, belief, CORRELATED)
    return observed(size, belief, MEAN) + load8(model, LEVEL), variance


@inline
def update(model: Floats, belief: Floats, miss: Vec, precision: Vec) -> None:
    """Take in a sample that is this far from what was `expected`; `precision` is 1 over that variance."""
    if size_of(model) == 1:
        gain = load8(belief, COVARIANCE) * precision
        add_to(belief, MEAN, gain * miss)
        store(belief, COVARIANCE, gain * load8(model, NOISE))
        return
    shared = (
        with_sample(STATES, belief, X),
        with_sample(STATES, belief, LAG),
        with_sample(STATES, belief, BLUR),
        with_sample(STATES, belief, CORRELATED),
    )
    for i in range(STATES):
        add_to(belief, MEAN + i, shared[i] * precision * miss)
        for j in range(STATES):
            add_to(belief, COVARIANCE + i * STATES + j, shared[i] * shared[j] * (0.0 - precision))


@routine
def jump(model: Floats, belief: Floats, u: float) -> None:
    """Let x have jumped to wherever explains this sample: it is then u less the rest of what a sample sees."""
    size, (mean, variance) = size_of(model), expected(model, belief)
    own = variance - with_sample(size, belief, X) * 2.0 + load8(belief, COVARIANCE)
    add_to(belief, MEAN, u - mean)
    for i in range(1, size):
        shared = load8(belief, COVARIANCE + i * STATES) - with_sample(size, belief, i)
        store(belief, COVARIANCE + i * STATES, shared)
        store(belief, COVARIANCE + i, shared)
    store(belief, COVARIANCE, own if size > 1 else load8(model, NOISE))


@inline
def copy_belief(size: int, source: Floats, target: Floats) -> None:
    for row in range(GAUSSIAN if size > 1 else COVARIANCE + 1):
        store(target, row, load8(source, row))
