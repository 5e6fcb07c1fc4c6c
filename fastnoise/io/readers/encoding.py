"""Text in any common encoding, as UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import re

from fastnoise.io.readers.options import how

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_HEAD = 1 << 16


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Decode by the user's choice, a byte-order mark or the content, and drop what editors leave behind."""
    encoding = encoding or _wide_encoding(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise ValueError(
                f"the text is not valid {encoding} ({getattr(error, 'reason', error)}); "
                f"it is truncated, or needs another {how('encoding')}"
            ) from None
    head = data[:_HEAD].rstrip(b"\0") or data[:_HEAD]
    if len(head) - len(head.translate(None, _CONTROLS)) > 0.05 * len(head) and not _padded(head):
        raise ValueError(
            "this is binary data in no known format (text, xlsx, npy, npz, HDF5, netCDF, MAT and WAV "
            "are read); save raw samples with numpy.save"
        )
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.decode("utf-8", "surrogateescape").translate(_CP1252).encode()
            notes.append(
                f"The text is not UTF-8 and was read as Windows-1252; if names look wrong, set {how('encoding')}."
            )
        data = data.replace(codecs.BOM_UTF8, b"")
    for stray in (b"\0", b"\x1a", b"\x0c", b"\x1f"):
        if stray in data:
            data = data.replace(stray, b"")
    # Rewriting a long file for the sake of plain CRLF would cost a third of the time to parse it.
    if b"\r" in data and (len(data) < 1 << 24 or re.search(b"\r[^\n]", head)):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _refuse_markup(data[:_HEAD].lstrip())
    return data


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.02 * len(letters):
            return name
    return None


def _padded(head: bytes) -> bool:
    """Whether this is text whose fixed-width fields are filled with NUL."""
    rest = head.replace(b"\0", b"")
    return rest.isascii() and rest.count(b"\n") > 2 and rest.translate(None, _CONTROLS) == rest


def _refuse_markup(head: bytes) -> None:
    if re.match(rb"<(\?xml|!doctype|html|table|head|body)", head, re.I):
        raise ValueError("this is a web page or XML, not a table; download the raw file, or save it as CSV")
    if re.match(rb'\{\s*"|\[\s*[\[{]|\[\s*-?[\d.]+\s*,', head):
        raise ValueError("this is JSON, which is not read; save the series as CSV")
