"""Each method finds the truth within its own errors. Bias and coverage to a few percent are in scripts/accuracy.py."""

import contextlib

import numpy as np
import pytest
from scipy import optimize, stats

import fastnoise as fn
from fastnoise import progress
from fastnoise.data.source import as_source
from fastnoise.fitting.attempt import pose
from fastnoise.fitting.estimators import likelihood
from fastnoise.fitting.options import check_options
from tests import twins
from tests.processes import MODELS, assert_recovers, noisy, series, values

TABLE_ONE = fn.Model([-0.0026, -0.04], [0.039, 0.0015, 0.016], 0.455)


@pytest.mark.parametrize("sigma", [0.25, 1.2, 3])
@pytest.mark.parametrize("method", ["lind", "moments"])
def test_the_benchmark(method, sigma):
    fit = fn.fit(series("benchmark", sigma, 10**6), dt=0.01, method=method)
    assert fit.converged and fit.params["sigma"] == pytest.approx(sigma, rel=0.01)
    if method == "moments":
        assert_recovers(fit, noisy("benchmark", sigma))
        assert max(fit.stderr.values()) < 0.12
    elif sigma < 2:
        np.testing.assert_allclose(values(fit.params)[1:], [1, -1, 1, -1, 1], atol=0.2)


def test_the_first_estimate_drifts_away_with_the_noise():
    fits = [fn.fit(series("benchmark", sigma, 10**6), dt=0.01, method="lind") for sigma in (0, 0.25, 1.2)]
    misses = [abs(values(fit.first_estimate.params)[1:] - [1, -1, 1, -1, 1]).max() for fit in fits]
    assert misses[0] < 0.1 and misses[2] > 0.4 and misses == sorted(misses)


def test_lind_has_the_optimum_of_its_scipy_twin():
    y, edges = series("benchmark", 0.5, 10**6), np.linspace(-1.5, 5, 31)
    fit = fn.fit(y, dt=0.01, method="lind", bins=edges)
    np.testing.assert_allclose(values(fit.params), twins.lind_fit(y, 0.01, edges), atol=2e-4)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("sigma", "dt"), [(0, 0.01), (0.2, 0.2), (0.5, 0.01)])
@pytest.mark.parametrize(("method", "n"), [("moments", 100_000), ("likelihood", 15_000)])
def test_other_processes(name, sigma, dt, method, n):
    fit = fn.fit(series(name, sigma, n, dt), dt=dt, method=method, drift_degree=len(MODELS[name].drift) - 1)
    assert_recovers(fit, noisy(name, sigma))


@pytest.mark.parametrize(("method", "n"), [("moments", 16_801), ("likelihood", 2000)])
def test_intervals_cover(method, n):
    fits = [fn.fit(y, dt=1, method=method) for y in fn.simulate(TABLE_ONE, n, dt=1, seed=0, paths=50)]
    held = [low <= TABLE_ONE.params[name] <= high for fit in fits for name, (low, high) in fit.interval().items()]
    assert 0.88 < np.mean(held) < 0.995
    assert sum(bool(fit.flags & {"poor_fit", "too_smooth"}) for fit in fits) <= 4


def test_the_errors_of_lind_match_its_scatter():
    paths = fn.simulate(noisy("ou", 0.5), 100_000, dt=0.01, seed=0, paths=60)
    fits = [fn.fit(y, dt=0.01, method="lind") for y in paths]
    scatter = np.std([values(fit.params) for fit in fits], axis=0)
    np.testing.assert_allclose(np.mean([values(fit.stderr) for fit in fits], axis=0), scatter, rtol=0.35)


def test_lind_owns_up_to_its_bias_on_coarse_data():
    y = series("ou", 0.3, 100_000, 0.2)
    assert "first order in the lag" in fn.fit(y, dt=0.2, method="lind").verdicts["too_coarse"]
    assert not fn.fit(y, dt=0.2).flags


def test_the_likelihood_has_the_kalman_filters_maximum():
    y = series("ou", 0.5, 3000, 0.1)
    fit = fn.fit(y, dt=0.1, method="likelihood", diffusion_degree=0)
    theirs = optimize.minimize(
        lambda p: -twins.kalman(y, p[0], p[1:3], p[3], 0.1)[0], values(fit.params), method="L-BFGS-B", tol=1e-8
    )
    np.testing.assert_array_less(abs(values(fit.params) - theirs.x), 0.1 * values(fit.stderr))
    assert fit.details["log_likelihood"] == pytest.approx(-theirs.fun, abs=0.05)
    assert fit.details["aic"] == pytest.approx(8 + 2 * theirs.fun, abs=0.1)
    assert fit.details["bic"] == pytest.approx(4 * np.log(3000) + 2 * theirs.fun, abs=0.1)


@pytest.mark.parametrize(("outliers", "most"), [(1, 4), (10, 9)])
def test_outliers_cost_a_long_likelihood_fit_few_passes(outliers, most, monkeypatch):
    y, filtered = series("benchmark", 1, 600_000).copy(), []
    y[1000::50_000][:outliers] += 12
    monkeypatch.setattr(
        progress,
        "bar",
        lambda total, unit, label: contextlib.nullcontext(filtered.append if label == "filtering" else abs),
    )
    fit = fn.fit(y, dt=0.01, method="likelihood")
    assert fit.converged and fit.details["outliers"] > 0 and 2 <= sum(filtered) / len(y) <= most + 2  # two for excerpts
    assert fit.params == pytest.approx(noisy("benchmark", 1).params, abs=0.12)


def test_the_noise_test_is_a_likelihood_ratio():
    y, options = series("ou", 0.12, 3000, 0.1), {"dt": 0.1, "method": "likelihood", "diffusion_degree": 0}
    free, quiet = fn.fit(y, **options).details, fn.fit(y, fixed={"sigma": 0}, **options).details
    assert free["noise_statistic"] == pytest.approx(2 * (free["log_likelihood"] - quiet["log_likelihood"]), abs=0.02)
    assert free["noise_p_value"] == pytest.approx(stats.chi2.sf(free["noise_statistic"], 1) / 2)


@pytest.mark.parametrize(("name", "degree"), [("double-well", 3), ("ou", 1)])
def test_the_comparison_finds_the_degree_of_the_drift(name, degree):
    comparison = fn.compare_degrees(series(name, 0.4, 20_000, 0.05), dt=0.05, diffusion_degrees=[2])
    assert comparison.degrees == (degree, 2)
    assert comparison.best.details["bic"] == min(row["bic"] for row in comparison.to_dict()["table"])
    assert f"BIC picks drift degree {degree}" in str(comparison) and "<table>" in comparison._repr_html_()


@pytest.mark.parametrize(("n", "dt"), [(500, 0.3), (100_000, 1 / 3), (5_000_000, 1e-4)])
def test_no_tuning_is_needed_at_the_extremes(n, dt):
    model = noisy("ou", 0.4)
    assert_recovers(fn.fit(fn.simulate(model, n, dt=dt, seed=0), dt=dt), model)


@pytest.mark.parametrize(("method", "n"), [("moments", 10**6), ("likelihood", 40_000)])
def test_gaps_and_segments(method, n):
    model = noisy("benchmark", 1)
    y = fn.simulate(model, 1000, dt=0.01, seed=0, paths=n // 1000)
    y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    fit = fn.fit(y, dt=0.01, method=method)
    assert_recovers(fit, model)
    assert (fit.n, fit.gaps, fit.segments) == (np.isfinite(y).sum(), np.isnan(y).sum(), len(y))


def test_rounding_adds_only_its_own_variance():
    fit = fn.fit(np.round(series("benchmark", 1, 10**6) * 2) / 2, dt=0.01)
    assert_recovers(fit, noisy("benchmark", (1 + 0.25 / 12) ** 0.5))


@pytest.mark.parametrize("method", ["lind", "moments", "likelihood"])
@pytest.mark.parametrize("fixed", [{"sigma": 0.5}, {"d10": 0.5, "d21": 0, "d22": 0}, {"d11": -1, "d20": 1}])
def test_fixed_parameters_are_held(method, fixed):
    fit = fn.fit(series("ou", 0.5, 50_000), dt=0.01, method=method, fixed=fixed)
    assert_recovers(fit, noisy("ou", 0.5))
    for name, value in fixed.items():
        assert (fit.params[name], fit.stderr[name], fit.interval()[name]) == (value, 0, (value, value))


@pytest.mark.parametrize("start", [{"d11": -20, "sigma": 0.1}, {"d20": -1}, noisy("benchmark", 2)])
def test_the_answer_does_not_hang_on_the_start(start):
    y = series("benchmark", 1)
    usual, started = fn.fit(y, dt=0.01), fn.fit(y, dt=0.01, start=start)
    np.testing.assert_array_less(abs(values(started.params) - values(usual.params)), 0.3 * values(usual.stderr))


def test_bins_and_lags_can_be_given():
    fit = fn.fit(series("ou", 0.5), dt=0.01, bins=[-2, -1, 0, 1, 2, 3], lags=[1, 3, 9])
    assert_recovers(fit, noisy("ou", 0.5))
    np.testing.assert_allclose(fit.details["edges"], [-2, -1, 0, 1, 2, 3], atol=1e-12)
    assert fit.details["lag_windows"].tolist() == [[1, 1], [3, 3], [9, 9]]


@pytest.mark.parametrize("seed", range(6))
def test_a_very_short_series_gets_a_coarse_grid(seed):
    """The work of building the chain, which would have no bound beside a root of D2."""
    y = fn.simulate(noisy("ou", 0.3), 60, dt=0.3, seed=seed)
    peak = likelihood.estimate(pose(check_options("likelihood"), as_source(y), 0.3)).peak
    assert peak.converged and peak.laid.grid.moves.sum() * peak.laid.grid.reach < 5e5


def test_a_lone_excursion_does_not_wreck_a_short_series():
    """With bins out to the excursion's top, one fit in twenty is off by twice d20 itself."""
    paths = fn.simulate(fn.Model([1, -1], [1, -1, 1], 0.2), 2000, dt=0.05, seed=0, paths=400)
    table = fn.fit_each(paths, dt=0.05)
    assert np.quantile(abs(table["d20"] - 1), 0.95) < 0.5
    assert table["flags"].str.contains("not_converged").mean() < 0.01
