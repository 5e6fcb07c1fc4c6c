"""One writer for each file.

The lock is on a small file beside the data, so it covers the time before the data exist and never hinders a
reader. It is a POSIX record lock: the system drops it when its process dies, and forked workers do not inherit it.
"""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

_held: set[Path] = set()  # a record lock does not keep out the threads of its own process
_guard = threading.Lock()


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(descriptor: int, marker: Path) -> None:
    """Elsewhere the marker goes while it is still locked. Windows removes no open file, so none that another holds."""
    if sys.platform == "win32":
        import msvcrt

        with contextlib.suppress(OSError):  # closing alone frees the lock only in the system's own time
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        _remove(marker)
    else:
        _remove(marker)
        os.close(descriptor)


def _busy(path: Path) -> ValueError:
    return ValueError(f"{path} is being written by another job; wait for it to end, or choose another name")


def _acquire(path: Path, marker: Path) -> tuple[int, bool]:
    """The marker's descriptor, and whether the file system could lock it."""
    while True:
        try:
            descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise ValueError(f"{path} cannot be written ({error.strerror}); choose another folder") from None
        try:
            _take(descriptor)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                return descriptor, False
            os.close(descriptor)
            raise _busy(path) from None
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return descriptor, True
        os.close(descriptor)  # the last writer removed this marker as we opened it


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[Path]:
    """Keep other writers off `path`. Gives the name under which to build a new file for it."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder or a device; give the name of a file")
    target = path.resolve()
    marker = target.with_name(f".{target.name}.lock")
    with contextlib.ExitStack() as stack:
        with _guard:
            if target in _held:
                raise _busy(path)
            _held.add(target)
        stack.callback(_held.discard, target)
        descriptor, locked = _acquire(path, marker)
        stack.callback(_release, descriptor, marker)
        if not locked:
            warnings.warn(
                f"the file system of {path} has no locks, so a second writer would not be refused; start only one",
                stacklevel=1,
            )
        # Under a lock the name is fixed, so that the draft of a killed writer is cleared away by the next.
        draft = target.with_name(f".{target.name}.{'new' if locked else os.urandom(4).hex()}")
        _remove(draft)
        stack.callback(_remove, draft)
        yield draft


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
