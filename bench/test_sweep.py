"""Sweeps: the gain from a second core in the study of the paper's Fig. 8, and the cost of many short fits.

FASTNOISE_BENCH_SCALE, such as 0.1, shrinks the numbers of replicates (default 1).
"""

import dataclasses
import os
import time
import tracemalloc

import numpy as np

import fastnoise as fn
from bench.baselines import DT, HIDDEN
from bench.conftest import duration

SCALE = float(os.environ.get("FASTNOISE_BENCH_SCALE", "1"))
N = 10**6
SIGMAS = np.linspace(0, 1.2, 13)
FIGURE8 = fn.Study(
    model=HIDDEN, n=N, dt=DT, replicates=max(round(100 * SCALE), 2), methods="lind", grid={"sigma": SIGMAS}
)


def test_two_workers(race):
    fn.sweep(dataclasses.replace(FIGURE8, replicates=1))
    race(
        "Fig. 8's study on two workers",
        lambda: fn.sweep(FIGURE8, workers=2),
        "one worker",
        lambda: fn.sweep(FIGURE8, workers=1),
        at_least=1.7,
        rounds=3,
        warm=False,
    )


def short_fits(count):
    grid = {"sigma": np.linspace(0.05, 0.25, 10)}
    return fn.Study(
        model=fn.Model([0, -1], [1]), n=2000, dt=0.1, replicates=count // 10, grid=grid, fit={"diffusion_degree": 0}
    )


def test_many_short_fits(benchmark, record, tmp_path):
    count, times = 100 * max(round(1000 * SCALE), 1), []

    def run(study):
        began = time.perf_counter()
        result = fn.sweep(study, out=tmp_path / "study.h5", overwrite=True, workers=2)
        times.append(time.perf_counter() - began)
        assert result.finished

    run(short_fits(100))
    run(short_fits(count // 10))
    benchmark.pedantic(run, (short_fits(count),), rounds=1)
    texts = {"ours": duration(times[2]), "theirs": duration(times[1])}
    record(f"A sweep of {count:,} short fits", f"one of {count // 10:,}", times[2] / times[1], at_most=11, **texts)


def test_memory_grows_only_with_the_rows(benchmark, record, tmp_path):
    """Tracing slows every allocation, so this sweep is smaller. It counts the process that holds the results."""
    study, peaks, sizes = short_fits(100 * max(round(100 * SCALE), 1)), [], []

    def run(replicates):
        tracemalloc.start()
        result = fn.sweep(
            dataclasses.replace(study, replicates=replicates), out=tmp_path / f"{len(peaks)}.h5", workers=2
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        sizes.append(result._tables.rows.nbytes)

    fn.sweep(short_fits(100))
    run(study.replicates // 5)
    benchmark.pedantic(run, (study.replicates,), rounds=1)
    more, rows = peaks[1] - peaks[0], sizes[1] - sizes[0]
    texts = {"ours": f"{more / 1e6:.2f} MB", "theirs": f"{rows / 1e6:.2f} MB"}
    record("Memory that a five times larger sweep adds", "its added rows", more / rows, at_most=1.25, **texts)
