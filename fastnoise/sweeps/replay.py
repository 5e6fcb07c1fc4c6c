"""A simulated series too long to hold, which is computed again whenever it is read."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.series import Series

BLOCK = 2**20


class Replay:
    """The first n samples of a walk of one path. It keeps one block, and the state at the start of each.

    `pause` is called before each block is computed, and may raise to end the work.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, walk: Any, n: int, pause: Callable[[], None], *width: int) -> None:
        """`width` is the number of a system's variables."""
        self.size, self.shape, self.ndim = n * math.prod(width), (n, *width), 1 + len(width)
        self._walk, self._pause, self._states = walk, pause, [walk.state]
        self._values, self._held = np.empty((1, BLOCK, *width)), -1

    def as_series(self) -> Series:
        return Series(cast(Any, self))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, span: slice | tuple[slice, int]) -> Floats:
        if isinstance(span, tuple):
            return self[span[0]][:, span[1]]
        start, stop, step = span.indices(len(self))
        out = np.empty((max(stop - start, 0), *self.shape[1:]))
        for index in range(start // BLOCK, -(-stop // BLOCK)):
            offset = index * BLOCK
            low, high = max(start, offset), min(stop, offset + BLOCK)
            out[low - start : high - start] = self._block(index)[low - offset : high - offset]
        return out[::step]

    def _block(self, index: int) -> Floats:
        while self._held != index:
            self._pause()
            block = min(index, len(self._states) - 1)
            self._walk.position, self._walk.state = block * BLOCK, self._states[block]
            self._walk.fill(self._values)
            self._states[block + 1 : block + 2] = [self._walk.state]
            self._held = block
        return self._values[0]
