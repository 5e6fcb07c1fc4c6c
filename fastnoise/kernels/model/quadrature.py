"""Averages over the hidden x given that y = x + ε was seen at a point, or somewhere in a bin.

For each function f of x they are E[f] and E[ε·f], and last comes E[ε²]. With f = 1, x, x², … these are the
paper's γ and m (its Eq. 10). Every derivative is a covariance under the posterior: ∂E[f]/∂θ = Cov(f, ∂ln g/∂θ),
where g is p times the noise kernel. Weights are formed in log space, against the largest of their own bin.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.model.mesh import HEAVIEST, HIGHEST, LOG_WEIGHT, LOWEST, SCORES, SPAN, X, lay_mesh
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, kernel, routine
from fastnoise.kernels.runtime.simd import Vec, absolute, fma, full8, load8, store, total, where

MAX_PANELS = 3000  # a fit needs a few dozen; a trial model that needs more than this counts as having no density
FIT_DEPTH = 20.0  # a fit leaves out weights below exp(−20) of the largest, well under its seven digits
VALUE, BY_NOISE, BY_COEFFICIENT = range(3)  # columns: a value, ∂/∂σ², then ∂/∂c for each coefficient c
_NARROWEST = 4e-8  # variance of the noise kernel, in units of the series' own; a narrower one only costs panels
_NORMAL = 1 / math.sqrt(2 * math.pi)


@inline
def _point_weights(x: Vec, log_weight: Vec, y: float, sigma: float) -> tuple[Vec, Vec, Vec, Vec, Vec, Vec]:
    """p·f_σ·εᵏ for k = 0, 1, 2, then their derivatives in σ² (less a constant that cancels)."""
    error = y - x
    tt = error * error * (1 / (sigma * sigma))
    w0 = special.exp(fma(tt, -0.5, log_weight))
    d0 = w0 * (tt - 1.0) * (0.5 / (sigma * sigma))
    return w0, w0 * error, w0 * error * error, d0, d0 * error, d0 * error * error


@inline
def _bin_weights(
    x: Vec, log_weight: Vec, low: float, high: float, sigma: float, rounding: float
) -> tuple[Vec, Vec, Vec, Vec, Vec, Vec]:
    """p·w_k, where w_k(x) = E[εᵏ; x + ε in the bin], for k = 0, 1, 2; then their derivatives in σ².

    Rounded values add their rounding error to ε, to first order in its variance (as in Sheppard's correction).
    """
    a, b = (low - x) * (1 / sigma), (high - x) * (1 / sigma)
    at_a, at_b = special.exp(fma(a * a, -0.5, log_weight)), special.exp(fma(b * b, -0.5, log_weight))
    tail_a, tail_b = at_a * special.scaled_tail(absolute(a)), at_b * special.scaled_tail(absolute(b))
    whole = special.exp(where((a < 0.0) & (b >= 0.0), log_weight, -1e3))
    w0 = whole + where(a < 0.0, 0.0 - tail_a, tail_a) - where(b < 0.0, 0.0 - tail_b, tail_b)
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


@inline
def _add(sums: Floats, row: int, term: Vec, noise_term: Vec, panel: Floats, derivatives: int) -> None:
    store(sums, (row, 0), load8(sums, (row, 0)) + term)
    if derivatives:
        store(sums, (row, 1), load8(sums, (row, 1)) + noise_term)
    for j in range(2, derivatives + 1):
        store(sums, (row, j), fma(term, load8(panel, SCORES + j - 2), load8(sums, (row, j))))


@routine
def average(
    mesh: Floats,
    functions: Floats,
    varied: int,
    variance: float,
    rounding: float,
    low: float,
    high: float,
    sums: Floats,
    out: Floats,
) -> None:
    """out[2i], out[2i + 1], out[−1] = E[f_i], E[ε·f_i], E[ε²] given low ≤ y ≤ high; low = high is a point.

    Args:
        functions: f_i at the nodes, as [panel, i, node]. f_0 must be 1.
        varied: how many of the functions, from the first, get derivatives.
        variance, rounding: σ², and the part of it that comes from rounding y to a grid with the bin's edges on it.
        sums: scratch, the shape of `out` with one more axis of 8.
        out: its columns start with VALUE, BY_NOISE and BY_COEFFICIENT.
    """
    used = kernel_variance(variance, rounding)
    sigma, precision = math.sqrt(used), 0.5 / used
    last, derivatives = len(out) - 1, out.shape[1] - 1
    top = -math.inf
    for p in range(len(mesh)):
        top = max(top, _bound(mesh[p], low, high, precision))
    for row in range(len(out)):
        for j in range(derivatives + 1):
            store(sums, (row, j), full8(0.0))
    for p in range(len(mesh)):
        panel = mesh[p]
        if _bound(panel, low, high, precision) < top - FIT_DEPTH:
            continue
        x, log_weight = load8(panel, X), load8(panel, LOG_WEIGHT) - top
        if low == high:
            w0, w1, w2, d0, d1, d2 = _point_weights(x, log_weight, low, sigma)
        else:
            w0, w1, w2, d0, d1, d2 = _bin_weights(x, log_weight, low, high, sigma, rounding)
        for i in range(functions.shape[1]):
            f = load8(functions, (p, i))
            _add(sums, 2 * i, w0 * f, d0 * f, panel, derivatives if i < varied else 0)
            _add(sums, 2 * i + 1, w1 * f, d1 * f, panel, derivatives if i < varied else 0)
        _add(sums, last, w2, d2, panel, derivatives)
    inverse = 1 / total(load8(sums, (0, 0)))
    for row in range(last, -1, -1):
        mean = total(load8(sums, (row, 0))) * inverse
        for j in range(1, derivatives + 1):
            out[row, j] = 0.0
            if row < 2 * varied or row == last:
                out[row, j] = total(fma(load8(sums, (0, j)), -mean, load8(sums, (row, j)))) * inverse
        out[row, 0] = mean + out[row, 1] * (variance - rounding - used)


@routine
def fill_powers(mesh: Floats, functions: Floats) -> None:
    """f_i = xⁱ."""
    for p in range(len(mesh)):
        power, x = full8(1.0), load8(mesh, (p, X))
        for i in range(functions.shape[1]):
            store(functions, (p, i), power)
            power = power * x


@kernel
def fine_mesh(drift: Floats, diffusion: Floats, sigma: float, y: float, depth: float, mesh: Floats) -> int:
    """A mesh for the posterior at one y, to nearly full precision."""
    marks, scratch = np.full(1, y), np.empty(2 * (len(drift) + len(diffusion)))
    return lay_mesh(drift, diffusion, sigma, marks, 0.0, 0.4, depth, scratch, mesh)
