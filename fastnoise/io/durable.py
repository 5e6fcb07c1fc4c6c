"""HDF5 files that outlive a killed writer.

A file is made whole under another name, with every dataset contiguous and its disk space claimed, and is then
renamed. From there on the HDF5 library never writes to it: only the bytes of its datasets change, in place, and
a progress marker is written after the data that it vouches for have reached the disk.
"""

from __future__ import annotations

import contextlib
import errno
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastnoise.io.formats import FormatError, open_hdf5
from fastnoise.io.replacing import naming as naming
from fastnoise.io.replacing import publish as publish
from fastnoise.io.replacing import sync

Layout: TypeAlias = Mapping[str, tuple[tuple[int, ...], DTypeLike]]  # each dataset's shape and type

COMMIT_EVERY = 1.0  # seconds between progress markers
_METADATA = 2**20  # bytes, generously


def size_in_words(size: float) -> str:
    unit, scale = next(pair for pair in [("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 0)] if size >= pair[1])
    return f"{size / (scale or 1e3):,.1f} {unit}"


def require_room(path: Path, layout: Layout) -> None:
    needed = _METADATA + sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layout.values())
    free = shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise ValueError(
            f"{path} would take {size_in_words(needed)}, and its disk has {size_in_words(free)} free; "
            "ask for less, or write to another disk"
        )


class _Sketch:
    """A file that remembers what is written where. HDF5 writes here, since it cannot recover from a full disk."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self.position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def tell(self) -> int:
        return self.position

    def write(self, data: Any) -> int:
        self.pieces.append((self.position, bytes(data)))
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def read(self, count: int) -> bytes:
        start, found = self.position, bytearray(count)
        for offset, data in self.pieces:
            low, high = max(offset, start), min(offset + len(data), start + count)
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        self.position += count
        return bytes(found)

    def truncate(self, size: int) -> None:
        self.size = size

    def flush(self) -> None:
        """h5py requires this method."""


@contextlib.contextmanager
def drafting(draft: Path) -> Iterator[h5py.File]:
    """A new HDF5 file, which reaches the disk, with all its space claimed, when the block ends."""
    sketch = _Sketch()
    with h5py.File(sketch, "w") as file:
        yield file
    with draft.open("wb") as stream:
        _claim(stream, sketch.size)
        for offset, data in sketch.pieces:
            stream.seek(offset)
            stream.write(data)
        stream.truncate(sketch.size)
        sync(stream)


def reserve(file: h5py.File, layout: Layout) -> None:
    """Add datasets that have their place in the file at once. They read as zeros until they are written."""
    for name, (shape, dtype) in layout.items():
        options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        options.set_obj_track_times(False)
        space = h5py.h5s.create_simple(shape) if shape else h5py.h5s.create(h5py.h5s.SCALAR)
        h5py.h5d.create(file.id, name.encode(), h5py.h5t.py_create(np.dtype(dtype), logical=True), space, options)


def _claim(stream: IO[bytes], size: int) -> None:
    """Where the system allows it, a disk that fills later cannot stop the job."""
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(stream.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                raise


class InPlace:
    """Writes the raw data of a file's reserved datasets."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._places = path, {}
        with open_hdf5(path) as file:
            for name, (shape, dtype) in layout.items():
                data = file[name]
                if data.id.get_offset() is None or data.shape != shape or data.dtype != dtype:
                    raise FormatError(f"{path} was repacked or edited, so it can be read but not added to")
                self._places[name] = data.id.get_offset(), data.dtype
        self._stream = path.open("r+b", buffering=0)

    def write(self, name: str, start: int, values: ArrayLike) -> None:
        """`start` counts the elements of the flattened dataset."""
        offset, dtype = self._places[name]
        left = np.ascontiguousarray(values, dtype).reshape(-1).view(np.uint8).data
        with naming(self._path):
            self._stream.seek(offset + start * dtype.itemsize)
            while left:
                left = left[self._stream.write(left) :]

    def sync(self) -> None:
        with naming(self._path):
            sync(self._stream)

    def close(self) -> None:
        self._stream.close()
