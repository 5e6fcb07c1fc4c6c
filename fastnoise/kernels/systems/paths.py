"""Paths of dx = D1 dt + sqrt(2·D2) dW for a vector x. The sixteen lanes are paths.

A step of length h is Heun's, x ← x + ξ + h·(D1(x) + D1(x + h·D1(x) + ξ))/2, with a kick ξ = ξ1 + ξ2 in two halves.
With m = x + h·D1(x)/2, ξ1 has the covariance h·C(m) and ξ2 has h·C(m + 2·ξ1), where C = D2 − (h/2)·D2:∇∇D2. The
overshoot gives ξ its third cumulants, and C takes back what it adds to the second. So the step has weak order 2, with
no derivative of a matrix's root. A constant D2 needs one kick.

Polynomials come as code to interpret, so no system is compiled. A table has a row for 1, one for each variable, and
one for each product. The code is the number of products, the two rows of each, and then for each polynomial the number
of its terms and the row of each.
"""

from __future__ import annotations

import math

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import Vec, absolute, fma, full_like, load16, sqrt, store, where
from fastnoise.kernels.simulation.random import NOISE, SENSOR, WIDTH, Words, fill_normals

STUCK = 20  # steps on end with a D2 that is clearly negative, which is no overshoot of a boundary; the path stops
INTERVAL, EXPOSURE, LONGEST = range(3)  # of `timing`; the last is the longest step
SAMPLE, DRAWN, SUBSTEPS, STREAM = range(4)  # of `place`: the next sample, and the deviates that the steps have used
_STOCK = 64  # deviates of each lane that are drawn at a time; a power of 2
_SLACK = 0.05  # of its diagonal entry, by which C's correction may make a pivot of a singular D2 negative
_WHOLE = 1e-9  # what rounding may add to a whole number of steps


@inline
def _evaluate(code: Ints, coefficients: Floats, size: int, table: Floats, out: Floats) -> None:
    at, term = np.uint64(1), np.uint64(0)
    one = np.uint64(1)
    for row in range(size + 1, size + 1 + code[0]):
        store(table, row, load16(table, code[at]) * load16(table, code[at + one]))
        at += one + one
    for k in range(len(out)):
        value = full_like(load16(table, 0), 0.0)
        for _ in range(code[at]):
            at += one
            value = fma(load16(table, code[at]), coefficients[term], value)
            term += one
        at += one
        store(out, k, value)


@inline
def _cholesky(depths: Floats, matrix: Floats) -> Vec:
    """In place, on rows (0 0), (1 0), (1 1), … A negative pivot counts as 0. Gives −1 where one is below its depth."""
    worst = full_like(load16(matrix, 0), 0.0)
    for i in range(len(depths)):
        row = i * (i + 1) >> 1
        pivot = load16(matrix, row + i)
        slack = fma(absolute(pivot), _SLACK, depths[i])
        for j in range(i):
            other = j * (j + 1) >> 1
            entry, root = load16(matrix, row + j), load16(matrix, other + j)
            for k in range(j):
                entry -= load16(matrix, row + k) * load16(matrix, other + k)
            entry = where(root > 0.0, entry / root, 0.0)
            store(matrix, row + j, entry)
            pivot -= entry * entry
        worst = where(pivot + slack < 0.0, -1.0, worst)
        store(matrix, row + i, sqrt(where(pivot > 0.0, pivot, 0.0)))
    return worst


@routine
def _restock(names: Words, stream: int, drawn: int, stock: Floats) -> None:
    fill_normals(names[0], names[1], names[2], drawn // _STOCK * (_STOCK // 4), stream, stock)


@inline
def _add_gaussian(
    root: Floats, factor: float, names: Words, stream: int, drawn: int, stock: Floats, out: Floats
) -> None:
    """out += factor·root·z, where z is the stream's deviates from number `drawn` on."""
    for j in range(len(out)):
        at = (drawn + j) & (_STOCK - 1)
        if at == 0:
            _restock(names, stream, drawn + j, stock)
        z = load16(stock, np.uint64(at)) * factor
        for i in range(j, len(out)):
            store(out, i, fma(load16(root, (i * (i + 1) >> 1) + j), z, load16(out, i)))


@inline
def _step(program: tuple, h: float, names: Words, stream: int, drawn: int, stock: Floats, room: tuple) -> int:
    """Move x, whose last row counts the steps on end that found D2 negative. Gives the new `drawn`."""
    drift_code, drift, code, coefficients, depths, varies = program
    x, table, slope, later, kick, root = room
    size = len(kick)
    for i in range(size):
        store(table, 1 + i, load16(x, i))
        store(kick, i, full_like(load16(x, i), 0.0))
    _evaluate(drift_code, drift, size, table, slope)
    strain = load16(x, size)
    for half in range(1 + varies):
        if varies:
            for i in range(size):
                store(table, 1 + i, fma(load16(kick, i), 2.0, fma(load16(slope, i), h / 2, load16(x, i))))
            _evaluate(code, coefficients, size, table, root)
            worst = _cholesky(depths, root)
            if half == 0:
                strain = where((worst < 0.0) | (strain >= STUCK), strain + 1.0, 0.0)
        _add_gaussian(root, math.sqrt(h * (2 - varies)), names, stream, drawn, stock, kick)
        drawn += size
    for i in range(size):
        store(table, 1 + i, fma(load16(slope, i), h, load16(x, i) + load16(kick, i)))
    _evaluate(drift_code, drift, size, table, later)
    for i in range(size):
        moved = fma(load16(slope, i) + load16(later, i), h / 2, load16(x, i) + load16(kick, i))
        store(x, i, where(strain >= STUCK, load16(x, i), moved))
    store(x, size, strain)
    return drawn


@task
def _rows(count: int) -> Floats:
    return aligned(count * WIDTH).reshape(count, WIDTH)


@task
def _walk(
    polynomials: tuple,
    noise: Floats,
    timing: Floats,
    intervals: Floats,
    place: Ints,
    ids: Words,
    state: Floats,
    out: Floats,
) -> int:
    """Up to WIDTH paths side by side; spare lanes repeat the last one."""
    drift_code, drift, code, diffusion, depths = polynomials
    size, exposure, stream = out.shape[2], timing[EXPOSURE], place[STREAM]
    x, table, y = _rows(size + 1), _rows(1 + size + max(drift_code[0], code[0])), _rows(size)
    root, noise_root, stocks = _rows(len(noise)), _rows(len(noise)), _rows(3 * _STOCK).reshape(3, _STOCK, WIDTH)
    names, coefficients, varies = np.zeros((3, WIDTH), np.uint64), np.empty(len(diffusion)), 0
    for j in range(WIDTH):
        path = min(j, len(ids) - 1)
        names[0, j], names[1, j], table[0, j] = ids[path, 0], ids[path, 1], 1.0
        for i in range(size + 1):
            x[i, j] = state[path, i]
        for k in range(len(noise)):
            noise_root[k, j] = noise[k]
    for k in range(len(diffusion)):
        coefficients[k] = diffusion[k, 0]
        varies |= diffusion[k, 2] > 0
    _evaluate(code, coefficients, size, table, root)
    _cholesky(depths, root)
    _cholesky(depths, noise_root)
    noisy = False
    for variance in noise:
        noisy |= variance > 0
    program, room = (
        (drift_code, drift, code, coefficients, depths, varies),
        (x, table, _rows(size), _rows(size), _rows(size), root),
    )
    drawn, stock, noise_stock, bridge_stock, last = place[DRAWN], stocks[0], stocks[1], stocks[2], 0.0
    _restock(names, stream, drawn, stock)
    _restock(names, NOISE, place[SAMPLE] * size, noise_stock)
    _restock(names, SENSOR, place[SAMPLE] * size, bridge_stock)
    for t in range(out.shape[1]):
        sample, interval = place[SAMPLE] + t, intervals[t] if len(intervals) else timing[INTERVAL]
        whole = place[SUBSTEPS] or max(math.ceil(interval / timing[LONGEST] - _WHOLE), 1)
        for exposed in range(1 + (exposure > 0)):
            span = exposure if exposed else (interval - exposure) * (sample > 0)
            steps = max(math.ceil(whole * span / interval - _WHOLE), exposed) if span > 0 else 0
            h = span / max(steps, 1)
            if h != last:
                last = h
                for k in range(len(diffusion)):
                    coefficients[k] = diffusion[k, 0] + h * diffusion[k, 1]
            for i in range(size * exposed):
                store(y, i, load16(x, i) * (0.5 / steps))
            for k in range(steps):
                drawn = _step(program, h, names, stream, drawn, stock, room)
                for i in range(size * exposed):  # the trapezoid rule
                    store(y, i, fma(load16(x, i), (0.5 if k == steps - 1 else 1.0) / steps, load16(y, i)))
            if exposed:  # and the Brownian bridges that it misses
                _add_gaussian(root, math.sqrt(h / (6 * steps)), names, SENSOR, sample * size, bridge_stock, y)
        for i in range(size * (exposure == 0)):
            store(y, i, load16(x, i))
        if noisy:
            _add_gaussian(noise_root, 1.0, names, NOISE, sample * size, noise_stock, y)
        for j in range(len(ids)):
            for i in range(size):
                out[np.uint64(j), np.uint64(t), np.uint64(i)] = y[np.uint64(i), np.uint64(j)]
    for j in range(len(ids)):
        for i in range(size + 1):
            state[j, i] = x[i, j]
    return drawn


@kernel
def advance(
    polynomials: tuple,
    noise: Floats,
    timing: Floats,
    intervals: Floats,
    place: Ints,
    ids: Words,
    state: Floats,
    out: Floats,
) -> int:
    """Fill out[path, sample, variable], move `state` on, and give the number of deviates used so far.

    Args:
        polynomials: the code and coefficients of D1; the code of D2, and [term] its coefficient, that of h and its
            degree; and how far below 0 each variable's D2 may be after a step across a boundary.
        noise: the packed covariance.
        intervals: the time before each sample, or none if they are even. Before sample 0 there is only its exposure.
        ids: [path] holds the seed and the path's number.
    """
    drift_code, drift, code, diffusion, depths = polynomials
    drawn = np.empty((len(ids) + WIDTH - 1) // WIDTH, np.int64)
    for group in prange(len(drawn)):
        rows = slice(group * WIDTH, (group + 1) * WIDTH)
        parts = drift_code, drift, code, diffusion, depths
        drawn[group] = _walk(parts, noise, timing, intervals, place, ids[rows], state[rows], out[rows])
    return drawn[0]
