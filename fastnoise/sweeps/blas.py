"""BLAS on one thread during a sweep.

Its own threads would spin on the cores of other workers, and the last bits of its sums depend on their number.
"""

from __future__ import annotations

import functools
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def single_threaded() -> AbstractContextManager[Any]:
    """Takes effect at once. Used in a `with` block, it is undone when the block ends."""
    return _libraries().limit(limits=1)
