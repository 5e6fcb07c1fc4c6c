import json

import h5py
import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from fastnoise import blas
from fastnoise.fitting.estimators import METHODS
from fastnoise.simulation.walk import Walk
from fastnoise.sweeps import batch, replay
from tests.io.jobs import MODEL, command, exported
from tests.sweeps.studies import bits, study, study_file


@pytest.fixture(scope="module")
def sweep():
    return fn.sweep(study(replicates=6, grid={"sigma": [0.5, 0.0, 0.2], "n": [10_000, 4000]}))


def assert_is_a_plain_fit(row, model, substeps=None, **options):
    y = fn.simulate(model, row.n, dt=row.dt, seed=row.seed, substeps=substeps)
    fit = fn.fit(y, dt=row.dt, method=row.method, **options)
    flags = fit.flags - {"ambiguous"}  # which comes of advice, and a sweep seeks none
    assert (row.converged, set(filter(None, row.flags.split(",")))) == (fit.converged, flags)
    for name, value in fit.params.items():
        found = [getattr(row, name + end) for end in ("", "_first", "_true", "_stderr", "_low", "_high")]
        assert found[:3] == [value, fit.first_estimate.params[name], model.params.get(name, 0)]
        # Outside a sweep BLAS may use threads, which changes the last bits of the errors.
        np.testing.assert_allclose(found[3:], [fit.stderr[name], *fit.interval()[name]], rtol=1e-9)


def test_a_row_is_the_fit_of_its_seed():
    rows = fn.sweep(study(methods=list(METHODS), replicates=2)).to_dataframe()
    order = [(sigma, k, method) for sigma in (0.2, 0.5) for k in range(2) for method in METHODS]
    assert list(zip(rows.sigma_true, rows.replicate, rows.method, strict=True)) == order
    for row in rows.itertuples():
        assert_is_a_plain_fit(row, fn.Model([1, -1], [1, -1, 1], row.sigma_true))


def test_options_reach_the_fit():
    options = {"diffusion_degree": 0, "drift_degree": 2, "bins": 9, "fixed": {"d12": 0}, "lind": {"lags": [1, 3]}}
    asked = study(model=MODEL, grid={"dt": [0.02, 0.04]}, fit=options, substeps=3, replicates=1)
    rows = fn.sweep(asked).to_dataframe()
    assert "d22_true" in rows and "d22" not in rows
    for row in rows.itertuples():
        lags = [1, 3] if row.method == "lind" else None
        assert_is_a_plain_fit(row, MODEL, 3, diffusion_degree=0, drift_degree=2, bins=9, fixed={"d12": 0}, lags=lags)


def test_lanes_and_replays_change_no_bit(monkeypatch):
    def lanes():
        with blas.single_threaded():
            return batch.run_batch(batch.Batch.of(study(methods=list(METHODS), n=4000), 1, range(3)))[0].tobytes()

    wanted = lanes()
    monkeypatch.setattr(batch, "SCRATCH", 8000)
    assert lanes() == wanted
    monkeypatch.setattr(batch, "LONGEST_HELD", 100)
    monkeypatch.setattr(replay, "BLOCK", 1024)
    assert lanes() == wanted


def test_a_replay_gives_any_slice_and_a_pass_costs_one_walk(monkeypatch):
    monkeypatch.setattr(replay, "BLOCK", 256)
    y, blocks = fn.simulate(MODEL, 5000, dt=0.01, seed=4), []
    lazy = replay.Replay(Walk(MODEL, 0.01, [4]), 5000, lambda: blocks.append(1))
    for start in range(0, 5000, 700):
        assert np.array_equal(lazy[start : start + 700], y[start : start + 700])
    assert len(blocks) == 20
    for start, stop in np.sort(np.random.default_rng(0).integers(0, 5100, (30, 2))).tolist():
        assert np.array_equal(lazy[start:stop], y[start:stop])


def test_a_failed_fit_is_a_row(tmp_path):
    result = fn.sweep(study(fit={"lind": {"bins": [500, 501, 502, 503]}}), out=tmp_path / "out.h5")
    rows = result.to_dataframe().set_index("method")
    failed = rows.loc["lind"]
    assert (failed.status == "failed").all() and not failed.converged.any() and failed.sigma.isna().all()
    assert failed.error.str.contains("of the bins").all() and rows.loc["moments"].converged.all()
    assert result.summary().query("method == 'lind'").used.eq(0).all()
    assert "failed: 6 fits: only 0 of the bins" in repr(result) and result.plot().axes
    assert bits(fn.load(tmp_path / "out.h5")) == bits(result)


def test_the_summary_is_what_pandas_finds(sweep):
    rows, summary = sweep.to_dataframe(), sweep.summary()
    assert len(summary) == 6 * 2 * 6
    for line in summary.itertuples():
        name = line.parameter
        group = rows[(rows.sigma_true == line.sigma) & (rows.n == line.n) & (rows.method == line.method)]
        group = group[group.converged & group[f"{name}_stderr"].notna()]
        error = group[name] - line.true
        covered = (group[f"{name}_low"] <= line.true) & (line.true <= group[f"{name}_high"])
        wanted = 6, len(group), error.mean(), error.std(), np.sqrt((error**2).mean()), covered.mean()
        assert (line.fits, line.used, line.bias, line.std, line.rmse, line.coverage) == pytest.approx(wanted)
        assert line.first == pytest.approx(group[f"{name}_first"].mean())


def test_text_and_html(sweep):
    text = repr(sweep)
    assert text.startswith("Sweep of 6 points × 6 replicates × 2 methods: 72 fits") and "no_noise" in text
    coverage = sweep.summary().query("point == 0 and method == 'lind'").coverage
    line = text.partition("Coverage")[2].splitlines()[2].split()
    assert line[:3] == ["0.5", "10,000", "lind"] and line[4:] == [f"{value:.0%}" for value in coverage]
    assert sweep._repr_html_().count("<tr>") == 3 * 13


def test_the_plot_shows_the_medians(sweep):
    panels = sweep.plot(first=False, n=4000).axes
    medians = (
        sweep.to_dataframe().query("n == 4000 and method == 'lind' and converged").groupby("sigma_true").d11.median()
    )
    assert len(panels) == 6
    np.testing.assert_allclose(panels[2].lines[0].get_xydata(), medians.reset_index())
    assert list(sweep.plot("n").axes[0].lines[0].get_xdata()) == [4000, 10_000]
    assert len(fn.sweep(study(grid=None, replicates=1)).plot().axes[0].lines) == 4
    for settings in {"x": "dt"}, {"n": 5}:
        with pytest.raises(ValueError, match="the grid has no"):
            sweep.plot(**settings)


def test_plain_h5py_reads_a_saved_sweep(tmp_path, sweep):
    sweep.save(tmp_path / "out.h5")
    with pytest.raises(ValueError, match="exists"):
        sweep.save(tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        rows = pd.DataFrame(file["rows"][()])
        assert file["done"][()].all() and fn.Study.from_dict(json.loads(file.attrs["study"])) == sweep.study
        assert np.array_equal(file["points"]["sigma"][rows.point], sweep.to_dataframe().sigma_true)
    assert rows.d11.equals(sweep.to_dataframe().d11)
    assert pd.concat(sweep._frames(7), ignore_index=True).equals(fn.load(tmp_path / "out.h5").to_dataframe())


def test_the_commands(tmp_path, capsys):
    out, picture = tmp_path / "out.h5", tmp_path / "out.svg"
    status, text, _ = command(capsys, "sweep", study_file(tmp_path), "--out", out, "--plot", picture)
    result = fn.sweep(study())
    assert (status, text) == (0, f"{result}\n") == command(capsys, "show", out)[:2]
    assert "<svg" in picture.read_text(encoding="utf-8")
    for flag, wanted in ("--csv", result.to_dataframe()), ("--summary", result.summary()):
        table = exported(command(capsys, "show", out, flag)[1])
        assert list(table) == list(wanted) and table[wanted.select_dtypes("number").columns].equals(
            wanted.select_dtypes("number")
        )
    for words, cause in (["fit", out], "holds a stored sweep"), (["show", out, "--plot", picture], "exists"):
        status, _, message = command(capsys, *words)
        assert status == 2 and cause in message


def test_a_study_can_simulate_one_instrument_and_fit_another():
    model = {"drift": [0, -1], "diffusion": [1], "sigma": 0.3, "exposure": 0.05}
    options = {"diffusion_degree": 0, "response": "fit", "moments": {"exposure": "dt"}}
    changes = {"model": model, "grid": {"response": [0.1, 0.2]}, "fit": options, "methods": ["moments", "likelihood"]}
    rows = fn.sweep(study(**changes, replicates=1)).to_dataframe()
    assert (list(rows.response_true), set(rows.exposure_true)) == ([0.1, 0.1, 0.2, 0.2], {0.05})
    y = fn.simulate(fn.Model(**model, response=0.2), 10_000, dt=0.05, seed=rows.seed[2])
    assert rows.response[2] == fn.fit(y, dt=0.05, diffusion_degree=0, response="fit", exposure="dt").params["response"]
    assert rows.response[3] != rows.response[2]
