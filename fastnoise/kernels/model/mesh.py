"""Quadrature nodes for the stationary density p ∝ exp(∫D1/D2)/D2, with the scores at each.

A score is ∂ln p/∂c for a coefficient c; those of D1 come first. The mesh is a row of eight-point Gauss panels, one
node in each lane. They are laid outward from an anchor, no wider than p, the roots of D2 and the noise kernel allow.
∫D1/D2 is itself taken numerically, so no form of D2 is special: d22 may be 0 or negative, and D2 may have real roots.
"""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.model.polynomial import shift, value, values, with_derivatives
from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.matrices import copy
from fastnoise.kernels.runtime.simd import Vec, fma, full8, lane, load8, store, total, where

# A panel is a block of rows, each with one value for each node.
X, LOG_WEIGHT, SPAN, SCORES = 0, 1, 2, 3  # LOG_WEIGHT is ln(p · the Gauss weight); score j is row SCORES + j
LOWEST, HIGHEST, HEAVIEST = range(3)  # in the row SPAN: the panel's ends, and its largest log weight
_REACH = 8.0  # the noise kernel is resolved within this many σ of a mark
# At fineness 1, the widest panels on which eight Gauss nodes still give about seven digits:
_WIDEST_IN_SIGMAS = 2.7  # where the noise kernel matters
_WIDEST_IN_RADII = 0.6  # of the distance to the nearest root of D2, where the integrand is singular
_WIDEST_IN_WIDTHS = 2.5  # of a mode of p, whose width is 1/sqrt|(ln p)″|
_WIDEST_IN_NATS = 6.0  # by which ln p may fall across a panel
_WELL = 3.0  # nats of ∫D1/D2. A well this deep, with a way out that the data never took, is ended at its rim.
_BESIDE_ROOT = 2e-3  # in σ; this near to a root of D2, p is a power of the distance to it


def _gauss_table() -> Floats:
    """Nodes and weights on [0, 1], then row 2 + j: the integral of node j's Lagrange polynomial to each node."""
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(8)
    basis = np.linalg.inv(legendre.legvander(nodes, 7))
    integrals = legendre.legval(nodes, legendre.legint(basis, lbnd=-1))
    return np.ascontiguousarray(np.vstack([nodes + 1, weights, integrals]) / 2)


_GAUSS = _gauss_table()


@inline
def _running_integral(integrand: Vec, width: float, before: float) -> tuple[Vec, float]:
    """The integral up to each node, and up to the panel's end, given its value at the start."""
    scaled, result = integrand * width, full8(before)
    for j in range(8):
        result = fma(load8(_GAUSS, 2 + j), lane(scaled, j), result)
    return result, before + total(scaled * load8(_GAUSS, 1))


@routine
def _root_radius(diffusion: Floats, x: float, taylor: Floats) -> float:
    """A radius about x that holds no root of D2, real or complex; beside a real root, the distance to it."""
    size = len(diffusion)
    for k in range(size):
        taylor[k] = diffusion[k]
    inverse = 0.0
    for k in range(size):
        for j in range(size - 2, k - 1, -1):
            taylor[j] += x * taylor[j + 1]
        ratio = abs(taylor[k] / taylor[0])
        if k > 0:
            inverse += ratio if k == 1 else math.sqrt(ratio) if k == 2 else ratio ** (1 / k)
    return 1 / inverse


@routine
def never_returns(drift: Floats, x: float, side: int, taylor: Floats) -> bool:
    """Whether the drift points outward everywhere past x, as all its Taylor terms there do."""
    copy(drift, taylor)
    shift(taylor[: len(drift)], x)
    outward = True
    for k in range(len(drift)):
        outward &= taylor[k] * (1 if k % 2 else side) >= 0
    return outward


@routine
def _lay_panel(drift: Floats, diffusion: Floats, start: float, width: float, sums: Floats, panel: Floats) -> None:
    """Fill `panel` from `start` on; `sums` carries ∫D1/D2 and its derivatives from one panel to the next."""
    x = fma(load8(_GAUSS, 0), width, start)
    d2 = values(diffusion, x)
    inverse = 1.0 / d2
    ratio = values(drift, x) * inverse
    potential, sums[0] = _running_integral(ratio, width, sums[0])
    log_weight = potential + special.log(load8(_GAUSS, 1) * abs(width) * inverse)
    store(panel, X, x)
    store(panel, LOG_WEIGHT, log_weight)
    panel[SPAN, LOWEST], panel[SPAN, HIGHEST] = min(start, start + width), max(start, start + width)
    panel[SPAN, HEAVIEST] = max(lane(log_weight, 0), lane(log_weight, 3), lane(log_weight, 7))
    power = inverse
    for k in range(max(len(drift), len(diffusion))):
        if k < len(drift):
            score, sums[1 + k] = _running_integral(power, width, sums[1 + k])
            store(panel, SCORES + k, score)
        if k < len(diffusion):
            j = len(drift) + k
            score, sums[1 + j] = _running_integral(power * ratio, -width, sums[1 + j])
            store(panel, SCORES + j, score - power)
        power = power * x


@routine
def _lay_root_panel(drift: Floats, diffusion: Floats, start: float, sums: Floats, panel: Floats) -> bool:
    """The mass between `start` and the root of D2 beside it, where p ∝ u^(α − 1), as two nodes.

    The root moves with the coefficients. The nodes stay put, and their scores shift weight between them instead.
    """
    d2, slope, bend = with_derivatives(diffusion, start)
    multiplicity = slope * slope / (slope * slope - d2 * bend)
    u = multiplicity * d2 / slope  # start − root
    local = 1 + u * (value(drift, start) - slope) / d2
    simple = multiplicity < 1.5
    if simple:
        u = 2 * d2 / (slope + math.copysign(math.sqrt(slope * slope - 2 * d2 * bend), slope))
    root = start - u
    d1, d1_slope, _ = with_derivatives(drift, root)
    _, slope, bend = with_derivatives(diffusion, root)
    alpha = d1 / slope if simple else local
    if not alpha > 0:
        return False
    tilt = (local - alpha) / (alpha + 1)
    middle, half = root + u * alpha / (alpha + 1), u * math.sqrt(alpha / (alpha + 2)) / (alpha + 1)
    side = where(load8(_GAUSS, 0) < 0.5, full8(-1.0), 1.0)
    log_weight = sums[0] + math.log(abs(u) / (8 * alpha * d2)) - tilt
    store(panel, X, fma(side, half, middle))
    store(panel, LOG_WEIGHT, full8(log_weight))
    panel[SPAN, LOWEST], panel[SPAN, HIGHEST], panel[SPAN, HEAVIEST] = min(start, root), max(start, root), log_weight
    at_root = at_start = 1.0
    before = 0.0
    for j in range(len(drift) + len(diffusion)):
        k = j if j < len(drift) else j - len(drift)
        if k == 0:
            before, at_root, at_start = 0.0, 1.0, 1.0
        score, d_root, d_alpha = sums[1 + j], 0.0, at_root / slope
        if j >= len(drift):
            score -= at_start / d2
            d_root = -at_root / slope
            d_alpha = (d_root * (d1_slope - alpha * bend) - alpha * k * before) / slope
        if not simple:
            d_root = d_alpha = 0.0
        score += d_root * (tilt - 1) / u - d_alpha / alpha
        move = (d_root + u * d_alpha / (alpha + 1)) / (alpha + 1)
        store(panel, SCORES + j, fma(side, move / half, score))
        before, at_root, at_start = at_root, at_root * root, at_start * start
    return True


@inline
def _room_at_marks(marks: Floats, x: float, side: int, sigma: float, widths: Floats, fineness: float) -> float:
    """The widest panel from x toward `side` that resolves the noise kernel at every mark."""
    room = math.inf
    for k in range(len(marks)):
        ahead, width = (marks[k] - x) * side, widths[k] if len(widths) else sigma
        if ahead > -_REACH * width:
            room = min(room, max(ahead - _REACH * width, _WIDEST_IN_SIGMAS * fineness * width))
    return room


@routine
def lay_mesh(
    drift: Floats,
    diffusion: Floats,
    sigma: float,
    marks: Floats,
    widths: Floats,
    anchor: float,
    fineness: float,
    depth: float,
    scratch: Floats,
    mesh: Floats,
) -> int:
    """Fill mesh[panel, row, node] and return the number of panels, or 0 where the model has no density.

    Args:
        marks: ascending values of y at which the noise kernel will be centred or cut off.
        widths: the kernel's at each mark, or empty if it is σ at all. Past the outermost marks it is σ either way.
        anchor: a point inside the support.
        fineness: 1 gives about seven digits, 0.4 about twelve.
        depth: the mesh ends where the integrand of the outermost mark has fallen by exp(−depth).
        scratch: twice as long as both polynomials together.
    """
    size = 1 + len(drift) + len(diffusion)
    sums, taylor = scratch[:size], scratch[size:]
    if not value(diffusion, anchor) > 0:
        return 0
    count = 0
    for side in (-1, 1):
        outermost = marks[0] if side < 0 else marks[len(marks) - 1]
        x, top, peak = anchor, -math.inf, -math.inf
        for j in range(len(sums)):
            sums[j] = 0.0
        while True:
            d1, d1_slope, _ = with_derivatives(drift, x)
            d2, d2_slope, d2_bend = with_derivatives(diffusion, x)
            beyond = (x - outermost) * side / sigma
            level = sums[0] - math.log(d2) - beyond * beyond / 2
            top = max(top, level)
            if count == len(mesh) or not level < math.inf:
                return 0
            if level < top - depth or (beyond > 2 * math.sqrt(2 * depth) and x != anchor):
                break
            peak = max(peak, sums[0])
            if (
                sums[0] < peak - _WELL
                and beyond > -_REACH / 2
                and d1 * side > 0
                and never_returns(drift, x, side, taylor)
            ):
                break
            radius = _root_radius(diffusion, x, taylor)
            at_root = radius < _BESIDE_ROOT * fineness**8 * min(sigma, 1.0) or d2 < 1e-11 * abs(diffusion[0])
            if at_root and d2_slope * side < 0:
                if not _lay_root_panel(drift, diffusion, x, sums, mesh[count]):
                    return 0
                count += 1
                break
            slope = (d1 - d2_slope) / d2
            curvature = (d1_slope - d2_bend - slope * d2_slope) / d2
            width = fineness * min(
                _WIDEST_IN_RADII * radius, _WIDEST_IN_WIDTHS / math.sqrt(abs(curvature)), _WIDEST_IN_NATS / abs(slope)
            )
            width = min(width, max(1.0, abs(x - anchor)), _room_at_marks(marks, x, side, sigma, widths, fineness))
            _lay_panel(drift, diffusion, x, side * width, sums, mesh[count])
            x += side * width
            count += 1
    return count
