"""The values, stamps and units in an object of pandas, xarray, polars, Arrow, netCDF4 or h5py.

None of those is imported here: a user who has such an object has imported its library.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats, Ints
from fastnoise.data import conventions
from fastnoise.data.conventions import Attributes
from fastnoise.data.names import CERTAIN, LIKELY, Named
from fastnoise.data.series import Series
from fastnoise.data.stamps import SINCE, Stamps, stamps_of

SHAPES = "give one series, a (paths, n) array or a list of segments"
_BESIDE = ("time", "Time", "times", "t", "timestamp", "timestamps")  # a group may be too large to search


@dataclass(eq=False)
class Rows:
    """An object's values as they come.

    Attributes:
        series: its values may be lazy, and of any real type.
        stamps: along the axis of time.
        sure: whether the stamps are known to be times. A plain index may be one, or may only number the rows.
        partial: whether their name, such as `year`, may be that of a mere part of the time.
        along: the axis of time, where the object says which it is.
        tracks: a code from 0 for each row, where an index tells several series apart.
        filled: whether a result for each sample keeps the absent rows, as it does for an index of dates.
        whole: all columns of the rows, if `series` is one of several; False if those stay on disk.
    """

    series: Series
    stamps: Stamps | None = None
    sure: bool = True
    partial: bool = False
    along: int | None = None
    tracks: Ints | None = None
    filled: bool = False
    whole: Any = None


def is_a(y: Any, module: str, *kinds: str) -> bool:
    return module in sys.modules and isinstance(y, tuple(getattr(sys.modules[module], kind, ()) for kind in kinds))


def is_list_of_segments(y: Any) -> bool:
    return isinstance(y, list | tuple) and len(y) > 0 and (isinstance(y[0], Series | Rows) or np.ndim(y[0]) > 0)


def is_frame(y: Any) -> bool:
    return is_a(y, "pandas", "DataFrame") or is_a(y, "polars", "DataFrame") or is_a(y, "pyarrow", "Table")


def unwrap(y: Any, dt: float | None = None) -> Rows:
    """One array, with what y says of it. With a `dt`, settings of y that disagree on the step do not matter."""
    if isinstance(y, np.ndarray):
        return Rows(Series(np.asarray(y) if isinstance(y, np.matrix) else y))
    if isinstance(y, Rows | Series):
        return y if isinstance(y, Rows) else Rows(y)
    if is_frame(y):
        columns = columns_of(y)
        if len(columns) != 1:
            found = [rows.series.name for rows in columns[:8]]
            raise ValueError(f"y is a table with columns {found}; give one column, as y[name]")
        return columns[0]
    if is_a(y, "pandas", "Series"):
        return replace(_index(y.index), series=_column(y, y.name))
    if is_a(y, "polars", "Series"):
        return Rows(_column(y, y.name or None))
    if is_a(y, "xarray", "Dataset"):
        if len(y.data_vars) != 1:
            raise ValueError(f"y is a Dataset with variables {list(y.data_vars)[:8]}; give one, as y[name]")
        return _xarray(y[next(iter(y.data_vars))], dt)
    if is_a(y, "xarray", "DataArray"):
        return _xarray(y, dt)
    if is_a(y, "netCDF4", "Variable"):
        return _netcdf(y, dt)
    if hasattr(y, "attrs") and hasattr(y, "file") and hasattr(y, "dims"):  # of h5py, or of a library that mimics it
        return _hdf5(y, dt)
    if hasattr(y, "as_series"):  # a stored run
        return Rows(y.as_series())
    if isinstance(y, str | bytes | Mapping | set) or hasattr(y, "__fspath__"):
        raise ValueError(f"y is a {type(y).__name__}; {SHAPES}. To read a file, use read_series(path)")
    try:
        return Rows(Series(np.asarray(list(y) if isinstance(y, Iterator) else y)))
    except ValueError:
        raise ValueError(f"y mixes numbers and sequences; {SHAPES}") from None


def columns_of(frame: Any) -> list[Rows]:
    """The columns of a table but that of time. Time is in the index, or else in a column of dates or of that name."""
    pandas = is_a(frame, "pandas", "DataFrame")
    if pandas:
        columns, timing = list(frame.items()), _index(frame.index)
    else:
        names = getattr(frame, "column_names", frame.columns)
        columns, timing = [(name, frame[name]) for name in names], Rows(Series(np.empty(0)))
    if len(columns) > 1 and not (timing.stamps and timing.sure):
        for k, (name, column) in enumerate(columns):
            if _is_dated(column) or Named(str(name)).time_rank == CERTAIN:
                timing = Rows(timing.series, as_stamps(column, str(name)))
                del columns[k]
                break
    return [replace(timing, series=_column(column, name)) for name, column in columns]


def _is_dated(column: Any) -> bool:
    kind = str(getattr(column, "dtype", None) or column.type).lower()
    return kind.startswith(("date", "time", "duration", "period"))


def _column(column: Any, name: Any) -> Series:
    try:
        if _is_dated(column) or getattr(getattr(column, "dtype", None), "kind", "") == "c":
            raise TypeError
        if is_a(column, "pandas", "Series"):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = np.asarray(column.to_numpy(), np.float64)
    except (TypeError, ValueError):
        kind = getattr(column, "dtype", None) or column.type
        what = "y" if name is None else repr(name)
        raise ValueError(f"{what} holds {kind}, not real numbers; convert it, as pandas.to_numeric does") from None
    return Series(values, name=None if name is None else str(name))


def as_stamps(times: Any, name: str | None = None, attributes: Attributes | None = None) -> Stamps:
    """Numbers, dates or durations of any library. Dates in a time zone become UTC, unless they are daily."""
    if is_a(times, "xarray", "DataArray"):
        times, name, attributes = times.values, str(times.name), times.attrs
    elif is_a(times, "netCDF4", "Variable"):
        times, name, attributes = times[...], times.name, times.__dict__
    elif is_a(times, "polars", "Series") or is_a(times, "pyarrow", "Array", "ChunkedArray"):
        kind = getattr(times, "dtype", None) or times.type
        zone, times = getattr(kind, "time_zone", None) or getattr(kind, "tz", None), np.asarray(times)
        if zone:
            import pandas as pd

            times = pd.DatetimeIndex(times, tz="UTC").tz_convert(zone)
    if isinstance(times, np.ma.MaskedArray) and times.dtype.kind in "iuf":
        times = np.ma.filled(times.astype(np.float64), np.nan)
    values = _from_pandas(times) if is_a(times, "pandas", "Series", "Index") else np.asarray(times)
    if values.dtype.kind == "O" and values.size and is_a(first := values.flat[0], "cftime", "datetime"):
        attributes = {"units": f"seconds since {max(first.year, 1):04}-01-01", "calendar": first.calendar}
        values = sys.modules["cftime"].date2num(values, attributes["units"], first.calendar)
    elif values.dtype.kind == "O":
        import pandas as pd

        values = _from_pandas(pd.Index(values.ravel().tolist())).reshape(values.shape)
    if values.dtype.kind not in "iufmM":
        raise ValueError(
            f"the times{f' in {name!r}' if name else ''} are neither numbers, dates nor durations; "
            "convert them, as pandas.to_datetime does"
        )
    return stamps_of(values, name, attributes or {})


def _from_pandas(times: Any) -> NDArray[Any]:
    import pandas as pd

    index = pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype.kind == "m":
        return pd.TimedeltaIndex(index.to_numpy()).to_numpy()
    elif index.dtype.kind == "M" or index.inferred_type in ("date", "datetime"):
        zone = getattr(getattr(index.dtype, "pyarrow_dtype", index.dtype), "tz", None)
        index = pd.DatetimeIndex(pd.to_datetime(index.to_numpy() if index.dtype.kind == "O" else index, utc=True))
        index = index.tz_convert(zone)
    elif index.dtype.kind in "iuf" and index.hasnans:
        return index.to_numpy(np.float64, na_value=np.nan)
    if getattr(index, "tz", None) is not None:
        # Daily stamps are even on the wall clock; shorter steps are even only in UTC.
        wall = index.tz_localize(None)
        index = wall if (wall - wall.normalize()).nunique() == 1 else index.tz_convert(None)
    return index.to_numpy()


def _timing(times: Any, name: Any, attributes: Attributes | None = None) -> Rows:
    """What an index or a coordinate says of time; its series is still to be set."""
    name, nothing = None if name is None else str(name), Rows(Series(np.empty(0)))
    try:
        stamps = as_stamps(times, name, attributes)
    except ValueError:  # labels
        return nothing
    dated = stamps.values.dtype.kind in "mM" or stamps.origin is not None
    sure = dated or Named(name).time_rank >= LIKELY or bool(SINCE.search(conventions.unit_of(attributes or {}) or ""))
    return replace(nothing, stamps=stamps, sure=sure, partial=not dated and Named(name).time_rank == LIKELY)


def _index(index: Any) -> Rows:
    import pandas as pd

    if isinstance(index, pd.RangeIndex) and not Named(str(index.name)).time_rank:
        return Rows(Series(np.empty(0)))
    if isinstance(index, pd.MultiIndex):
        for level, name in reversed(list(enumerate(index.names))):
            timing = _timing(index.get_level_values(level), name)
            if index.nlevels > 1 and timing.stamps and (timing.sure or Named(str(name)).is_frame):
                tracks = index.droplevel(level).factorize(use_na_sentinel=False)[0]
                # Levels such as year and month make one time between them, and tell no tracks apart.
                if not any(Named(str(other)).time_rank for other in index.droplevel(level).names):
                    return replace(timing, tracks=tracks)
        return Rows(Series(np.empty(0)))
    filled = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    return replace(_timing(index, index.name), filled=filled)


def _labelled(
    values: Any, name: Any, levels: Sequence[Attributes], axes: Sequence[tuple[Any, list[Rows]]], dt: float | None
) -> Rows:
    """An array with attributes from its own outwards, and for each axis a name and what its coordinates say."""
    notes: list[str] = []
    step, unit = conventions.stated_step(levels, "dt" if dt is None else None, notes)
    series = Series(values, step, unit, tuple(notes), name and str(name), conventions.unit_of(levels[0]))
    long = [axis for axis, length in enumerate(values.shape) if length > 1]
    timed = [
        axis
        for axis in long
        if any(timing.stamps and timing.sure for timing in axes[axis][1])
        or Named(str(axes[axis][0])).time_rank >= LIKELY
        or Named(str(axes[axis][0])).is_frame
    ]
    if len(timed) > 1:
        timed = [axis for axis in timed if Named(str(axes[axis][0])).time_rank == CERTAIN] or timed
    if len(timed) > 1:
        found = " and ".join(repr(axes[axis][0]) for axis in timed)
        raise ValueError(f"time may run along {found}; select from one of them, or give an array with time last")
    along = timed[0] if timed else long[0] if len(long) == 1 else None
    timings = [] if along is None else [timing for timing in axes[along][1] if timing.stamps]
    timing = max(timings, key=lambda timing: timing.sure, default=Rows(series))
    return replace(timing, series=series, along=along)


def _told(rows: Rows, notes: list[str]) -> Rows:
    return replace(rows, series=replace(rows.series, notes=(*rows.series.notes, *notes)))


def _xarray(y: Any, dt: float | None) -> Rows:
    # Once xarray has unpacked the values, it keeps only a range that no longer applies to them.
    packed = any(key in y.attrs for key in ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"))
    ranges = {key: y.attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in y.attrs}
    scaled = "scale_factor" in y.encoding or "add_offset" in y.encoding
    notes: list[str] = []
    values = conventions.unpack(
        y.values, y.attrs if packed else ranges if y.encoding and not scaled else {}, False, notes
    )
    axes = []
    for dim in y.dims:
        along = sorted((name for name in y.coords if y[name].dims == (dim,)), key=lambda name: name != dim)
        timings = {name: _timing(y[name].values, name, y[name].attrs) for name in along}
        axes.append((dim, [timing for name, timing in timings.items() if name == dim or timing.sure]))
    return _told(_labelled(values, y.name, [y.attrs], axes, dt), notes)


def _netcdf(y: Any, dt: float | None) -> Rows:
    def read(variable: Any, notes: list[str]) -> NDArray[Any]:
        mask, scale = variable.mask, variable.scale
        variable.set_auto_maskandscale(False)
        try:
            return conventions.unpack(np.asarray(variable[...]), variable.__dict__, True, notes)
        finally:
            variable.set_auto_mask(mask)
            variable.set_auto_scale(scale)

    axes, notes = [], list[str]()
    for dim in y.get_dims():
        scale = dim.group().variables.get(dim.name)
        known = scale is not None and scale.shape == (dim.size,)
        axes.append((dim.name, [_timing(read(scale, []), dim.name, scale.__dict__)] if known else []))
    return _told(_labelled(read(y, notes), y.name, [y.__dict__, y.group().__dict__], axes, dt), notes)


class _Unpacked:
    """A dataset that stays on disk, and is unpacked as it is read."""

    dtype = np.dtype(np.float64)

    def __init__(self, dataset: Any, attributes: Attributes, netcdf: bool) -> None:
        self._dataset, self._attributes, self._netcdf = dataset, attributes, netcdf
        self.shape, self.ndim, self.size = dataset.shape, dataset.ndim, dataset.size

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Floats:
        return conventions.unpack(np.asarray(self._dataset[index]), self._attributes, self._netcdf, [])


def _hdf5(y: Any, dt: float | None) -> Rows:
    levels, item = [conventions.attributes_of(y)], y
    while item.name not in ("/", None):
        levels.append(conventions.attributes_of(item := item.parent))
    if levels[-1].get("format") == "fastnoise-run":
        if y.file["done"][()] < y.file["y"].shape[0]:
            raise ValueError("this run is unfinished; run the same `fastnoise simulate` command again to finish it")
        y.refresh()  # HDF5 may hold on to what it read while the run was unfinished
        names = tuple(y.file.attrs.get("variables", ()))
        return Rows(Series(y, *conventions.stated_step(levels, None, []), names=names))
    netcdf, axes = "_NCProperties" in levels[-1], []
    beside = [name for name in _BESIDE if y.name and name in y.parent]
    for length, dim in zip(y.shape or (), y.dims, strict=False):
        label, timings = dim.label, []
        # An array that only stands beside y may be meant for something else, so a dt overrules it.
        for scale in list(dim.values()) or [y.parent.get(name) for name in beside if y.shape.count(length) == 1]:
            if getattr(scale, "shape", None) == (length,) and scale != y:
                name, attributes = scale.name.rpartition("/")[2], conventions.attributes_of(scale)
                label = label or name
                if not str(conventions.plain(attributes.get("NAME"))).startswith("This is a netCDF dimension"):
                    timing = _timing(conventions.unpack(scale[()], attributes, netcdf, []), name, attributes)
                    timings.append(replace(timing, sure=timing.sure and (len(dim) > 0 or dt is None)))
        axes.append((label, timings))
    packed = conventions.is_packed(levels[0])
    values = _Unpacked(y, levels[0], netcdf) if y.dtype.kind in "iuf" and (packed or netcdf) else y
    notes = ["The dataset's fill values, valid range and scaling were applied."] * packed
    return _told(_labelled(values, (y.name or "").rpartition("/")[2] or None, levels, axes, dt), notes)
