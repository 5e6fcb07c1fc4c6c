import errno
import signal
import sys

import pytest

import fastnoise as fn
from fastnoise.fitting.each import fit_batch
from fastnoise.io import durable
from fastnoise.sweeps import batch
from tests.io.jobs import command, progress, started, until
from tests.sweeps.studies import bits, study, study_file


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture
def fits(monkeypatch):
    """Grows by one with each fit."""
    calls = []

    def counted(options, series, dt):
        calls.extend([options] * len(series))
        return fit_batch(options, series, dt)

    monkeypatch.setattr(batch, "fit_batch", counted)
    return calls


def test_replicates_are_added_and_nothing_is_done_twice(out, fits):
    first = fn.sweep(study(replicates=2), out=out, workers=1)
    assert bits(fn.sweep(study(replicates=2), out=out, workers=1)) == bits(first) and len(fits) == 8
    grown = fn.sweep(study(replicates=5), out=out, workers=1)
    assert len(fits) == 20
    assert bits(grown) == bits(fn.load(out)) == bits(fn.sweep(study(replicates=5)))


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 4},
        {"replicates": 1},
        {"n": 9000},
        {"methods": ["lind"]},
        {"grid": {"sigma": [0.2, 0.6]}},
        {"fit": {"bins": 9}},
        {"model": {"drift": [0, -1], "diffusion": [1, -1, 1]}},
    ],
)
def test_a_different_study_is_refused(out, change):
    fn.sweep(study(replicates=2), out=out)
    before, other = out.read_bytes(), study(**{"replicates": 2} | change)
    with pytest.raises(ValueError, match=f"different study: its {next(iter(change))} is .* left as it was"):
        fn.sweep(other, out=out)
    assert out.read_bytes() == before
    fn.sweep(other, out=out, overwrite=True)
    assert fn.load(out).study == other


@pytest.mark.parametrize("error", [KeyboardInterrupt(), MemoryError()])
def test_an_interrupted_sweep_keeps_what_it_had(out, monkeypatch, error, fits, capsys):
    counted, stopped = batch.fit_batch, []

    def failing(options, series, dt):
        if len(fits) + len(series) > 7 or stopped:
            stopped.append(True)
            raise error
        return counted(options, series, dt)

    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(batch, "fit_batch", failing)
        fn.sweep(study(replicates=4), out=out, workers=1)
    begun = fn.load(out)
    assert not begun.finished and 4 <= len(begun) == len(begun.to_dataframe()) <= 6
    assert set(begun.to_dataframe().point) == {0, 1}
    status, text, _ = command(capsys, "show", out, "--plot", out.with_suffix(".svg"))
    assert status == 0 and f"unfinished, {len(begun)} of 16 fits" in text
    fits.clear()
    result = fn.sweep(study(replicates=4), out=out, workers=1)
    assert len(fits) == 16 - len(begun) and bits(result) == bits(fn.sweep(study(replicates=4)))


def test_rows_torn_by_a_full_disk_are_done_again(out, monkeypatch, capsys):
    write = durable.InPlace.write

    def failing(self, name, start, values):
        if name == "rows":
            values = values.copy()
            values["sigma"] = 99
            write(self, name, start, values)
            with durable.naming(out):
                raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(durable.InPlace, "write", failing)
        status, _, message = command(capsys, "sweep", study_file(out.parent), "--out", out)
    assert status == 2 and "out.h5: No space left on device; what was stored is kept" in message
    begun = fn.load(out)
    assert begun.to_dataframe().empty and begun.summary().fits.eq(0).all() and "0 of 12 fits" in repr(begun)
    with pytest.raises(ValueError, match="no fits yet"):
        begun.plot()
    assert bits(fn.sweep(study(), out=out)) == bits(fn.load(out)) == bits(fn.sweep(study()))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_signals_lose_nothing_and_a_second_writer_is_refused(out, capsys):
    words = ["sweep", study_file(out.parent, 30), "--out", out]
    for number in signal.SIGKILL, signal.SIGTERM, signal.SIGKILL:
        before = progress(out)
        with started(*words) as job:
            until(lambda before=before: progress(out) > before, job)
            job.send_signal(signal.SIGSTOP)
            if not fn.load(out).finished:
                status, _, message = command(capsys, *words)
                assert status == 2 and "being written by another job" in message
            job.send_signal(number)
            job.send_signal(signal.SIGCONT)
            if job.wait() == 130:
                assert "run the same command to go on" in job.stderr.read()
        assert progress(out) > before
        if fn.load(out).finished:  # a fast machine got there first
            break
    assert command(capsys, *words)[0] == 0
    assert bits(fn.load(out)) == bits(fn.sweep(study(replicates=30)))
