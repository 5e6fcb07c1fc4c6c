"""Options, limits, and files that hold no series."""

import argparse
import gzip
import inspect
import subprocess
import sys
import tracemalloc
from dataclasses import fields

import h5py
import pytest

from fastnoise.io.readers import limits, read_series
from fastnoise.io.readers.options import Options, add_arguments, reader_options


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\n \n# nothing\n", "empty"),
        (b"t,x\n", "no rows of numbers"),
        (b"Dear reader,\nthere is no table here.\n", "no rows of numbers"),
        (b"t,x\n0,NA\n1,NA\n2,NA\n", "'x' has no values"),
        (b"t,site\n0,a\n1,b\n2,c\n", "no column holds numbers"),
        (b"x\n-999\n-999\n", "only gaps"),
        (b"%PDF-1.7", "PDF"),
        (b"\x89PNG\r\n", "image"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
        (b"<!DOCTYPE html><p>404</p>", "web page"),
        (b'{"x": [1, 2]}', "JSON"),
        (bytes(range(256)) * 4, "binary"),
        (b't,x\n0,1.5\n1,"2.5\n2,3.5\n3,1.5\n4,2.5\n', "quote"),
    ],
)
def test_files_without_a_series(read, content, cause):
    with pytest.raises(ValueError, match=rf"data\.txt: .*{cause}"):
        read(content)


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot open .*absent\.csv"):
        read_series(tmp_path / "absent.csv")


def test_a_last_row_that_was_cut_short_is_left_out(read):
    series = read("t,a,b\n0,1.25,7\n1,2.25,8\n2,1.75,6\n3,2.", column="a")
    assert series.values.tolist() == [1.25, 2.25, 1.75]
    assert "below the table" in series.notes[1]


def huge_dataset(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (10**12,), "f8", chunks=(1024,))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_bytes(b"1" * (30 << 20)), "line is longer"),
        (lambda path: path.write_bytes(gzip.compress(b"1" * (30 << 20), 1)), "line is longer"),
        (lambda path: path.write_text(("1.5," * 5000 + "\n") * 3), "columns, past the limit"),
        (huge_dataset, "past the limit"),
    ],
)
def test_limits_are_met_without_a_large_allocation(tmp_path, read, write, cause):
    read(["1", "3", "2"])
    write(tmp_path / "big")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read_series(tmp_path / "big")
        assert tracemalloc.get_traced_memory()[1] < 12 << 20
    finally:
        tracemalloc.stop()


def test_unpacking_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 bytes"):
        read(gzip.compress(b"1\n" * 1000))


@pytest.mark.parametrize(
    "option",
    [{"dt": 0}, {"column": 1.5}, {"decimal": ";"}, {"encoding": "x"}, {"separator": "ab"}, {"sheet": 1}],
)
def test_bad_options_name_the_flag_and_the_keyword(read, option):
    (name,) = option
    with pytest.raises(ValueError, match=rf"--{name} \({name}=\)"):
        read(["1", "3", "2"], **option)


def test_flags_become_keywords():
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    assert reader_options(parser.parse_args([])) == {}
    flags = ["--column", "x", "--missing", "-999", "--missing", "ERR", "--from", "1958", "--dt", "2"]
    expected = {"column": "x", "missing": ["-999", "ERR"], "start": "1958", "dt": 2}
    assert reader_options(parser.parse_args(flags)) == expected
    assert list(inspect.signature(read_series).parameters)[1:] == [field.name for field in fields(Options)]


def test_parsers_are_imported_only_when_needed(tmp_path):
    (tmp_path / "a.csv").write_text("1\n3\n2\n")
    code = """
import sys
import fastnoise.io.readers.options
assert not {"numpy", "pandas", "numba"} & set(sys.modules)
fastnoise.io.readers.read_series(sys.argv[1])
assert not {"numba", "scipy", "h5py", "openpyxl", "cftime", "xarray", "netCDF4", "polars"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.csv"], check=True)
