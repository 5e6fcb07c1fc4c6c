"""The exact filter over a whole series: `log_likelihood`, `smooth`, and what the likelihood fit needs."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import progress, stationary
from .algebra import Floats, shift
from .grid import Grid
from .kernels import passes
from .kernels.compile import Ints, thread_count
from .kernels.generator import VARIED
from .kernels.simd import LANES
from .model import Model, require_model
from .source import Source, as_source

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

    def grid(self, theta: Floats, split: int, signal: float) -> Grid:
        """It covers the data and, where θ has one, the stationary density."""
        low, high = self._range + np.array([-5, 5]) * math.sqrt(theta[0])
        with contextlib.suppress(stationary.NotStationaryError):
            table = stationary.density(tuple(theta[1:split]), tuple(theta[split:]), 0.0)
            ends = np.clip(table.quantile([_TAIL, 1 - _TAIL]) + table.origin, -1e4, 1e4)
            low, high = min(low, ends[0]), max(high, ends[1])
        return Grid(theta, split, signal, min(float(low), -1e-9), max(float(high), 1e-9))

    def _batches(self, grid: Grid) -> Iterator[Ints]:
        """The bounds of a few stretches at a time. The stretches depend on the series and the grid alone."""
        n = len(self.y)
        count = math.ceil(n / max(_STRETCH, 12 * int(grid.memory[0])))
        count += count % 2 * (count > 1)
        bounds, together = np.arange(count + 1) * n // count, thread_count() * max(_BATCH * count // n, 1)
        for first in range(0, count, together):
            batch = bounds[first : first + together + 1]
            yield batch
            self.advance(int(batch[-1] - batch[0]))

    def _run(self, kernel: Any, grid: Grid, chain: Any, bounds: Ints, *out: Floats) -> None:
        kernel.threaded(len(bounds) > 2, tuple(chain), self.y, self._frame, self._starts, grid.memory, bounds, *out)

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


def _set_up(source: Source, model: Model, dt: float | None) -> tuple[Record, Grid, float, float]:
    """In units that the model sets, since the series may be a single sample."""
    table, step = require_model(model)._table, source.step(dt)
    low, middle, high = table.quantile([0.16, 0.5, 0.84]).tolist()
    centre, scale = table.origin + middle, (high - low) / 2
    drift, diffusion = shift(table.drift, middle, scale) / scale, shift(table.diffusion, middle, scale) / scale**2
    theta = np.concatenate([[(model.sigma / scale) ** 2], drift * step, diffusion * step])
    record = Record(source, centre, scale)
    return record, record.grid(theta, 1 + len(drift), 1.0), centre, scale


def log_likelihood(y: Any, model: Model, *, dt: float | None = None) -> float:
    """ln of the density of the series under the model, by the exact filter.

    Each segment starts from the stationary density, and gaps are integrated over. A sample more than about
    six standard deviations from its prediction counts as if it were at six, so the result is always finite.

    Args:
        y: anything that `fit` takes.
        model: it must have a stationary density.
        dt: the time between samples, unless y carries it.
    """
    record, grid, _, scale = _set_up(as_source(y), model, dt)
    with record.reporting(len(record.y)):
        scores = record.scores(grid, grid.theta, np.empty((len(grid.theta), 0)))
    return scores.log_likelihood - record.n * math.log(scale)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The hidden x at each sample, gaps included, given the whole series. Both have the shape of y.

    Attributes:
        mean, std: of the posterior; for a list of segments, each is a list of arrays.
    """

    mean: Any
    std: Any


def smooth(y: Any, model: Model, *, dt: float | None = None) -> Smoothed:
    """Take the noise out of a series. The arguments are those of `log_likelihood`."""
    source = as_source(y)
    record, grid, centre, scale = _set_up(source, model, dt)
    with record.reporting(len(record.y)):
        both = record.posterior(grid, grid.theta)
    both *= scale
    both[0] += centre
    if model.sigma == 0:
        seen = ~np.isnan(record.y)
        both[0, seen], both[1, seen] = record.y[seen], 0.0
    return Smoothed(source.reshape(both[0]), source.reshape(both[1]))
