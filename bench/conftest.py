"""Fixtures that time fastnoise against something else in the same run, and record the row for the docs."""

import time

import numba
import pytest

from fastnoise import progress


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@pytest.fixture(autouse=True)
def two_threads_and_no_bars():
    numba.set_num_threads(min(2, numba.config.NUMBA_NUM_THREADS))
    with progress.hidden():
        yield


@pytest.fixture
def record(benchmark):
    """record(work, against, ratio, at_least= or at_most=, ours=, theirs=) adds a row; a missed goal fails."""

    def add(work, against, ratio, *, at_least=None, at_most=None, ours="", theirs=""):
        met = ratio >= (at_least or 0) and ratio <= (at_most or float("inf"))
        goal = f"≥ {at_least:g}" if at_least else f"≤ {at_most:g}" if at_most else ""
        row = {"work": work, "against": against, "ours": ours, "theirs": theirs, "ratio": ratio, "goal": goal}
        benchmark.extra_info.setdefault("rows", []).append(row | {"met": met})
        print(f"\n{work}: {ours} against {against} {theirs}: ratio {ratio:.3g} (goal {goal or 'none'})")

    yield add
    missed = [row for row in benchmark.extra_info.get("rows", []) if not row["met"]]
    assert not missed


def duration(value):
    unit, size = next((pair for pair in [("s", 1), ("ms", 1e-3), ("µs", 1e-6)] if value >= pair[1]), ("ns", 1e-9))
    return f"{value / size:.3g} {unit}"


@pytest.fixture
def race(benchmark, record):
    """race(work, ours, against, theirs, at_least= or at_most=) times both, warm, and records the best of each.

    The two take turns, so that a change in the machine's load falls on both. With `at_most` the ratio is our
    time over theirs; otherwise it is our speed-up. `per` is the amount of work that each side does in a call.
    """

    def run(work, ours, against, theirs, *, at_least=None, at_most=None, rounds=5, repeats=1, per=(1, 1)):
        ours()
        theirs()
        mine, others = [], []

        def turn():
            others.append(seconds(theirs))
            mine.extend(seconds(ours) for _ in range(repeats))

        benchmark.pedantic(turn, rounds=rounds)
        us, them = min(mine) / per[0], min(others) / per[1]
        ratio = us / them if at_most else them / us
        record(work, against, ratio, at_least=at_least, at_most=at_most, ours=duration(us), theirs=duration(them))

    return run
