"""A long file is read by a shortcut, which must give what the whole text gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastnoise.io.readers import abridge, text

X = np.random.default_rng(0).normal(size=3000).round(4)
STAMPS = np.datetime64("2001-02-03T00:00:00") + np.arange(len(X)) * 30
TABLES = {
    "values": ["x", *map(str, X)],
    "no header": [f"{i / 4},{x}" for i, x in enumerate(X)],
    "commas": ["t,x", *(f"{i / 4},{x}" for i, x in enumerate(X))],
    "spaces": ["# a remark", "t x", *(f"{i / 4} {x}" for i, x in enumerate(X))],
    "decimal commas": ["t;x", *(f"{i / 4};{x}".replace(".", ",") for i, x in enumerate(X))],
    "dates": ["date,x", *(f"{t},{x}" for t, x in zip(STAMPS, X, strict=True))],
    "dates in UTC": ["date,x", *(f"{t}Z,{x}" for t, x in zip(STAMPS, X, strict=True))],
}
# Each takes the place of one line, in a part of the file that the shortcut does not look at.
FAULTS = {
    "comment": lambda line: "# paused\n" + line,
    "remark": lambda line: line + " # checked",
    "blank line": lambda line: "\n" + line,
    "absent row": lambda line: "",
    "NUL": lambda line: line[:-2] + "\0" + line[-2:],
    "form feed": lambda line: "\f" + line,
    "another line end": lambda line: line + "\r",
    "byte-order mark": lambda line: "\ufeff" + line,
    "word": lambda line: line[:-4] + "oops",
    "extra field": lambda line: line + ",7;7 7",
    "cut short": lambda line: line[:3],
    "open quote": lambda line: '"' + line,
    "time zone": lambda line: line.replace("Z", "").replace(",", "+02:00,"),
    "no such day": lambda line: line.replace("-02-03", "-02-31"),
    "no time": lambda line: line[line.find(",") :],
    "word for a time": lambda line: "later" + line[line.find(",") :],
    "number for a time": lambda line: "2001" + line[line.find(",") :],
}
MIDDLE = 1501


def outcome(read, content):
    try:
        series = read(content)
    except ValueError as error:
        return str(error)
    # The first note counts all gaps; that on blank lines comes from the file's start alone.
    return series.values.tobytes(), series.dt, [note for note in series.notes if "Blank lines" not in note]


def shorten(monkeypatch):
    monkeypatch.setattr(abridge, "_LONG", 1 << 14)
    monkeypatch.setattr(abridge, "_BLOCK", 1 << 12)
    monkeypatch.setattr(abridge, "_KEPT", 64)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(("mark", "end"), [("", "\n"), ("\ufeff", "\r\n")])
def test_a_plain_table_is_never_held_whole(read, monkeypatch, table, mark, end):
    content = mark + end.join(TABLES[table]) + end
    expected = outcome(read, content)
    shorten(monkeypatch)
    monkeypatch.delattr(text, "read_all")
    assert outcome(read, content) == expected
    assert_array_equal(read(content).values, X)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_among_the_rows_is_not_passed_over(read, monkeypatch, table, fault):
    lines = list(TABLES[table])
    lines[MIDDLE] = FAULTS[fault](lines[MIDDLE])
    expected = outcome(read, lines)
    shorten(monkeypatch)
    assert outcome(read, lines) == expected


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("footer", ["", "end of data", "# done"])
def test_a_footer(read, monkeypatch, table, footer):
    shorten(monkeypatch)
    assert_array_equal(read([*TABLES[table], footer]).values, X)
