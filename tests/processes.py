"""Processes that many tests use, their closed-form densities, and a check of a fit against the truth."""

import dataclasses
import functools
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastnoise as fn

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("FASTNOISE_DATA") or ROOT / "no real series")
needs_real_data = pytest.mark.skipif(not DATA.is_dir(), reason="FASTNOISE_DATA names no folder of real series")

MODELS = {
    "benchmark": fn.Model([1, -1], [1, -1, 1]),
    "ou": fn.Model([0.5, -1], [1, 0, 0]),
    "square-root": fn.Model([1, -1], [0, 0.5, 0]),
    "bounded": fn.Model([0, -1], [0.3, 0, -0.3]),
    "double-well": fn.Model([0, 1, 0, -1], [0.3, 0, 0.1]),
}
INSTRUMENTS = [  # for dt = 0.1
    {"exposure": 0.1},
    {"exposure": 0.03},
    {"response": 0.2},
    {"sigma_corr": 0.4, "tau_corr": 0.3},
    {"exposure": 0.1, "response": 0.02},
    {"exposure": 0.07, "response": 0.3, "sigma_corr": 0.3, "tau_corr": 20.0},
]
LAWS = {
    "ou": stats.norm(0.5, 1),
    "square-root": stats.gamma(2, scale=0.5),
    "bounded": stats.beta(5 / 3, 5 / 3, loc=-1, scale=2),
}


def benchmark_density(x):
    """Pearson's type IV, not normalised."""
    return (1 - x + x * x) ** -1.5 * np.exp(np.arctan((2 * x - 1) / np.sqrt(3)) / np.sqrt(3))


def noisy(name, sigma):
    return dataclasses.replace(MODELS[name], sigma=sigma)


@functools.cache
def series(name, sigma, n=100_000, dt=0.01):
    """Shared between tests, so read-only."""
    y = fn.simulate(noisy(name, sigma), n, dt=dt, seed=0)
    y.flags.writeable = False
    return y


def exponential_times(n, step, seed=0):
    return np.cumsum(np.random.default_rng(seed).exponential(step, n))


def burst_times(n, step, seed=0):
    """Some forty samples, and then a pause of some hundred steps."""
    rng = np.random.default_rng(seed)
    return np.cumsum(np.where(rng.random(n) < 1 / 40, rng.exponential(100, n), rng.uniform(0.5, 1.5, n)) * step)


def values(table):
    return np.array(list(table.values()))


def assert_recovers(fit, model, errors=4):
    """A profile's intervals are lopsided, so there the errors count from their middles."""
    assert fit.converged
    truth = [model.params[name] for name in fit.params]
    middle = values(fit.interval()).mean(1) if fit.details.get("weak") else values(fit.params)
    np.testing.assert_array_less(abs(middle - truth), errors * values(fit.stderr) + 1e-12)
