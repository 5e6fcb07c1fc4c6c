"""p(y | x) for a sample that the instrument has smeared, and its integrals over the bins.

It is a shifted lognormal with about the sample's first three cumulants, times a polynomial in its deviate ξ that makes
the first four exact. A Gaussian in its place fails where D2 grows as x², since its tail reaches from every far x to the
centre. So does a series in the lognormal's derivatives, which swing wildly toward its end.

The lognormal is lane 0's, with a panel's nodes in the lanes. The polynomial has nearby models in them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.cumulants import SAMPLE
from fastnoise.kernels.model.mesh import LOG_WEIGHT, SCORES, X, lay_mesh
from fastnoise.kernels.model.propagate import cubic_weights
from fastnoise.kernels.model.quadrature import FIT_DEPTH
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.simd import (
    LANES,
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
)

POWERS = 5  # of t = y − E[y | x], whose products with p are integrated; and Hermite polynomials in the series
SLOPE, TILTED_SLOPE, BEND, INTEGRALS = range(POWERS, POWERS + 4)  # after those come −p′, −t·p′ and p″
NARROWEST = 1e-5  # variance of the noise. Beside a narrower kernel, the steps between lanes would not be small.
_TERMS = 9  # Hermite polynomials that stand for a power of y
_TAIL_WIDTHS = 3.0  # the mesh ends as for a kernel this much wider, since the kernel may widen outward
# The lognormal's standard deviation over the distance from its mean to its end. The first keeps the digits of its
# logarithm, and the second those of the _TERMS.
_LEAST_TILT, _MOST_TILT = 1e-5, 0.6
_MOST_LACKING = 8.0  # skewness or kurtosis that the polynomial may add; more would take it far below 0
_MEAN, _SD, _TILT, _OMEGA, _EXPANSIONS = range(5)  # rows of a shape; from the last on, [j, k] expands tʲ in He_k(ξ)
_FAR = 40.0  # a deviate with no weight
_NORMAL = 1 / math.sqrt(2 * math.pi)


class Kernels(NamedTuple):
    """p(y | x) at the mesh's nodes. With t = (y − mean)/sd, the deviate ξ is where 1 + tilt·t = exp(ω·ξ − ω²/2)."""

    first: Ints  # [panel, node]: the first of the four nodes of the grid that are interpolated
    weights: Floats  # [panel, node] holds theirs
    shapes: Floats  # [panel, _MEAN and so on, node]
    deviates: Floats  # [edge, panel, node]
    series: Floats  # [panel, node, k, lane]: p(y, x) over lane 0's density and lognormal, in He_k(ξ); last, the mean
    work: Floats  # [integral, k, node]: each over a bin, for He_k(ξ) times the lognormal


@task
def lay(
    drift: Floats,
    diffusion: Floats,
    grid: Floats,
    edges: Floats,
    past: Floats,
    noise: float,
    fineness: float,
    mesh: Floats,
) -> int:
    """`lay_mesh`, fine wherever the sample's mean is near an edge. `past` is from `cumulants.solve_past`."""
    marks, widths, i = np.zeros(len(edges)), np.zeros(len(edges)), 0
    for k in range(len(marks)):
        while i < len(grid) - 2 and grid[i + 1] + past[SAMPLE, i + 1, 0] < edges[k]:
            i += 1
        span, low = grid[i + 1] - grid[i], grid[i] + past[SAMPLE, i, 0]
        rise = max(grid[i + 1] + past[SAMPLE, i + 1, 0] - low, span / 8)
        share = min(max((edges[k] - low) / rise, 0.0), 1.0)
        variance = noise + past[SAMPLE + 1, i, 0] * (1 - share) + past[SAMPLE + 1, i + 1, 0] * share
        marks[k], widths[k] = grid[i] + share * span, math.sqrt(max(variance, noise)) * span / rise
    tail, scratch = _TAIL_WIDTHS * max(widths[0], widths[len(marks) - 1]), np.zeros(2 * (len(drift) + len(diffusion)))
    return lay_mesh(drift, diffusion, tail, marks, widths, 0.0, fineness, FIT_DEPTH / fineness, scratch, mesh)


@routine
def _cumulant(past: Floats, order: int, kernels: Kernels, p: int, j: int) -> Vec:
    """The sample's, less x and the noise, at a node of the mesh."""
    result = full8(0.0)
    for k in range(4):
        result = fma(load8(past, (SAMPLE + order - 1, kernels.first[p, j] + k)), kernels.weights[p, j, k], result)
    return result


@inline
def _kurtosis(square: Vec) -> Vec:
    """The lognormal's excess, from the square of its tilt."""
    return square * (square * (square * (square + 6.0) + 15.0) + 16.0)


@routine
def _expand_powers(shape: Floats) -> None:
    """With c[j, k] = E[tʲ·He_k]/k!, parts give c[j, k] from c[·, k − 1], and the lognormal's moments give c[j, 0]."""
    tilt, omega = load8(shape, _TILT), load8(shape, _OMEGA)
    square, ratio = tilt * tilt, omega / tilt
    moments = full8(1.0), full8(0.0), full8(1.0), tilt * (square + 3.0), _kurtosis(square) + 3.0
    for j in range(POWERS):
        row, term = _EXPANSIONS + j * _TERMS, moments[j]
        for k in range(_TERMS):
            store(shape, row + k, term)
            term = fma(ratio, load8(shape, row + k - _TERMS) if j else term, omega * term) * (j / (k + 1))


@routine
def _shape_panel(panel: Floats, edges: Floats, past: Floats, noise: float, kernels: Kernels, p: int) -> None:
    shape = kernels.shapes[p]
    for j in range(LANES):
        sd = math.sqrt(max(lane(_cumulant(past, 2, kernels, p, j), 0), 0.0) + noise)
        skew = lane(_cumulant(past, 3, kernels, p, j), 0) / (sd * sd * sd)
        tilt = max(min(2 * math.sinh(math.asinh(abs(skew) / 2) / 3), _MOST_TILT), _LEAST_TILT)  # skew = 3·tilt + tilt³
        shape[_MEAN, j], shape[_SD, j] = panel[X, j] + lane(_cumulant(past, 1, kernels, p, j), 0), sd
        shape[_TILT, j], shape[_OMEGA, j] = (
            math.copysign(tilt, skew),
            math.copysign(math.sqrt(math.log1p(tilt * tilt)), skew),
        )
    _expand_powers(shape)
    omega = load8(shape, _OMEGA)
    scale, inverse, beyond = (
        load8(shape, _TILT) / load8(shape, _SD),
        1.0 / omega,
        where(omega > 0.0, full8(-_FAR), _FAR),
    )
    for k in range(len(edges)):
        ratio = fma(edges[k] - load8(shape, _MEAN), scale, 1.0)
        deviate = fma(special.log(where(ratio > 1e-9, ratio, 1.0)), inverse, omega * 0.5)
        store(kernels.deviates, (k, p), where(ratio > 1e-9, deviate, beyond))


@task
def kernels_on(mesh: Floats, grid: Floats, edges: Floats, past: Floats, noise: float) -> Kernels:
    """All but their `series`."""
    kernels = Kernels(
        first=np.zeros((len(mesh), LANES), np.int64),
        weights=np.empty((len(mesh), LANES, 4)),
        shapes=np.empty((len(mesh), _EXPANSIONS + POWERS * _TERMS, LANES)),
        deviates=np.empty((len(edges), len(mesh), LANES)),
        series=np.empty((len(mesh), LANES, POWERS + 1, LANES)),
        work=np.empty((INTEGRALS, _TERMS, LANES)),
    )
    for p in range(len(mesh)):
        for j in range(LANES):
            kernels.first[p, j] = cubic_weights(grid, mesh[p, X, j], kernels.weights[p, j])
        _shape_panel(mesh[p], edges, past, noise, kernels, p)
    return kernels


@inline
def _faded(lacking: Vec) -> Vec:
    excess = lacking * lacking * (1 / _MOST_LACKING**2)
    return lacking / sqrt(sqrt(fma(excess, excess, 1.0)))


@routine
def _in_hermite(lacking: tuple[Vec, Vec, Vec, Vec], tilt: float, omega: float, out: Floats) -> None:
    """The polynomial that has the first four moments of (1 + Σ lacking[n − 1]·(−∂/∂t)ⁿ)·lognormal.

    He_k(ξ) multiplies the lognormal's moment of order z/ω by zᵏ, so this is Newton's polynomial through orders 0 to 4.
    """
    newton, kept, factor, fade, gone = out[POWERS:], 1 / (1 + tilt * tilt), 1.0, 1.0, 0.0
    for n in range(4):
        store(newton, n, full8(0.0))
    for n in range(4):
        factor, fade = factor * fade * tilt / omega, fade * kept
        gone, share = (gone - tilt * tilt / omega) * kept, factor  # gone = (fade − 1)/ω
        for k in range(n, 4):
            add_to(newton, k, lacking[n] * share)
            share *= gone / (k - n + 1)
    for k in range(POWERS):
        store(out, k, full8(0.0))
    for n in range(3, -1, -1):  # Horner's rule, with the factors z − n·ω
        add_to(out, 0, load8(newton, n))
        for k in range(POWERS - 1, 0, -1):
            store(out, k, fma(load8(out, k), -n * omega, load8(out, k - 1)))
        store(out, 0, load8(out, 0) * (-n * omega))
    store(out, 0, full8(1.0))


@routine
def set_lanes(mesh: Floats, past: Floats, noise: tuple[Vec, Vec, Vec], coefficients: Floats, kernels: Kernels) -> None:
    """Fill the `series`, for the lanes' coefficients, `past`, and second to fourth cumulant of the noise."""
    for p in range(len(mesh)):
        for j in range(LANES):
            inverse, tilt, out = 1 / kernels.shapes[p, _SD, j], kernels.shapes[p, _TILT, j], kernels.series[p, j]
            square, density = tilt * tilt, full8(1.0)
            mean, variance = _cumulant(past, 1, kernels, p, j), _cumulant(past, 2, kernels, p, j) + noise[0]
            shift, wider = (mean - lane(mean, 0)) * inverse, (variance - lane(variance, 0)) * (inverse**2 / 2)
            third = _faded((_cumulant(past, 3, kernels, p, j) + noise[1]) * inverse**3 - tilt * (3 + square)) * (1 / 6)
            fourth = _faded((_cumulant(past, 4, kernels, p, j) + noise[2]) * inverse**4 - _kurtosis(square)) * (1 / 24)
            _in_hermite(
                (shift, wider, third, fma(shift, third, fourth)), tilt, kernels.shapes[p, _OMEGA, j], kernels.work[0]
            )
            for k in range(len(coefficients)):
                density = fma(load8(coefficients, k) - coefficients[k, 0], mesh[p, SCORES + k, j], density)
            for k in range(POWERS):
                store(out, k, load8(kernels.work, (0, k)) * density)
            store(out, POWERS, mean - lane(mean, 0))


@inline
def _level(mesh: Floats, kernels: Kernels, b: int, p: int) -> Vec:
    """About the log weight in bin b of each node of a panel."""
    low, high = load8(kernels.deviates, (b, p)), load8(kernels.deviates, (b + 1, p))
    nearest = where(low > 0.0, low, where(high < 0.0, high, 0.0))
    return fma(nearest * nearest, -0.5, load8(mesh, (p, LOG_WEIGHT)))


@routine
def _add_edge(shape: Floats, deviate: Vec, edge: float, log_weight: Vec, sign: float, work: Floats) -> None:
    """What one edge adds to `work`. For a power that is the weight times tʲ·He_k−1(ξ)·φ(ξ), or for k = 0 the tail."""
    bell, omega, tilt = (
        special.exp(fma(deviate * deviate, -0.5, log_weight)) * sign,
        load8(shape, _OMEGA),
        load8(shape, _TILT),
    )
    tail, t = bell * special.scaled_tail(absolute(deviate)), (edge - load8(shape, _MEAN)) / load8(shape, _SD)
    add_to(work, (0, 0), where(deviate < 0.0, 0.0 - tail, tail))
    now, before = bell * _NORMAL, full8(0.0)
    slope = where(absolute(deviate) < _FAR, omega / (tilt * fma(tilt, t, 1.0)), 0.0)  # dξ/dt
    for k in range(_TERMS - 1):
        term, after = now, fma(deviate, now, before * float(-k))
        for j in range(min(len(work), POWERS) if k + 1 < POWERS else 1):
            add_to(work, (j, k + 1), term)
            term = term * t
        if k < POWERS < len(work):
            add_to(work, (SLOPE, k), now * slope)
            add_to(work, (TILTED_SLOPE, k), now * slope * t)
            add_to(work, (BEND, k), fma(omega, now, after) * slope * slope)
        now, before = after, now


@routine
def _integrate(shape: Floats, low: Vec, high: Vec, edges: Floats, log_weight: Vec, work: Floats) -> None:
    """Fill as many rows as `work` has, with the weight as a factor, for the deviates from `low` to `high`.

    By parts, with dt/dξ = ω/tilt + ω·t, a power's is the edges' + j·(ω/tilt·work[j − 1, k − 1] + ω·work[j, k − 1]).
    """
    for j in range(len(work)):
        for k in range(POWERS if j else _TERMS):
            store(work, (j, k), full8(0.0))
    store(work, (0, 0), special.exp(where((low < 0.0) & (high >= 0.0), log_weight, -math.inf)))
    _add_edge(shape, low, edges[0], log_weight, 1.0, work)
    _add_edge(shape, high, edges[1], log_weight, -1.0, work)
    omega = load8(shape, _OMEGA)
    ratio = omega / load8(shape, _TILT)
    for j in range(1, min(len(work), POWERS)):
        value = full8(0.0)
        for k in range(_TERMS):
            value = fma(load8(shape, _EXPANSIONS + j * _TERMS + k), load8(work, (0, k)), value)
        store(work, (j, 0), value)
        for k in range(1, POWERS):
            value = fma(fma(ratio, load8(work, (j - 1, k - 1)), omega * value), float(j), load8(work, (j, k)))
            store(work, (j, k), value)
    for k in range(POWERS if len(work) > POWERS else 0):
        add_to(work, (TILTED_SLOPE, k), load8(work, (0, k)))


@routine
def project(mesh: Floats, kernels: Kernels, edges: Floats, b: int, out: Floats) -> tuple[int, int]:
    """Add bin b's integrals, with p(y, x) for p, to out[node of the grid, integral], up to a common factor.

    `out` may have room for only the first powers. Returns the span of nodes that were touched.
    """
    tops, top, first, stop, work = full8(-math.inf), -math.inf, len(out), 0, kernels.work[: out.shape[1]]
    for p in range(len(mesh)):
        level = _level(mesh, kernels, b, p)
        tops = where(level > tops, level, tops)
    for i in range(LANES):
        top = max(top, lane(tops, i))
    for p in range(len(mesh)):
        if every(_level(mesh, kernels, b, p) < top - FIT_DEPTH):
            continue
        low, high = load8(kernels.deviates, (b, p)), load8(kernels.deviates, (b + 1, p))
        _integrate(kernels.shapes[p], low, high, edges[b:], load8(mesh, (p, LOG_WEIGHT)) - top, work)
        for i in range(LANES):
            node, weights, series, sd = (
                kernels.first[p, i],
                kernels.weights[p, i],
                kernels.series[p, i],
                kernels.shapes[p, _SD, i],
            )
            first, stop, unit, lower = min(first, node), max(stop, node + 4), 1.0, full8(0.0)
            for j in range(len(work)):
                value, power = full8(0.0), j if j < POWERS else 1 * (j == TILTED_SLOPE)
                for k in range(POWERS):
                    value = fma(load8(series, k), work[np.uint64(j), k, np.uint64(i)], value)
                unit = 1 / sd if j == SLOPE else 1 / (sd * sd) if j == BEND else unit
                value, unit = value * unit, unit * sd
                value, lower = (
                    fma(load8(series, POWERS) * float(-power), lower, value),
                    value,
                )  # from each lane's own mean
                for k in range(4):
                    add_to(out, (node + k, j), value * weights[k])
    return first, stop
