"""The Kalman filter, for linear drift and constant diffusion, on the model of `linear`.

The belief is a sum of Gaussians: one, except for a few samples after an outlier, while it is in doubt whether
that was a spike or a jump. Between gaps its variance settles, and a sample then takes a few multiplications.
The lanes are as `record` has them.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Bools, Floats
from fastnoise.kernels.filtering import linear
from fastnoise.kernels.filtering.linear import (
    BLUR,
    CORRELATED,
    COVARIANCE,
    FACTS,
    FLOOR,
    FORGETTING,
    KEEP,
    LAG,
    LAG_KEPT,
    LAG_TO_BLUR,
    LEVEL,
    MEAN,
    NOISE_KEPT,
    RENEWING,
    STATES,
    WEIGHT,
    X_TO_BLUR,
    X_TO_LAG,
    X,
    copy_belief,
    expected,
    size_of,
    with_sample,
)
from fastnoise.kernels.filtering.record import OUTLIER, SURPRISE, Series, overrun, row_of, sample
from fastnoise.kernels.filtering.stepping import run_plainly, set_step
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import (
    Vec,
    absolute,
    add_to,
    every,
    fma,
    full8,
    lane,
    load8,
    sqrt,
    store,
    where,
    with_first,
)

_MOST = 6  # Gaussians that are kept
_BEFORE = 2 * _MOST + 1  # in the work space: the only Gaussian as it was a sample ago
BELIEF = _BEFORE + 1, linear.GAUSSIAN, 8  # the shape of the work space
_ALIKE = 1e-9  # two Gaussians are merged at once if that loses less information than this, in nats
_SETTLED = 2e-15  # a relative change of the variance that is rounding error
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@inline
def _loss_in(wa: float, wb: float, apart: float, va: float, vb: float) -> float:
    merged = (wa * va + wb * vb + wa * wb * apart * apart / (wa + wb)) / (wa + wb)
    return (wa * math.log(merged / va) + wb * math.log(merged / vb)) / 2


@routine
def _loss(model: Floats, a: Floats, b: Floats) -> float:
    """Runnalls' (2007) bound on what merging two Gaussians loses of x, and of the next sample, in lane 0."""
    wa, wb = a[WEIGHT, 0], b[WEIGHT, 0]
    loss = _loss_in(wa, wb, a[MEAN, 0] - b[MEAN, 0], a[COVARIANCE, 0], b[COVARIANCE, 0])
    if size_of(model) > 1:
        (ma, va), (mb, vb) = expected(model, a), expected(model, b)
        loss += _loss_in(wa, wb, lane(ma - mb, 0), lane(va, 0), lane(vb, 0))
    return loss


@routine
def _merge(size: int, a: Floats, b: Floats) -> None:
    """Into a."""
    add_to(a, WEIGHT, load8(b, WEIGHT))
    share = load8(b, WEIGHT) / load8(a, WEIGHT)
    for i in range(size):
        for j in range(size):
            apart = (load8(b, MEAN + i) - load8(a, MEAN + i)) * (load8(b, MEAN + j) - load8(a, MEAN + j))
            row = COVARIANCE + i * STATES + j
            add_to(a, row, share * (load8(b, row) - load8(a, row) + (1.0 - share) * apart))
    for i in range(size):
        add_to(a, MEAN + i, share * (load8(b, MEAN + i) - load8(a, MEAN + i)))


@routine
def _move_on(model: Floats, belief: Floats, count: int) -> int:
    """Predict one sample ahead, and merge Gaussians that are alike or too many. Returns how many are left."""
    for k in range(count):
        linear.predict(model, belief[k])
    while count > 1:
        least, a, b = math.inf, 0, 1
        for j in range(1, count):
            for i in range(j):
                loss = _loss(model, belief[i], belief[j])
                if loss < least:
                    least, a, b = loss, i, j
        if least > _ALIKE and count <= _MOST:
            break
        count -= 1
        _merge(size_of(model), belief[a], belief[b])
        copy_belief(size_of(model), belief[count], belief[b])
    return count


@inline
def density_of(miss: Vec, precision: Vec) -> Vec:
    return special.exp(miss * miss * precision * -0.5) * sqrt(precision) * (1 / _ROOT_TWO_PI)


@routine
def _take_in(model: Floats, u: float, belief: Floats, count: int) -> tuple[int, Vec, bool]:
    """Weigh the belief by a sample. Returns the new number of Gaussians, its density, and whether it is an outlier."""
    size, floor, density = size_of(model), load8(model, FLOOR), full8(0.0)
    for k in range(count):
        own, (mean, variance) = belief[k], expected(model, belief[k])
        weight, precision = load8(own, WEIGHT), 1.0 / variance
        seen = weight * density_of(u - mean, precision)
        copy_belief(size, own, belief[count + k])  # should it be a spike
        store(belief, (count + k, WEIGHT), weight * floor * 0.5)
        linear.update(model, own, u - mean, precision)
        store(own, WEIGHT, seen + 1e-150)  # never 0/0
        density = density + seen
    outlier = not lane(density, 0) > OUTLIER * lane(floor, 0)
    if not lane(density, 0) > SURPRISE * lane(floor, 0):
        copy_belief(size, belief[count], belief[2 * count])  # should it be a jump
        linear.jump(model, belief[2 * count], u)
        store(belief, (2 * count, WEIGHT), floor * 0.5)
        count, density = 2 * count + 1, density + floor
    for k in range(count):
        store(belief, (k, WEIGHT), load8(belief, (k, WEIGHT)) / density)
    return count, density, outlier


@inline
def below(deviate: Vec) -> Vec:
    tail = special.rough_tail(absolute(deviate))
    return where(deviate < 0.0, tail, 1.0 - tail)


@inline
def _with_fixed_gain(
    size: int, model: Floats, series: Series, t: int, stop: int, belief: Floats, rows: Floats, ranks: Floats
) -> int:
    """`_run_settled` for a size that is known when it is compiled. `ranks` gets deviates."""
    level, (mean, variance) = load8(model, LEVEL), expected(model, belief)
    precision, keep = 1.0 / variance, load8(model, KEEP)
    shared = with_sample(size, belief, X), with_sample(size, belief, LAG), with_sample(size, belief, CORRELATED)
    gains = linear.moved(model, shared[0] * precision, shared[1] * precision, shared[2] * precision)
    gain, from_x = gains[X] if size == 1 else gains[X] + gains[BLUR] + gains[CORRELATED], keep + load8(model, X_TO_BLUR)
    own = lane(precision, 0)
    root, change = math.sqrt(own), (precision - own) * (1 / own)
    heights = with_first(change * (0.5 - change * 0.25), math.log(root / _ROOT_TWO_PI))
    furthest = 2 * math.log(root / (_ROOT_TWO_PI * SURPRISE * model[FLOOR, 0]))
    x, lag, noise, seen = load8(belief, MEAN), load8(belief, MEAN + LAG), load8(belief, MEAN + CORRELATED), mean - level
    for k in range(stop - t):
        u = sample(series, np.uint64(t + k)) - level
        miss = u - seen
        square = miss * miss * precision
        if not lane(square, 0) < furthest or series.starts[np.uint64(t + k)]:
            stop = t + k
            break
        store(rows, k, fma(square - with_first(full8(lane(square, 0)), 0.0), -0.5, heights))
        if len(ranks):
            ranks[np.uint64(t + k)] = lane(miss, 0) * root
        if size == 1:
            x = seen = fma(seen, keep - gain, gain * u)
        else:
            noise = noise * load8(model, NOISE_KEPT)
            seen = fma(gain, miss, fma(from_x, x, fma(load8(model, LAG_TO_BLUR), lag, noise)))
            lag = fma(gains[LAG], miss, fma(load8(model, X_TO_LAG), x, load8(model, LAG_KEPT) * lag))
            x, noise = fma(gains[X], miss, keep * x), fma(gains[CORRELATED], miss, noise)
    for i, value in enumerate((x, lag, seen - x - noise, noise)):
        store(belief, MEAN + i, value)
    return stop


@routine
def _run_settled(model: Floats, series: Series, t: int, stop: int, belief: Floats, rows: Floats, ranks: Floats) -> int:
    """Go on from t, which has rows[0], with a fixed gain. Returns where a gap, segment or surprise stopped it."""
    if size_of(model) == 1:
        stop = _with_fixed_gain(1, model, series, t, stop, belief, rows, ranks)
    else:
        stop = _with_fixed_gain(STATES, model, series, t, stop, belief, rows, ranks)
    _as_chances(ranks, t, stop)
    return stop


@routine
def _as_chances(ranks: Floats, start: int, stop: int) -> None:
    """From deviates."""
    for k in range(start, stop if len(ranks) else start, 8):
        if k + 8 <= stop:
            store(ranks, k, below(load8(ranks, k)))
        else:
            for rest in range(k, stop):
                ranks[rest] = lane(below(full8(ranks[rest])), 0)


@inline
def _has_settled(size: int, belief: Floats) -> bool:
    """Whether no state's variance has changed. Those are kept for the next time."""
    settled = True
    for i in range(size):
        row = COVARIANCE + i * (STATES + 1)
        now = load8(belief, (0, row))
        settled &= every(
            absolute(now - load8(belief, (_BEFORE, row))) <= (now + load8(belief, (0, COVARIANCE))) * _SETTLED
        )
        store(belief, (_BEFORE, row), now)
    return settled


@routine
def score_stretch(
    model: Floats,
    series: Series,
    steps: Floats | None,
    start: int,
    rows: Floats,
    outliers: Bools,
    ranks: Floats,
    belief: Floats,
) -> None:
    """Fill the rows of the samples from `start` on, mark their outliers and, unless it is empty, fill `ranks`.

    A rank is the predicted chance of a sample below this one.
    """
    count, stop, streak = 0, start + len(rows), 0
    t = overrun(series, steps, start, -1, int(model[FACTS, FORGETTING]), int(model[FACTS, RENEWING]))
    while t < stop:
        if count == 0 or series.starts[t]:
            count, streak = 1, 0
            linear.start_afresh(model, belief[0])
        u, density, outlier = sample(series, t), full8(1.0), False
        if u == u:
            if len(ranks) and t >= start:
                ranks[t] = 0.0
                for k in range(count):
                    mean, variance = expected(model, belief[k])
                    ranks[t] += belief[k, WEIGHT, 0] * lane(below((u - mean) / sqrt(variance)), 0)
            count, density, outlier = _take_in(model, u, belief, count)
        if t >= start:
            store(rows, t - start, row_of(density))
            outliers[t] = outlier
        streak = streak + 1 if count == 1 and u == u else 0  # samples in a row that a single Gaussian took in
        set_step(model, steps, t + 1)
        count, t = _move_on(model, belief, count), t + 1
        if steps is not None:
            if count == 1 and t >= start:
                before, t = t, run_plainly(model, series, steps, t, stop, belief[0], rows[t - start :], ranks)
                _as_chances(ranks, before, t)
        elif _has_settled(size_of(model), belief) and streak > 1 and t >= start:
            t = _run_settled(model, series, t, stop, belief[0], rows[t - start :], ranks)
