"""Calendars, masks, links and codecs of binary files. netCDF4 and SciPy are the references."""

import datetime
import struct
import subprocess
import sys
import tracemalloc
import wave

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from fastnoise.data.source import as_source
from fastnoise.io.readers import limits, read_series, variables

X = np.round(np.random.default_rng(3).normal(size=30), 3)


def netcdf(path, times, units, calendar="standard", values=None, **attributes):
    values = np.resize(X, len(times)) if values is None else values
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", len(times))
        time = file.createVariable("time", "f8", "time")
        time[:], time.units, time.calendar = times, units, calendar
        y = file.createVariable("y", values.dtype, "time", fill_value=attributes.pop("_FillValue", None))
        y.set_auto_maskandscale(False)
        y[:] = values
        y.setncatts(attributes)
    return path


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 365), ("365_day", 365), ("360_day", 360), ("all_leap", 366)])
def test_a_span_and_a_year_of_a_model_calendar(tmp_path, calendar, days):
    path = netcdf(tmp_path / "a.nc", np.arange(12 * days) + 0.5, "days since 1850-01-01", calendar)
    series = read_series(path, start="1852", end="1857")
    assert_array_equal(series.values, np.resize(X, 12 * days)[2 * days : 8 * days])
    clock = as_source(series).clock(1.0)
    assert (series.dt, series.time_unit, clock.period("year")) == (1, "day", days)
    assert_allclose(clock.samples(series.time), np.arange(6 * days))


@pytest.mark.parametrize("calendar", ["noleap", "standard", "proleptic_gregorian"])
def test_seconds_are_not_unix_time(tmp_path, calendar):
    times = 1e9 + 3600 * np.arange(30)
    series = read_series(netcdf(tmp_path / "a.nc", times, "seconds since 1850-01-01", calendar))
    assert series.time[0] == np.datetime64(netCDF4.num2date(1e9, "seconds since 1850-01-01", calendar).isoformat())
    assert (series.dt, series.time_unit) == (1, "h")


@pytest.mark.parametrize(
    ("calendar", "months"), [("360_day", [30] * 12), ("noleap", [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])]
)
def test_months_of_a_model_calendar(tmp_path, calendar, months):
    lengths = np.tile(months, 5)
    series = read_series(netcdf(tmp_path / "a.nc", lengths.cumsum() - lengths / 2, "days since 1850-1-1", calendar))
    assert (series.dt, series.time_unit, len(series)) == (1, "month", 60)


@pytest.mark.parametrize(
    ("kind", "odd", "attributes"),
    [
        *((kind, netCDF4.default_fillvals[kind], {}) for kind in ("i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8")),
        ("f4", 77, {"valid_range": np.float32([0, 50]), "scale_factor": np.float32(2)}),
        ("i2", -40, {"valid_min": np.int16(0), "add_offset": 0.5}),
        ("i2", -9, {"_Unsigned": "true", "valid_range": np.int16([0, -5536]), "_FillValue": -1, "scale_factor": 0.01}),
        ("i4", 7, {"missing_value": np.int32([7, 11])}),
    ],
)
def test_masks_are_those_of_netcdf4(tmp_path, kind, odd, attributes):
    values = (np.arange(30) * 7 % 13).astype(kind)
    values[[3, 9]] = odd
    path = netcdf(tmp_path / "a.nc", np.arange(30), "hours since 2000-1-1", values=values, **attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["y"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[3])
    assert_allclose(read_series(path, missing="none").values, expected, rtol=1e-6)


def test_wav_of_24_bits(tmp_path):
    counts = (X * 1e6).astype(int).tolist()
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 3, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(count.to_bytes(3, "little", signed=True) for count in counts))
    assert_array_equal(read_series(tmp_path / "a.wav").values, counts)


def test_a_codec_is_named(read, tmp_path):
    body = b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 7, 1, 8000, 8000, 1, 8) + b"data" + struct.pack("<I", 4) + b"abcd"
    with pytest.raises(ValueError, match="mu-law"):
        read(b"RIFF" + struct.pack("<I", len(body)) + body)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        y = file.create_dataset("y", (30,), "f8", chunks=(30,), compression=511, allow_unknown_filter=True)
        y.id.write_direct_chunk((0,), b"packed")
    with pytest.raises(ValueError, match="compressed with filter 511"):
        read_series(tmp_path / "a.h5")


def test_a_file_that_a_writer_holds(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    code = "import h5py, sys; f = h5py.File(sys.argv[1], 'w'); f['y'] = [1, 2]; f.flush(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "a.h5"], stdin=-1, stdout=-1) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match="open for writing"):
            read_series(tmp_path / "a.h5")
        writer.communicate(b"\n")


def test_no_memory_is_no_damage(tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", y=X)
    monkeypatch.setattr(variables.np.lib.format, "read_array", lambda *_, **__: np.empty(2**58))
    with pytest.raises(ValueError, match="not enough memory"):
        read_series(tmp_path / "a.npz")


@pytest.mark.parametrize("epoch", [openpyxl.utils.datetime.MAC_EPOCH, openpyxl.utils.datetime.WINDOWS_EPOCH])
def test_serial_dates_count_from_the_workbooks_epoch(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in [("Date", "level"), *enumerate(X, (datetime.datetime(2020, 1, 1) - epoch).days)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_series(tmp_path / "a.xlsx").time[0] == np.datetime64("2020-01-01")


def test_datenum(tmp_path):
    savemat(tmp_path / "a.mat", {"time": 730486 + np.arange(30) / 144, "y": X})
    series = read_series(tmp_path / "a.mat")
    assert (series.dt, series.time_unit, series.time[0]) == (10, "min", np.datetime64("2000-01-01"))


@pytest.mark.parametrize("block", [512, 4096, 65536])
def test_a_user_block_and_an_empty_variable(tmp_path, block):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=block) as file:
        file["y"], file["notes"] = X, np.uint64([0, 0])
        file["notes"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=1)
    assert_array_equal(read_series(tmp_path / "a.mat").values, X)


@pytest.mark.parametrize("column", ["plot/soft", "plot/hard", "/plot/hard", "soft", "view/counts"])
def test_links(tmp_path, column):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["det/counts"], file["det/other"], file["log/time"] = X, -X, np.arange(30) / 4
        file["plot/hard"], file["plot/time"] = file["det/counts"], file["log/time"]
        for name, target in {"plot/soft": "/det/counts", "view": "/det", "lost": "/none", "loop": "/loop"}.items():
            file[name] = h5py.SoftLink(target)
    series = read_series(tmp_path / "a.h5", column=column)
    assert_array_equal(series.values, X)
    assert (series.name, series.dt) == ("det/counts", 0.25)


def test_a_virtual_dataset_needs_its_source(tmp_path):
    layout = h5py.VirtualLayout((30,), "f8")
    layout[:] = h5py.VirtualSource("part.h5", "y", (30,))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("y", layout)
    with pytest.raises(ValueError, match=r"'part\.h5' is missing"):
        read_series(tmp_path / "a.h5")
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["y"] = X
    assert_array_equal(read_series(tmp_path / "a.h5").values, X)


TRIAL = {
    "who": "rat é",
    "cells": np.array([1, "a"], object),
    "none": [],
    "inner": {"xy": np.c_[X, -X].astype(np.float32), "dt": 0.5, "time_unit": "min"},
    "counts": np.arange(30, dtype=np.int8) * 7 % 5,
    "date": [f"2020-01-{day:02}" for day in range(1, 31)],
    "z": X * 1j,
}


@pytest.mark.parametrize("packed", [False, True])
def test_all_that_a_struct_holds(tmp_path, packed):
    savemat(tmp_path / "a.mat", {"first": {}, "trial": TRIAL, "last": X}, do_compression=packed)
    series = read_series(tmp_path / "a.mat", column="xy:2")
    assert_array_equal(series.values, -X.astype(np.float32))
    assert (series.dt, series.time_unit) == (0.5, "min")
    assert_array_equal(read_series(tmp_path / "a.mat", column="counts").values, TRIAL["counts"])
    assert_array_equal(read_series(tmp_path / "a.mat", column="last").values, X)
    with pytest.raises(ValueError, match="not real"):
        read_series(tmp_path / "a.mat", column="z")


def test_a_struct_is_not_loaded_to_be_refused(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"s": {"big": np.zeros(2_000_000), "y": X}}, do_compression=True)
    monkeypatch.setattr(limits, "MAX_SAMPLES", 1000)
    assert_array_equal(read_series(tmp_path / "a.mat", column="y").values, X)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="past the limit"):
            read_series(tmp_path / "a.mat", column="big")
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("settings", [{}, {"do_compression": True}, {"format": "4"}])
def test_a_damaged_mat_file_never_crashes(tmp_path, settings):
    path, refused = tmp_path / "a.mat", 0
    savemat(path, {"y": X[:3], "fs": 2} if "format" in settings else {"s": {"y": X[:3], "fs": 2}}, **settings)
    data = path.read_bytes()
    for at in range(0 if "format" in settings else 124, len(data)):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0xE1]) + data[at + 1 :])
        try:
            read_series(path)
        except ValueError:
            refused += 1
    assert refused > 20
