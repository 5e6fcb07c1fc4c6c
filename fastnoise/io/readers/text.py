"""Delimited and fixed-width text. The layout is found from a few lines; pandas parses the rest."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from fastnoise.io.readers import cells, dialects, layout, limits
from fastnoise.io.readers.encoding import to_utf8
from fastnoise.io.readers.layout import Heading, Profile
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.rows import Parser, blank_lines, mend, without_comments
from fastnoise.io.readers.source import InputFile, read_all
from fastnoise.io.readers.splitting import SINGLE, SPACE, Splitter, check_width, choose_splitter, is_comment
from fastnoise.io.readers.table import Column, Table

_SAMPLE_LINES = 48
_FIELDS = re.compile(r"(?:FIELDS|(?i:fields|columns):)\s+(\S.*)")


def read_text(source: InputFile, options: Options) -> Table:
    """The table in a text file."""
    notes: list[str] = []
    data = to_utf8(raw := read_all(source.stream), options.encoding, notes)
    intact = data is raw or (raw.startswith(codecs.BOM_UTF8) and len(raw) == len(data) + 3)
    size = len(data) if intact else -1
    del raw
    if declared := re.match(rb'"?sep=([^\w\n"])"?\r?\n', data):
        options = replace(options, separator=options.separator or declared[1].decode())
        data = data[declared.end() :]
    sample = _sample(data)
    if not sample:
        raise ValueError("the file is empty, apart from any comments")
    splitter = choose_splitter(sample, partial(_line_above_numbers, data), options)
    rows = [splitter(line) for line in sample]
    check_width(max(map(len, rows)))
    profile = Profile.of(rows, options.markers)
    start, above = _find_start(data, splitter, profile)
    end, below = _find_end(data, start, splitter, profile)
    heads, header = _header(above, rows, splitter, profile, notes)
    titles = [line for line in above if not is_comment(line) and line not in header]
    notes += layout.skipped_note(len(titles), below, "line") + layout.header_note(heads)

    rows = [row for row in rows if profile.fits(row)]
    decimal = cells.decimal_mark(cell for row in rows for cell in row)
    body = without_comments(data[:end] if below else data, start)
    parser = Parser(splitter, profile, len(heads), options.decimal or decimal, sample)
    arrays = parser.parse(body, start, source.path if len(body) == size else None)
    if arrays is None or parser.suspects(arrays):
        line = data.count(b"\n", 0, start) + 1
        mended = mend(body, start, line, parser, header, notes)
        arrays = parser.parse(mended, 0) if mended is not None else arrays
    if arrays is None:
        raise ValueError(
            f"the rows cannot be split on {splitter} ({parser.failure}); close any open quote, "
            f"or set {how('separator')}"
        )
    if splitter.separator == SINGLE:
        arrays = [blank_lines(arrays[0], body, start, notes)]
    if options.decimal is None and decimal == ",":
        notes.append("Commas were read as decimal marks.")
    elif not (options.decimal or decimal) and splitter.separator == ";":
        pointed = (cell for row in rows for cell in row if re.fullmatch(r"-?\d+\.\d{3}", cell))
        if example := next(pointed, None):
            notes.append(f"If the point in {example} marks thousands, give {how('decimal', ',')}.")
    columns = [
        Column(array, index, head.name, head.unit, head.aliases, options.decimal, decimal, options.markers)
        for index, (array, head) in enumerate(zip(arrays, heads, strict=True), 1)
    ]
    if not header:
        notes += _doubt_first_row(rows, splitter(next(_lines(data, start))[1]), len(arrays[0]))
    return Table(columns, notes, stated=dialects.stated_step(above), preamble=tuple(above))


def _doubt_first_row(rows: list[list[str]], first: list[str], length: int) -> list[str]:
    """Whole numbers above decimals may be column numbers or a count of the rows."""
    suspect = first in ([str(index) for index in range(len(first))], [str(length - 1)])
    if suspect and len(rows) > 5 and all(not c.isdecimal() for row in rows if row != first for c in row):
        return [f"The first line, {cells.clip(' '.join(first))}, was read as data; if it is a header, delete it."]
    return []


def _lines(data: bytes, at: int = 0) -> Iterator[tuple[int, str]]:
    """Each line from an offset on, with its own offset."""
    while at < len(data):
        end = data.find(b"\n", at) + 1 or len(data)
        yield at, data[at:end].decode().rstrip("\r\n")
        at = end


def _has_content(line: str) -> bool:
    return bool(line.strip().strip(',;|"\t ')) and not is_comment(line)


def _sample(data: bytes) -> list[str]:
    """Lines from all through the file, so that titles and footers are outvoted."""
    if len(data) < 1 << 16:
        lines = [line for _, line in _lines(data) if _has_content(line)]
        lines = [line for line in lines if re.search(r"\d", line)] or lines
        return lines[:: len(lines) // (2 * _SAMPLE_LINES) + 1]
    found: dict[int, str] = {}
    for place in range(_SAMPLE_LINES):
        # The golden ratio keeps the sample out of step with any rhythm in the rows.
        at = data.rfind(b"\n", 0, int(len(data) * ((place + 1) * 0.6180339887 % 1))) + 1
        nearby = (item for item in islice(_lines(data, at), 50) if _has_content(item[1]))
        found.update(islice(nearby, 1))
        if sum(map(len, found.values())) > limits.MAX_LINE_BYTES // 4:
            break
    if not any(re.search(r"\d", line) for line in found.values()):
        head = islice(_lines(data), limits.MAX_TITLE_LINES)
        found.update(islice(((at, x) for at, x in head if _has_content(x) and re.search(r"\d", x)), 48))
    return [found[at] for at in sorted(found)]


def _line_above_numbers(data: bytes) -> str:
    above = ""
    for _, line in islice(_lines(data), limits.MAX_TITLE_LINES):
        if re.match(r"\s*[-+]?\d[-+\d\s.,eE]*$", line):
            break
        if _has_content(line) and not cells.is_missing(line.strip()):
            above = line
    return above


def _find_start(data: bytes, splitter: Splitter, profile: Profile) -> tuple[int, list[str]]:
    """The offset of the first row of data, and the lines of text above it."""
    seen: list[tuple[int, str]] = []

    def rows() -> Iterator[list[str]]:
        for at, line in islice(_lines(data), limits.MAX_TITLE_LINES):
            seen.append((at, line))
            yield [] if is_comment(line) else splitter(line)

    first = layout.first_data_row(rows(), profile)
    if first is None:
        raise ValueError(
            f"no table of numbers starts in the first {len(seen):,} lines; if its columns are not "
            f"separated by {splitter}, set {how('separator')}"
        )
    # With one column, "" is how an empty cell is written.
    while first and seen[first - 1][1] == '""':
        first -= 1
    return seen[first][0], [line for _, line in seen[:first] if line.strip(",;|\t ")]


def _find_end(data: bytes, start: int, splitter: Splitter, profile: Profile) -> tuple[int, list[str]]:
    """The offset after the last row of data, and the lines below it."""
    end = len(data)
    below: list[str] = []
    for _ in range(limits.MAX_TITLE_LINES):
        at = data.rfind(b"\n", 0, end - 1) + 1
        line = data[at:end].decode().rstrip("\r\n")
        if at <= start or line == '""':
            break
        if _has_content(line):
            row = splitter(line)
            if line.count('"') % 2 and b'"' in data[max(start, at - 1000) : at].rstrip(b'"\r\n')[-200:]:
                # The end of a quoted cell that holds a line break.
                if data.count(b'"', start, end) % 2 == 0:
                    break
            elif profile.fits(row) and not _labelled_total(row, data, start, profile):
                break
            below.insert(0, line)
        end = at
    return end, below


def _labelled_total(row: list[str], data: bytes, start: int, profile: Profile) -> bool:
    return profile.is_summary(row) and not profile.is_summary(
        re.split(r"[,;|\s]+", next(_lines(data, start))[1].strip())
    )


def _header(
    above: list[str], rows: list[list[str]], splitter: Splitter, profile: Profile, notes: list[str]
) -> tuple[list[Heading], list[str]]:
    """A heading for each column, and the lines that hold them."""
    width = len(profile.kinds)
    if heads := dialects.grace_headings(above, width):
        return heads, above
    plain = [line for line in above if not is_comment(line)]
    bare = [line.lstrip("#%/! \t") for line in above if is_comment(line) and re.search(r"\w", line)]
    attempts = [plain[-6:]]
    if bare:
        units = len(bare) > 1 and layout.unit_share(splitter.names(bare[-1], width)) >= 0.5
        labelled = [found[1] for line in bare if (found := _FIELDS.match(line))]
        attempts += [labelled[-1:], bare[-2:] if units else bare[-1:]]
    for lines in attempts:
        split = [splitter.names(line, width) for line in lines]
        if splitter.separator == SPACE or lines is not attempts[0]:
            split = [_fitted(row, profile, splitter) for row in split]
            split = [row if len(row) == width else ["?"] * (width > 1) for row in split]
        elif split and _lacks_row_names(split[-1], rows, width):
            split[-1] = ["", *split[-1]]
        if lines is not attempts[0] and any(re.search(r"[:=]|^[\d.]+$", c) for row in split for c in row):
            continue
        wide = max(width, len(split[-1])) if split and profile.could_name(split[-1]) else width
        check_width(wide)
        heads, count = layout.headings(split, profile, wide)
        if count:
            return heads, lines[-count:]
    if plain and 1 < (count := len(splitter(plain[-1]))) != width:
        last = [row[-1] for row in rows if profile.fits(row)]
        problem = f"{cells.clip(plain[-1])} has {count} fields, but the rows below it have {width}"
        if splitter.separator == "," and count < width and all(cell.isdigit() for cell in last):
            raise ValueError(f"{problem}; if commas mark both columns and decimals, export the table with semicolons")
        if any(letter.isalpha() for letter in plain[-1]):
            notes.append(f"The line {problem}, so the columns have numbers and no names.")
    return [Heading()] * width, []


def _fitted(names: list[str], profile: Profile, splitter: Splitter) -> list[str]:
    """Between spaces, a date and its time of day are two columns under one name."""
    if splitter.separator == SPACE and len(names) == len(profile.kinds) - 1:
        for index in range(len(names)):
            if profile.kinds[index : index + 2] == (cells.STAMP, cells.STAMP):
                return [*names[: index + 1], "time of day", *names[index + 1 :]]
    return names


def _lacks_row_names(names: list[str], rows: list[list[str]], width: int) -> bool:
    """R writes row numbers without a cell for them in the header."""
    firsts = [row[0] for row in rows if len(row) == width]
    counted = all(cell.isdigit() for cell in firsts) and len(set(firsts)) == len(firsts)
    return 0 < len(names) == width - 1 and counted and any("." in cell for row in rows for cell in row)
