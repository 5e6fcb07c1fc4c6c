"""Averages over the hidden x given one observed y, to nearly full precision: the paper's γ, h and m."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastnoise._types import Floats
from fastnoise.kernels.model.posterior import M1, M2, posterior_means
from fastnoise.kernels.model.quadrature import BY_NOISE, VALUE
from fastnoise.model.parameters import Parameters
from fastnoise.model.polynomials import evaluate, substitution
from fastnoise.model.stationary import Density

_KINDS = {"gamma1": 1, "gamma2": 2, "h1": 3, "h2": 4, "m1": M1, "m2": M2}
_THREADS_FROM = 32  # points


def _without_noise(kind: int, parameters: Parameters, theta: Floats, x: Floats) -> Floats:
    """x is y: m1 is D1, m2 is 2·D2, and the rest are 0. All are even in σ, so their slope in it is 0."""
    out = np.zeros((len(x), BY_NOISE + parameters.size))
    if kind in (M1, M2):
        part, factor = (parameters.drift, 1) if kind == M1 else (parameters.diffusion, 2)
        out[:, VALUE] = factor * evaluate(theta[part], x)
        out[:, BY_NOISE:][:, part] = factor * x[:, None] ** np.arange(len(theta[part]))
    return out


def _with_noise(
    kind: int, table: Density, parameters: Parameters, theta: Floats, x: Floats, derivatives: bool
) -> Floats:
    (sigma, drift, diffusion), (lower, median, upper) = parameters.split(theta), table.quantile([0.25, 0.5, 0.75])
    # Measuring from y keeps the digits of x − y when σ is tiny, and spares the walk out to a far y.
    inside = (table.low + 1e-3 * sigma < x) & (x < table.high - 1e-3 * sigma)
    centres, out = (
        np.where(inside & (sigma < 0.01 * (upper - lower)), x, median),
        np.empty((len(x), 1 + parameters.size * derivatives)),
    )
    posterior_means.threaded(
        len(x) >= _THREADS_FROM, kind, drift, diffusion, float(sigma), float(upper - lower), x, centres, out
    )
    for far in x[np.isnan(out[:, VALUE])][:1]:
        raise ValueError(
            f"y = {far + table.origin:.6g} is too far from where this model lives to be integrated; "
            "give a y nearer to its stationary density"
        )
    return out


def posterior_mean(
    name: str, table: Density, parameters: Parameters, sigma: float, y: ArrayLike, derivatives: bool
) -> Any:
    """One of _KINDS at each y, and NaN where y is not finite."""
    points, theta = np.asarray(y, float) - table.origin, parameters.join(sigma, table.drift, table.diffusion)
    known, kind, derivatives = np.isfinite(points), _KINDS[name], bool(derivatives)
    if sigma == 0:
        found = _without_noise(kind, parameters, theta, points[known])
    else:
        found = _with_noise(kind, table, parameters, theta, points[known], derivatives)
    for part in (
        (parameters.drift, parameters.diffusion) if derivatives else ()
    ):  # from the table's origin to the user's
        slopes = found[:, BY_NOISE:][:, part]
        slopes[:] = np.einsum("pj,jk->pk", slopes, substitution(slopes.shape[1], table.origin))
    out = np.full((found.shape[1], *points.shape), np.nan)
    out[:, known] = found.T
    return (out[VALUE], dict(zip(parameters.names, out[BY_NOISE:], strict=True))) if derivatives else out[VALUE]
