"""The even grid under time stamps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fastnoise.data.timeaxis import UnevenSampling, even_grid, from_pandas

X = np.arange(40.0) % 7


@pytest.mark.parametrize("form", ["%.2f", "%.3f", "%.5g"])
@pytest.mark.parametrize("dt", [1 / 145, 1 / 30, 1 / 3])
def test_rounded_stamps_are_even(form, dt):
    grid = even_grid(np.array([float(form % t) for t in np.arange(20_000) * dt]))
    assert grid.slots is None
    assert grid.dt == pytest.approx(dt, rel=1e-5)


def test_single_precision_stamps_are_even():
    grid = even_grid((np.arange(100_000) * 0.01).astype(np.float32))
    assert (grid.dt, grid.slots) == (0.01, None)


def test_rounded_stamps_with_absent_rows():
    kept = np.delete(np.arange(1000), [10, 500, 501])
    assert_array_equal(even_grid(np.round(kept / 30, 3)).slots, kept)


def test_jitter_is_noted():
    grid = even_grid(np.arange(500) + np.random.default_rng(0).uniform(-0.03, 0.03, 500))
    assert grid.dt == 1
    assert "jitter" in grid.notes[0]


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        ([0, 1, 2, 3, 1, 2, 3, 4], "turns back from 3 to 1"),
        ([0, 1, 2, 2, 3, 4, 5], "stamp 2 is repeated"),
        ([0, 1, 2.4, 3.1, 5.6, 6], "steps run from 0.4 to 2.5"),
        ([*range(100), *range(100, 400, 5)], "1 in one part, but 5"),
        ([0, 1, 2, 3, 1e12], "past the limit"),
    ],
)
def test_uneven_stamps_give_the_cause(stamps, cause):
    with pytest.raises(UnevenSampling, match=cause):
        even_grid(np.array(stamps, dtype=float))


@pytest.mark.parametrize(
    ("index", "dt", "unit"),
    [
        (pd.date_range("2020-01-01", periods=40, freq="D"), 1, "day"),
        (pd.date_range("2020-03-10", periods=40, freq="D", tz="Europe/Berlin"), 1, "day"),
        (pd.date_range("2020-03-28", periods=40, freq="h", tz="Europe/Berlin"), 1, "h"),
        (pd.date_range("2020-01-01", periods=40, freq="ME"), 1, "month"),
        (pd.period_range("2020", periods=40, freq="Q"), 3, "month"),
        (pd.period_range("1900", periods=40, freq="Y"), 1, "year"),
        (pd.timedelta_range(0, periods=40, freq="5ms"), 0.005, "s"),
    ],
)
def test_from_pandas(index, dt, unit):
    series = from_pandas(pd.Series(X, index, name="x").drop(index[[5, 6]]))
    assert (series.dt, series.time_unit, series.name) == (dt, unit, "x")
    assert_array_equal(series.values, [*X[:5], np.nan, np.nan, *X[7:]])
    assert_array_equal(from_pandas(pd.Series(X, index)[::-1]).values, X)


def test_from_pandas_without_time():
    series = from_pandas(pd.Series([1, None, 3], dtype="Int64"))
    assert series.dt is None
    assert_array_equal(series.values, [1, np.nan, 3])


def test_from_pandas_refuses_words_and_uneven_dates():
    with pytest.raises(ValueError, match="to_numeric"):
        from_pandas(pd.Series(["a", "b"]))
    with pytest.raises(ValueError, match="Resample"):
        from_pandas(pd.Series(X[:5], pd.to_datetime([0, 100, 237, 291, 455], unit="s")))


def test_long_runs_of_rounded_or_absent_stamps():
    kept = np.arange(150_000)
    assert even_grid(np.round(1e3 + kept / 145, 4)).dt == pytest.approx(1 / 145, rel=1e-7)
    assert even_grid(np.round(kept * 0.00125, 4)).dt == 0.00125
    kept = np.delete(kept, [7, 149_000])
    assert_array_equal(even_grid(np.round(kept / 145, 4)).slots, kept)
    assert_array_equal(even_grid(kept / 100).slots, kept)
