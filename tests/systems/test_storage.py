"""A system's fit, run and sweep: printed, drawn, stored and resumed, in Python and on the command line."""

import json
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from fastnoise.cli import main
from fastnoise.io import runs
from fastnoise.simulation.systems import SystemWalk
from fastnoise.sweeps import batch, replay
from tests.systems.examples import LORENZ, SPIRAL

STUDY = {"model": SPIRAL, "n": 3000, "dt": 0.1, "replicates": 3, "fit": {"diffusion_degree": 0}}


def test_a_fit_comes_back_whole(tmp_path):
    y = fn.simulate(LORENZ, 10_000, dt=0.004, seed=0)
    fit = fn.fit_system(y, dt=0.004, drift_degree=2, diffusion_degree=0, select=True, fixed={"D2[x1]": 5})
    fit.save(tmp_path / "fit.h5")
    loaded, table = fn.load(tmp_path / "fit.h5"), json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert loaded.to_dict() == table and repr(loaded) == repr(fit) and fn.System(**table["model"]) == fit.model
    assert "<td>D2[x1]:1</td><td>5</td><td>fixed</td>" in loaded._repr_html_()
    np.testing.assert_allclose(np.sqrt(fit.covariance.diagonal()), list(fit.stderr.values()))
    _, drift, diffusion = loaded.plot("x1", "x3").axes
    assert drift.get_ylabel() == "x3" and drift.patches and len(diffusion.lines) > 5
    with pytest.raises(ValueError, match="no variable"):
        fit.plot("w")


def test_a_run_resumes_and_is_fitted_from_the_disk(tmp_path, monkeypatch):
    path, fill = tmp_path / "run.h5", SystemWalk.fill
    system = fn.System(**SPIRAL._arguments, exposure=0.05)
    monkeypatch.setattr(runs, "STEPS", 2**14)

    def stops(walk, out):
        if walk.position > 1500:
            raise KeyboardInterrupt
        fill(walk, out)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SystemWalk, "fill", stops)
        runs.write_run(system, 5000, path, dt=0.1, seed=3)
    assert 1500 < fn.load(path).done < 5000 and "D1[u] = " in repr(fn.load(path))
    with pytest.raises(ValueError, match="different run"):
        runs.write_run(SPIRAL, 5000, path, dt=0.1)
    with h5py.File(path) as file, pytest.raises(ValueError, match="unfinished"):
        fn.fit_system(file["y"])
    run, y = runs.write_run(system, 5000, path, dt=0.1), fn.simulate(system, 5000, dt=0.1, seed=3)
    assert run.model == system and np.array_equal(run[:], y)
    assert fn.fit_system(run).params == fn.fit_system(run.y).params == fn.fit_system(y, dt=0.1, variables="u v").params


def test_a_sweep_holds_the_fits_of_its_seeds(tmp_path, monkeypatch):
    study = fn.Study(**STUDY, grid={"sigma": [0.2, 0.4], "D1[u]:v": [0.5, 1]})
    result = fn.sweep(study, out=tmp_path / "sweep.h5", workers=1)
    rows = result.to_dataframe()
    row, system = rows.iloc[7], study.model_at(2)
    assert system.drift["u"] == "-u + 0.5*v" and system.noise[0, 1] == pytest.approx(0.16 * 0.03 / np.sqrt(0.02))
    y = fn.simulate(system, 3000, dt=0.1, seed=row["seed"])
    fit = fn.fit_system(y, dt=0.1, diffusion_degree=0, variables=system.variables)
    assert row[list(fit.params)].to_dict() == fit.params and row["D1[u]:v_true"] == 0.5
    pd.testing.assert_frame_equal(fn.load(tmp_path / "sweep.h5").to_dataframe(), rows)
    assert "At sigma = 0.4, D1[u]:v = 1" in repr(result) and result.summary()["coverage"].mean() > 0.85
    monkeypatch.setattr(batch, "LONGEST_HELD", 1000)
    monkeypatch.setattr(replay, "BLOCK", 1024)
    replayed = batch.run_batch(batch.Batch.of(study, 2, range(1, 2)))[0]
    assert replayed["D1[u]:v"].item() == row["D1[u]:v"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"grid": {"d11": [1]}}, "unknown key 'd11'"),
        ({"grid": {"D2[u v]:1": [5]}}, r"at the grid point D2\[u v\]:1 = 5, D2 is not positive"),
        ({"methods": ["lind"]}, "only one"),
        ({"fit": {"bins": 3}}, "unknown key 'bins'"),
        ({"fit": {"drift_degree": 11}}, "rows hold 150"),
        ({"n": 20}, "too many terms"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(change, cause):
    with pytest.raises(ValueError, match=cause):
        fn.sweep(STUDY | change)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y = fn.simulate(SPIRAL, 5000, dt=0.1, seed=0)
    pd.DataFrame({"time": np.arange(5000) / 10, "v": y[:, 1], "u": y[:, 0]}).to_csv("y.csv", index=False)
    assert main(["fit", "y.csv", "--columns", "u,v", "--select", "--fixed", "D2[u v]=0.2", "--json"]) == 0
    expected = fn.fit_system(y, dt=0.1, select=True, fixed={"D2[u v]": 0.2}, variables="u v").params
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(expected)
    for flags in ["--columns", "u,v", "--trend", "1"], ["--column", "u", "--select"]:
        assert main(["fit", "y.csv", *flags]) == 2 and flags[2] in capsys.readouterr().err


def test_real_records():
    folder = Path(os.environ.get("FASTNOISE_DATA", "none"))
    if not (folder / "fish_ectropus.csv").exists():
        pytest.skip("FASTNOISE_DATA names no folder with the fish's polarisation")
    fish = fn.fit_system(np.genfromtxt(folder / "fish_ectropus.csv", delimiter=","), dt=0.12, select=True)
    radial, along = fish.model.D2([1, 0]).diagonal()  # the polarisation cannot leave the unit disc
    assert abs(radial) < 0.2 * along and "too_smooth" in fish.flags
    assert main(["fit", str(folder / "region_0_7ms_trajs.csv"), "--columns", "x,y"]) == 0
