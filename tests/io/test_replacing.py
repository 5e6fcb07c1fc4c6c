"""Full disks, and the rules of Windows and macOS as their manuals give them, played by stand-ins."""

import errno
import os
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pytest

import fastnoise as fn
from fastnoise import cli
from fastnoise.io import locking, replacing
from tests.io.jobs import command
from tests.processes import series
from tests.sweeps.studies import study_file

posix = pytest.mark.skipif(os.name != "posix", reason="needs limits on a file's size, pipes and file modes")


@posix
@pytest.mark.parametrize(
    "line",
    [
        "smooth data.txt --dt 0.1 --model fit.h5 --out old.csv",
        "fit data.txt --dt 0.1 --out old.h5",
        "fit data.txt --dt 0.1 --plot old.svg",
        "show fit.h5 --plot old.png",
        "sweep study.toml --plot old.svg",
        "sweep study.toml --out old.h5",
    ],
)
def test_a_disk_that_fills_leaves_the_old_file(tmp_path, monkeypatch, capsys, line):
    import resource

    monkeypatch.chdir(tmp_path)
    np.savetxt("data.txt", y := series("ou", 0.4, 5000, 0.1))
    fn.fit(y, dt=0.1).save("fit.h5")
    study_file(tmp_path)
    words, limits = [*line.split(), "--overwrite"], resource.getrlimit(resource.RLIMIT_FSIZE)
    (old := Path(words[-2])).write_text("precious")
    before = set(tmp_path.iterdir())
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        status, _, message = command(capsys, *words)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert old.read_bytes() == b"precious" and set(tmp_path.iterdir()) == before
    assert status == 2 and f"{old}: File too large" in message and message.count("make room") == 1


@posix
def test_links_permissions_and_pipes_are_kept(tmp_path):
    real, link, pipe, heard = tmp_path / "real", tmp_path / "link", tmp_path / "pipe", []
    real.touch(0o600)
    link.symlink_to(real)
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: heard.append(pipe.read_bytes()), daemon=True)
    reader.start()
    for path in link, pipe:
        with replacing.replacing(path) as stream:
            stream.write(b"new")
    reader.join(60)
    assert link.is_symlink() and real.read_bytes() == b"new" and real.stat().st_mode & 0o777 == 0o600
    assert pipe.is_fifo() and heard == [b"new"]


def pretend(monkeypatch, module, platform):
    monkeypatch.setattr(module, "sys", types.SimpleNamespace(**vars(sys) | {"platform": platform}))


@pytest.mark.parametrize(("refusals", "content"), [(2, b"new"), (99, b"old")])
def test_windows_replaces_no_open_file(tmp_path, monkeypatch, refusals, content):
    path, replace, calls = tmp_path / "out.csv", os.replace, []

    def refusing(*paths):
        calls.append(paths)
        if len(calls) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(*paths)

    path.write_bytes(b"old")
    pretend(monkeypatch, replacing, "win32")
    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(replacing, "_PAUSES", [0] * 5)
    try:
        with replacing.replacing(path) as stream:
            stream.write(b"new")
    except PermissionError as error:
        assert "close it" in str(error) and error.filename == str(path)
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


def test_windows_removes_no_open_marker(tmp_path, monkeypatch):
    calls, unlink = [], Path.unlink

    def unless_open(path):
        try:
            os.fstat(calls[0][0])
        except OSError:
            return unlink(path)
        raise PermissionError(errno.EACCES, "The file is being used by another process")

    msvcrt = types.SimpleNamespace(LK_UNLCK=0, LK_NBLCK=2, locking=lambda *call: calls.append(call))
    with monkeypatch.context() as patch:
        pretend(patch, locking, "win32")
        patch.setitem(sys.modules, "msvcrt", msvcrt)
        patch.setattr(Path, "unlink", unless_open)
        with locking.sole_writer(tmp_path / "out.h5"):
            assert len(list(tmp_path.iterdir())) == 1
    assert [mode for _, mode, _ in calls] == [2, 0] and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("platform", "name", "status"), [("win32", None, 0), ("win32", "a?.h5", 2), ("linux", None, 2)]
)
def test_windows_calls_a_closed_pipe_an_invalid_argument(monkeypatch, capsys, platform, name, status):
    def failing(arguments):
        raise OSError(errno.EINVAL, "Invalid argument", name)

    pretend(monkeypatch, cli, platform)
    monkeypatch.setattr("fastnoise.cli.show.run", failing)
    assert command(capsys, "show", "run.h5")[0] == status


@pytest.mark.parametrize(("supported", "wanted"), [(True, [51]), (False, [51, "fsync"])])
def test_macos_empties_the_drives_cache(tmp_path, monkeypatch, supported, wanted):
    calls = []

    def control(descriptor, order):
        calls.append(order)
        if not supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    pretend(monkeypatch, replacing, "darwin")
    monkeypatch.setitem(sys.modules, "fcntl", types.SimpleNamespace(F_FULLFSYNC=51, fcntl=control))
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    with (tmp_path / "file").open("wb") as stream:
        replacing.sync(stream)
    assert calls == wanted
