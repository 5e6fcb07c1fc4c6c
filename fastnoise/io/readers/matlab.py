"""MAT files of versions 5 to 7.

SciPy's reader trusts the tags in a file, so that a damaged one can crash the process, and it can only load a struct
whole. Here the tags are checked, and each array is read when it is asked for.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_HEADER, _BLOCK, _DEEPEST = 128, 1 << 18, 8
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
    18: "u4",
}
_STRUCT, _CHAR, _NUMBERS, _OPAQUE = 2, 4, range(6, 16), 17
_COMPLEX, _LOGICAL = 0x800, 0x200
_LONGEST_LABEL = 1 << 20  # bytes of a name, a shape or a struct's field names

Array = tuple[str, tuple[int, ...], np.dtype[Any], Callable[[], Any]]


class _Element:
    """The bytes of one variable, read forwards and inflated on the way."""

    def __init__(self, stream: IO[bytes], start: int, end: int, packed: bool, order: str) -> None:
        self.again, self.at, self.order = partial(_Element, stream, start, end, packed, order), 0, order
        self._stream, self._next, self._end = stream, start, end
        self._inflater = zlib.decompressobj() if packed else None

    def _some(self, most: int) -> bytes:
        inflater = self._inflater
        while not (inflater and inflater.eof):
            data = inflater.unconsumed_tail if inflater else b""
            if not data:
                self._stream.seek(self._next)
                data = self._stream.read(min(_BLOCK if inflater else most, self._end - self._next))
                self._next += len(data)
            if (out := inflater.decompress(data, most) if inflater else data) or not data:
                return out
        return b""

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            if not (part := self._some(min(count - len(data), 16 * _BLOCK))):
                raise EOFError("a variable ends early")
            data += part
        self.at += count
        return data

    def skip_to(self, at: int) -> None:
        if at < self.at:
            raise ValueError("the parts of a variable overlap")
        if not self._inflater:
            self._next, self.at = self._next + at - self.at, at
        while self.at < at:
            self.read(min(at - self.at, _BLOCK))

    def check_sum(self) -> None:
        """zlib shows damage only at the end of its stream."""
        while self._inflater and self._some(_BLOCK):
            pass

    def part(self, most: int = _LONGEST_LABEL) -> tuple[int, bytearray]:
        """The type and the bytes of the next part."""
        self.skip_to(-(-self.at // 8) * 8)
        (kind,) = struct.unpack(self.order + "I", self.read(4))
        (size,) = (kind >> 16,) if kind >> 16 else struct.unpack(self.order + "I", self.read(4))
        if size > most:
            raise ValueError("a part of a variable is longer than its shape allows")
        return kind & 0xFFFF, self.read(size)

    def integers(self) -> list[int]:
        return np.frombuffer(self.part()[1], self.order + "i4").tolist()


def arrays(stream: IO[bytes]) -> Iterator[Array]:
    """The name, shape and type of each array, a struct's among them, and a function that reads it."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(_HEADER - 2)
    order, at = {b"IM": "<", b"MI": ">"}[stream.read(2)], _HEADER
    while at < size:
        stream.seek(at)
        kind, length = struct.unpack(order + "II", stream.read(8))
        if kind not in (_MATRIX, _COMPRESSED) or at + 8 + length > size:
            raise EOFError("a variable ends early")
        packed = kind == _COMPRESSED
        yield from _matrix(_Element(stream, at + 8 * packed, at + 8 + length, packed, order), None)
        at += 8 + length


def _matrix(element: _Element, name: str | None) -> Iterator[Array]:
    kind, length = struct.unpack(element.order + "II", element.read(8))
    end, member = element.at + length, name is not None
    if kind != _MATRIX:
        raise ValueError("a variable is no array")
    if length and (flags := element.integers()[0]) & 0xFF != _OPAQUE:
        shape, own = tuple(element.integers()), element.part()[1].decode("latin-1")
        name, kind = name or own, flags & 0xFF
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError("an array has no shape")
        if kind == _STRUCT and math.prod(shape) == 1 and name.count("/") < _DEEPEST:
            width, fields = element.integers()[0], element.part()[1]
            element.skip_to(-(-element.at // 8) * 8)
            for at in range(0, len(fields), max(width, 1)):
                yield from _matrix(
                    element, f"{name}/{fields[at : at + width].partition(bytes(1))[0].decode('latin-1')}"
                )
        elif name:
            numbers = kind in _NUMBERS and (member or not flags & _LOGICAL)
            dtype = np.dtype("U1" if kind == _CHAR else "O" if not numbers else "c16" if flags & _COMPLEX else "f8")
            read = partial(_values, element.again, element.at, shape, kind == _CHAR)
            yield name, shape[:-1] if kind == _CHAR else shape, dtype, read
    if member:
        element.skip_to(end)


def _values(opened: Callable[[], _Element], at: int, shape: tuple[int, ...], text: bool) -> NDArray[Any]:
    element = opened()
    element.skip_to(at)
    kind, data = element.part(min(8 * math.prod(shape), 1 << 31))
    element.check_sum()
    if kind == _UTF8:
        kind, data, element.order = 18, bytearray(data.decode().encode("utf-32-le")), "<"
    values = np.frombuffer(data, element.order + _TYPES[kind]).reshape(shape, order="F")
    if not text:
        return values
    return np.array(["".join(map(chr, row)) for row in values.reshape(-1, shape[-1]).tolist()] if values.size else [""])
