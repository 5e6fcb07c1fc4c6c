"""Numbers that stand for missing values."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.conventions import matches
from fastnoise.io.readers import cells
from fastnoise.io.readers.options import Options, how

Floats = NDArray[np.float64]

_MOST_MARKERS = 6
_LEVELS = 10  # a signal with fewer may well jump to a far one
_USUAL = re.compile(
    r"-?(9{2,}(\.9+)?|9\.99+|999\.25|9\.9+e\+\d+|3276[78]|65535|8{3,}(\.8+)?|7{3,}(\.7+)?|2\.147484e\+09)"
    r"|-9(\.9)?|-?1e\+(0[89]|[1-9]\d+)"
)


def mark_gaps(values: Floats, options: Options, guess: bool, notes: list[str]) -> Floats:
    """The values with NaN for infinities, and for the user's markers or else for sentinels."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isinf(low) or np.isinf(high):
        infinite = np.isinf(values)
        notes.append(f"Infinite values became gaps: {np.count_nonzero(infinite):,} in all.")
        return mark_gaps(np.where(infinite, np.nan, values), options, guess, notes)
    if options.missing is not None:
        for marker in cells.marker_values(options.missing):
            found = matches(values, marker)
            notes.append(f"The value {marker:g} marks gaps, as asked: {np.count_nonzero(found):,} in all.")
            values = np.where(found, np.nan, values)
    elif guess:
        values = _without_sentinels(values, notes) if _is_usual(low) or _is_usual(high) else values
        values = _without_repeated(values, notes)
    return values


def _without_repeated(values: Floats, notes: list[str]) -> Floats:
    """Any one value is a marker if it recurs further from the others than they are spread."""
    for _ in range(_MOST_MARKERS):
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
        found = [values == end for end in ends]
        counts = [int(np.count_nonzero(each)) for each in found]
        if max(counts) < 2 or len(rest := values[~(found[0] | found[1] | np.isnan(values))]) < _LEVELS:
            break
        probe = rest[:: len(rest) // 20_000 + 1]
        with np.errstate(over="ignore", invalid="ignore"):
            spread, gaps = np.ptp(np.quantile(probe, [0.001, 0.999])), (rest.min() - ends[0], ends[1] - rest.max())
        far = [k for k in (0, 1) if counts[k] > 1 and gaps[k] > spread and not _is_usual(ends[k])]
        if not far or len(np.unique(probe)) < _LEVELS:
            break
        for k in far:
            values = _as_gaps(values, float(ends[k]), notes)
    return values


def _as_gaps(values: Floats, marker: float, notes: list[str]) -> Floats:
    notes.append(
        f"The value {marker:.7g} lies far outside the data and became a gap: {np.count_nonzero(values == marker):,} "
        f"in all; {how('missing', 'none')} keeps it."
    )
    return np.where(values == marker, np.nan, values)


def in_times(times: Floats) -> float | None:
    """A value such as -999 that stands out of order among times that are not negative."""
    low = float(np.fmin.reduce(times))
    if not (low <= -99 and _is_usual(low)):
        return None
    return low if (times[1:] == low).any() and not ((times < 0) & (times != low)).any() else None


def _is_usual(value: float) -> bool:
    return abs(value) >= 1e30 or bool(_USUAL.fullmatch(f"{value:.7g}"))


def _without_sentinels(values: Floats, notes: list[str]) -> Floats:
    rest = values[~np.isnan(values)]
    suspects: list[float] = []
    while len(rest) and len(suspects) < _MOST_MARKERS:
        ends = [end for end in {float(rest.min()), float(rest.max())} if _is_usual(end)]
        if not ends:
            break
        suspects += ends
        rest = rest[~np.isin(rest, ends)]
    for suspect in sorted(suspects):
        count = int(np.count_nonzero(values == suspect))
        verdict = _distance(suspect, rest)
        if verdict == "far":
            values = _as_gaps(values, suspect, notes)
        elif verdict == "near":
            notes.append(
                f"The value {suspect:.7g} lies just outside the other data and was kept: {count:,} in all; "
                f"if it marks gaps, give {how('missing', f'{suspect:.7g}')}."
            )
    return values


def _distance(suspect: float, rest: Floats) -> str:
    """Whether a suspect is "far" from the other values, "near" them or "inside"."""
    if not len(rest):
        return "far" if suspect <= -99 or suspect >= 999 else "near"
    if abs(suspect) >= 1e30 and np.abs(rest).max() > 1e-6 * abs(suspect):
        return "inside"
    gap = max(float(rest.min()) - suspect, suspect - float(rest.max()))
    low, high = np.quantile(rest[:: len(rest) // 100_000 + 1], [0.001, 0.999])
    spread = float(high - low)
    # Few values show little of their range, and 99 or -9 is often a true value.
    margin = 3.0 if len(rest) < 20 or -99 < suspect < 999 else 0.5
    if gap > margin * spread and gap > 0.3 * abs(suspect):
        return "far"
    if suspect <= -99 and rest.min() >= 0 and gap > 0.1 * spread:
        return "far"
    return "near" if gap > 0.1 * spread else "inside"
