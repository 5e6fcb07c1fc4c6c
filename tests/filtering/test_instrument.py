import dataclasses

import numpy as np
import pytest

import fastnoise as fn
from tests import twins
from tests.processes import INSTRUMENTS


@pytest.mark.parametrize("sigma", [0, 0.2])
@pytest.mark.parametrize("terms", [*INSTRUMENTS, {"response": 1.0}], ids=str)
def test_the_filter_and_the_smoother_are_the_dense_gaussian_ones(terms, sigma):
    model = fn.Model([0.5, -1], [0.7], sigma, **terms)
    y = fn.simulate(model, 120, dt=0.1, seed=1)
    y[[5, 6, 50]] = np.nan
    total, mean, std = twins.dense_gaussian(y, 0.1, **dataclasses.asdict(model))
    clean = fn.smooth(y, model, dt=0.1)
    assert fn.log_likelihood(y, model, dt=0.1) == pytest.approx(total, abs=1e-8)
    np.testing.assert_allclose(clean.mean, mean, atol=1e-8)
    np.testing.assert_allclose(clean.std, std, atol=1e-7)


@pytest.mark.parametrize("terms", INSTRUMENTS, ids=str)
def test_stretches_and_pieces_join_as_one_pass_would(terms):
    """A stationary Gaussian series is as likely backwards, where every join falls elsewhere."""
    model = fn.Model([0, -1], [1], 0.2, **terms)
    y = 0.8 * fn.simulate(model, 30_001, dt=0.1, seed=0)  # too narrow for the rule on outliers to come in
    assert fn.log_likelihood(y, model, dt=0.1) == pytest.approx(fn.log_likelihood(y[::-1], model, dt=0.1), abs=1e-6)
    part = fn.smooth(y[1000:9000], model, dt=0.1).mean[3000:5000]
    np.testing.assert_allclose(fn.smooth(y, model, dt=0.1).mean[4000:6000], part, atol=1e-8)


def test_a_spike_and_a_jump_move_the_fit_little():
    model = fn.Model([0, -1], [1], 0.1, exposure=0.1, response=0.2)
    y = fn.simulate(model, 20_000, dt=0.1, seed=0)
    options = {"dt": 0.1, "method": "likelihood", "diffusion_degree": 0, "exposure": "dt", "response": "fit"}
    clean, y = fn.fit(y, **options), y.copy()
    y[5000] += 3
    y[9000:] += 4 * np.exp(-0.1 * np.arange(11_000))
    damaged = fn.fit(y, **options)
    assert set(damaged.details["outlier_positions"]) == {5000, 9000}
    for name, error in clean.stderr.items():
        assert abs(damaged.params[name] - clean.params[name]) < 0.5 * error


def test_a_nonlinear_model_with_an_instrument_is_refused():
    model = fn.Model([0, 1, 0, -1], [0.3], exposure=0.1)
    for call in fn.smooth, fn.log_likelihood:
        with pytest.raises(ValueError, match="only for a linear drift"):
            call(np.zeros(10), model, dt=0.1)
