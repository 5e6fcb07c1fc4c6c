"""Which columns of a table tell the time, and the stamps that they give."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.names import CERTAIN, LIKELY, POSSIBLE
from fastnoise.data.stamps import EPOCH, Stamps, from_offsets
from fastnoise.data.timeaxis import show
from fastnoise.io.readers import cells, dates, names
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.table import Column, Table
from fastnoise.io.readers.tracks import Tracks

_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0}
COUNTER, GUESSED = 0, POSSIBLE
DATENUM_ZERO = np.datetime64("0000-01-01", "us") - np.timedelta64(1, "D")
_SERIAL_ZERO = np.datetime64("1899-12-30", "us")


@dataclass(eq=False)
class Candidate:
    """Columns that may tell the time. One of rank COUNTER only numbers rows or frames: it shows gaps, but no dt."""

    columns: list[Column]
    read: Callable[[], Stamps]
    rank: int = CERTAIN

    def __str__(self) -> str:
        if len(self.columns) == 1:
            return str(self.columns[0])
        return "columns " + ", ".join(cells.clip(c.name) if c.name else str(c.position) for c in self.columns)


@np.errstate(over="ignore", invalid="ignore")  # numbers whose steps overflow are no clock
def find_clocks(table: Table, series: list[Column], tracks: Tracks | None, options: Options) -> list[Candidate]:
    """Every way to tell the time in a table, the likeliest first."""

    def single(column: Column, rank: int = CERTAIN) -> Candidate:
        read = partial(_plain, column) if rank == COUNTER else partial(_read_column, column, options, table.day_zero)
        return Candidate([column], read, rank)

    if table.time is not None:
        return [single(table.time)]
    taken = [*series, *(tracks.columns if tracks else ())]
    columns = [column for column in table.columns if column not in taken and column.kind != cells.MISSING]
    found = [*_dated(columns, options)]
    used = {column for candidate in found for column in candidate.columns}
    numeric = [column for column in columns if column.kind == cells.NUMBER and column not in used]
    alone = not series and len(numeric) == 1
    named = sorted((column for column in numeric if _named_as_time(column, alone)), key=lambda c: -c.time_rank)
    found += [
        single(c, GUESSED if c.may_count and counts_rows(c) else CERTAIN if c.stamps else c.time_rank) for c in named
    ]
    rest = [column for column in numeric if column not in named]
    if not found and (parts := _unnamed_parts(rest, series, options)):
        found.append(parts)
        rest = [column for column in rest if column not in parts.columns]
    if not found and options.dt is None:
        found += [Candidate([c], partial(_refuse_words, c)) for c in columns if _is_unread_time(c)]
    counters = []
    for column in rest if not alone else ():
        if _is_counter(column, table):
            counters.append(single(column, COUNTER))
        elif _runs_like_time(column, leading=not found and (column is rest[0] or not column.name)):
            found.append(single(column, GUESSED))
    if not series and found and all(any(c in f.columns for f in found + counters) for c in numeric):
        # A series that only rises must not be used up as a second clock.
        last = found[-1].columns[0]
        if last in rest and (len(found) > 1 or counters):
            found.pop()
    for column in rest if not (found or alone) else ():
        unsorted_age = column.is_age and (column.words == ["age"] or column.time_unit) and "error" not in column.words
        if unsorted_age and len(np.unique(head := column.numbers[:5000])) > 0.9 * len(head):
            found.append(single(column, LIKELY))
    frames = [clock for clock in counters if clock.columns[0].is_frame]
    for clock in (clock for clock in found if clock.rank == GUESSED and clock.columns[0] in rest):
        # Whole numbers with no telling name may well be a count, if something else runs as time does.
        own, others = clock.columns[0], (other.columns[0] for other in found if other.rank == GUESSED)
        finer = own.numbers[0] in (0, 1) and any(not _is_whole(other) and _runs_like_time(other) for other in others)
        if (_is_whole(own) and (frames or own.may_count) and (tracks or (frames and is_label(own)))) or (
            counts_rows(own) and (frames or finer)
        ):
            clock.rank = COUNTER
    found = sorted(frames + found + [c for c in counters if c not in frames], key=lambda c: -min(c.rank, LIKELY))
    if options.time_column is not None and not options.timeless:
        given = table.find_all(options.time_column, "time_column")
        counts = len(given) == 1 and tracks is not None and given[0].is_frame
        return [_given(given, options) if given[1:] else single(given[0], COUNTER if counts else CERTAIN), *found]
    return found


def _given(columns: list[Column], options: Options) -> Candidate:
    order = ["year", "month", "day", *_SECONDS]
    if columns[0].kind == cells.STAMP or dates.from_packed(columns[0].numbers):
        order = ["date", "clock"] if columns[1].kind == cells.STAMP else ["date", *_SECONDS]
    elif np.fmax.reduce(columns[1].numbers) > 31:
        order = ["year", "day of year", *_SECONDS]
    if len(columns) > len(order):
        raise ValueError(f"{how('time_column')} takes at most these columns: {', '.join(order)}")
    return _combined(dict(zip(order, columns, strict=False)), options)


def _single(column: Column, options: Options) -> Candidate:
    return Candidate([column], partial(_read_column, column, options))


def _combined(parts: dict[str, Column], options: Options) -> Candidate:
    return Candidate(list(parts.values()), partial(_read_parts, parts, options))


def _dated(columns: list[Column], options: Options) -> Iterator[Candidate]:
    """Columns of dates, and dates split over columns with names."""
    parts = names.date_parts(columns)
    stamped = [column for column in columns if column.kind == cells.STAMP]
    clocks = [column for column in stamped if _shape(column) == "clock"]
    within = {"clock": clocks[0]} if clocks else {k: parts[k] for k in (*_SECONDS, "hhmm") if k in parts}
    if not within.keys() & {"clock", "hour", "hhmm"}:
        within = {}
    packed = [c for c in columns if c.kind == cells.NUMBER and c.is_date and _packed_days(c)]
    for column in [column for column in stamped if column not in clocks] + (packed if within else []):
        if within and (column in packed or _shape(column) == "date"):
            yield _combined({"date": column, **within}, options)
            if "clock" in within:
                continue
        yield _single(column, options)
    if "year" in parts and parts.keys() & {"month", "day", "day of year"}:
        days: dict[str, Column] = {key: parts[key] for key in ("year", "month", "day") if key in parts}
        if "month" not in parts:
            days = {"year": parts["year"], "day of year": parts.get("day of year") or parts["day"]}
        elif "day" not in parts and "day of year" in parts:
            days["day of year"] = parts["day of year"]
        yield _combined({**days, **within}, options)
    elif len(clocks) == len(stamped) and not packed:
        yield from (_single(column, options) for column in clocks)


def _shape(column: Column) -> str:
    """Whether a column of stamps holds "date", "clock" or "both"."""
    if column.data.dtype.kind == "m":
        return "clock"
    if column.data.dtype.kind == "M":
        head = column.data[:1000][~np.isnat(column.data[:1000])]
        return "date" if (head == head.astype("M8[D]")).all() else "both"
    texts = (cell.strip() for cell in column.data if isinstance(cell, str) and dates.is_stamp(cell.strip()))
    shapes = {dates.shape(text) for text, _ in zip(texts, range(3), strict=False)}
    return shapes.pop() if len(shapes) == 1 else "both"


def _packed_days(column: Column) -> bool:
    found = dates.from_packed(column.numbers[:1000])
    return found is not None and found[1] == "YYYYMMDD"


def steps_of(column: Column) -> NDArray[np.float64]:
    """The steps of the first rows; of tracks, those within each."""
    with np.errstate(over="ignore", invalid="ignore"):
        if column.probe is None:
            head = column.numbers[:5000]
            return np.diff(head[np.isfinite(head)])
        steps = np.diff(column.numbers[column.probe[0]])[column.probe[1]]
    return steps[np.isfinite(steps)]


def one_way(steps: NDArray[np.float64]) -> float:
    """The share of the steps, among those that are not zero, that go the commoner way."""
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return max(up, down) / (up + down) if up + down else 0.0


def _named_as_time(column: Column, alone: bool) -> bool:
    rank = column.time_rank
    if column.stamps is not None:
        return True
    if not rank or (alone and one_way(steps_of(column)) < 1):
        return False
    if rank == CERTAIN or one_way(steps_of(column)) >= (0.9 if rank == LIKELY else 1):
        return True
    # Unsorted, the name may be that of a measured duration; but those do not lie evenly.
    return rank == LIKELY and not alone and _is_shuffled(column)


def _is_shuffled(column: Column) -> bool:
    """Whether the numbers would run evenly if they were sorted, each track's on their own."""
    known = column.numbers[np.isfinite(column.numbers)]
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(np.sort(known) if column.probe is None else np.unique(known))
        return bool(len(steps) > 8 and steps.min() > 0 and np.mean(steps < 1.1 * steps.min()) > 0.4)


def _is_whole(column: Column) -> bool:
    with np.errstate(invalid="ignore"):
        return not (steps_of(column) % 1).any()


def is_label(column: Column) -> bool:
    """Whether whole numbers mostly stay the same from row to row, as those of tracks do."""
    return _is_whole(column) and int(np.count_nonzero(steps := steps_of(column))) < len(steps) / 2


def counts_rows(column: Column) -> bool:
    steps = steps_of(column)
    return one_way(steps) == 1 and _is_whole(column) and np.median(np.abs(steps)) == 1


def _is_counter(column: Column, table: Table) -> bool:
    if column.is_frame and _is_whole(column) and len(steps := abs(steps_of(column))):
        if one_way(steps_of(column)) >= 0.9 and (steps == 1).any() and (steps.all() or np.mean(steps > 0) > 0.5):
            return True
        if column.probe is not None or (one_way(steps_of(column)) < 0.9 and _is_shuffled(column)):
            return True
    headed = any(other.name for other in table.columns)
    return (column.is_counter or (headed and not column.name and column.position == 1)) and counts_rows(column)


def _runs_like_time(column: Column, leading: bool = False) -> bool:
    """Whether numbers with no telling name are a clock. A leading one need not be an even clock."""
    steps = steps_of(column)
    way = one_way(steps)
    if len(steps) < 2 or way < 0.9 or np.isnan(column.numbers[:5000]).mean() > 0.5:
        return False
    usual = np.median(steps)
    even = usual != 0 and np.mean(np.abs(steps - usual) <= 0.02 * abs(usual)) >= 0.9
    if not leading:
        return bool(even and way == 1)
    moves = np.count_nonzero(steps)
    return bool(even or (way == 1 and moves >= 9) or (way == 1 and dates.from_packed(column.numbers)))


def _whole_within(column: Column, low: float, high: float) -> bool:
    values = column.numbers
    if not low <= values[0] <= high:
        return False
    values = values[~np.isnan(values)]
    return bool(values.min() >= low and values.max() <= high and (values == np.floor(values)).all())


def _unnamed_parts(columns: list[Column], series: list[Column], options: Options) -> Candidate | None:
    """Leading columns of whole numbers that make a date: year first, or year after day and month."""
    columns = columns if series else columns[:-1]
    for at, year in enumerate(columns[:4]):
        short = at == 0 and len(columns) > 2 and _whole_within(year, 0, 99)
        steps = steps_of(year)
        if not (short or _whole_within(year, 1000, 2400)) or not len(steps) or np.mean(steps == 0) < 0.45:
            continue
        before, after = columns[max(0, at - 2) : at], columns[at + 1 :]
        if len(before) == 2 and all(_whole_within(column, 1, 31) for column in before):
            parts = {"day or month": before[0], "month or day": before[1], "year": year}
        elif after and _whole_within(after[0], 1, 12):
            parts, after = {"year": year, "month": after[0]}, after[1:]
            months = steps_of(parts["month"])
            if after and _whole_within(after[0], 1, 31) and np.sum(months == 0) > 0.4 * len(months):
                parts["day"], after = after[0], after[1:]
        elif after and not short and _whole_within(after[0], 1, 366):
            parts, after = {"year": year, "day of year": after[0]}, after[1:]
        else:
            continue
        for (key, high), column in zip((("hour", 24), ("minute", 59), ("second", 60)), after, strict=False):
            moved = np.any([np.diff(part.numbers[:5000]) != 0 for part in parts.values()], axis=0)
            if moved.mean() > 0.9 or not _whole_within(column, 0, high):
                break
            parts[key] = column
        # Small whole numbers may be counts or codes; parts of a date step forward nearly every row.
        last = steps_of(list(parts.values())[-1])
        if "day or month" in parts or one_way(last) > 0.65 or len(parts) > 3:
            return _combined(parts, options)
    return None


def _is_unread_time(column: Column) -> bool:
    written = column.kind == cells.WORD and any(map(str.isdigit, str(column.data[0])))
    return written and column.time_rank == CERTAIN and len(set(column.data[:1000])) > 1


def _refuse_words(column: Column) -> Stamps:
    raise ValueError(
        f"{column} holds times such as {cells.clip(column.data[0])}, a form that is not read; "
        f"write them as in 2024-01-31 12:00:00, or take the rows as they come with {how('dt')}"
    )


def _plain(column: Column) -> Stamps:
    stamps = column.strict_numbers()
    return Stamps(column.data if column.data.dtype == np.float32 else stamps)


def _read_column(column: Column, options: Options, day_zero: np.datetime64 | None = None) -> Stamps:
    if column.stamps is not None:
        return column.stamps
    if column.kind == cells.STAMP:
        notes: list[str] = []
        return Stamps(_past_midnight(_text_stamps(column, options, notes)), notes=notes)
    plain, numbers, unit = _plain(column).values, column.numbers, column.time_unit

    def read_as(stamps: NDArray[Any], form: str) -> Stamps:
        return Stamps(stamps, notes=[f"The numbers in {column} were read as {form}."])

    if column.is_age:
        return Stamps(plain, unit, age=True)
    if unit in (None, "year", "month", "day") and (packed := dates.from_packed(numbers)):
        return read_as(packed[0], f"dates, {packed[1]}")
    if unit in (None, "day") and column.time_rank and (short := dates.from_short_packed(numbers)):
        return read_as(_past_midnight(short[0]), short[1])
    first = next((number for number in numbers if np.isfinite(number)), np.nan)
    if unit in (None, "year", "month") and 1000 < first < 2400 and (packed := dates.from_year_point_month(numbers)):
        return read_as(packed[0], f"dates, {packed[1]}")
    matlab = day_zero == DATENUM_ZERO or "datenum" in column.words
    if matlab and unit is None and column.time_rank and 650_000 < first < 770_000:  # the years 1780 to 2108
        return read_as(from_offsets(DATENUM_ZERO, numbers, 86400), "MATLAB's datenum, in days since the year 0")
    if unit is None and column.is_date and 10_000 < first < 80_000:
        zero = _SERIAL_ZERO if day_zero in (None, DATENUM_ZERO) else day_zero
        return read_as(from_offsets(zero, numbers, 86400), f"spreadsheet dates, in days since {show(zero)}")
    for name, size in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)):
        if unit in (None, name) and column.time_rank and 6e8 < first * size < 4e9:
            exact = column.data.dtype.kind == "i" and name != "s"
            stamps = column.data.astype(f"M8[{name}]") if exact else from_offsets(EPOCH, numbers, size)
            return read_as(stamps, f"Unix time, in {name}")
    return Stamps(plain, unit)


def _text_stamps(column: Column, options: Options, notes: list[str]) -> NDArray[Any]:
    if column.data.dtype.kind in "mM":
        return column.data
    stamps = dates.from_text(column.data, options.date_order, notes)
    for row in np.flatnonzero(np.isnat(stamps)):
        if not cells.is_missing(cell := str(column.data[row]).strip(), column.markers):
            raise ValueError(
                f"{column} holds {cells.clip(cell)} in data row {row + 1:,}, which is not a date like the "
                f"others; correct it, or ignore time with {how('time_column', 'none')}"
            )
    return stamps


def _past_midnight(stamps: NDArray[Any]) -> NDArray[Any]:
    """Times of day, counted on through each midnight."""
    day = np.timedelta64(1, "D")
    if stamps.dtype.kind != "m" or (stamps > day).any():
        return stamps
    known = ~np.isnat(stamps)
    result = stamps.copy()
    steps = np.diff(stamps[known], prepend=stamps[known][:1]) / day
    result[known] += np.cumsum((steps < -0.5).astype(int) - (steps > 0.75)) * day
    return result


@np.errstate(over="ignore", invalid="ignore")  # a part too large for any date gives NaT
def _read_parts(parts: dict[str, Column], options: Options) -> Stamps:
    notes: list[str] = []
    values = {key: column.strict_numbers() for key, column in parts.items() if key not in ("date", "clock")}
    if "hour" in values and (share := values["hour"][np.isfinite(values["hour"])] % 1).any():
        minutes = np.unique(np.round(share * 100, 6))
        if minutes.max() < 60 and not (minutes % 1).any() and minutes.tolist() not in ([50], [0, 50]):
            values["hour"] = values["hour"] // 1 + np.rint(values["hour"] % 1 * 100) / 60
            notes.append(f"The numbers in {parts['hour']} were read as hh.mm.")
    seconds: Any = sum(values[key] * size for key, size in _SECONDS.items() if key in values)
    if "hhmm" in values or ("hour" in values and np.fmax.reduce(values["hour"]) >= 100):
        packed = values.get("hhmm", values.get("hour"))
        assert packed is not None
        packed = packed if np.fmax.reduce(packed) > 2400 else packed * 100
        seconds = packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100
    if "clock" in parts:
        if (clock := _text_stamps(parts["clock"], options, notes)).dtype.kind != "m":
            raise ValueError(f"{parts['clock']} holds dates, not times of day; check {how('time_column')}")
        seconds = clock / np.timedelta64(1, "s")
    if "date" in parts:
        date = parts["date"]
        packed_days = dates.from_packed(date.numbers) if date.kind == cells.NUMBER else None
        days = packed_days[0] if packed_days else _text_stamps(date, options, notes)
    elif "day or month" in values:
        three = np.column_stack([values[key] for key in ("day or month", "month or day", "year")])
        orders = [options.date_order] if options.date_order in ("dmy", "mdy") else ["dmy", "mdy"]
        days = dates.in_best_order(three, list(map(str, orders)), " ".join(f"{x:g}" for x in three[0]))[0]
    elif "day of year" in values:
        days = dates.from_parts(dates.full_years(values["year"]), 1, 1, (values["day of year"] - 1) * 86400)
    else:
        days = dates.from_parts(dates.full_years(values["year"]), values["month"], values.get("day", 1))
    if "year" in values:
        whole = np.all([np.isfinite(value) for value in values.values()], axis=0)
        if (bad := np.flatnonzero(whole & np.isnat(days))).size:
            written = ", ".join(f"{key} {value[bad[0]]:g}" for key, value in values.items())
            raise ValueError(
                f"data row {bad[0] + 1:,} has no real date ({written}); correct it, name the columns with "
                f"{how('time_column')}, or for a model calendar give {how('time_column', 'none')}"
            )
        if np.fmax.reduce(values["year"]) < 100:
            notes.append(f"Years have two digits; the first date was taken as {days[0].astype('M8[D]')}.")
    offsets = from_offsets(EPOCH, np.broadcast_to(seconds, days.shape), 1.0) - EPOCH
    return Stamps(days + offsets if np.ndim(seconds) else days, notes=notes)
