"""The single pass for windows of lags, which cost the same however wide they are.

With running sums of 1, v, v² and t over the later samples v, all lags up to a bound take one subtraction, and
Σd = Σv − n·u and Σd² = Σv² − 2u·Σv + n·u². A vector holds a pair of sums for each of four bounds. As in
`lags`, a whole piece leaves out the terms in n, which follow from the sums over its samples.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import (
    Vec,
    absolute,
    add_to,
    evens,
    fma,
    full8,
    interleave,
    join,
    last_pairs,
    load2,
    load4,
    load8,
    pack4,
    push_four,
    push_two,
    store,
    where,
)
from fastnoise.kernels.summary.pieces import PIECE, Lookup, Offsets, find_offsets, load_piece, next_piece, sample_powers

# A slot has n, Σu and Σu² of broken pieces, then of whole ones; then for each four bounds (Σd, Σd²) and (n, Σlag).
_WHOLE, _HEAD, _COUNTS, _BLOCK = 4, 8, 8, 16
_SECONDS = np.arange(8.0) % 2  # 1 in the second lane of each pair


@inline
def _run_on(terms: Vec, so_far: Vec, running: Floats, t: int) -> Vec:
    """Store the running sums of four pairs, and return the last in every pair of lanes."""
    terms = terms + push_two(terms, 0.0)
    terms = terms + push_four(terms, 0.0)
    store(running, 2 * t, terms + so_far)
    return so_far + last_pairs(terms, terms)


@routine
def _running_sums(u: Floats, count: int, whole: bool, powers: Floats, numbers: Floats) -> None:
    """powers[t] = Σv, Σv² and, unless the piece is whole, numbers[t] = n, Σt; both up to and including t."""
    powers_so_far = numbers_so_far = full8(0.0)
    for t in range(0, count, 4):
        value = load4(u, t)
        known = absolute(value) < math.inf
        value = where(known, value, 0.0)
        powers_so_far = _run_on(interleave(value, value * value), powers_so_far, powers, t)
        if not whole:
            one = where(known, pack4(1, 1, 1, 1), 0.0)
            numbers_so_far = _run_on(interleave(one, one * (pack4(0, 1, 2, 3) + t)), numbers_so_far, numbers, t)


@inline
def _shifted(running: Floats, bounds: Ints) -> tuple[Floats, ...]:
    a, b, c, d, e = 2 * bounds[0], 2 * bounds[1], 2 * bounds[2], 2 * bounds[3], 2 * bounds[4]
    return running[a:], running[b:], running[c:], running[d:], running[e:]


@inline
def _up_to(shifted: tuple[Floats, ...], t: int) -> Vec:
    """The pairs of sums over the lags above the first bound, up to each of the other four."""
    base = load2(shifted[0], 2 * t)
    low = join(load2(shifted[1], 2 * t), load2(shifted[2], 2 * t))
    high = join(load2(shifted[3], 2 * t), load2(shifted[4], 2 * t))
    return join(low, high) - join(join(base, base), join(base, base))


@inline
def _firsts(pairs: Vec) -> Vec:
    """The first of each pair, in both of its lanes."""
    return evens(pairs, pairs)


@routine
def _add_powers(u: Floats, offsets: Offsets, bounds: Ints, powers: Floats, sums: Floats, samples: Floats) -> None:
    """Also adds 1, u and u² to `samples`, unless that is empty."""
    shifted, factor = _shifted(powers, bounds), load8(_SECONDS, 0) * -2.0
    for t in range(len(offsets)):
        term, now, at = _up_to(shifted, t), u[np.uint64(t)], offsets[np.uint64(t)]
        add_to(sums, at, fma(_firsts(term), factor * now, term))
        if len(samples):
            add_to(samples, at, sample_powers(now))


@routine
def _add_numbers(u: Floats, offsets: Offsets, bounds: Ints, numbers: Floats, sums: Floats) -> None:
    shifted, seconds = _shifted(numbers, bounds), load8(_SECONDS, 0)
    for t in range(len(offsets)):
        number, now, at = _up_to(shifted, t), u[np.uint64(t)], offsets[np.uint64(t)]
        add_to(sums, at, _firsts(number) * (fma(seconds, now, seconds - 1.0) * now))
        add_to(sums, at + _COUNTS, fma(_firsts(number), seconds * -t, number))


@inline
def _window(own: Floats, at: int) -> Vec:
    """n, Σd, Σd² and Σlag up to one bound."""
    return pack4(own[at + _COUNTS], own[at], own[at + 1], own[at + _COUNTS + 1])


@routine
def _collect(bounds: Ints, sums: Floats, stride: int, pairs: Floats, samples: Floats) -> None:
    """Join even and odd samples and whole and broken pieces, and go from sums up to a bound to those between two."""
    for slot in range(len(samples)):
        own = sums[2 * slot * stride :]
        for k in range(stride):
            own[k] += own[stride + k]
        for power in range(3):
            samples[slot, power] = own[power] + own[_WHOLE + power]
        n, first, second = own[_WHOLE], own[_WHOLE + 1], own[_WHOLE + 2]
        for k in range(pairs.shape[1]):
            at, lag = _HEAD + k // 4 * _BLOCK + 2 * (k % 4), (bounds[k] + bounds[k + 1] + 1) / 2
            term = _window(own, at) - _window(own, at - 2) if k % 4 else _window(own, at)
            store(pairs, (slot, k), fma(pack4(n, -first, second, n * lag), bounds[k + 1] - bounds[k], term))


@task
def _window_tile(
    y: Floats,
    start: int,
    stop: int,
    breaks: Ints,
    frame: Floats,
    table: Lookup,
    ceilings: Floats,
    bounds: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    stride, reach = _HEAD + len(bounds) // 4 * _BLOCK, bounds[len(bounds) - 1]
    size, segment = max(PIECE, 4 * reach), 0
    u, offsets, sums = aligned(size + reach + 8), np.empty(size + 8, np.int32), aligned(2 * len(ceilings) * stride)
    powers, numbers = aligned(2 * len(u)), aligned(2 * len(u))
    while start < stop:
        segment, count = next_piece(breaks, segment, start, stop, size)
        whole = load_piece(y[start : breaks[segment + 1]], frame, count + reach, u)
        find_offsets(u, frame, table, ceilings, stride, offsets[:count])
        _running_sums(u, count + reach, whole, powers, numbers)
        for k in range(0, len(bounds) - 1, 4):
            block = sums[_HEAD + k // 4 * _BLOCK :]
            _add_powers(u, offsets[:count], bounds[k:], powers, block, sums[_WHOLE * whole : 0 if k else len(sums)])
            if not whole:
                _add_numbers(u, offsets[:count], bounds[k:], numbers, block)
        start += count
    _collect(bounds, sums, stride, pairs, samples)


@kernel
def sum_windows(
    y: Floats,
    tiles: Ints,
    breaks: Ints,
    frame: Floats,
    table: Lookup,
    ceilings: Floats,
    bounds: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    """As `sum_lags`, with pairs[tile, slot, window] = n, Σd, Σd², Σlag.

    Window k holds the lags above bounds[k], up to bounds[k + 1]. The windows come in fours.
    """
    for k in prange(len(tiles) - 1):
        _window_tile(y, tiles[k], tiles[k + 1], breaks, frame, table, ceilings, bounds, pairs[k], samples[k])
