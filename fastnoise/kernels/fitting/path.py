"""The covariance that the hidden path gives the moments of all bins together, as U·Uᵀ.

To first order, a moment's sum is an integral of g(x)·sqrt(2·D2)·dW, so its variance is ∫p·2·D2·g². One part of g
is the slope of the solution of Lu = −φ, where φ(x) is the mean residual of a sample at x. The other is the kick's
direct effect on the increments that span it. U has a column for each border between a few coarse cells of x.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.model.mesh import never_returns
from fastnoise.kernels.model.polynomial import value, with_derivatives
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import routine, task
from fastnoise.kernels.runtime.matrices import dot, padded
from fastnoise.kernels.runtime.simd import absolute, fma, load8, store, where

MODES = 24  # three vectors; more cells lower no error
_CELLS = MODES + 1
_SURVEY = 129  # points at which the density is looked for
_HELD, _LEAST = (
    -12.0,
    -30.0,
)  # ln p from its top: the cells cover what is above the first, and none has less than the second
# Rows of `cells`. The last four are at the border after each cell.
_X, _BLUR, _MASS, _D1, _D2, _CONDUCTANCE, _DISTANCE, _D2_SLOPE, _ROOT, _ROWS = range(10)


class Windows(NamedTuple):
    edges: Floats  # of the bins
    tau: Floats  # each window's mean lag
    width: Floats  # and its number of lags
    pairs: Floats  # [bin, window]
    squares_to: float  # the longest lag at which M2 counts


@task
def _within_rim(drift: Floats, end: float) -> float:
    """The end of a range about 0 or, if a well has a way out before that, its rim."""
    side, inner, taylor = 1 if end > 0 else -1, end / 8, np.zeros(len(drift))
    if never_returns(drift, end, side, taylor) and not never_returns(drift, inner, side, taylor):
        for _ in range(12):
            middle = (inner + end) / 2
            inner, end = (inner, middle) if never_returns(drift, middle, side, taylor) else (middle, end)
    return end


@task
def coarse_density(drift: Floats, diffusion: Floats, low: float, high: float, width: float, out: Floats) -> bool:
    """out[0] = the cells' edges and middles in turn, even in t = asinh(x/width), and out[1] = p at each."""
    low, high = _within_rim(drift, low), _within_rim(drift, high)
    start = math.asinh(low / width)
    step, log_p = (math.asinh(high / width) - start) / (_SURVEY - 1), np.zeros(_SURVEY)
    first, stop, top, potential, before, pull = 0, _SURVEY, -math.inf, 0.0, 0.0, 0.0
    for k in range(_SURVEY):  # over the interval about 0 where D2 > 0
        growth = math.exp(start + k * step)
        x = width * (growth - 1 / growth) / 2
        d2 = value(diffusion, x)
        if d2 > 0:
            force = value(drift, x) / d2
            potential = potential + (force + pull) * (x - before) / 2 if k > first else 0.0
            log_p[k], before, pull = potential - math.log(d2), x, force
            top = max(top, log_p[k])
        elif x < 0:
            first, top = k + 1, -math.inf
        else:
            stop = k
            break
    lowest, highest = _SURVEY, -1
    for k in range(first, stop):
        if log_p[k] - top + abs(start + k * step) > _HELD:
            lowest, highest = min(lowest, k), k
    for j in range(out.shape[1] if highest - lowest >= 2 else 0):
        place = lowest + (highest - lowest) * j / (out.shape[1] - 1)
        k = min(int(place), highest - 1)
        out[0, j] = width * math.sinh(start + place * step)
        out[1, j] = math.exp(max(log_p[k] + (log_p[k + 1] - log_p[k]) * (place - k) - top, _LEAST))
    return highest - lowest >= 2


@routine
def _lay_cells(points: Floats, density: Floats, noise: float, drift: Floats, diffusion: Floats, cells: Floats) -> None:
    whole = 0.0
    for c in range(_CELLS):
        whole += density[2 * c + 1] * (points[2 * c + 2] - points[2 * c])
    for c in range(_CELLS):
        x, size = points[2 * c + 1], points[2 * c + 2] - points[2 * c]
        cells[_X, c], cells[_BLUR, c] = x, 1 / math.sqrt(noise + size * size / 6)  # a cell is blurred by its own size
        cells[_MASS, c], cells[_D1, c], cells[_D2, c] = (
            density[2 * c + 1] * size / whole,
            value(drift, x),
            value(diffusion, x),
        )
        if c < MODES:
            d2, cells[_D2_SLOPE, c], _ = with_derivatives(diffusion, points[2 * c + 2])
            cells[_DISTANCE, c] = points[2 * c + 3] - x
            cells[_CONDUCTANCE, c] = density[2 * c + 2] * abs(d2) / (cells[_DISTANCE, c] * whole)
            cells[_ROOT, c] = math.sqrt(2 * cells[_CONDUCTANCE, c])


@routine
def _up_to_edge(edge: float, noise: float, cells: Floats, out: Floats) -> None:
    """out[k] = E[εᵏ; y below the edge] at each cell, up to a constant. Page's tanh stands in for erf."""
    for c in range(0, out.shape[1], 8):
        inverse = load8(cells, (_BLUR, c))
        t = (edge - load8(cells, (_X, c))) * inverse
        bell = special.exp(t * t * -0.5) * (noise / math.sqrt(2 * math.pi)) * inverse
        fall = special.exp(absolute(t) * fma(t * t, 0.03568, 0.79788) * -2.0)
        half = (1.0 - fall) / (1.0 + fall) * 0.5
        below = where(t < 0.0, 0.0 - half, half)
        store(out, (0, c), below)
        store(out, (1, c), 0.0 - bell)
        store(out, (2, c), (below - t * bell * inverse) * noise)


@routine
def _window_modes(
    w: Floats, tau: float, fade: float, relaxation: float, cells: Floats, phi: Floats, out: Floats
) -> None:
    """The rows of U for one bin's M1 and M2 at one lag. w[k] is the bin's w_k, and `fade` is exp(−τ/2·relaxation)."""
    mass, gone = cells[_MASS], relaxation * (1 - fade * fade)
    for c in range(0, phi.shape[1], 8):
        a = load8(cells, (_D1, c)) * gone
        b = fma(load8(cells, (_D2, c)), gone * (1 + fade * fade), a * a)
        w0, w1 = load8(w, (0, c)), load8(w, (1, c))
        store(phi, (0, c), w0 * a - w1)
        store(phi, (1, c), w0 * b - w1 * a * 2.0 + load8(w, (2, c)))
    mean1, mean2, flux1, flux2 = dot(phi[0, :_CELLS], mass), dot(phi[1, :_CELLS], mass), 0.0, 0.0
    for c in range(MODES):
        flux1, flux2 = flux1 + (phi[0, c] - w[0, c] * mean1) * mass[c], flux2 + (phi[1, c] - w[0, c] * mean2) * mass[c]
        out[0, c], out[1, c] = flux1, flux2
    for c in range(0, MODES, 8):
        w0, w1 = (load8(w, (0, c)) + load8(w, (0, c + 1))) * 0.5, load8(w, (1, c)) + load8(w, (1, c + 1))
        kick, root = load8(cells, (_DISTANCE, c)) * (tau * fade), load8(cells, (_ROOT, c))
        ahead = fma(load8(cells, (_D1, c)) + load8(cells, (_D1, c + 1)), gone / 2, load8(cells, (_D2_SLOPE, c)) * tau)
        resistance = 1.0 / load8(cells, (_CONDUCTANCE, c))
        store(out, (0, c), (w0 * kick - load8(out, (0, c)) * resistance) * root)
        store(out, (1, c), ((w0 * ahead - w1) * kick - load8(out, (1, c)) * resistance) * root)


@task
def path_modes(
    windows: Windows, noise: float, drift: Floats, diffusion: Floats, relaxation: float, signal: float, out: Floats
) -> bool:
    """Fill out[moment] with U; False where the model has no density to speak of."""
    (bins, count), edges, margin = windows.pairs.shape, windows.edges, 3 * math.sqrt(noise)
    table, cells = np.zeros((2, 2 * _CELLS + 1)), padded(_ROWS, _CELLS)
    low, high = min(float(edges[0]) - margin, -1.0), max(float(edges[bins]) + margin, 1.0)
    if not coarse_density(drift, diffusion, low, high, math.sqrt(signal) / 2, table):
        return False
    _lay_cells(table[0], table[1], noise, drift, diffusion, cells)
    samples, fades = 0.0, np.zeros(count)
    for k in range(count):
        number = 0.0
        for b in range(bins):
            number += windows.pairs[b, k] / windows.width[k]
        samples, fades[k] = max(samples, number), math.exp(windows.tau[k] / (-2 * relaxation))
    below, above, w, phi = padded(3, _CELLS), padded(3, _CELLS), padded(3, _CELLS), padded(2, _CELLS)
    for c in range(MODES):
        cells[_ROOT, c] /= math.sqrt(samples)
    _up_to_edge(edges[0], noise, cells, above)
    for b in range(bins):
        below, above = above, below
        _up_to_edge(edges[b + 1], noise, cells, above)
        share = 1 / max(dot(above[0], cells[_MASS]) - dot(below[0], cells[_MASS]), 1e-9)  # for a mean w0 of 1
        for k in range(3):
            for c in range(0, w.shape[1], 8):
                store(w, (k, c), (load8(above, (k, c)) - load8(below, (k, c))) * share)
        for k in range(count):
            _window_modes(w, windows.tau[k], fades[k], relaxation, cells, phi, out[2 * (b * count + k) :])
    return True
