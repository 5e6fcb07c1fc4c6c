"""How the lines of a text file divide into cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fastnoise.io.readers import cells, limits
from fastnoise.io.readers.options import Options, how

SPACE = " "
# A separator that no text is split on, for a file with one column.
SINGLE = "\x1f"

_NAMES = {SPACE: "spaces", "\t": "tabs", ",": "commas", ";": "semicolons"}
_TOKEN = re.compile(r'"[^"]*"(?!\S)|\S+', re.A)
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_FULL_FIELD = rf"-\d*\.\d+{_EXPONENT}|-99+(?![\d.])|\*{{2,}}(?!\*)"
_GLUED = re.compile(rf"([+-]?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}|\*{{2,}}(?!\*))((?:{_FULL_FIELD})+)")
_COMMENT = re.compile(r"\s*(#|%|//|!|@|```)")
_INTEGER_PAIR = re.compile(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*")


def is_comment(line: str) -> bool:
    """Whether a line is a comment, rather than a row that starts with a marker such as #N/A."""
    if not _COMMENT.match(line):
        return False
    first = re.split(r"[,;|\t]", line.strip(), maxsplit=1)[0]
    return not first.strip("#") or not cells.is_missing(first.split()[0].rstrip("#") or "a")


def unglue(cell: str) -> list[str]:
    """The fields of `30-99.000` or `26*****`, where one fills its width and touches the one before."""
    found = _GLUED.fullmatch(cell) if "-" in cell[1:] or "*" in cell else None
    return [found[1], *re.findall(_FULL_FIELD, found[2])] if found else [cell]


@dataclass(frozen=True)
class Splitter:
    """Splits lines on a separator. `spans` are the columns' places where the text is aligned."""

    separator: str
    spans: tuple[tuple[int, int], ...] = ()

    def __str__(self) -> str:
        return _NAMES.get(self.separator, repr(self.separator))

    def __call__(self, line: str) -> list[str]:
        if self.separator != SPACE:
            return self._delimited(line)
        tokens = _tokens(line)
        if len(tokens) < len(self.spans) and (placed := self._by_place(tokens)):
            return placed
        return [text.strip('"') for text, _, _ in tokens]

    def _delimited(self, line: str) -> list[str]:
        row = line.split(self.separator)
        if '"' in line and len(line) < csv.field_size_limit():
            row = next(csv.reader([line.replace("\r", "")], delimiter=self.separator, skipinitialspace=True))
        row = [cell.strip() for cell in row]
        for index, cell in enumerate(row if self.separator != SINGLE else ()):
            if len(pieces := unglue(cell)) == 2 and row[index + 1 : index + 2] in ([], [""]):
                row[index : index + 2] = pieces
        return row

    def _by_place(self, tokens: list[tuple[str, int, int]]) -> list[str] | None:
        """A short row of aligned text, with its blank cells where they belong."""
        row = [""] * len(self.spans)
        for text, start, end in tokens:
            under = [i for i, (left, right) in enumerate(self.spans) if start < right and end > left]
            if not under or (end != self.spans[under[-1]][1] and start != self.spans[under[0]][0]):
                return None
            cuts = [0, *(self.spans[i][1] - start for i in under[:-1]), len(text)]
            for index, left, right in zip(under, cuts, cuts[1:], strict=False):
                if row[index]:
                    return None
                row[index] = text[left:right]
        return row if row[0] else None

    def names(self, line: str, width: int) -> list[str]:
        """The cells of a header. Between spaces, a name may itself hold spaces."""
        if self.separator != SPACE:
            return self(line)
        attempts = (
            [text.strip('"') for text, _, _ in _tokens(line)],
            re.findall(r"[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?", line),
            re.split(r"\s{2,}|\t", line.strip()),
            [name.strip() for name in re.split(r"[,;]", line)],
        )
        fitting = (names for names in attempts if len(names) == width and not re.match(r"[(\[]", names[-1]))
        names = next(fitting, attempts[0])
        return [name.rstrip(",") for name in names]


def choose_splitter(sample: Sequence[str], header: Callable[[], str], options: Options) -> Splitter:
    """The splitter under which most of the sampled lines are rows of numbers and dates."""
    separator = options.separator
    if separator is None:
        present = [mark for mark in "\t;|," if mark != options.decimal and any(mark in x for x in sample)]
        scores = {mark: _score(sample, Splitter(mark), options) for mark in (*present, SPACE)}
        # Spaces also split free text into harmless pieces, so they must win by a margin.
        scores[SPACE] -= 0.02
        separator = max(scores, key=scores.__getitem__)
        if separator == "\t" and scores[SPACE] > 0.9 and _tabs_only_align(sample):
            separator = SPACE
        if separator == "," and _one_column(sample, header, options.decimal):
            separator = SPACE
    if separator != SPACE:
        return Splitter(separator)
    rows = [_tokens(line) for line in sample]
    numeric = [row for row in rows if _share([token[0] for token in row], options) >= 0.5]
    widths = Counter(map(len, numeric))
    if not widths:
        return Splitter(SPACE)
    whole = sum(cells.kind(line.strip()) == cells.NUMBER for line in sample)
    if options.separator is None and (widths[1] > 0.9 * len(numeric) or _spaced_thousands(sample, whole)):
        return Splitter(SINGLE)
    for width in (max(widths), widths.most_common(1)[0][0]):
        if spans := _spans([row for row in numeric if len(row) == width]):
            splitter = Splitter(SPACE, spans)
            if sum(len(splitter(line)) == width for line in sample) >= widths.most_common(1)[0][1]:
                return splitter
    return Splitter(SPACE)


def check_width(width: int) -> None:
    """Refuse a table that is too wide."""
    if width > limits.MAX_COLUMNS:
        raise ValueError(
            f"there are {width:,} columns, past the limit of {limits.MAX_COLUMNS:,}; "
            "the series must run down a column, with one sample in each row"
        )


def _tokens(line: str) -> list[tuple[str, int, int]]:
    tokens = []
    for found in _TOKEN.finditer(line):
        start = found.start()
        for piece in unglue(found[0]):
            tokens.append((piece, start, start + len(piece)))
            start += len(piece)
    return tokens


def _spans(rows: list[list[tuple[str, int, int]]]) -> tuple[tuple[int, int], ...]:
    """Where each column lies, if every one keeps its left or its right edge."""
    spans: list[tuple[int, int]] = []
    for column in zip(*rows, strict=True):
        starts, ends = {token[1] for token in column}, {token[2] for token in column}
        if (len(starts) > 1 and len(ends) > 1) or (spans and min(starts) < spans[-1][1]):
            return ()
        spans.append((min(starts), max(ends)))
    return tuple(spans)


def _share(row: list[str], options: Options) -> float:
    """The share of a row's characters that are in numbers, dates or missing-value markers."""
    markers = options.markers
    good = sum(len(cell) for cell in row if cells.kind(cell, markers) != cells.WORD)
    return good / max(1, sum(map(len, row)))


def _score(sample: Sequence[str], splitter: Splitter, options: Options) -> float:
    """Near 1 where the rows are of one width and no cell is left with numbers run together."""
    rows = [splitter(line) for line in sample]
    check_width(max(map(len, rows)))
    markers = options.markers
    scores: Counter[int] = Counter()
    for row in rows:
        kinds = [cells.kind(cell, markers) for cell in row]
        data = sum(kind in (cells.NUMBER, cells.STAMP) for kind in kinds)
        words = [cell for cell, kind in zip(row, kinds, strict=True) if kind == cells.WORD]
        joined = sum(bool(re.search(r"[\d\s][;|\t]|[;|\t,][-\s]*\d|\d,|\d\s+-?\d", word)) for word in words)
        if data:
            scores[len(row)] += data / (data + joined)  # type: ignore[assignment]
    if not scores:
        return 0.0
    width, usual = scores.most_common(1)[0]
    if width == 1 and splitter.separator != SPACE and scores.total() - usual < 0.2 * usual:
        return 0.0
    return (usual + 0.8 * (scores.total() - usual)) / len(rows)


def _tabs_only_align(sample: Sequence[str]) -> bool:
    """Whether runs of tabs pad the columns, rather than enclose empty cells."""
    rows = [line for line in sample if cells.kind(line.split()[0]) != cells.WORD]
    return len({len(line.split()) for line in rows}) == 1 and len({x.rstrip().count("\t") for x in rows}) > 1


def _spaced_thousands(sample: Sequence[str], whole: int) -> bool:
    """Whether the lines are single numbers, of which only the large ones hold a space."""
    return whole >= len(sample) - 1 and sum(SPACE not in line.strip() for line in sample) > 1


def _one_column(sample: Sequence[str], header: Callable[[], str], given: str | None) -> bool:
    """Whether lines such as `12,5` are one number each; refuse where nothing tells."""
    rows = [line.strip() for line in sample if cells.kind(line.strip()) == cells.NUMBER]
    others = [line for line in sample if "," in line and re.match(r"\s*[-+]?\d", line)]
    if len(rows) < 0.5 * len(sample) or any(line.strip() not in rows for line in others):
        return False
    first = header()
    named = any(letter.isalpha() for letter in first)
    if named and "," not in first:
        return True
    decimal = all(_INTEGER_PAIR.fullmatch(row) for row in rows)
    if decimal and given:
        return False
    leading = [row.split(",")[0] for row in rows]
    if not all(re.fullmatch(r"[+-]?\d{1,18}", cell) for cell in leading):
        return False
    counts = [int(cell) for cell in leading]
    if len(counts) > 4 and sorted(set(counts)) in (counts, counts[::-1]):
        return False
    if any(re.match(r"-0,|.*,0\d", row) for row in rows):
        return True
    if named:
        return False
    if any("," not in row for row in rows) or given:
        return True
    mark, meaning = (",", "a decimal comma") if decimal else (".", "a comma between thousands")
    raise ValueError(
        f"lines such as {cells.clip(rows[0])} may be one number with {meaning} or two columns; "
        f"give {how('decimal', mark)} or {how('separator', ',')}"
    )
