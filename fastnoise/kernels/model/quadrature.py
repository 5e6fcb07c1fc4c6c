"""Averages over the hidden x given that y = x + ε was seen at a point, or somewhere in a bin.

For each function f of x they are E[f] and E[ε·f], and last comes E[ε²]. With f = 1, x, x², … these are the
paper's γ and m (its Eq. 10). Every derivative is a covariance under the posterior: ∂E[f]/∂θ = Cov(f, ∂ln g/∂θ),
where g is p times the noise kernel. Weights are formed in log space, against the largest of their own bin.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.mesh import HEAVIEST, HIGHEST, LOG_WEIGHT, LOWEST, SCORES, SPAN, X
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.simd import Vec, absolute, fma, full8, load4, load8, pack4, store, total, where

MAX_PANELS = 3000  # a fit needs a few dozen; a trial model that needs more than this counts as having no density
FIT_DEPTH = 20.0  # a fit leaves out weights below exp(−20) of the largest, well under its seven digits
VALUE, BY_NOISE, BY_COEFFICIENT = range(3)  # columns: a value, ∂/∂σ², then ∂/∂c for each coefficient c
_NARROWEST = 4e-8  # variance of the noise kernel, in units of the series' own; a narrower one only costs panels
# Rows of a panel's work: p·w_k for k = 0, 1, 2, and their derivatives in σ²; then what the next bin can use again
_WEIGHTS, _BY_NOISE, _BELL, _TAIL, _ROWS = 0, 3, 6, 7, 8
_STEP = 100.0  # weights are measured from a multiple of this many nats, which neighbouring bins then share
_AT_ONCE = 6  # scores that are summed together; a mesh has this many rows to spare
_NORMAL = 1 / math.sqrt(2 * math.pi)


class Scratch(NamedTuple):
    """For `average` on one mesh, with the bins taken in order."""

    work: Floats  # [panel, row, node]
    live: Ints  # the panels that matter to this bin
    edges: Floats  # [panel] holds the edge of its _BELL and _TAIL, and the log weight that they are measured from


@task
def scratch_for(mesh: Floats) -> Scratch:
    edges = np.zeros((len(mesh), 2))
    for p in range(len(mesh)):
        edges[p, 0] = math.nan
    return Scratch(np.empty((len(mesh), _ROWS, 8)), np.zeros(len(mesh), np.int64), edges)


@task
def mesh_for(coefficients: int, panels: int) -> Floats:
    return np.empty((panels + _AT_ONCE, SCORES + coefficients, 8))[:panels]


@inline
def _point_weights(x: Vec, log_weight: Vec, y: float, sigma: float) -> tuple[Vec, Vec, Vec, Vec, Vec, Vec]:
    """p·f_σ·εᵏ for k = 0, 1, 2, then their derivatives in σ² (less a constant that cancels)."""
    error = y - x
    tt = error * error * (1 / (sigma * sigma))
    w0 = special.exp(fma(tt, -0.5, log_weight))
    d0 = w0 * (tt - 1.0) * (0.5 / (sigma * sigma))
    return w0, w0 * error, w0 * error * error, d0, d0 * error, d0 * error * error


@routine
def _at_edge(panel: Floats, edge: float, sigma: float, top: float, work: Floats) -> None:
    """p·exp(−t²/2) and p·Q(|t|), for t = (edge − x)/σ, with p measured from exp(top)."""
    t = (edge - load8(panel, X)) * (1 / sigma)
    bell = special.exp(fma(t * t, -0.5, load8(panel, LOG_WEIGHT) - top))
    store(work, _BELL, bell)
    store(work, _TAIL, bell * special.scaled_tail(absolute(t)))


@inline
def _bin_weights(
    panel: Floats, low: float, high: float, sigma: float, rounding: float, top: float, work: Floats, known: Floats
) -> tuple[Vec, Vec, Vec, Vec, Vec, Vec]:
    """p·w_k, where w_k(x) = E[εᵏ; x + ε in the bin], for k = 0, 1, 2; then their derivatives in σ².

    Rounded values add their rounding error to ε, to first order in its variance (as in Sheppard's correction).
    """
    x = load8(panel, X)
    a, b = (low - x) * (1 / sigma), (high - x) * (1 / sigma)
    if known[0] != low or known[1] != top:
        _at_edge(panel, low, sigma, top, work)
    at_a, tail_a = load8(work, _BELL), load8(work, _TAIL)
    _at_edge(panel, high, sigma, top, work)
    at_b, tail_b, known[0], known[1] = load8(work, _BELL), load8(work, _TAIL), high, top
    w0 = where(a < 0.0, 0.0 - tail_a, tail_a) - where(b < 0.0, 0.0 - tail_b, tail_b)
    if panel[SPAN, HIGHEST] >= low and panel[SPAN, LOWEST] <= high:
        w0 = w0 + special.exp(where((a < 0.0) & (b >= 0.0), load8(panel, LOG_WEIGHT) - top, -math.inf))
    at_a, at_b = at_a * _NORMAL, at_b * _NORMAL
    zeroth, first = at_a - at_b, a * at_a - b * at_b
    second, third = a * a * at_a - b * b * at_b, a * a * a * at_a - b * b * b * at_b
    variance = sigma * sigma
    return (
        w0,
        zeroth * (sigma + rounding / sigma),
        (w0 + first) * variance + fma(first, 2.0, w0) * rounding,
        first * (0.5 / variance),
        (zeroth + second + (second - zeroth) * (rounding / variance)) * (0.5 / sigma),
        fma(third, 0.5, w0 + first) + fma(first, -0.5, third) * (rounding / variance),
    )


@inline
def mean_row(i: int) -> int:
    """Where `average` puts E[f_i]."""
    return 2 * i


@inline
def noise_row(i: int) -> int:
    """Where `average` puts E[ε·f_i]."""
    return 2 * i + 1


@inline
def kernel_variance(variance: float, rounding: float) -> float:
    """The variance of the Gaussian kernel that is integrated. Below its floor, averages go on linearly in σ²."""
    return max(variance - rounding, rounding / 4, _NARROWEST)


@inline
def _bound(panel: Floats, low: float, high: float, precision: float) -> float:
    distance = max(low - panel[SPAN, HIGHEST], panel[SPAN, LOWEST] - high, 0.0)
    return panel[SPAN, HEAVIEST] - distance * distance * precision


@routine
def _sum_row(
    mesh: Floats, functions: Floats, i: int, power: int, scratch: Scratch, live: int, varied: bool, out: Floats
) -> None:
    """Σ p·w_power·f_i; and, if it is varied, the same with ∂w/∂σ² for w, and with each score as a factor."""
    work, zero = scratch.work, pack4(0, 0, 0, 0)
    if not varied:
        value = full8(0.0)
        for p in scratch.live[:live]:
            value = fma(load8(work, (p, _WEIGHTS + power)), load8(functions, (p, i)), value)
        out[VALUE] = total(value)
        return
    for first in range(0, mesh.shape[1] - SCORES, _AT_ONCE):
        plain = noise = a = b = c = d = e = g = zero
        for p in scratch.live[:live]:
            scores = mesh[np.uint64(p), SCORES + first]
            for half in range(0, 8, 4):  # four lanes at a time, so that the eight sums stay in registers
                f = load4(functions, (p, i, half))
                term = load4(work, (p, _WEIGHTS + power, half)) * f
                plain, noise = plain + term, fma(load4(work, (p, _BY_NOISE + power, half)), f, noise)
                a, b = fma(term, load4(scores, half), a), fma(term, load4(scores, half + 8), b)
                c, d = fma(term, load4(scores, half + 16), c), fma(term, load4(scores, half + 24), d)
                e, g = fma(term, load4(scores, half + 32), e), fma(term, load4(scores, half + 40), g)
        out[VALUE], out[BY_NOISE] = total(plain), total(noise)
        sums = total(a), total(b), total(c), total(d), total(e), total(g)
        for j in range(min(_AT_ONCE, mesh.shape[1] - SCORES - first)):
            out[BY_COEFFICIENT + first + j] = sums[j]


@routine
def average(
    mesh: Floats,
    functions: Floats,
    varied: int,
    variance: float,
    rounding: float,
    low: float,
    high: float,
    scratch: Scratch,
    out: Floats,
) -> None:
    """out[2i], out[2i + 1], out[−1] = E[f_i], E[ε·f_i], E[ε²] given low ≤ y ≤ high; low = high is a point.

    Args:
        functions: f_i at the nodes, as [panel, i, node]. f_0 must be 1.
        varied: how many of the functions, from the first, get derivatives.
        variance, rounding: σ², and the part of it that comes from rounding y to a grid with the bin's edges on it.
        out: `padded`; its columns start with VALUE, BY_NOISE and BY_COEFFICIENT.
    """
    used = kernel_variance(variance, rounding)
    sigma, precision, last = math.sqrt(used), 0.5 / used, len(out) - 1
    top, live = -math.inf, 0
    for p in range(len(mesh)):
        top = max(top, _bound(mesh[np.uint64(p)], low, high, precision))
    level = _STEP * np.rint(top / _STEP)
    for p in range(len(mesh)):
        scratch.live[live] = p
        live += _bound(mesh[np.uint64(p)], low, high, precision) >= top - FIT_DEPTH
    for p in scratch.live[:live]:
        panel, work = mesh[np.uint64(p)], scratch.work[np.uint64(p)]
        if low == high:
            weights = _point_weights(load8(panel, X), load8(panel, LOG_WEIGHT) - level, low, sigma)
        else:
            weights = _bin_weights(panel, low, high, sigma, rounding, level, work, scratch.edges[p])
        for k in range(_BELL):
            store(work, k, weights[k])
    for row in range(len(out)):
        i, power = (0, 2) if row == last else (row // 2, row % 2)
        _sum_row(mesh, functions, i, power, scratch, live, i < varied, out[row])
    inverse = 1 / out[0, VALUE]
    for row in range(last, -1, -1):
        mean, share = out[row, VALUE] * inverse, inverse if row < 2 * varied or row == last else 0.0
        for j in range(0, out.shape[1], 8):
            store(out, (row, j), fma(load8(out, (0, j)), -mean, load8(out, (row, j))) * share)
        out[row, VALUE] = mean + out[row, BY_NOISE] * (variance - rounding - used)


@routine
def fill_powers(mesh: Floats, functions: Floats) -> None:
    """f_i = xⁱ."""
    for p in range(len(mesh)):
        power, x = full8(1.0), load8(mesh, (p, X))
        for i in range(functions.shape[1]):
            store(functions, (p, i), power)
            power = power * x
