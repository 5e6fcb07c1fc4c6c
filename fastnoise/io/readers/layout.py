"""Where the table lies among the rows of a file or a sheet: titles, header, data and footer."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from fastnoise.io.readers import cells

Row = Sequence[str]

# Fewer rows than this, with a header below them, are settings rather than data.
_SHORT_RUN = 5
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|mittel(wert)?|median|std|min|max|count):?", re.I
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%‰1]|°.*|deg\w*|[kmµμunc]?(m|s|g|V|A|Pa|Hz|W|N)|hPa|mbar|sec|min|h|yrs?|pp[mbt]v?|"
    r"(\w{1,4}[/·*])+\w{1,4}(\^?-?\d)?|units?|UTC|[ymdhs]{2,4}([-/.: ]+[ymdhs]{2,4})+|"
    # Data loggers and agencies put field formats and kinds of average in the same place.
    r"\d\d?[snd]|TS|RN|Avg|Smp|Tot",
    re.I,
)
# These mark the row of names among the four rows that TrackMate, or a Campbell logger, puts above a table.
_KEYS = frozenset(["POSITION_X", "TIMESTAMP"])
_DATA = (cells.NUMBER, cells.STAMP)


@dataclass(frozen=True)
class Profile:
    """What the rows of data look like: the kind of each column, and the fewest cells in a row."""

    kinds: tuple[str, ...]
    least: int
    markers: frozenset[str]

    @classmethod
    def of(cls, sample: Iterable[Row], markers: frozenset[str]) -> Profile:
        """The profile of the commonest sort of row that holds numbers."""
        rows = [[cells.kind(cell, markers) for cell in row] for row in sample]
        rows = [row for row in rows if any(kind in _DATA for kind in row)]
        if not rows:
            raise ValueError("there are no rows of numbers; the series must be a column of numbers")
        # Rows that start with a word are settings, unless nearly all do.
        plain = [row for row in rows if row[0] != cells.WORD]
        rows = plain if len(plain) >= 0.25 * len(rows) else rows
        widths = Counter(map(len, rows))
        common = [width for width, count in widths.items() if count > max(1, 0.15 * len(rows))]
        common = common or [max(widths, key=lambda width: (widths[width], width))]
        kinds = []
        for column in zip_longest(*(row for row in rows if len(row) in common), fillvalue=cells.MISSING):
            found = Counter(kind for kind in column if kind != cells.MISSING)
            ranked = sorted(found, key=lambda kind: (-found[kind], kind))
            kinds.append(ranked[0] if ranked else cells.MISSING)
        filled = max(index for index, kind in enumerate(kinds) if kind != cells.MISSING) + 1
        return cls(tuple(kinds), min(*common, filled), markers)

    def fits(self, row: Row) -> bool:
        """Whether a row is data. It may have a bad cell, but not in the first column that is typed."""
        pairs = [(cells.kind(c, self.markers), kind) for c, kind in zip(row, self.kinds, strict=False)]
        typed = [(found, kind) for found, kind in pairs if kind in _DATA]
        if not typed or not any(row):
            return False
        if len(row) < self.least and pairs[0] != (cells.STAMP, cells.STAMP):
            return False
        good = sum(found == kind for found, kind in typed)
        if good:
            dated = (cells.STAMP, cells.STAMP) in typed
            return dated or typed[0][0] in (typed[0][1], cells.MISSING)
        return all(found == cells.MISSING for found, _ in pairs) and not any("--" in cell for cell in row)

    def is_summary(self, row: Row) -> bool:
        """Whether a row below the data is a total or a mean."""
        return any(_SUMMARY.fullmatch(cell) for cell in row[:2]) or any(map(_SUMMARY.fullmatch, row[-1:]))

    def could_name(self, row: Row) -> bool:
        """Whether a row above the data has a cell for about every column."""
        used = [index for index, kind in enumerate(self.kinds) if kind != cells.MISSING]
        named = [index for index in used if index < len(row) and row[index]]
        if all(not re.search(r"\w", cell) for cell in row) or len(row) <= used[-1]:
            return False
        return len(named) >= len(used) - 1 and (used[-1] in named or len(named) > 1)


def first_data_row(rows: Iterable[Row], profile: Profile) -> int | None:
    """The index of the first row of data; empty rows stand for blank lines and comments."""
    first = start = None
    run = 0
    text: list[Row] = []
    for index, row in enumerate(rows):
        if not any(row):
            continue
        if not profile.fits(row) or (first is None and _counts_columns(row)):
            run = 0
            text.append(row)
            continue
        if first is None:
            first = start = index
        elif not run and len(profile.kinds) > 1 and _ends_in_header(text, profile):
            start = index
        run += 1
        if run == _SHORT_RUN:
            break
    return start


def _ends_in_header(text: list[Row], profile: Profile) -> bool:
    def heads(row: Row) -> bool:
        names = [cell for cell in row if cell]
        words = all(cells.kind(name) == cells.WORD for name in names)
        return words and profile.could_name(row) and len(set(names)) == len(names) > 1

    return any(heads(row) and text.count(row) == 1 and row is not text[0] for row in text[-2:]) or (
        len(text) == 1 and heads(text[0])
    )


def _counts_columns(row: Row) -> bool:
    """Whether this is the header that pandas writes for columns without names."""
    names = list(row[1:] if not row[0] else row)
    return names == [str(index) for index in range(len(names))] and (not row[0] or len(names) > 2)


@dataclass(frozen=True)
class Heading:
    """A column's name, its unit, and what the other rows of the header call it."""

    name: str | None = None
    unit: str | None = None
    aliases: tuple[str, ...] = ()


def headings(above: Sequence[Row], profile: Profile, width: int) -> tuple[list[Heading], int]:
    """The headings in the rows above the data, and how many rows they take."""
    block: list[Row] = []
    for row in reversed([row for row in above if any(re.search(r"[^\s=_+-]", cell) for cell in row)]):
        # Rows of units and of kinds of average leave the cells of the stamps and the labels empty.
        partial = len(row) >= profile.least > 1 and not block and (unit_share(row) == 1 or not row[0])
        if len(block) == 4 or not (profile.could_name(row) or partial):
            break
        block.insert(0, [*row, *[""] * width][:width])
    if not block or not (len(block) > 1 or profile.could_name(block[0]) or unit_share(block[0]) == 1):
        return [Heading()] * width, 0
    named = [row for row in block if unit_share(row) < 0.5 and len(set(filter(None, row))) > (width > 1)]
    named = [row for row in block if _KEYS.intersection(row)] or named or block[:1]
    # Group names leave cells empty or repeat them, so the names are the fullest row.
    names = max(reversed(named), key=lambda row: len(set(filter(None, row))))
    below = block[block.index(names) + 1 :]
    units = below[-1 if "POSITION_X" in names else 0] if below else [""] * width
    result = [
        Heading(
            names[index] or None,
            units[index].strip("()[]- ") or None,
            tuple(row[index] for row in block if row is not names and row[index]),
        )
        for index in range(width)
    ]
    return result, len(below) + 1


def unit_share(row: Row) -> float:
    """The share of a row's cells that look like units."""
    filled = [cell for cell in row if cell]
    return sum(len(cell) < 40 and bool(_UNIT.fullmatch(cell)) for cell in filled) / max(1, len(filled))


def header_note(heads: Sequence[Heading]) -> list[str]:
    """A note where the header may be a damaged row of data."""
    texts = (text for head in heads for text in (head.name, head.unit) if text)
    found = next((text for text in texts if re.search(r"(^|\s)-?\d+[.,]\d+$", text)), None)
    return [f"The row with {cells.clip(found)} was taken as part of the header, not as data."] if found else []


def skipped_note(above: int, below: Sequence[str], noun: str) -> list[str]:
    """A note on the titles and footers that were passed over."""
    parts = [f"{above:,} above the table"] if above else []
    if below:
        parts.append(f"{len(below):,} below the table, from {cells.clip(below[0], 40)}")
    return [f"Skipped {noun}s that are not data: {' and '.join(parts)}."] if parts else []
