"""Choosing the series among the arrays of a binary file, and finding its time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data import conventions
from fastnoise.data.names import CERTAIN, LIKELY, Named
from fastnoise.data.series import Series
from fastnoise.data.stamps import stamps_of
from fastnoise.io.readers import cells, span
from fastnoise.io.readers.assemble import assemble, counted, settle_step
from fastnoise.io.readers.clock import DATENUM_ZERO
from fastnoise.io.readers.containers import Container, Variable, check_size
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.source import parsing
from fastnoise.io.readers.splitting import check_width
from fastnoise.io.readers.table import Column, Table, listing, look_up
from fastnoise.io.readers.tracks import names_tracks


def read_variables(
    container: Container, options: Options, lazy_above: int | None, several: Sequence[str | int] = ()
) -> Series:
    """The series in a container; a plain array longer than `lazy_above` is left on disk."""
    found = [_table(container, replace(options, column=key), lazy_above) for key in several or (options.column,)]
    if isinstance(found[0], Series):
        return found[0]
    tables = [table for table in found if isinstance(table, Table)]
    for table in tables[1:]:
        if len(table) != len(tables[0]):
            raise ValueError(
                f"the variables have {len(tables[0]):,} and {len(table):,} values; choose some of one length"
            )
        place = table.chosen[0].position if table.chosen else 0
        twins = (c for c in tables[0].columns if place and (c.position, c.name) == (place, table.chosen[0].name))
        tables[0].chosen += [*twins] or table.chosen
        tables[0].notes += table.notes
    if len(several) > len(tables[0].chosen):
        raise ValueError("a variable has several columns; name each, as in data:1,data:2")
    return assemble(tables[0], options, several)


def _table(container: Container, options: Options, lazy_above: int | None) -> Table | Series:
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
    dt, unit = (None, None) if options.timeless else _stated_step(container, variable, options, notes)
    declared, beside = _times(variable, along, arrays, options)
    labels = _labels(variable, length, arrays, options)
    if (
        lazy_above is not None
        and length > lazy_above
        and not (beside or declared or labels)
        and _plain(variable, options)
    ):
        data = _opened(container, variable)
        if len(variable.shape) == 1 or isinstance(data, np.ndarray):
            pick = _pick(variable, along, part) if len(axes) == 1 or part is not None else None
            if pick is not None:
                return _lazy(data[pick] if len(pick) > 1 else data, variable, (dt, unit), options, notes)
    table = Table([], notes, dt=dt, time_unit=unit, sentinels=container.kind != "WAV")
    table.day_zero = DATENUM_ZERO if container.matlab else None
    timed = dt or declared or beside or options.timeless
    if len(axes) == 1 or (part is not None and timed and (labels or options.group is None)):
        column = _column(container, variable, _pick(variable, along, part), notes)
        table.columns, table.chosen = [column], [column]
    else:
        table.columns = _matrix(container, variable, along, notes)
        table.chosen = [] if part is None else [table.find(part, "column")]
    if declared is not None:
        table.time = _time_column(container, declared)
    table.columns += [_time_column(container, other) for other in beside]
    table.columns += (found := [_time_column(container, other) for other in labels if other not in (declared, *beside)])
    table.groups = [column for column in found if not column.is_frame]
    return table


def _labels(variable: Variable, length: int, arrays: list[Variable], options: Options) -> list[Variable]:
    """The arrays that may tell tracks apart, and then those that number their frames."""
    fitting = [v for v in arrays if v is not variable and v.size == length == max(v.shape)]
    beside = [v for v in fitting if _groups(v) & _groups(variable)]
    if options.group is None:
        labels = [v for v in beside if names_tracks(Named(_last_name(v)))]
    elif str(options.group).lower() == "none" or (variable.size > length and str(options.group)[:1].isdecimal()):
        labels = []
    else:
        labels = [_find(key, arrays, "group") for key in str(options.group).split(",")]
        if any(label not in fitting for label in labels):
            raise ValueError(f"{how('group')} needs another variable with a label for each of the {length:,} samples")
    return labels and labels + [v for v in beside if Named(_last_name(v)).is_frame and v not in labels]


def _groups(variable: Variable) -> set[str]:
    return {name.rpartition("/")[0] for name in (variable.name, *variable.links)}


def _stated_step(container: Container, variable: Variable, options: Options, notes: list[str]) -> tuple[Any, Any]:
    """From the attributes and scalars of the variable, and of each group out to the root."""
    levels, group = [dict(variable.attributes)], variable.name
    while len(levels) == 1 or group:
        group = group.rpartition("/")[0]
        levels.append(dict(container.attributes.get(group, {})))
        for other in container.variables:
            parent, _, name = other.name.rpartition("/")
            wanted = conventions.key_of(name) in (*conventions.STEPS, *conventions.RATES, "timeunit")
            if parent == group and wanted and other.size == 1 and other.dtype.kind not in "Oc":
                with parsing(container.kind):
                    levels[-1][name] = conventions.plain(np.asarray(other.open()[...]))
    return conventions.stated_step(levels, how("dt") if options.dt is None else None, notes)


def _title(variable: Variable) -> str:
    return f"variable {cells.clip(variable.name)}" if variable.name else "the array"


def _last_name(variable: Variable) -> str:
    return variable.name.rpartition("/")[2]


def _find(key: str | int, arrays: list[Variable], keyword: str) -> Variable:
    aliases = [(_last_name(v), v.name.replace("/", "."), "/" + v.name) for v in arrays]
    linked = [v for v in arrays if any(f"/{link}".endswith(f"/{str(key).lstrip('/')}") for link in v.links)]
    if len(linked) == 1 and not any(key in (v.name, *others) for v, others in zip(arrays, aliases, strict=True)):
        return linked[0]
    return arrays[look_up(key, [v.name for v in arrays], "variable", keyword, aliases)]


def _time_rank(variable: Variable) -> int:
    unit = conventions.unit_of(variable.attributes) or ""
    if variable.dtype.kind in "mM" or " since " in unit:
        return CERTAIN
    probe = Named(_last_name(variable))
    return probe.time_rank or LIKELY * (probe.words in (["yr"], ["mon"], ["mo"]))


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
    series = [v for v in numeric if v.dimensions != (v.name,) and _time_rank(v) < LIKELY]
    series = [v for v in series if not re.search(r"_(bnds|bounds)$", v.name)] or numeric
    if key is None:
        if any(names_tracks(Named(_last_name(v))) for v in series) or options.group is not None:
            labels = [(v, Named(_last_name(v))) for v in series if v.name not in str(options.group).split(",")]
            series = [v for v, named in labels if not (names_tracks(named) or named.is_frame)] or series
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
    clocks = [v for v in arrays if _time_rank(v) >= LIKELY and v.size == max(v.shape)]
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
    clocks = [v for v in fitting if _time_rank(v) and v.dtype.kind in "iufmMSUO"]
    clocks = [v for v in clocks if _groups(v) & _groups(variable)] or [v for v in clocks if "/" not in v.name]
    dimension = variable.dimensions[along] if variable.dimensions else None
    coordinate = next((v for v in fitting if v.name == dimension and v.dtype.kind in "iuf"), None)
    if coordinate is not None and (_time_rank(coordinate) or not clocks):
        return coordinate, []
    return None, [v for v in clocks if not v.dtype.hasobject or v.dtype.metadata]


def _plain(variable: Variable, options: Options) -> bool:
    return not (
        conventions.is_packed(variable.attributes) or options.reverse or cells.marker_values(options.missing or ())
    )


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
        return conventions.unpack(raw, variable.attributes, container.kind == "netCDF", notes)


def _column(container: Container, variable: Variable, pick: tuple[Any, ...], notes: list[str]) -> Column:
    values = _values(container, variable, pick, notes)
    name, noun = variable.name or None, "variable" if variable.name else "the array"
    if len(values) < variable.size:
        part = max(index for index in pick if isinstance(index, int)) + 1
        return Column(values, part, name and f"{name}:{part}", conventions.unit_of(variable.attributes))
    return Column(values, 0, name, conventions.unit_of(variable.attributes), noun=noun)


def _matrix(container: Container, variable: Variable, along: int, notes: list[str]) -> list[Column]:
    check_width(variable.size // variable.shape[along])
    values = np.moveaxis(_values(container, variable, Ellipsis, notes), along, 0)
    values = values.reshape(len(values), -1)
    where = f"Time runs along the axis of length {len(values):,} in {_title(variable)}"
    notes.append(f"{where}, of shape {variable.shape}.")
    unit = conventions.unit_of(variable.attributes)
    return [Column(values[:, index], index + 1, unit=unit) for index in range(values.shape[1])]


def _time_column(container: Container, variable: Variable) -> Column:
    values = _values(container, variable, Ellipsis, []).ravel()
    column = Column(values, 0, _last_name(variable), conventions.unit_of(variable.attributes), noun="variable")
    if " since " in (column.unit or "") and values.dtype.kind in "iuf":
        column.stamps = stamps_of(values, column.name, variable.attributes)
    return column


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
    unit_of_values = conventions.unit_of(variable.attributes)
    return Series(data, dt, unit, (first, warning, *notes), variable.name or None, unit_of_values)
