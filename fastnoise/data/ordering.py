"""Rows in the order of time: tracks told apart, unsorted rows sorted, and rows that were written twice left out."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Bools, Ints
from fastnoise.data.timeaxis import UnevenSampling, show

FEW_TURNS = 0.2  # of the steps; shuffled rows turn back at half of theirs
_NEARLY_ALL = 0.9
_MOST_REPEATED = 1 / 3  # of the rows; more than that is no overlap of restarts, but several series


class Order(NamedTuple):
    rows: Ints | None  # None where they stand as they should
    breaks: Ints | None
    notes: tuple[str, ...] = ()
    left: tuple[Ints, Ints] | None = None  # the rows that were left out, and the place in `rows` of their twins


def _stable_order(codes: Ints) -> Ints:
    """As a stable argsort, which takes several times as long."""
    bits = len(codes).bit_length()
    return np.sort(codes.astype(np.int64, copy=False) << bits | np.arange(len(codes))) & ((1 << bits) - 1)


def grouped(codes: Ints) -> tuple[Ints | None, Ints]:
    """The rows of each code together and in their order, and the breaks between them. Codes count from 0."""
    if (codes[1:] >= codes[:-1]).all():  # counting would copy narrow codes
        return None, np.r_[0, np.flatnonzero(np.r_[codes[1:] != codes[:-1], True][: len(codes)]) + 1]
    counts = np.bincount(codes)
    return _stable_order(codes), np.cumsum(np.r_[0, counts[counts > 0]])


def within(breaks: Ints | None, rows: int) -> Bools:
    """For each row but the last, whether the next is of the same segment."""
    inner = np.ones(rows - 1, bool)
    if breaks is not None:
        inner[breaks[1:-1] - 1] = False
    return inner


def in_order(stamps: NDArray[Any], breaks: Ints | None, values: NDArray[Any] | None) -> Order:
    """Sorted within each segment. `values` show whether rows with one stamp are copies of each other."""
    inner = within(breaks, len(stamps))
    back, rows, ordered = inner & (stamps[1:] < stamps[:-1]), None, stamps
    if turns := int(np.count_nonzero(back)):
        # A stable sort is quick only on rows that are nearly in order, and is needed only for ties.
        rows = sorted_within(stamps, breaks, stable=turns < FEW_TURNS * len(stamps))
        ordered = stamps[rows]
    tied = np.flatnonzero(inner & (ordered[1:] == ordered[:-1]))
    notes = ("The rows were not in the order of time, so they were sorted.",)
    if not len(tied):
        return Order(rows, breaks, notes[:turns])
    rows = sorted_within(stamps, breaks, stable=True) if turns else np.arange(len(stamps))
    earlier, later = rows[tied], rows[tied + 1]
    copies = values is not None and np.array_equal(values[earlier], values[later], equal_nan=True)
    if not (copies or (turns and _restarts(back, earlier, later))):
        return Order(rows if turns else None, breaks, notes[:turns])
    starts = np.flatnonzero(back) + 1
    if not copies and breaks is None and (stamps[starts] == stamps[0]).all():
        note = f"Time starts again from {show(stamps[0])}, so the rows were taken as {turns + 1:,} separate runs."
        return Order(None, np.r_[0, starts, len(stamps)], (note,))
    if not copies and len(tied) > _MOST_REPEATED * len(stamps):
        raise UnevenSampling(
            f"time turns back {turns:,} times over the same stamps, first from {show(stamps[starts[0] - 1])} to "
            f"{show(stamps[starts[0]])}, as if several series stood one after another"
        )
    cause = "after a restart, or a clock that was set back" if turns else "with the same stamp and value"
    note = (
        f"Rows are repeated {cause}: {len(tied):,} in all, the first at {show(ordered[tied[0]])}. "
        "The last of each was kept."
    )
    breaks = None if breaks is None else breaks - tied.searchsorted(breaks)
    return Order(np.delete(rows, tied), breaks, (note,), (earlier, tied - np.arange(len(tied))))


def sorted_within(stamps: NDArray[Any], breaks: Ints | None, stable: bool) -> Ints:
    """The order of the rows by their stamps, within each segment."""
    keys = stamps.view(np.int64) if stamps.dtype.kind in "mM" else stamps
    rows = np.argsort(keys, kind="stable" if stable else None)
    if breaks is None:
        return rows
    return rows[_stable_order(np.repeat(np.arange(len(breaks) - 1), np.diff(breaks))[rows])]


def _restarts(back: Bools, earlier: Ints, later: Ints) -> bool:
    """Whether the rows that share a stamp are unbroken runs, each from where time turns back."""
    turns, again = np.count_nonzero(back), np.zeros(len(back) + 1, bool)
    again[later] = True
    landed, followed = again[1:] & back, again[1:] & again[:-1]
    return bool(
        turns < FEW_TURNS * len(again)
        and len(later) > turns
        and np.mean(later - earlier > 1) >= _NEARLY_ALL
        and np.count_nonzero(landed) >= _NEARLY_ALL * turns
        and np.count_nonzero(landed | followed) >= _NEARLY_ALL * len(later)
    )
