import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import fastnoise as fn
from fastnoise.fitting.diagnosis import ranks as checks
from fastnoise.kernels.fitting.tails import fisher_as_normal, student_below
from fastnoise.quantiles import student
from tests.processes import MODELS, assert_recovers, noisy, series

every_method = pytest.mark.parametrize("method", ["lind", "moments", "likelihood"])


@every_method
def test_a_true_model_gets_no_flag(method):
    fit = fn.fit(series("ou", 0.5, 50_000), dt=0.01, method=method)
    assert fit.flags == set()
    assert fn.simulate(fit.model, 100, dt=0.01).shape == (100,)


@every_method
def test_no_noise(method):
    fits = [fn.fit(y, dt=0.01, method=method) for y in fn.simulate(MODELS["ou"], 20_000, dt=0.01, seed=0, paths=6)]
    flagged = [fit for fit in fits if "no_noise" in fit.flags]
    assert len(flagged) >= 5
    for fit in flagged:
        assert fit.interval()["sigma"][0] == 0 < fit.interval()["sigma"][1] < 0.05
        assert "at most" in str(fit)


@every_method
def test_noise_only(method):
    fits = [fn.fit(y, dt=1, method=method) for y in np.random.default_rng(0).normal(3, 0.455, (10, 3000))]
    flagged = [fit for fit in fits if fit.flags == {"noise_only"}]
    assert len(flagged) >= 8
    np.testing.assert_allclose([fit.params["sigma"] for fit in flagged], 0.455, rtol=0.05)
    assert np.isnan(flagged[0].stderr["d11"]) and "d11" not in str(flagged[0])


@every_method
def test_too_smooth(method):
    y = np.convolve(series("ou", 0, 20_000, 0.03), np.ones(3) / 3, "valid")
    fit = fn.fit(y, dt=0.03, method=method)
    assert "too_smooth" in fit.flags
    assert fit.details["sigma_bound"] == pytest.approx(np.sqrt(np.mean(np.diff(y) ** 2) / 2))


@every_method
def test_poor_fit_names_the_degree_that_mends_it(method):
    fit = fn.fit(series("double-well", 0.2, 50_000, 0.1), dt=0.1, method=method)
    assert "drift_degree=3" in fit.verdicts["poor_fit"]


def test_correlated_noise_is_flagged_and_the_lags_named_recover_the_truth():
    rho, kicks = np.exp(-1 / 2), np.random.default_rng(0).normal(size=10**6)
    y = series("benchmark", 0, 10**6) + 0.5 * lfilter([np.sqrt(1 - rho**2)], [1, -rho], kicks)
    fit = fn.fit(y, dt=0.01)
    assert fit.flags & {"poor_fit", "too_smooth"}
    assert {"lags": fit.details["suggested_lags"]} in fit.advice
    assert_recovers(fn.fit(y, dt=0.01, lags=fit.details["suggested_lags"]), noisy("benchmark", 0.5))


@every_method
def test_too_short(method):
    assert "too_short" in fn.fit(series("ou", 0.1, 1500), dt=0.01, method=method, diffusion_degree=0).flags


@every_method
def test_spikes_are_named_and_left_out(method):
    y, places = series("ou", 0.5, 50_000).copy(), [0, 777, 778, 31_000, 49_999]
    y[places] = [1000, -1000, 1000, 1000, -1000]
    fit = fn.fit(y, dt=0.01, method=method)
    assert_recovers(fit, noisy("ou", 0.5))
    assert fit.details["spikes"].tolist() == places and "set them to NaN" in " ".join(fit.notes)


def test_the_likelihood_counts_smaller_outliers():
    y = series("ou", 0.2, 20_000).copy()
    y[[500, 9000]] += 3
    fit = fn.fit(y, dt=0.01, method="likelihood")
    assert_recovers(fit, noisy("ou", 0.2))
    assert fit.details["outlier_positions"].tolist() == [500, 9000] and "2 outliers" in str(fit)


def test_the_likelihood_finds_noise_that_is_not_gaussian():
    y = series("ou", 0, 20_000) + np.random.default_rng(0).uniform(-1, 1, 20_000)
    assert "poor_fit" in fn.fit(y, dt=0.01, method="likelihood").flags


def test_a_model_with_no_stationary_density_says_so_and_runs_within_its_well():
    fit = fn.fit(series("ou", 0.3), dt=0.01, drift_degree=2, diffusion_degree=0)
    assert any("only while x stays in a well" in note for note in fit.notes)
    assert np.isfinite(fn.simulate(fit.model, 1000, dt=0.01, seed=0)).all()


def test_a_drift_of_even_degree_is_fitted_on_the_range_of_the_data():
    model = fn.Model([0, 1, -1], [0, 0, 0.1], 0.2)
    table = fn.fit_each(fn.simulate(model, 200_000, dt=0.02, seed=0, paths=12), dt=0.02, drift_degree=2)
    held = [table[f"{name}_low"].le(value) & table[f"{name}_high"].ge(value) for name, value in model.params.items()]
    assert table["converged"].all() and np.mean(held) > 0.8


def test_a_path_that_leaves_its_well_is_a_clear_error():
    with pytest.raises(ValueError, match=r"escaped from its well at sample [\d,]+.*lower D2"):
        fn.simulate(fn.Model([0, 1, -1], [0.05]), 10**6, dt=0.1, seed=0)


def test_lind_is_too_coarse_at_twenty_samples_a_relaxation_time():
    fit = fn.fit(series("benchmark", 0.3, 200_000, 0.05), dt=0.05, method="lind")
    assert fit.flags == {"too_coarse"} and fit.advice == [{"method": "moments"}]


def test_a_process_that_relaxes_within_a_sample_is_too_coarse():
    assert "too_coarse" in fn.fit(series("ou", 0.1, 50_000, 1.5), dt=1.5, diffusion_degree=0).flags


def test_a_clear_misfit_that_moves_nothing_is_a_note():
    y = fn.simulate(fn.Model([0, -1], [1, 0, 0.005], 0.1), 4 * 10**6, dt=0.1, seed=0)
    fit = fn.fit(y, dt=0.1, diffusion_degree=0)
    assert not fit.flags and not fit.advice and any("That is harmless" in note for note in fit.notes)


def test_a_note_gives_the_sigma_that_an_exposure_would_hide():
    y = fn.simulate(fn.Model([0, -50], [1000], 1.5, exposure=0.002), 100_000, dt=0.002, seed=0)
    (note,) = (note for note in fn.fit(y, dt=0.002).notes if "No test can tell" in note)
    assert float(note.split("σ is about ")[1].split(". ")[0]) == pytest.approx(1.5, rel=0.02)
    assert not fn.fit(y, dt=0.002, exposure="dt").notes


@pytest.mark.parametrize("method", ["lind", "moments"])
def test_a_fit_that_cannot_start_is_returned_as_failed(method):
    fit = fn.fit(series("ou", 0.3), dt=0.01, method=method, diffusion_degree=0, fixed={"d20": -1})
    assert not fit.converged and "Do not use these numbers" in fit.verdicts["not_converged"]


def test_checks_of_the_ranks():
    ranks = np.random.default_rng(0).random(20_000)
    assert checks.check(ranks).failure is None
    assert "too wide or too narrow" in checks.check(stats.norm.cdf(0.9 * stats.norm.ppf(ranks))).failure
    ranks[1::10] = ranks[::10]
    assert "correlated at lag 1" in checks.check(ranks).failure


@pytest.mark.parametrize("freedom", [3.0, 15.0, 63.0, np.inf])
def test_quantiles_match_scipy(freedom):
    for level in 0.001, 0.6, 0.975, 0.9998:
        assert student(level, freedom) == pytest.approx(stats.t.ppf(level, freedom), rel=3e-4)
    assert fisher_as_normal(stats.f.ppf(0.995, 12, 50), 12, 50) == pytest.approx(stats.norm.ppf(0.995), abs=0.02)


@pytest.mark.parametrize("freedom", [1, 2, 3, 8, 15, 62, 63])
def test_students_distribution_matches_scipy(freedom):
    for t in -6.0, -2.0, 0.0, 0.3, 4.0, np.inf:
        assert student_below(t, freedom) == pytest.approx(stats.t.cdf(t, freedom), abs=1e-14)


def test_the_sums_over_ranks_match_numpy():
    ranks = np.random.default_rng(0).random(3000) ** 1.1
    ranks[::7] = np.nan
    found, u = checks.check(ranks), 2 * ranks - 1
    np.testing.assert_array_equal(found.counts, np.histogram(ranks, 20, (0, 1))[0])
    for row, values in zip(found.correlations, (u, u * u), strict=True):
        z = np.nan_to_num(values - np.nanmean(values))
        np.testing.assert_allclose(row, [z[lag:] @ z[:-lag] / (z @ z) for lag in range(1, 11)], atol=1e-13)
