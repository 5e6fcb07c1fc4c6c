"""Compiled code on disk: where it goes, and loading it quickly."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled code, or None.

    Numba notices a change only in a kernel's own file, not in what it calls, and nodes with different
    processors may share one disk. So the folder is named after all the kernels and the processor.
    """
    here = Path(__file__).parent.parent
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.CPU_NAME} {numba.config.CPU_FEATURES}".encode())
    digest.update((numba.config.CPU_NAME or binding.get_host_cpu_name()).encode())
    for source in sorted(here.rglob("*.py")):
        digest.update(source.read_bytes())
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    for root in (numba.config.CACHE_DIR, here / "__pycache__", Path(user) / "fastnoise"):
        if root and not str(root).startswith("~"):
            folder = Path(root) / f"fastnoise-{digest.hexdigest()[:16]}"
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


class _Cache(FunctionCache):
    """A damaged file or a full disk only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler, which takes longer than all the rest of a small fit."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (AttributeError, TypeError):  # a Numba whose insides differ
            return super().load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, result)


def keep_on_disk(dispatcher: Any) -> None:
    """As `cache=True`, in `cache_folder`; without one, each process compiles for itself."""
    if folder := cache_folder():
        # Numba reads CACHE_DIR only here, so the user's own functions keep their setting.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        finally:
            numba.config.CACHE_DIR = theirs
