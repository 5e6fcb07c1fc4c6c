"""From a path or standard input to a seekable stream, and the format that its first bytes show."""

from __future__ import annotations

import errno
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

from fastnoise.io.readers import limits

_READABLE = "text, xlsx, npy, npz, HDF5, netCDF, MAT and WAV are read"
OUT_OF_MEMORY = "there is not enough memory to read this; free some, or save the one series as npy or HDF5"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_FORMATS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"\x93NUMPY": "npy",
    rb"\x89HDF": "hdf5",
    rb"CDF[\x01\x02]": "netcdf",
    rb"MATLAB \d\.\d MAT": "mat",
    rb"(RIFF|RIFX|RF64)....WAVE": "wav",
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Office file (.xls); save it as .xlsx or CSV",
    rb"CDF\x05": "netCDF in its CDF-5 form; convert it with `nccopy -k nc4`",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded as it can run code; save it with numpy.save",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"PAR1[\x00-\x1f]|ARROW1": "a Parquet or Arrow table; export it as CSV",
    rb"SQLite format": "an SQLite database; export the table as CSV",
    rb"GRIB...[\x01\x02]|GRIB..\x00": "GRIB; convert it to netCDF",
    rb"TDSm": "LabVIEW TDMS; export it as CSV or HDF5",
    rb"\x0e\x03\x13\x01": "HDF4; convert it with `h4toh5`",
    rb"SIMPLE  =": "FITS; export the table as CSV",
    rb"fLaC|OggS|ID3[\x02-\x04]": "compressed audio; convert it to WAV",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": "an archive; unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; fetch it with `git lfs pull`",
}


class Unreadable(ValueError):
    """The file may be sound, but cannot be read here and now."""


@dataclass(frozen=True)
class InputFile:
    """An open file. `path` is None where the bytes were piped or unpacked into memory."""

    stream: IO[bytes]
    kind: str
    path: str | None


def label(path: str | os.PathLike[str]) -> str:
    """What messages call the file."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"the file must be given as a path or '-', not as {type(path).__name__}")
    return "standard input" if path == "-" else os.fsdecode(path)


@contextmanager
def open_source(path: str | os.PathLike[str]) -> Iterator[InputFile]:
    """Open a file, or "-", and unpack any compression. The format comes from content, not the name."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("nothing is piped in; give a file name, or pipe the data")
        piped = getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode())
        yield _identify(_drain(piped), None)
        return
    name = os.path.expanduser(os.fsdecode(path))
    try:
        stream = open(name, "rb")  # noqa: SIM115
    except OSError as error:
        hint = "; download the file first" if "://" in name else ""
        raise type(error)(f"cannot open {name}: {error.strerror}{hint}") from None
    with stream:
        yield _identify(stream, name) if os.path.isfile(name) else _identify(_drain(stream), None)


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report any failure of a parser as bad input; on damaged files they raise nearly every type."""
    try:
        yield
    except (MemoryError, Unreadable):
        raise
    except Exception as error:
        detail = str(error).strip().split("\n")[0][:200] or type(error).__name__
        if isinstance(error, BlockingIOError) or re.search("unable to lock|already open", detail):
            raise Unreadable(
                "another program holds this file open for writing; let it finish, or read a copy"
            ) from None
        if isinstance(error, PermissionError) or getattr(error, "errno", None) in (
            errno.EIO,
            errno.ENOMEM,
            errno.ESTALE,
        ):
            raise Unreadable(f"the system cannot read this file ({detail}); try again, or read a copy") from None
        raise ValueError(f"this {what} file is truncated or damaged ({detail}); copy or export it again") from None


def _identify(stream: IO[bytes], path: str | None, depth: int = 0) -> InputFile:
    head = stream.read(4096)
    stream.seek(0)
    if not head:
        raise ValueError("the file is empty")
    kind = next((name for magic, name in _FORMATS.items() if re.match(magic, head, re.S)), "text")
    # A user block of 512 bytes, or any doubling of that, may stand before an HDF5 file.
    for power in range(9, stream.seek(0, os.SEEK_END).bit_length()) if kind in ("text", "mat") else ():
        stream.seek(1 << power)
        kind = "hdf5" if stream.read(8) == _HDF5 else kind
    stream.seek(0)
    if kind == "text":
        for magic, what in _UNSUPPORTED.items():
            if re.match(magic, head, re.S):
                raise ValueError(f"this is {what} ({_READABLE})")
        # Version 4 MAT files have no signature.
        if path and path.lower().endswith(".mat") and b"\0" in head[:4]:
            kind = "mat"
    if kind not in ("gzip", "bzip2", "xz", "zip"):
        return InputFile(stream, kind, path)
    if depth == 2:
        raise ValueError("this is an archive inside archives; unpack it first")
    if kind == "zip":
        return _identify_zip(stream, path, depth)
    module: Any = __import__({"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}[kind])
    with module.open(stream) as packed:
        return _identify(_drain(packed, kind), None, depth + 1)


def _identify_zip(stream: IO[bytes], path: str | None, depth: int) -> InputFile:
    import zipfile

    with parsing("zip, xlsx or npz"):
        archive = zipfile.ZipFile(stream)
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
    names = [member.filename for member in members]
    if sum(member.file_size for member in members) > limits.MAX_BYTES:
        raise ValueError(_too_large())
    if "xl/workbook.xml" in names or (names and all(name.endswith(".npy") for name in names)):
        stream.seek(0)
        return InputFile(stream, "xlsx" if "xl/workbook.xml" in names else "npz", path)
    if "content.xml" in names or "[Content_Types].xml" in names:
        raise ValueError("this is an office document other than xlsx; save the table as .xlsx or CSV")
    if len(members) != 1:
        raise ValueError(f"this zip archive holds {len(names)} files {names[:8]}; unpack the one to read")
    with parsing("zip"):
        member = archive.open(members[0])
    with member:
        return _identify(_drain(member, "zip"), None, depth + 1)


def _drain(stream: IO[bytes], what: str = "piped") -> IO[bytes]:
    """Copy a stream into memory, stopping as soon as it passes a limit."""
    held = io.BytesIO()
    while True:
        with parsing(what):
            block = stream.read(2 * limits.MAX_LINE_BYTES)
        if not block:
            held.seek(0)
            return held
        if not held.tell() and not any(re.match(magic, block, re.S) for magic in _FORMATS):
            check_lines(block)
        held.write(block)
        if held.tell() > limits.MAX_BYTES:
            raise ValueError(_too_large())


def read_all(stream: IO[bytes]) -> bytes:
    """The whole of a text file, unless its size or its first lines pass a limit."""
    if stream.seek(0, os.SEEK_END) > limits.MAX_BYTES:
        raise ValueError(_too_large())
    size = stream.tell()
    stream.seek(0)
    check_lines(stream.read(2 * limits.MAX_LINE_BYTES))
    stream.seek(0)
    data = stream.read(size)
    check_lines(data)
    return data


def check_lines(data: bytes) -> None:
    """Refuse an overlong line, looking at only a few bytes in each megabyte."""
    at = 0
    while len(data) - at > limits.MAX_LINE_BYTES:
        stop = at + limits.MAX_LINE_BYTES + 1
        end = data.rfind(b"\n", at, stop)
        end = data.rfind(b"\r", at, stop) if end < 0 else end
        if end < 0:
            raise ValueError(
                f"a line is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes; "
                "the file must be a table with one sample in each row"
            )
        at = end + 1


def _too_large() -> str:
    return f"the content passes the limit of {limits.MAX_BYTES:,} bytes; save the series as .npy or HDF5"
