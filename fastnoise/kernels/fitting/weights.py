"""The covariance of a bin's moments across lags, and residuals made independent by it."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.fitting.levenberg import cholesky
from fastnoise.kernels.runtime.compile import kernel, routine
from fastnoise.kernels.runtime.simd import LANES, fma, full8, load8, store

# Increments over a lag τ overlap with those of about τ other samples. What this does to the broad shape of
# the moments is in the shared part of the covariance; these are the shares of τ that stay within a bin. The
# one for M2 is large since long increments of a multiplicative process are far from Gaussian.
_OVERLAP_1, _OVERLAP_2 = 0.3, 4.0
# Floors that keep the covariance positive where a bin's moments are noisy: the shares of an increment's variance
# that are at least x's, and of that which are at least the doubt about where x began.
_LEAST_HIDDEN, _LEAST_PRIOR = 0.02, 0.01


@routine
def _covariance(moments: Floats, variance: float, diffusion: float, windows: Floats, out: Floats) -> None:
    """The lower triangle of the covariance of one sample's mean d and mean d² across windows.

    windows[k] is the mean lag, the width, and the process's correlation over the step from the window before.
    """
    before = lag_before = prior = resolved = longer = 0.0
    for k in range(len(windows)):
        lag, width, kept = windows[k, 0], windows[k, 1], windows[k, 2] ** 2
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
        for j in range(k, len(windows)):
            if j > k:
                fade = windows[j, 2]
                common, overlap1, overlap2 = common * fade, overlap1 * fade, overlap2 * fade * fade
            noise, other = variance / width if j == k else 0.0, moments[2 * j]
            linear = common + noise + overlap1
            square = 2 * (common * common + noise * (2 * common + variance) + overlap2)
            out[2 * j, 2 * k], out[2 * j + 1, 2 * k + 1] = linear, square + 4 * mean * other * linear
            out[2 * j + 1, 2 * k], out[2 * j, 2 * k + 1] = 2 * other * linear, 2 * mean * linear
        before, lag_before = hidden, lag


@kernel
def weigh(moments: Floats, counts: Floats, variance: float, diffusion: Floats, windows: Floats, out: Floats) -> None:
    """out[bin] is the lower triangular matrix that turns the bin's residuals into independent ones of size 1."""
    size = moments.shape[1]
    factor = np.empty((size, size))
    for b in range(len(moments)):
        _covariance(moments[b], variance, diffusion[b], windows, factor)
        usable = cholesky(factor, size)
        for j in range(size):
            for i in range(size):
                rest = math.sqrt(counts[b, j // 2]) if i == j else 0.0
                for k in range(j, i):
                    rest -= factor[i, k] * out[b, k, j]
                out[b, i, j] = rest / factor[i, i] if usable and i >= j else 0.0


@routine
def whiten(
    predicted: Floats, observed: Floats, whitening: Floats, shared: Floats, residuals: Floats, rows: Floats
) -> None:
    """Rows for `least_squares`: each bin's whitened residuals, then their projections on `shared`.

    `residuals` is scratch for one bin's rows, and must come filled with zeros.
    """
    bins, count, columns = predicted.shape
    for b in range(bins):
        for i in range(count):
            for j in range(columns):
                residuals[i, j] = predicted[b, i, j]
            residuals[i, 0] -= observed[b, i]
        for j in range(0, columns, LANES):
            for i in range(count):
                row = full8(0.0)
                for k in range(i + 1):
                    row = fma(load8(residuals, (k, j)), whitening[b, i, k], row)
                store(rows, (b * count + i, j), row)
    for j in range(0, columns, LANES):
        for m in range(shared.shape[1]):
            even = odd = full8(0.0)
            for r in range(0, len(shared), 2):
                even = fma(load8(rows, (r, j)), shared[r, m], even)
                odd = fma(load8(rows, (r + 1, j)), shared[r + 1, m], odd)
            store(rows, (len(shared) + m, j), even + odd)
