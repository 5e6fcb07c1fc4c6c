"""Weights for the binned moments: an approximation to the inverse of their covariance.

The covariance has two parts. Each bin has its own, across lags, from the noise and the increments of single
samples. And all bins share one, because the hidden path lingers: a long stay somewhere moves many bins at
once. A poor approximation costs precision, but never biases the estimate or its errors.

Moments are numbered [bin, window, M1 or M2], along the rows of every matrix here.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.fitting.path import MODES, Windows, path_modes
from fastnoise.kernels.model.polynomial import value
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, cholesky, copy, invert_factor, multiply, padded

# Increments over a lag τ overlap with those of about τ other samples. What this does to the broad shape of
# the moments is in the shared part of the covariance; these are the shares of τ that stay within a bin. The
# one for M2 is large since long increments of a multiplicative process are far from Gaussian.
_OVERLAP_1, _OVERLAP_2 = 0.3, 4.0
# Floors that keep the covariance positive where a bin's moments are noisy: the shares of an increment's variance
# that are at least x's, and of that which are at least the doubt about where x began.
_LEAST_HIDDEN, _LEAST_PRIOR = 0.02, 0.01
_IGNORED = 1e20  # a factor on the variance of a moment that does not count
_MOST_SHARED = 1e9  # the shared part over a bin's own, beyond which Woodbury's identity loses too many digits


class Weights(NamedTuple):
    """χ² = |r|² − |sharedᵀ·r|², where r is each bin's whiteningᵀ times its mean residuals."""

    whitening: Floats  # [bin] is square
    shared: Floats


@routine
def _covariance(
    moments: Floats, variance: float, diffusion: float, windows: Windows, fades: Floats, out: Floats
) -> None:
    """The lower triangle of the covariance of one sample's mean d and mean d² across windows.

    fades[k] is the process's correlation over the step from the window before.
    """
    before = lag_before = prior = resolved = longer = 0.0
    for k in range(len(fades)):
        lag, width, kept = windows.tau[k], windows.width[k], fades[k] ** 2
        mean = moments[2 * k]
        whole = abs(moments[2 * k + 1] - mean * mean)
        hidden = max(whole - variance, _LEAST_HIDDEN * whole, before * kept * 1.001, 1e-12)  # the variance of x_τ − y
        if k == 0:
            prior = max(hidden - 2 * diffusion * lag, _LEAST_PRIOR * hidden)  # the variance of x itself, given the bin
            resolved = prior / max(variance, prior)
        else:
            prior *= kept
        moved = max(hidden - prior, 0.0)
        longer = max(moved * (lag - 1), longer * kept)
        common = hidden - (hidden - before * kept) * (width - 1 / width) / (12 * max(lag - lag_before, width / 2))
        overlap1, overlap2 = _OVERLAP_1 * resolved * longer, _OVERLAP_2 * moved * longer
        for j in range(k, len(fades)):
            if j > k:
                fade = fades[j]
                common, overlap1, overlap2 = common * fade, overlap1 * fade, overlap2 * fade * fade
            noise, other = variance / width if j == k else 0.0, moments[2 * j]
            linear = common + noise + overlap1
            square = 2 * (common * common + noise * (2 * common + variance) + overlap2)
            out[2 * j, 2 * k], out[2 * j + 1, 2 * k + 1] = linear, square + 4 * mean * other * linear
            out[2 * j + 1, 2 * k], out[2 * j, 2 * k + 1] = 2 * other * linear, 2 * mean * linear
        out[2 * k + 1, 2 * k + 1] *= _IGNORED if lag > windows.squares_to else 1.0
        before, lag_before = hidden, lag


@task
def within_bins(windows: Windows, moments: Floats, noise: float, diffusion: Floats, relaxation: float) -> Weights:
    """With no shared part. moments[bin] may be the data's or a model's, and diffusion[bin] is a typical D2 there."""
    bins, size = moments.shape
    whitening, factor, fades = np.zeros((bins, size, size)), np.zeros((size, size)), np.zeros(size // 2)
    for k in range(len(fades)):
        fades[k] = math.exp(((windows.tau[k - 1] if k else 0.0) - windows.tau[k]) / relaxation)
    for b in range(bins):
        _covariance(moments[b], noise, diffusion[b], windows, fades, factor)
        if cholesky(factor, size):
            invert_factor(factor, size, whitening[b])
        for j in range(size):
            root = math.sqrt(windows.pairs[b, j // 2] / windows.width[j // 2])
            for i in range(j, size):
                whitening[b, j, i] *= root
    return Weights(whitening, padded(bins * size, 0))


@routine
def whiten(whitening: Floats, forward: bool, columns: Floats, out: Floats) -> None:
    """Apply each bin's whiteningᵀ to its rows or, on the way back, its whitening."""
    size = whitening.shape[1]
    for b in range(len(whitening)):
        multiply(whitening[b], forward, columns[b * size : (b + 1) * size], out[b * size : (b + 1) * size])


@kernel
def from_model(
    windows: Windows,
    predicted: Floats,
    noise: float,
    correlated: float,
    drift: Floats,
    diffusion: Floats,
    relaxation: float,
    signal: float,
    more: Floats,
) -> Weights:
    """Both parts, for a model whose moments are the first column of `predicted`.

    `noise` and `correlated` are the two noises' variances. The shared part is U·Uᵀ, where U has the path's modes and
    then the columns of `more`.
    """
    bins, size = len(windows.pairs), 2 * len(windows.tau)
    moments, typical = np.zeros((bins, size)), np.zeros(bins)
    for b in range(bins):
        for k in range(size):
            moments[b, k] = predicted[b * size + k, 0]
        x = (windows.edges[b] + windows.edges[b + 1]) / 2 + moments[b, 0]
        spread = math.sqrt(max(moments[b, 1] - moments[b, 0] ** 2 - noise, 0.0))
        typical[b] = abs(value(diffusion, x - spread) + value(diffusion, x + spread)) / 2
    own, count = within_bins(windows, moments, noise, typical, relaxation), MODES + more.shape[1]
    modes, white = padded(bins * size, count), padded(bins * size, count)
    if not path_modes(windows, noise + correlated, drift, diffusion, relaxation, signal, modes):
        return own
    for row in range(len(more)):
        copy(more[row], modes[row, MODES:])
    whiten(own.whitening, True, modes, white)
    gram, inverse, usable = padded(count, count), padded(white.shape[1], count), True
    multiply(white, True, white, gram)
    for k in range(count):
        gram[k, k] += 1
        usable &= gram[k, k] < _MOST_SHARED
    if not (usable and cholesky(gram, count)):
        return own
    invert_factor(gram, count, inverse)
    multiply(white, False, inverse, modes)
    return Weights(own.whitening, modes)


@task
def instruments(weights: Weights, windows: Windows, directions: Floats) -> Floats:
    """What multiplies the summed residuals in the derivative of χ²/2 along each column of `directions`."""
    rows, columns = directions.shape
    white, out, overlap = padded(rows, columns), padded(rows, columns), padded(weights.shared.shape[1], columns)
    whiten(weights.whitening, True, directions, white)
    multiply(weights.shared, True, white, overlap)
    multiply(weights.shared, False, overlap, out)
    add_multiple(-1.0, out.reshape(out.size), white.reshape(white.size))
    whiten(weights.whitening, False, white, out)
    pairs = windows.pairs.reshape(windows.pairs.size)
    for row in range(rows):
        share = 1 / max(pairs[row // 2], 1.0)
        for j in range(columns):
            out[row, j] *= share
    return out
