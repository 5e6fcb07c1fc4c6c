"""Series from a plain scalar integrator that shares no code and no method with the package's.

x takes Platen's explicit steps of weak order 2. The sensor is solved along the straight line between steps, and
an exposure is a trapezoidal mean, so the steps are kept far shorter than both.
"""

from __future__ import annotations

import math

import numba
import numpy as np
from scipy.signal import lfilter

import fastnoise as fn

_LONGEST_STEP = 0.01  # of a relaxation time of about 1
_STEPS_IN_BLUR = 20  # a trapezoid through this many misses 0.06% of an exposure's effect
_WARM_UP = 50.0  # time


@numba.njit(cache=False)
def _polynomial(coefficients: np.ndarray, x: float) -> float:
    result = 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        result = result * x + coefficients[k]
    return result


@numba.njit(cache=False)
def _step(drift: np.ndarray, diffusion: np.ndarray, x: float, h: float, z: float) -> float:
    a, b = _polynomial(drift, x) * h, math.sqrt(2 * h * max(_polynomial(diffusion, x), 0.0))
    up = math.sqrt(2 * h * max(_polynomial(diffusion, x + a + b), 0.0))
    down = math.sqrt(2 * h * max(_polynomial(diffusion, x + a - b), 0.0))
    mean = (a + _polynomial(drift, x + a + b * z) * h) / 2
    return x + mean + (up + down + 2 * b) * z / 4 + (up - down) * (z * z - 1) / 4


@numba.njit(cache=False)
def _record(
    rng: np.random.Generator,
    drift: np.ndarray,
    diffusion: np.ndarray,
    n: int,
    steps: int,
    h: float,
    exposed: int,
    response: float,
) -> np.ndarray:
    out, x, sensor = np.empty(n), 0.5, 0.5
    kept = math.exp(-h / response) if response else 0.0
    ramp = (1 - kept) * response / h
    for t in range(n):
        total = 0.0
        for k in range(steps):
            new = _step(drift, diffusion, x, h, rng.standard_normal())
            following = new + (sensor - x) * kept - (new - x) * ramp
            total += (sensor + following) / 2 * (k >= steps - exposed)
            x, sensor = new, following
        out[t] = total / exposed if exposed else sensor
    return out


def reference_series(model: fn.Model, n: int, dt: float, seed: int) -> np.ndarray:
    """The exposure must be a whole number of steps, as dt and dt/2 are."""
    blur = min([time for time in (model.exposure, model.response) if time], default=math.inf)
    steps = math.ceil(dt / min(_LONGEST_STEP, blur / _STEPS_IN_BLUR) - 1e-9)
    steps += steps % 2 * bool(model.exposure)
    rng, lead, h = np.random.default_rng(seed), round(_WARM_UP / dt), dt / steps
    polynomials = np.array(model.drift), np.array(model.diffusion)
    y = _record(rng, *polynomials, lead + n, steps, h, round(model.exposure / h), model.response)[lead:]
    if model.sigma_corr:
        rho, kicks = math.exp(-dt / model.tau_corr), rng.standard_normal(n)
        kicks[1:] *= math.sqrt(1 - rho * rho)
        y += model.sigma_corr * lfilter([1.0], [1.0, -rho], kicks)
    return y + model.sigma * rng.standard_normal(n)
