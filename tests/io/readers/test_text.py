"""One table in the many forms in which text is saved."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fastnoise.io.readers import read_series

NAN = np.nan
X = [0.25, -1.5, 3.75, 0.05, -0.625, 2.5, 1.125, -4.5, 0.75, 1.5, -2.25, 0.5]
ROWS = [f"{0.5 * i},{x}" for i, x in enumerate(X)]
TABLE = "\n".join(["t,höhe", *ROWS]) + "\n"


def zipped(data):
    held = io.BytesIO()
    with zipfile.ZipFile(held, "w") as archive:
        archive.writestr("table.csv", data)
    return held.getvalue()


def with_cell(cell, row=4):
    return ["t,x", *ROWS[:row], f"{0.5 * row},{cell}", *ROWS[row + 1 :]]


FORMS = {
    **{name: TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"line end {end!r}": TABLE.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{f"separator {s!r}": TABLE.replace(",", s) for s in (";", "\t", "|", " ", "    ", ", ", " ; ", "\t\t")},
    **{f"decimal comma {s!r}": TABLE.replace(",", s).replace(".", ",") for s in ";\t "},
    **{pack.__module__: pack(TABLE.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)},
    "zip": zipped(TABLE),
    "no last line end": TABLE.strip(),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in TABLE.split()),
    "quoted decimal comma": "".join('"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in TABLE.split()),
    "upper case": TABLE.upper(),
    "declared separator": "sep=;\n" + TABLE.replace(",", ";"),
    "title": "Gauge 7, north bank\n\n" + TABLE,
    "settings": "Rate,2\nGain,10\n3,4\n\n" + TABLE,
    "comments": "# one, two\n% three\n" + TABLE.replace("\n2.0", "\n# paused, 3 s\n2.0") + "# end\n",
    "header in a comment": "# made today\n# " + TABLE.replace(",", " "),
    "fields in a comment": "#! FIELDS t höhe\n#! SET min 0\n" + "\n".join(ROWS).replace(",", " "),
    "footer": TABLE + "\nTotal,1.3\nSource: the harbour office, 2020\n",
    "units": TABLE.replace("höhe\n", "höhe\ns,m\n"),
    "rule": TABLE.replace("höhe\n", "höhe\n---,---\n"),
    "empty columns": "".join(f",{line.replace(',', ',,')},\n" for line in TABLE.split()),
    "empty rows": TABLE.replace("\n2.0", "\n,\n   \n2.0") + ",\n,\n",
    "header again": TABLE.replace("\n4.0", "\nt,höhe\n4.0"),
    "some trailing separators": TABLE.replace("\n4.0", ",,\n4.0"),
    "typographic minus": TABLE.replace("-", "−"),
    "row numbers from R": "t,höhe\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS, 1)),
    "index from pandas": pd.DataFrame({"t": np.arange(12) / 2, "höhe": X}).to_csv(),
    "names with spaces": TABLE.replace(",", "  ").replace("t  höhe", "t (s)  höhe (m)"),
}


@pytest.mark.parametrize("column", [None, "Höhe"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(read, form, column):
    series = read(FORMS[form], column=column)
    assert_array_equal(series.values, X)
    assert series.dt == 0.5


def test_the_first_note_says_what_was_read(read):
    series = read(["time (ms),x [nm]", *with_cell("")[1:]])
    assert series.notes[0] == "Read column 'x [nm]': 12 samples, 1 gap; dt = 0.5 ms, from column 'time (ms)'."
    assert (series.name, series.unit, series.time_unit) == ("x [nm]", "nm", "ms")


def test_no_header(read):
    series = read(ROWS)
    assert_array_equal(series.values, X)
    assert (series.dt, series.name) == (0.5, None)


@pytest.mark.parametrize("name", ["<b>x</b>", r"$\bad$", "=1+1", "a b", "2020"])
def test_names_are_kept_as_written(read, name):
    assert read([f"t,{name}", *ROWS], column=name).name == name


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TABLE.encode()))))
    assert_array_equal(read_series("-").values, X)


@pytest.mark.parametrize("marker", ["", "NA", "nan", ".", "****", "#N/A", " n/a ", "-", "inf", "-999", "1e30"])
@pytest.mark.parametrize("row", [0, 4, 11])
def test_missing_values(read, marker, row):
    expected = np.where(np.arange(12) == row, NAN, X)
    assert_array_equal(read(with_cell(marker, row)).values, expected)
    assert_array_equal(read([line.replace(",", " ") for line in with_cell(marker, row)]).values, expected)


@pytest.mark.parametrize("row", [0, 4, 11])
def test_a_word_among_the_values_is_refused_until_it_is_declared(read, row):
    with pytest.raises(ValueError, match=rf"'ERR' in data row {row + 1},.*--missing ERR \(missing='ERR'\)"):
        read(with_cell("ERR", row))
    assert np.isnan(read(with_cell("ERR", row), missing="err").values).nonzero()[0] == [row]


@pytest.mark.parametrize("glued", ["-99.000", "*******"])
@pytest.mark.parametrize("form", ["{}{:3}{:3}{}", "{},{},{}{},", "{},{},{}{}"])
def test_a_marker_glued_to_the_day(read, form, glued):
    lines = [f"2003,4,{day},{x}" if "," in form else f"2003  4{day:3}{x:7.3f}" for day, x in enumerate(X, 5)]
    lines[7] = form.format(2003, 4, 12, glued)
    series = read(lines)
    assert_array_equal(series.values, np.where(np.arange(12) == 7, NAN, X))
    assert (series.dt, series.time_unit) == (1, "day")


@pytest.mark.parametrize("row", [0, 5, 11])
def test_a_blank_cell_of_fixed_width_does_not_shift_its_neighbour(read, row):
    lines = [f"{i:4}{'' if i == row else f'{x:.3f}':>9}{x + 7:9.3f}" for i, x in enumerate(X)]
    text = ["   t        a        b", *lines]
    assert_array_equal(read(text, column="a").values, np.where(np.arange(12) == row, NAN, X))
    assert_array_equal(read(text, column="b").values, np.add(X, 7))


def test_fixed_width_fields_that_touch(read):
    series = read([f"1950 1{day:2}{x:6.3f}" for day, x in enumerate(X, 3)])
    assert_array_equal(series.values, X)
    assert series.time[-1] == np.datetime64("1950-01-14")


@pytest.mark.parametrize(("separator", "line"), [(" ", "2.0 7.5"), (",", "2.0,1,5,7.5")])
def test_a_row_of_the_wrong_length_is_named(read, separator, line):
    lines = [f"{row},{x}".replace(",", separator) for row, x in zip(ROWS, X[::-1], strict=True)]
    with pytest.raises(ValueError, match=r"line 5 .* where the table has 3"):
        read([*lines[:4], line, *lines[5:]], column=2)


@pytest.mark.parametrize("header", [[], ["x"], ["water level"]])
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("gap", ["", '""', "NA"])
def test_a_single_column(read, header, decimal, gap):
    lines = [str(x).replace(".", decimal) for x in X]
    series = read([*header, *lines[:3], gap, *lines[3:], "", ""])
    assert_array_equal(series.values, [*X[:3], NAN, *X[3:]])
    assert series.dt is None
    assert "rates are per sample" in series.notes[0]


def test_double_spacing_makes_no_gaps(read):
    assert_array_equal(read("\n\n".join(map(str, X))).values, X)


def test_a_comma_that_may_be_decimal_or_a_separator(read):
    lines = ["12,5", "11,25", "13,75", "10,5", "12,25", "11,5"]
    with pytest.raises(ValueError, match=r"--decimal , .* --separator ,"):
        read(lines)
    assert read(lines, decimal=",").values[1] == 11.25
    assert read(lines, separator=",", column=2).values[1] == 25


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_mark_that_may_be_decimal_or_thousands(read, mark, other):
    lines = ["t;x", f"0;1{mark}234", "1;987", f"2;1{mark}002", f"3;2{mark}500"]
    with pytest.raises(ValueError, match=r"decimals or thousands.*--decimal"):
        read(lines)
    assert_array_equal(read(lines, decimal=other).values, [1234, 987, 1002, 2500])
    assert_array_equal(read(lines, decimal=mark).values, [1.234, 987, 1.002, 2.5])


def test_commas_as_both_separator_and_decimal_mark_are_refused(read):
    with pytest.raises(ValueError, match="both columns and decimals"):
        read(["t,x", *(f"{i},{x}".replace(".", ",") for i, x in enumerate(X))])


def test_several_columns_are_listed(read):
    lines = ["station,t,a,b", *(f"7,{row},{x}" for row, x in zip(ROWS, X[::-1], strict=True))]
    with pytest.raises(ValueError, match=r"3 'a', 4 'b'.*--column a \(column='a'\)"):
        read(lines)
    with pytest.raises(ValueError, match=r"no column 'c'.*3 'a', 4 'b'"):
        read(lines, column="c")
    assert_array_equal(read(lines, column="4").values, X[::-1])


def test_a_marker_deep_in_a_long_file_spoils_no_other_value(read):
    # pandas reads in blocks, and gives numbers for some of them and text for the others.
    x = np.arange(300_000) % 977 / 8
    lines = [f"{i},{value}" for i, value in enumerate(x.tolist())]
    lines[-5], x[-5] = f"{len(x) - 5},nAn ", NAN
    assert_array_equal(read(["t,x", *lines]).values, x)


@pytest.mark.parametrize(
    "above", ["", "t,x\n", "\ufeffa,b,c\n# d\nt,x\r\n", "Title\n\nt,x\n", '5" pipe\nt,x\n', "Title\n"]
)
@pytest.mark.parametrize("separator", ", ")
def test_a_file_that_pandas_opens_itself_loses_no_row(read, monkeypatch, above, separator):
    monkeypatch.setattr("fastnoise.io.readers.rows._EXACT_BYTES", 0)
    assert_array_equal(read((above + "\n".join(ROWS)).replace(",", separator)).values, X)


def test_a_first_line_that_may_be_a_header_is_pointed_out(read):
    assert "if it is a header" in read(["0", *map(str, X)]).notes[-1]
    assert "'about 1.5' was taken as part of the header" in read(["x", "about 1.5", *map(str, X)]).notes[-1]


def test_points_between_semicolons_that_may_mark_thousands(read):
    assert "--decimal ," in read(["t;x", "0;1.234", "1;1.002", "2;2.500"]).notes[-1]


def test_a_stray_space_among_single_spaces(read):
    lines = [f"{i} {i % 7}.5" for i in range(20_000)]
    lines[12_345] = " 12345  \t4.5 "
    assert_array_equal(read(lines).values, np.arange(20_000) % 7 + 0.5)


def test_padded_counts_are_no_decimals(read):
    assert_array_equal(read([f"{i},{i * 7 % 12:03}" for i in range(12)]).values, np.arange(12) * 7 % 12)


def test_sentinels(read):
    wide = np.round(np.random.default_rng(0).normal(0, 80, 200))
    wide[50] = -99
    assert_array_equal(read([*map(str, wide)]).values, wide)
    assert np.isnan(read([*map(str, wide)], missing=-99).values[50])

    lines = [*map(str, X), "-999", "9999.9", "-99.99"]
    series = read(lines)
    assert_array_equal(series.values, [*X, NAN, NAN, NAN])
    assert any("-999 lies far outside" in note for note in series.notes)
    assert_array_equal(read(lines, missing="none").values, [*X, -999, 9999.9, -99.99])
    assert_array_equal(read(lines, missing=[-999, 0.25]).values, [NAN, *X[1:], NAN, 9999.9, -99.99])
    assert read(["60", "75", "99", "70", "64"]).values[2] == 99
