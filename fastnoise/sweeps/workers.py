"""Where batches run: on this machine, on the user's executor, or on Dask."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from fastnoise import checks
from fastnoise.kernels.runtime.compile import thread_count
from fastnoise.sweeps.batch import Batch, run_batch
from fastnoise.sweeps.local import LocalPool

MAX_WORKERS, MAX_LOCAL_WORKERS = 100_000, 1024
_RECOUNT = 5.0  # seconds between counts of a cluster's workers, which come and go


@dataclass(frozen=True)
class Workers:
    """Attributes: `count` gives how many batches can run at once; each should take about `seconds`."""

    submit: Callable[[Batch], Future]
    count: Callable[[], int]
    seconds: float


def _is_dask(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def check_workers(executor: Any, workers: int | None) -> int | None:
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        raise ValueError(f"executor is {executor!r}; give a Dask Client, a concurrent.futures.Executor, or None")
    most = MAX_LOCAL_WORKERS if executor is None else MAX_WORKERS
    return None if workers is None else checks.whole("workers", workers, 1, most)


def _cluster_size(client: Any) -> Callable[[], int]:
    count, due = 1, 0.0

    def size() -> int:
        nonlocal count, due
        if time.monotonic() > due:
            threads = sum(client.nthreads().values())
            count, due = max(threads, 1), time.monotonic() + (_RECOUNT if threads else 0)
        return count

    return size


@contextlib.contextmanager
def engaged(executor: Any, workers: int | None, cells: int) -> Iterator[Workers]:
    """The user's executor is left running; our own workers are stopped."""
    if executor is None:
        count = workers or thread_count()
        with contextlib.closing(LocalPool(count, cells)) as pool:
            yield Workers(pool.submit, lambda: count, 0.25)
    elif _is_dask(executor):
        cluster = executor.get_executor(pure=False)
        size = _cluster_size(executor)
        yield Workers(lambda batch: cluster.submit(run_batch, batch), lambda: workers or size(), 1.0)
    else:
        count = workers or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        yield Workers(lambda batch: executor.submit(run_batch, batch), lambda: count, 0.5)
