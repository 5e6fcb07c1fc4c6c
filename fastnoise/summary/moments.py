"""Conditional moments of the increments, bin by bin and lag by lag."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastnoise._types import Floats, Ints
from fastnoise.data.source import as_source
from fastnoise.kernels.summary.ordered import PAPER_BINS, even_edges
from fastnoise.kernels.summary.tiles import COUNT, Plan
from fastnoise.summary.choices import check_bins, check_lags, each_lag, require_room
from fastnoise.summary.sample import take_sample
from fastnoise.summary.sums import accumulate


def ratio(top: Any, bottom: Any) -> Floats:
    """top/bottom, and NaN where bottom is 0."""
    return top / np.where(bottom == 0, np.nan, bottom)


@dataclass(frozen=True, eq=False)
class Moments:
    """Mn = ⟨(y(t + lag) − y(t))ⁿ⟩ given the bin of y(t). Tables are `(bins, lags)`, NaN where there is no pair.

    Attributes:
        edges: of the bins. A bin holds its lower edge, and the last one its upper edge too.
        lags: in samples.
        dt: the time between samples.
    """

    edges: Floats
    lags: Ints
    dt: float
    _pairs: Floats = field(repr=False)  # [bin, lag] holds n, Σd, Σd², Σd⁴
    _samples: Floats = field(repr=False)  # [bin] holds n, Σy, Σy²

    @property
    def counts(self) -> Ints:
        """The number of pairs."""
        return self._pairs[..., 0].astype(np.int64)

    @property
    def mean_y(self) -> Floats:
        """The mean of y in each bin."""
        return ratio(self._samples[:, 1], self._samples[:, 0])

    @property
    def M1(self) -> Floats:
        return ratio(self._pairs[..., 1], self._pairs[..., 0])

    @property
    def M2(self) -> Floats:
        return ratio(self._pairs[..., 2], self._pairs[..., 0])

    @property
    def M4(self) -> Floats:
        return ratio(self._pairs[..., 3], self._pairs[..., 0])

    @property
    def M1_error(self) -> Floats:
        """sqrt((M2 − M1²)/counts), as the paper has it: pairs are taken to be independent."""
        return np.sqrt(ratio(np.maximum(self.M2 - self.M1**2, 0), self.counts))

    @property
    def M2_error(self) -> Floats:
        """sqrt((M4 − M2²)/counts)."""
        return np.sqrt(ratio(np.maximum(self.M4 - self.M2**2, 0), self.counts))

    def merge(self, other: Moments) -> Moments:
        """Join the moments of two records.

        Args:
            other: moments with the same edges, lags and dt.

        Returns:
            The moments of both records, as separate segments.

        Raises:
            ValueError: if the edges, lags or dt differ.
        """
        same = np.array_equal(self.edges, other.edges) and np.array_equal(self.lags, other.lags)
        if not same or self.dt != other.dt:
            raise ValueError("these moments differ in edges, lags or dt; compute the second with bins=first.edges")
        return Moments(self.edges, self.lags, self.dt, self._pairs + other._pairs, self._samples + other._samples)


def conditional_moments(
    y: Any,
    *,
    dt: float | None = None,
    bins: int | ArrayLike | None = None,
    lags: int | ArrayLike | None = None,
) -> Moments:
    """The counts and M1, M2 and M4 of a series, in one parallel pass.

    A pair with a missing end is skipped, and no pair spans two segments.

    Args:
        y: anything that `fit` takes.
        dt: the time between samples, unless y carries it.
        bins: edges, or a count of even bins between the 1% and 99% quantiles; 40 by default.
        lags: whole samples, or a number N for 1 to N; 1 to 4 by default.

    Returns:
        The tables, as `(bins, lags)`.

    Raises:
        ValueError: for a bad series, dt, bins or lags.
    """
    source = as_source(y, dt=dt)
    if source.times is not None:
        raise ValueError(
            "y has uneven times, so it has no lags of whole samples; "
            "`fit` pools them into windows, and has the moments in its `details`"
        )
    step, edges = source.step(dt), check_bins(bins)
    steps = each_lag(check_lags(lags))
    require_room(int(steps[-1]), source.longest)
    if not isinstance(edges, np.ndarray):
        edges = even_edges(take_sample(source, 2).ordered, edges or PAPER_BINS)
    sums, _ = accumulate(source, Plan(0.0, 1.0, math.inf, edges, steps, steps, np.zeros((0, 0))))
    if not sums.all_samples[:, COUNT].any():
        raise ValueError("y has only gaps; give a series with values (is this the right column?)")
    return Moments(edges, steps, step, sums.all_pairs[1:-1], sums.all_samples[1:-1])
