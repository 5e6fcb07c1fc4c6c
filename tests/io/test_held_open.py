"""A notebook keeps a file open in h5py while the same process adds to it."""

import h5py
import numpy as np
import pytest

import fastnoise as fn
from fastnoise.io import durable, runs
from tests.io.jobs import MODEL
from tests.sweeps.studies import bits, study

OPENINGS = pytest.mark.parametrize(
    "opening", [{"mode": "r"}, {"mode": "r+"}, {"mode": "r", "locking": False}], ids=["r", "r+", "unlocked"]
)


def interrupted(monkeypatch, dataset, writes, job):
    write, seen = durable.InPlace.write, []

    def failing(self, name, *rest):
        seen.append(name)
        if name == dataset and seen.count(name) > writes:
            raise KeyboardInterrupt
        write(self, name, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(durable.InPlace, "write", failing)
        job()


@OPENINGS
def test_a_sweep_is_resumed_and_extended(tmp_path, monkeypatch, opening):
    out = tmp_path / "out.h5"
    interrupted(monkeypatch, "rows", 2, lambda: fn.sweep(study(), out=out, workers=1))
    with h5py.File(out, **opening) as file:
        rows = file["rows"]
        assert 0 < np.count_nonzero(rows[()]["status"]) < 12
        resumed = fn.sweep(study(), out=out)
        assert bits(fn.load(out)) == bits(resumed)
        fn.sweep(study(replicates=4), out=out)
    assert bits(fn.load(out)) == bits(fn.sweep(study(replicates=4)))


def test_cells_that_are_marked_but_empty_are_done_again(tmp_path):
    whole = fn.sweep(study(), out=tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        file["rows"][2:6] = np.zeros(4, file["rows"].dtype)
    assert len(fn.load(tmp_path / "out.h5")) == 8
    assert bits(fn.sweep(study(), out=tmp_path / "out.h5")) == bits(whole)


@OPENINGS
def test_a_run_is_resumed(tmp_path, monkeypatch, opening):
    path, whole = tmp_path / "run.h5", fn.simulate(MODEL, 5000, dt=0.01, seed=0)
    monkeypatch.setattr(runs, "STEPS", 1024)

    def job():
        return runs.write_run(MODEL, 5000, path, dt=0.01, seed=0)

    interrupted(monkeypatch, "y", 1, job)
    with h5py.File(path, **opening) as file:
        held = [file[name] for name in ("y", "done", "checkpoints")]
        assert all(data[()].size for data in held) and held[0][-1] == held[0][()][-1] == 0
        interrupted(monkeypatch, "y", 1, job)
        assert fn.load(path).done == 2048
        assert job().finished and np.array_equal(fn.load(path), whole)


def test_a_dataset_that_was_read_while_unfinished_is_fitted_whole(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    monkeypatch.setattr(runs, "STEPS", 1024)
    interrupted(monkeypatch, "y", 1, lambda: runs.write_run(MODEL, 5000, path, dt=0.01, seed=0))
    with h5py.File(path) as file:
        assert (y := file["y"])[()][-1] == 0
        runs.write_run(MODEL, 5000, path, dt=0.01)
        assert fn.fit(y).params == fn.fit(fn.simulate(MODEL, 5000, dt=0.01, seed=0), dt=0.01).params


@OPENINGS
def test_a_fit_is_loaded_and_replaced(tmp_path, opening):
    path, y = tmp_path / "fit.h5", fn.simulate(MODEL, 5000, dt=0.01, seed=0)
    first, second = fn.fit(y, dt=0.01), fn.fit(y, dt=0.02)
    first.save(path)
    with h5py.File(path, **opening):
        assert fn.load(path).params == first.params
        try:
            second.save(path, overwrite=True)
        except PermissionError as refusal:  # Windows
            assert "close it" in str(refusal) and fn.load(path).params == first.params
        else:
            assert fn.load(path).params == second.params
