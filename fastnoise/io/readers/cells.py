"""What a cell of text is: a number as some locale writes it, a date, a missing value or a word."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache

from fastnoise.io.readers.dates import is_stamp

NUMBER, STAMP, MISSING, WORD = "number", "stamp", "missing", "word"

MISSING_WORDS = (
    *("", ".", "..", "...", "-", "--", "---", "?", "–", "—"),
    *("NA", "N/A", "n.a.", "NaN", "-NaN", "+NaN", "NaT", "<NA>", "NULL", "None", "nil", "missing", "\\N"),
    *("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#WERT!", "#ZAHL!"),
    *("1.#QNAN", "-1.#QNAN", "1.#IND", "-1.#IND", "-nan(ind)"),
)
_MISSING = frozenset(word.lower() for word in MISSING_WORDS)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.I | re.A)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’])(\d{{2,3}}\1)*\d{{3}}(\{mark}\d*)?")
    for mark, other in ((".", ","), (",", "."))
}


def is_missing(cell: str, markers: frozenset[str] = frozenset()) -> bool:
    """Whether a stripped cell says that there is no value."""
    word = cell.lower()
    return word in _MISSING or word in markers or not word.strip("*") or not word.strip("#")


def number(cell: str, decimal: str) -> float | None:
    """The value of a stripped cell under one decimal mark, or None if it is no number."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if not cell.isascii():
        # Compatibility folding would turn 10² into 102.
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if cell[:1] == "(" and cell[-1:] == ")":
        cell = "-" + cell[1:-1]
    elif cell[-1:] == "-":
        cell = "-" + cell[:-1]
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    # Fortran writes the exponent of a double with D.
    if "." in cell:
        cell = cell.replace("D", "e").replace("d", "e")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def kind(cell: str, markers: frozenset[str] = frozenset()) -> str:
    """NUMBER, STAMP, MISSING or WORD, for a stripped cell under either decimal mark."""
    if _PLAIN.fullmatch(cell):
        return NUMBER
    found = _unusual_kind(cell) if len(cell) < 64 else WORD
    return MISSING if found == WORD and cell.lower() in markers else found


@lru_cache(maxsize=4096)
def _unusual_kind(cell: str) -> str:
    if is_missing(cell):
        return MISSING
    if number(cell, ".") is not None or number(cell, ",") is not None:
        return NUMBER
    return STAMP if is_stamp(cell) else WORD


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells need, or None where none shows it (1,234 reads under both)."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def may_group_with_points(cells: Collection[str]) -> bool:
    """Whether the cells look like 987 beside 1.012, where the point would mark thousands."""
    pointed = [cell for cell in cells if "." in cell.strip(".")]
    hundreds = (cell for cell in cells if re.fullmatch(r"-?\d{3}", cell) and set(cell) - set("-9"))
    return bool(pointed) and all(_GROUPED[","].fullmatch(cell) for cell in pointed) and any(hundreds)


def marker_values(markers: Iterable[str]) -> list[float]:
    """Those of the user's missing-value markers that are numbers."""
    values = (number(marker, "," if "," in marker else ".") for marker in markers)
    return [value for value in values if value is not None and math.isfinite(value)]


def clip(text: object, width: int = 60) -> str:
    """Text from a file, quoted and cut to suit a message."""
    text = str(text).strip()
    return repr(text if len(text) <= width else text[: width - 1] + "…")
