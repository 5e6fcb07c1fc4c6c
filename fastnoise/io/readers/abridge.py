"""A short stand-in for a long text file.

Holding and searching the whole text costs half as much again as parsing it. So the layout is found from a few
lines, and pandas reads the file itself. Whatever else is amiss then shows as a cell that is no number.
"""

from __future__ import annotations

import os
from typing import IO

from fastnoise.io.readers import limits

_LONG = 1 << 22
_BLOCK = limits.MAX_LINE_BYTES // 4  # so that a line past the limit fills a block
_KEPT = 4096  # bytes of each block


def abridge(stream: IO[bytes]) -> bytes | None:
    """The file's start and end, and some lines from each block between them.

    None for a short file, for one past a limit, and for one with a NUL, which pandas would take for a cell's end.
    """
    size = stream.seek(0, os.SEEK_END)
    if not _LONG < size <= limits.MAX_BYTES:
        return None
    stream.seek(0)
    block, parts = bytearray(_BLOCK), []
    for at in range(0, size, _BLOCK):
        del block[stream.readinto(block) :]  # type: ignore[attr-defined]
        first = block.find(b"\n") + 1
        if 0 in block or (not first and len(block) == _BLOCK):
            return None
        if at == 0:
            parts.append(block[: block.rfind(b"\n") + 1])
        elif at + _BLOCK <= size - _BLOCK:
            parts.append(block[first : block.rfind(b"\n", 0, first + _KEPT) + 1])
    stream.seek(size - _BLOCK)
    return b"".join([*parts, stream.read().partition(b"\n")[2]])
