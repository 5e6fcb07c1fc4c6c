"""Fixtures that time fastnoise against something else in the same run, and record the row for the docs."""

import statistics
import time

import numba
import pytest

from fastnoise import progress

SETTLE = 0.15  # seconds before each turn, in which the other side's idle threads stop spinning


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
    """record(work, against, ratio, at_least= or at_most=, ours=, theirs=) adds a row; a ratio past its bound fails.

    With `at_least` the ratio is our speed-up, and otherwise our cost over theirs.
    """

    def add(work, against, ratio, *, at_least=None, at_most=None, ours="", theirs=""):
        met = ratio >= (at_least or 0) and ratio <= (at_most or float("inf"))
        text = f"{float(f'{ratio:.3g}'):,g}× as {'much' if at_least is None else 'fast'}"
        row = {"work": work, "against": against, "ours": ours, "theirs": theirs, "ratio": text, "met": met}
        benchmark.extra_info.setdefault("rows", []).append(row)
        print(f"\n{work}: {ours} against {against} {theirs}: {text} (bound {at_least or at_most})")

    yield add
    past = [row for row in benchmark.extra_info.get("rows", []) if not row["met"]]
    assert not past


def duration(value):
    unit, size = next((pair for pair in [("s", 1), ("ms", 1e-3), ("µs", 1e-6)] if value >= pair[1]), ("ns", 1e-9))
    return f"{value / size:.3g} {unit}"


@pytest.fixture
def race(benchmark, record):
    """race(work, ours, against, theirs, at_least= or at_most=) times both, warm, and records the ratio of medians.

    The two take turns, so that a change in the machine's load falls on both, and each runs `rounds` times `repeats`.
    `per` is the amount of work that each side does in a call. `warm=False` leaves out the untimed first call.
    """

    def run(work, ours, against, theirs, *, at_least=None, at_most=None, rounds=5, repeats=1, per=(1, 1), warm=True):
        for side in (ours, theirs) * warm:
            side()
        mine, others = [], []

        def turn():
            for times, side in (others, theirs), (mine, ours):
                time.sleep(SETTLE)
                times.extend(seconds(side) for _ in range(repeats))

        benchmark.pedantic(turn, rounds=rounds)
        us, them = statistics.median(mine) / per[0], statistics.median(others) / per[1]
        ratio = us / them if at_least is None else them / us
        record(work, against, ratio, at_least=at_least, at_most=at_most, ours=duration(us), theirs=duration(them))

    return run
