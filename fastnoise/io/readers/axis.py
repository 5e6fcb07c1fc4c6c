"""Which of a table's clocks is the time, and where it puts the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.names import CERTAIN, LIKELY
from fastnoise.data.stamps import Stamps
from fastnoise.data.timeaxis import Timeline, UnevenSampling
from fastnoise.data.timeline import timeline
from fastnoise.io.readers import cells, sentinels, span
from fastnoise.io.readers.clock import COUNTER, GUESSED, Candidate, counts_rows, one_way, steps_of
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.table import Column, Table
from fastnoise.io.readers.tracks import Tracks, refuse_long_layout


@dataclass(eq=False)
class Axis:
    """The timeline of those `rows` of the table that are used."""

    clock: Candidate
    stamps: Stamps
    rows: Any
    line: Timeline
    labels: NDArray[Any] | None

    @property
    def counts(self) -> bool:
        return self.clock.rank == COUNTER

    @property
    def is_even(self) -> bool:
        return self.line.dt is not None and (self.labels is not None or self.line.order is self.line.breaks is None)


def find_axis(
    table: Table, clocks: list[Candidate], series: list[Column], tracks: Tracks | None, options: Options
) -> Axis | None:
    """Of the clocks of the highest rank, the first that is even, or else the first."""
    given = options.time_column is not None
    if len(table) < 2 or not clocks or (table.dt is not None and not (given or table.time or tracks)):
        return None
    found: list[Axis] = []
    failure = None
    for clock in clocks[:1] if given else clocks:
        if min(clock.rank, LIKELY) < min(clocks[0].rank, LIKELY) and not _stands_in(clock, clocks[0], found):
            continue
        try:
            found.append(_axis(table, clock, series, tracks, options))
        except ValueError as error:
            failure = failure or error
            if not (found or isinstance(error, UnevenSampling)):
                raise failure from None
        if found and found[-1].is_even:
            found = found[-1:]
            break
    if clocks[0].rank == COUNTER and not clocks[0].columns[0].is_frame and not (found and found[0].is_even):
        return None  # a logger may start its count again
    if not found:
        assert failure is not None
        raise failure
    if not given and table.time is None and tracks is None:
        _weigh_rivals(table, found, series, options)
    return found[0]


def _stands_in(clock: Candidate, first: Candidate, found: list[Axis]) -> bool:
    """A column with no telling name may, if many rows share the named time, which is then only a part of theirs."""
    if clock.rank != GUESSED or (found and len(np.unique(found[0].line.time)) > len(found[0].line.time) / 2):
        return False
    own = first.columns[0].data
    return first.rank == LIKELY or not counts_rows(clock.columns[0]) or bool((own == own[0]).all())


def _axis(table: Table, clock: Candidate, series: list[Column], tracks: Tracks | None, options: Options) -> Axis:
    stamps = clock.read()
    if stamps.values.dtype.kind == "f" and (marker := sentinels.in_times(stamps.values)):
        stamps.values = np.where(stamps.values == marker, np.nan, stamps.values)
    keep, values = stamps.known, series[0].numbers if len(series) == 1 else np.column_stack([c.numbers for c in series])
    try:
        if not keep.all():
            lost = np.count_nonzero(~keep & ~np.isnan(series[0].numbers))
            if lost > max(3, 0.1 * len(keep)) or not keep.any():
                raise UnevenSampling(f"{lost:,} of the {len(keep):,} rows have a value but no time")
            stamps.notes += [f"Rows with a value but no time were left out: {lost:,} in all."] * bool(lost)
        if options.start is not None or options.end is not None:
            scaled = clock.rank == COUNTER and options.dt is not None
            times = (stamps.values - stamps.values[keep].min()) * options.dt if scaled else stamps.dates
            keep &= span.rows_in_span(times, options)
        rows, breaks, labels = slice(None) if keep.all() else keep, None, None
        if tracks is not None:
            rows, breaks, labels = tracks.among(keep, stamps)
        if str(options.group).lower() != "none" or options.group is None:
            refuse_long_layout(table, stamps.values, rows, breaks, [*series, *clock.columns], tracks)
        line = timeline(stamps.values[rows], breaks, values[rows], counter=clock.rank == COUNTER)
    except UnevenSampling as error:
        raise UnevenSampling(
            f"{clock} cannot tell the time: {error}. Name another with {how('time_column')}, tell series apart with "
            f"{how('group')}, or take the rows as they come with {how('time_column', 'none')} and {how('dt')}"
        ) from None
    return Axis(clock, stamps, rows, line, labels)


def _weigh_rivals(table: Table, found: list[Axis], series: list[Column], options: Options) -> None:
    """Refuse where another column has as good a claim to be the time, and tell where one has some."""
    axis, own = found[0], found[0].clock.columns[0]
    if axis.stamps.values.dtype.kind in "mM" or axis.clock.rank == CERTAIN:
        return
    if axis.clock.rank == LIKELY:
        rivals = [other.clock.columns[0] for other in found[1:] if other.clock.rank == LIKELY]
        rivals = [c for c in rivals if c.kind == cells.NUMBER and len(c.words) <= len(own.words) and _differ(own, c)]
        unclear = True
    else:
        others = [c for c in table.columns if c.kind == cells.NUMBER and c not in (own, *series) and not c.is_counter]
        rising = [c for c in others if len(steps := steps_of(c)) > 8 and one_way(steps) == 1 and steps.all()]
        rivals = [c for c in rising if _differ(own, c)]
        unclear = options.dt is None and not axis.counts and own.numbers[0] in (0, 1) and axis.line.dt == 1
    if rivals and unclear:
        raise ValueError(
            f"{' or '.join(map(str, [own, *rivals[:8]]))} could be the time; "
            f"choose one, as in {how('time_column', rivals[0].name or rivals[0].position)}"
        )
    for rival in rivals[:1]:
        choice = how("time_column", rival.name or rival.position)
        axis.stamps.notes.append(
            f"The numbers in {rival} run one way too, unevenly; if they are the time, give {choice}."
        )


def _differ(one: Column, other: Column) -> bool:
    """Whether two columns are more than one time in two units."""
    a, b = np.diff(one.numbers[:5000]), np.diff(other.numbers[:5000])
    known = np.isfinite(a) & np.isfinite(b)
    with np.errstate(all="ignore"):
        return bool(known.any() and abs(a[known] / a[known].sum() - b[known] / b[known].sum()).sum() > 0.05)
