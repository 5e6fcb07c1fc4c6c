import dataclasses

import numpy as np
import pytest
from scipy import stats

import fastnoise as fn
from fastnoise.simulation.walk import Walk
from scripts.reference_paths import reference_series
from tests import twins
from tests.processes import INSTRUMENTS, MODELS


@pytest.mark.parametrize("terms", INSTRUMENTS, ids=str)
def test_a_linear_process_has_its_covariance_from_the_first_sample(terms):
    model, lags = fn.Model([0.5, -1], [0.7], 0.1, **terms), np.array([0, 1, 2, 5])
    y = fn.simulate(model, 6, dt=0.1, seed=0, paths=200_000)
    expected = twins.linear_covariance(0.1 * lags, 1.0, 0.7, model.exposure, model.response)[0] + 0.01 * (lags == 0)
    if model.sigma_corr:
        expected += model.sigma_corr**2 * np.exp(-0.1 * lags / model.tau_corr)
    assert y[:, 0].var() == pytest.approx(expected[0], rel=0.012)
    np.testing.assert_allclose((y[:, lags[1:]] - y[:, :1]).var(0) / 2, expected[0] - expected[1:], rtol=0.012)


@pytest.mark.parametrize("name", ["benchmark", "double-well"])
def test_a_nonlinear_process_has_the_increments_of_an_independent_integrator(name):
    model = dataclasses.replace(MODELS[name], exposure=0.05, response=0.1)
    ours, theirs = fn.simulate(model, 400_000, dt=0.1, seed=0), reference_series(model, 400_000, 0.1, 0)
    for order in 1, 2:
        assert stats.ks_2samp(np.diff(ours, order)[::20], np.diff(theirs, order)[::20]).pvalue > 1e-3


@pytest.mark.parametrize("terms", INSTRUMENTS, ids=str)
def test_stretches_and_paths_change_no_bit(terms):
    model = dataclasses.replace(MODELS["double-well"], sigma=0.2, **terms)
    whole, walk, pieces = fn.simulate(model, 60_000, dt=0.1, seed=3), Walk(model, 0.1, [3]), np.empty((300, 1, 200))
    for piece in pieces:
        walk.fill(piece)
    np.testing.assert_array_equal(pieces.ravel(), whole)
    np.testing.assert_array_equal(fn.simulate(model, 100, dt=0.1, seed=3, paths=20)[0], whole[:100])


def test_correlated_noise_leaves_the_hidden_path_alone():
    model = MODELS["benchmark"]
    x, y = (
        fn.simulate(one, 100_000, dt=0.1, seed=0)
        for one in (model, dataclasses.replace(model, sigma_corr=0.5, tau_corr=0.3))
    )
    assert (y - x).std() == pytest.approx(0.5, rel=0.02)
    assert np.corrcoef((y - x)[1:], (y - x)[:-1])[0, 1] == pytest.approx(np.exp(-1 / 3), abs=0.01)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"exposure": -1}, "exposure is -1; give 0 or more"),
        ({"response": np.nan}, "finite"),
        ({"sigma_corr": 1}, "needs tau_corr"),
        ({"exposure": 0.2}, "longer than dt"),
        ({"response": 1e9}, "limit"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(ValueError, match=message):
        fn.simulate(fn.Model([0, -1], [1], **terms), 10, dt=0.1)


def test_a_model_shows_only_the_terms_that_it_has():
    model = fn.Model([0, -1], [1], 0.3, exposure=0.1, sigma_corr=0.2, tau_corr=3)
    assert list(model.params) == ["sigma", "d10", "d11", "d20", "sigma_corr", "tau_corr"]
    assert eval(repr(model), {"Model": fn.Model}) == model
    with pytest.raises(ValueError, match="white noise alone"):
        model.gamma1(0.0)
