"""Workbooks and array files."""

import datetime
import gzip
import pickle

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file, savemat, wavfile

from fastnoise.io.readers import limits, open_series, read_series

NAN = np.nan
X = np.round(np.random.default_rng(3).normal(size=30), 3)
T = np.arange(30) / 4


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_a_title_and_a_total(tmp_path):
    day = datetime.datetime(2020, 1, 1)
    rows = [[None, day + datetime.timedelta(i), x] for i, x in enumerate(X.tolist())]
    rows[3][2], rows[4][2] = "#N/A", str(X[4])
    data = [["Gauge 7"], [], [None, "Date", "Level"], *rows, [None, "Total", 1.5]]
    series = read_series(workbook(tmp_path / "a.xlsx", notes=[["version", 2]], data=data))
    assert_array_equal(series.values, np.where(np.arange(30) == 3, NAN, X))
    assert (series.name, series.dt, series.time_unit) == ("Level", 1, "day")


def test_two_sheets_of_data_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", north=[[x] for x in X], south=[[-x] for x in X])
    with pytest.raises(ValueError, match=r"1 'north', 2 'south'.*--sheet \(sheet=\)"):
        read_series(path)
    assert_array_equal(read_series(path, sheet="South").values, -X)


@pytest.mark.parametrize("array", [X, X[:, None], X[None], X.astype(">f8"), (X * 1000).astype(np.int16)])
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.npy").read_bytes()))
    for name in ("a.npy", "a.gz"):
        series = read_series(tmp_path / name)
        assert_array_equal(series.values, array.ravel())
        assert (type(series.values), series.values.dtype, series.dt) == (np.ndarray, np.float64, None)


@pytest.mark.parametrize("array", [np.c_[T, X], np.array([T, X]), np.rec.fromarrays([T, X], names="t,x")])
def test_npy_with_time(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    for column in (None, 2):
        series = read_series(tmp_path / "a.npy", column=column)
        assert_array_equal(series.values, X)
        assert series.dt == 0.25


def test_npz(tmp_path):
    path = tmp_path / "a.npz"
    np.savez_compressed(path, t=T, x=X, both=np.c_[-X, 2 * X])
    with pytest.raises(ValueError, match=r"2 'x', 3 'both'.*--column"):
        read_series(path)
    assert read_series(path, column="X").dt == 0.25
    assert_array_equal(read_series(path, column="both:2").values, 2 * X)
    np.savez(path, y=X, dt=0.1, time_unit="h")
    assert (read_series(path).dt, read_series(path).time_unit) == (0.1, "h")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Trap(), Trap()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", x=objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(ValueError, match="pickle"):
            read_series(tmp_path / name)


@pytest.mark.parametrize(("array", "cause"), [(X + 1j, "not real"), (np.ones((4, 3, 2)), "field of shape")])
def test_arrays_that_are_no_series(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=cause):
        read_series(tmp_path / "a.npy")


@pytest.mark.parametrize("owner", ["/", "run", "run/y"])
def test_hdf5_attributes(tmp_path, owner):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/y"], file["done"] = X, 30
        file[owner].attrs.update(dt=np.float32(0.01), time_unit="ms")
    for column in (None, "y", "/run/y"):
        series = read_series(tmp_path / "a.h5", column=column)
        assert_array_equal(series.values, X)
        assert (series.dt, series.time_unit) == (0.01, "ms")


def test_hdf5_with_dates_as_text(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"], file["date"] = X, [f"2020-01-{day:02}" for day in range(1, 31)]
    assert read_series(tmp_path / "a.h5").time_unit == "day"


PACKED = {"_FillValue": np.int16(-1), "scale_factor": 0.5, "add_offset": 10.0, "units": "K"}
STORED = np.array([4, 2, -1, 8, 6], dtype=np.int16)
HOURS = [0.0, 6, 12, 18, 30]


def netcdf3(path, **clock):
    with netcdf_file(path, "w") as file:
        file.createDimension("time", None)
        file.createDimension("height", 1)
        time = file.createVariable("time", "d", ("time",))
        air = file.createVariable("air", "h", ("time", "height"))
        time[:], air[:] = HOURS, STORED[:, None]
        time._attributes.update(clock)
        air._attributes.update(PACKED)


def netcdf4(path, **clock):
    with h5py.File(path, "w") as file:
        file["time"], file["air"] = HOURS, STORED
        file["time"].make_scale("time")
        file["air"].dims[0].attach_scale(file["time"])
        file["time"].attrs.update(clock, _Netcdf4Dimid=0)
        file["air"].attrs.update(PACKED)


@pytest.mark.parametrize("write", [netcdf3, netcdf4])
@pytest.mark.parametrize(
    ("clock", "first"),
    [
        ({"units": "hours since 2000-1-1 00:00:0.0"}, np.datetime64("2000-01-01")),
        ({"units": "hours since 2000-01-01 00:00 +01:00"}, np.datetime64("1999-12-31T23")),
        ({"units": "Hours Since 2000-01-01 06"}, np.datetime64("2000-01-01T06")),
        ({"units": "hours since 2000-01-01 00:00:00 1:00"}, np.datetime64("1999-12-31T23")),
        ({"units": "hours since 2000-01-01 00:00:00 -6:00"}, np.datetime64("2000-01-01T06")),
        ({"units": "hours since 2000-01-01 00:00:00 -6"}, np.datetime64("2000-01-01T06")),
        ({"units": "hours since 1582-10-04"}, np.datetime64("1582-10-14")),
        ({"units": "hours since 2000-01-01", "calendar": "360_day"}, 0.0),
    ],
)
def test_netcdf(tmp_path, write, clock, first):
    write(tmp_path / "a.nc", **clock)
    series = read_series(tmp_path / "a.nc")
    assert_array_equal(series.values, [12, 11, NAN, 14, NAN, 13])
    assert (series.dt, series.time_unit, series.unit, series.time[0]) == (6, "h", "K", first)


@pytest.mark.parametrize("settings", [{"format": "4"}, {}, {"do_compression": True}])
def test_mat(tmp_path, settings):
    counts = (X * 10_000).astype(np.int16)
    savemat(tmp_path / "a.mat", {"data": counts, "Fs": 250.0, "who": "rat 7"}, **settings)
    series = read_series(tmp_path / "a.mat")
    assert_array_equal(series.values**2, counts.astype(float) ** 2)
    assert (series.dt, series.time_unit) == (0.004, "s")


def test_mat_in_its_hdf5_form(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value, kind in (("x", X, "double"), ("fs", [8.0], "double"), ("who", [114, 97], "char")):
            file.create_dataset(name, data=[value]).attrs["MATLAB_class"] = np.bytes_(kind)
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    series = read_series(tmp_path / "a.mat")
    assert_array_equal(series.values, X)
    assert series.dt == 0.125


def test_mat_struct(tmp_path):
    savemat(tmp_path / "a.mat", {"trial": {"t": T, "x": X, "y": -X}})
    series = read_series(tmp_path / "a.mat", column="trial.y")
    assert_array_equal(series.values, -X)
    assert series.dt == 0.25


def test_wav(tmp_path):
    left = np.append(X * 100, -32768).astype(np.int16)
    wavfile.write(tmp_path / "a.wav", 8000, np.c_[left, left[::-1]])
    with pytest.raises(ValueError, match="several columns"):
        read_series(tmp_path / "a.wav")
    series = read_series(tmp_path / "a.wav", column=1)
    assert_array_equal(series.values, left)
    assert (series.dt, series.time_unit) == (1 / 8000, "s")


def test_long_arrays_stay_on_disk(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", X)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["y"], file.attrs["dt"] = X, 0.5
    with open_series(tmp_path / "a.h5") as series:
        assert type(series.values) is np.ndarray
    monkeypatch.setattr(limits, "LAZY_SAMPLES", 20)
    for name, kind, dt in (("a.npy", np.memmap, None), ("a.h5", h5py.Dataset, 0.5)):
        with open_series(tmp_path / name) as series:
            assert (type(series.values), series.dt) == (kind, dt)
            assert_array_equal(series.values[:], X)
        with open_series(tmp_path / name, dt=0.5, start=1, end=2) as series:
            assert_array_equal(series.values, X[2:5])
        with open_series(tmp_path / name, missing=X[0]) as series:
            assert_allclose(series.values, [NAN, *X[1:]])
        assert type(read_series(tmp_path / name).values) is np.ndarray


def test_an_error_in_the_block_is_not_blamed_on_the_file(tmp_path):
    np.save(tmp_path / "a.npy", X)
    with pytest.raises(ValueError, match=r"^mine$"), open_series(tmp_path / "a.npy"):
        raise ValueError("mine")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: np.save(path.open("wb"), X),
        lambda path: np.savez(path.open("wb"), x=X),
        lambda path: savemat(path, {"x": X}),
        lambda path: wavfile.write(path, 8000, X),
        lambda path: workbook(path, data=[[x] for x in X]),
        lambda path: path.write_bytes(gzip.compress("\n".join(map(str, X)).encode())),
        lambda path: netcdf3(path, units="s"),
        lambda path: netcdf4(path, units="s"),
    ],
    ids=["npy", "npz", "mat", "wav", "xlsx", "gzip", "netcdf3", "netcdf4"],
)
@pytest.mark.parametrize("share", [0.3, 0.6, 0.95])
def test_truncated_files(tmp_path, write, share):
    path = tmp_path / "file.bin"
    write(path)
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(ValueError, match="truncated"):
        read_series(path)
