"""The Rauch–Tung–Striebel smoother, for linear drift and constant diffusion.

An outlier is read as whichever of a true sample, a spike and a jump makes the samples after it likeliest.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.filtering.kalman import FLOOR, KEEP, KICK, LEVEL, NOISE, ROWS, SPREAD, fill_model, horizons
from fastnoise.kernels.filtering.record import OUTLIER, Series, sample
from fastnoise.kernels.runtime.compile import inline, kernel, routine

_FURTHEST = 200  # samples after an outlier that judge it


@inline
def _predicted(model: Floats, mean: float, variance: float) -> tuple[float, float]:
    keep, level = model[KEEP, 0], model[LEVEL, 0]
    return level + keep * (mean - level), keep * keep * variance + model[KICK, 0]


@inline
def _updated(model: Floats, mean: float, variance: float, u: float) -> tuple[float, float, float]:
    """The belief after a sample, and the sample's density."""
    precision = 1 / (variance + model[NOISE, 0])
    density = math.exp(-((u - mean) ** 2) * precision / 2) * math.sqrt(precision / (2 * math.pi))
    return mean + variance * precision * (u - mean), variance * precision * model[NOISE, 0], density


@routine
def _support(model: Floats, series: Series, t: int, stop: int, mean: float, variance: float) -> float:
    """The log-likelihood of the samples after t, given this belief at t. Their own outliers count as spikes."""
    result = 0.0
    for later in range(t + 1, min(stop, len(series.y))):
        if series.starts[later]:
            break
        (mean, variance), u = _predicted(model, mean, variance), sample(series, later)
        if u == u:
            new_mean, new_variance, density = _updated(model, mean, variance, u)
            result += math.log(density + model[FLOOR, 0])
            if density > model[FLOOR, 0]:
                mean, variance = new_mean, new_variance
    return result


@kernel
def smooth(noise: Floats, drift: Floats, diffusion: Floats, series: Series, out: Floats) -> None:
    """out[0, t] and out[1, t] = the mean and the standard deviation of x at t, given the whole series."""
    model, n = np.zeros((ROWS, 8)), len(series.y)
    fill_model(noise, drift, diffusion, model)
    ahead, floor, fresh = min(horizons(model)[1], _FURTHEST), model[FLOOR, 0], np.zeros(n, np.bool_)
    mean = variance = 0.0
    for t in range(n):
        u, fresh[t] = sample(series, t), series.starts[t]
        mean, variance = (model[LEVEL, 0], model[SPREAD, 0]) if fresh[t] else _predicted(model, mean, variance)
        if u == u:
            new_mean, new_variance, density = _updated(model, mean, variance, u)
            if not density > OUTLIER * floor:
                true = math.log(density / (floor / 2)) + _support(model, series, t, t + ahead, new_mean, new_variance)
                spike = _support(model, series, t, t + ahead, mean, variance)
                jump = _support(model, series, t, t + ahead, u, model[NOISE, 0])
                if jump > max(true, spike):
                    new_mean, new_variance, fresh[t] = u, model[NOISE, 0], True
                elif spike > true:
                    new_mean, new_variance = mean, variance
            mean, variance = new_mean, new_variance
        out[0, t], out[1, t] = mean, variance
    for t in range(n - 2, -1, -1):
        if not fresh[t + 1]:
            mean, variance = _predicted(model, out[0, t], out[1, t])
            gain = model[KEEP, 0] * out[1, t] / variance
            out[0, t] += gain * (out[0, t + 1] - mean)
            out[1, t] += gain * gain * (out[1, t + 1] - variance)
    for t in range(n):
        out[1, t] = math.sqrt(max(out[1, t], 0.0))
