import dataclasses

import numpy as np
import pytest

import fastnoise as fn
from tests import twins
from tests.processes import INSTRUMENTS, burst_times, exponential_times


@pytest.mark.parametrize("terms", [{}, *INSTRUMENTS], ids=str)
def test_the_kalman_filter_and_smoother_are_the_dense_gaussian_ones(terms):
    ticks = np.cumsum(np.random.default_rng(0).choice([2, 3, 7, 40], 40))
    model, t = fn.Model([0.5, -1], [0.7], 0.2, **terms), 0.05 * ticks
    y = fn.simulate(model, times=t, seed=1)
    y[[5, 6, 20]] = np.nan
    total, mean, std = twins.dense_gaussian(y, 0.05, ticks=ticks, **dataclasses.asdict(model))
    clean = fn.smooth(y, model, times=t)
    assert fn.log_likelihood(y, model, times=t) == pytest.approx(total, abs=1e-7)
    np.testing.assert_allclose([clean.mean, clean.std], [mean, std], atol=1e-7)


@pytest.mark.parametrize("sigma", [0, 0.02, 0.1, 0.5])
@pytest.mark.parametrize("times", [exponential_times, burst_times])
def test_the_grid_filter_agrees_with_kalmans(times, sigma):
    t = times(9000, 0.02)
    t[6000:] += 1e6
    linear, curved = (fn.Model(drift, [1], sigma) for drift in ([0, -1], [0, -1, 0, -1e-12]))
    y = fn.simulate(linear, times=t, seed=0)
    y[100:110] = np.nan
    assert fn.log_likelihood(y, curved, times=t) == pytest.approx(fn.log_likelihood(y, linear, times=t), abs=3)
    exact, found = (fn.smooth(y, model, times=t) for model in (linear, curved))
    assert np.std((found.mean - exact.mean) / (exact.std + 1e-6)) < (0.25 if sigma == 0.02 else 0.05)
    assert np.mean(abs(found.std - exact.std) / (exact.std + 1e-6)) < 0.03


def test_the_order_of_the_samples_does_not_matter():
    model, t = fn.Model([0, -1], [1], 0.3), exponential_times(500, 0.1)
    y, order = fn.simulate(model, times=t, seed=0), np.random.default_rng(0).permutation(500)
    np.testing.assert_array_equal(fn.simulate(model, times=t[order], seed=0), y[order])
    np.testing.assert_array_equal(
        fn.smooth(y[order], model, times=t[order]).mean, fn.smooth(y, model, times=t).mean[order]
    )
