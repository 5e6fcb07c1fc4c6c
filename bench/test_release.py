"""Against release 0.1.0, which is unpacked from git and runs in processes of its own, with its own cache."""

import contextlib
import io
import itertools
import os
import subprocess
import sys
import tarfile

import pytest

from tests.processes import ROOT

RELEASE, AGAINST = "1b43de2", "release 0.1.0"
SCALE = float(os.environ.get("FASTNOISE_BENCH_SCALE", "1"))
SET_UP = f"""
import sys, numpy as np, fastnoise as fn
from fastnoise import progress
progress.PATIENCE = np.inf
model = fn.Model([-0.0026, -0.04], [0.039, 0.0015, 0.016], 0.455)
y = fn.simulate(model, 16_801, dt=1, seed=0)
short = dict(model=model, n=16_801, dt=1, replicates={round(10_000 * SCALE)})
figure8 = dict(model=fn.Model([1, -1], [1, -1, 1]), n=10**6, dt=0.01, replicates={round(100 * SCALE)})
figure8 |= dict(methods=["lind", "moments"], grid=dict(sigma=np.linspace(0, 1.2, 13)))
for line in sys.stdin:
    exec(line)
    print(flush=True)
"""
FIRST_FIT = """
import numpy as np, fastnoise as fn
kicks, noise = np.random.default_rng(0).normal(size=(2, 20_000))
assert not fn.fit(np.convolve(kicks, 0.95 ** np.arange(200), "same") + noise, dt=1).flags
"""


@pytest.fixture(scope="module")
def trees():
    """This checkout, and the release."""
    archive, folder = (
        subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True),
        ROOT / ".benchmarks" / RELEASE,
    )
    if archive.returncode:
        pytest.skip("the release is not in this clone's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return ROOT, folder


def python(tree, code, **environment):
    environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_NUM_THREADS": "2"} | environment
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], cwd=tree, env=environment, **pipes)


@pytest.fixture(scope="module")
def both(trees):
    """both(line) gives two functions that run that line: here, and in the release."""

    def run(process, line):
        print(line, file=process.stdin, flush=True)
        assert process.stdout.readline()

    with contextlib.ExitStack() as stack:
        processes = [stack.enter_context(python(tree, SET_UP)) for tree in trees]
        for process in processes:
            run(
                process, "fn.fit(y, dt=1), fn.sweep(short | dict(replicates=8)), fn.sweep(figure8 | dict(replicates=1))"
            )
        yield lambda line: [lambda process=process: run(process, line) for process in processes]


def test_a_short_fit(race, both):
    ours, theirs = both("for _ in range(50): fn.fit(y, dt=1)")
    race("Default fit of 16,801 samples", ours, AGAINST, theirs, at_least=4, rounds=21, per=(50, 50))


@pytest.mark.parametrize(
    ("work", "study", "least"),
    [("A sweep of 10,000 such fits", "short", 5), ("Fig. 8's study, by `lind` and `moments`", "figure8", 2)],
)
def test_a_sweep(race, both, work, study, least):
    ours, theirs = both(f"fn.sweep({study}, workers=2)")
    race(work, ours, AGAINST, theirs, at_least=least, rounds=3, warm=False)


def test_the_first_fit(race, trees, tmp_path):
    caches = (str(tmp_path / str(k)) for k in itertools.count())

    def first(tree):
        with python(tree, FIRST_FIT, NUMBA_CACHE_DIR=next(caches)) as process:
            assert process.wait() == 0

    race(
        "The first fit, on an empty cache",
        lambda: first(trees[0]),
        AGAINST,
        lambda: first(trees[1]),
        at_most=1.5,
        rounds=3,
        warm=False,
    )
