"""Averages over the hidden x given one observed y, to nearly full precision: the paper's γ, h and m."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastnoise._types import Floats
from fastnoise.kernels.model.mesh import LOG_WEIGHT, SCORES, X
from fastnoise.kernels.model.quadrature import fine_mesh
from fastnoise.model.polynomials import shift
from fastnoise.model.stationary import Density

_DEPTH = 200.0  # a second well is found behind a barrier of up to this many nats
_MAX_PANELS = 100_000


def posterior_mean(table: Density, sigma: float, y: ArrayLike, f: Callable[[Floats, Floats], Floats]) -> Any:
    """E[f(x − table.origin, x − y) | y] for each y. Without noise, x is y."""
    points = np.asarray(y, float) - table.origin
    if sigma == 0:
        return (f(points, np.zeros_like(points)) + 0 * points)[()]
    lower, median, upper = table.quantile([0.25, 0.5, 0.75])
    scale = upper - lower
    mesh = np.empty((_MAX_PANELS, SCORES + len(table.drift) + len(table.diffusion), 8))
    result = np.full(points.shape, np.nan)
    for index, point in np.ndenumerate(points):
        if not math.isfinite(point):
            continue
        # Measuring from y keeps the digits of x − y when σ is tiny, and spares the walk out to a far y.
        inside = table.low + 1e-3 * sigma < point < table.high - 1e-3 * sigma
        centre = point if inside and sigma < 0.01 * scale else median
        drift, diffusion = shift(table.drift, centre, scale) / scale, shift(table.diffusion, centre, scale)
        panels = fine_mesh(drift, diffusion / scale**2, sigma / scale, (point - centre) / scale, _DEPTH, mesh)
        if not panels:
            raise ValueError(
                f"y = {point + table.origin:.6g} is too far from where this model lives to be integrated; "
                "give a y nearer to its stationary density"
            )
        u = scale * mesh[:panels, X]
        error = u - (point - centre)
        log_weight = mesh[:panels, LOG_WEIGHT] - (error / sigma) ** 2 / 2
        weight = np.exp(log_weight - log_weight.max())
        result[index] = np.sum(weight * f(centre + u, error)) / weight.sum()
    return result[()]
