"""Compile options, and the choice between a kernel's parallel and serial form."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np

from fastnoise.kernels.runtime.cache import cache_folder, keep_on_disk
from fastnoise.kernels.runtime.linking import inner, outer

_P = ParamSpec("_P")
_R = TypeVar("_R")
_F = TypeVar("_F", bound=Callable[..., Any])

# No fastmath: it would let NaN tests fold away, and let the serial and the parallel form round differently.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: _F) -> _F:
    """A small function for kernels to call. It counts no references, so it must not allocate or return arrays."""
    return cast(_F, inner(function, **_OPTIONS, _nrt=False, forceinline=True))


def routine(function: _F) -> _F:
    """Like `inline`, for a function that is too large to copy into each caller."""
    return cast(_F, inner(function, **_OPTIONS, _nrt=False))


def view(function: _F) -> _F:
    """A few lines that return parts of arrays, which `inline` may not. They are pasted into the caller."""
    return cast(_F, inner(function, **_OPTIONS, inline="always"))


def task(function: _F) -> _F:
    """A function for kernels to call that allocates its own scratch arrays."""
    return cast(_F, inner(function, **_OPTIONS))


_CONTIGUOUS_AND_WRITEABLE = 0x401  # bits of an array's flags
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among a process's flags


class _Threads(threading.local):
    serial = False
    every_form = False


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


def _was_forked() -> bool:
    """Linux, whose OpenMP is the one that kills, marks such a process. Elsewhere only `multiprocessing` can tell."""
    try:
        with open("/proc/self/stat", "rb") as stat:
            if flags := int(stat.read().rpartition(b")")[2].split()[6]):
                return bool(flags & _FORKED_WITHOUT_EXEC)
    except (OSError, ValueError, IndexError):
        pass
    import multiprocessing

    return multiprocessing.parent_process() is not None and multiprocessing.get_start_method(True) == "fork"


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
    if _was_forked():  # before this import, and perhaps after the user's own code had started the threads
        _after_fork()


@contextlib.contextmanager
def _switched_on(name: str) -> Iterator[None]:
    before = getattr(_this_thread, name)
    setattr(_this_thread, name, True)
    try:
        yield
    finally:
        setattr(_this_thread, name, before)


def serial() -> AbstractContextManager[None]:
    """Keep kernels on the calling thread, for a worker that is itself one of many."""
    return _switched_on("serial")


def every_form() -> AbstractContextManager[None]:
    """Compile a kernel's serial and parallel forms whichever is called, however many threads this machine has."""
    return _switched_on("every_form")


@functools.cache
def _announce() -> None:
    """Once in a process, when a kernel turns out not to be in the cache."""
    kept = "They are kept on disk, so later runs skip this wait; `fastnoise compile` does it ahead."
    lost = "No folder for them is writable, so every run will wait; set NUMBA_CACHE_DIR."
    if sys.stderr is not None and not _this_thread.every_form:
        with contextlib.suppress(OSError, ValueError):
            reason = "Compiling fastnoise's kernels for this processor, as the cache does not have them yet."
            print(reason, kept if cache_folder() else lost, file=sys.stderr, flush=True)


def thread_count() -> int:
    """How many threads a parallel kernel would get here."""
    return 1 if _this_thread.serial or _pool_is_lost else int(numba.get_num_threads())


def _kind(value: Any) -> Any:
    """What decides an argument's Numba type, found faster than `numba.typeof` finds it."""
    if isinstance(value, np.ndarray):
        return value.dtype.char, value.ndim, value.flags.num & _CONTIGUOUS_AND_WRITEABLE
    if type(value) is tuple:  # a named one always holds the same types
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

    @functools.cached_property
    def _inner(self) -> Any:
        return task(self.function)

    @property
    def _numba_type_(self) -> Any:
        """Other kernels can call it too, as a `task`."""
        return numba.typeof(self._inner)

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        """Run on the calling thread."""
        return self._form(False, args)(*args, **kwargs)

    def threaded(self, worthwhile: bool, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        """Spread the `prange` loop over Numba's threads, if that is worthwhile and they are free."""
        pool = _pool
        for parallel in (False, True) if _this_thread.every_form else ():
            cast(Any, self._form(parallel, args)).compile(tuple(map(numba.typeof, args)))
        if worthwhile and thread_count() > 1 and pool.acquire(blocking=False):
            try:
                return self._form(True, args)(*args, **kwargs)
            finally:
                pool.release()
        return self(*args, **kwargs)

    def _form(self, parallel: bool, args: tuple[Any, ...]) -> Callable[_P, _R]:
        key = parallel, *map(_kind, args)
        if key not in self.forms:
            with _building:
                if key not in self.forms:
                    self.forms[key] = self._build(parallel, hashlib.sha256(repr(key).encode()).hexdigest()[:10])
        return self.forms[key]

    def _build(self, parallel: bool, tag: str) -> Callable[_P, _R]:
        twin = types.FunctionType(self.function.__code__, self.function.__globals__)
        twin.__qualname__ = f"{self.function.__qualname__}_{tag}"
        dispatcher = outer(twin, _announce, **_OPTIONS, nogil=True, parallel=parallel)
        keep_on_disk(dispatcher)
        return dispatcher


def kernel(function: Callable[_P, _R]) -> Kernel[_P, _R]:
    """A function for Python to call."""
    return Kernel(function)
