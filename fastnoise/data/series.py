"""An evenly sampled series, with what is known of its time axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Series:
    """What `read_series` returns; `fit` takes it in place of an array.

    Attributes:
        values: float64 samples in the order of time, NaN in gaps.
        dt: the step between samples in `time_unit`, or None where the file has no time.
        time_unit: "day", "s" and so on, or None where the file does not say.
        notes: one sentence for each guess that was made while reading.
        name: the column or variable that was read.
        unit: the unit of the values, where the file states one.
        time: the time of each sample (float64 or datetime64), or None where the file has no time.
    """

    values: NDArray[np.float64]
    dt: float | None = None
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    name: str | None = None
    unit: str | None = None
    time: NDArray[np.generic] | None = None

    def __len__(self) -> int:
        return len(self.values)
