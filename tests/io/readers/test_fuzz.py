"""Damaged and odd tables give a series or a ValueError, and nothing else. `fuzz` takes any number of seeds."""

import random
import warnings

import numpy as np
import pytest

from fastnoise.data.source import as_source
from fastnoise.io.readers import read_series

NAMES = [
    "t",
    "time (s)",
    "Date",
    "Age",
    "year",
    "month",
    "day",
    "hour",
    "frame",
    "particle",
    "TRACK_ID",
    "i",
    "x",
    "y",
    "",
]
ODD = [
    *("", "NA", "-999", "inf", "-inf", "1e308", "-1e308", "5e-324", "9" * 25, "(1.7)", "1.4-", "1,5", "1.234,5", "***"),
    *('"', '""', "#", "\0", "\r", "\n", "\t", " ", ";", ",", "é", "−1", "٣", "\ufeff", "True", "-1", "0", "1e15"),
    *("2020-02-30", "0001-01-01", "9999-12-31", "24:00:61", "06.00.00", "12:30", "Jan", "2020-01-01T00:00+99:99"),
]
TITLES = [
    "# dt = 0.1",
    "LabVIEW Measurement\nDelta_X\t0.5",
    '@ xaxis label "t (ps)"',
    "#! FIELDS t x",
    "sep=;",
    "A title",
]
OPTIONS = {
    "column": ["x", 1, 2, 3],
    "group": ["particle", 1, "1,2", "none"],
    "time_column": [1, 2, "1,2", "1,2,3", "none"],
    "dt": [0.5],
    "start": [2, "2020-01-03", "1990"],
    "end": [9, "2020-02", "12:00"],
    "reverse": [True],
    "missing": ["none", 0, "Jan"],
    "decimal": [",", "."],
    "layout": ["columns", "year-by-month"],
}


def _column(rng, rows):
    period, step = rng.randint(1, 6), rng.choice([1, 1, 0.1, 1 / 3, 60, -1])
    first = rng.choice([0, 0, 1, 1990, 43831, 738000, 20200101, 1.6e9])
    walk = np.cumsum([rng.expovariate(1) for _ in range(rows)])
    day, unit = np.datetime64("2020-01-01T00:00:00"), np.timedelta64(rng.choice([1, 3600, 86400]), "s")
    form = rng.choice(
        [
            *[lambda k: f"{rng.gauss(0, 1):.3f}"] * 4,
            *[lambda k: f"{first + step * k:.12g}"] * 2,
            lambda k: f"{first + step * walk[k]:.2f}",
            lambda k: str(k % period),
            lambda k: str(k // period),
            lambda k: "abcdef"[k % period],
            lambda k: str(day + k // period * unit),
            lambda k: str(day + walk[k] * unit),
            lambda k: (
                (day + k * unit).item().strftime(["%d/%m/%y", "%H:%M:%S", "%H.%M.%S", "%Y%m%d", "%b", "%F"][period - 1])
            ),
        ]
    )
    return [form(k) for k in range(rows)]


def case(seed):
    """The bytes of a table, and options to read it with."""
    rng = random.Random(seed)
    count, width = rng.choice([1, 2, 3, 8, 20, 60]), rng.randint(1, 4)
    rows = [list(row) for row in zip(*(_column(rng, count) for _ in range(width)), strict=True)]
    if rng.random() < 0.15:
        rng.shuffle(rows)
    for _ in range(rng.choice([0, 0, 1, 2])):
        at = rng.randrange(len(rows))
        rows[at:at] = [list(row) for row in rows[rng.randrange(len(rows)) :][: rng.randint(1, 9)]]
    rows[:0] = [[*rng.sample(NAMES, width - 1), "x"]] * (rng.random() < 0.8)
    for _ in range(rng.choice([0, 0, 1, 2, 6])):
        rng.choice(rows)[rng.randrange(width)] = rng.choice(ODD)
    lines = [*rng.sample(TITLES, rng.choice([0, 0, 0, 1, 2])), *map(rng.choice(",,;\t |").join, rows)]
    data = bytearray("\n".join(lines).encode(rng.choice(["utf-8"] * 9 + ["utf-16"])))
    for _ in range(rng.choice([0, 0, 0, 1, 4])):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 5])] = rng.randbytes(rng.randint(0, 2))
    return bytes(data), {name: rng.choice(OPTIONS[name]) for name in rng.sample([*OPTIONS], rng.choice([0, 0, 1, 2]))}


def fuzz(seeds, folder):
    """How many of these cases were read. Any fault but a refusal is raised, with its seed."""
    path, read = folder / "fuzz.txt", 0
    for seed in seeds:
        data, options = case(seed)
        path.write_bytes(data)
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                try:
                    series = read_series(path, **options)
                except ValueError as error:
                    assert str(error).startswith(str(path))
                    continue
                source = as_source(series)
            assert series.values.dtype == np.float64 and not np.isinf(series.values).any()
            assert series.time is None or len(series.time) == len(series)
            assert series.dt is None or 0 < series.dt < np.inf
            if source.times is not None:
                assert all((part[1:] >= part[:-1]).all() for part in np.split(source.times, source.breaks[1:-1]))
        except Exception as error:
            error.add_note(f"seed {seed}: {data[:300]!r}, {options}")
            raise
        read += 1
    return read


def test_any_table_gives_a_series_or_a_refusal(tmp_path):
    assert 100 < fuzz(range(500), tmp_path) < 450


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("rows", "options"),
    [("1e308,1\n2,3\n-1e308,2\n", {}), ("year,day,x\n2020,1e308,0\n2020,2,1\n", {"time_column": "1,2"})],
)
def test_huge_numbers_in_a_clock_are_refused_with_no_warning(tmp_path, rows, options):
    (path := tmp_path / "huge.csv").write_text(rows)
    with pytest.raises(ValueError, match="time-column"):
        read_series(path, **options)
