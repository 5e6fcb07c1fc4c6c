"""The Kalman filter, for linear drift and constant diffusion: x′ = level + keep·(x − level) + a Gaussian kick.

The belief is a sum of Gaussians: one, except for a few samples after an outlier, while it is in doubt whether
that was a spike or a jump. Between gaps its variance settles, and a sample then takes a few multiplications.
The lanes are as `record` has them.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Bools, Floats
from fastnoise.kernels.filtering.record import FORGOTTEN, OUTLIER, SURPRISE, Series, floor_for, overrun, row_of, sample
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import Vec, absolute, every, fma, full8, lane, load8, sqrt, store, where, with_first

NOISE, KEEP, LEVEL, KICK, SPREAD, FLOOR, ROWS = range(7)  # of a model: σ², the step, its variance, and that of x
_WEIGHT, _MEAN, _VARIANCE = range(3)  # rows of one Gaussian of the belief
_MOST = 6  # Gaussians that are kept
BELIEF = 2 * _MOST + 1, 3, 8  # the shape of its work space
_ALIKE = 1e-9  # two Gaussians are merged at once if that loses less information than this, in nats
_SETTLED = 1e-15  # a relative change of the variance that is rounding error
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@routine
def fill_model(noise: Floats, drift: Floats, diffusion: Floats, model: Floats) -> bool:
    """From each lane's parameters; False unless all lanes are stationary."""
    for k in range(8):
        rate, spread = -drift[1, k], -diffusion[0, k] / drift[1, k]
        model[NOISE, k], model[KEEP, k], model[LEVEL, k] = noise[k], math.exp(-rate), drift[0, k] / rate
        model[KICK, k], model[SPREAD, k] = -spread * math.expm1(-2 * rate), spread
    zero = full8(0.0)
    store(model, FLOOR, floor_for(load8(noise, 0), zero, load8(drift, 1), load8(diffusion, 0), zero))
    return every(load8(drift, 1) < 0.0) and every(load8(diffusion, 0) > 0.0)


@routine
def horizons(model: Floats) -> tuple[int, int]:
    """The samples in which the filter forgets where it began, and the gap in which x does."""
    noise, keep, kick = model[NOISE, 0], model[KEEP, 0], model[KICK, 0]
    half = (kick - noise * (1 - keep * keep)) / 2
    settled = half + math.sqrt(half * half + kick * noise)  # the predicted variance
    filtered, free = -math.log(keep * noise / (settled + noise)), -math.log(keep)
    return math.ceil(min(FORGOTTEN / filtered, 1e15)) + 1, math.ceil(min(FORGOTTEN / free, 1e15)) + 1


@inline
def _put(belief: Floats, k: int, weight: Vec, mean: Vec, variance: Vec) -> None:
    store(belief, (k, _WEIGHT), weight)
    store(belief, (k, _MEAN), mean)
    store(belief, (k, _VARIANCE), variance)


@inline
def _get(belief: Floats, k: int) -> tuple[Vec, Vec, Vec]:
    return load8(belief, (k, _WEIGHT)), load8(belief, (k, _MEAN)), load8(belief, (k, _VARIANCE))


@routine
def _loss(a: Floats, b: Floats) -> float:
    """Runnalls' (2007) bound on the information that is lost by merging two Gaussians, in lane 0."""
    wa, wb, va, vb = a[_WEIGHT, 0], b[_WEIGHT, 0], a[_VARIANCE, 0], b[_VARIANCE, 0]
    merged = (wa * va + wb * vb + wa * wb * (a[_MEAN, 0] - b[_MEAN, 0]) ** 2 / (wa + wb)) / (wa + wb)
    return (wa * math.log(merged / va) + wb * math.log(merged / vb)) / 2


@routine
def _move_on(model: Floats, belief: Floats, count: int) -> int:
    """Predict one sample ahead, and merge Gaussians that are alike or too many. Returns how many are left."""
    keep, level = load8(model, KEEP), load8(model, LEVEL)
    for k in range(count):
        weight, mean, variance = _get(belief, k)
        _put(belief, k, weight, fma(mean - level, keep, level), fma(variance, keep * keep, load8(model, KICK)))
    while count > 1:
        least, a, b = math.inf, 0, 1
        for j in range(1, count):
            for i in range(j):
                loss = _loss(belief[i], belief[j])
                if loss < least:
                    least, a, b = loss, i, j
        if least > _ALIKE and count <= _MOST:
            break
        (wa, ma, va), (wb, mb, vb) = _get(belief, a), _get(belief, b)
        share, apart, count = wb / (wa + wb), mb - ma, count - 1
        _put(belief, a, wa + wb, fma(apart, share, ma), va + share * (vb - va + (1.0 - share) * apart * apart))
        _put(belief, b, *_get(belief, count))
    return count


@routine
def _take_in(model: Floats, u: float, belief: Floats, count: int) -> tuple[int, Vec, bool]:
    """Weigh the belief by a sample. Returns the new number of Gaussians, its density, and whether it is an outlier."""
    noise, floor, density = load8(model, NOISE), load8(model, FLOOR), full8(0.0)
    for k in range(count):
        weight, mean, variance = _get(belief, k)
        precision, miss = 1.0 / (variance + noise), u - mean
        seen = weight * special.exp(miss * miss * precision * -0.5) * sqrt(precision) * (1 / _ROOT_TWO_PI)
        _put(belief, count + k, weight * floor * 0.5, mean, variance)  # should it be a spike
        _put(belief, k, seen + 1e-150, fma(variance * precision, miss, mean), variance * precision * noise)  # never 0/0
        density = density + seen
    outlier = not lane(density, 0) > OUTLIER * lane(floor, 0)
    if not lane(density, 0) > SURPRISE * lane(floor, 0):
        _put(belief, 2 * count, floor * 0.5, full8(u), noise)  # should it be a jump
        count, density = 2 * count + 1, density + floor
    for k in range(count):
        store(belief, (k, _WEIGHT), load8(belief, (k, _WEIGHT)) / density)
    return count, density, outlier


@inline
def _below(deviate: Vec) -> Vec:
    tail = special.rough_tail(absolute(deviate))
    return where(deviate < 0.0, tail, 1.0 - tail)


@routine
def _run_settled(model: Floats, series: Series, t: int, stop: int, belief: Floats, rows: Floats, ranks: Floats) -> int:
    """Go on from t, which has rows[0], with a fixed gain. Returns where a gap, segment or surprise stopped it."""
    _, mean, variance = _get(belief, 0)
    keep, precision = load8(model, KEEP), 1.0 / (variance + load8(model, NOISE))
    gain, push, own = keep * variance * precision, load8(model, LEVEL) * (1.0 - keep), lane(precision, 0)
    root = math.sqrt(own)
    height = root / _ROOT_TWO_PI
    change = (precision - own) * (1 / own)
    heights, furthest = (
        with_first(change * (0.5 - change * 0.25), math.log(height)),
        2 * math.log(height / (SURPRISE * model[FLOOR, 0])),
    )
    for k in range(stop - t):
        u = sample(series, np.uint64(t + k))
        miss = u - mean
        square = miss * miss * precision
        if not lane(square, 0) < furthest or series.starts[np.uint64(t + k)]:
            stop = t + k
            break
        store(rows, k, fma(square - with_first(full8(lane(square, 0)), 0.0), -0.5, heights))
        if len(ranks):
            ranks[np.uint64(t + k)] = lane(miss, 0) * root
        mean = fma(mean, keep - gain, fma(gain, u, push))
    for k in range(t, stop if len(ranks) else t, 8):  # from deviates to chances
        if k + 8 <= stop:
            store(ranks, k, _below(load8(ranks, k)))
        else:
            for rest in range(k, stop):
                ranks[rest] = lane(_below(full8(ranks[rest])), 0)
    store(belief, (0, _MEAN), mean)
    return stop


@routine
def score_stretch(
    model: Floats, series: Series, start: int, rows: Floats, outliers: Bools, ranks: Floats, belief: Floats
) -> None:
    """Fill the rows of the samples from `start` on, mark their outliers and, unless it is empty, fill `ranks`.

    A rank is the predicted chance of a sample below this one.
    """
    count, stop, (forgetting, renewing) = 0, start + len(rows), horizons(model)
    t = overrun(series, start, -1, forgetting, renewing)
    while t < stop:
        if count == 0 or series.starts[t]:
            count = 1
            _put(belief, 0, full8(1.0), load8(model, LEVEL), load8(model, SPREAD))
        u, density, outlier, alone, before = (
            sample(series, t),
            full8(1.0),
            False,
            count == 1,
            load8(belief, (0, _VARIANCE)),
        )
        if u == u:
            if len(ranks) and t >= start:
                ranks[t] = 0.0
                for part in belief[:count]:
                    deviate = (u - part[_MEAN, 0]) / math.sqrt(part[_VARIANCE, 0] + model[NOISE, 0])
                    ranks[t] += part[_WEIGHT, 0] * lane(_below(full8(deviate)), 0)
            count, density, outlier = _take_in(model, u, belief, count)
        if t >= start:
            store(rows, t - start, row_of(density))
            outliers[t] = outlier
        alone, count, t = alone and count == 1 and u == u, _move_on(model, belief, count), t + 1
        if alone and t >= start and every(absolute(load8(belief, (0, _VARIANCE)) - before) <= before * _SETTLED):
            t = _run_settled(model, series, t, stop, belief, rows[t - start :], ranks)
