"""Choosing the series among the arrays of a binary file, and finding its time."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.series import Series
from fastnoise.io.readers import cells, conventions, names, span
from fastnoise.io.readers.assemble import assemble, counted, settle_step
from fastnoise.io.readers.containers import Container, Variable, check_size
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.source import parsing
from fastnoise.io.readers.splitting import check_width
from fastnoise.io.readers.table import Column, Table, listing, look_up


def read_variables(container: Container, options: Options, lazy_above: int | None) -> Series:
    """The series in a container; a plain array longer than `lazy_above` is left on disk."""
    arrays = [variable for variable in container.variables if variable.size > 1]
    variable, part = _choose(container, arrays, options)
    title = _title(variable)
    axes = [axis for axis, length in enumerate(variable.shape) if length > 1]
    if len(axes) > 2:
        raise ValueError(
            f"{title} is a field of shape {variable.shape}, a layout that is not read; "
            "save the series at one point as an array of its own"
        )
    along = _time_axis(variable, axes, arrays)
    length = variable.shape[along]
    notes = list(container.notes)
    dt, unit = (None, None) if options.timeless else conventions.stated_step(container, variable, options, notes)
    declared, beside = _times(variable, along, arrays, options)
    if lazy_above is not None and length > lazy_above and not (beside or declared) and _plain(variable, options):
        data = _opened(container, variable)
        if len(variable.shape) == 1 or isinstance(data, np.ndarray):
            pick = _pick(variable, along, part) if len(axes) == 1 or part is not None else None
            if pick is not None:
                return _lazy(data[pick] if len(pick) > 1 else data, variable, (dt, unit), options, notes)
    table = Table([], notes, dt=dt, time_unit=unit, sentinels=container.kind != "WAV")
    if len(axes) == 1 or (part is not None and (dt or declared or beside or options.timeless)):
        column = _column(container, variable, _pick(variable, along, part), notes)
        table.columns, table.chosen = [column], column
    else:
        table.columns = _matrix(container, variable, along, notes)
        table.chosen = None if part is None else table.find(part, "column")
    if declared is not None:
        table.time = _time_column(container, declared)
    table.columns += [_time_column(container, other) for other in beside]
    return assemble(table, options)


def _title(variable: Variable) -> str:
    return f"variable {cells.clip(variable.name)}" if variable.name else "the array"


def _last_name(variable: Variable) -> str:
    return variable.name.rpartition("/")[2]


def _find(key: str | int, arrays: list[Variable], keyword: str) -> Variable:
    aliases = [(_last_name(v), v.name.replace("/", "."), "/" + v.name) for v in arrays]
    return arrays[look_up(key, [v.name for v in arrays], "variable", keyword, aliases)]


def _time_rank(variable: Variable) -> int:
    unit = conventions.unit_of(variable) or ""
    if variable.dtype.kind in "mM" or " since " in unit:
        return names.CERTAIN
    probe = Column(np.empty(0), 0, _last_name(variable))
    return names.time_rank(probe) or names.LIKELY * (probe.words in (["yr"], ["mon"], ["mo"]))


def _choose(container: Container, arrays: list[Variable], options: Options) -> tuple[Variable, int | None]:
    """The variable, and the column of it that the user asked for."""
    key, part = options.column, None
    numeric = [variable for variable in arrays if variable.dtype.kind in "iufcb"]
    if not numeric:
        pickled = any(variable.dtype.hasobject for variable in container.variables)
        raise ValueError(
            "there is no array of numbers with more than one value"
            + ("; objects and cell arrays are never unpickled or opened, so save plain arrays" * pickled)
        )
    series = [v for v in numeric if v.dimensions != (v.name,) and _time_rank(v) < names.LIKELY]
    series = [v for v in series if not re.search(r"_(bnds|bounds)$", v.name)] or numeric
    if key is None:
        if len(series) > 1:
            choices = listing([(arrays.index(v) + 1, v.name) for v in series])
            longest = max(series, key=lambda variable: variable.size)
            raise ValueError(
                f"several variables could be the series: {choices}; choose one, as in {how('column', longest.name)}"
            )
        variable = series[0]
    elif re.fullmatch(r"\d{1,9}", str(key)) and len(series) == 1 and max(series[0].shape) < series[0].size:
        variable, part = series[0], int(key)
    else:
        indexed = re.fullmatch(r"(.+):(\d{1,9})", str(key))
        if indexed and all(variable.name != key for variable in arrays):
            key, part = indexed[1], int(indexed[2])
        variable = _find(key, arrays, "column")
    if variable.dtype.kind not in "iufb":
        raise ValueError(
            f"{_title(variable)} holds {variable.dtype.name}, not real numbers; "
            f"save real values, or choose another with {how('column')}"
        )
    return variable, part


def _time_axis(variable: Variable, axes: list[int], arrays: list[Variable]) -> int:
    """The axis that has a time coordinate, or else the longer one."""
    clocks = [v for v in arrays if _time_rank(v) >= names.LIKELY and v.size == max(v.shape)]
    for axis, name in enumerate(variable.dimensions):
        if axis in axes and (name.lower() == "time" or any(clock.name == name for clock in clocks)):
            return axis
    return max(axes, key=lambda axis: (any(c.size == variable.shape[axis] for c in clocks), variable.shape[axis]))


def _times(
    variable: Variable, along: int, arrays: list[Variable], options: Options
) -> tuple[Variable | None, list[Variable]]:
    """The coordinate that the file declares for the series, or else the arrays that may tell its time."""
    length = variable.shape[along]
    fitting = [v for v in arrays if v is not variable and v.size == length == max(v.shape)]
    if options.timeless:
        return None, []
    if options.time_column is not None:
        if variable.size > length and str(options.time_column).replace(",", "").isdecimal():
            return None, []
        chosen = _find(options.time_column, arrays, "time_column")
        if chosen not in fitting:
            raise ValueError(
                f"{_title(chosen)} has shape {chosen.shape}, so it cannot time {length:,} samples; "
                f"choose another with {how('time_column')}"
            )
        return chosen, []
    group = variable.name.rpartition("/")[0]
    clocks = [v for v in fitting if _time_rank(v) and v.dtype.kind in "iufmMSUO"]
    clocks = [v for v in clocks if v.name.rpartition("/")[0] == group] or [v for v in clocks if "/" not in v.name]
    dimension = variable.dimensions[along] if variable.dimensions else None
    coordinate = next((v for v in fitting if v.name == dimension and v.dtype.kind in "iuf"), None)
    if coordinate is not None and (_time_rank(coordinate) or not clocks):
        return coordinate, []
    return None, [v for v in clocks if not v.dtype.hasobject or v.dtype.metadata]


def _plain(variable: Variable, options: Options) -> bool:
    return not (conventions.is_packed(variable) or options.reverse or cells.marker_values(options.missing or ()))


def _pick(variable: Variable, along: int, part: int | None) -> tuple[Any, ...]:
    """The index of one series in a vector or a matrix."""
    width = variable.size // variable.shape[along]
    if part is not None and not 1 <= part <= width:
        raise ValueError(f"{_title(variable)} has no column {part}; {how('column')} counts from 1 to {width}")
    across = (part or 1) - 1
    return tuple(slice(None) if i == along else across * (n > 1) for i, n in enumerate(variable.shape))


def _opened(container: Container, variable: Variable) -> Any:
    if container.kind in ("npz", "MAT"):
        check_size(_title(variable), variable.size)
    with parsing(container.kind):
        return variable.open()


def _values(container: Container, variable: Variable, pick: Any, notes: list[str]) -> NDArray[Any]:
    size = variable.size if pick is Ellipsis else variable.shape[pick.index(slice(None))]
    check_size(_title(variable), size)
    data = _opened(container, variable)
    with parsing(container.kind):
        raw = np.array(data[pick], subok=False)
    if raw.dtype.kind == "c":
        raise ValueError(f"{_title(variable)} holds complex numbers; save its real part or its modulus")
    if raw.dtype.kind in "SUO":
        texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in raw.flat]
        return np.array(texts, dtype=object)
    raw = raw.astype(np.uint8 if raw.dtype.kind == "b" else raw.dtype.newbyteorder("="), copy=False)
    # Casting a signalling NaN or an overlarge long double sets a floating-point flag.
    with np.errstate(all="ignore"):
        if raw.dtype.kind == "f":
            raw = np.where(np.isnan(raw), np.nan, raw if raw.itemsize in (4, 8) else raw.astype(np.float64))
        return conventions.unpack(raw, variable, container.kind == "netCDF", notes)


def _column(container: Container, variable: Variable, pick: tuple[Any, ...], notes: list[str]) -> Column:
    values = _values(container, variable, pick, notes)
    name, noun = variable.name or None, "variable" if variable.name else "the array"
    if len(values) < variable.size:
        part = max(index for index in pick if isinstance(index, int)) + 1
        return Column(values, part, name and f"{name}:{part}", conventions.unit_of(variable))
    return Column(values, 0, name, conventions.unit_of(variable), noun=noun)


def _matrix(container: Container, variable: Variable, along: int, notes: list[str]) -> list[Column]:
    check_width(variable.size // variable.shape[along])
    values = np.moveaxis(_values(container, variable, Ellipsis, notes), along, 0)
    values = values.reshape(len(values), -1)
    where = f"Time runs along the axis of length {len(values):,} in {_title(variable)}"
    notes.append(f"{where}, of shape {variable.shape}.")
    unit = conventions.unit_of(variable)
    return [Column(values[:, index], index + 1, unit=unit) for index in range(values.shape[1])]


def _time_column(container: Container, variable: Variable) -> Column:
    values = _values(container, variable, Ellipsis, []).ravel()
    values, unit = conventions.decode_time(values, variable)
    return Column(values, 0, _last_name(variable), unit, noun="variable")


def _lazy(data: Any, variable: Variable, step: tuple[Any, Any], options: Options, notes: list[str]) -> Series:
    dt, unit, words = settle_step(*step, "as the file states", options)
    rows = span.samples_in_span(len(data), dt, options)
    if rows.stop - rows.start < len(data):
        if not isinstance(data, np.ndarray):
            check_size("the span", rows.stop - rows.start)
        with parsing("HDF5"):
            data = data[rows]
    first = f"Read {_title(variable)}: {counted(len(data), 'sample')}, gaps not counted; {words}."
    warning = "The series is too long to be searched for sentinels such as -999, so only NaN marks a gap."
    unit_of_values = conventions.unit_of(variable)
    return Series(data, dt, unit, (first, warning, *notes), variable.name or None, unit_of_values)
