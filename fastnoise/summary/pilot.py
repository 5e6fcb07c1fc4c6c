"""A rough first look, from which the units, the lags and the start values follow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.summary.survey import haar_variances
from fastnoise.summary.sample import Sample

_RELAXATIONS = 2 ** np.arange(-1, 20.1, 0.5)[:, None]
_RUNS = 2.0 ** np.arange(21)


def _haar_shapes() -> Floats:
    """Half the mean square difference of neighbouring means of 2ʲ samples, for an AR(1) series of variance 1."""
    rho, lost, gone = (
        np.exp(-1 / _RELAXATIONS),
        -np.expm1(-1 / _RELAXATIONS),
        -np.expm1(-_RUNS / _RELAXATIONS),
    )
    exact = (_RUNS * (1 + rho) * lost - rho * gone * (2 + gone)) / (_RUNS * lost) ** 2
    return np.where(_RUNS < 1e-3 * _RELAXATIONS, (2 * _RUNS + 1 / _RUNS) / (3 * _RELAXATIONS), exact)


_SHAPES = _haar_shapes()


@dataclass(frozen=True)
class Pilot:
    """An Ornstein–Uhlenbeck process plus white noise that looks like u = (y − centre)/scale.

    Attributes:
        noise, signal: the two variances.
        relaxation: in samples.
        step: the root-mean-square change of u from one sample to the next.
    """

    centre: float
    scale: float
    noise: float
    signal: float
    relaxation: float
    step: float


def _spans(breaks: Ints, count: int, length: int) -> Ints:
    """`count` stretches from all over the sample, cut where a segment ends."""
    n = int(breaks[-1])
    if count * length >= n:
        return np.stack([breaks[:-1], breaks[1:]], axis=1)
    starts = np.arange(count) * (n - length) // (count - 1)
    if len(breaks) == 2:
        return np.stack([starts, starts + length], axis=1)
    cuts = np.union1d(np.append(starts, starts + length), breaks)
    inside = cuts[:-1] - starts[starts.searchsorted(cuts[:-1], "right") - 1] < length
    return np.stack([cuts[:-1], cuts[1:]], axis=1)[inside]


def _match(table: Floats, variance: float) -> tuple[float, float, float]:
    """Noise, signal and relaxation time, by weighted least squares at each of a ladder of times."""
    levels = np.flatnonzero(table[:, 0] >= 4)
    number = table[levels, 0]
    observed = np.append(np.maximum(table[levels, 1] / number, 1e-12 * variance), variance)
    white = np.append(table[levels, 2] / number, 1.0)
    shapes = np.concatenate([_SHAPES[:, levels], np.ones((len(_SHAPES), 1))], axis=1)
    # The model is only roughly right, so no level counts for more than a few thousand comparisons.
    weight = np.append(1 / (1 / number + 1 / 4000), 200.0) / observed**2
    a, b, c = weight @ white**2, shapes @ (weight * white), shapes**2 @ weight
    p, q = (weight * white) @ observed, shapes @ (weight * observed)
    noise = np.clip((p * c - q * b) / np.maximum(a * c - b * b, 1e-300), 0, p / a)
    signal = np.maximum((q - noise * b) / c, 0)
    best = int(np.argmin((noise[:, None] * white + signal[:, None] * shapes - observed) ** 2 @ weight))
    return float(noise[best]), max(float(signal[best]), 1e-3 * variance), float(_RELAXATIONS[best, 0])


def look(sample: Sample) -> Pilot:
    """Quantiles set the units, since the variance may be infinite; the far tails are clipped."""
    lowest, low, centre, high, highest = sample.quantile([0.005, 0.16, 0.5, 0.84, 0.995]).tolist()
    if lowest == highest:
        lowest, highest = sample.ordered[0], sample.ordered[-1]
    scale = max((high - low) / 2, (highest - lowest) / 40)
    frame = np.array([centre, 1 / scale, (lowest - centre) / scale, (highest - centre) / scale])
    clipped = (sample.ordered.clip(lowest, highest) - centre) / scale
    variance = float(np.einsum("i,i", clipped, clipped) / len(clipped) - (clipped.sum() / len(clipped)) ** 2)
    length = 2048
    while True:
        table = np.zeros((len(_RUNS), 3))
        haar_variances(sample.values, _spans(sample.breaks, 16, length), frame, table)
        if table[:, 0].max() < 4:
            raise ValueError("y has almost no samples in a row; give longer segments, or fewer gaps")
        noise, signal, relaxation = _match(table, variance)
        if (relaxation < length / 8 and signal > 0.02 * noise) or 16 * length >= len(sample.values):
            break
        length *= 8
    first = int(np.argmax(table[:, 0] >= 4))
    step = math.sqrt(2 * max(table[first, 1] / table[first, 0], 1e-12))
    return Pilot(centre, scale, noise, signal, min(relaxation, len(sample.values) / 4), step)
