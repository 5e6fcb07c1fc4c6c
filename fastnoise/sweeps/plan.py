"""Cuts the cells that are still to do into batches of about the same duration."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Ints
from fastnoise.sweeps.batch import Batch, lanes_for
from fastnoise.sweeps.study import Study

_LARGEST = 1024  # cells in a batch


class Plan:
    """Goes round the points, so that an unfinished sweep covers the grid and the time left is a fair guess.

    No row depends on the batch that it was in.
    """

    def __init__(self, study: Study, done: NDArray[np.bool_], substeps: Ints) -> None:
        self._study, self._done, self._substeps = study, done, substeps
        self._turns = deque((point, 0) for point in np.flatnonzero(~done.all(1)).tolist())
        self._seconds: dict[tuple[int, int], float] = {}  # for a cell of this n and these substeps
        self.left = int(done.size - done.sum())

    def _kind(self, point: int) -> tuple[int, int]:
        return int(self._study.points["n"][point]), int(self._substeps[point])

    def learn(self, batch: Batch, seconds: float) -> None:
        self._seconds[self._kind(batch.point)] = max(seconds / len(batch.seeds), 1e-6)

    def expected(self, batch: Batch, otherwise: float) -> float:
        """Its seconds, if one like it has been timed."""
        return len(batch.seeds) * self._seconds.get(self._kind(batch.point), 0.0) or otherwise

    def next(self, seconds: float, workers: int) -> Batch:
        """A batch that should take this long. The last ones are smaller, so that the workers end together."""
        while True:
            point, first = self._turns.popleft()
            first += int(self._done[point, first:].argmin()) if first < self._study.replicates else 0
            if first < self._study.replicates and not self._done[point, first]:
                break
        kind = self._kind(point)
        size = max(min(int(seconds / self._seconds.get(kind, np.inf)), self.left // (2 * workers), _LARGEST), 1)
        if size > (lanes := lanes_for(kind[0])):
            size -= size % lanes
        ahead = self._done[point, first : first + size]
        size = int(ahead.argmax()) if ahead.any() else len(ahead)
        self._turns.append((point, first + size))
        self.left -= size
        return Batch.of(self._study, point, range(first, first + size))
