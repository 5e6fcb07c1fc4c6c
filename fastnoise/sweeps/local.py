"""This machine's workers: threads, which in a long sweep hand their batches to processes.

A batch holds the GIL for part of its time, so threads alone fill only a few cores. A process takes a second
to start, so a short sweep starts none. They are not `multiprocessing`'s, which would run the user's script again.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import IO, Any

from fastnoise.kernels.runtime.cache import cache_folder
from fastnoise.sweeps.batch import Batch, run_batch

WORTHWHILE = 2.0  # seconds of work left for each worker
_CROWD = 8  # with fewer workers the GIL is seldom waited for, and the work left must be longer by the square
# On Windows, a library that loads while a thread waits on standard input hangs; so the pipe is first moved off it.
_BOOT = (
    "import os, pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "orders = os.fdopen(os.dup(0), 'rb'); os.dup2(os.open(os.devnull, os.O_RDONLY), 0); "
    f"sys.path[:] = pickle.load(orders); from {__name__} import serve; serve(orders)"
)


def serve(orders: IO[bytes]) -> None:
    """A child's life: batches in, rows out. It ends at once when its input closes, as it does if the parent dies."""
    answers, batches = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Batch]()
    os.dup2(2, 1)

    def listen() -> None:
        try:
            while True:
                batches.put(pickle.load(orders))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            pickle.dump(run_batch(batches.get()), answers)
            answers.flush()
    finally:
        os._exit(1)  # the parent runs the batch again, and so meets any error itself


class _Child:
    def __init__(self) -> None:
        pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT], stdin=pipe, stdout=pipe, stderr=quiet, env=environment
        )
        self._send(sys.path)

    def _send(self, message: Any) -> None:
        pickle.dump(message, self.process.stdin)
        self.process.stdin.flush()

    def run(self, batch: Batch) -> Any:
        self._send(batch)
        return pickle.load(self.process.stdout)


class LocalPool:
    """`count` workers for this many cells. The first works in this process, and so does one whose child fails."""

    def __init__(self, count: int, cells: int) -> None:
        self._threads, self._count, self._left = ThreadPoolExecutor(count, "fastnoise"), count, cells
        self._guard, self._stop = threading.Lock(), threading.Event()
        self._helpers: dict[int, _Child | None] = {}  # by thread
        self._children: list[_Child] = []
        self._batches, self._cells, self._seconds = 0, 0, 0.0

    def submit(self, batch: Batch) -> Future:
        return self._threads.submit(self._run, batch)

    def _helper(self) -> _Child | None:
        with self._guard:
            if self._stop.is_set():
                raise CancelledError
            thread = threading.get_ident()
            is_long = (
                self._seconds * self._left > WORTHWHILE * max(_CROWD / self._count, 1) ** 2 * self._count * self._cells
            )
            if is_long and thread not in self._helpers:
                self._helpers[thread] = None
                if len(self._helpers) > 1 and sys.executable and not hasattr(sys, "frozen") and cache_folder():
                    with contextlib.suppress(OSError):
                        self._children.append(_Child())
                        self._helpers[thread] = self._children[-1]
            return self._helpers.get(thread)

    def _run(self, batch: Batch) -> Any:
        answer = None
        if (child := self._helper()) is not None:
            try:
                answer = child.run(batch)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._helpers[threading.get_ident()] = None
        rows, seconds = answer or run_batch(batch, self._stop)
        with self._guard:
            self._batches, self._left = self._batches + 1, self._left - len(rows)
            if self._batches > self._count:  # the first ones load the kernels
                self._cells, self._seconds = self._cells + len(rows), self._seconds + seconds
        return rows, seconds

    def close(self) -> None:
        with self._guard:
            self._stop.set()
        for child in self._children:
            child.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for child in self._children:
            with contextlib.suppress(OSError), child.process:
                child.process.wait()
