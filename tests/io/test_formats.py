"""What holds for all three formats. The files in version*/ stay as they are: every release must read them."""

import errno
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastnoise as fn
from fastnoise.io import locking
from fastnoise.io.runs import write_run
from tests.io.jobs import MODEL, command
from tests.systems.examples import SPIRAL, scores

KEPT = Path(__file__).parent / "version1"
BLURRED = fn.Model([0, -1], [1], 0.2, exposure=0.1, response=0.15, sigma_corr=0.5, tau_corr=20)
STUDY = fn.Study(model=MODEL, n=5000, dt=0.05, replicates=2)
WRITERS = {"run": lambda path: write_run(MODEL, 100, path, dt=0.01), "sweep": lambda path: fn.sweep(STUDY, out=path)}


def test_a_version_1_fit_loads_whole():
    fit = fn.load(KEPT / "fit.h5")
    assert (fit.method, fit.n, fit.dt, list(fit.params)) == ("moments", 2000, 0.05, list(MODEL.params))
    assert np.isfinite([*fit.stderr.values(), *fit.first_estimate.params.values()]).all()
    assert "2,000 samples" in repr(fit) and fit.plot().axes


def test_a_version_1_run_loads_whole():
    run = fn.load(KEPT / "run.h5")
    assert (run.model, run.n, run.dt, run.seed, run.finished) == (MODEL, 200, 0.01, 7, True)
    assert np.isfinite(run[:]).all() and len(np.unique(run[:])) == 200


def test_a_version_1_sweep_loads_whole():
    sweep = fn.load(KEPT / "sweep.h5")
    rows = sweep.to_dataframe()
    assert sweep.finished and sweep.study.shape == (2, 2, 2)
    assert list(rows.sigma_true) == [0.2] * 4 + [0.5] * 4 and list(rows.method) == ["lind", "moments"] * 4
    assert np.isfinite(rows.select_dtypes(float)).all(axis=None)


def test_a_finished_version_1_sweep_is_known_as_its_own_study(tmp_path):
    path = shutil.copy(KEPT / "sweep.h5", tmp_path)
    assert fn.sweep(fn.load(path).study, out=path).to_dataframe().equals(fn.load(KEPT / "sweep.h5").to_dataframe())


def test_version_2_files_load_whole():
    fit, run, sweep = (fn.load(KEPT.with_name("version2") / f"{kind}.h5") for kind in ("fit", "run", "sweep"))
    assert run.model == sweep.study.model == BLURRED
    np.testing.assert_allclose(run[:], fn.simulate(BLURRED, 200, dt=0.1, seed=7), atol=1e-5)
    assert (list(fit.params), fit.model.exposure) == (list(BLURRED.params), 1.0)
    assert np.ptp(fit.baseline(np.arange("2020-03-01", "2020-03-02", dtype="M8[h]"))) == pytest.approx(4, abs=0.3)
    assert "cycle of period 24 h" in repr(fit) and fit.plot().axes
    assert sweep.to_dataframe().filter(like="response").notna().all(axis=None)


def test_version_2_files_of_a_system_load_whole():
    kinds = "fit", "run", "sweep"
    fit, run, sweep = (fn.load(KEPT.with_name("version2") / f"system-{kind}.h5") for kind in kinds)
    assert run.model == sweep.study.model == SPIRAL
    np.testing.assert_allclose(run[:], fn.simulate(SPIRAL, 400, dt=0.2, seed=7), atol=1e-5)
    assert abs(scores(fit, SPIRAL)).max() < 3 and "D1[v] = " in repr(fit) and fit.plot().axes
    assert fit.derive(lambda system: system.noise[0, 0]).value == fit.params["noise[u]"]
    assert sweep.finished and sweep.to_dataframe()["D1[u]:v"].between(0.3, 1.7).all()


def test_a_fit_with_an_instrument_and_a_baseline_comes_back_the_same(tmp_path):
    fit = fn.fit(
        fn.simulate(BLURRED, 5000, dt=0.1, seed=0),
        dt=0.1,
        exposure="dt",
        response="fit",
        noise="wander",
        trend=2,
        period=7,
    )
    fit.save(tmp_path / "fit.h5")
    loaded = fn.load(tmp_path / "fit.h5")
    assert (loaded.to_dict(), repr(loaded), loaded.baseline(3.3)) == (fit.to_dict(), repr(fit), fit.baseline(3.3))


def newer(path, kind):
    shutil.copy(KEPT / f"{kind}.h5", path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    return "newer than this fastnoise"


def foreign(path, kind):
    with h5py.File(path, "w") as file:
        file["y"], file.attrs["format"] = np.arange(3), [1, 2]
    return "did not write"


def text(path, kind):
    path.write_text("t,y\n0,1\n")
    return "not an HDF5 file"


def empty(path, kind):
    path.touch()
    return "not an HDF5 file"


def truncated(path, kind):
    path.write_bytes((KEPT / f"{kind}.h5").read_bytes()[:-500])
    return "damaged"


def gutted(path, kind):
    shutil.copy(KEPT / f"{kind}.h5", path)
    with h5py.File(path, "r+") as file:
        del file[{"fit": "model", "run": "done", "sweep": "rows"}[kind]]
    return "damaged"


@pytest.mark.parametrize("kind", ["fit", "run", "sweep"])
@pytest.mark.parametrize("spoil", [newer, foreign, text, empty, truncated, gutted])
def test_other_files_are_refused_and_left_alone(tmp_path, kind, spoil, capsys):
    path = tmp_path / "file.h5"
    cause, before = spoil(path, kind), path.read_bytes()
    for action in fn.load, WRITERS.get(kind, fn.load):
        with pytest.raises(ValueError, match=cause):
            action(path)
    status, _, message = command(capsys, "show", path)
    assert status == 2 and cause in message
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_of_another_kind_is_refused(tmp_path, kind):
    path = shutil.copy(KEPT / "fit.h5", tmp_path)
    with pytest.raises(ValueError, match=f"holds a fit, not a {kind}. It is left as it was"):
        WRITERS[kind](path)


@pytest.mark.parametrize("kind", WRITERS)
def test_only_the_same_release_adds_to_a_file(tmp_path, kind):
    path = tmp_path / "file.h5"
    WRITERS[kind](path)
    with h5py.File(path, "r+") as file:
        file.attrs["fastnoise_version"] = "0.0.0"
    assert WRITERS[kind](path).version == "0.0.0"
    with h5py.File(path, "r+") as file:
        file["done"][...] = 0
    with pytest.raises(ValueError, match=r"begun by fastnoise 0\.0\.0"):
        WRITERS[kind](path)


def test_a_repacked_sweep_is_read_but_not_added_to(tmp_path):
    path = tmp_path / "file.h5"
    fn.sweep(STUDY, out=path)
    with h5py.File(path, "r+") as file:
        file.create_dataset("rows", data=file.pop("rows")[()], compression="gzip")
        file["done"][0, 1] = 0
    assert len(fn.load(path).to_dataframe()) == 1
    with pytest.raises(ValueError, match="repacked"):
        fn.sweep(STUDY, out=path)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_second_writer_in_the_same_process_is_refused(tmp_path, kind):
    with locking.sole_writer(tmp_path / "file.h5"), pytest.raises(ValueError, match="another job"):
        WRITERS[kind](tmp_path / ".." / tmp_path.name / "file.h5")
    assert WRITERS[kind](tmp_path / "file.h5").finished


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_system_without_locks_works_with_a_warning(tmp_path, kind, monkeypatch):
    real = h5py.File

    def no_lock(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    def file_without_lock(name, mode, **settings):
        if mode == "r" and settings.get("locking") is not False:
            no_lock(name)
        return real(name, mode, **settings)

    monkeypatch.setattr(locking, "_take", no_lock)
    monkeypatch.setattr(h5py, "File", file_without_lock)
    with pytest.warns(UserWarning, match="has no locks"):
        WRITERS[kind](tmp_path / "file.h5")
    assert fn.load(tmp_path / "file.h5").finished
    assert [path.name for path in tmp_path.iterdir()] == ["file.h5"]


def test_the_draft_of_a_killed_writer_is_cleared_away(tmp_path):
    for name in ".file.h5.new", ".file.h5.lock":
        (tmp_path / name).write_text("half")
    assert WRITERS["run"](tmp_path / "file.h5").finished
    assert [path.name for path in tmp_path.iterdir()] == ["file.h5"]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"nothing\.h5 does not exist"):
        fn.load(tmp_path / "nothing.h5")
