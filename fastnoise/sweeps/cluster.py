"""Batches on Dask.

A task that Dask itself cannot unpickle takes down the worker or hangs. So each is `pickle.loads` of some bytes, whose
unpickling runs the batch: the scheduler needs no fastnoise, and a worker that lacks it sends back an ordinary error.
"""

from __future__ import annotations

import asyncio
import contextlib
import pickle
import pkgutil
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from fastnoise._version import __version__
from fastnoise.sweeps.batch import Batch, run_batch

SECONDS = 1.0  # that a batch should take
_RECOUNT = 1.0  # seconds between counts of the workers, which come and go
_SURVEY = 5.0  # seconds to wait for the workers to tell their versions
_GROWTH = 2  # of an adaptive cluster, at each step
_REMEDY = f"install fastnoise[dask] {__version__} on every node, and start the workers again"


def is_client(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def run_sent(version: str, batch: bytes) -> Any:
    """Keep its name and arguments: they are how a worker of one release refuses a batch of another."""
    if version != __version__:
        raise ImportError(f"it has fastnoise {__version__}, not {version}")
    return run_batch(pickle.loads(batch))


class _Order:
    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def __reduce__(self) -> tuple[Any, ...]:
        return run_sent, (self._batch.version, pickle.dumps(self._batch))


def check_versions(client: Any) -> None:
    """Of the workers that are there now, and that answer soon. Any other is found out by its first batch."""

    async def ask() -> dict[str, Any]:
        question = client.run(pkgutil.resolve_name, "fastnoise:__version__", on_error="return")
        return await asyncio.wait_for(question, _SURVEY)

    with contextlib.suppress(TimeoutError):
        for address, answer in client.sync(ask).items():
            if isinstance(answer, ImportError | AttributeError):
                raise ValueError(f"the Dask worker at {address} lacks fastnoise ({answer}); {_REMEDY}")
            if isinstance(answer, str) and answer != __version__:
                raise ValueError(f"the Dask worker at {address} has fastnoise {answer}, not {__version__}; {_REMEDY}")


class Cluster:
    """The user's client, as a sweep needs it."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._threads, self._due = 1, 0.0

    def submit(self, batch: Batch) -> Future:
        return self._executor.submit(pickle.loads, pickle.dumps(_Order(batch)), key=f"fastnoise-{uuid.uuid4().hex}")

    def threads(self) -> int:
        if time.monotonic() > self._due:
            self._threads, self._due = max(sum(self._client.nthreads().values()), 1), time.monotonic() + _RECOUNT
        return self._threads

    def backlog(self) -> float:
        """Seconds of work to send for each thread. An adaptive cluster wants a thread for each `target-duration`."""
        import dask

        own = getattr(getattr(self._client.cluster, "_adaptive", None), "target_duration", None)
        target = dask.utils.parse_timedelta(own or dask.config.get("distributed.adaptive.target-duration"))
        return _GROWTH * target

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """A worker that joins later may lack what the first ones had."""
        try:
            yield
        except ImportError as error:
            check_versions(self._client)
            raise ValueError(f"a Dask worker cannot run this sweep ({error}); {_REMEDY}") from None
