"""A run of 10⁹ samples (8 GB): the memory that writing and fitting it take, and the fit against only reading it.

FASTNOISE_BENCH_SCALE, such as 0.1, shrinks the run (default 1). The files are deleted afterwards.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastnoise as fn
from bench.baselines import DT, noisy_series
from fastnoise.summary.sums import CHUNK

N = round(1e9 * float(os.environ.get("FASTNOISE_BENCH_SCALE", "1")))
SIMULATE = ["simulate", "--drift", "1,-1", "--diffusion", "1,-1,1", "--sigma", "1", "--dt", "0.01", "--seed", "0"]
MOST_MEMORY = 600e6
# A child's peak counts that of the process that started it, so a small one stands in between.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)


def measured(*words):
    """The command's peak resident memory in bytes, and its output."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "fastnoise", *map(str, words)]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True, cwd=Path(__file__).parent.parent)
    return int(outcome.stderr) * (1 if sys.platform == "darwin" else 1024), outcome.stdout


def write_and_fit(path, n):
    writing, _ = measured(*SIMULATE, "--n", n, "--out", path, "--overwrite")
    fitting, text = measured("fit", path, "--json")
    return max(writing, fitting), json.loads(text)


@pytest.fixture
def path(tmp_path):
    yield tmp_path / "run.h5"
    (tmp_path / "run.h5").unlink(missing_ok=True)


def test_memory(benchmark, record, path):
    write_and_fit(path, 2 * CHUNK)  # compiles whatever the cache lacks
    short, result = write_and_fit(path, N // 10)
    assert result == fn.fit(noisy_series(N // 10), dt=DT).to_dict()
    long, result = benchmark.pedantic(write_and_fit, (path, N), rounds=1)
    assert result["converged"] and result["n"] + result["gaps"] == N
    work, ours = f"Peak memory to write and fit {N:,} samples", f"{long / 1e6:.0f} MB"
    assert long < MOST_MEMORY
    record(work, "a tenth as many", long / short, at_most=1.2, ours=ours, theirs=f"{short / 1e6:.0f} MB")


@pytest.mark.parametrize("place", ["the disk", "the page cache"])
def test_fit_against_reading(race, path, place):
    if place == "the disk" and not hasattr(os, "posix_fadvise"):
        pytest.skip("this system cannot drop a file from its cache")
    measured(*SIMULATE, "--n", N, "--out", path)

    def forget():
        if place == "the disk":
            with path.open("rb") as stream:
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def fit():
        forget()
        assert fn.fit(fn.load(path)).converged

    def read():
        forget()
        with h5py.File(path) as file:
            assert all(np.isfinite(file["y"][start : start + CHUNK][-1]) for start in range(0, N, CHUNK))

    race(
        f"Fit of {N:,} samples from {place}", fit, "only reading them with h5py", read, at_most=3, rounds=3, warm=False
    )
