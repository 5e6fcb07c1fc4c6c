"""The exact filter over a whole series in memory."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise import progress
from fastnoise._types import Floats, Ints
from fastnoise.data.source import Source
from fastnoise.filtering.grid import Grid
from fastnoise.kernels.filtering import passes
from fastnoise.kernels.model.generator import VARIED
from fastnoise.kernels.runtime.compile import thread_count
from fastnoise.kernels.runtime.simd import LANES
from fastnoise.model import stationary
from fastnoise.model.parameters import Parameters

MAX_SAMPLES = 10**9
_STRETCH = 4096
_BATCH = 2**16  # samples for each thread between returns to Python, where Ctrl-C is heard
_TAIL = 1e-7  # of the stationary density, left off the grid on each side


@dataclass(frozen=True)
class Scores:
    """In the filter's units.

    Attributes:
        gradient, products: the sum of the samples' scores, and of their outer products.
        stretches: the sum of the scores in each stretch.
        outliers: the positions of samples that the model all but rules out.
        ranks: if asked for, each sample's place in its own prediction: uniform and independent for a true model.
    """

    log_likelihood: float
    gradient: Floats
    products: Floats
    stretches: Floats
    outliers: Ints
    ranks: Floats


class Record:
    """A series in memory, seen as u = (y − centre)/scale. No result depends on the number of threads."""

    def __init__(self, source: Source, centre: float, scale: float) -> None:
        n = len(source)
        if n > MAX_SAMPLES:
            raise ValueError(f"the exact filter takes at most {MAX_SAMPLES:,} samples, not {n:,}; use method 'moments'")
        self.y = source.read(0, n)
        self.n = n - int(np.count_nonzero(np.isnan(self.y)))
        if self.n == 0:
            raise ValueError("y has only gaps; give a series with values (is this the right column?)")
        self._range = (np.array([np.fmin.reduce(self.y), np.fmax.reduce(self.y)]) - centre) / scale
        if not np.isfinite(self._range).all():
            source.refuse_infinite(0, n)
        self._frame, self._starts = np.array([centre, 1 / scale]), np.zeros(n, bool)
        self._starts[source.breaks[:-1]] = True
        self.advance: Callable[[int], None] = lambda samples: None

    @contextlib.contextmanager
    def reporting(self, total: int | None) -> Iterator[None]:
        with progress.bar(total, "samples", "filtering") as self.advance:
            yield

    def excerpt(self, stretches: int) -> Record:
        """That many stretches from all over a longer series, as separate segments."""
        first = np.linspace(0, len(self.y) - _STRETCH, stretches).astype(np.int64)
        index, part = (first[:, None] + np.arange(_STRETCH)).ravel(), copy.copy(self)
        part.y, part._starts = self.y[index], self._starts[index]
        part.y.flags.writeable = False  # as a source's is, so that the same compiled kernels serve
        part._starts[::_STRETCH] = True
        part.n = int(np.count_nonzero(~np.isnan(part.y)))
        return part

    def grid(self, parameters: Parameters, theta: Floats, signal: float) -> Grid:
        """It covers the data and, where θ has one, the stationary density."""
        noise, drift, diffusion = parameters.split(theta)
        low, high = self._range + np.array([-5, 5]) * math.sqrt(noise)
        with contextlib.suppress(stationary.NotStationaryError):
            table = stationary.density(tuple(drift), tuple(diffusion), 0.0)
            ends = np.clip(table.quantile([_TAIL, 1 - _TAIL]) + table.origin, -1e4, 1e4)
            low, high = min(low, ends[0]), max(high, ends[1])
        return Grid(parameters, theta, signal, min(float(low), -1e-9), max(float(high), 1e-9))

    def _batches(self, grid: Grid) -> Iterator[Ints]:
        """The bounds of a few stretches at a time. The stretches depend on the series and the grid alone."""
        n = len(self.y)
        count = math.ceil(n / max(_STRETCH, 12 * int(grid.horizons[passes.FORGETTING])))
        count += count % 2 * (count > 1)
        bounds, together = np.arange(count + 1) * n // count, thread_count() * max(_BATCH * count // n, 1)
        for first in range(0, count, together):
            batch = bounds[first : first + together + 1]
            yield batch
            self.advance(int(batch[-1] - batch[0]))

    def _run(self, kernel: Any, grid: Grid, chain: Any, bounds: Ints, *out: Floats) -> None:
        kernel.threaded(len(bounds) > 2, tuple(chain), self.y, self._frame, self._starts, grid.horizons, bounds, *out)

    def scores(self, grid: Grid, theta: Floats, steps: Floats, ranked: bool = False) -> Scores:
        """The log-likelihood, and how it changes with each column of `steps`, all of them small."""
        index = np.arange(steps.shape[1])
        group, lane = index // VARIED, 1 + index % VARIED
        lanes = np.zeros((group.max(initial=0) + 1, len(theta), LANES)) + theta[:, None]
        lanes[group, :, lane] += steps.T
        chains, width = [grid.chain(models) for models in lanes], LANES * len(lanes)
        products, stretches, outliers = np.zeros((width, width)), [], []
        ranks = np.full(len(self.y) * ranked, np.nan)
        for bounds in self._batches(grid):
            rows = np.empty((len(chains), bounds[-1] - bounds[0], LANES))
            for k, chain in enumerate(chains):
                self._run(passes.score, grid, chain, bounds, rows[k], ranks[:0] if k else ranks)
            outliers.append(bounds[0] + np.flatnonzero(rows[0, :, 0] < 0))
            stretches.append(np.zeros((len(bounds) - 1, width)))
            passes.tally(rows, bounds, stretches[-1], products)
        sums, used = np.concatenate(stretches), LANES * group + lane
        changes = sums[:, used].sum(0), products[used][:, used], sums[:, used]
        return Scores(float(sums[:, 0].sum()), *changes, np.concatenate(outliers), ranks)

    def posterior(self, grid: Grid, theta: Floats) -> Floats:
        """The mean and the standard deviation of the hidden u, as two rows."""
        chain, out = grid.chain(np.repeat(theta[:, None], LANES, axis=1)), np.empty((2, len(self.y)))
        for bounds in self._batches(grid):
            self._run(passes.smooth, grid, chain, bounds, out)
        return out
