"""Tables that hold many series in one column, such as those of TrackMate, trackpy and saspt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Bools, Ints
from fastnoise.data.names import CERTAIN, Named
from fastnoise.data.ordering import grouped, within
from fastnoise.data.stamps import Stamps
from fastnoise.io.readers import cells
from fastnoise.io.readers.options import Options, how
from fastnoise.io.readers.table import Column, Table

_TRACKS = ("track", "particle", "trajectory", "traj")
_PROBE = 5000  # rows
_SHARED = 0.3  # of the rows; if more have the stamp of another, several series may take turns


def names_tracks(named: Named) -> bool:
    word = "".join(named.words)
    return any(
        word.removeprefix(stem) in ("", "id", "index", "idx", "no", "number") for stem in _TRACKS if stem in word
    )


@dataclass(eq=False)
class Tracks:
    """`codes` has each row's place among the `labels`, or -1. `guessed` is for labels named as a tracker does."""

    columns: list[Column]
    codes: Ints
    labels: NDArray[Any]
    guessed: bool
    framed: bool

    @property
    def name(self) -> str:
        return ",".join(column.name or f"column {column.position}" for column in self.columns)

    def among(self, keep: Bools, stamps: Stamps | None = None) -> tuple[Any, Ints, NDArray[Any]]:
        """Those rows, track after track; the breaks between the tracks; and their labels."""
        keep = keep & (self.codes >= 0)
        if not keep.any():
            raise ValueError(f"no row that is left has a label in {cells.clip(self.name)}; check {how('group')}")
        rows: Any = slice(None) if keep.all() else np.flatnonzero(keep)
        order, breaks = grouped(self.codes[rows])
        if order is not None:
            rows = order if keep.all() else rows[order]
        codes = self.codes[rows]
        if self.guessed and self.framed and stamps is not None:
            # Where a tracker lets tracks split or merge, two spots of one frame share a label.
            forked = np.isin(codes, codes[_twice(stamps.values[rows], codes, breaks)])
            if 0 < forked.sum() < len(codes) / 2:
                count = len(np.unique(codes[forked]))
                stamps.notes.append(
                    f"Tracks with two spots in a frame split or merge, and were left out: {count:,} in all."
                )
                return self.among(keep & ~np.isin(self.codes, codes[forked]))
        return rows, breaks, self.labels[codes[breaks[:-1]]]

    def unit_of(self, column: Column, notes: list[str]) -> str | None:
        """trackpy and saspt write their positions in pixels, and do not say so."""
        if self.framed and self.name in ("particle", "trajectory") and column.name in ("x", "y", "z"):
            notes.append("Positions were taken to be in pixels, as trackpy and saspt write them.")
            return "px"
        return None


def _codes(column: Column, guessed: bool = False) -> tuple[Ints, NDArray[Any]]:
    import pandas as pd

    if column.kind == cells.NUMBER and (guessed or column.data.dtype.kind != "O"):
        data = column.numbers if column.data.dtype.kind == "O" else column.data
        # Trackers give -1 to spots that are in no track.
        codes, labels = pd.factorize(
            np.where(data < 0, np.nan, data) if guessed and (data < 0).any() else data, sort=True
        )
        whole = labels.dtype.kind == "f" and (abs(labels) < 2**53).all() and not (labels % 1).any()
        return codes, labels.astype(np.int64) if whole else labels
    codes, labels = pd.factorize(column.data)
    if labels.dtype.kind != "O":
        return codes, labels
    texts = [None if cells.is_missing(text := str(label).strip()) else text for label in labels]
    again, labels = pd.factorize(np.array([*texts, None], object))
    return again[codes], labels


def _twice(stamps: NDArray[Any], codes: Ints, breaks: Ints | None = None) -> Bools:
    """The rows whose code and stamp an earlier row has. `breaks` lie between the codes, if those are in order."""
    import pandas as pd

    if breaks is not None and ((stamps[1:] > stamps[:-1]) | ~within(breaks, len(stamps))).all():
        return np.zeros(len(stamps), bool)
    return pd.Index(pd.factorize(stamps)[0] * (codes.max() + 2) + codes).duplicated()


def find_tracks(table: Table, series: list[Column], options: Options, notes: list[str]) -> Tracks | None:
    """By the user's columns, or by a tracker's name for them."""
    if options.group is not None and str(options.group).lower() == "none":
        return None
    others = [column for column in table.columns if column not in series and column.kind != cells.MISSING]
    framed = any(column.is_frame or column.words[:2] == ["position", "t"] for column in others)
    if options.group is not None:
        columns = table.groups or table.find_all(options.group, "group")
        if any(column in series for column in columns):
            raise ValueError(f"{how('group')} and {how('column')} name the same column; group by the tracks' labels")
    else:
        # A `track` may be a heading and `particle` a count, so the name alone is not enough.
        times = [column.data for column in others if column.time_rank == CERTAIN and column.data.dtype.kind != "O"]
        restarts = any(
            not ((t[1:] > t[:-1]).all() or (t[1:] < t[:-1]).all()) for t in times if any(map(names_tracks, others))
        )
        columns = [c for c in others if names_tracks(c) and (framed or restarts or "".join(c.words) not in _TRACKS)]
        columns = [c for c in columns if c.kind == cells.WORD or (c.kind == cells.NUMBER and _is_whole(c))][:1]
        if not columns:
            return None
    guessed = options.group is None or names_tracks(columns[0])
    codes, labels = _codes(columns[0], guessed)
    for column in columns[1:]:
        more, names = _codes(column, names_tracks(column))
        known, codes = (codes >= 0) & (more >= 0), codes * len(names) + more
        pairs, codes[known] = np.unique(codes[known], return_inverse=True)
        codes[~known] = -1
        labels = np.array([f"{labels[k // len(names)]},{names[k % len(names)]}" for k in pairs.tolist()], object)
    unlabelled = int(np.count_nonzero(codes < 0))
    if options.group is None and (not len(labels) or (len(labels) == 1 and not unlabelled)):
        return None
    if len(labels) == len(codes) - unlabelled:
        if options.group is None:
            return None
        raise ValueError(f"no two rows have the same label in {columns[0]}; give {how('group')} the tracks' labels")
    notes += [f"Rows that belong to no track were left out: {unlabelled:,} in all."] * bool(unlabelled)
    tracks = Tracks(columns, codes, labels, guessed, framed)
    # The clocks are told by how they run within the first tracks.
    rows, breaks, _ = tracks.among(codes < np.bincount(codes + 1)[1:].cumsum().searchsorted(_PROBE) + 1)
    for column in table.columns:
        column.probe = np.arange(len(codes))[rows][:_PROBE], within(breaks, breaks[-1])[: _PROBE - 1]
    return tracks


def _is_whole(column: Column) -> bool:
    head = column.numbers[:_PROBE]
    return not (head[np.isfinite(head)] % 1).any()


def refuse_long_layout(
    table: Table, stamps: NDArray[Any], rows: Any, breaks: Ints | None, used: list[Column], tracks: Tracks | None
) -> None:
    """Stamps may be rounded or repeated; but not if a further label tells apart all the rows that share one."""
    used, stamps = [*used, *(tracks.columns if tracks else ())], stamps[rows]
    others = [c for c in table.columns if c not in used and c.kind in (cells.WORD, cells.NUMBER)]
    others = [column for column in others if column.kind == cells.WORD or _is_whole(column)]
    if not others and not tracks:
        return
    codes = np.zeros(len(stamps), np.int64) if tracks is None else tracks.codes[rows]
    if _twice(stamps, codes, np.array([0, len(stamps)]) if breaks is None else breaks).mean() < _SHARED:
        return
    for column in others:
        more, labels = _codes(column)
        if 1 < len(labels) <= len(more) / 3 and not _twice(stamps, codes * (len(labels) + 1) + more[rows] + 1).any():
            group = ",".join(str(c.name or c.position) for c in (column, *(tracks.columns if tracks else ())))
            raise ValueError(
                f"rows share their stamps, and are told apart by {column}; to read a track for each of its "
                f"{len(labels):,} labels give {how('group', group)}, or for one series {how('group', 'none')}"
            )
    if tracks and tracks.guessed and tracks.framed:
        raise ValueError(
            f"many tracks in {cells.clip(tracks.name)} have several spots in a frame; if the table joins several "
            f"films, add a column that tells them apart, and give both to {how('group')}"
        )
