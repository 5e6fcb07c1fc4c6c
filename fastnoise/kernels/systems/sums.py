"""The single pass for several variables: sums over time of instruments times monomials. Lanes are successive samples.

Step k goes from sample k to sample k + 1. Its instruments know only earlier samples: x̂ is y up to k − 1, put twice
through an exponential average, and the ladder holds single averages of growing widths. With m(y) the monomials, Δm
their change over the step and ∫m their integral over it, the three tables are

    drift      [w₁·m(x̂), w₁·(one rung − the next), w₃·(y − x̂)]  ×  [Δm, ∫m]
    diffusion  [w₂·m(x̂)]                                       ×  [Δm, ∫m]
    noise      [w₃, w₃·(the weight of sample k in ∫m)]          ×  [m]

The noise of y enters Δm through the instruments' increments alone, but for the two ends of a sum. So a block has no
sharp ends: its weight rises and falls linearly in time, and each piece is shared between two blocks.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import (
    LANES,
    Vec,
    absolute,
    evens,
    fma,
    full8,
    full_like,
    high_halves,
    join,
    lane,
    load4,
    load8,
    low_halves,
    odds,
    pack4,
    sqrt,
    store,
    total,
    where,
)

RUNGS = 4
REACH = 64  # samples past a tile in which the ends of its last steps are looked for
PIECE = 128  # steps, at most
ROWS, COLUMNS = 3, 4  # of the sums that stay in registers; each table is padded to multiples of these
CENTRE, SCALE, GAIN, JUMP = range(4)  # rows of `axes`
UNIT, LONGEST, SHARE, LADDER = range(4)  # of `settings`; the ladder's gains are last
LENGTH, OWN, INSTRUMENTS, DRIFT_ROWS, DIFFUSION_ROWS, CHANGES, DRIFT_COLUMNS, ALL_COLUMNS, NOISE_COLUMNS = range(9)
STEPS, TIME, SQUARED_SHARES, SAMPLES, SPIKES, INFINITE, TALLIES = range(7)  # the first numbers of a block's sums
_BREAK = -1.0  # the interval before a sample that no step ends at
FLOOR = 0.3  # of the usual D2, below which a pilot's is not believed
_FAR, _ABSURD = 6.0, 200.0  # in u: where no path leaps to, and where none starts
_RETURN = 0.25  # of its jump, within which a spike's neighbours agree


@inline
def _is_spike(u: Floats, k: int, axes: Floats) -> bool:
    """Whether some variable leaps at sample k and is back at the next. Far out, a true step may be larger."""
    for i in range(len(u)):
        leap = abs(u[i, k] - u[i, k - 1])
        if leap > axes[JUMP, i] * (1 + abs(u[i, k - 1]) / 2) and abs(u[i, k + 1] - u[i, k - 1]) < _RETURN * leap:
            return True
    return False


@inline
def _is_wild(u: Floats, k: int, fresh: bool, axes: Floats) -> bool:
    """Whether some variable is far out at sample k, and has leapt there from the last that was kept."""
    for i in range(len(u)):
        reach = _ABSURD if fresh else axes[JUMP, i] * (1 + abs(u[i, k - 1]) / 2)
        if abs(u[i, k]) > _FAR and abs(u[i, k] - (0.0 if fresh else u[i, k - 1])) > reach:
            return True
    return False


@routine
def _gather(
    y: Floats,
    times: Floats,
    breaks: Ints,
    span: Ints,
    axes: Floats,
    settings: Floats,
    u: Floats,
    gaps: Floats,
    tally: Floats,
) -> tuple[int, int, int]:
    """Copy the whole samples from span[0] to span[3] into u[:, 1:], with the interval before each in `gaps`.

    Returns:
        Where the tile, from span[1] to span[2], begins and ends in u, and where u ends.
    """
    k, first, stop, segment, last, fresh = 1, 1, 1, 0, 0.0, True
    while breaks[segment] <= span[0]:
        segment += 1
    for t in range(span[0], span[3]):
        while breaks[segment] <= t:
            segment, fresh = segment + 1, True
        size, leaps = 0.0, False
        for i in range(len(y)):
            row, at = np.uint64(i), np.uint64(k)
            value = (y[row, np.uint64(t)] - axes[CENTRE, row]) * axes[SCALE, row]
            u[row, at] = value
            size, leaps = size + abs(value), leaps | (abs(value - u[row, at - np.uint64(1)]) > axes[JUMP, row] / 2)
        if not size < math.inf:
            tally[INFINITE] += size == math.inf
            continue
        if size > _FAR and _is_wild(u, k, fresh, axes):
            tally[SPIKES] += span[1] <= t < span[2]
            continue
        now = times[t] if len(times) else float(t)
        gap = _BREAK if fresh else (now - last) * settings[UNIT]
        if leaps and gap >= 0 and k > 2 and gaps[k - 1] >= 0 and _is_spike(u, k - 1, axes):
            k -= 1
            tally[SPIKES] += first <= k < stop
            first, stop, gap = min(first, k), min(stop, k), gap + gaps[k]
            for i in range(len(y)):
                u[i, k] = u[i, k + 1]
        gaps[np.uint64(k)] = gap if gap <= settings[LONGEST] else _BREAK
        k, last, fresh = k + 1, now, False
        first, stop = k if t < span[1] else first, k if t < span[2] else stop
    for i in range(len(y)):
        u[i, k] = 0.0
    gaps[k] = gaps[k + 1] = _BREAK
    return first, stop, k


@routine
def _average(u: Floats, gaps: Floats, stop: int, gain: float, settings: Floats, past: Floats) -> None:
    """past[0] = x̂ and past[1:] the ladder, for one variable. After a break each starts as a plain mean."""
    gains = load4(settings, LADDER)
    once, twice, rungs, seen = 0.0, 0.0, pack4(0.0, 0.0, 0.0, 0.0), 0.0
    share, shares, slowest = gain, gains, lane(gains, RUNGS - 1)
    settled = max(2 / gain, 1 / slowest if slowest else 0.0) + 2
    for step in range(1, stop):
        k = np.uint64(step)
        past[0, k] = twice
        past[1, k], past[2, k], past[3, k], past[4, k] = lane(rungs, 0), lane(rungs, 1), lane(rungs, 2), lane(rungs, 3)
        seen = 1.0 if gaps[k] < 0 else seen + 1
        if seen < settled:
            share, shares = max(gain, 2 / (seen + 1)), where(gains > 1 / seen, gains, 1 / seen)
        once = once * (1 - share) + u[k] * share
        twice = twice * (1 - share) + once * share
        rungs = fma(rungs, 1.0 - shares, shares * u[k])


@inline
def _quadrature(this: Vec, following: Vec) -> tuple[Vec, Vec, Vec]:
    """The weights of samples k, k + 1 and k + 2 in an integral over the step from k, whose length is `this`.

    It is the parabola's rule, (5, 8, −1)/12 for even steps. Where the next step is missing or much shorter, it gives
    way to the trapezoid's. Later samples bias nothing, as it is their mean given the past that is interpolated.
    """
    bend = this * this / ((this + following) * where(following * 2.0 > this, following, this * 0.5) * 6.0)
    bend = where((following > 0.0) & (this > 0.0), bend, 0.0)
    return this * 0.5 - bend * following, fma(bend, this + following, this * 0.5), bend * this * -1.0


@routine
def _monomials(source: Floats, stride: int, start: int, count: int, factors: Ints, table: Floats) -> None:
    """table[m, k] is monomial m of the variables source[::stride, start + k]. Row 0 holds ones."""
    for m in range(1, len(table)):
        lower, variable = table[factors[m, 0]], source[factors[m, 1] * stride, start:]
        for k in range(0, count, LANES):
            store(table, (m, np.uint64(k)), load8(lower, np.uint64(k)) * load8(variable, np.uint64(k)))


@routine
def _weigh(
    gaps: Floats, count: int, guesses: Floats, pilot: Floats, share: float, weights: Floats
) -> tuple[float, float]:
    """Rows w₁, w₂, the quadrature's three, w₃, w₃ times the first of those, and w₁². Gives the steps and their time.

    With r the pilot's D2 over its usual size, and s the same for the variance of a step of y, the residuals' variances
    go as r, r^1.5·s^0.5 and s². A poor pilot costs precision, but biases nothing. The monomials that only test the
    drift get w₁², so that no heavy tail rules them.
    """
    steps, time, lanes = full8(0.0), full8(0.0), pack4(0.0, 1.0, 2.0, 3.0)
    for k in range(0, count, LANES):
        r = full8(0.0)
        for m in range(len(pilot)):
            r = fma(load8(guesses, (m, k)), pilot[m], r)
        r = where(r > FLOOR, r, FLOOR)
        s, this = fma(r, share, 1 - share), load8(gaps, k + 1)
        used = where((load8(gaps, k) >= 0.0) & (this >= 0.0) & (join(lanes, lanes + 4.0) < count - k), full8(1.0), 0.0)
        here, then, later = _quadrature(this, load8(gaps, k + 2))
        store(weights, (0, k), used / r)
        store(weights, (1, k), used / (r * sqrt(r * s)))
        store(weights, (2, k), here)
        store(weights, (3, k), then)
        store(weights, (4, k), later)
        store(weights, (5, k), used / (s * s))
        store(weights, (6, k), used / (s * s) * here)
        store(weights, (7, k), used / (r * r))
        steps, time = steps + used, fma(used, this, time)
    return total(steps), total(time)


@routine
def _scaled(weight: Floats, rows: Floats, count: int, out: Floats) -> None:
    for m in range(len(rows)):
        for k in range(0, count, LANES):
            store(out, (m, np.uint64(k)), load8(weight, np.uint64(k)) * load8(rows, (m, np.uint64(k))))


@routine
def _difference(weight: Floats, a: Floats, b: Floats, count: int, out: Floats) -> None:
    for at in range(0, count, LANES):
        k = np.uint64(at)
        store(out, k, load8(weight, k) * (load8(a, k) - load8(b, k)))


@inline
def _share_out(a: Vec, b: Vec, c: Vec, d: Vec, share: float, at: int, out: Floats) -> None:
    left = low_halves(evens(a, b) + odds(a, b), evens(c, d) + odds(c, d))
    sums = left + high_halves(evens(a, b) + odds(a, b), evens(c, d) + odds(c, d))
    store(out, (0, at), fma(sums, 1 - share, load4(out, (0, at))))
    store(out, (1, at), fma(sums, share, load4(out, (1, at))))


@routine
def _products(
    left: Floats, rows: int, right: Floats, columns: int, count: int, share: float, at: int, out: Floats
) -> int:
    """Add left·rightᵀ to the two blocks of `out`, from place `at`, and give the place after it."""
    width = (columns + COLUMNS - 1) // COLUMNS * COLUMNS
    for i in range(0, rows, ROWS):
        p, q, r = left[i], left[i + 1], left[i + 2]
        for j in range(0, width, COLUMNS):
            a, b, c, d = right[j], right[j + 1], right[j + 2], right[j + 3]
            pa = pb = pc = pd = qa = qb = qc = qd = ra = rb = rc = rd = pack4(0.0, 0.0, 0.0, 0.0)
            for step in range(0, count, 4):
                k = np.uint64(step)
                x, y, z, v = load4(p, k), load4(q, k), load4(r, k), load4(a, k)
                pa, qa, ra, v = fma(x, v, pa), fma(y, v, qa), fma(z, v, ra), load4(b, k)
                pb, qb, rb, v = fma(x, v, pb), fma(y, v, qb), fma(z, v, rb), load4(c, k)
                pc, qc, rc, v = fma(x, v, pc), fma(y, v, qc), fma(z, v, rc), load4(d, k)
                pd, qd, rd = fma(x, v, pd), fma(y, v, qd), fma(z, v, rd)
            _share_out(pa, pb, pc, pd, share, at + j, out)
            _share_out(qa, qb, qc, qd, share, at + width + j, out)
            _share_out(ra, rb, rc, rd, share, at + 2 * width + j, out)
        at += ROWS * width
    return at


@routine
def _add_tile(data: tuple, span: Ints, ramp: Floats, plan: tuple, room: tuple, out: Floats) -> None:
    y, times, breaks = data
    axes, settings, sizes, factors, drift_rows, pilot = plan
    u, past, gaps, guesses, raw, left, right, weights = room
    size, changes, columns = len(y), sizes[CHANGES], sizes[ALL_COLUMNS]
    rungs, monomials = RUNGS * (settings[LADDER] > 0), len(drift_rows)
    first, stop, _ = _gather(y, times, breaks, span, axes, settings, u, gaps, out[0])
    out[0, SAMPLES] = stop - first
    for i in range(size):
        _average(u[i], gaps, stop, axes[GAIN, i], settings, past[i * (1 + RUNGS) :])
    for start in range(first, stop, sizes[LENGTH]):
        count = min(sizes[LENGTH], stop - start)
        _monomials(past, 1 + RUNGS, start, count, factors, guesses)
        steps, time = _weigh(gaps[start:], count, guesses, pilot, settings[SHARE], weights)
        share = ramp[0] + (ramp[1] - ramp[0]) * (start + count / 2 - first) / (stop - first)
        for side in range(2):
            part = share if side else 1 - share
            out[side, STEPS] += part * steps
            out[side, TIME] += part * time
            out[side, SQUARED_SHARES] += part * part * steps
        _monomials(u, 1, start, count + 2, factors, raw[:columns])
        for m in range(columns):
            row = raw[m]
            for at in range(0, count, LANES):
                k = np.uint64(at)
                here, then, later = load8(row, k), load8(row, k + np.uint64(1)), load8(row, k + np.uint64(2))
                area = fma(here, load8(weights, (2, k)), then * load8(weights, (3, k)))
                store(right, (changes + m, k), fma(later, load8(weights, (4, k)), area))
                if 0 < m <= changes:
                    store(right, (m - 1, k), then - here)
        for m in range(monomials):
            _scaled(weights[0 if m < sizes[OWN] else 7], guesses[drift_rows[m] : drift_rows[m] + 1], count, left[m:])
        for i in range(size):
            ladder = past[i * (1 + RUNGS) :]
            for rung in range(rungs):
                faster = ladder[rung, start:] if rung else u[i, start - 1 :]
                _difference(weights[0], faster, ladder[rung + 1, start:], count, left[monomials + i * RUNGS + rung])
            _difference(weights[5], u[i, start:], ladder[0, start:], count, left[monomials + size * rungs + i])
        at = _products(left, sizes[DRIFT_ROWS], right, changes + sizes[DRIFT_COLUMNS], count, share, TALLIES, out)
        _scaled(weights[1], guesses[: sizes[DIFFUSION_ROWS]], count, left)
        at = _products(left, sizes[DIFFUSION_ROWS], right, changes + columns, count, share, at, out)
        _products(weights[5:], 2, raw, sizes[NOISE_COLUMNS], count, share, at, out)


@task
def _table(rows: int, length: int) -> Floats:
    length = (length + 3 * LANES) // LANES * LANES  # vectors reach two samples past a piece
    return aligned(rows * length).reshape(rows, length)


@task
def _sum_tile(data: tuple, span: Ints, ramp: Floats, plan: tuple, out: Floats) -> None:
    size, length, sizes = len(data[0]), span[3] - span[0], plan[2]
    changes, columns = sizes[CHANGES], sizes[ALL_COLUMNS]
    u, past, gaps = _table(size, length), _table(size * (1 + RUNGS), length), _table(1, length)[0]
    guesses, raw = _table(sizes[INSTRUMENTS], PIECE), _table(columns + COLUMNS, PIECE)
    left = _table(max(sizes[DRIFT_ROWS], sizes[DIFFUSION_ROWS]) + ROWS, PIECE)
    right, weights = _table(changes + columns + COLUMNS, PIECE), _table(5 + ROWS, PIECE)
    for j in range(raw.shape[1]):
        guesses[0, j] = raw[0, j] = 1.0
    _add_tile(data, span, ramp, plan, (u, past, gaps, guesses, raw, left, right, weights), out)


@kernel
def sum_tiles(y: Floats, times: Floats, breaks: Ints, spans: Ints, ramps: Floats, plan: tuple, out: Floats) -> None:
    """Add each tile's sums to out[tile], whose two rows are for the block before it and the block after.

    Args:
        y: [variable, sample], with NaN in gaps.
        times: of the samples, or none if they are even.
        spans: [tile] holds where its averages start, where it starts, where it ends, and how far it may look.
        ramps: [tile] holds the later block's share at its start and at its end.
        plan: `axes`, `settings` and `sizes` as named above, the monomials' factors, those that are instruments of the
            drift, and the coefficients of the pilot's D2.
    """
    axes, settings, sizes, factors, drift_rows, pilot = plan
    for tile in prange(len(spans)):
        parts = axes, settings, sizes, factors, drift_rows, pilot
        _sum_tile((y, times, breaks), spans[tile], ramps[tile], parts, out[tile])


@kernel
def prediction_errors(u: Floats, fresh: Floats, gains: Floats, most: float, out: Floats) -> None:
    """out[width] = Σ min((u − x̂)², most) for one variable; here the lanes are widths. `fresh` is 1 after a break."""
    for group in range(0, len(gains), LANES):
        gain, seen = load8(gains, group), 0.0
        once = twice = errors = full_like(gain, 0.0)
        for k in range(len(u)):
            seen = 1.0 if fresh[k] else seen + 1
            miss, least = absolute(twice - u[k]) * (1 - fresh[k]), 2 / (seen + 1)
            errors += where(miss * miss < most, miss * miss, most)
            share = where(gain > least, gain, least)
            once = fma(once, 1.0 - share, share * u[k])
            twice = fma(twice, 1.0 - share, share * once)
        store(out, group, errors)
