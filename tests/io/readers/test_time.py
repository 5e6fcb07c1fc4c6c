"""Time in tables: its forms, its gaps, and the span."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

NAN = np.nan
X = np.round(np.random.default_rng(1).normal(size=80), 3)
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def table(header, stamps, values=X, separator=","):
    return [*filter(None, [header]), *(f"{t}{separator}{x}" for t, x in zip(stamps, values, strict=False))]


def stamps(form, step, start="2019-12-20", n=80):
    return list(pd.date_range(start, periods=n, freq=step).strftime(form))


@pytest.mark.parametrize(
    ("header", "form", "step", "dt", "unit"),
    [
        ("date,x", "%Y-%m-%d", "D", 1, "day"),
        ("date,x", "%d/%m/%Y", "D", 1, "day"),
        ("date,x", "%m/%d/%y", "7D", 7, "day"),
        ("date,x", "%d.%m.%Y %H:%M", "10min", 10, "min"),
        ("date,x", "%d %b %Y", "D", 1, "day"),
        ("when,x", "%m/%d/%Y %I:%M:%S %p", "h", 1, "h"),
        ("", "%Y-%m-%dT%H:%M:%S.%fZ", "20ms", 0.02, "s"),
        ("month,x", "%Y-%m", "MS", 1, "month"),
        ("date,x", "%Y-%m-%d", "ME", 1, "month"),
        ("date,x", "%Y-%m-%d", "YS", 1, "year"),
        ("date,x", "%Y%m%d", "D", 1, "day"),
        ("", "%Y%m%d%H", "6h", 6, "h"),
        ("yyyymm,x", "%Y%m", "MS", 1, "month"),
        ("date,x", "%y%m%d", "D", 1, "day"),
        ("date,x", "%Y%j", "D", 1, "day"),
        ("time,x", "%H%M", "10min", 10, "min"),
        ("time,x", "%H%M%S", "30s", 30, "s"),
        ("", "%d,%b,%Y", "D", 1, "day"),
        ("time,x", "%H:%M:%S", "h", 1, "h"),
        ("date,time,x", "%d/%m/%Y,%H:%M", "h", 1, "h"),
        ("date,time,x", "%Y%m%d,%H%M", "30min", 30, "min"),
        ("date,time,x", "%d/%m/%Y,%H.%M.%S", "h", 1, "h"),
        ("date,x", "%d/%m/%Y %H.%M.%S", "h", 1, "h"),
        ("date,hour,x", "%Y-%m-%d,%H.%M", "15min", 15, "min"),
        ("date,x", "%Y.%m", "MS", 1, "month"),
        ("date,x", "%d.%m.%y", "D", 1, "day"),
        ("date,hour,x", "%Y-%m-%d,%H", "3h", 3, "h"),
        ("Day,Month,Year,x", "%d,%m,%Y", "D", 1, "day"),
        ("year,month,x", "%Y,%b", "MS", 1, "month"),
        ("year,doy,x", "%Y,%j", "D", 1, "day"),
        ("#YY,MM,DD,hh,mm,x", "%Y,%m,%d,%H,%M", "10min", 10, "min"),
        ("", "%Y,%m", "MS", 1, "month"),
        ("", "%Y,%j", "D", 1, "day"),
        ("", "%d,%m,%Y", "D", 1, "day"),
        ("", "%y,%m,%d", "D", 1, "day"),
        ("", "%Y,%m,%d,%H", "6h", 6, "h"),
        ("", "%Y,%m,%d,%H,%M", "15min", 15, "min"),
    ],
)
@pytest.mark.parametrize("separator", ", ")
def test_forms_of_time_with_an_absent_row(read, header, form, step, dt, unit, separator):
    lines = [line.replace(",", separator) for line in table(header, stamps(form, step))]
    if separator == " " and ("%b %Y" in form or "%p" in form):
        lines = [line.replace(",", "\t") for line in table(header, stamps(form, step))]
    del lines[-10]
    series = read(lines)
    assert (series.dt, series.time_unit) == (dt, unit)
    assert_array_equal(series.values, np.where(np.arange(80) == 70, NAN, X))


@pytest.mark.parametrize(
    ("header", "first", "step", "dt", "unit"),
    [
        ("time_s", 0, 0.01, 0.01, "s"),
        ("Time [min]", 5, 2, 2, "min"),
        ("year", 1900, 1, 1, "year"),
        ("depth", 10, 0.05, 0.05, None),
        ("timestamp", 1_600_000_000, 60, 1, "min"),
        ("time", 1_600_000_000_000, 250, 0.25, "s"),
        ("date", 43831, 1, 1, "day"),
        ("sample", 1, 1, None, None),
    ],
)
def test_numbers_as_time(read, header, first, step, dt, unit):
    series = read(table(f"{header},x", [f"{first + step * i:.15g}" for i in range(80)]))
    assert (series.dt, series.time_unit, series.name) == (dt, unit, "x")


def test_a_temperature_called_t_is_not_time(read):
    assert_array_equal(read(table("time,T", range(80))).values, X)
    assert read(table("T,x", X[::-1]), column="x").dt is None


def test_a_series_that_only_rises(read):
    assert_array_equal(read(table("t,x", range(80), np.arange(80) * 3)).values, np.arange(80) * 3)


def test_day_and_month_that_could_be_swapped(read):
    lines = table("date,x", stamps("%d/%m/%Y", "MS", "2020-01-01", 12))
    with pytest.raises(ValueError, match=r"--date-order dmy \(date_order='dmy'\).*--date-order mdy"):
        read(lines)
    assert read(lines, date_order="dmy").time_unit == "month"
    assert read(lines, date_order="mdy").time_unit == "day"


def test_offsets_from_utc_bridge_a_change_of_the_clock(read):
    index = pd.date_range("2021-03-27", periods=80, freq="h", tz="Europe/Berlin")
    assert_array_equal(read(table("time,x", index)).values, X)


def test_descending_time_is_reversed(read):
    series = read(table("date,x", stamps("%F", "D")[::-1]))
    assert_array_equal(series.values, X[::-1])
    assert "reversed" in series.notes[-1]


def test_an_age_keeps_the_order_of_the_file(read):
    lines = table("age (yr BP),x", range(100, 900, 10))
    series = read(lines)
    assert_array_equal(series.values, X)
    assert (series.dt, series.time_unit) == (10, "year")
    assert "--reverse (reverse=True)" in series.notes[-1]
    assert_array_equal(read(lines, reverse=True).values, X[::-1])
    assert_array_equal(read([lines[0], *lines[:0:-1]]).values, X[::-1])


UNEVEN = np.round(np.random.default_rng(2).exponential(size=80).cumsum(), 4)
SHUFFLED = np.random.default_rng(3).permutation(80)


@pytest.mark.parametrize("header", ["t,x", ""])
@pytest.mark.parametrize("times", [UNEVEN, [*range(40), *range(40, 240, 5)], [*range(79), 1e11]])
def test_uneven_stamps_are_kept(read, header, times):
    lines = table(header, times)
    series = read(lines)
    assert series.dt is None
    assert_array_equal([series.time, series.values], [times, X])
    with pytest.raises(ValueError, match=r"uneven.*--time-column none"):
        read(lines, dt=2)
    assert read(lines, time_column="none", dt=2).dt == 2


def test_uneven_dates(read):
    dates = np.datetime64("2020-01-01T00:00:00") + np.rint(UNEVEN * 20_000).astype(int)
    series = read(table("when,x", dates), start="2020-01-02")
    assert (series.dt, series.time_unit) == (None, "h")
    assert_array_equal(series.time, dates[dates >= np.datetime64("2020-01-02")])


@pytest.mark.parametrize("counter", ["Bag", "index", "time index", "frame", "id"])
@pytest.mark.parametrize("name", ["Age", "t", "elapsed time (s)"])
def test_a_counter_never_wins_over_a_time(read, counter, name):
    series = read(table(f"{counter},{name},x", [f"{k},{t}" for k, t in enumerate(UNEVEN, 1)]))
    assert_array_equal([series.time, series.values], [UNEVEN, X])


def test_a_count_with_no_name_does_not_either(read):
    assert read(table("", [f"{k},{k / 4}" for k in range(80)])).dt == 0.25


@pytest.mark.parametrize(("header", "first"), [("a,b,x", range(80)), ("gas age,ice age,x", UNEVEN**2)])
def test_two_columns_that_could_be_the_time_are_named(read, header, first):
    lines = table(header, [f"{a},{b}" for a, b in zip(first, UNEVEN, strict=True)])
    with pytest.raises(ValueError, match=r"column '.*' or column '.*' could be the time.*--time-column"):
        read(lines, column="x")
    assert_array_equal(read(lines, column="x", time_column=2).time, UNEVEN)


def test_an_hour_that_goes_round_is_not_the_time(read):
    series = read(table("elapsed,hour,x", [f"{k / 2},{k % 24}" for k in range(80)]))
    assert (series.dt, series.breaks) == (0.5, None)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("t", UNEVEN),
        ("Age", UNEVEN),
        ("year", np.arange(1900, 1980)),
        ("frame", np.arange(80)),
        ("date", stamps("%F", "D")),
    ],
)
def test_unsorted_rows_are_sorted(read, name, times):
    series = read(table(f"{name},x", np.array(times)[SHUFFLED], X[SHUFFLED]))
    assert_array_equal(series.values, X)
    assert any("sorted" in note for note in series.notes)


@pytest.mark.parametrize("overlap", [1, 10])
def test_rows_that_repeat_after_a_restart(read, overlap):
    lines = table("#! FIELDS time d", np.arange(80) / 10, separator=" ")
    series = read([*lines[:51], lines[0], *lines[51 - overlap :]])
    assert_array_equal(series.values, X)
    assert (series.dt, f"{overlap} in all" in series.notes[1]) == (0.1, True)


def test_the_run_after_a_restart_is_the_one_that_goes_on(read):
    series = read(table("t,x", [*range(45), *range(35, 70)]))
    assert_array_equal(series.values, np.r_[X[:35], X[45:]])


def test_time_that_starts_again_is_another_run(read):
    assert read(table("t,x", [*range(45), *range(35)])).breaks.tolist() == [0, 45, 80]


def test_a_repeated_stamp_is_kept(read):
    series = read(table("t,x", [*range(40), *range(39, 79)]))
    assert_array_equal(series.values, X)
    assert (series.dt, series.time[39], series.time[40]) == (None, 39, 39)


@pytest.mark.parametrize("marker", [-999, 1e36])
def test_a_marker_is_no_time(read, marker):
    series = read(table("t,x", [*range(40), marker, *range(41, 80)]))
    assert_array_equal(series.values, np.where(np.arange(80) == 40, NAN, X))


def test_a_day_or_an_age_that_rows_share_is_not_the_time(read):
    for name, cells in ("date", ["2020-01-01"] * 80), ("date", np.repeat(stamps("%F", "D"), 30)), ("age", X[::-1]):
        assert read(table(f"elapsed,{name},x", [f"{k / 2},{cells[k]}" for k in range(80)]), column="x").dt == 0.5


def test_trading_days(read):
    assert "Only weekdays" in read(table("date,x", stamps("%F", "B"))).notes[-1]
    assert len(read(table("date,x", stamps("%F", "D"))).notes) == 1


def test_durations_as_pandas_writes_them(read):
    assert read(table("time,x", pd.timedelta_range(0, periods=80, freq="h"))).time_unit == "h"


def test_time_in_an_unknown_form_is_not_passed_over(read):
    lines = table("date,x", stamps("%G-W%V-%u", "D"))
    with pytest.raises(ValueError, match=r"2019-W51-5.*--dt"):
        read(lines)
    assert_array_equal(read(lines, dt=1).values, X)


def test_a_bad_date_is_named(read):
    with pytest.raises(ValueError, match=r"no real date \(year 2021, month 2, day 29\)"):
        read(table("year,month,day,x", [f"2021,2,{day}" for day in range(20, 31)]))
    with pytest.raises(ValueError, match="'soon' in data row 3"):
        read(table("date,x", ["2021-01-01", "2021-01-02", "soon", "2021-01-04", "2021-01-05"]))


def test_dt_replaces_the_step_and_keeps_the_gaps(read):
    series = read(table("t,x", [0, 1, 2, 4, 5]), dt=0.1)
    assert_array_equal(series.values, [*X[:3], NAN, *X[3:5]])
    assert "dt = 0.1, as given, in place of the file's 1" in series.notes[0]


def test_time_columns_by_name(read):
    series = read(table("c,b,a,x", stamps("%d,%m,%Y", "D")), time_column="a,b,c")
    assert (series.name, series.time[0]) == ("x", np.datetime64("2019-12-20"))


@pytest.mark.parametrize(
    ("start", "end", "rows"),
    [
        ("2019-12-21", "2019-12-22", slice(2, 6)),
        (None, "2019", slice(24)),
        ("2020-01", None, slice(24, None)),
        ("2019-12-20T12:00", "2019-12-22 00:00", slice(1, 5)),
        (np.datetime64("2019-12-21"), pd.Timestamp("2019-12-22 12:00"), slice(2, 6)),
    ],
)
def test_a_span_of_dates(read, start, end, rows):
    assert_array_equal(read(table("time,x", stamps("%F %R", "12h")), start=start, end=end).values, X[rows])


def test_a_span_of_numbers_or_samples(read):
    assert_array_equal(read(table("t,x", np.arange(80) / 10), start="0.3", end=0.7).values, X[3:8])
    assert_array_equal(read([*map(str, X)], start=3, end=7).values, X[2:7])
    assert_array_equal(read([*map(str, X)], start=0.3, end=0.7, dt=0.1).values, X[3:8])
    with pytest.raises(ValueError, match="runs from 0 to 79"):
        read(table("t,x", range(80)), start=100)
    with pytest.raises(ValueError, match=r"--from \(start=\) takes a number"):
        read(table("t,x", range(80)), start="2020-01-01")


def test_a_span_can_leave_out_an_uneven_part(read):
    assert_array_equal(read(table("t,x", [*range(70), 70.3, 72.9, 73.4]), end=69).values, X[:70])


def test_a_year_in_each_row(read):
    values = np.append(X[:58], [-99.9, -99.9]).reshape(5, 12)
    rows = [" ".join(map(str, [year, *row])) for year, row in enumerate(values, 2001)]
    with pytest.raises(ValueError, match=r"year-by-month table.*--layout year-by-month"):
        read(rows)
    for series in (
        read(rows, layout="year-by-month"),
        read(["2001 2005", *rows, "-99.9", "An index"]),
        read([f"Year {MONTHS} Annual", *(row + " 0.5" for row in rows)]),
    ):
        assert_array_equal(series.values, X[:58])
        assert (series.dt, series.time_unit) == (1, "month")
    assert_array_equal(read([f"Year {MONTHS}", *rows], column="feb").values, values[:, 1])


def test_other_wide_layouts_are_named(read):
    with pytest.raises(ValueError, match="along the rows"):
        read([",".join(map(str, X))])
    days = [f"2001,{month}," + ",".join(map(str, X[month : month + 31])) for month in range(1, 13)]
    with pytest.raises(ValueError, match="month-by-day"):
        read(days)
    hours = [f"{day}," + ",".join(map(str, X[i : i + 24])) for i, day in enumerate(stamps("%F", "D", n=20))]
    with pytest.raises(ValueError, match="day-by-hour"):
        read(["date," + ",".join(map(str, range(24))), *hours])
