"""The named arrays in npy, npz, HDF5, netCDF, MAT and WAV files. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np

from fastnoise.io.readers import limits
from fastnoise.io.readers.source import InputFile, parsing

_MAT_NUMBERS = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))


@dataclass(eq=False)
class Variable:
    """An array that has not been read yet. `open` gives something to index, such as an h5py dataset."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def attribute(self, name: str) -> Any:
        """An attribute as a str, a number or an array of several numbers; None if there is none."""
        return plain(self.attributes.get(name))


@dataclass(eq=False)
class Container:
    """The variables of one file. Names are paths, so that `a/x` and `a/t` belong together."""

    kind: str
    variables: list[Variable]
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def plain(value: Any) -> Any:
    """A stored attribute or scalar without its wrapping."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    return value.decode(errors="replace").strip("\0 ") if isinstance(value, bytes) else value


def list_variables(source: InputFile, stack: ExitStack) -> Container:
    """What a binary file holds; it stays open as long as `stack`."""
    readers = {"npy": _npy, "npz": _npz, "hdf5": _hdf5, "netcdf": _netcdf, "mat": _mat, "wav": _wav}
    container = readers[source.kind](source, stack)
    container.variables = [part for variable in container.variables for part in _fields(variable)]
    return container


def check_size(name: str, size: int) -> None:
    """Refuse to bring too long an array into memory."""
    if size > limits.MAX_SAMPLES:
        raise ValueError(
            f"{name} has {size:,} values, past the limit of {limits.MAX_SAMPLES:,} in memory; "
            "keep it as a plain one-dimensional npy or HDF5 array, which open_series leaves on disk"
        )


def _held(name: str, array: Any, attributes: Mapping[str, Any] | None = None) -> Variable:
    return Variable(name, array.shape, array.dtype, lambda: array, attributes or {})


def _fields(variable: Variable) -> Iterator[Variable]:
    """A record array as one variable for each field."""
    if variable.dtype.names is None:
        yield variable
        return

    def select(name: str) -> Any:
        data = variable.open()
        return data.fields(name) if hasattr(data, "fields") else data[name]

    for name in variable.dtype.names:
        path = f"{variable.name}/{name}".lstrip("/")
        if not variable.dtype[name].shape:
            yield Variable(path, variable.shape, variable.dtype[name], partial(select, name))


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    with parsing("npy"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        return read(stream)


def _npy(source: InputFile, stack: ExitStack) -> Container:
    shape, fortran, dtype = _npy_header(source.stream)
    if dtype.hasobject:
        raise ValueError("this holds Python objects, which are never unpickled; save an array of floats")
    offset = source.stream.tell()
    order: Any = "F" if fortran else "C"
    with parsing("npy"):
        if source.stream.seek(0, io.SEEK_END) - offset < math.prod(shape) * dtype.itemsize:
            raise EOFError(f"it ends before its {math.prod(shape):,} values do")
        if isinstance(source.stream, io.BytesIO):
            array = np.ndarray(shape, dtype, source.stream.getvalue(), offset, order=order)
        else:
            array = np.memmap(source.stream, dtype, "r", offset, shape, order)  # type: ignore[call-overload]
    return Container("npy", [_held("", array)])


def _npz(source: InputFile, stack: ExitStack) -> Container:
    import zipfile

    archive = stack.enter_context(zipfile.ZipFile(source.stream))

    def load(member: str) -> Any:
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    container = Container("npz", [])
    for member in archive.infolist():
        with parsing("npz"), archive.open(member) as stream:
            shape, _, dtype = _npy_header(stream)
            if not dtype.hasobject and math.prod(shape) * dtype.itemsize > member.file_size:
                raise EOFError(f"{member.filename} ends before its values do")
        container.variables.append(Variable(member.filename[:-4], shape, dtype, partial(load, member.filename)))
    return container


def _hdf5(source: InputFile, stack: ExitStack) -> Container:
    import h5py

    variables: list[Variable] = []
    groups: dict[str, Mapping[str, Any]] = {}

    def attributes(item: Any) -> dict[str, Any]:
        found = {}
        for key in item.attrs:
            try:
                found[key] = item.attrs[key]
            except (OSError, TypeError):
                continue
        return found

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if isinstance(item, h5py.Group):
            groups[name] = attributes(item)
        elif isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            found = attributes(item)
            placeholder = str(plain(found.get("NAME"))).startswith("This is a netCDF dimension but not")
            if not placeholder and plain(found.get("MATLAB_class", "double")) in _MAT_NUMBERS:
                scales = [axis[0].name.lstrip("/") if len(axis) else "" for axis in item.dims]
                scales = [name] if item.is_scale and item.ndim == 1 else scales
                variables.append(Variable(name, item.shape, item.dtype, lambda: item, found, tuple(scales)))

    with parsing("HDF5 or netCDF"):
        file = stack.enter_context(h5py.File(source.path or source.stream, "r"))
        groups[""] = attributes(file)
        file.visititems(visit)
    if any("pandas_type" in group for group in groups.values()):
        raise ValueError(
            "this is a pandas HDFStore, a layout that is not read; load it with pandas.read_hdf and pass "
            "the column to fit, or export it as CSV"
        )
    netcdf = "_NCProperties" in groups[""] or any("_Netcdf4Dimid" in v.attributes for v in variables)
    return Container("netCDF" if netcdf else "HDF5", variables, groups)


def _netcdf(source: InputFile, stack: ExitStack) -> Container:
    from scipy.io import netcdf_file

    # A map costs nothing for variables that are never read, whatever size the header claims for them.
    mapped = source.path is not None
    with parsing("netCDF"):
        file = netcdf_file(source.stream, "r", mmap=mapped, maskandscale=False)

    def close() -> None:
        with warnings.catch_warnings():
            # SciPy warns of views that outlive the file; the map is freed along with the last of them.
            warnings.simplefilter("ignore")
            file.close()

    stack.callback(close)
    variables = [_held(name, item.data, item._attributes) for name, item in file.variables.items()]
    for variable, item in zip(variables, file.variables.values(), strict=True):
        variable.dimensions = tuple(item.dimensions)
    return Container("netCDF", variables, {"": file._attributes})


def _mat(source: InputFile, stack: ExitStack) -> Container:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        source.stream.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return loadmat(source.stream, variable_names=[name])[name]

    def members(name: str, value: Any, depth: int = 0) -> Iterator[Variable]:
        if isinstance(value, np.ndarray) and value.dtype.names is None:
            yield _held(name, value)
        elif isinstance(value, np.ndarray) and value.size == 1 and depth < 8:
            for key in value.dtype.names or ():
                yield from members(f"{name}/{key}", value.ravel()[0][key], depth + 1)

    variables: list[Variable] = []
    with parsing("MAT"):
        for name, shape, kind in whosmat(source.stream):
            if kind == "struct" and math.prod(shape) == 1:
                variables += members(name, load(name))
            elif not name.startswith("__"):
                dtype = np.dtype("f8" if kind in _MAT_NUMBERS else "U1" if kind == "char" else "O")
                variables.append(Variable(name, tuple(shape), dtype, partial(load, name)))
    return Container("MAT", variables)


def _wav(source: InputFile, stack: ExitStack) -> Container:
    from scipy.io import wavfile

    with parsing("WAV"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            rate, samples = wavfile.read(source.path or "", mmap=True)
        except (OSError, ValueError):
            # Neither a pipe nor 24-bit samples can be mapped.
            source.stream.seek(0)
            warnings.filterwarnings("error", "Reached EOF prematurely")
            rate, samples = wavfile.read(io.BytesIO(source.stream.read()))
        attributes = {"dt": 1 / rate, "time_unit": "s"}
    notes = [f"The samples are raw {samples.dtype.name} counts, not scaled to ±1."]
    return Container("WAV", [_held("", samples, attributes)], notes=notes * (samples.dtype.kind != "f"))
