"""What instruments and programs write above and among their rows."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

X = np.round(np.random.default_rng(4).normal(30, 5, size=200), 2)


@pytest.mark.parametrize("units", ['"C","m/s"', '"Deg C","meters per second"'])
@pytest.mark.parametrize("kinds", ['"Smp","WVc"', '"Max","Std"', '"Avg","Avg"'])
def test_a_logger_with_four_rows_of_header(read, units, kinds):
    head = [
        '"TOA5","site","CR300","1","os"',
        '"TIMESTAMP","RECORD","AirT","Wind"',
        f'"TS","RN",{units}',
        f'"","",{kinds}',
    ]
    series = read([*head, *(f'"2024-03-01 00:{k:02}:00",{k},{x},{-x}' for k, x in enumerate(X[:60]))], column="AirT")
    assert_array_equal(series.values, X[:60])
    assert (series.unit, series.dt) == (units.split('"')[1], 1)


@pytest.mark.parametrize("mark", ".,")
def test_labview(read, mark):
    head = [
        "LabVIEW Measurement\t",
        "X0\t0\t",
        "Delta_X\t2.000000E-3\t",
        "***End_of_Header***\t\t",
        "X_Value\tV\tComment",
    ]
    series = read([line.replace(".", mark) for line in [*head, *(f"\t{x}" for x in X)]])
    assert_array_equal(series.values, X)
    assert (series.dt, series.time_unit) == (0.002, "s")


@pytest.mark.parametrize(
    ("line", "dt", "unit"),
    [
        ("# dt = 0.25", 0.25, None),
        ("# Sampling rate: 2 kHz", 0.0005, "s"),
        ("Sample interval (ms): 4", 4, "ms"),
        ("# timestep 0.002", None, None),
        ("# dt = 3 K", None, None),
        ("# fs = 1,000", 0.001, "s"),
    ],
)
def test_a_step_above_the_rows(read, line, dt, unit):
    series = read([line, "x", *map(str, X)])
    assert (series.dt, series.time_unit) == (dt, unit)
    assert read([line, "t x", *(f"{7 * k} {x}" for k, x in enumerate(X))]).dt == 7


def test_xvg(read):
    head = ["# gmx distance", '@    xaxis  label "Time (ps)"', '@    yaxis  label "d (nm)"', "@TYPE xy"]
    rows = [f"{2 * k:8.3f} {x:8.2f} {-x:8.2f}" for k, x in enumerate(X)]
    series = read([*head, '@ s0 legend "dA"', '@ s1 legend "dB"', *rows, "&"], column="dB")
    assert_array_equal(series.values, -X)
    assert (series.dt, series.time_unit, series.unit) == (2, "ps", "nm")
    assert read([*head, *(row[:17] for row in rows)]).name == "d (nm)"


@pytest.mark.parametrize("markers", [[-150], [777.5], [-150, -400], [-999, 200]])
def test_any_value_that_recurs_far_outside_is_a_marker(read, markers):
    values = X.copy()
    values[20:28] = np.resize(markers, 8)
    series = read([*map(str, values)])
    assert_array_equal(series.values, np.where(values == X, X, np.nan))
    assert len(series.notes) == 1 + len(markers)
    assert_array_equal(read([*map(str, values)], missing="none").values, values)


@pytest.mark.parametrize(
    "values", [np.r_[X, -150], np.maximum(X - 35, 0).round(2), np.minimum(X, 33), np.where(X > 33, 50.0, X // 15)]
)
def test_an_outlier_a_floor_and_a_level_are_no_markers(read, values):
    assert_array_equal(read([*map(str, values)]).values, values)


@pytest.mark.parametrize("cell", ["(1.7)", "1.7-"])
def test_the_negatives_of_accounts_are_noted(read, cell):
    series = read(["t;x", "0;2.5", f"1;{cell}", "2;0.5"])
    assert (series.values[1], f"{cell} were read as negative" in series.notes[1]) == (-1.7, True)
