"""BLAS on one thread while a batch runs.

Its own threads would spin on the cores of other workers, and the last bits of its sums depend on their number.
"""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_guard = threading.Lock()
_users = 0
_limit: Any = None


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """The setting belongs to the whole process, so the last thread to leave puts it back."""
    global _users, _limit
    with _guard:
        if not _users:
            _limit = _libraries().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _guard:
            _users -= 1
            if not _users:
                _limit.restore_original_limits()
