"""What the attributes of an array mean: fill values, packing, units of time and sampling rates."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.io.readers import dates, names
from fastnoise.io.readers.containers import Container, Variable, plain
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.sentinels import matches
from fastnoise.io.readers.source import parsing

_PACKING = (
    "scale_factor",
    "add_offset",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "_Unsigned",
)
_DEFAULT_FILL = {"i2": -32767, "i4": -2147483647, "u2": 65535, "f4": 9.969209968386869e36}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
_SINCE = re.compile(
    r"\s*(\w+)\s+since\s+(\d{1,4})-(\d\d?)-(\d\d?)(?:[T ]+(\d\d?)(?::(\d\d?))?(?::(\d\d?\.?\d*))?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([+-]?)(\d\d?):?(\d\d)?)?\s*",
    re.I,
)
_STEPS = ("dt", "deltat", "timestep", "samplinginterval", "sampleinterval", "samplingperiod")
_RATES = ("fs", "sr", "srate", "sfreq", "fsample", "samplerate", "samplingrate", "samplingfrequency")


def is_packed(variable: Variable) -> bool:
    """Whether the stored numbers differ from the values that they stand for."""
    fill = _numbers(variable, "_FillValue")
    return any(name in variable.attributes for name in _PACKING) or not np.isnan(fill).all()


def unpack(raw: NDArray[Any], variable: Variable, netcdf: bool, notes: list[str]) -> NDArray[Any]:
    """Stored numbers as values, by the CF conventions: fill values first, then scale and offset."""
    if raw.dtype.kind not in "iuf" or not (netcdf or is_packed(variable)):
        return raw
    fills = [*_numbers(variable, "_FillValue"), *_numbers(variable, "missing_value")]
    if netcdf and "_FillValue" not in variable.attributes:
        fills.append(_DEFAULT_FILL.get(raw.dtype.str[1:], _DEFAULT_FILL["f4"]))
    absent = np.zeros(raw.shape, dtype=bool)
    values = raw.astype(np.float64)
    for fill in fills:
        absent |= matches(values, fill)
    scale, offset = _numbers(variable, "scale_factor")[:1], _numbers(variable, "add_offset")[:1]
    if str(variable.attribute("_Unsigned")).lower() == "true" and raw.dtype.kind == "i":
        values %= 2.0 ** (8 * raw.dtype.itemsize)
    else:
        absent |= _outside_valid_range(values, variable, packed=bool(len(scale) or len(offset)))
    if not (absent.any() or len(scale) or len(offset) or "_Unsigned" in variable.attributes):
        return raw
    if absent.any():
        notes.append(f"Values that the file marks as missing or invalid became gaps: {absent.sum():,} in all.")
    if len(scale) or len(offset):
        notes.append("The stored numbers were unpacked with the file's scale_factor and add_offset.")
    with np.errstate(all="ignore"):
        return np.where(absent, np.nan, values * scale.prod() + offset.sum())


def _outside_valid_range(values: NDArray[Any], variable: Variable, packed: bool) -> Any:
    outside: Any = False
    for name, side in (("valid_min", 0), ("valid_max", 1)):
        key = name if name in variable.attributes else "valid_range"
        bounds = _numbers(variable, key)
        # Some archives state the range of packed integers in unpacked units, against the convention.
        if len(bounds) and not (packed and np.asarray(variable.attributes[key]).dtype.kind == "f"):
            outside = outside | (values > bounds[-1] if side else values < bounds[0])
    return outside


def _numbers(variable: Variable, name: str) -> NDArray[np.float64]:
    try:
        value = variable.attribute(name)
        return np.array(() if value is None else value, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def unit_of(variable: Variable) -> str | None:
    """The unit that a variable states."""
    stated = (variable.attribute(name) for name in ("units", "unit", "Units"))
    return next((unit for unit in stated if isinstance(unit, str) and unit), None)


def decode_time(numbers: NDArray[Any], variable: Variable) -> tuple[NDArray[Any], str | None]:
    """Dates for "hours since 1900-01-01" in the real calendar; otherwise the numbers and their unit."""
    found = _SINCE.fullmatch(unit_of(variable) or "")
    if found is None or numbers.dtype.kind not in "iuf":
        return numbers, unit_of(variable)
    unit = names.unit_named(found[1])
    calendar = str(variable.attribute("calendar") or "standard").lower()
    year, month, day, hour, minute, second = (float(part or 0) for part in found.groups()[1:7])
    zone = (int(found[9] or 0) * 3600 + int(found[10] or 0) * 60) * (-1 if found[8] == "-" else 1)
    origin: Any = dates.from_parts(year, month, day, hour * 3600 + minute * 60 + second - zone)[()]
    if unit not in _SECONDS or calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        return numbers, unit or found[1]
    if np.isnat(origin):
        return numbers, unit
    if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):
        # The standard calendar is Julian before October 1582.
        century = int(year - (month < 3)) // 100
        origin = origin + np.timedelta64(century - century // 4 - 2, "D")
    return dates.from_offsets(origin, numbers, _SECONDS[unit]), None


def stated_step(
    container: Container, variable: Variable, options: Options, notes: list[str]
) -> tuple[float | None, str | None]:
    """dt and its unit from a `dt` or a sampling rate, on the variable, beside it or on a group above it."""
    for settings in _settings(container, variable):
        steps = {}
        for name, value in settings.items():
            if _key(name) in (*_STEPS, *_RATES) and (number := _positive(value)):
                steps[name] = number if _key(name) in _STEPS else 1 / number
        if not steps:
            continue
        name = min(steps, key=lambda name: _key(name) in _RATES)
        if options.dt is None and not all(math.isclose(x, steps[name], rel_tol=1e-4) for x in steps.values()):
            raise ValueError(f"{' and '.join(map(repr, steps))} disagree on the step; give {how('dt')}")
        if _key(name) in _RATES:
            notes.append(f"{name!r} = {1 / steps[name]:.8g} was taken as the sampling rate in Hz.")
            return steps[name], "s"
        units = (plain(level.get("time_unit")) for level in _settings(container, variable))
        return steps[name], next((str(unit) for unit in units if isinstance(unit, str) and unit), None)
    return None, None


def _settings(container: Container, variable: Variable) -> list[dict[str, Any]]:
    """Attributes and scalars, from the variable's own out to the root's."""
    levels = [dict(variable.attributes)]
    group = variable.name
    while True:
        group = group.rpartition("/")[0]
        level = dict(container.attributes.get(group, {}))
        for other in container.variables:
            parent, _, name = other.name.rpartition("/")
            wanted = _key(name) in (*_STEPS, *_RATES, "timeunit")
            if parent == group and wanted and other.size == 1 and not other.dtype.hasobject:
                with parsing(container.kind):
                    level[name] = plain(np.asarray(other.open()[...]))
        levels.append(level)
        if not group:
            return levels


def _key(name: str) -> str:
    return re.sub(r"[\W_]|hz$", "", str(name).lower())


def _positive(value: Any) -> float | None:
    value = plain(value)
    if isinstance(value, str | int | float | np.integer | np.floating):
        try:
            # The shortest decimal form, so that a single-precision 0.01 is 0.01.
            number = float(str(value))
        except ValueError:
            return None
        return number if 1e-300 < number < math.inf else None
    return None
