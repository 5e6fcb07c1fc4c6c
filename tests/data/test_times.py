"""`times=`: what the source holds, and how a result gets back to the layout of y."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastnoise.data.series import Series
from fastnoise.data.source import as_source

RNG = np.random.default_rng(0)
Y = RNG.normal(size=6000)
EVEN, UNEVEN = np.arange(6000) * 0.1, RNG.exponential(0.1, 6000).cumsum()
KEPT = np.r_[True, RNG.random(5998) > 0.3, True]
START = np.datetime64("2021-03-04T05:06:07", "ns")


def held(source):
    return source.read(0, len(source))


def durations(seconds):
    return np.rint(seconds * 1e9).astype("m8[ns]")


@pytest.mark.parametrize(
    ("times", "dt", "unit"),
    [
        (EVEN, 0.1, None),
        (EVEN.tolist(), 0.1, None),
        (EVEN.astype(np.float32), 0.1, None),
        (np.full(6000, 0.1).cumsum(), 0.1, None),
        (np.round(np.arange(6000) / 145, 3), 1 / 145, None),
        (np.arange(6000) * 5, 5, None),
        (START + durations(EVEN * 6000), 10, "min"),
        (durations(EVEN), 0.1, "s"),
        (pd.date_range("2021", periods=6000, freq="h", tz="Europe/Berlin"), 1, "h"),
        (pd.Series(EVEN, name="t (ms)"), 0.1, None),
    ],
)
def test_even_times_are_a_step(times, dt, unit):
    source = as_source(Y, times)
    assert (source.times, source.about.time_unit) == (None, unit)
    assert source.step(None) == pytest.approx(dt, rel=1e-6)
    assert np.shares_memory(held(source), Y)
    with pytest.raises(ValueError, match="both dt and times"):
        source.step(dt)


def test_absent_rows_are_gaps_unless_they_are_most():
    source = as_source(Y[KEPT], EVEN[KEPT])
    assert (source.times, source.about.dt) == (None, 0.1)
    assert_array_equal(held(source), np.where(KEPT, Y, np.nan))
    assert_array_equal(source.reshape(held(source)), Y[KEPT])
    assert "Absent rows" in source.notes[0]


@pytest.mark.parametrize(
    "times",
    [
        UNEVEN,
        EVEN + RNG.uniform(-0.005, 0.005, 6000),
        EVEN + np.arange(6000) // 100 * 500,
        EVEN + np.repeat(RNG.exponential(5, 60).cumsum(), 100),
        np.tile([1, 2], 3000).cumsum() * 0.37,
        np.repeat(np.arange(3000.0), 2),
    ],
    ids=["exponential", "jitter", "long pauses", "bursts", "pairs", "repeats"],
)
def test_uneven_times_are_kept_and_not_copied(times):
    source = as_source(Y, times)
    if source.times is None:  # pairs lie on a grid, with every third place absent
        assert_allclose(source.about.time[~np.isnan(held(source))], times)
        return
    assert source.about.dt is None
    assert_array_equal(source.times, times)
    assert np.shares_memory(source.times, times)
    assert times.flags.writeable and not source.times.flags.writeable


@pytest.mark.parametrize(
    ("scale", "unit", "size"), [(1, "s", 1), (2e3, "min", 60), (1e5, "h", 3600), (1e7, "day", 86400)]
)
def test_uneven_dates_count_in_the_unit_of_their_usual_step(scale, unit, size):
    dates = START + durations(UNEVEN * scale)
    source = as_source(Y, dates)
    assert source.about.time_unit == unit
    assert_allclose(source.times, (UNEVEN - UNEVEN[0]) * scale / size, atol=1e-8)
    assert_array_equal(source.about.time, dates)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("dated", [False, True])
def test_the_clock_rises_with_repeats_and_segments(way, dated):
    time = way * np.array([9.0, 3, 3, 4.5, 7, 1, 2.2])
    time = START + durations(time) if dated else time
    source = as_source(Series(Y[:7], time=time, breaks=np.array([0, 1, 5, 7])))
    step = source.step(None)
    assert_allclose(source.times - source.times[0], [0, -6, -6, -4.5, -2, -8, -6.8])
    assert_allclose(source.clock(step).samples(source.about.time) * step, source.times - source.times[0])
    assert_allclose(source.origins(source.clock(step)) * step, [0, -6, -8])


@pytest.mark.parametrize("times", [EVEN[:1500], UNEVEN[:1500], EVEN[KEPT][:1500], UNEVEN[:1500][::-1]])
def test_one_row_of_times_for_all_paths(times):
    y = Y.reshape(4, -1)
    shared, each, listed = as_source(y, times), as_source(y, np.tile(times, (4, 1))), as_source(list(y), [times] * 4)
    for source in each, listed:
        assert_array_equal(held(source), held(shared))
        assert_array_equal(source.breaks, shared.breaks)
        assert source.step(None) == pytest.approx(shared.step(None))
    for source in shared, each, listed:
        assert_array_equal(source.reshape(held(source)), y)


def test_segments_may_share_only_their_step():
    source = as_source([Y[:3], Y[3:4], Y[4:8]], [[0.33, 0.43, 0.53], [7.0], [-1.0, -0.9, -0.7, -0.6]])
    assert (source.about.dt, source.breaks.tolist(), source.begins.tolist()) == (0.1, [0, 3, 4, 9], [0.33, 7, -1])
    assert_array_equal(held(source), np.insert(Y[:8], 6, np.nan))


def test_rows_that_repeat_after_a_restart_are_left_out():
    source = as_source(Y[:120], np.r_[EVEN[:70], EVEN[50:100]])
    assert_array_equal(held(source), np.r_[Y[:50], Y[70:120]])
    assert "restart" in source.notes[0]
    assert_array_equal(source.reshape(held(source)), np.r_[Y[:50], Y[70:90], Y[70:120]])


def test_two_instruments_are_merged_and_two_runs_are_not():
    merged = as_source(Y[:200], np.r_[UNEVEN[:200:2], UNEVEN[1:200:2]])
    assert_array_equal(merged.times, UNEVEN[:200])
    assert as_source(Y[:200], np.r_[EVEN[:120], EVEN[:80]]).breaks.tolist() == [0, 120, 200]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(st.lists(st.integers(0, 30), min_size=2, max_size=9), min_size=1, max_size=3), st.sampled_from([1, 0.3])
)
def test_every_value_keeps_its_time(stamps, scale):
    times = [np.array(part) * scale for part in stamps]
    y = np.split(Y[: sum(map(len, times))], np.cumsum([len(part) for part in times])[:-1])
    try:
        source = as_source(y, times)
    except ValueError as error:
        assert "times cannot be used" in str(error)
        return
    back, when = (np.concatenate(source.reshape(values)) for values in (held(source), source.about.time))
    kept = back == np.concatenate(y)
    assert kept.all() or "restart" in source.notes[0]
    assert_allclose(when, np.concatenate(times), atol=0.05 * (source.about.dt or 0))
    assert all((np.diff(part) >= 0).all() for part in np.split(source.about.time, source.breaks[1:-1]))


@pytest.mark.parametrize(
    ("y", "times", "cause"),
    [
        (Y, EVEN[1:], "one time for each sample"),
        (Y.reshape(-1, 6), EVEN[:1000], "last axis"),
        ([Y[:5], Y[:6]], [EVEN[:6], EVEN[:5]], "different lengths"),
        (Y[:3], [0, np.nan, 2], "nan at sample 1"),
        (Y[:3], [0, 1, np.inf], "inf at sample 2"),
        (Y[:3], [4, 4, 4], "same time"),
        (Y[:3], ["a", "b", "c"], "neither numbers"),
        (Y, 0.1, "one time for each sample"),
    ],
)
def test_bad_times(y, times, cause):
    with pytest.raises(ValueError, match=cause):
        as_source(y, times)
