"""A series, with what is known of its time axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Series:
    """What `read_series` returns; `fit` takes it in place of an array.

    Attributes:
        values: float64 samples in the order of time, NaN in gaps. Tracks lie end to end.
        dt: the step between samples in `time_unit`, or None where the file has no time, or its times are uneven.
        time_unit: "day", "s" and so on, or None where the file does not say.
        notes: one sentence for each guess that was made while reading.
        name: the column or variable that was read.
        unit: the unit of the values, where the file states one.
        time: the time of each sample (float64 or datetime64), or None where the file has no time.
        breaks: of tracks, where each starts in `values`, and last the total length.
        labels, group: of tracks, what each is called, and the column that says so.
        year_days: the days in every year, where the time is that of a model's calendar.
        names, units: of each coordinate, where `values` has a column for each of several.
    """

    values: NDArray[np.float64]
    dt: float | None = None
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    name: str | None = None
    unit: str | None = None
    time: NDArray[np.generic] | None = None
    breaks: NDArray[np.int64] | None = None
    labels: NDArray[Any] | None = None
    group: str | None = None
    year_days: int | None = None
    names: tuple[str, ...] = ()
    units: tuple[str | None, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def segments(self) -> Sequence[Series]:
        """A `Series` for each track, made when it is asked for. A series without tracks is its own one segment."""
        return (self,) if self.breaks is None else Segments(self)


class Segments(Sequence[Series]):
    """The tracks of `whole`, as views of it."""

    def __init__(self, whole: Series) -> None:
        assert whole.breaks is not None
        self.whole, self._breaks = whole, whole.breaks

    def __len__(self) -> int:
        return len(self._breaks) - 1

    def __getitem__(self, index: Any) -> Any:
        k, whole = range(len(self))[index], self.whole
        if isinstance(k, range):
            return [self[each] for each in k]
        span = slice(self._breaks[k], self._breaks[k + 1])
        time = None if whole.time is None else whole.time[span]
        labels = None if whole.labels is None else whole.labels[k : k + 1]
        return replace(whole, values=whole.values[span], time=time, notes=(), breaks=None, labels=labels)

    def __repr__(self) -> str:
        return f"<{len(self):,} segments>"
