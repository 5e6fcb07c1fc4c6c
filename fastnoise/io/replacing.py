"""Any output takes the place of the old one in one step, and only once it is whole and on the disk."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # seconds; a virus scanner or an indexer soon lets go of a file


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """A failed write says which file it was, and what to do about a full disk."""
    try:
        yield
    except OSError as error:
        advice = "; what was stored is kept, so make room and run the same command again"
        cause = f"{error.strerror or error}".removesuffix(advice)
        raise OSError(error.errno, cause + advice * (error.errno in _NO_ROOM), str(path)) from None


def sync(stream: IO[Any]) -> None:
    """Return once what was written would outlast a power cut."""
    stream.flush()
    if sys.platform == "darwin":  # where fsync stops at the drive's own cache, which may write in any order
        import fcntl

        with contextlib.suppress(OSError):  # not every file system has it
            fcntl.fcntl(stream.fileno(), fcntl.F_FULLFSYNC)
            return
    os.fsync(stream.fileno())


def _rename(draft: Path, target: Path) -> None:
    """Windows replaces no file that is open anywhere."""
    if sys.platform != "win32":
        os.replace(draft, target)
        return
    for pause in _PAUSES:
        try:
            os.replace(draft, target)
            return
        except PermissionError:
            time.sleep(pause)
    cause = "it is read-only or open in a program (this one, perhaps), and is left as it was; close it and try again"
    raise PermissionError(errno.EACCES, cause, str(target))


def publish(draft: Path, path: Path) -> None:
    """Give the draft its name, in one step, and the permissions of the file that had it."""
    target = path.resolve()
    if sys.platform != "win32":  # which has only a read-only bit, and could not then remove the draft
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
    _rename(draft, target)
    with contextlib.suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _is_replaceable(path: Path) -> bool:
    """A pipe or a device is written as it is. So is a file that we may not replace: the system then has its say."""
    return not path.exists() or (
        path.is_file() and os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)
    )


@contextlib.contextmanager
def replacing(name: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """As `open(name, "wb")`, but the file changes only if the block ends well."""
    path = Path(name)
    with naming(path):
        if not _is_replaceable(path):
            with path.open("wb") as stream:
                yield stream
            return
        draft = path.resolve().with_name(f".fastnoise-{os.urandom(4).hex()}.part")
        try:
            with draft.open("xb") as stream:
                yield stream
                sync(stream)
            publish(draft, path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
