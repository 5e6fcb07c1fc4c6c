"""The readers' options, as keywords and as command-line flags. Nothing heavy is imported here."""

from __future__ import annotations

import codecs
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import argparse

DATE_ORDERS = ("dmy", "mdy", "ymd")
LAYOUTS = ("columns", "year-by-month")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_FLAGS = {"start": "--from", "end": "--to"}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_series`, checked once."""

    column: str | int | None = None
    missing: Any = None
    dt: float | None = None
    start: Any = None
    end: Any = None
    time_column: str | int | None = None
    reverse: bool = False
    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    layout: str | None = None
    group: str | int | None = None

    def __post_init__(self) -> None:
        for name in ("column", "time_column", "sheet", "group"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, str | numbers.Integral | None):
                raise ValueError(f"{how(name)} takes a name or a number counted from 1, not {value!r}")
        for name, choices in (("date_order", DATE_ORDERS), ("layout", LAYOUTS), ("decimal", (".", ","))):
            if getattr(self, name) not in (None, *choices):
                listed = " or ".join(map(repr, choices))
                raise ValueError(f"{how(name)} takes {listed}, not {getattr(self, name)!r}")
        if self.dt is not None and not (isinstance(self.dt, numbers.Real) and 0 < self.dt < math.inf):
            raise ValueError(f"{how('dt')} takes a positive number, not {self.dt!r}")
        if self.separator is not None:
            separator = _SEPARATORS.get(str(self.separator), str(self.separator))
            if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '\r\n"':
                raise ValueError(f"{how('separator')} takes one punctuation mark, 'tab' or 'space', not {separator!r}")
            if separator == self.decimal:
                raise ValueError(f"{how('separator')} and {how('decimal')} cannot both be {separator!r}")
            object.__setattr__(self, "separator", separator)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                raise ValueError(
                    f"{how('encoding')} takes a name such as 'cp1252' or 'utf-16', not {self.encoding!r}"
                ) from None
        if self.missing is not None:
            several = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
            given = tuple(self.missing) if several else (self.missing,)
            if not all(isinstance(marker, str | numbers.Real) for marker in given):
                raise ValueError(f"{how('missing')} takes numbers or words, not {self.missing!r}")
            object.__setattr__(self, "missing", tuple(str(marker).strip() for marker in given))

    @property
    def timeless(self) -> bool:
        """Whether the user asked for the file's time to be ignored."""
        return str(self.time_column).lower() == "none" and self.time_column is not None

    @property
    def markers(self) -> frozenset[str]:
        """The user's missing-value markers, in lower case."""
        return frozenset(marker.lower() for marker in self.missing or ())


def how(keyword: str, value: object = None) -> str:
    """An option as a message names it, for the shell and for Python: `--dt (dt=)`."""
    flag = _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))
    if value is None:
        return f"{flag} ({keyword}=)"
    if value is True:
        return f"{flag} ({keyword}=True)"
    text = str(value)
    plain = text and all(letter.isalnum() or letter in "-_.,:/" for letter in text)
    return f"{flag} {text if plain else repr(text)} ({keyword}={value!r})"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each keyword of `read_series`; `reader_options` collects them."""
    group = parser.add_argument_group("reading the file")

    def add(keyword: str, text: str, **settings: Any) -> None:
        flag = _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))
        group.add_argument(flag, dest=_destination(keyword), help=text, **settings)

    add("column", "the column or variable to read: a name, or a number counted from 1", metavar="C")
    add("dt", "the time between samples; overrides the file's time", type=float, metavar="DT")
    add("start", "the first time to use, such as 1958-01-01 or 12.5", metavar="T")
    add("end", "the last time to use, inclusive", metavar="T")
    add(
        "missing",
        "a number or word that marks a gap, in place of the guess; may be repeated; 'none' for no marker",
        action="append",
        metavar="V",
    )
    add("time_column", "the column that holds time, several as in year,month,day, or 'none'", metavar="C")
    add("group", "the column that tells tracks apart, several as in film,particle, or 'none'", metavar="C")
    add("reverse", "reverse the series, as for an age that grows into the past", action="store_true")
    add("date_order", "how to read a date such as 01/02/2024", choices=DATE_ORDERS)
    add("decimal", "the decimal mark, '.' or ','", choices=(".", ","), metavar="MARK")
    add("separator", "what separates columns: one character, 'tab' or 'space'", metavar="SEP")
    add("encoding", "the text encoding, such as cp1251", metavar="NAME")
    add("sheet", "the sheet of a workbook: a name, or a number counted from 1", metavar="S")
    add("layout", "a series in each column, or a year in each row with twelve months", choices=LAYOUTS)


def reader_options(namespace: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_series` or `open_series` that the flags of `add_arguments` set."""
    given = {field.name: getattr(namespace, _destination(field.name)) for field in fields(Options)}
    return {name: value for name, value in given.items() if value is not None and value is not False}


def _destination(keyword: str) -> str:
    # A command may well have a `start` of its own.
    return f"span_{keyword}" if keyword in _FLAGS else keyword
