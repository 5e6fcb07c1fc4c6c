"""The same bits wherever the batches run."""

import contextlib
import dataclasses
import multiprocessing
import os
import socket
import subprocess
import sys
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fastnoise as fn
from fastnoise import blas
from fastnoise.sweeps import batch, local, running, workers
from tests.io.jobs import command, python, until
from tests.sweeps.studies import bits, study, study_file

REPLICATES = 8
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def wanted():
    return bits(fn.sweep(study(replicates=REPLICATES), workers=1))


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


def test_threads(wanted):
    assert bits(fn.sweep(study(replicates=REPLICATES), workers=2)) == wanted


def test_the_number_of_blas_threads_changes_no_bit_and_is_put_back():
    large, found = study(n=200_000, replicates=1, methods="lind", fit={"bins": 100}), set()
    for threads in 1, 2:
        with threadpool_limits(threads, "blas"):
            before = threadpool_info()
            found.add(bits(fn.sweep(large)))
            assert all(library in threadpool_info() for library in before)
    assert len(found) == 1


def test_blas_is_put_back_by_the_last_of_overlapping_batches():
    with threadpool_limits(2, "blas"):
        before, first, second = blas_threads(), blas.single_threaded(), blas.single_threaded()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert min(blas_threads()) == 1
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_a_process_pool_and_one_whose_worker_is_killed(wanted, monkeypatch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(np.zeros, 1).result()  # which loads BLAS there
        before = pool.submit(threadpool_info).result()
        assert bits(fn.sweep(study(replicates=REPLICATES), executor=pool)) == wanted
        after = pool.submit(threadpool_info).result()
        kill_at_first_rows(monkeypatch, *pool._processes.values())
        with pytest.warns(UserWarning, match="goes on in a new one"):
            assert bits(fn.sweep(study(replicates=REPLICATES), executor=pool)) == wanted
    assert before and all(library in after for library in before)


@pytest.mark.filterwarnings("ignore:a worker died")
@pytest.mark.parametrize("kind", [ProcessPoolExecutor, ThreadPoolExecutor])
def test_workers_that_keep_dying_end_the_sweep_with_the_cause(kind, monkeypatch):
    def broken(*task):
        raise BrokenExecutor("it was killed")

    monkeypatch.setattr(kind, "submit", broken)
    with kind(1) as pool, pytest.raises(ValueError, match=r"workers die \(it was killed\).*out of memory"):
        fn.sweep(study(), executor=pool)


def test_local_children_and_one_that_dies(wanted, monkeypatch):
    run, answers = local._Child.run, []

    def once(child, cells):
        if answers:
            child.process.kill()
        answers.append((child, run(child, cells)))
        return answers[-1][1]

    monkeypatch.setattr(local, "WORTHWHILE", 0)
    monkeypatch.setattr(local._Child, "run", once)
    asked, rows = study(replicates=REPLICATES), []
    with blas.single_threaded(), contextlib.closing(local.LocalPool(2, 10**6)) as pool:
        while not answers or any(pool._helpers.values()):
            futures = [pool.submit(batch.Batch.of(asked, point, range(REPLICATES))) for point in range(2)]
            rows.append(b"".join(future.result()[0].tobytes() for future in futures))
    assert set(rows) == {wanted} and len(answers) == 1 and answers[0][0].process.returncode is not None


def test_a_child_ends_with_its_parent():
    child = local._Child()
    with child.process:
        child.run(batch.Batch.of(study(), 0, range(1)))
        if sys.platform == "linux":  # a read that waits on standard input would hang an import on Windows
            assert os.readlink(f"/proc/{child.process.pid}/fd/0") == os.devnull
        child.process.stdin.close()
        assert child.process.wait() == 0


def test_few_batches_are_in_flight(wanted):
    class Watched(ThreadPoolExecutor):
        def submit(self, *task):
            waiting.append(sum(not future.done() for future in futures))
            futures.append(super().submit(*task))
            return futures[-1]

    futures, waiting = [], []
    with Watched(1) as pool:
        assert bits(fn.sweep(study(replicates=REPLICATES), executor=pool)) == wanted
    assert len(futures) > workers.IN_FLIGHT > max(waiting)


def test_a_worker_of_another_release_refuses():
    with pytest.raises(ValueError, match="install the same on every node"):
        batch.run_batch(dataclasses.replace(batch.Batch.of(study(), 0, range(1)), version="0.0.0"))


@pytest.fixture
def cluster(tmp_path):
    """A client, and the processes of a scheduler and of two workers."""
    distributed = pytest.importorskip("distributed")
    meeting = ["--scheduler-file", tmp_path / "scheduler.json"]
    worker = ["distributed.cli.dask_worker", "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path]
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(python("-m", *words, *LOCAL, *meeting, stderr=subprocess.DEVNULL))
            for words in (["distributed.cli.dask_scheduler", "--port", 0], worker, worker)
        ]
        until(meeting[1].exists, processes[0])
        client = stack.enter_context(distributed.Client(scheduler_file=str(meeting[1]), timeout=3))
        until(lambda: len(client.nthreads()) == 2, processes[1])
        yield client, *processes


def kill_at_first_rows(monkeypatch, process):
    learn = running.Plan.learn

    def killing(*arguments):
        process.kill()
        learn(*arguments)

    monkeypatch.setattr(running.Plan, "learn", killing)


def test_dask_with_a_killed_worker_and_a_killed_scheduler(cluster, wanted, tmp_path, monkeypatch, capsys):
    import dask

    client, scheduler, worker, _ = cluster
    address, out = client.scheduler.address, tmp_path / "out.h5"
    assert all(place.startswith("tcp://127.0.0.1:") for place in [address, *client.nthreads()])
    assert bits(fn.sweep(study(replicates=REPLICATES), executor=client)) == wanted

    words = ["sweep", study_file(tmp_path, REPLICATES), "--out", out]
    with monkeypatch.context() as patch:
        kill_at_first_rows(patch, worker)
        assert command(capsys, *words, "--scheduler", address)[0] == 0
    assert worker.wait() != 0 and bits(fn.load(out)) == wanted

    client.close()
    with monkeypatch.context() as patch, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        kill_at_first_rows(patch, scheduler)
        status, _, message = command(capsys, *words, "--scheduler", address, "--overwrite")
    assert status == 2 and "the cluster failed" in message and "without --overwrite" in message
    assert len(fn.load(out)) > 0
    assert command(capsys, *words)[0] == 0 and bits(fn.load(out)) == wanted


def test_no_scheduler_and_no_dask(tmp_path, monkeypatch, capsys):
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        words = ["sweep", study_file(tmp_path), "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"]
        status, _, message = command(capsys, *words)
        assert status == 2 and "no Dask scheduler answers" in message
        monkeypatch.setitem(sys.modules, "distributed", None)
        status, _, message = command(capsys, *words)
        assert status == 2 and "fastnoise[dask]" in message
