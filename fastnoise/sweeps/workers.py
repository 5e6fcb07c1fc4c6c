"""Where batches run: on this machine, on the user's executor, or on Dask."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from fastnoise import checks
from fastnoise.kernels.runtime.compile import thread_count
from fastnoise.sweeps import cluster
from fastnoise.sweeps.batch import Batch, run_batch
from fastnoise.sweeps.local import LocalPool

MAX_WORKERS, MAX_LOCAL_WORKERS = 100_000, 1024
IN_FLIGHT = 2  # batches for each worker: one running, one waiting
_DEEPEST = 64  # the most, however long a backlog is wanted
_TRIES = 3  # pools in a row that may break with nothing done


@dataclass(frozen=True)
class Workers:
    """Whoever runs the batches.

    Attributes:
        count: gives how many batches can run at once.
        seconds: that each should take.
        backlog: the seconds of work that should wait for each worker, where that makes more of them come.
    """

    submit: Callable[[Batch], Future]
    count: Callable[[], int]
    seconds: float
    backlog: float = 0.0

    def want_more(self, batches: int, seconds: float) -> bool:
        """Than these, which are in flight."""
        count = self.count()
        return batches < IN_FLIGHT * count or (seconds < self.backlog * count and batches < _DEEPEST * count)


def check_workers(executor: Any, workers: int | None) -> int | None:
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        raise ValueError(f"executor is {executor!r}; give a Dask Client, a concurrent.futures.Executor, or None")
    if cluster.is_client(executor) and getattr(executor, "asynchronous", False):
        raise ValueError("executor is an asynchronous Dask Client; give one made without asynchronous=True")
    most = MAX_LOCAL_WORKERS if executor is None else MAX_WORKERS
    return None if workers is None else checks.whole("workers", workers, 1, most)


@contextlib.contextmanager
def _engaged(executor: Any, workers: int | None, cells: int) -> Iterator[Workers]:
    """The user's executor is left running; our own workers are stopped."""
    if executor is None:
        count = workers or thread_count()
        with contextlib.closing(LocalPool(count, cells)) as pool:
            yield Workers(pool.submit, lambda: count, 0.25)
    elif cluster.is_client(executor):
        dask = cluster.Cluster(executor)
        with dask.explaining():
            backlog = 0.0 if workers else dask.backlog()
            yield Workers(dask.submit, lambda: workers or dask.threads(), cluster.SECONDS, backlog)
    else:
        count = workers or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        yield Workers(lambda batch: executor.submit(run_batch, batch), lambda: count, 0.5)


def employ(executor: Any, workers: int | None, left: Callable[[], int], work: Callable[[Workers], None]) -> None:
    """Do `work` until no cell is `left`. One dead process breaks its whole pool, so a pool like it takes over."""
    given, failures = executor, 0
    with contextlib.ExitStack() as stack:
        while before := left():
            try:
                with _engaged(executor, workers, before) as engaged:
                    work(engaged)
            except BrokenExecutor as error:
                failures = failures + 1 if left() == before else 0
                if failures == _TRIES or not isinstance(given, ProcessPoolExecutor):
                    raise ValueError(
                        f"the executor's workers die ({error}). They may be out of memory, or starting a script "
                        'that lacks `if __name__ == "__main__":`. Mend that or leave out executor, and run the sweep '
                        "again; with out=, what was done is kept"
                    ) from None
                if executor is given:
                    warnings.warn(
                        "a worker died and broke the process pool; the sweep goes on in a new one", stacklevel=1
                    )
                size, context = (getattr(given, name, None) for name in ("_max_workers", "_mp_context"))
                executor = ProcessPoolExecutor(size, context)
                stack.callback(executor.shutdown, wait=False, cancel_futures=True)
