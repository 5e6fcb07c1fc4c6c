"""Threads, forks, caches and signals, each in a Python of its own."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap

import pytest

import fastnoise as fn
from fastnoise.kernels.runtime.compile import serial
from tests.processes import ROOT, noisy, series

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and file modes")
PRELUDE = """
import fastnoise as fn, numpy as np
def work(_=None):
    return fn.fit(fn.simulate(fn.Model([1, -1], [1, -1, 1], 1), 500_000, dt=0.01, seed=0), dt=0.01).params
def count():
    return fn.conditional_moments(np.arange(100.0), dt=1, bins=[0, 100]).M2.tolist()
"""
SQUARES = "[[1.0, 4.0, 9.0, 16.0]]"


def start(code, folder=ROOT, **environment):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=os.environ | environment, **pipes)


def output(process):
    out, errors = process.communicate(timeout=280)
    assert process.returncode == 0, errors
    return out.strip()


@pytest.fixture(scope="module")
def answer():
    """Found on one thread and on all, which also leaves both forms in the cache."""
    with serial():
        alone = fn.fit(fn.simulate(noisy("benchmark", 1), 500_000, dt=0.01, seed=0), dt=0.01).params
    assert fn.fit(series("benchmark", 1, 500_000), dt=0.01).params == alone
    return alone


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_two_python_threads_at_once(answer, layer):
    code = """
        from concurrent.futures import ThreadPoolExecutor
        print(list(ThreadPoolExecutor(2).map(work, range(12))))
    """
    assert output(start(code, NUMBA_THREADING_LAYER=layer)) == str([answer] * 12)


@posix
@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_a_forked_pool_after_the_parent_has_fitted(answer, layer):
    code = """
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context
        print([work(), *ProcessPoolExecutor(2, get_context("fork")).map(work, range(2))])
    """
    assert output(start(code, NUMBA_THREADING_LAYER=layer)) == str([answer] * 3)


@posix
@pytest.mark.parametrize("early", ["import fastnoise", ""], ids=["imported before", "imported after"])
def test_a_child_forked_after_the_users_own_threads_and_before_our_kernels(answer, early):
    code = f"""
        import os, numba, numpy
        {early}
        numba.njit(parallel=True)(lambda x: x.sum())(numpy.ones(100))
        if child := os.fork():
            os._exit(bool(os.waitpid(child, 0)[1]))
        exec({PRELUDE!r})
        print(work())
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(code)], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, str(answer)), done.stderr


def test_eight_processes_on_an_empty_cache_and_then_a_damaged_one(tmp_path):
    """Half of them call the kernel with another signature first. It is a small one, to keep the test short."""
    code = """
        import os
        from fastnoise.kernels.summary.tiles import add_tiles
        out = np.zeros((1, 4))
        for writable in [False, True][:: 1 - 2 * (os.getpid() % 2)]:
            halves = np.array([[0.5, 2, 4.5, 8]])
            halves.flags.writeable = writable
            add_tiles(halves, 0, 1, out)
        print(out.tolist())
    """
    racers = [start(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(8)]
    assert [output(racer) for racer in racers] == [SQUARES] * 8
    assert start(code, NUMBA_CACHE_DIR=str(tmp_path)).communicate() == (SQUARES + "\n", "")
    for path in tmp_path.rglob("*.nbc"):  # zeros in the machine code, which leave the pickle around it sound
        content = path.read_bytes()
        path.write_bytes(content[:200] + bytes(1000) + content[1200:])
    out, notes = start(code, NUMBA_CACHE_DIR=str(tmp_path)).communicate()
    assert out.strip() == SQUARES and notes.startswith("Compiling") and notes.count("\n") == 1


def test_no_writable_folder_and_a_generic_processor(tmp_path):
    """A plain file stands where each cache folder would go, which stops even a privileged user."""
    shutil.copytree(ROOT / "fastnoise", tmp_path / "fastnoise", ignore=shutil.ignore_patterns("__pycache__"))
    blocked = tmp_path / "fastnoise" / "kernels" / "__pycache__"
    blocked.touch()
    code = """
        from fastnoise.kernels.runtime.cache import cache_folder
        print(cache_folder(), count())
    """
    process = start(code, tmp_path, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(blocked), NUMBA_CPU_NAME="generic")
    assert output(process) == f"None {SQUARES}"


@posix
def test_a_long_fit_shows_progress_and_stops_on_ctrl_c():
    process = start("""
        import signal
        from fastnoise import progress
        signal.signal(signal.SIGINT, signal.default_int_handler)
        progress.PATIENCE = 0.1
        fn.fit(fn.simulate(fn.Model([1, -1], [1, -1, 1], 1), 10**7, dt=0.01, seed=0), dt=0.01, method="likelihood")
    """)
    seen = ""
    while "filtering" not in seen and process.poll() is None:
        seen += process.stderr.read(1)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]


def test_compile_fills_the_cache_for_any_number_of_threads(tmp_path):
    code = "from fastnoise.cli import main; main(['compile', 'simulate'])"
    folder, notes = start(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS="1").communicate()
    assert folder.startswith(str(tmp_path)) and "Ready: simulation" in notes
    code = "[fn.simulate(fn.Model([1, -1], [1, -1, 1]), n, dt=0.01, paths=40) for n in (10, 10**5)]"
    assert start(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS="2").communicate() == ("", "")


def test_an_untried_numba_compiles_the_plain_way_and_the_library_says_why_it_waits(tmp_path):
    code = """
        from fastnoise.kernels.runtime import linking
        linking.TRIED = (0, 0), (0, 0)
        from fastnoise.kernels.summary.tiles import add_tiles
        out = np.zeros((1, 4))
        add_tiles(np.array([[1.0, 4, 9, 16]]), 0, 1, out)
        print(out.tolist())
    """
    out, notes = start(code, NUMBA_CACHE_DIR=str(tmp_path)).communicate()
    assert out.strip() == SQUARES and "the cache does not have them yet" in notes
