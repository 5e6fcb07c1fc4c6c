"""Even sampling: from time stamps to a step, its unit and the place of each row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats, Ints

# Absent rows may stretch a series to MAX_STRETCH times its rows, or to MAX_FILLED samples if that is more.
MAX_STRETCH = 10
MAX_FILLED = 1_000_000

# How far, in steps, a stamp may lie from the even grid and still count as clock jitter.
_JITTER = 0.1
# A free-running clock leaves any grid in the end; it passes if each single step is this close.
_DRIFT = 0.02
# Fewer odd steps than this are absent or doubled rows rather than a pattern of rounding.
_PATTERN = 8
# Past this many stamps it pays to try the commonest case with few passes over them.
_LONG = 100_000
_BLOCK = 1 << 15
SECONDS = {"day": 86400, "h": 3600, "min": 60, "s": 1}


class UnevenSampling(ValueError):
    """The stamps do not lie on an even grid."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where stamped rows lie on an axis that ascends within each segment.

    Attributes:
        dt: the step, in `unit`; None where the stamps are uneven.
        unit: None for plain numbers, whose unit only the caller can know.
        time: the time of every sample, absent rows included.
        descending: whether the rows came last first.
        order: the rows to take once that is undone, or None for all as they come.
        slots: the sample that each of those fills, or None where no row is absent.
        breaks: between the samples of the segments.
        left: the rows that are not in `order`, and the place there of those that repeat them.
        inexact: "rounded" or "jittered", where the stamps are only near the grid.
        notes: a sentence for each thing that was put right.
    """

    dt: float | None
    unit: str | None
    time: NDArray[Any]
    slots: Ints | None = None
    descending: bool = False
    order: Ints | None = None
    breaks: Ints | None = None
    left: tuple[Ints, Ints] | None = None
    inexact: str | None = None
    notes: tuple[str, ...] = ()

    def _taken(self, rows: NDArray[Any]) -> NDArray[Any]:
        rows = rows[::-1] if self.descending else rows
        return rows if self.order is None else rows[self.order]

    def place(self, values: Floats) -> Floats:
        """The rows' values in the order of `time`, with NaN for absent rows."""
        if self.slots is None:
            return np.ascontiguousarray(self._taken(values))
        filled = np.full((len(self.time), *values.shape[1:]), np.nan)
        filled[self.slots] = self._taken(values)
        return filled

    def samples(self, rows: int) -> Ints | None:
        """The sample at the time of each row; None where every row keeps its place."""
        if self.order is None and not self.descending:
            return self.slots
        samples, taken = np.full(rows, -1), self._taken(np.arange(rows))
        samples[taken] = np.arange(len(taken)) if self.slots is None else self.slots
        if self.left is not None:
            samples[rows - 1 - self.left[0] if self.descending else self.left[0]] = samples[taken[self.left[1]]]
        return samples


@dataclass(frozen=True, eq=False)
class _Steps:
    step: float
    slots: Ints | None = None
    error: float = 0.0
    inexact: str | None = None
    breaks: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the rows that absent ones follow


def even_grid(stamps: NDArray[Any]) -> Timeline:
    """The even grid under finite numbers, datetime64 or timedelta64 that never fall; or else `UnevenSampling`."""
    if len(stamps) < 2 or stamps[0] == stamps[-1]:
        raise UnevenSampling("one stamp gives no step")
    with np.errstate(over="ignore"):  # a step that is endlessly many others leaves too many gaps
        return _clock_grid(stamps) if stamps.dtype.kind in "mM" else _number_grid(stamps)


def show(stamp: Any) -> str:
    """A stamp as a person would write it."""
    if isinstance(stamp, np.datetime64):
        return str(np.datetime_as_string(stamp, unit="auto")).replace("T", " ")
    if isinstance(stamp, np.timedelta64):
        return f"{stamp / np.timedelta64(1, 's'):.12g} s"
    return f"{stamp:.15g}"


def _number_grid(stamps: NDArray[Any]) -> Timeline:
    t = np.asarray(stamps, dtype=np.float64)
    found = _steps(t, stamps, None)
    dt = shortest(found.step, found.error)
    time = t
    if found.slots is not None or found.inexact:
        time = np.arange(_length(found, t), dtype=np.float64)
        time *= dt
        time += t[0]
    return Timeline(dt, None, time, found.slots, inexact=found.inexact, notes=_notes(found, stamps))


def _clock_grid(stamps: NDArray[Any]) -> Timeline:
    if stamps.dtype.kind == "M":
        if (grid := _calendar_grid(stamps)) is not None:
            return grid
        if np.datetime_data(stamps.dtype)[0] not in ("s", "ms", "us", "ns"):
            stamps = stamps.astype("M8[s]")
    tick = np.timedelta64(1, np.datetime_data(stamps.dtype)[0])  # type: ignore[call-overload]
    per_second = np.timedelta64(1, "s") / tick
    ticks = (stamps - stamps[0]).view(np.int64)
    # Stamps to the hour or the day are labels, never a rounding of some finer clock.
    common = np.gcd.reduce(ticks[:: max(1, len(ticks) // 4096) | 1]) if len(ticks) > 8192 else 0
    common = np.gcd(common, np.gcd.reduce(ticks[:8192])) / per_second
    quanta = (3600, 60, *(10.0**-power for power in range(10)))
    quantum = next(q for q in quanta if (common >= q * 0.999 and _whole(common / q)) or q == quanta[-1])
    found = _steps(ticks / per_second, stamps, 0.0 if quantum > 60 else quantum)
    dt, unit = in_clock_units(found.step, found.error)
    time = stamps
    if found.slots is not None or found.inexact:
        offsets = np.arange(_length(found, ticks)) * (dt * SECONDS[unit] * per_second)
        time = stamps[0] + np.rint(offsets).astype(np.int64) * tick
    if time.dtype.kind == "m":
        time = time / np.timedelta64(SECONDS[unit], "s")
    return Timeline(dt, unit, time, found.slots, inexact=found.inexact, notes=_notes(found, stamps))


def in_clock_units(seconds: float, error: float) -> tuple[float, str]:
    """A step in the longest unit of which it is a whole number, or else in seconds."""
    for name, size in SECONDS.items():
        count = round(seconds / size)
        if count and abs(seconds - count * size) <= error:
            return float(count), name
    return shortest(seconds, error), "s"


def _calendar_grid(stamps: NDArray[Any]) -> Timeline | None:
    """The grid of stamps that keep their place in the month, or None."""
    day, month = np.timedelta64(1, "D"), np.timedelta64(1, "M")
    if (np.diff(stamps[:1000]).astype("m8[s]") < 27 * day).any():
        return None
    seconds, months = stamps.astype("M8[s]"), stamps.astype("M8[M]")
    spread = min(np.ptp((seconds - edge.astype("M8[s]")) / day) for edge in (months, months + month))
    if spread > 3 or (spread > 0 and len(stamps) > 2 and np.ptp(np.diff(seconds) / day) == 0):
        return None
    found = _steps(months.astype(np.float64), stamps, 0.0)
    step = round(found.step)
    time = stamps
    if found.slots is not None:
        starts = months[0] + step * np.arange(_length(found, stamps)) * month
        last_days = (starts + month).astype("M8[s]") - day
        time = np.minimum(starts.astype("M8[s]") + (seconds[0] - months[0].astype("M8[s]")), last_days)
        time[found.slots] = seconds
    dt, unit = (step / 12, "year") if step % 12 == 0 else (float(step), "month")
    return Timeline(dt, unit, time, found.slots, inexact=found.inexact, notes=_notes(found, stamps))


def _blocks(t: Floats) -> Iterator[tuple[int, Floats]]:
    """Parts that share their ends, with where each starts. Work on a part needs no fresh memory, and stays in cache."""
    return ((start, t[start : start + _BLOCK + 1]) for start in range(0, len(t) - 1, _BLOCK))


def _range(parts: Iterator[Floats]) -> tuple[float, float]:
    ends = np.array([(part.min(), part.max()) for part in parts])
    return float(ends.min()), float(ends.max())


def _steps(t: Floats, stamps: NDArray[Any], quantum: float | None) -> _Steps:
    """The step of ascending `t`; `quantum` is what the stamps were rounded to, or None to infer it."""
    noise = 4 * float(np.spacing(max(abs(t[0]), abs(t[-1]))))
    least, most = _range(np.diff(part) for _, part in _blocks(t))
    if least > 0 and most - least <= noise + 1e-9 * least:
        return _Steps(float(t[-1] - t[0]) / (len(t) - 1), error=max(noise / (len(t) - 1), 1e-13 * least))

    if len(t) > _LONG and most - least < least / 3 and (found := _on_a_line(t, most - least + noise)):
        return found

    exact = _whole_steps(t, least, noise) if least > 8 * noise else None
    # Steps of one and two quanta are rounding only if the long ones are many and fall in its rhythm.
    if exact is None or len(exact.breaks) >= max(_PATTERN, 0.05 * (len(t) - 1)):
        q = _quantum(stamps) if quantum is None else np.full(len(t), quantum)
        rounded = _rounded_steps(t, np.diff(t), q, noise)
        if rounded is not None and (exact is None or rounded.step > 1.01 * exact.step):
            exact = rounded
    if exact is None:
        raise UnevenSampling("the steps are no multiples of one")
    if exact.slots is not None:
        _refuse_two_rates(exact)
    return exact


def _on_a_line(t: Floats, quantum: float) -> _Steps | None:
    """Finely rounded stamps with no row absent."""
    stride = len(t) // 20_000 | 1
    x = np.arange(0, len(t), stride, dtype=np.float64)
    x -= x.mean()
    slope = float(np.dot(x, t[::stride] - t[0]) / np.dot(x, x))
    low, high = _range(part - slope * np.arange(start, start + len(part)) for start, part in _blocks(t))
    return _Steps(slope, None, 0.25 * quantum / len(t), "rounded") if high - low <= 1.05 * quantum else None


def _whole_steps(t: Floats, least: float, noise: float) -> _Steps | None:
    """Stamps that are exact and whose every step is a multiple of the usual, shortest one."""
    limit = least + 2 * (noise + 1e-9 * least)
    long = np.concatenate([start + np.flatnonzero(np.diff(part) > limit) for start, part in _blocks(t)])
    d, usual = t[long + 1] - t[long], len(t) - 1 - len(long)
    if len(long) > 0.6 * (len(t) - 1):
        return None
    step = (t[-1] - t[0] - d.sum()) / usual
    multiples = np.rint(d / step)
    if (np.abs(d - multiples * step) > multiples * (noise + 1e-9 * step)).any():
        return None
    count = usual + float(multiples.sum())
    step, breaks = float(t[-1] - t[0]) / count, long[multiples > 1]
    slots = _slots(len(t), breaks, multiples[multiples > 1])
    return _Steps(step, slots, max(noise / count, 1e-13 * step), None, breaks)


def _rounded_steps(t: Floats, d: Floats, q: Floats, noise: float) -> _Steps | None:
    """Stamps that lie on an even grid to within their rounding, or a little clock jitter."""
    usual = float(np.median(d))
    single = d <= np.maximum(1.5 * usual, usual + 1.01 * np.maximum(q[1:], q[:-1])) + noise
    step = float(d[single].mean())
    if step <= 0:
        return None
    k = np.where(single, 1.0, np.maximum(np.rint(d / step), 1.0))
    repeated = d == 0
    if repeated.any():
        pinned = q.min() < step / 2
        if (q[1:][repeated] < 1.02 * step).any() or (repeated.sum() < _PATTERN and not pinned):
            return None
    breaks = np.flatnonzero(k > 1)
    slots = _slots(len(t), breaks, k[breaks])
    place = np.arange(len(t), dtype=np.float64) if slots is None else slots.astype(np.float64)
    width = np.maximum(q, 0.02 * step) + noise
    weight = (width.min() / width) ** 2
    x, y = place - np.average(place, weights=weight), t - t[0] - np.average(t - t[0], weights=weight)
    slope = float(np.dot(weight * x, y) / np.dot(weight * x, x))
    residual = y - slope * x
    slip = np.abs(d - k * slope)
    if np.ptp(residual / width) <= 1 + min(0.3, 0.02 + 10 / len(t)):
        error = min(float(width.max()), float(np.ptp(residual))) / place[-1]
        return _Steps(slope, slots, error * (0.25 if len(t) > 1000 else 1), "rounded", breaks)
    if np.abs(residual).max() <= _JITTER * slope or (slip <= _DRIFT * slope).all():
        return _Steps(slope, slots, 2 * float(np.ptp(residual)) / place[-1], "jittered", breaks)
    return None


def _quantum(stamps: NDArray[Any]) -> Floats:
    """What each number was rounded to: fixed decimals, significant digits or single precision."""
    size = np.abs(stamps.astype(np.float64))
    sample = np.concatenate([size[:50], size[:: max(1, len(size) // 500) | 1], size[-50:]])
    written = [f"{value:.14e}".split("e") for value in sample[sample > 0]]
    digits = [len(mantissa.rstrip("0")) - 1 for mantissa, _ in written]
    last = min(int(power) - count + 1 for (_, power), count in zip(written, digits, strict=True))
    decade = np.floor(np.log10(np.maximum(size, 1e-300)))
    quantum = 10.0 ** np.maximum(last, decade - max(digits) + 1)
    if sample.max() < 1e38 and (sample.astype(np.float32) == sample).all():
        quantum = np.maximum(quantum, np.spacing(np.minimum(size, 1e38).astype(np.float32)))
    return quantum


def _slots(rows: int, breaks: Ints, steps: Floats) -> Ints | None:
    """Each row's sample, where the rows `breaks` are so many `steps` before the next."""
    if not len(breaks):
        return None
    length = rows + float((steps - 1).sum())
    if length > max(MAX_STRETCH * rows, MAX_FILLED):
        raise UnevenSampling("the gaps would be too many")
    slots = np.ones(rows, dtype=np.int64)
    slots[0], slots[breaks + 1] = 0, steps
    return np.cumsum(slots, out=slots)


def _refuse_two_rates(found: _Steps) -> None:
    """A long run of equal gaps is a second sampling rate, not absent rows."""
    assert found.slots is not None
    if found.slots[-1] - len(found.slots) + 1 < 0.05 * (len(found.slots) - 1):
        return
    k = np.diff(found.slots)
    starts = np.concatenate([[0], np.flatnonzero(np.diff(k)) + 1])
    runs = np.diff(starts, append=len(k)) * (k[starts] > 1)
    if runs.max() >= max(20, 0.05 * len(k)):
        raise UnevenSampling("the step changes")


def _notes(found: _Steps, stamps: NDArray[Any]) -> tuple[str, ...]:
    notes = []
    if found.inexact == "rounded":
        notes.append("The stamps are even to within their rounding, so dt comes from their whole span.")
    elif found.inexact:
        notes.append("The stamps jitter by a small part of a step; they were taken as evenly spaced.")
    if found.slots is not None:
        absent = found.slots[found.breaks + 1] - found.slots[found.breaks] - 1
        notes.append(
            f"Absent rows became gaps: {int(absent.sum()):,} in all, "
            f"the longest run {int(absent.max()):,} after {show(stamps[found.breaks[absent.argmax()]])}."
        )
    return tuple(notes)


def _length(found: _Steps, rows: NDArray[Any]) -> int:
    return len(rows) if found.slots is None else int(found.slots[-1]) + 1


def _whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-6


def shortest(value: float, error: float) -> float:
    """The number with the fewest digits within `error` of `value`, so that 0.01 comes back as 0.01."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 16))
    return next((near for near in candidates if abs(near - value) <= error), float(value))
