import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import uniform_filter1d

import fastnoise as fn
from fastnoise.kernels.runtime.compile import serial
from tests import twins
from tests.processes import LAWS, noisy, series


def on_a_grid(sigma):
    """As good as linear, but not for the choice of filter."""
    return fn.Model([0.5, -1], [1, 0, 1e-14], sigma)


def with_gaps(y):
    y = np.where(np.random.default_rng(0).random(len(y)) < 0.2, np.nan, y)
    y[:3] = y[len(y) // 3 : len(y) // 2] = y[-2:] = np.nan
    return y


@pytest.mark.parametrize("sigma", [0, 0.01, 0.1, 1, 3])
@pytest.mark.parametrize("dt", [0.01, 0.3])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_grid_is_the_kalman_filter_for_a_gaussian_process(sigma, dt, gaps):
    model, y = on_a_grid(sigma), series("ou", sigma, 9000, dt)
    y = with_gaps(y) if gaps else y
    total, mean, std = twins.kalman(y, sigma, model.drift, 1.0, dt)
    assert abs(fn.log_likelihood(y, model, dt=dt) - total) < 2e-5 * len(y)
    clean = fn.smooth(y, model, dt=dt)
    np.testing.assert_array_less(abs(clean.mean - mean), 0.02 * std + 1e-9)
    np.testing.assert_allclose(clean.std, std, rtol=0.02, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "low", "high"), [("double-well", -3, 3), ("bounded", -0.9983, 0.9983), ("square-root", 0.01, 11.99)]
)
def test_it_matches_a_dense_filter_for_other_processes(name, low, high):
    model, y = noisy(name, 0.4), with_gaps(series(name, 0.4, 1500, 0.05))
    total, mean, std = twins.grid_filter(y, 0.4, model.drift, model.diffusion, 0.05, np.linspace(low, high, 600))
    clean = fn.smooth(y, model, dt=0.05)
    assert abs(fn.log_likelihood(y, model, dt=0.05) - total) < 2e-4 * len(y)
    np.testing.assert_allclose([clean.mean, clean.std], [mean, std], atol=0.01)


def test_each_segment_starts_from_the_stationary_density():
    model, parts = noisy("benchmark", 0.5), np.split(series("benchmark", 0.5, 9000), [1, 700, 5000])
    each = sum(fn.log_likelihood(part, model, dt=0.01) for part in parts)
    assert fn.log_likelihood(parts, model, dt=0.01) == pytest.approx(each, abs=0.01)
    assert fn.log_likelihood([1.7], noisy("square-root", 0), dt=0.1) == pytest.approx(
        LAWS["square-root"].logpdf(1.7), abs=2e-3
    )
    assert [len(part) for part in fn.smooth(parts, model, dt=0.01).mean] == [1, 699, 4300, 4000]
    assert fn.smooth(parts[3].reshape(4, -1), model, dt=0.01).std.shape == (4, 1000)


@pytest.mark.parametrize("name", ["ou", "bounded"])
@pytest.mark.parametrize("sigma", [0, 0.3])
def test_an_outlier_costs_a_finite_amount(name, sigma):
    model, y = noisy(name, sigma), series(name, sigma, 2000).copy()
    clean = fn.log_likelihood(y, model, dt=0.01)
    y[1000] = 1e6
    assert 5 < clean - fn.log_likelihood(y, model, dt=0.01) < 50
    assert np.isfinite(fn.smooth(y, model, dt=0.01).mean).all()


def test_smoothing_beats_any_moving_average_and_knows_its_error():
    x, y = series("double-well", 0), series("double-well", 1)
    clean = fn.smooth(y, noisy("double-well", 1), dt=0.01)
    assert np.mean((clean.mean - x) ** 2) < min(np.mean((uniform_filter1d(y, k) - x) ** 2) for k in range(1, 99, 2))
    assert 0.93 < np.mean(abs(clean.mean - x) < 2 * clean.std) < 0.97


@pytest.mark.parametrize("name", ["benchmark", "ou"])
def test_threads_change_no_bit(name):
    arguments = series(name, 1, 30_000), noisy(name, 1)
    with serial():
        alone = fn.log_likelihood(*arguments, dt=0.01)
    assert fn.log_likelihood(*arguments, dt=0.01) == alone


@pytest.mark.parametrize(
    ("y", "model", "cause"),
    [
        ([np.nan] * 5, noisy("ou", 1), "only gaps"),
        ([0, np.inf], noisy("ou", 1), "inf at sample 1"),
        ([0, 1], fn.Model([0, 1], [1]), "no stationary density"),
        ([0, 1], fn.Model([0, -1e-12], [1e-12, 0, 1e-14]), "check that dt"),
    ],
)
def test_bad_input(y, model, cause):
    for function in fn.log_likelihood, fn.smooth:
        with pytest.raises(ValueError, match=cause):
            function(y, model, dt=1)


@pytest.mark.parametrize("sigma", [0, 0.01, 1, 3])
@pytest.mark.parametrize("dt", [0.001, 0.3, 4])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_kalman_filter_matches_its_twin(sigma, dt, gaps):
    model, y = noisy("ou", sigma), series("ou", sigma, 9000, dt)
    y = with_gaps(y) if gaps else y
    total, mean, std = twins.kalman(y, sigma, model.drift, 1.0, dt)
    assert fn.log_likelihood(y, model, dt=dt) == pytest.approx(total, abs=2e-3)  # a surprise adds its floor
    clean = fn.smooth(y, model, dt=dt)
    np.testing.assert_allclose([clean.mean, clean.std], [mean, std], atol=1e-7)


def test_the_kalman_likelihood_is_the_dense_gaussian_one():
    y, t = with_gaps(series("ou", 0.5, 400, 0.1)), 0.1 * np.arange(400)
    covariance, seen = np.exp(-abs(t - t[:, None])) + 0.25 * np.eye(400), ~np.isnan(y)
    dense = stats.multivariate_normal(np.full(seen.sum(), 0.5), covariance[seen][:, seen]).logpdf(y[seen])
    assert fn.log_likelihood(y, noisy("ou", 0.5), dt=0.1) == pytest.approx(dense, abs=1e-9)


@pytest.mark.parametrize("sigma", [0, 0.1, 0.5])
def test_both_filters_treat_spikes_and_jumps_alike(sigma):
    y = series("ou", sigma, 3000, 0.003).copy()
    size = 8 * np.hypot(sigma, 0.08)
    y[[300, 700, 701, 1500]] -= size * np.sign(y[[300, 700, 701, 1500]] - 0.5) * [1, 1, 1, 0.7]
    y[2000:] -= size * np.sign(y[2000] - 0.5) * np.exp(-0.003 * np.arange(1000))
    linear, grid = noisy("ou", sigma), on_a_grid(sigma)
    assert fn.log_likelihood(y, linear, dt=0.003) > twins.kalman(y, sigma, linear.drift, 1.0, 0.003)[0] + 20
    assert fn.log_likelihood(y, linear, dt=0.003) == pytest.approx(fn.log_likelihood(y, grid, dt=0.003), abs=0.3)
    ours, theirs = fn.smooth(y, linear, dt=0.003), fn.smooth(y, grid, dt=0.003)
    assert np.quantile(abs(ours.mean - theirs.mean), 0.99) < 0.02


def test_both_filters_give_the_same_fit():
    y, options = with_gaps(series("ou", 0.5, 20_000, 0.05)), {"dt": 0.05, "method": "likelihood"}
    y[[5000, 15_001, 15_003]] += 6
    linear, grid = fn.fit(y, diffusion_degree=0, **options), fn.fit(y, fixed={"d21": 0, "d22": 0}, **options)
    for name, error in linear.stderr.items():
        assert (linear.params[name], error) == pytest.approx((grid.params[name], grid.stderr[name]), abs=0.1 * error)
    assert linear.details["aic"] == pytest.approx(grid.details["aic"], abs=0.3)
    assert linear.details["outlier_positions"].tolist() == grid.details["outlier_positions"].tolist() != []
    np.testing.assert_allclose(linear.details["rank_correlations"], grid.details["rank_correlations"], atol=1e-3)
    assert linear.details["log_likelihood"] == pytest.approx(fn.log_likelihood(y, linear.model, dt=0.05), abs=1e-6)
