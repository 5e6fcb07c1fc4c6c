import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from fastnoise import progress
from fastnoise.fitting import each
from fastnoise.kernels.runtime.compile import serial
from tests.processes import noisy, series


@pytest.fixture(scope="module")
def paths():
    return fn.simulate(noisy("benchmark", 0.5), 4000, dt=0.05, seed=0, paths=7)


def assert_is_the_fit(row, fit):
    assert (row.converged, set(filter(None, row["flags"].split(","))), row.error) == (
        fit.converged,
        fit.flags - {"ambiguous"},
        "",
    )  # which only advice finds
    for name, value in fit.params.items():
        wanted = value, fit.stderr[name], *fit.interval()[name], fit.first_estimate.params[name]
        np.testing.assert_allclose([row[name + end] for end in each.SUFFIXES], wanted, rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "likelihood", "diffusion_degree": 0},
        {"fixed": {"d21": -1, "sigma": 0.5}, "start": {"d11": -2}, "lags": [1, 3], "bins": 9},
    ],
)
def test_each_row_is_the_fit_of_that_series(paths, options):
    table = fn.fit_each(paths, dt=0.05, **options)
    assert list(table.columns[:2]) == ["sigma", "sigma_stderr"] and len(table) == len(paths)
    for (_, row), y in zip(table.iterrows(), paths, strict=True):
        assert_is_the_fit(row, fn.fit(y, dt=0.05, **options))


def test_any_kind_of_series_and_every_flag(paths):
    white, smooth = np.random.default_rng(0).normal(size=3000), np.convolve(series("ou", 0, 9000, 0.03), np.ones(3))
    items = [
        paths[:3],
        list(paths[3:5]),
        white,
        series("double-well", 0.2, 50_000, 0.1),
        smooth,
        paths[0, :300].tolist(),
        np.where(paths[1] > 0, paths[1], np.nan),
    ]
    table = fn.fit_each(iter(items), dt=0.05)
    assert {"noise_only", "too_smooth", "no_noise", "too_short", "poor_fit"} <= set(",".join(table["flags"]).split(","))
    for (_, row), y in zip(table.iterrows(), items, strict=True):
        assert_is_the_fit(row, fn.fit(y, dt=0.05))


def test_a_generator_may_refill_one_array(paths):
    buffer = np.empty(paths.shape[1])
    assert fn.fit_each((np.add(y, 0, out=buffer) for y in paths), dt=0.05).equals(fn.fit_each(paths, dt=0.05))


def test_each_series_may_carry_its_own_step(paths):
    table = fn.fit_each([fn.Series(paths[0], 1.0), fn.Series(paths[0], 0.5), paths[0]])
    assert table.d11[1] == pytest.approx(2 * table.d11[0]) and "dt is missing" in table.error[2]


def test_a_bad_row_gets_its_flag_and_stops_no_other(paths):
    late, alone = series("ou", 0.5, 50_000).copy(), np.where(np.arange(4000) % 5000 == 0, 1, np.nan)
    late[33_333] = np.inf
    bad = {
        "constant": np.ones(100),
        "inf at sample 33,333": late,
        "too short": alone,
        "in a row": [[k] for k in paths[0, :99]],
        "real numbers": ["a"] * 99,
    }
    table = fn.fit_each([paths[0], *bad.values(), paths[1]], dt=0.05)
    for cause, (_, row) in zip(bad, table[1:-1].iterrows(), strict=True):
        assert cause in row.error and row["flags"] == "not_converged" and not row.converged and np.isnan(row.sigma)
    assert table.iloc[[0, -1]].reset_index(drop=True).equals(fn.fit_each(paths[:2], dt=0.05))


def test_threads_and_batches_change_no_bit_and_long_work_shows_progress(paths, monkeypatch, capsys):
    whole = fn.fit_each(paths, dt=0.05)
    monkeypatch.setattr(each, "_SAMPLES", 1)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    assert fn.fit_each(paths, dt=0.05).equals(whole) and "7/7" in capsys.readouterr().err
    with serial():
        assert fn.fit_each(paths, dt=0.05).equals(whole)
    assert list(fn.fit_each([], dt=1)) == list(whole)


@pytest.mark.parametrize(
    ("given", "options", "cause"),
    [
        (np.zeros(100), {}, "For one series, use fit"),
        ([1.0, 2.0], {}, "For one series, use fit"),
        (np.zeros((500, 3)), {}, "series.T"),
        (pd.DataFrame({"a": [1]}), {}, "is a table"),
        ("data.csv", {}, "is a str"),
        (np.zeros((2, 100)), {"dt": None}, "dt is missing"),
        (np.zeros((2, 100)), {"dt": -1}, "above 0"),
        (np.zeros((2, 100)), {"fixed": {"d13": 0}}, "this model lacks"),
    ],
)
def test_what_would_spoil_every_row_is_refused(given, options, cause):
    with pytest.raises(ValueError, match=cause):
        fn.fit_each(given, **{"dt": 1} | options)
