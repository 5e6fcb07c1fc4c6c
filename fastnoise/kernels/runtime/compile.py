"""Compile options, and the choice between a kernel's parallel and serial form."""

from __future__ import annotations

import contextlib
import hashlib
import os
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np

from fastnoise.kernels.runtime.cache import keep_on_disk

_P = ParamSpec("_P")
_R = TypeVar("_R")
_F = TypeVar("_F", bound=Callable[..., Any])

# No fastmath: it would let NaN tests fold away, and let the serial and the parallel form round differently.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def inline(function: _F) -> _F:
    """A small function for kernels to call. It must not allocate, since it counts no references."""
    return cast(_F, numba.njit(**_INNER, _nrt=False, forceinline=True)(function))


def routine(function: _F) -> _F:
    """Like `inline`, for a function that is too large to copy into each caller."""
    return cast(_F, numba.njit(**_INNER, _nrt=False)(function))


def view(function: _F) -> _F:
    """A few lines that return parts of arrays, which `inline` may not. They are pasted into the caller."""
    return cast(_F, numba.njit(**_INNER, inline="always")(function))


def task(function: _F) -> _F:
    """A function for kernels to call that allocates its own scratch arrays."""
    return cast(_F, numba.njit(**_INNER)(function))


class _Threads(threading.local):
    serial = False


_this_thread = _Threads()
_pool = threading.Lock()  # the workqueue layer aborts the process if two threads enter it at once
_building = threading.Lock()
_pool_is_lost = False


def _after_fork() -> None:
    """Numba's threads do not survive a fork, and OpenMP kills a child that asks for them."""
    global _pool, _building, _pool_is_lost
    _pool, _building = threading.Lock(), threading.Lock()
    with contextlib.suppress(ValueError):  # raised while no thread has been started
        numba.threading_layer()
        _pool_is_lost = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Keep kernels on the calling thread, for a worker that is itself one of many."""
    before, _this_thread.serial = _this_thread.serial, True
    try:
        yield
    finally:
        _this_thread.serial = before


def thread_count() -> int:
    """How many threads a parallel kernel would get here."""
    return 1 if _this_thread.serial or _pool_is_lost else int(numba.get_num_threads())


def _kind(value: Any) -> Any:
    """What decides an argument's Numba type, found faster than `numba.typeof` finds it."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype.char, value.ndim, flags.c_contiguous, flags.writeable
    if isinstance(value, tuple):
        return tuple(map(_kind, value))
    return "float" if isinstance(value, float) else type(value).__name__


class Kernel(Generic[_P, _R]):
    """A compiled entry point, cached on disk, that releases the GIL.

    Every form and signature is compiled under a name of its own. Numba numbers the signatures of one
    name as they arrive, so processes that race on an empty cache could otherwise swap their code.
    """

    def __init__(self, function: Callable[_P, _R]) -> None:
        self.function = cast(types.FunctionType, function)
        self.forms: dict[Any, Callable[_P, _R]] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        """Run on the calling thread."""
        return self._form(False, args)(*args, **kwargs)

    def threaded(self, worthwhile: bool, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        """Spread the `prange` loop over Numba's threads, if that is worthwhile and they are free."""
        pool = _pool
        if worthwhile and thread_count() > 1 and pool.acquire(blocking=False):
            try:
                return self._form(True, args)(*args, **kwargs)
            finally:
                pool.release()
        return self(*args, **kwargs)

    def _form(self, parallel: bool, args: tuple[Any, ...]) -> Callable[_P, _R]:
        key = parallel, _kind(args)
        if key not in self.forms:
            with _building:
                if key not in self.forms:
                    self.forms[key] = self._build(parallel, hashlib.sha256(repr(key).encode()).hexdigest()[:10])
        return self.forms[key]

    def _build(self, parallel: bool, tag: str) -> Callable[_P, _R]:
        twin = types.FunctionType(self.function.__code__, self.function.__globals__)
        twin.__qualname__ = f"{self.function.__qualname__}_{tag}"
        dispatcher = numba.njit(**_OPTIONS, nogil=True, parallel=parallel)(twin)
        keep_on_disk(dispatcher)
        return dispatcher


def kernel(function: Callable[_P, _R]) -> Kernel[_P, _R]:
    """A function for Python to call."""
    return Kernel(function)
