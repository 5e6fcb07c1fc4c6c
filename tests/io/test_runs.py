import errno
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest

import fastnoise as fn
from fastnoise.io import durable, runs
from fastnoise.io.runs import write_run
from tests.io.jobs import MODEL, command, exported, progress, python, started, until

SIMULATE = ["simulate", "--drift", "1,-1", "--diffusion", "1,-1,1", "--sigma", 0.5, "--dt", 0.01]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "STEPS", 4096)
    return tmp_path / "run.h5"


def break_off(monkeypatch, path, error, writes=3, model=MODEL, **settings):
    """Begin a run, and let `error` strike halfway through a write."""
    write, calls = durable.InPlace.write, iter(range(10**6))

    def failing(self, name, start, values):
        if name == "y" and next(calls) == writes:
            write(self, name, start, np.full(len(values) // 2, np.nan))
            with durable.naming(path):
                raise error
        write(self, name, start, values)

    with monkeypatch.context() as patch, pytest.raises(type(error)) as caught:
        patch.setattr(durable.InPlace, "write", failing)
        write_run(model, 30_001, path, dt=0.01, **settings)
    return caught.value


@pytest.mark.parametrize(("n", "substeps"), [(1, None), (8192, None), (30_001, None), (1001, 7), (130, 5000)])
def test_a_run_has_the_bits_of_simulate(path, n, substeps):
    run = write_run(MODEL, n, path, dt=0.01, seed=2**64 - 1, substeps=substeps)
    assert np.array_equal(run, fn.simulate(MODEL, n, dt=0.01, seed=2**64 - 1, substeps=substeps))
    assert (run.model, len(run), run.dt, run.seed, run.finished) == (MODEL, n, 0.01, 2**64 - 1, True)


def test_a_fit_from_disk_equals_the_fit_in_memory(tmp_path, capsys):
    path, n = tmp_path / "run.h5", 2**22 + 12_345
    assert command(capsys, *SIMULATE, "--n", n, "--seed", 3, "--out", path)[0] == 0
    fit = fn.fit(fn.simulate(MODEL, n, dt=0.01, seed=3), dt=0.01)
    with h5py.File(path) as file:
        assert fn.fit(file["y"]).to_dict() == fn.fit(fn.load(path)).to_dict() == fit.to_dict()
    assert command(capsys, "fit", path)[:2] == (0, f"{fit}\n")
    assert "100,001 samples, dt = 0.01" in command(capsys, "fit", path, "--to", 1000)[1]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_broken_off_run_goes_on_with_its_own_seed(path, monkeypatch, error, capsys):
    raised = break_off(monkeypatch, path, error)
    assert isinstance(raised, KeyboardInterrupt) or "make room and run the same command" in str(raised)
    begun = fn.load(path)
    assert (begun.done, begun.finished) == (3 * 4096, False)
    assert "unfinished: 12,288 samples" in command(capsys, "show", path)[1]
    status, _, message = command(capsys, "fit", path)
    assert status == 2 and "unfinished" in message
    with h5py.File(path) as file:  # a reader does not hold up the writer
        with pytest.raises(ValueError, match="unfinished"):
            fn.fit(file["y"])
        monkeypatch.setattr(runs, "STEPS", 1024)
        write_run(MODEL, 30_001, path, dt=0.01)
    assert np.array_equal(fn.load(path), fn.simulate(MODEL, 30_001, dt=0.01, seed=begun.seed))


@pytest.mark.parametrize("change", [["--seed", 1], ["--n", 30_002], ["--sigma", 1], ["--dt", 0.02], ["--substeps", 2]])
def test_a_different_run_is_refused(path, monkeypatch, change, capsys):
    break_off(monkeypatch, path, KeyboardInterrupt(), seed=0)
    before, words = path.read_bytes(), [*SIMULATE, "--n", 30_001, "--seed", 0, "--out", path, *change]
    status, _, message = command(capsys, *words)
    assert status == 2 and f"different run: its {change[0][2:]} is" in message and "--overwrite" in message
    assert path.read_bytes() == before
    assert command(capsys, *words, "--overwrite")[0] == 0 and fn.load(path).finished


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--n", "1e17"], "its disk has"),
        (["--n", 0], "give at least 1"),
        (["--n", 100, "--drift", "0,1", "--diffusion", 1], "no stationary density"),
        (["--n", 100, "--out", "run.csv"], "is an HDF5 file"),
    ],
)
def test_bad_requests_leave_nothing(tmp_path, monkeypatch, words, cause, capsys):
    monkeypatch.chdir(tmp_path)
    status, _, message = command(capsys, *SIMULATE, "--out", "run.h5", *words)
    assert status == 2 and cause in message
    assert not list(tmp_path.iterdir())


def test_show_exports_and_draws_what_there_is(path, monkeypatch, capsys):
    break_off(monkeypatch, path, KeyboardInterrupt(), seed=0)
    monkeypatch.setattr("fastnoise.report.run._PIECE", 5000)
    status, text, message = command(capsys, "show", path, "--csv", "--plot", path.with_suffix(".png"))
    table = exported(text)
    assert status == 0 and "unfinished" in message and path.with_suffix(".png").read_bytes()[1:4] == b"PNG"
    assert np.array_equal(table.y, fn.simulate(MODEL, 3 * 4096, dt=0.01, seed=0))
    assert np.array_equal(table.t, np.arange(3 * 4096) / 100)


@posix
def test_signals_lose_nothing_and_a_second_writer_is_refused(tmp_path, capsys):
    path = tmp_path / "run.h5"
    words = [*SIMULATE, "--n", 160_000, "--substeps", 400, "--seed", 5, "--out", path]
    for number in signal.SIGKILL, signal.SIGTERM, signal.SIGKILL:
        before = progress(path)
        with started(*words) as job:
            until(lambda before=before: progress(path) > before, job)
            job.send_signal(signal.SIGSTOP)
            status, _, message = command(capsys, *words, "--overwrite")
            assert status == 2 and "being written by another job" in message
            job.send_signal(number)
            job.send_signal(signal.SIGCONT)
            assert job.wait() == (130 if number == signal.SIGTERM else -number)
        assert before < progress(path) < 160_000
    assert command(capsys, *words)[0] == 0
    assert np.array_equal(fn.load(path), fn.simulate(MODEL, 160_000, dt=0.01, seed=5, substeps=400))
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_a_disk_that_fills_as_the_file_is_made_keeps_the_old_one(path):
    before = write_run(MODEL, 100, path, dt=0.01).path.read_bytes()
    limited = (
        "import resource, sys, fastnoise.cli as c; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, 2**22)); sys.exit(c.main())"
    )
    with python("-c", limited, *SIMULATE, "--n", "1e6", "--out", path, "--overwrite", stdout=subprocess.PIPE) as job:
        _, message = job.communicate()
    assert job.returncode == 2 and "make room" in message and "Traceback" not in message
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_run_through_an_instrument_goes_on_from_its_checkpoint(path, monkeypatch):
    model = fn.Model([0, -1], [1], 0.2, exposure=0.01, response=0.15, sigma_corr=0.5, tau_corr=20)
    break_off(monkeypatch, path, KeyboardInterrupt(), model=model, seed=1)
    assert "exposure of 0.01" in repr(begun := fn.load(path)) and 0 < begun.done < 30_001
    assert np.array_equal(write_run(model, 30_001, path, dt=0.01), fn.simulate(model, 30_001, dt=0.01, seed=1))
