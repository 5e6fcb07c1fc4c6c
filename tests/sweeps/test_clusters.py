"""Real Dask clusters on the loopback, which grow, or whose nodes differ from this one."""

import contextlib
import subprocess
import time

import pytest
from threadpoolctl import threadpool_info

import fastnoise as fn
from fastnoise.sweeps import batch
from tests.io.jobs import command, python, until
from tests.sweeps.studies import bits, study, study_file
from tests.sweeps.test_workers import LOCAL

distributed = pytest.importorskip("distributed")
LACKING = "sys.modules['fastnoise'] = None"
OTHER = "import fastnoise as f; f.__version__ = f._version.__version__ = '0.0.7'"


def here(workers):
    """Its workers are threads of this process."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp", **loopback
    )


def node(role, setting, *words):
    code = f"import sys; {setting}; from distributed.cli.dask_{role} import main; main()"
    return python("-c", code, *words, *LOCAL, stderr=subprocess.DEVNULL)


def test_an_adaptive_cluster_grows(monkeypatch):
    """Until it has, a series takes a quarter of a second; so there is work for three times Dask's target of 5 s."""
    asked, fit, sizes = study(replicates=30, methods="moments"), batch.fit_batch, [0]
    wanted = bits(fn.sweep(asked))

    def slow(options, series, dt):
        for _ in series:
            sizes.append(len(cluster.scheduler.workers))
            time.sleep(0.25 * (max(sizes) < 2))
        return fit(options, series, dt)

    monkeypatch.setattr(batch, "fit_batch", slow)
    with here(0) as cluster, distributed.Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=2, interval="50ms")
        assert bits(fn.sweep(asked, executor=client)) == wanted
    assert max(sizes) == 2


def test_a_scheduler_needs_no_fastnoise_and_a_worker_needs_this_release(tmp_path, monkeypatch, capsys):
    meeting, out = ["--scheduler-file", tmp_path / "scheduler.json"], tmp_path / "out.h5"
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(node("scheduler", LACKING, "--port", 0, *meeting))
        until(meeting[1].exists, scheduler)
        client = stack.enter_context(distributed.Client(scheduler_file=str(meeting[1])))
        words = ["sweep", study_file(tmp_path), "--out", out, "--overwrite", "--scheduler", client.scheduler.address]

        @contextlib.contextmanager
        def worker(setting):
            with node("worker", setting, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path, *meeting) as one:
                until(client.nthreads, one)
                yield
            until(lambda: not client.nthreads())

        with worker("import numpy, threadpoolctl; threadpoolctl.threadpool_limits(2, 'blas')"):
            (before,) = client.run(threadpool_info).values()
            assert command(capsys, *words)[0] == 0 and bits(fn.load(out)) == bits(fn.sweep(study()))
            (after,) = client.run(threadpool_info).values()
            assert before and all(library in after for library in before)

        for setting, cause in (LACKING, "lacks fastnoise"), (OTHER, f"has fastnoise 0.0.7, not {fn.__version__}"):
            with worker(setting), monkeypatch.context() as patch:
                status, _, message = command(capsys, *words)
                assert status == 2 and cause in message and "worker at tcp://127.0.0.1:" in message
                assert fn.load(out).finished
                patch.setattr("fastnoise.sweeps.cluster.check_versions", lambda client: None)  # as if it joined late
                with pytest.raises(ValueError, match=r"cannot run this sweep.*fastnoise.* on every node"):
                    fn.sweep(study(), executor=client)
