"""The benchmark process, and the plain way to simulate it."""

import numba
import numpy as np

import fastnoise as fn

DT, TRUTH = 0.01, np.array([1.0, 1, -1, 1, -1, 1])
HIDDEN, NOISY = fn.Model([1, -1], [1, -1, 1]), fn.Model([1, -1], [1, -1, 1], 1)


def noisy_series(n, seed=0):
    return fn.simulate(NOISY, n, dt=DT, seed=seed)


@numba.njit
def scalar_euler(generator, n, substeps, sigma):
    y, x, h = np.empty(n), 1.0, DT / substeps
    for t in range(n):
        y[t] = x + sigma * generator.standard_normal()
        for _ in range(substeps):
            x += (1 - x) * h + np.sqrt(2 * (1 - x + x * x) * h) * generator.standard_normal()
    return y
