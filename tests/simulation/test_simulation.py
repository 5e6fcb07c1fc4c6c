import numpy as np
import pytest
from scipy import stats

import fastnoise as fn
from fastnoise.kernels.runtime.compile import serial
from fastnoise.simulation.walk import Walk
from tests import twins
from tests.processes import LAWS, MODELS, noisy

QUADRATIC = ["benchmark", *LAWS]


def distribution(name):
    if name in LAWS:
        return LAWS[name].cdf
    x = np.sinh(np.linspace(-9, 9, 40_001))
    mass = twins.grid_density(MODELS[name].drift, MODELS[name].diffusion, x) * np.gradient(x)
    return lambda at: np.interp(at, x, (np.cumsum(mass) - mass / 2) / mass.sum())


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("dt", [0.02, 0.5])
def test_paths_are_stationary_from_the_first_sample(name, dt):
    x = fn.simulate(MODELS[name], round(3 / dt), dt=dt, seed=0, paths=30_000)
    for column in x[:, 0], x[:, -1]:
        assert stats.kstest(column, distribution(name)).pvalue > 1e-4
    assert MODELS[name].support[0] < x.min() and x.max() < MODELS[name].support[1]


@pytest.mark.parametrize("name", QUADRATIC)
@pytest.mark.parametrize("dt", [0.01, 0.4])
def test_increments_have_the_exact_conditional_moments(name, dt):
    model = MODELS[name]
    x = fn.simulate(model, 1_000_000, dt=dt, seed=0)
    a, b = twins.increments(model.drift, model.diffusion, dt)
    now, step = x[:-1], np.diff(x)
    bins = np.quantile(now, [0.02, 0.2, 0.5, 0.8, 0.98]).searchsorted(now)
    for miss in (step - a(now)) / np.sqrt(b(now)), step**2 / b(now) - 1:
        assert abs(np.bincount(bins, miss) / np.sqrt(np.bincount(bins, miss**2))).max() < 4.5


def test_a_boundary_that_paths_touch():
    x = fn.simulate(fn.Model([0.3, -1], [0, 1]), 60, dt=0.05, seed=0, paths=20_000)
    assert x.min() > 0
    assert stats.kstest(x[:, -1], stats.gamma(0.3).cdf).pvalue > 1e-4


def test_the_error_of_a_step_falls_faster_than_eulers():
    model = MODELS["double-well"]
    grid = np.linspace(-4, 4, 2001)
    truth = np.average(grid**2, weights=twins.grid_density(model.drift, model.diffusion, grid))
    squares = fn.simulate(model, 2_000_000, dt=0.08, seed=0, substeps=1) ** 2
    assert squares.mean() == pytest.approx(truth, rel=0.005)  # Euler's step is off by 3% here


@pytest.mark.parametrize("name", MODELS)
def test_one_seed_gives_the_same_bits_however_the_work_is_cut(name):
    model, n = noisy(name, 0.5), 300_000
    whole = fn.simulate(model, n, dt=0.02, seed=7)
    with serial():
        np.testing.assert_array_equal(fn.simulate(model, n, dt=0.02, seed=7), whole)
    np.testing.assert_array_equal(fn.simulate(model, 5001, dt=0.02, seed=7, paths=19)[0], whole[:5001])
    walk, pieces = Walk(model, 0.02, [7]), [np.empty((1, size)) for size in (4, 1000, 99_996, n - 101_000)]
    for piece in pieces:
        walk.fill(piece)
    np.testing.assert_array_equal(np.hstack(pieces)[0], whole)


def test_sigma_adds_white_noise_to_the_same_hidden_path():
    x, y, louder = (fn.simulate(noisy("benchmark", sigma), 100_000, dt=0.01, seed=0) for sigma in (0, 1, 3))
    np.testing.assert_allclose(louder - x, 3 * (y - x), atol=1e-12)
    assert stats.kstest(y - x, "norm").pvalue > 1e-3
    assert abs(np.corrcoef((y - x)[:-1], np.diff(x))[0, 1]) < 0.015


def test_neighbouring_seeds_share_no_path():
    paths = np.vstack([fn.simulate(MODELS["ou"], 20_000, dt=1, seed=seed, paths=4) for seed in (0, 1, 2, 2**32)])
    assert abs(np.corrcoef(paths) - np.eye(16)).max() < 0.05
    assert fn.simulate(MODELS["ou"], 1, dt=1) != fn.simulate(MODELS["ou"], 1, dt=1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"n": 0}, "n is 0"),
        ({"n": 2.5}, "whole number"),
        ({"n": 10**15}, "fastnoise simulate --out"),
        ({"dt": 0}, "dt is 0"),
        ({"dt": 1e9}, "smaller dt"),
        ({"seed": -1}, "seed is -1"),
        ({"paths": 0}, "paths is 0"),
        ({"substeps": 0}, "substeps is 0"),
        ({"model": [1, -1]}, "give a fastnoise.Model"),
    ],
)
def test_bad_arguments(change, cause):
    with pytest.raises(ValueError, match=cause):
        fn.simulate(**{"model": MODELS["benchmark"], "n": 10, "dt": 0.1} | change)
