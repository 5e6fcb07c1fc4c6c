import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from fastnoise.cli import COMMANDS, main
from tests.processes import ROOT, series

Y = {"name": "ou", "sigma": 0.4, "n": 5000, "dt": 0.1}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that has data.csv; gives its status, output and notes."""
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"time": np.arange(5000) / 10, "=x": series(**Y)}).to_csv("data.csv", index=False)

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def test_fit_says_what_it_read_and_gives_the_librarys_answer(run):
    status, out, notes = run(
        "fit data.csv --json --lags 1-6 --fixed d21=0 --fixed d10=-0.1 --out fit.h5 --plot fit.png"
    )
    expected = fn.fit(series(**Y), dt=0.1, lags=range(1, 7), fixed={"d21": 0, "d10": -0.1})
    assert status == 0 and "'=x': 5,000 samples" in notes and "dt = 0.1" in notes
    assert json.loads(out)["params"] == pytest.approx(expected.params) == fn.load("fit.h5").params
    with open("fit.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"


def test_standard_input_without_time_has_rates_per_sample(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(map(str, series(**Y))).encode())))
    status, out, notes = run("fit -")
    assert status == 0 and "1/sample" in out and "per sample" in notes


def test_demo(run, tmp_path):
    (tmp_path / "fastnoise-demo.png").write_text("mine")
    status, out, _ = run("demo")
    rows = np.array([line.split()[1:3] for line in out.splitlines() if "±" in line], float)
    assert status == 0 and rows.shape == (6, 2) and abs(rows[:, 0] - rows[:, 1]).max() < 0.15
    assert (tmp_path / "fastnoise-demo.png").read_text() == "mine" and (tmp_path / "fastnoise-demo-2.png").exists()


def test_smooth(run):
    assert run("fit data.csv --out fit.h5")[0] == run("smooth data.csv --model fit.h5 --out clean.csv")[0] == 0
    table, clean = pd.read_csv("clean.csv"), fn.smooth(series(**Y), fn.load("fit.h5").model, dt=0.1)
    assert list(table) == ["time", "'=x", "mean", "std"]
    np.testing.assert_allclose(table[["mean", "std"]].T, [clean.mean, clean.std], atol=1e-9)
    status, out, notes = run("smooth data.csv --diffusion-degree 0")
    assert status == 0 and "likelihood" in notes and len(out.splitlines()) == 5001


def test_compare(run):
    status, out, _ = run("compare data.csv --drift-degrees 1,3 --diffusion-degrees 0 --json")
    assert status == 0 and [row["drift_degree"] for row in json.loads(out)["table"]] == [1, 3]


def test_a_failed_fit_has_status_1_and_valid_json(run):
    status, out, _ = run("fit data.csv --diffusion-degree 0 --fixed d20=-1 --json")
    assert status == 1 and json.loads(out, parse_constant=pytest.fail)["converged"] is False


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit data.csv --column speed", "=x"),
        ("fit data.csv --dt -1", "dt"),
        ("fit data.csv --lags 1-99999999999", "too many"),
        ("fit data.csv --bins 1e9", "at most"),
        ("fit data.csv --drift-degree 1000", "at most 12"),
        ("fit data.csv --fixed sigma", "sigma=0.1"),
        ("fit data.csv --out data.csv --overwrite", "named twice"),
        ("fit data.csv --plot fit.doc", ".png"),
        ("fit data.csv --plot absent/fit.png", "folder"),
        ("smooth data.csv --model data.csv", "not an HDF5 file"),
        ("simulate --drift -0.1,0.04 --diffusion 1 --n 100 --dt 1 --out run.h5", "no stationary density"),
        ("show data.csv", "not an HDF5 file"),
        ("sweep data.csv", "TOML"),
        ("demo --sigma -1", "0 or more"),
    ],
)
def test_a_mistake_has_status_2_and_its_cause(run, line, cause):
    status, out, notes = run(line)
    assert (status, out) == (2, "") and cause in notes


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(run, command):
    status, out, _ = run(f"{command} --help")
    assert status == 0 and f"  fastnoise {command}" in out


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fastnoise", "--help"]
    imports = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stderr
    assert "fastnoise.cli" in imports and not any(name in imports for name in ("numba", "pandas", "scipy"))


def test_the_instrument_and_the_baseline_have_flags(run):
    terms = "--exposure 0.1 --response 0.2 --sigma-corr 0.5 --tau-corr 30"
    assert (
        run(f"simulate --drift 0,-1 --diffusion 1 --sigma 0.2 {terms} --n 2e4 --dt 0.1 --seed 0 --out run.h5")[0] == 0
    )
    status, text, _ = run("fit run.h5 --exposure dt --response fit --noise wander --trend 1 --period 7,11 --json")
    expected = fn.fit(fn.load("run.h5"), exposure="dt", response="fit", noise="wander", trend=1, period=[7, 11])
    assert (status, json.loads(text)) == (0, expected.to_dict())
