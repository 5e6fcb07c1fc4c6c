"""The benchmark process."""

import numpy as np

import fastnoise as fn

DT, TRUTH = 0.01, np.array([1.0, 1, -1, 1, -1, 1])
HIDDEN, NOISY = fn.Model([1, -1], [1, -1, 1]), fn.Model([1, -1], [1, -1, 1], 1)


def noisy_series(n, seed=0):
    return fn.simulate(NOISY, n, dt=DT, seed=seed)
