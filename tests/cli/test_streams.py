"""Readers that go away, and a full disk behind standard output."""

import os
import subprocess

import pytest

import fastnoise as fn
from fastnoise.io.runs import write_run
from tests.io.jobs import MODEL, python


def test_work_goes_on_when_nobody_reads_its_progress_or_its_report(tmp_path):
    code = (
        "import sys, fastnoise.cli as c, fastnoise.progress as p, fastnoise.io.runs as r; "
        "p.PATIENCE, r.STEPS = 0, 1024; sys.exit(c.main())"
    )
    words = "simulate --drift 1,-1 --diffusion 1 --n 1e4 --dt 0.01 --out".split()  # noqa: SIM905
    reading, writing = os.pipe()
    os.close(reading)
    with python("-c", code, *words, tmp_path / "run.h5", stdout=writing, stderr=writing) as job:
        os.close(writing)
        assert job.wait() == 0
    assert fn.load(tmp_path / "run.h5").finished


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on a file's size")
def test_a_full_disk_behind_standard_output_is_told_once(tmp_path, monkeypatch):
    write_run(MODEL, 100, tmp_path / "run.h5", dt=0.01)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    code = "import resource as r, sys, fastnoise.cli as c; r.setrlimit(r.RLIMIT_FSIZE, (9, 9)); sys.exit(c.main())"
    with (
        (tmp_path / "out.txt").open("w") as out,
        python("-B", "-c", code, "show", tmp_path / "run.h5", stdout=out, stderr=subprocess.PIPE) as job,
    ):
        message = job.communicate()[1]
    assert job.returncode == 2 and message.count("File too large") == 1
