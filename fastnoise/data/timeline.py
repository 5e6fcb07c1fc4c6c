"""From any stamps to a timeline: an even one where there is a grid under them, and else the stamps as they are."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Bools, Floats, Ints
from fastnoise.data import timeaxis
from fastnoise.data.ordering import FEW_TURNS, Order, in_order, within
from fastnoise.data.timeaxis import SECONDS, Timeline, UnevenSampling, even_grid, show

_LITERAL_STRETCH = 3  # times the rows; a longer grid is slower to fit than uneven times are
_PROBE = 4096  # steps that are looked at before all are
_SINGLES = 0.4  # the least share of a grid's steps that skip nothing
_ROUNDING, _JITTER = 0.02, 0.1  # of a step
_COARSE = 0.35  # of a step; steps that differ so much in a fixed rhythm may well be meant
_SECOND = np.timedelta64(1, "s")


def timeline(
    stamps: NDArray[Any],
    breaks: Ints | None = None,
    values: NDArray[Any] | None = None,
    *,
    literal: bool = False,
    computed: bool = False,
    counter: bool = False,
) -> Timeline:
    """Where rows with these finite stamps lie in time. Nothing is interpolated.

    Args:
        breaks: between the segments of the rows.
        values: of the rows, to know copies of a row by.
        literal: whether the user gave the stamps as the times, so that jitter in them is meant.
        computed: whether they were never written as text, so that coarse rounding is unlikely.
        counter: whether the stamps number rows or frames, so that they are never rounded and any may be skipped.
    """
    whole, descending, notes = breaks is None or len(breaks) == 2, False, []
    rises = np.count_nonzero(stamps[1:] > stamps[:-1]) if whole else 0
    if whole and (rises == len(stamps) - 1 or (values is None and (stamps[1:] >= stamps[:-1]).all())):
        (rows, parts, told, left), repeats = Order(None, None), len(stamps) - 1 - int(rises)
    else:
        descending = bool(whole and rises < FEW_TURNS * np.count_nonzero(stamps[1:] < stamps[:-1]))
        if descending:
            stamps, values = stamps[::-1], None if values is None else values[::-1]
        rows, parts, told, left = in_order(stamps, None if whole else breaks, values)
        stamps = stamps if rows is None else stamps[rows]
        repeats = int(np.count_nonzero(within(parts, len(stamps)) & (stamps[1:] == stamps[:-1])))
    if parts is None and not (counter and not repeats and len(stamps) > 1):
        line = _of_one(stamps, literal, computed)
    else:
        ends = np.array([0, len(stamps)]) if parts is None else parts
        line = (None if repeats else _even_segments(stamps, ends, literal, counter)) or uneven(stamps, ends)
    if parts is None:
        line = replace(line, breaks=None if breaks is None else np.array([0, len(line.time)]))
    if repeats and line.dt is None:
        notes.append(f"Rows that share a stamp were kept, as measurements of one moment: {repeats:,} in all.")
    elif repeats:
        notes.append("Some rows share a stamp; each was taken as a sample of its own.")
    return replace(line, descending=descending, order=rows, left=left, notes=(*told, *line.notes, *notes))


def uneven(stamps: NDArray[Any], breaks: Ints | None = None) -> Timeline:
    """Ordered stamps as they are. Dates and durations get the unit that suits their usual step."""
    if stamps.dtype.kind not in "mM":
        return Timeline(None, None, np.asarray(stamps, np.float64), breaks=breaks)
    if np.datetime_data(stamps.dtype)[0] in ("Y", "M"):
        stamps = stamps.astype(f"{stamps.dtype.kind}8[D]")
    steps = np.diff(stamps)[within(breaks, len(stamps))] if breaks is not None else np.diff(stamps[: 16 * _PROBE])
    steps = abs(steps[:: len(steps) // _PROBE | 1] / _SECOND)
    usual = np.median(steps[steps > 0]) if steps.any() else 0.0
    unit = next((name for name, size in SECONDS.items() if usual >= size), "s")
    return Timeline(None, unit, stamps if stamps.dtype.kind == "M" else stamps / _SECOND / SECONDS[unit], breaks=breaks)


def _of_one(stamps: NDArray[Any], literal: bool, computed: bool = False) -> Timeline:
    if len(stamps) < 2:
        raise UnevenSampling("one stamp gives no step")
    if stamps[0] == stamps[-1]:
        raise UnevenSampling(f"every row has the same time, {show(stamps[0])}")
    if not (literal and _surely_uneven(stamps)):
        with contextlib.suppress(UnevenSampling):
            grid = even_grid(stamps)
            if (literal or computed) and grid.inexact == "rounded" and not _only_rounded(grid, stamps):
                grid = even_grid(stamps, rounded=False)
            if not literal or (grid.inexact != "jittered" and len(grid.time) <= _LITERAL_STRETCH * len(stamps)):
                return grid
    return uneven(stamps)


def _elapsed(stamps: NDArray[Any]) -> Floats:
    if stamps.dtype.kind not in "mM":
        return np.asarray(stamps, np.float64)
    return (stamps.astype(np.result_type(stamps.dtype, f"{stamps.dtype.kind}8[s]")) - stamps[0]) / _SECOND


def _surely_uneven(stamps: NDArray[Any]) -> bool:
    """From the first steps and the span alone, so that long uneven times cost nothing more."""
    steps = np.diff(_elapsed(stamps[:_PROBE]))
    usual = float(np.median(steps))
    if len(stamps) <= _PROBE or usual <= 0:
        return False
    ratio = steps / usual
    off = abs(ratio - np.maximum(np.rint(ratio), 1))
    # Rounding leaves few distinct steps, and never spares all the short ones.
    scattered = len(np.unique(ratio[off > 2.5 * _ROUNDING].round(3))) > 24
    paused = off[ratio < 1.5].max() < 1e-6 and off.max() > _JITTER
    return bool(scattered or paused or np.ptp(_elapsed(stamps[[0, -1]])) > _LITERAL_STRETCH * usual * len(stamps))


def _only_rounded(grid: Timeline, stamps: NDArray[Any]) -> bool:
    """Whether the stamps' own steps cannot well be meant, as those of a week of six days are."""
    steps = np.diff(_elapsed(stamps[-200:])) / (1 if grid.slots is None else np.diff(grid.slots[-200:]))
    spread, rhythms = np.ptp(steps) / steps.mean(), range(2, 13)
    if len(stamps) < 100:
        return bool(spread <= 2 * _ROUNDING)
    return bool(spread < _COARSE or not any(np.allclose(steps[k:], steps[:-k], 1e-6, 0) for k in rhythms))


def _even_segments(stamps: NDArray[Any], breaks: Ints, literal: bool, counter: bool) -> Timeline | None:
    """Segments may share one grid, or only its step."""
    if not (inner := within(breaks, len(stamps))).any():
        return None
    t, dated = _elapsed(stamps), stamps.dtype.kind in "mM"
    steps, noise = np.diff(t)[inner], 4 * float(np.spacing(max(t.max(), -t.min())))
    found: tuple[float, float, Floats] | None = None
    if counter and steps.min() == 1 and (stamps.dtype.kind in "iu" or (steps == np.rint(steps)).all()):
        found = 1.0, 0.0, steps
    elif not (dated and steps.min() >= 27 * SECONDS["day"]):  # those may be months
        found = _multiples(steps, noise, 0.0)
    if found is None and (line := _on_one_grid(stamps, breaks, inner, literal)):
        return line
    if (found := found or _multiples(steps, noise, _ROUNDING if literal else _JITTER)) is None:
        return None
    step, error, multiples = found
    if (laid := _laid_out(multiples, breaks, inner, literal)) is None:
        return None
    slots, ends, notes = laid
    dt, unit = timeaxis.in_clock_units(step, error) if dated else (timeaxis.shortest(step, error), None)
    time, size = stamps, SECONDS[unit] if unit else 1
    if slots is not None:
        lengths = np.diff(ends)
        offsets = (np.arange(ends[-1]) - np.repeat(ends[:-1], lengths)) * (dt * size)
        time = np.repeat(stamps[breaks[:-1]], lengths) + (np.rint(offsets * 1e6).astype("m8[us]") if dated else offsets)
    time = time if time.dtype.kind == "M" else time / _SECOND / size if dated else np.asarray(time, np.float64)
    return Timeline(dt, unit, time, slots, notes=notes, breaks=ends)


def _multiples(steps: Floats, noise: float, slack: float) -> tuple[float, float, Floats] | None:
    """The step that all are whole multiples of, to `slack` of it; its error; and the multiples, unless all are 1."""
    least, most = float(steps.min()), float(steps.max())
    if most - least <= noise + 1e-9 * least:
        return (least + most) / 2, max(noise, 1e-13 * least, most - least), np.ones(0)
    probe = steps[:: len(steps) // _PROBE | 1]
    short = probe[probe < 1.5 * np.quantile(probe, _SINGLES / 2)]
    multiples = np.rint(steps / short.mean())
    if len(short) < _SINGLES * len(probe) or multiples.min() < 1:
        return None
    step = float(steps.sum() / multiples.sum())
    off = float(abs(steps - multiples * step).max())
    if off > noise + (slack + 1e-9) * step:
        return None
    return step, max(off / np.sqrt(len(steps)), noise, 1e-13 * step), multiples


def _on_one_grid(stamps: NDArray[Any], breaks: Ints, inner: Bools, literal: bool) -> Timeline | None:
    """For calendar months, and for stamps that are rounded too far for single steps to tell."""
    distinct, each = np.unique(stamps, return_inverse=True)
    grid = _of_one(distinct, literal)
    if grid.dt is None:
        return None
    places = each if grid.slots is None else grid.slots[each]
    multiples = np.diff(places)[inner]
    if np.mean(multiples == 1) < _SINGLES or (laid := _laid_out(multiples, breaks, inner, literal)) is None:
        return None
    slots, ends, notes = laid
    time = grid.time[np.arange(ends[-1]) + np.repeat(places[breaks[:-1]] - ends[:-1], np.diff(ends))]
    return Timeline(grid.dt, grid.unit, time, slots, notes=notes, breaks=ends)


def _laid_out(
    multiples: NDArray[Any], breaks: Ints, inner: Bools, literal: bool
) -> tuple[Ints | None, Ints, tuple[str, ...]] | None:
    """Each row's sample, the breaks between the samples, and a note; None if the gaps would be too many."""
    rows, absent = int(breaks[-1]), float(multiples.sum()) - len(multiples)
    if not absent:
        return None, breaks, ()
    if rows + absent > (_LITERAL_STRETCH * rows if literal else max(timeaxis.MAX_STRETCH * rows, timeaxis.MAX_FILLED)):
        return None
    slots = np.ones(rows, np.int64)
    slots[0], slots[1:][inner] = 0, multiples
    np.cumsum(slots, out=slots)
    return slots, np.r_[slots[breaks[:-1]], slots[-1] + 1], (f"Absent rows became gaps: {absent:,.0f} in all.",)
