"""The table that every format is turned into, and the look-up of its columns."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.names import Named
from fastnoise.data.stamps import Stamps
from fastnoise.io.readers import cells
from fastnoise.io.readers.options import how

_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]+)[)\]]\s*$")


@dataclass(eq=False)
class Column(Named):
    """One column: numbers, datetime64, timedelta64, or text that is converted when it is needed.

    Text may be mixed with numbers. `decimal` is the mark that the user set, and `usual_decimal` the one
    that the rest of the file shows. `stamps` are times that the format itself defines. In a table of tracks, `probe`
    has the rows of the first ones, and which steps between those rows lie within a track.
    """

    data: NDArray[Any]
    position: int
    name: str | None = None
    unit: str | None = None
    aliases: tuple[str, ...] = ()
    decimal: str | None = None
    usual_decimal: str | None = None
    markers: frozenset[str] = frozenset()
    noun: str = "column"
    stamps: Stamps | None = None
    probe: tuple[NDArray[Any], NDArray[Any]] | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.unit is None and self.name and (found := _BRACKETS.search(self.name)):
            self.unit = found[1].strip()

    def __str__(self) -> str:
        return f"{self.noun} {cells.clip(self.name) if self.name else self.position or ''}".strip()

    @cached_property
    def kind(self) -> str:
        """What most of the cells hold: `cells.NUMBER`, `STAMP`, `WORD`, or `MISSING` if all are empty."""
        if self.data.dtype.kind in "mM":
            return cells.STAMP
        if self.data.dtype.kind != "O":
            empty = np.isnan(self.data[:100]).all() and np.isnan(self.data).all()
            return cells.MISSING if empty else cells.NUMBER
        for sample in (self.data[:: len(self.data) // 60 + 1], self.data):
            kinds = Counter(cells.kind(str(cell).strip(), self.markers) for cell in sample)
            del kinds[cells.MISSING]
            if kinds:
                # A quarter is enough, so that a numeric column with many odd markers is not passed over.
                numeric = kinds[cells.NUMBER] >= kinds.total() / 4 and not kinds[cells.STAMP]
                return cells.NUMBER if numeric else kinds.most_common(1)[0][0]
        return cells.MISSING

    @property
    def numbers(self) -> NDArray[np.float64]:
        """The values, with NaN for every cell that is no number."""
        return self._converted[0]

    @cached_property
    def constant(self) -> bool:
        """Whether the numbers are all the same, as a station's code is."""
        parts = (self.numbers[:100], self.numbers)
        return not any(np.fmin.reduce(part) < np.fmax.reduce(part) for part in parts)

    def strict_numbers(self, rows: Any = slice(None)) -> NDArray[np.float64]:
        """The values, refusing any cell among `rows` that is neither a number nor marked as missing."""
        values, problems = self._converted
        if problems:
            wanted = np.zeros(len(values), dtype=bool)
            wanted[rows] = True
            for row, problem in problems.items():
                if wanted[row]:
                    cell = cells.clip(self.data[row])
                    raise ValueError(f"{self} holds {cell} in data row {row + 1:,}, {problem}")
        return values

    @cached_property
    def _converted(self) -> tuple[NDArray[np.float64], dict[int, str]]:
        if self.data.dtype.kind != "O":
            return np.asarray(self.data, dtype=np.float64), {}
        written = np.array([isinstance(cell, str | bool) for cell in self.data], dtype=bool)
        values = np.where(written, np.nan, self.data).astype(np.float64)
        texts = [str(cell).strip() for cell in self.data[written]]
        distinct = dict.fromkeys(texts)
        decimal = self.decimal or cells.decimal_mark(distinct) or self.usual_decimal
        grouped = decimal is None and cells.may_group_with_points(distinct)
        known, odd = {}, {}
        for text in distinct:
            value = cells.number(text, decimal or ".")
            if value is None and not cells.is_missing(text, self.markers):
                swapped = cells.number(text, "." if decimal == "," else ",") is not None
                odd[text] = (
                    f"whose decimal mark is not {decimal!r}; correct it, or set {how('decimal')}"
                    if swapped
                    else f"which is not a number; correct it, or make it a gap: {how('missing', text[:60])}"
                )
            elif (decimal is None and "," in text) or (grouped and "." in text.strip(".")):
                odd[text] = (
                    "where the mark may stand for decimals or thousands; "
                    f"give {how('decimal', ',')} or {how('decimal', '.')}"
                )
            known[text] = np.nan if value is None else value
        booked = (text for text in distinct if (text[:1] == "(" or text[-1:] == "-") and known[text] < 0)
        if example := next(booked, None):
            self.notes.append(f"Cells such as {example} were read as negative, as in accounts: {known[example]:g}.")
        values[written] = [known[text] for text in texts]
        rows = zip(np.flatnonzero(written).tolist(), texts, strict=True) if odd else ()
        return values, {row: odd[text] for row, text in rows if text in odd}


@dataclass(eq=False)
class Table:
    """Columns of one length, with what the format itself says about them.

    Attributes:
        notes: the guesses made so far.
        time: a time axis that the format declares apart from the columns.
        dt, time_unit: a step that the format declares.
        stated: a step and its unit in the text above the rows, for a table with no clock.
        day_zero: of dates that are written as numbers of days; None but in a workbook or a MAT file.
        preamble: the lines of text above the rows.
        sentinels: whether to look for numbers that stand for missing values.
        marked: whether such numbers have already been made gaps.
        chosen, groups: the series and the labels of its tracks, where the format has already settled them.
    """

    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    time: Column | None = None
    dt: float | None = None
    time_unit: str | None = None
    stated: tuple[float | None, str | None] = (None, None)
    day_zero: np.datetime64 | None = None
    preamble: tuple[str, ...] = ()
    sentinels: bool = True
    marked: bool = False
    chosen: list[Column] = field(default_factory=list)
    groups: list[Column] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].data)

    def find(self, key: str | int, keyword: str) -> Column:
        """The column that the user means by a name or a number."""
        names = [column.name for column in self.columns]
        aliases = [column.aliases for column in self.columns]
        return self.columns[look_up(key, names, "column", keyword, aliases)]

    def find_all(self, key: str | int, keyword: str) -> list[Column]:
        """Likewise, for several with commas between."""
        several = isinstance(key, str) and "," in key and all(column.name != key for column in self.columns)
        return [self.find(part, keyword) for part in (str(key).split(",") if several else [key])]


def look_up(
    key: str | int,
    names: Sequence[str | None],
    noun: str,
    keyword: str,
    aliases: Sequence[Sequence[str]] = (),
) -> int:
    """The index for a number counted from 1, or a name matched exactly first and then loosely."""
    text = str(key).strip()
    # A position wins over a name made of digits, so that every column can be reached from the shell.
    if re.fullmatch(r"\d{1,9}", text) and 1 <= int(text) <= len(names):
        return int(text) - 1
    if isinstance(key, str):
        tests = (
            [name == text for name in names],
            [fold(name or "") == fold(text) for name in names],
            [fold(_BRACKETS.sub("", name or "")) == fold(text) for name in names],
            [fold(text) in map(fold, others) for others in aliases],
        )
        for test in tests:
            matches = [index for index, match in enumerate(test) if match and text]
            if len(matches) == 1:
                return matches[0]
            if matches:
                numbers = " and ".join(str(index + 1) for index in matches[:8])
                raise ValueError(f"{noun}s {numbers} are all called {key!r}; give {how(keyword)} a number")
    choices = listing([(index + 1, name) for index, name in enumerate(names)])
    raise ValueError(f"there is no {noun} {key!r}; {how(keyword)} takes a name or a number counted from 1: {choices}")


def listing(choices: Sequence[tuple[int, str | None]]) -> str:
    """Numbered choices for a message."""
    shown = [f"{number} {cells.clip(name)}" if name else str(number) for number, name in choices[:30]]
    return ", ".join(shown) + (f" and {len(choices) - 30:,} more" if len(choices) > 30 else "")


def fold(name: str) -> str:
    """A name without its letter case, padding or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
