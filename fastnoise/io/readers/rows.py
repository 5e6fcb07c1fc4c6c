"""Parsing the rows of a text table with pandas, and mending those that it would split wrongly."""

from __future__ import annotations

import io
import os
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.io.readers import cells
from fastnoise.io.readers.layout import Profile
from fastnoise.io.readers.options import how
from fastnoise.io.readers.splitting import SINGLE, SPACE, Splitter, is_comment

# Before pandas 3.1, parsing to the last bit takes three times as long; it is done up to this size.
_EXACT_BYTES = 1 << 22
_MISSING = sorted(
    {form for word in cells.MISSING_WORDS for form in (word, word.lower(), word.upper()) if form}
    | {"*" * count for count in range(1, 21)}
)


def without_comments(data: bytes, start: int) -> bytes:
    """The text without the comments among its rows."""
    # A search for one byte is far quicker than one for two.
    if not any(data.find(mark, start) >= 0 for mark in (b"#", b"%", b"!", b"`", b"/", b"@")):
        return data
    if not any(data.find(mark, start) >= 0 for mark in (b"#", b"\n%", b"\n!", b"\n`", b"\n@", b"\n//")):
        return data

    def drop(found: re.Match[bytes]) -> bytes:
        return b"" if is_comment(found[0].decode()) else found[0]

    rest = re.sub(rb"\n[ \t]*(?:[#%!`@]|//)[^\n]*", drop, data[start:])
    return data[:start] + (re.sub(rb" # [^\n\"]*(?=\n|$)", b"", rest) if b" # " in rest else rest)


class Parser:
    """One call of `pandas.read_csv`, set up for the layout that was found."""

    def __init__(
        self, splitter: Splitter, profile: Profile, width: int, decimal: str | None, sample: list[str]
    ) -> None:
        rows = [row for row in map(splitter, sample) if profile.fits(row)]
        self.splitter, self.profile, self.width, self.failure = splitter, profile, width, ""
        self.spaced = splitter.separator == SPACE
        self.text = {index for index, kind in enumerate(profile.kinds) if kind in (cells.STAMP, cells.WORD)}
        if decimal is None:
            for index in range(width):
                if cells.may_group_with_points([row[index] for row in rows if index < len(row)]):
                    self.text.add(index)
        # pandas' quick parser counts leading zeros among the 17 digits that it keeps.
        self.exact = any(re.match(r"-?0?[.,]0{7}0*[1-9]", cell) for row in rows for cell in row)
        words = [marker for marker in profile.markers if not cells.marker_values([marker])]
        self.settings: dict[str, Any] = {
            "sep": r"\s+" if self.spaced else splitter.separator,
            "decimal": "," if decimal == "," != splitter.separator else ".",
            # Between spaces, an empty cell can only come from a short row, which must be looked at.
            "na_values": [*_MISSING, *words, *([] if self.spaced else [""])],
            "dtype": dict.fromkeys(range(width) if decimal == "," == splitter.separator else self.text, object),
            "skipinitialspace": any(splitter.separator + " " in line or line[0] == " " for line in sample),
            "skip_blank_lines": splitter.separator != SINGLE,
        }

    def parse(self, data: bytes, start: int, path: str | None = None) -> list[NDArray[Any]] | None:
        """The columns, or None where some row is too long. `path` is a file that holds the same bytes."""
        # From version 3.1 pandas uses several cores, but only on a file that it opens itself.
        if path is not None and len(data) > _EXACT_BYTES and (skip := self._passing_over(data[:start])):
            return self._read_csv(os.path.abspath(path), self.exact, skip)
        stream = io.BytesIO(data)
        stream.seek(start)
        return self._read_csv(stream, self.exact or len(data) < _EXACT_BYTES, {"header": None})

    def _read_csv(self, source: Any, exact: bool, changes: dict[str, Any]) -> list[NDArray[Any]] | None:
        import pandas as pd

        settings = self.settings | changes
        if exact and tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            settings["float_precision"] = "round_trip"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("error", pd.errors.ParserWarning)
                frame = pd.read_csv(
                    source,
                    names=range(self.width),
                    index_col=False,
                    keep_default_na=False,
                    **settings,
                )
        except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
            self.failure = str(error).split("C error: ")[-1].strip()
            return None
        return [column.to_numpy(None if column.dtype.kind in "iuf" else object) for _, column in frame.items()]

    def _passing_over(self, above: bytes) -> dict[str, Any] | None:
        """Settings that take the last of these lines as a header, if pandas can; `skiprows` would slow it."""
        lines = above.decode().split("\n")[:-1]
        if not all(line.strip() and line.count('"') % 2 == 0 and "\r" not in line[:-1] for line in lines):
            return None
        if lines and len(self.splitter(lines[-1])) != self.width:
            return None
        return {"header": len(lines) - 1 if lines else None, "compression": None}

    def suspects(self, arrays: list[NDArray[Any]]) -> bool:
        """Whether some rows may not have been split as they should."""
        if any(array.dtype.kind == "O" and index not in self.text for index, array in enumerate(arrays)):
            return True
        return self.spaced and arrays[-1].dtype.kind == "O" and bool((arrays[-1] == "").any())


def mend(data: bytes, start: int, first_line: int, parser: Parser, header: list[str], notes: list[str]) -> bytes | None:
    """Part glued fields, fill blank cells and drop repeated headers; None if nothing needs it."""
    splitter, width = parser.splitter, parser.width
    separator = splitter.separator.encode()
    repeated = {line.strip().encode() for line in header}
    glue = re.compile(rb"\d(?:\*\*|-\d*\.\d|-99)|\*-").search
    stream, mended = io.BytesIO(data), io.BytesIO()
    stream.seek(start)
    changed, headers, quoted = False, 0, False
    for number, line in enumerate(stream, first_line):
        bare = line.strip()
        inside = quoted
        quoted ^= bool(line.count(b'"') % 2)
        odd = len(line.split()) != width if parser.spaced else line.count(separator) >= width
        if bare in repeated:
            changed, headers = True, headers + 1
            continue
        if bare and not (inside or quoted) and (odd or glue(line)):
            row = _mended_row(line.decode().rstrip("\r\n"), number, parser)
            fields = ('"' + (cell or "NA").replace('"', '""') + '"' for cell in row)
            line, changed = splitter.separator.join(fields).encode() + b"\n", True
        mended.write(line)
    if headers:
        notes.append(f"Skipped {headers:,} repeats of the header among the rows.")
    return mended.getvalue() if changed else None


def _mended_row(line: str, number: int, parser: Parser) -> list[str]:
    splitter, width, kinds = parser.splitter, parser.width, parser.profile.kinds
    row = splitter(line)
    if not parser.spaced:
        if not any(row[width:]):
            return row[:width]
    elif len(row) >= width:
        remark = all(cells.kind(cell) == cells.WORD for cell in row[width : width + 1])
        aligned = (cells.WORD, cells.NUMBER) not in zip(map(cells.kind, row), kinds, strict=False)
        if len(row) == width or (remark and aligned):
            return row[:width]
    elif len(singly := line.split(SPACE)) == width and not (splitter.spans and singly[-1]):
        return singly
    elif len(row) == width - 1 and set(kinds[:-1]) == {cells.STAMP} == set(map(cells.kind, row)):
        return [*row, ""]
    raise ValueError(
        f"line {number:,} ({cells.clip(line)}) has {len(row)} fields between {splitter}, where the table "
        f"has {width}; correct it, write NA in empty cells, or set {how('separator')}"
    )


def blank_lines(values: NDArray[Any], data: bytes, start: int, notes: list[str]) -> NDArray[Any]:
    """In a single column a blank line is an empty cell, unless it only ends or double-spaces the text."""
    tail = data[-4096:]
    trailing = max(0, tail[len(tail.rstrip()) :].count(b"\n") - 1 + (tail[-1:] in b" \t"))
    values = values[: len(values) - trailing]
    if values.dtype.kind in "iu" or (values.dtype.kind == "f" and not np.isnan(values).any()):
        return values
    head = data[start : start + _EXACT_BYTES // 16].rstrip()
    blank = len(re.findall(rb"\n[ \t\r]*(?=\n)", head))
    if blank >= head.count(b"\n") // 2 > 0 and all(cells.is_missing(str(x).strip()) for x in values[1::2]):
        return values[::2]
    if blank:
        notes.append("Blank lines among the values were taken as gaps.")
    return values
