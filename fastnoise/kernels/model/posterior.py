"""The paper's γ, h and m (its Eq. 10) at many y, to nearly full precision, with their derivatives.

Each is E[f | y] for some f of x and of the offset x − y. Its derivative in a parameter is E[∂f] + Cov(f, ∂ln g),
where g is p times the noise kernel. Every y gets a mesh of its own.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import prange

from fastnoise._types import Floats
from fastnoise.kernels.model.mesh import LOG_WEIGHT, SCORES, X, lay_mesh
from fastnoise.kernels.model.polynomial import shift, values
from fastnoise.kernels.model.quadrature import BY_COEFFICIENT, BY_NOISE, VALUE, mesh_for
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, apply
from fastnoise.kernels.runtime.simd import Vec, add_to, fma, full8, lane, load8, store, total, where

M1, M2 = -1, -2  # as a `kind`; 1 to 4 are those powers of the offset: γ1, γ2, h1 and h2
_FINENESS = 0.4  # about twelve digits
_DEPTH = 200.0  # a second well is found behind a barrier of up to this many nats
_MAX_PANELS = 100_000  # memory that is never touched costs nothing
_SHARES = 64  # of the points, taken in turn, so that the threads get equal work


@inline
def _integrand(kind: int, drift: Floats, diffusion: Floats, x: Vec, offset: Vec) -> Vec:
    if kind == M1:
        return values(drift, x)
    if kind == M2:
        return fma(offset, values(drift, x), values(diffusion, x)) * 2.0
    result = offset
    for _ in range(kind - 1):
        result = result * offset
    return result


@routine
def _weigh(mesh: Floats, y: float, sigma: float) -> None:
    """Turn the log weights into the posterior's weights, which sum to 1."""
    tops, whole = full8(-math.inf), full8(0.0)
    for p in range(len(mesh)):
        panel = mesh[p]
        t = (load8(panel, X) - y) * (1 / sigma)
        log_weight = fma(t * t, -0.5, load8(panel, LOG_WEIGHT))
        store(panel, LOG_WEIGHT, log_weight)
        tops = where(log_weight > tops, log_weight, tops)
    top = -math.inf
    for k in range(8):
        top = max(top, lane(tops, k))
    for p in range(len(mesh)):
        panel = mesh[p]
        store(panel, LOG_WEIGHT, special.exp(load8(panel, LOG_WEIGHT) - top))
        whole = whole + load8(panel, LOG_WEIGHT)
    for p in range(len(mesh)):
        panel = mesh[p]
        store(panel, LOG_WEIGHT, load8(panel, LOG_WEIGHT) / total(whole))


@routine
def _average(kind: int, drift: Floats, diffusion: Floats, sigma: float, y: float, mesh: Floats, sums: Floats) -> None:
    """sums[VALUE] and, if there are more rows, the derivatives in σ and each coefficient; each spread over lanes."""
    for row in range(len(sums)):
        store(sums, row, full8(0.0))
    for p in range(len(mesh)):
        panel = mesh[p]
        x = load8(panel, X)
        add_to(sums, VALUE, load8(panel, LOG_WEIGHT) * _integrand(kind, drift, diffusion, x, x - y))
    mean = total(load8(sums, VALUE))
    for p in range(len(mesh) * (len(sums) > 1)):
        panel = mesh[p]
        x, weight = load8(panel, X), load8(panel, LOG_WEIGHT)
        offset = x - y
        term = weight * (_integrand(kind, drift, diffusion, x, offset) - mean)
        add_to(sums, BY_NOISE, term * fma(offset * offset, 1 / (sigma * sigma), -1.0) * (1 / sigma))
        direct = weight if kind == M1 else weight * offset * (2.0 * (kind == M2))  # weight·∂f/∂d10
        for j in range(len(drift) + len(diffusion)):
            direct = weight * (2.0 * (kind == M2)) if j == len(drift) else direct
            add_to(sums, BY_COEFFICIENT + j, fma(term, load8(panel, SCORES + j), direct))
            direct = direct * x


@task
def _localise(coefficients: Floats, centre: float, scale: float, order: int, out: Floats, matrix: Floats) -> None:
    """D1 or D2 in (x − centre)/scale; matrix[k] gets what a unit of the old coefficient k adds to the new ones."""
    size = len(coefficients)
    for k in range(size):
        out[k] = 0.0
    for k in range(size):
        row = matrix[k, :size]
        for j in range(size):
            row[j] = 1.0 * (j == k)
        shift(row, centre)
        for j in range(size):
            row[j] *= scale ** (j - order)
        add_multiple(coefficients[k], row, out)


@task
def _some_points(
    kind: int,
    drift: Floats,
    diffusion: Floats,
    sigma: float,
    scale: float,
    y: Floats,
    centres: Floats,
    first: Any,
    out: Floats,
) -> None:
    split, size, unit = len(drift), len(drift) + len(diffusion), scale ** abs(kind)
    mesh, sums, found = mesh_for(size, _MAX_PANELS), np.zeros((out.shape[1], 8)), np.zeros(out.shape[1])
    local, matrix, scratch, mark = np.zeros(size), np.zeros((size, size)), np.zeros(2 * size), np.zeros(1)
    for k in range(first, len(y), _SHARES):
        mark[0] = (y[k] - centres[k]) / scale
        _localise(drift, centres[k], scale, 1, local[:split], matrix[:split])
        _localise(diffusion, centres[k], scale, 2, local[split:], matrix[split:])
        laid = mesh[
            : lay_mesh(
                local[:split], local[split:], sigma / scale, mark, mark[:0], 0.0, _FINENESS, _DEPTH, scratch, mesh
            )
        ]
        _weigh(laid, mark[0], sigma / scale)
        _average(kind, local[:split], local[split:], sigma / scale, mark[0], laid, sums)
        for j in range(len(found)):
            found[j] = total(load8(sums, j)) * unit if len(laid) else math.nan
        out[k, VALUE] = found[VALUE]
        if len(found) > 1:
            out[k, BY_NOISE] = found[BY_NOISE] / scale
            at = BY_COEFFICIENT + split
            apply(matrix[:split], found[BY_COEFFICIENT:at], out[k, BY_COEFFICIENT:at])
            apply(matrix[split:], found[at:], out[k, at:])


@kernel
def posterior_means(
    kind: int, drift: Floats, diffusion: Floats, sigma: float, scale: float, y: Floats, centres: Floats, out: Floats
) -> None:
    """out[k] = the value at y[k], or NaN if it is out of reach; then, if there is room, ∂/∂σ and each ∂/∂coefficient.

    The mesh for y[k] is laid in (x − centres[k])/scale, outward from that centre, which must be inside the support.
    """
    for share in prange(min(_SHARES, len(y))):
        _some_points(kind, drift, diffusion, sigma, scale, y, centres, np.int64(share), out)
