"""Seeded properties: a table survives any way of saving it, and damage never escapes as a crash."""

import traceback

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=250,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
PIECES = [
    *',;\t "\n\n\n#-*.:/',
    "\r",
    "1",
    "25",
    "0.5",
    "1e400",
    "NA",
    "t",
    "year",
    "2020-01-01",
    "12:00",
    "é",
]


@SEEDED
@given(
    seed=st.integers(0, 2**16),
    n=st.integers(12, 60),
    scale=st.sampled_from([1e-9, 1, 1e6]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    pad=st.sampled_from([0, 26]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    gap=st.sampled_from(["", "NA", "NaN", ".", "*****", None]),
    above=st.sampled_from([[], ["Messung über 3 Tage", ""], ["# a, b; c"]]),
    below=st.sampled_from([[], ["", "End of file"]]),
    header=st.booleans(),
    descending=st.booleans(),
)
def test_a_table_survives_saving(
    read, seed, n, scale, marks, pad, end, encoding, gap, above, below, header, descending
):
    rng = np.random.default_rng(seed)
    separator, decimal = marks
    x = rng.normal(size=n) * scale
    x[rng.integers(1, n - 1, 2)] = np.nan
    rows = [(str(i / 4), gap if np.isnan(value) else str(value)) for i, value in enumerate(x.tolist())]
    rows = [("time", "x")] * header + [row for row in rows if row[1] is not None][:: -1 if descending else 1]
    lines = [separator.join(cell.replace(".", decimal, cell != ".").rjust(pad) for cell in r) for r in rows]
    series = read(end.join([*above, *lines, *below]).encode(encoding))
    assert_array_equal(series.values, x)
    assert series.dt == 0.25


def read_or_refuse(read, content, **options):
    try:
        series = read(content, **options)
    except ValueError as error:
        # A refusal is the reader's own, not a message that leaks from NumPy or Python.
        origin = traceback.extract_tb(error.__traceback__)[-1]
        assert "fastnoise" in origin.filename and origin.line.startswith("raise"), error
        return
    assert series.values.dtype == np.float64
    assert np.isfinite(series.values).any()
    assert not np.isinf(series.values).any()
    assert series.dt is None or series.dt > 0
    assert series.time is None or len(series.time) == len(series)


@SEEDED
@given(st.lists(st.sampled_from(PIECES), max_size=60).map("".join) | st.binary(max_size=200))
def test_any_content_is_read_or_refused(read, content):
    read_or_refuse(read, content)


@SEEDED
@given(
    form=st.sampled_from(["{i},{x}", "2020-01-{i:02} 12:00;{x}", "2020 1{i:3}{x:7}", "{x}", "{i}/1/20\t{x}"]),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), max_size=4),
)
def test_a_damaged_table_is_read_or_refused(read, form, edits):
    text = "\n".join(form.format(i=i, x=i * 7 % 11 / 4) for i in range(1, 16))
    for place, cut, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + cut :]
    read_or_refuse(read, text)
