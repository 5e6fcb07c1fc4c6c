"""BLAS on one thread during a sweep, or a large system's algebra.

Its own threads would spin on the cores of other workers, and the last bits of its sums depend on their number.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Holders:
    """The setting belongs to the process, so the last of its threads to leave puts back what the first one found."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.guard, self.count = threading.Lock(), 0
        self.first: Any = None


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.reset)


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Blocks on several threads may overlap in any order."""
    with _holders.guard:
        limit = _libraries().limit(limits=1)  # each time, since OpenMP's setting belongs to the thread
        _holders.first, _holders.count = _holders.first or limit, _holders.count + 1
    try:
        yield
    finally:
        with _holders.guard:
            _holders.count -= 1
            if not _holders.count:
                _holders.first.restore_original_limits()
                _holders.first = None
