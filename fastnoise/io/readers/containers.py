"""The named arrays in npy, npz, HDF5, netCDF, MAT and WAV files. Nothing is ever unpickled."""

from __future__ import annotations

import importlib
import io
import math
import os
import struct
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np

from fastnoise.data.conventions import attributes_of, plain
from fastnoise.io.readers import limits, matlab
from fastnoise.io.readers.source import InputFile, Unreadable, parsing

_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "zstd (Zstandard)"}
_PLAIN_WAV, _CODECS = (1, 3, 0xFFFE), {2: "ADPCM", 6: "A-law", 7: "mu-law", 17: "IMA ADPCM", 49: "GSM", 85: "MP3"}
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
    links: list[str] = field(default_factory=list)  # its other names

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(eq=False)
class Container:
    """The variables of one file. Names are paths, so that `a/x` and `a/t` belong together."""

    kind: str
    variables: list[Variable]
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    matlab: bool = False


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

    variables: dict[Any, Variable] = {}
    groups: dict[str, Mapping[str, Any]] = {}
    links: list[str] = []

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if isinstance(item, h5py.Group):
            groups[name] = attributes_of(item)
        elif isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            found = attributes_of(item)
            placeholder = str(plain(found.get("NAME"))).startswith("This is a netCDF dimension but not")
            # In place of an empty array, MATLAB stores its shape.
            placeholder = placeholder or "MATLAB_empty" in found
            if not placeholder and plain(found.get("MATLAB_class", "double")) in _MAT_NUMBERS:
                scales = [axis[0].name.lstrip("/") if len(axis) else "" for axis in item.dims]
                scales = [name] if item.is_scale and item.ndim == 1 else scales
                opened = partial(_readable, item)
                variables[item.id] = Variable(name, item.shape, item.dtype, opened, found, tuple(scales))

    with parsing("HDF5 or netCDF"):
        file = stack.enter_context(h5py.File(source.path or source.stream, "r"))
        groups[""] = attributes_of(file)
        file.visititems(visit)
        file.visititems_links(lambda name, link: None if isinstance(link, h5py.ExternalLink) else links.append(name))
        for name in links:
            with suppress(KeyError, RuntimeError):  # a link that leads nowhere, or round in a circle
                item = file[name]
                members = (
                    [f"{name}/{key}" for key in item] if isinstance(item, h5py.Group) and name not in groups else []
                )
                for path in members or [name]:
                    if (variable := variables.get(file[path].id)) and path != variable.name:
                        variable.links.append(path)
    if any("pandas_type" in group for group in groups.values()):
        raise ValueError(
            "this is a pandas HDFStore, a layout that is not read; load it with pandas.read_hdf and pass "
            "the column to fit, or export it as CSV"
        )
    found = list(variables.values())
    netcdf = "_NCProperties" in groups[""] or any("_Netcdf4Dimid" in v.attributes for v in found)
    return Container(
        "netCDF" if netcdf else "HDF5", found, groups, matlab=any("MATLAB_class" in v.attributes for v in found)
    )


def _readable(dataset: Any) -> Any:
    """The dataset, unless HDF5 would fail on its compression, or silently give zeros for a source that is missing."""
    import h5py

    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            raise Unreadable(
                f"{dataset.name!r} is compressed with {_FILTERS.get(code) or plain(name) or f'filter {code}'}, "
                "which this HDF5 library lacks; run `pip install hdf5plugin`, or store it with zlib"
            )
    folder = os.path.dirname(dataset.file.filename)
    for path, name in (
        {(part.file_name, part.dset_name) for part in dataset.virtual_sources()} if dataset.is_virtual else ()
    ):
        there = "%b" in path + name or (path == "." and name in dataset.file)
        places = (os.path.join(folder, path), os.path.join(folder, os.path.basename(path)), path)
        for place in filter(os.path.isfile, () if there else places):
            with h5py.File(place, "r") as file:
                there = there or name in file
        if not there:
            raise Unreadable(
                f"{dataset.name!r} is a virtual dataset, and its source {name!r} in {path!r} is missing; "
                "put that file beside this one"
            )
    return dataset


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
    with parsing("MAT"), warnings.catch_warnings(action="ignore"):
        if 0 not in source.stream.read(4):
            return Container("MAT", [Variable(*array) for array in matlab.arrays(source.stream)], matlab=True)
        from scipy.io import loadmat, whosmat  # for version 4, which SciPy reads in plain Python

        def load(name: str) -> Any:
            return loadmat(source.stream, variable_names=[name])[name]

        kinds = {"double": "f8", "char": "U1"}
        found = [
            Variable(n, shape, np.dtype(kinds.get(k, "O")), partial(load, n)) for n, shape, k in whosmat(source.stream)
        ]
    return Container("MAT", found, matlab=True)


def _wav(source: InputFile, stack: ExitStack) -> Container:
    from scipy.io import wavfile

    with parsing("WAV"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        order = ">" if source.stream.read(12)[:4] == b"RIFX" else "<"
        while (chunk := struct.unpack(order + "4sI", source.stream.read(8)))[0] != b"fmt ":
            source.stream.seek(chunk[1] + chunk[1] % 2, io.SEEK_CUR)
        code, channels, _, _, frame, _ = struct.unpack(order + "HHIIHH", source.stream.read(16))
        if code not in _PLAIN_WAV:
            raise Unreadable(
                f"this WAV file is compressed as {_CODECS.get(code, f'format {code}')}, which is not read; "
                "convert it to PCM, as with `sox in.wav -e signed out.wav`"
            )
        try:
            rate, samples = wavfile.read(source.path or "", mmap=True)
        except (OSError, ValueError):
            # Neither a pipe nor 24-bit samples can be mapped.
            source.stream.seek(0)
            warnings.filterwarnings("error", "Reached EOF prematurely")
            rate, samples = wavfile.read(io.BytesIO(source.stream.read()))
        # SciPy puts samples of three bytes at the top of four.
        bits = 8 * (frame // channels)
        samples = samples >> 8 * samples.itemsize - bits if bits < 8 * samples.itemsize else samples
        attributes = {"dt": 1 / rate, "time_unit": "s"}
    notes = [f"The samples are raw {bits}-bit counts, not scaled to ±1."]
    return Container("WAV", [_held("", samples, attributes)], notes=notes * (samples.dtype.kind != "f"))
