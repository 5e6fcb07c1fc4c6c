"""Whole processes: the wait on a small file, the first compilation, and other processors."""

import itertools
import json
import os
import platform
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from bench.conftest import duration, seconds
from tests.processes import DATA, ROOT

NAO = DATA / "norm.daily.nao.cdas.z500.19500101_current.csv"

LARGER_WORK = """
import fastnoise as fn
model = fn.Model([1, -1], [1, -1, 1], 1)
y = fn.simulate(model, 5_000_000, dt=0.01, seed=0)
fn.fit(y, dt=0.01, fixed={"d21": -1}), fn.fit_each(y.reshape(50, -1), dt=0.01), fn.smooth(y[:50_000], model, dt=0.01)
fn.sweep({"model": model, "n": 5000, "dt": 0.1, "methods": ["lind", "moments", "likelihood"]}), model.h1(y[:99], True)
"""


def python(*words, **environment):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, check=True).stdout


@pytest.fixture
def small_file(tmp_path):
    """NOAA's daily NAO index if it is at hand, or else a file like it."""
    if NAO.exists():
        return NAO
    days = pd.date_range("1950-01-01", periods=26_607)
    index = np.convolve(fn.simulate(fn.Model([0, -0.1], [0.06]), len(days), dt=1, seed=0), [0.5, 0.5], "same")
    table = pd.DataFrame({"year": days.year, "month": days.month, "day": days.day, "index": index})
    table.to_csv(tmp_path / "index.csv", index=False)
    return tmp_path / "index.csv"


def test_a_small_file(race, small_file):
    ours, theirs = lambda: python("-m", "fastnoise", "fit", small_file), lambda: python("-c", "import numba, pandas")
    race("`fastnoise fit` on 26,607 daily values", ours, "`import numba, pandas`", theirs, at_most=2)


def test_compile_leaves_nothing_to_compile(benchmark, record, small_file, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    whole = benchmark.pedantic(seconds, (lambda: python("-m", "fastnoise", "compile", **cache),), rounds=1)
    files, fit = set(tmp_path.rglob("*.nbc")), ["-m", "fastnoise", "fit", small_file]
    for method, degree in itertools.product(["moments", "lind", "likelihood"], ["0", "3"]):
        python(*fit, "--method", method, "--diffusion-degree", degree, **cache)
    python("-c", LARGER_WORK, **cache)
    assert set(tmp_path.rglob("*.nbc")) == files
    then = seconds(lambda: python(*fit, **cache))
    record(
        "`fastnoise compile`, all parts", "that fit after it", whole / then, ours=duration(whole), theirs=duration(then)
    )


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it reads x86 assembly")
def test_other_processors(benchmark, record, tmp_path):
    def probe(name, features=""):
        chosen = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features} if name else {}
        return json.loads(python("-m", "bench.probe", NUMBA_CACHE_DIR=str(tmp_path), **chosen))

    own = benchmark.pedantic(probe, ("",), rounds=1)
    for label, register, found in ("AVX2", "ymm", probe("haswell")), ("a generic x86-64", "xmm", probe("generic")):
        np.testing.assert_allclose(found["params"], own["params"], rtol=1e-3)
        assert all(register in registers for registers in found["packed"].values())
        for work, time in found["seconds"].items():
            texts = {"ours": duration(time), "theirs": duration(own["seconds"][work])}
            record(f"{work}, compiled for {label}", "this processor's own code", time / own["seconds"][work], **texts)
    assert all(own["packed"].values())
