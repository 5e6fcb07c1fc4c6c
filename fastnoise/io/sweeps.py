"""A stored sweep: its study, its table of grid points, its rows, and a marker for each cell that is done."""

from __future__ import annotations

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.io import durable, formats


@dataclass(frozen=True)
class Tables:
    """What a sweep's file holds.

    Attributes:
        study: as plain types.
        points: [point] holds n, dt and the true parameters.
        rows: [point, replicate, method]; zeros where the cell is not done.
        done: [point, replicate].
        flags: the name of each bit of a row's `flags`.
        version: of the fastnoise that computed the rows.
    """

    study: dict[str, Any]
    points: NDArray[np.void]
    rows: NDArray[np.void]
    done: NDArray[np.bool_]
    flags: tuple[str, ...]
    version: str

    @property
    def layout(self) -> durable.Layout:
        return {"rows": ((self.rows.size,), self.rows.dtype), "done": (self.done.shape, "u1")}


def read_tables(path: Path) -> Tables:
    with formats.reading(path, "sweep") as file:
        study = json.loads(file.attrs["study"])
        shape = len(file["points"]), study["replicates"], len(study["methods"])
        if file["done"].shape != shape[:2] or file["rows"].size != np.prod(shape):
            raise ValueError("its tables do not match its study")
        done = file["done"][()] == 1  # before the rows, since a writer may be adding to both
        rows = file["rows"][()].reshape(shape)
        done &= (rows["status"] != 0).all(2)  # a marker with no rows behind it vouches for nothing
        rows[~done] = np.zeros((), rows.dtype)
        return Tables(
            study, file["points"][()], rows, done, tuple(file.attrs["flags"]), file.attrs["fastnoise_version"]
        )


class Journal:
    """Adds finished cells to the file of these tables."""

    def __init__(self, path: Path, tables: Tables) -> None:
        self._file, self._shape = durable.InPlace(path, tables.layout), tables.rows.shape
        self._unmarked: list[tuple[int, int]] = []
        self._due = time.monotonic() + durable.COMMIT_EVERY

    def add(self, point: int, first: int, rows: NDArray[np.void]) -> None:
        """`rows` is [replicate, method], for replicates from `first` on."""
        cell = point * self._shape[1] + first
        self._file.write("rows", cell * self._shape[2], rows)
        self._unmarked.append((cell, len(rows)))

    def commit_if_due(self) -> None:
        if time.monotonic() > self._due:
            self._commit()
            self._due = time.monotonic() + durable.COMMIT_EVERY

    def _commit(self) -> None:
        if self._unmarked:
            self._file.sync()
            for cell, count in self._unmarked:
                self._file.write("done", cell, np.ones(count))
            self._unmarked.clear()

    def close(self) -> None:
        try:
            self._commit()
            self._file.sync()
        finally:
            self._file.close()


def write_tables(tables: Tables, path: Path, draft: Path) -> None:
    """Make the file, with whatever cells are done already. It replaces an older one only once it is whole."""
    with durable.naming(path):
        with durable.drafting(draft) as file:
            file.attrs.update(formats.stamp("sweep") | {"study": json.dumps(tables.study), "flags": tables.flags})
            file.attrs["fastnoise_version"] = tables.version
            file["points"] = tables.points
            durable.reserve(file, tables.layout)
        if tables.done.any():
            copy = durable.InPlace(draft, tables.layout)
            try:
                copy.write("rows", 0, tables.rows)
                copy.write("done", 0, tables.done)
                copy.sync()
            finally:
                copy.close()
        durable.publish(draft, path)
