"""Weights for the binned moments: an approximation to the inverse of their covariance.

The covariance has two parts. Each bin has its own, across lags, from the noise and the increments of single
samples. And all bins share one, because the hidden path lingers: a long stay somewhere moves many bins at
once. A poor approximation costs precision, but never biases the estimate or its errors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting.weights import weigh
from fastnoise.model.parameters import Parts
from fastnoise.model.polynomials import derivative, evaluate, product
from fastnoise.summary.pilot import Pilot

_CELLS = 25  # of the grid in x behind the shared part
_UP_TO = np.triu(np.ones((_CELLS, _CELLS - 1)))
_SURVEY = np.linspace(0, 1, 129)


@dataclass(frozen=True)
class Windows:
    """The bins' edges; each window's mean lag and width; and the number of pairs, by [bin, window]."""

    edges: Floats
    tau: Floats
    width: Ints
    pairs: Floats


@dataclass(frozen=True)
class Weights:
    """χ² = |r|² − |sharedᵀ·r|², where r is each bin's `whitening` times its mean residuals."""

    whitening: Floats
    shared: Floats
    pairs: Floats

    def instruments(self, directions: Floats) -> Floats:
        """What multiplies the summed residuals in the derivative of χ²/2 along directions[bin, moment, :]."""
        white = (self.whitening @ directions).reshape(len(self.shared), -1)
        white = white - self.shared @ (self.shared.T @ white)
        weighted = self.whitening.transpose(0, 2, 1) @ white.reshape(directions.shape)
        return weighted.reshape(white.shape) / np.maximum(np.repeat(self.pairs.ravel(), 2), 1)[:, None]


def _within_bins(windows: Windows, moments: Floats, variance: float, diffusion: Floats, relaxation: float) -> Floats:
    table = np.empty((len(windows.tau), 3))
    table[:, 0], table[:, 1], table[:, 2] = windows.tau, windows.width, windows.tau
    table[1:, 2] -= windows.tau[:-1]
    table[:, 2] = np.exp(table[:, 2] / -relaxation)
    out = np.empty((*moments.shape, moments.shape[1]))
    weigh(np.ascontiguousarray(moments), windows.pairs / windows.width, float(variance), diffusion, table, out)
    return out


def weights_from_data(windows: Windows, moments: Floats, variance: float, pilot: Pilot) -> Weights:
    diffusion = np.full(len(moments), pilot.signal / pilot.relaxation)
    whitening = _within_bins(windows, moments, variance, diffusion, pilot.relaxation)
    return Weights(whitening, np.empty((moments.size, 0)), windows.pairs)


def _coarse_density(
    drift: Floats, diffusion: Floats, low: float, high: float, width: float
) -> tuple[Floats, Floats] | None:
    """The cells' edges and middles in turn, and p at each, over the part of [low, high] that holds the mass."""
    ends = math.asinh(low / width), math.asinh(high / width)
    t = ends[0] + (ends[1] - ends[0]) * _SURVEY
    x = width * np.sinh(t)
    d2 = evaluate(diffusion, x)
    outside, origin = np.flatnonzero(d2 <= 0), x.searchsorted(0.0)
    inside = slice(outside[outside < origin].max(initial=-1) + 1, outside[outside >= origin].min(initial=len(x)))
    t, x, d2 = t[inside], x[inside], d2[inside]
    if len(x) < 3:
        return None
    force = evaluate(drift, x) / d2
    log_p = -np.log(d2)
    log_p[1:] += np.cumsum((force[1:] + force[:-1]) * (x[1:] - x[:-1]) / 2)
    log_p -= log_p.max()
    held = t[log_p + abs(t) > -12]
    grid = np.linspace(held[0], held[-1], 2 * _CELLS + 1)
    return (width * np.sinh(grid), np.exp(np.maximum(np.interp(grid, t, log_p), -30))) if len(held) > 2 else None


def _path_modes(windows: Windows, model: Parts, relaxation: float, signal: float) -> Floats | None:
    """U[bin, moment, cell], such that U·Uᵀ/n is the covariance that the hidden path gives the moments.

    To first order, a moment's sum is an integral of g(x)·sqrt(2·D2)·dW, so its variance is ∫p·2·D2·g².
    One part of g is the slope of the solution of Lu = −φ, where φ(x) is the mean residual of a sample at x.
    The other is the kick's direct effect on the increments that span it.
    """
    (variance, drift, diffusion), edges = model, windows.edges
    margin = 3 * math.sqrt(variance)
    found = _coarse_density(drift, diffusion, min(edges[0] - margin, -1), max(edges[-1] + margin, 1), signal**0.5 / 2)
    if found is None:
        return None
    points, density = found
    x, between, size = points[1::2], points[2:-1:2], points[2::2] - points[:-2:2]
    mass = density[1::2] * size
    d1, d2, d2_between = evaluate(drift, x), evaluate(diffusion, x), abs(evaluate(diffusion, between))
    conductance = density[2:-1:2] * d2_between / (x[1:] - x[:-1]) / mass.sum()
    mass /= mass.sum()

    # The bins' w0, w1 and w2 at each cell, blurred by its size, for a mean of 1; tanh stands in for erf.
    blur = np.sqrt(variance + size * size / 6)
    t = (edges[:, None] - x) / blur
    square = t * t
    bell, below = (
        np.exp(np.minimum(square, 200) * -0.5) * 0.39894,
        np.tanh(t * (0.79788 + 0.03568 * square)) / 2,
    )
    w0, slope = below[1:] - below[:-1], t * bell
    share = 1 / np.maximum(w0 @ mass, 1e-9)[:, None]
    w0, w1 = w0 * share, (bell[:-1] - bell[1:]) * (variance / blur) * share
    w2 = variance * (w0 + (slope[:-1] - slope[1:]) * (variance / blur**2) * share)

    tau = windows.tau[:, None]
    fade = np.exp(tau / (-2 * relaxation))
    a = d1 * (relaxation * (1 - fade**2))
    b = d2 * (relaxation * (1 - fade**4)) + a * a
    w0, w1, w2 = w0[:, None], w1[:, None], w2[:, None]
    phi = np.stack([w0 * a - w1, w0 * b - w1 * (2 * a) + w2], axis=2)
    phi -= w0[:, None] * (phi.reshape(-1, _CELLS) @ mass).reshape(*phi.shape[:3], 1)
    modes = product(phi.reshape(-1, _CELLS), _UP_TO * mass[:, None] / -conductance)
    modes = modes.reshape(*phi.shape[:3], -1)
    w0, w1 = (w0[..., 1:] + w0[..., :-1]) / 2, (w1[..., 1:] + w1[..., :-1]) / 2
    kick = tau * fade * (x[1:] - x[:-1])
    modes[:, :, 0] += w0 * kick
    ahead = (a[:, 1:] + a[:, :-1]) / 2 + tau * evaluate(derivative(diffusion), between)
    modes[:, :, 1] += w0 * (ahead * kick) - w1 * (2 * kick)
    return (modes * np.sqrt(2 * conductance)).reshape(len(modes), -1, _CELLS - 1)


def weights_from_model(windows: Windows, moments: Floats, model: Parts, relaxation: float, signal: float) -> Weights:
    x = (windows.edges[1:] + windows.edges[:-1]) / 2 + moments[:, 0]
    spread = np.sqrt(np.maximum(moments[:, 1] - moments[:, 0] ** 2 - model.noise, 0))
    diffusion = abs(evaluate(model.diffusion, x - spread) + evaluate(model.diffusion, x + spread)) / 2
    whitening = _within_bins(windows, moments, model.noise, diffusion, relaxation)
    with np.errstate(all="ignore"):
        modes = _path_modes(windows, model, relaxation, signal)
        if modes is not None:
            samples = (windows.pairs / windows.width).sum(0).max()
            white = (whitening @ modes).reshape(moments.size, -1) / math.sqrt(samples)
            gram = white.T @ white + np.eye(_CELLS - 1)
            if abs(gram).max() < 1e9:  # Woodbury's identity; beyond this it would lose too many digits
                return Weights(whitening, white @ np.linalg.inv(np.linalg.cholesky(gram)).T, windows.pairs)
    return Weights(whitening, np.empty((moments.size, 0)), windows.pairs)
