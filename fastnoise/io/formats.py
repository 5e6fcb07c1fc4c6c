"""What the three HDF5 formats share: their stamp, and opening a file only if it bears one that we can read."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from fastnoise._version import __version__

if TYPE_CHECKING:
    import h5py

PathLike: TypeAlias = str | os.PathLike[str]

VERSIONS = {"fit": 2, "run": 2, "sweep": 2}
START_AGAIN = "choose another name, or add --overwrite (overwrite=True) to replace it"
_KINDS = {f"fastnoise-{kind}": kind for kind in VERSIONS}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class FormatError(ValueError):
    """The file is foreign, damaged, too new, or not of the kind that was asked for."""


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ValueError(f"{path!r} is not a path; give the name of a file, such as 'result.h5'")
    return Path(path).expanduser()


def stamp(kind: str) -> dict[str, Any]:
    """The root attributes that every file has."""
    return {"format": f"fastnoise-{kind}", "format_version": VERSIONS[kind], "fastnoise_version": __version__}


def is_hdf5(path: Path) -> bool:
    """A pipe is not opened, since that would use up its first bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(_SIGNATURE)) == _SIGNATURE


def _unshared(path: Path, stack: contextlib.ExitStack) -> h5py.File:
    """HDF5 gives all who open a file by name in one process the same buffers, however stale. A stream has its own."""
    import h5py

    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}; check the name")
    if not is_hdf5(path):
        raise FormatError(f"{path} is not an HDF5 file, so it holds no stored fit, run or sweep")
    # It must not read ahead of a writer; and a raw stream would cut a read short at 2 GB.
    stream = stack.enter_context(io.BufferedReader(io.FileIO(path), buffer_size=1))
    try:
        return h5py.File(stream, "r", locking=False)
    except (OSError, ValueError, OverflowError) as error:
        raise FormatError(f"{path} is damaged or only partly copied ({error})") from None


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """The file as it is on disk now, whoever else has it open. Read-only, and without HDF5's own lock."""
    with contextlib.ExitStack() as stack, _unshared(path, stack) as file:
        yield file


def open_dataset(path: Path, name: str) -> h5py.Dataset:
    """Of a finished file, to keep. Opened by name where that is safe, since forked children share a stream's place."""
    import h5py

    for locking in None, False:  # the file system or another program may deny HDF5's lock
        with contextlib.suppress(OSError):
            file = h5py.File(path, "r", locking=locking)
            if file.mode == "r":  # else this process has it open for writing, and HDF5 then refreshes nothing
                (dataset := file[name]).refresh()
                return dataset
    return _unshared(path, contextlib.ExitStack())[name]


def kind_of(file: h5py.File) -> str | None:
    """One of the keys of VERSIONS, or None for a foreign file."""
    name = file.attrs.get("format")
    return _KINDS.get(name) if isinstance(name, str) else None


@contextlib.contextmanager
def reading(path: Path, wanted: str | None = None) -> Iterator[h5py.File]:
    """One of our files. Whatever the block finds missing or misshapen in it becomes a FormatError."""
    with open_hdf5(path) as file:
        try:
            kind = kind_of(file)
            if kind is None:
                raise FormatError(f"{path} is an HDF5 file that fastnoise did not write")
            if wanted not in (None, kind):
                raise FormatError(f"{path} holds a {kind}, not a {wanted}")
            if (version := int(file.attrs["format_version"])) > VERSIONS[kind]:
                raise FormatError(
                    f"{path} has version {version} of the {kind} format, which is newer than this fastnoise "
                    f"({__version__}) reads; upgrade fastnoise"
                )
            yield file
        except FormatError:
            raise
        except (
            KeyError,
            IndexError,
            TypeError,
            ValueError,
            AttributeError,
            OSError,
            RuntimeError,
            OverflowError,
        ) as error:
            raise FormatError(f"{path} is damaged ({error})") from None


@contextlib.contextmanager
def in_the_way() -> Iterator[None]:
    """For reading a file that stands where we were asked to write: a refusal gets its remedy."""
    try:
        yield
    except FormatError as error:
        raise FormatError(f"{error}. It is left as it was; {START_AGAIN}") from None


def require_same(path: Path, what: str, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
    """Refuse to go on with a file that was begun for something else."""
    for key in {**stored, **asked}:
        there, here = repr(stored.get(key)), repr(asked.get(key))
        if there != here:
            there, here = (text if len(text) <= 120 else f"{text[:119]}…" for text in (there, here))
            raise FormatError(f"{path} holds a different {what}: its {key} is {there}, not {here}")


def require_this_release(path: Path, release: str) -> None:
    if release != __version__:
        raise FormatError(
            f"{path} was begun by fastnoise {release}, whose numbers may differ from those of {__version__}; "
            "only that release can add to it"
        )
