"""Compiled code on disk: where it goes, whether it is whole, and loading it quickly."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from fastnoise.kernels.runtime import linking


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


class _Seals:
    """Checksums of one kernel's files. Numba has none, and damaged machine code crashes or computes wrongly.

    Each is the name of an empty file, so that processes which race to save the same kernel never undo each other's.
    """

    def __init__(self, folder: str, kernel: str) -> None:
        self._folder, self._mark = Path(folder), f".{kernel}-"

    def _files(self) -> list[Path]:
        names = os.listdir(self._folder)
        return [self._folder / name for name in names if self._mark in name and name.endswith((".nbi", ".nbc"))]

    def _wanted(self) -> list[Path]:
        return [path.with_name(f"{path.name}.{zlib.crc32(path.read_bytes()):08x}.ok") for path in self._files()]

    def are_whole(self) -> bool:
        return all(seal.exists() for seal in self._wanted())

    def add(self) -> None:
        for seal in self._wanted():
            seal.touch()

    def discard_files(self) -> None:
        for path in self._files():
            path.unlink(missing_ok=True)


class _Cache:
    """Numba's cache of one kernel. A damaged file, a full disk or a change inside Numba only costs a compilation."""

    def __init__(self, real: Any, seals: _Seals) -> None:
        self._real, self._seals, self._is_spoilt = real, seals, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        """Numba's own way first imports its whole compiler, which takes longer than all the rest of a small fit."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._real._load_overload(signature, context)

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        with contextlib.suppress(Exception):
            if self._seals.are_whole():
                if linking.TRIED[0] <= tuple(numba.version_info.short) <= linking.TRIED[1]:
                    with contextlib.suppress(Exception):
                        return self._load_quickly(*args, **kwargs)
                return self._real.load_overload(*args, **kwargs)
        try:
            self._seals.discard_files()
        except OSError:  # they are another user's, say; to save now would be to vouch for them
            self._is_spoilt = True
        return None

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        if not self._is_spoilt:
            with contextlib.suppress(Exception):
                self._real.save_overload(*args, **kwargs)
                self._seals.add()


def keep_on_disk(dispatcher: Any) -> None:
    """As `cache=True`, in `cache_folder`; without one, each process compiles for itself."""
    if folder := cache_folder():
        # Numba reads CACHE_DIR only here, so the user's own functions keep their setting.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        with contextlib.suppress(Exception):  # a Numba whose insides differ is left with its own cache, or with none
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = theirs
            seals = _Seals(dispatcher.stats.cache_path, dispatcher.py_func.__qualname__)
            dispatcher._cache = _Cache(dispatcher._cache, seals)
