import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from fastnoise.kernels.summary.baseline import Basis, design
from fastnoise.summary import baseline
from tests.processes import assert_recovers, noisy, series, values

MODEL, T = noisy("ou", 0.5), 0.1 * np.arange(50_000)
Y = series("ou", 0.5, len(T), 0.1)
CURVE = 3 * (T / 5000) ** 2 + np.sin(2 * np.pi * T / 24) + 0.5 * np.cos(6 * np.pi * T / 24)
ASKED = {"dt": 0.1, "trend": 2, "period": 24}


def test_the_functions_are_legendres_and_the_harmonics():
    t = np.random.default_rng(0).uniform(0, 1e6, 21)
    table, gram = design(Basis(5e5, 2e-6, 4, np.array([1 / 7.3]), np.array([20])), 45, t)
    angles = 2 * np.pi * t[:, None] / 7.3 * np.arange(1, 21)
    waves = np.stack([np.cos(angles), np.sin(angles)], 2).reshape(21, -1)
    expected = np.hstack([np.polynomial.legendre.legvander(t / 5e5 - 1, 4), waves])
    np.testing.assert_allclose(table[:, :45], expected, atol=1e-7)
    np.testing.assert_allclose(gram[:, :45], expected.T @ expected, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"method": "lind", "lags": 2}, {"method": "likelihood", "diffusion_degree": 0}], ids=str
)
def test_every_method_fits_the_series_less_its_baseline(options):
    y = np.where(np.random.default_rng(0).random(len(T)) < 0.2, np.nan, Y + CURVE - CURVE.mean())
    fit, clean = fn.fit(y, **ASKED, **options), fn.fit(np.where(np.isnan(y), np.nan, Y), dt=0.1, **options)
    np.testing.assert_array_less(abs(values(fit.params) - values(clean.params)), values(clean.stderr))
    assert (fit.baseline(T) - CURVE).std() < 0.1
    assert abs(fit.baseline(T)[~np.isnan(y)].mean()) < 1e-10
    assert fit.to_dict()["baseline"]["cycles"][0]["harmonics"] == 3


def test_it_is_least_squares_but_for_the_clipping():
    fit = fn.fit(Y + CURVE, **ASKED)
    waves = [wave(2 * np.pi * k * T / 24) for k in (1, 2, 3) for wave in (np.cos, np.sin)]
    columns = np.column_stack([np.vander(T / 5000, 3), *waves])
    assert (fit.baseline(T) - columns @ np.linalg.lstsq(columns, Y + CURVE)[0]).std() < 0.01


def test_the_reported_errors_hold():
    misses = []
    for seed in range(40):
        found = fn.fit(fn.simulate(MODEL, 5000, dt=0.1, seed=seed) + CURVE[::10], dt=0.1, trend=2, period=2.4).to_dict()
        trend, (cycle,) = found["baseline"].values()
        misses.append([(trend["change"] - 3) / trend["stderr"], (cycle["amplitude"] - 1) / cycle["stderr"]])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(misses), 0)), 1, atol=0.35)


def test_a_flexible_baseline_widens_the_drifts_error():
    y = series("ou", 0.5, 1500, 0.1)
    plain, flexible = (fn.fit(y, dt=0.1, method="likelihood", diffusion_degree=0, trend=k) for k in (0, 12))
    assert flexible.stderr["d11"] > 1.3 * plain.stderr["d11"]


def test_a_sharp_cycle_gets_many_harmonics():
    pulses = 5.0 * (T % 50 < 5)
    fit = fn.fit(Y + pulses, dt=0.1, period=50)
    assert fit.to_dict()["baseline"]["cycles"][0]["harmonics"] > 30
    assert (fit.baseline(T) - pulses).std() < 0.3


def test_spikes_do_not_become_a_cycle():
    y = Y + CURVE
    y[[100, 20_000]] = 1e6
    fit = fn.fit(y, **ASKED)
    assert (fit.baseline(T) - CURVE).std() < 0.1
    assert fit.details["spikes"].tolist() == [100, 20_000]


def test_cycles_that_share_harmonics_or_reach_two_samples():
    both = np.sin(2 * np.pi * T / 0.4) + np.sin(2 * np.pi * T / 2.8) + np.cos(np.pi * T / 0.1)
    fit = fn.fit(Y + both, dt=0.1, period=[2.8, 0.4])
    assert (fit.baseline(T) - both).std() < 0.05
    assert_recovers(fit, MODEL)


@pytest.mark.parametrize(
    ("step", "word", "cycles"), [("10min", "day", 144), ("D", "year", 365.2425), ("MS", "year", 12)]
)
def test_days_and_years_follow_the_calendar(step, word, cycles):
    dates = pd.date_range("1700-01-01", periods=6000, freq=step)
    wave = 3 * np.sin(2 * np.pi * np.arange(6000) / cycles)
    fit = fn.fit(pd.Series(Y[:6000] + wave, dates), period=word)
    assert (fit.baseline(dates) - wave).std() < 0.2
    np.testing.assert_allclose(fit.baseline(dates), fit.baseline(fit.dt * np.arange(6000)), atol=1e-9)


def test_segments_keep_their_own_times():
    whole = pd.Series(Y + CURVE, pd.date_range("2020-01-01", periods=len(T), freq="6min"))
    fit = fn.fit([whole[:20_000], whole[20_111:]], trend=2, period="day")
    assert (fit.baseline(whole.index) - CURVE).std() < 0.1


def test_a_series_beyond_memory_gives_the_same_fit(monkeypatch):
    held = fn.fit(Y + CURVE, **ASKED)
    monkeypatch.setattr(baseline, "IN_MEMORY", 1000)
    read = fn.fit(Y + CURVE, **ASKED)
    np.testing.assert_array_less(abs(values(read.params) - values(held.params)), 0.2 * values(held.stderr))


def test_smoothing_with_a_fit_puts_the_baseline_back():
    fit = fn.fit(Y + CURVE, **ASKED, diffusion_degree=0)
    hidden = series("ou", 0.0, len(T), 0.1) + CURVE
    assert (fn.smooth(Y + CURVE, fit, dt=0.1).mean - hidden).std() < 0.35
    rest = Y + CURVE - fit.baseline(T)
    assert fn.log_likelihood(Y + CURVE, fit, dt=0.1) == pytest.approx(fn.log_likelihood(rest, fit.model, dt=0.1))
    assert {"Cycles of the baseline", "Spectrum, less the baseline"} < {
        axes.get_title("left") for axes in fit.plot().axes
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 6000}, "longer than the record"),
        ({"period": 0.15}, "under two samples"),
        ({"period": -3}, "above 0"),
        ({"period": "week"}, "'day' or 'year'"),
        ({"period": "day"}, "no dates"),
        ({"trend": 0.5}, "whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fn.fit(Y, dt=0.1, **options)


@pytest.mark.parametrize("keywords", [{"trend": 4}, {"period": [72, 250]}])
def test_a_baseline_takes_up_no_hops_between_wells(keywords):
    paths = fn.simulate(fn.Model([0, 1, 0, -1], [0.3, 0, 0.1], 0.3), 20_000, dt=0.05, seed=0, paths=12)
    fits = [fn.fit(y, dt=0.05, drift_degree=3, **keywords) for y in paths]
    plain = [fn.fit(y, dt=0.05, drift_degree=3).params["d11"] for y in paths]
    assert np.mean([fit.baseline(0.05 * np.arange(20_000)).std() for fit in fits]) < 0.07  # least squares gives 0.14
    assert np.mean([fit.params["d11"] for fit in fits]) == pytest.approx(np.mean(plain), abs=0.05)
