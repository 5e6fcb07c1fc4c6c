"""Paths at uneven times, by the steps of `integrate`, each cut to fit. The lanes are one path's next deviates.

Within a step the path is a Brownian bridge, whose effect on the sensor and on the exposure's integral is Gaussian.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.polynomial import value
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.simulation.integrate import Scheme, careful_step, short_step
from fastnoise.kernels.simulation.random import NOISE, PROCESS, SENSOR, SPARE, WIDTH, Words, fill_normals

_X, _LAG, _INTEGRAL, _STEPS = range(4)  # a path's state: x, the sensor less x, the sensor's integral, and steps so far
_STREAMS = PROCESS, SENSOR, SENSOR + 1, NOISE, SENSOR + 2
_KICK, _AREA, _BEHIND, _WHITE, _CORRELATED = range(len(_STREAMS))
_SEED, _PATH, _POSITION = range(3)  # rows of `ids`
_WARM_UP = 20  # responses, after which the sensor has forgotten that it began at x


@routine
def _deviate(ids: Words, use: int, number: int, normals: Floats) -> float:
    """Numbers must come in order, for each use."""
    if number % (4 * WIDTH) == 0:
        fill_normals(ids[_SEED], ids[_PATH], ids[_POSITION], number // 4, _STREAMS[use], normals[use])
    return normals[use, number % 4, number // 4 % WIDTH]


@routine
def _follow(response: float, h: float, kick: float, d2: float, area: float, other: float, state: Floats) -> None:
    """The sensor over one step of x, from two deviates for the bridge."""
    spread, before = math.sqrt(2 * max(d2, 0.0) * h), state[_LAG]
    state[_INTEGRAL] += h * (state[_X] + kick / 2 + spread * area / math.sqrt(12.0))
    if response:
        z = h / response
        lost = -math.expm1(-z)
        mean = lost / z  # of what is left of a kick at the step's end
        shared = math.sqrt(12.0) * ((lost - z * (1 - lost)) / (z * z) - mean / 2 if z > 1e-3 else -z / 12)
        rest = math.sqrt(max(mean * (1 - lost / 2 - mean) - shared * shared, 0.0)) if z > 1e-3 else 0.0
        state[_LAG] = before * (1 - lost) - mean * kick - spread * (shared * area + rest * other)
        state[_INTEGRAL] -= response * (kick + state[_LAG] - before)


@routine
def _advance(
    scheme: Scheme,
    exact: bool,
    response: float,
    blurs: bool,
    time: float,
    ids: Words,
    counter: Words,
    normals: Floats,
    state: Floats,
) -> None:
    steps = min(1, math.ceil(time)) if exact else math.ceil(time / scheme.step)
    for _ in range(steps):
        h, x, number = time / steps, state[_X], int(state[_STEPS])
        z, counter[1], counter[3] = _deviate(ids, _KICK, number, normals), number, SPARE
        if exact:
            decay, slope = math.expm1(scheme.drift[1] * h), scheme.drift[1]
            new = (
                x
                + decay * (x + scheme.drift[0] / slope)
                + z * math.sqrt(scheme.diffusion[0] * decay * (2 + decay) / slope)
            )
        elif scheme.plain_low < x < scheme.plain_high:
            new = short_step(scheme, counter, x, z, h)
        else:
            new = careful_step(scheme, counter, x, z, h)
        if blurs:
            area, other = _deviate(ids, _AREA, number, normals), _deviate(ids, _BEHIND, number, normals)
            _follow(response, h, new - x, value(scheme.diffusion, (x + new) / 2), area, other, state)
        state[_X], state[_STEPS] = new, number + 1


@task
def _walk(
    scheme: Scheme, exact: bool, terms: Floats, seed: int, path: Any, start: Floats, times: Floats, out: Floats
) -> None:
    sigma, exposure, response, strength, memory = terms[0], terms[1], terms[2], terms[3], terms[4]
    ids, counter, state = np.empty((3, WIDTH), np.uint64), np.empty(4, np.uint64), np.zeros(4)
    normals, blurs = np.empty((len(_STREAMS), 4, WIDTH)), exposure > 0 or response > 0
    for j in range(WIDTH):
        ids[_SEED, j], ids[_PATH, j], ids[_POSITION, j] = seed, path, j
    counter[0], counter[2], state[_X], noise = seed, path, start[1], strength * start[0]
    for t in range(len(times)):
        step = times[t] - times[t - 1] if t else exposure + _WARM_UP * response
        for part in max(step - exposure, 0.0), exposure:
            state[_INTEGRAL] = 0.0
            _advance(scheme, exact, response, blurs, part, ids, counter, normals, state)
        if strength:
            kick = strength * math.sqrt(-math.expm1(-2 * step / memory)) * _deviate(ids, _CORRELATED, t, normals)
            noise = noise * math.exp(-step / memory) + kick
        seen = state[_INTEGRAL] / exposure if exposure else state[_X] + state[_LAG]
        out[t] = scheme.centre + seen + noise + sigma * _deviate(ids, _WHITE, t, normals)


@kernel
def integrate_at(
    fields: tuple, exact: bool, terms: Floats, seed: Words, starts: Floats, times: Floats, breaks: Ints, out: Floats
) -> None:
    """Path k of Scheme(*fields) has the ascending times from breaks[k] to breaks[k + 1].

    Args:
        exact: whether it is an Ornstein–Uhlenbeck process that may take any step at once.
        terms: σ, then the fields of the `Instrument`.
        starts: [path] holds the deviate of its correlated noise, and x.
    """
    drift, diffusion, mean, spread, skew, means, variances, h, substeps, centre, low, high, a, b, c, d = fields
    for k in prange(len(starts)):
        scheme = Scheme(
            drift, diffusion, mean, spread, skew, means, variances, h, substeps, centre, low, high, a, b, c, d
        )
        own = slice(breaks[k], breaks[k + 1])
        _walk(scheme, exact, terms, seed[0], np.int64(k), starts[k], times[own], out[own])
