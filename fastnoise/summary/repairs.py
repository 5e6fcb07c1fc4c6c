"""Marks of a logger rather than of the process. Where the series shows how to undo one, it is undone, with a note."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastnoise._types import Bools, Floats
from fastnoise.data.source import Source
from fastnoise.kernels.summary.oddities import STRAIGHT, oddities
from fastnoise.summary.sample import IN_MEMORY, Sample, take_sample

_NOTICED = 0.005  # share of the samples, from which an oddity is looked into
_LOOKED_AT = 2**13  # samples that decide how values were held
_REGULAR = 0.9  # share of the runs of equal values that must be whole multiples of one length
_TURNS = {2 * math.pi: "2π", 360.0: "360", math.pi: "π", 180.0: "180", 24.0: "24", 1.0: "1"}  # at which angles wrap
_PILE = 5  # times the neighbouring level's count, for rounded values at an end to be clipped


class Repaired(NamedTuple):
    source: Source
    dt: float
    sample: Sample
    notes: tuple[str, ...]


def _with_values(ready: Repaired, values: Floats, note: str, least: int) -> Repaired:
    source = dataclasses.replace(ready.source, parts=[values])
    return Repaired(source, ready.dt, take_sample(source, least), (*ready.notes, note))


def _times_logged(values: Floats) -> int:
    """How often each value is repeated, if all are alike in that; else 1."""
    part = values[np.isfinite(values)][:_LOOKED_AT] if len(values) < 8 * _LOOKED_AT else values[:_LOOKED_AT]
    runs = np.diff(np.flatnonzero(np.diff(part) != 0))
    times = int(np.bincount(runs).argmax()) if len(runs) >= 20 else 1
    return times if times > 1 and np.mean(runs % times == 0) > _REGULAR else 1


def _thinned(ready: Repaired, times: int, least: int) -> Repaired:
    source, about = ready.source, ready.source.about
    parts = [part[::times].copy() for part in np.split(ready.sample.values, source.breaks[1:-1])]
    about = dataclasses.replace(
        about, dt=about.dt and about.dt * times, time=None if about.time is None else about.time[::times]
    )
    source = Source(parts, np.cumsum([0, *map(len, parts)]), about, [len(part) for part in parts], begins=source.begins)
    note = (
        f"Each value is logged {'twice' if times == 2 else f'{times} times'}, so only one in {times} was kept, "
        f"and dt is {times} times as long. Rates keep their unit."
    )
    return Repaired(source, ready.dt * times, take_sample(source, least), (*ready.notes, note))


def _is_coarse(sample: Sample) -> bool:
    """Whether values are rounded so far that equal steps are common by chance."""
    part = sample.values[:_LOOKED_AT]
    steps = abs(np.diff(part))
    steps, levels = steps[steps > 0], np.unique(part[np.isfinite(part)])
    return len(steps) < 20 or bool(
        np.quantile(np.diff(levels), 0.02) > 0.003 * np.median(steps) and len(levels) < 0.8 * len(steps)
    )


def _filled(sample: Sample) -> Bools:
    """Samples that repeat the one before, or lie inside a straight line; but none at a limit of the sensor."""
    values, filled = sample.values, np.zeros(len(sample.values), bool)
    steps = np.diff(values)
    filled[1:] = (steps == 0) & (values[1:] > sample.ordered[0]) & (values[1:] < sample.ordered[-1])
    flat = abs(np.diff(steps)) < STRAIGHT * abs(steps[1:]) / 2
    line = flat[1:] & flat[:-1]
    filled[1:-2] |= line
    filled[2:-1] |= line
    return filled


def _turn_of(sample: Sample) -> float | None:
    """The turn at which the values wrap, if they span one and often jump by nearly all of it."""
    span = sample.ordered[-1] - sample.ordered[0]
    turn = next((turn for turn in _TURNS if 0.95 * turn < span <= 1.001 * turn), None)
    if turn is None:
        return None
    jumps = np.delete(abs(np.diff(sample.values)), sample.breaks[1:-1] - 1) / turn
    across, halfway = np.count_nonzero(jumps > 0.75), np.count_nonzero((jumps > 0.375) & (jumps < 0.625))
    short = np.count_nonzero((jumps > 0) & (jumps < 0.25))  # a signal of two levels has none, and does not wrap
    return turn if across >= 3 and halfway < across / 2 and short > across else None


def _unwrapped(ready: Repaired, turn: float, least: int) -> Repaired:
    values, ordered = ready.sample.values.copy(), ready.sample.ordered
    for part in np.split(values, ready.source.breaks[1:-1]):
        known = np.isfinite(part)
        part[known] = np.unwrap(part[known], period=turn)
    name, centred = _TURNS[turn], abs(ordered[0] + ordered[-1]) < turn / 10
    ends = (
        f"±{_TURNS.get(turn / 2, f'{turn / 2:g}')}"
        if centred
        else f"0 and {name}"
        if abs(ordered[0]) < turn / 10
        else f"a span of {name}"
    )
    return _with_values(ready, values, f"The values wrap at {ends}, as an angle does, so they were unwrapped.", least)


def _limits(ordered: Floats) -> Iterator[str]:
    for side, own in ("least", ordered), ("greatest", ordered[::-1]):
        count = int(_NOTICED * len(own)) + 3
        if len(own) > count and own[count] == own[0]:
            piled = int(np.count_nonzero(own == own[0]))
            if piled < len(own) and piled > _PILE * np.count_nonzero(own == own[piled]):
                yield (
                    f"{piled / len(own):.1%} of the samples are at the {side} value, {own[0]:.6g}, as if clipped at a "
                    "sensor's limit. The model knows no such limit, so its tails and D2 there are not to be trusted."
                )


def _weekdays(source: Source, values: Floats) -> Iterator[str]:
    about = source.about
    if about.time is not None and about.time.dtype.kind == "M" and (about.dt, about.time_unit) == (1, "day"):
        days, known = about.time[:_LOOKED_AT].astype("M8[D]"), np.isfinite(values[:_LOOKED_AT])
        if len(days) == len(known) >= 28 and not (known & ~np.is_busday(days)).any():
            yield (
                "Only weekdays have values, so weekends were taken for gaps in which the process went on; if it "
                "rests then, that invents noise. For trading time, take the rows as they come, with "
                "--time-column none --dt 1, or fit(y[~np.isnan(y)], dt=1)."
            )


def repaired(source: Source, dt: float, least: int) -> Repaired:
    """With its sample. A series that is beyond memory is only remarked on."""
    ready, held = Repaired(source, dt, take_sample(source, least), ()), len(source) <= IN_MEMORY
    repeats, straight = oddities(ready.sample.values) if source.times is None else (0.0, 0.0)
    if repeats > 0.3 and (times := _times_logged(ready.sample.values)) > 1:
        if not held:
            raise ValueError(
                f"each value of y is logged {times} times; give y[::{times}], and a dt {times} times as long"
            )
        ready, (repeats, straight) = _thinned(ready, times, least), (0.0, 0.0)
    if (
        max(repeats, straight) > _NOTICED
        and not _is_coarse(ready.sample)
        and (filled := _filled(ready.sample)).mean() > _NOTICED
    ):
        what = (
            "repeat the one before, as if held"
            if repeats > straight
            else "lie on straight lines, as if filled in by interpolation"
        )
        note = f"{filled.mean():.1%} of the samples {what}" + (
            ", and were taken for gaps." if held else "; set them to NaN."
        )
        ready = (
            _with_values(ready, np.where(filled, np.nan, ready.sample.values), note, least)
            if held
            else ready._replace(notes=(note,))
        )
    if held and (turn := _turn_of(ready.sample)):
        ready = _unwrapped(ready, turn, least)
    return ready._replace(notes=(*ready.notes, *_limits(ready.sample.ordered), *_weekdays(source, ready.sample.values)))
