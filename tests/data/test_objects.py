"""Objects of other libraries keep their time axis, gaps, scaling and units."""

import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from fastnoise.data.source import as_source
from fastnoise.data.vectors import as_vectors

RNG = np.random.default_rng(0)
MEMBERS = lfilter([1], [1, -0.9], RNG.normal(size=(400, 5)), axis=0) + RNG.normal(size=(400, 5))
Y, T, UNEVEN = MEMBERS[:, 0], np.arange(400) * 0.1, RNG.exponential(size=400).cumsum()
DATES = pd.date_range("2020-01-01", periods=400, freq="10min")
KEPT = np.r_[True, RNG.random(398) > 0.3, True]
GAPPY = np.where(KEPT, Y, np.nan)


def held(source):
    return source.read(0, len(source))


def noleap(step="D"):
    return xr.date_range("2000-01-01", periods=400, freq=step, calendar="noleap", use_cftime=True)


@pytest.mark.parametrize(
    ("y", "dt", "unit"),
    [
        (xr.DataArray(Y, {"time": T})[KEPT], 0.1, None),
        (xr.DataArray(Y, {"t": ("t", T, {"units": "ms"})}, "t")[KEPT], 0.1, "ms"),
        (xr.DataArray(Y, {"when": ("obs", DATES)}, "obs")[KEPT], 10, "min"),
        (
            xr.DataArray(Y, {"time": ("time", 6 * np.arange(400), {"units": "hours since 2000-1-1"})}, "time")[KEPT],
            6,
            "h",
        ),
        (xr.DataArray(Y, {"time": noleap()})[KEPT], 1, "day"),
        (xr.DataArray(Y, {"time": noleap("MS")})[KEPT], 1, "month"),
        (xr.Dataset({"y": ("time", Y)}, {"time": DATES}).isel(time=KEPT), 10, "min"),
        (pd.Series(Y, T)[KEPT], 0.1, None),
        (pd.Series(Y, DATES.astype("timestamp[ns][pyarrow]"))[KEPT], 10, "min"),
        (pd.Series(Y, DATES.tz_localize("Asia/Tokyo").astype("timestamp[s, tz=Asia/Tokyo][pyarrow]"))[KEPT], 10, "min"),
        (pd.Series(Y, pd.date_range("2020", periods=400).date)[KEPT], 1, "day"),
        (pd.Series(Y)[KEPT], None, None),
        (pd.DataFrame({"y": Y, "time (s)": T})[KEPT], 0.1, "s"),
        (pl.DataFrame({"when": DATES.to_numpy(), "y": Y}).filter(KEPT), 10, "min"),
        (pl.DataFrame({"when": pd.date_range("2020", periods=400, tz="Europe/Berlin"), "y": Y}).filter(KEPT), 1, "day"),
        (pa.table({"t": T[KEPT], "y": Y[KEPT]}), 0.1, None),
    ],
)
def test_absent_rows_become_gaps(y, dt, unit):
    source = as_source(y)
    assert (source.about.dt, source.about.time_unit, source.times) == (dt, unit, None)
    assert_array_equal(held(source), GAPPY)
    assert_array_equal(source.reshape(held(source)), Y[KEPT])
    assert any("Absent rows" in note for note in source.notes)


@pytest.mark.parametrize(
    ("index", "dt", "unit"),
    [
        (pd.date_range("2020-01-01", periods=400, freq="D"), 1, "day"),
        (pd.date_range("2020-03-10", periods=400, freq="D", tz="Europe/Berlin"), 1, "day"),
        (pd.date_range("2020-03-28", periods=400, freq="h", tz="Europe/Berlin"), 1, "h"),
        (pd.date_range("2020-01-01", periods=400, freq="ME"), 1, "month"),
        (pd.period_range("2020", periods=400, freq="Q"), 3, "month"),
        (pd.period_range("1700", periods=400, freq="Y"), 1, "year"),
        (pd.timedelta_range(0, periods=400, freq="5ms"), 0.005, "s"),
    ],
)
def test_a_result_on_an_index_of_dates_has_the_gaps_filled_in(index, dt, unit):
    y = pd.Series(Y, index, name="x")[KEPT]
    for source in as_source(y), as_source(y[::-1]):
        assert (source.about.dt, source.about.time_unit, source.about.name) == (dt, unit, "x")
        assert_array_equal(source.reshape(held(source)), GAPPY)


@pytest.mark.parametrize("index", [UNEVEN, RNG.permutation(400), np.arange(400) % 200, np.arange(400)[::-1]])
def test_a_plain_index_does_not_overrule_dt(index):
    source = as_source(pd.Series(Y, index), dt=0.5)
    assert source.step(0.5) == 0.5
    assert_array_equal(held(source), Y)
    assert "as they come" in source.notes[0]


def test_an_uneven_index_is_the_time():
    assert_array_equal(as_source(pd.Series(Y, UNEVEN)).times, UNEVEN)
    order = RNG.permutation(400)
    y = pd.Series(Y, pd.Timestamp("2020") + pd.to_timedelta(3 * UNEVEN, "h")).iloc[order]
    source = as_source(y)
    assert_allclose(source.times, 3 * (UNEVEN - UNEVEN[0]))
    assert_array_equal(held(source), Y)
    assert_array_equal(source.reshape(held(source)), Y[order])
    with pytest.raises(ValueError, match="leave out dt"):
        as_source(y, dt=1).step(1)


def test_an_age_that_falls_keeps_its_order():
    source = as_source(pd.Series(Y, pd.Index(UNEVEN[::-1], name="age (ka)")))
    assert_array_equal(held(source), Y)
    assert_array_equal(source.times, -UNEVEN[::-1])
    assert source.about.time_unit == "kyr"


def test_segments_with_times_of_their_own():
    parts = [
        pd.Series(Y[:3], DATES[[0, 1, 3]]),
        pd.Series(Y[3:4], DATES[:1]),
        pd.Series(Y, DATES[0] + pd.to_timedelta(UNEVEN, "h")),
    ]
    source = as_source(parts)
    assert source.about.time_unit == "min"
    assert_allclose(source.times, np.r_[0, 10, 20, 30, 0, 60 * UNEVEN])
    with pytest.raises(ValueError, match="different steps, 1 day to 1 h"):
        as_source([pd.Series(Y, pd.date_range("2020", periods=400, freq=step)) for step in "hD"])


def test_tracks_in_a_multi_index():
    y = pd.DataFrame(MEMBERS).rename_axis(index="frame", columns="particle").stack()
    source = as_source(y)
    assert_array_equal(held(source), MEMBERS.T.ravel())
    assert_array_equal(source.breaks, np.arange(6) * 400)
    assert_array_equal(source.reshape(held(source)), y)


@pytest.mark.parametrize("dims", [("time", "member"), ("member", "time"), ("time", "height", "member")])
@pytest.mark.parametrize("coords", [{}, {"time": UNEVEN}])
def test_time_is_the_dimension_of_that_name(dims, coords):
    y = xr.DataArray(MEMBERS, coords, ("time", "member")).expand_dims([dim for dim in dims if dim == "height"])
    source = as_source(y := y.transpose(*dims))
    assert_array_equal(held(source), MEMBERS.T.ravel())
    assert_array_equal(source.breaks, np.arange(6) * 400)
    assert_array_equal(source.reshape(held(source)), y)


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (MEMBERS, r"y\.T for 5 paths, or list\(y\)"),
        (xr.DataArray(MEMBERS), r"y\.T"),
        (pl.DataFrame(MEMBERS), "one column"),
        (pl.DataFrame({"t": T, "a": Y, "b": Y}), r"\['a', 'b'\]"),
        (xr.DataArray(np.ones((9, 2, 2)), dims=("time", "lat", "lon")), "one point"),
        (pd.Series(["a", "b"]), "to_numeric"),
    ],
)
def test_doubt_is_asked_about(y, cause):
    with pytest.raises(ValueError, match=cause):
        as_source(y)


def test_many_short_paths_stay_paths():
    paths = lfilter([1], [1, -0.9], RNG.normal(size=(3000, 5)))
    for y in paths, Y.reshape(-1, 5), RNG.normal(size=(3000, 5)):
        assert as_source(y).longest == 5


def test_nulls_are_gaps():
    for y in pl.Series([1, None, 3]), pd.Series([1, None, 3], dtype="Int64"), pa.table({"y": [1, None, 3]}):
        assert_array_equal(held(as_source(y)), [1, np.nan, 3])


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    path = tmp_path_factory.mktemp("objects") / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 400), file.createDimension("member", 5)
        time = file.createVariable("time", "f8", "time")
        time[:], time.units = 6 * np.arange(400), "hours since 2000-01-01"
        y = file.createVariable("y", "i2", ("time", "member"), fill_value=-30000)
        y.scale_factor, y.add_offset, y.units = 0.001, 2.0, "K"
        y[:] = np.ma.array(MEMBERS, mask=np.outer(~KEPT, np.ones(5)))
    return path


@pytest.mark.parametrize(
    "opener", [netCDF4.Dataset, h5py.File, xr.open_dataset, lambda path: xr.open_dataset(path, decode_cf=False)]
)
def test_fill_values_scaling_and_units(packed, opener):
    expected = np.where(KEPT, MEMBERS.T, np.nan)
    with opener(packed) as file:
        source = as_source(file["y"])
        assert_allclose(held(source), expected.ravel(), atol=6e-4)
        assert (source.about.dt, source.about.time_unit, source.about.unit) == (6, "h", "K")
        assert_allclose([held(each) for each in as_vectors(file["y"])], expected, atol=6e-4)


@pytest.mark.parametrize("attributes", [{"dt": [0.1]}, {"dt": np.float32(0.1)}, {"dt": b"0.1"}, {"fs": 10}])
def test_the_step_of_a_dataset(tmp_path, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("run/y", data=Y).attrs.update(attributes)
        source = as_source(file["run/y"])
        assert (source.step(None), source.step(2), source.parts) == (0.1, 2, [file["run/y"]])


def test_vectors_share_their_times(tmp_path):
    frame = pd.DataFrame(MEMBERS[:, :2], DATES, ["u", "v"])[KEPT]
    for Y2 in frame, pl.from_pandas(frame.reset_index()), [frame, frame]:
        u, v = as_vectors(Y2)
        assert (u.about.name, v.about.name, u.about.dt, v.about.dt) == ("u", "v", 10, 10)
        assert_array_equal(u.breaks, v.breaks)
        assert_array_equal(held(u)[:400], GAPPY)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for Y2 in MEMBERS, MEMBERS.tolist(), file.create_dataset("Y", data=MEMBERS):
            sources = as_vectors(Y2, UNEVEN)
            assert_array_equal([held(source) for source in sources], MEMBERS.T)
            assert_array_equal(sources[4].times, UNEVEN)
    assert as_vectors([MEMBERS[:3], MEMBERS[3:]], [UNEVEN[:3], UNEVEN[3:]])[0].breaks.tolist() == [0, 3, 400]
    with pytest.raises(ValueError, match=r"give Y\.T"):
        as_vectors(MEMBERS.T)
