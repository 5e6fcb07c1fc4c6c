"""A stored fit: every field of a `Fit` or a `SystemFit`, as groups and datasets."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import h5py
import numpy as np

from fastnoise.data.baseline import Baseline
from fastnoise.data.clock import Clock
from fastnoise.io import durable, formats
from fastnoise.io.locking import sole_writer
from fastnoise.model import Model
from fastnoise.model.model import is_system
from fastnoise.result import Fit

if TYPE_CHECKING:
    from fastnoise.fitting.systems.result import SystemFit

_SEQUENCES = {"list": list, "tuple": tuple}
_CLASSES = {"model": Model, "baseline": Baseline, "clock": Clock}


def _put(parent: h5py.Group, name: str, value: Any) -> None:
    """An attribute `type` marks whatever HDF5 has no type for."""
    if isinstance(value, Model | Baseline | Clock):
        _put(parent, name, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
        parent[name].attrs["type"] = type(value).__name__.lower()
    elif is_system(value):
        _put(parent, name, value._arguments)
        parent[name].attrs["type"] = "system"
    elif isinstance(value, Mapping):
        group = parent.create_group(name, track_order=True)
        for key, item in value.items():
            _put(group, quote(key, safe=" "), item)
    elif isinstance(value, list | tuple):
        if {type(item) for item in value} in ({int}, {float}):
            parent[name] = np.array(value)
        else:
            _put(parent, name, {str(k): item for k, item in enumerate(value)})
        parent[name].attrs["type"] = "list" if isinstance(value, list) else "tuple"
    elif isinstance(value, str):  # HDF5 text can hold neither a NUL nor half a surrogate pair
        parent[name] = value.replace("\0", " ").encode(errors="replace").decode()
    else:
        parent[name] = h5py.Empty("f8") if value is None else value


def _get(node: h5py.Group | h5py.Dataset) -> Any:
    kind = node.attrs.get("type")
    if isinstance(node, h5py.Group):
        items = {unquote(key): _get(child) for key, child in node.items()}
        if kind in _SEQUENCES:
            return _SEQUENCES[kind](items[str(k)] for k in range(len(items)))
        if kind == "system":
            from fastnoise.model.system import System

            return System(**items)
        return _CLASSES[kind](**items) if kind in _CLASSES else items
    if node.shape is None:
        return None
    if h5py.check_string_dtype(node.dtype):
        return node.asstr()[()]
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](node[()].tolist())
    return node[()] if node.shape else node[()].item()


def _place(field: str) -> str:
    return f"internal/{field[1:]}" if field.startswith("_") else field


def save_fit(fit: Fit | SystemFit, path: formats.PathLike, *, overwrite: bool = False) -> None:
    """Write the file whole, or not at all."""
    target = formats.as_path(path)
    with sole_writer(target) as draft, durable.naming(target):
        if target.exists() and not overwrite:
            raise ValueError(f"{target} exists; {formats.START_AGAIN}")
        with durable.drafting(draft) as file:
            file.attrs.update(formats.stamp("fit"))
            for field in dataclasses.fields(fit):
                _put(file, _place(field.name), getattr(fit, field.name))
            # What follows from the fields, for readers without fastnoise
            file.attrs["parameters"] = list(fit.params)
            file["params"], file["stderr"] = list(fit.params.values()), list(fit.stderr.values())
            file["covariance"], file["interval"] = fit.covariance, list(fit.interval().values())
        durable.publish(draft, target)


def load_fit(path: Path) -> Fit | SystemFit:
    with formats.reading(path, "fit") as file:
        kind: Any = Fit
        if file["model"].attrs.get("type") == "system":
            from fastnoise.fitting.systems.result import SystemFit as kind
        places = {field.name: _place(field.name) for field in dataclasses.fields(kind)}
        return kind(**{name: _get(file[place]) for name, place in places.items() if place in file})
