"""What the attributes of an array mean: fill values, packing, units and sampling rates."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Bools, Floats

Attributes = Mapping[str, Any]

_PACKING = ("scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max", "_Unsigned")
# What netCDF leaves where nothing was written. Bytes have too few values to spare one.
_DEFAULT_FILL = {
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
}
STEPS = ("dt", "deltat", "timestep", "samplinginterval", "sampleinterval", "samplingperiod")
RATES = ("fs", "sr", "srate", "sfreq", "fsample", "samplerate", "samplingrate", "samplingfrequency")


def plain(value: Any) -> Any:
    """A stored attribute or scalar without its wrapping."""
    if isinstance(value, np.ndarray | list) and np.size(value) == 1:
        value = np.ravel(value)[0]
    return value.decode(errors="replace").strip("\0 ") if isinstance(value, bytes) else value


def attributes_of(item: Any) -> dict[str, Any]:
    """Those attributes of an h5py object that can be read."""
    found = {}
    for key in item.attrs:
        try:
            found[key] = item.attrs[key]
        except (OSError, TypeError):
            continue
    return found


def matches(values: NDArray[Any], marker: float) -> Bools:
    """Where the values equal a marker, also after a trip through single precision."""
    single = float(np.float32(marker)) if abs(marker) < 3.4e38 else marker
    return np.asarray((values == marker) | (values == single))


def is_packed(attributes: Attributes) -> bool:
    """Whether the stored numbers differ from the values that they stand for."""
    return any(name in attributes for name in _PACKING) or not np.isnan(_numbers(attributes, "_FillValue")).all()


def unpack(raw: NDArray[Any], attributes: Attributes, netcdf: bool, notes: list[str]) -> NDArray[Any]:
    """Stored numbers as values, by the CF conventions: fill values first, then scale and offset."""
    if raw.dtype.kind not in "iuf" or not (netcdf or is_packed(attributes)):
        return raw
    values, absent = raw.astype(np.float64), np.zeros(raw.shape, dtype=bool)
    unsigned = str(plain(attributes.get("_Unsigned"))).lower() == "true" and raw.dtype.kind == "i"

    def as_meant(numbers: Floats) -> Floats:
        return numbers % 2.0 ** (8 * raw.dtype.itemsize) if unsigned else numbers

    if netcdf and "_FillValue" not in attributes and not unsigned:
        absent |= raw == _DEFAULT_FILL.get(raw.dtype.str[1:], np.nan)
    scale, offset = _numbers(attributes, "scale_factor")[:1], _numbers(attributes, "add_offset")[:1]
    scaled = bool(len(scale) or len(offset))
    with np.errstate(all="ignore"):
        values = as_meant(values)
        for fill in (*_numbers(attributes, "_FillValue"), *_numbers(attributes, "missing_value")):
            absent |= matches(values, float(as_meant(fill)))
        for name, upper in ("valid_min", False), ("valid_max", True):
            key = name if name in attributes else "valid_range"
            bounds = as_meant(_numbers(attributes, key))
            # Some archives state the range of packed integers in unpacked units, against the convention.
            if len(bounds) and not (scaled and raw.dtype.kind != np.asarray(attributes[key]).dtype.kind == "f"):
                absent |= values > bounds[-1] if upper else values < bounds[0]
        if not (absent.any() or scaled or unsigned):
            return raw
        if absent.any():
            notes.append(f"Values that the file marks as missing or invalid became gaps: {absent.sum():,} in all.")
        if scaled:
            notes.append("The stored numbers were unpacked with the file's scale_factor and add_offset.")
        return np.where(absent, np.nan, values * scale.prod() + offset.sum())


def _numbers(attributes: Attributes, name: str) -> Floats:
    try:
        value = plain(attributes.get(name))
        return np.array(() if value is None else value, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def unit_of(attributes: Attributes) -> str | None:
    """The unit that an array states."""
    stated = (plain(attributes.get(name)) for name in ("units", "unit", "Units"))
    return next((unit for unit in stated if isinstance(unit, str) and unit), None)


def stated_step(levels: Sequence[Attributes], remedy: str | None, notes: list[str]) -> tuple[float | None, str | None]:
    """dt and its unit from the first level that has a step or a rate. With no `remedy`, the two may disagree."""
    units = (plain(level.get("time_unit")) for level in levels)
    unit = next((str(unit) for unit in units if isinstance(unit, str) and unit), None)
    for settings in levels:
        steps = {}
        for name, value in settings.items():
            if key_of(name) in (*STEPS, *RATES) and (number := _positive(value)):
                steps[name] = number if key_of(name) in STEPS else 1 / number
        if not steps:
            continue
        name = min(steps, key=lambda name: key_of(name) in RATES)
        if remedy and not all(math.isclose(x, steps[name], rel_tol=1e-4) for x in steps.values()):
            raise ValueError(f"{' and '.join(map(repr, steps))} disagree on the step; give {remedy}")
        if key_of(name) in RATES:
            notes.append(f"{name!r} = {1 / steps[name]:.8g} was taken as the sampling rate in Hz.")
            return steps[name], "s"
        return steps[name], unit
    return None, None


def key_of(name: str) -> str:
    """A setting's name, as `STEPS` and `RATES` spell it."""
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
