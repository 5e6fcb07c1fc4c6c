"""The single pass for windows of lags, which cost the same however wide they are.

With running sums of 1, v, v² and t over the later samples v, all lags up to a bound take one subtraction, and
Σd = Σv − n·u and Σd² = Σv² − 2u·Σv + n·u². A vector holds a pair of sums for each of four bounds. As in
`accumulate`, a whole piece leaves out the terms in n, which follow from the sums over its samples.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from .compile import Floats, Ints, inline, kernel, routine, task
from .memory import aligned
from .pieces import PIECE, Places, Table, find_places, load_piece, next_piece
from .simd import Vec, absolute, add_to, fma, full8, load2, load4, load8, pack4, shuffle, store, where

# A place has n, Σu and Σu² of broken pieces, then of whole ones; then for each four bounds (Σd, Σd²) and (n, Σlag).
_WHOLE, _HEAD, _COUNTS, _BLOCK = 4, 8, 8, 16
_SECONDS = np.arange(8.0) % 2


@inline
def _interleave(a: Vec, b: Vec) -> Vec:
    return shuffle(a, b, "0a1b2c3d")


@inline
def _run_on(terms: Vec, so_far: Vec, running: Floats, t: int) -> Vec:
    """Store the running sums of four pairs, and return the last in every place."""
    terms = terms + shuffle(terms, full8(0.0), "aa012345")
    terms = terms + shuffle(terms, full8(0.0), "aaaa0123")
    store(running, 2 * t, terms + so_far)
    return so_far + shuffle(terms, terms, "67676767")


@routine
def _running_sums(u: Floats, count: int, whole: bool, powers: Floats, numbers: Floats) -> None:
    """powers[t] = Σv, Σv² and, unless the piece is whole, numbers[t] = n, Σt; both up to and including t."""
    powers_so_far = numbers_so_far = full8(0.0)
    for t in range(0, count, 4):
        value = load4(u, t)
        known = absolute(value) < math.inf
        value = where(known, value, 0.0)
        powers_so_far = _run_on(_interleave(value, value * value), powers_so_far, powers, t)
        if not whole:
            one = where(known, pack4(1, 1, 1, 1), 0.0)
            numbers_so_far = _run_on(_interleave(one, one * (pack4(0, 1, 2, 3) + t)), numbers_so_far, numbers, t)


@inline
def _shifted(running: Floats, bounds: Ints) -> tuple[Floats, ...]:
    a, b, c, d, e = 2 * bounds[0], 2 * bounds[1], 2 * bounds[2], 2 * bounds[3], 2 * bounds[4]
    return running[a:], running[b:], running[c:], running[d:], running[e:]


@inline
def _up_to(shifted: tuple[Floats, ...], t: int) -> Vec:
    """The pairs of sums over the lags above the first bound, up to each of the other four."""
    base = load2(shifted[0], 2 * t)
    low = shuffle(load2(shifted[1], 2 * t), load2(shifted[2], 2 * t), "01ab")
    high = shuffle(load2(shifted[3], 2 * t), load2(shifted[4], 2 * t), "01ab")
    return shuffle(low, high, "0123abcd") - shuffle(base, base, "01010101")


@inline
def _firsts(pairs: Vec) -> Vec:
    return shuffle(pairs, pairs, "00224466")


@routine
def _add_powers(u: Floats, places: Places, bounds: Ints, powers: Floats, sums: Floats, samples: Floats) -> None:
    """Also adds 1, u and u² to `samples`, unless that is empty."""
    shifted, factor = _shifted(powers, bounds), load8(_SECONDS, 0) * -2.0
    for t in range(len(places)):
        term, now, at = _up_to(shifted, t), u[np.uint64(t)], places[np.uint64(t)]
        add_to(sums, at, fma(_firsts(term), factor * now, term))
        if len(samples):
            add_to(samples, at, fma(fma(pack4(0, 0, 1, 0), now, pack4(0, 1, 0, 0)), now, pack4(1, 0, 0, 0)))


@routine
def _add_numbers(u: Floats, places: Places, bounds: Ints, numbers: Floats, sums: Floats) -> None:
    shifted, seconds = _shifted(numbers, bounds), load8(_SECONDS, 0)
    for t in range(len(places)):
        number, now, at = _up_to(shifted, t), u[np.uint64(t)], places[np.uint64(t)]
        add_to(sums, at, _firsts(number) * (fma(seconds, now, seconds - 1.0) * now))
        add_to(sums, at + _COUNTS, fma(_firsts(number), seconds * -t, number))


@inline
def _window(own: Floats, at: int) -> Vec:
    return shuffle(load2(own, at + _COUNTS), load2(own, at), "0ab1")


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
    table: Table,
    ceilings: Floats,
    bounds: Ints,
    pairs: Floats,
    samples: Floats,
) -> None:
    stride, reach = _HEAD + len(bounds) // 4 * _BLOCK, bounds[len(bounds) - 1]
    size, segment = max(PIECE, 4 * reach), 0
    u, places, sums = aligned(size + reach + 8), np.empty(size + 8, np.int32), aligned(2 * len(ceilings) * stride)
    powers, numbers = aligned(2 * len(u)), aligned(2 * len(u))
    while start < stop:
        segment, count = next_piece(breaks, segment, start, stop, size)
        whole = load_piece(y[start : breaks[segment + 1]], frame, count + reach, u)
        find_places(u, frame, table, ceilings, stride, places[:count])
        _running_sums(u, count + reach, whole, powers, numbers)
        for k in range(0, len(bounds) - 1, 4):
            block = sums[_HEAD + k // 4 * _BLOCK :]
            _add_powers(u, places[:count], bounds[k:], powers, block, sums[_WHOLE * whole : 0 if k else len(sums)])
            if not whole:
                _add_numbers(u, places[:count], bounds[k:], numbers, block)
        start += count
    _collect(bounds, sums, stride, pairs, samples)


@kernel
def sum_windows(
    y: Floats,
    tiles: Ints,
    breaks: Ints,
    frame: Floats,
    table: Table,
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
