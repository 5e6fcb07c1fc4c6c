"""A series in several dimensions, as one `Source` for each coordinate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fastnoise.data.inputs import as_source
from fastnoise.data.objects import Rows, columns_of, is_a, is_frame, is_list_of_segments, unwrap
from fastnoise.data.source import Source

_SHAPES = "give an (n, d) array or a table with a column for each coordinate, or a list of them"


class _Column:
    """One column of a matrix that stays on disk."""

    ndim = 1

    def __init__(self, matrix: Any, index: int, along: int) -> None:
        self._matrix, self._index, self._along = matrix, index, along
        self.dtype, self.size, self.shape = matrix.dtype, matrix.shape[along], (matrix.shape[along],)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, span: Any) -> Any:
        span = slice(None) if span is Ellipsis else span
        return self._matrix[(self._index, span) if self._along else (span, self._index)]


def _coordinates(Y: Any, dt: float | None) -> list[Rows]:
    if is_frame(Y) or is_a(Y, "xarray", "Dataset"):
        columns = columns_of(Y) if is_frame(Y) else [unwrap(Y[name], dt) for name in Y.data_vars]
        if not columns or any(rows.series.values.shape != (len(columns[0].series),) for rows in columns):
            raise ValueError(f"Y has no columns of one length; {_SHAPES}")
        whole = None if columns[0].stamps is None else np.column_stack([rows.series.values for rows in columns])
        return [replace(rows, whole=whole) for rows in columns]
    rows = unwrap(Y, dt)
    series, matrix, along = rows.series, rows.series.values, rows.along or 0
    if matrix.ndim != 2:
        raise ValueError(f"Y has shape {matrix.shape}; {_SHAPES}")
    length, width = matrix.shape[along], matrix.shape[1 - along]
    if rows.along is None and width > max(length, 10):  # a short segment may have fewer rows than columns
        raise ValueError(f"Y has shape {matrix.shape}, but time runs down the rows; give Y.T")
    held, columns = isinstance(matrix, np.ndarray), []
    whole = (matrix.T if along else matrix) if held else None
    for k in range(width):
        values: Any = whole[:, k] if whole is not None else _Column(matrix, k, along)
        name, unit = series.names[k] if series.names else None, series.units[k] if series.units else series.unit
        one = replace(series, values=values, name=name, unit=unit, names=(), units=())
        columns.append(replace(rows, series=one, along=0, whole=whole if held else False))
    return columns


def as_vectors(Y: Any, times: Any = None, dt: float | None = None) -> list[Source]:
    """The sources share their breaks and their times. `times` and `dt` are as for `as_source`."""
    if not is_list_of_segments(Y) or (isinstance(Y[0], list | tuple | np.ndarray) and np.ndim(Y[0]) == 1):
        return [as_source(column, times, dt) for column in _coordinates(Y, dt)]
    segments = [_coordinates(segment, dt) for segment in Y]
    if len({tuple(rows.series.name for rows in segment) for segment in segments}) > 1:
        raise ValueError("the segments of Y have different columns; give each the same ones, in the same order")
    return [as_source(list(column), times, dt) for column in zip(*segments, strict=True)]
