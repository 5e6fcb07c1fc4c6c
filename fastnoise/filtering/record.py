"""A whole series in memory, and the filters' passes over it."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fastnoise import progress
from fastnoise._types import Floats, Ints
from fastnoise.data.source import Source
from fastnoise.filtering.course import Course, GridError, Laid, in_legs
from fastnoise.kernels.filtering import ascent, linear, passes, smoother
from fastnoise.kernels.filtering.chain import tables_for
from fastnoise.kernels.filtering.nodes import MAX_NODES, lay_grid
from fastnoise.kernels.filtering.record import Series
from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.model.generator import VARIED
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.runtime.compile import thread_count
from fastnoise.kernels.runtime.simd import LANES
from fastnoise.model.parameters import Parameters

MAX_SAMPLES = 10**9
_STRETCH = 4096
_OVERRUN = 12  # a stretch is at least this many times as long as the samples that it runs through first
_BATCH = 2**16  # samples for each thread between returns to Python, where Ctrl-C is heard
_KALMAN_BATCH = 2**21
_SHORTEST_STEP = 1e-6  # of the usual one; it stands for that between samples at one time
_FINER = 0.7  # at uneven times, the grid is that of this share of a step and of the noise
_NOISE_REACH = 5.0  # in σ, by which a grid reaches past the data


def require_filterable(n: int) -> None:
    if n > MAX_SAMPLES:
        raise ValueError(
            f"the exact filter takes at most {MAX_SAMPLES:,} samples, not {n:,}; use method 'moments' to fit them, "
            "or give a part"
        )


@dataclass(frozen=True)
class Scores:
    """The likelihood at the best θ of one run of the optimiser, in the filter's units.

    Attributes:
        status: why the optimiser stopped.
        gradient, products: the sum of the samples' scores in the free parameters, and of their outer products.
        stretches: the sum of the scores in each stretch.
        outliers: the positions of samples that the model all but rules out.
        ranks: each sample's place in its own prediction, uniform and independent for a true model; or None.
    """

    theta: Floats
    status: int
    log_likelihood: float
    gradient: Floats
    products: Floats
    stretches: Floats
    outliers: Ints
    ranks: Floats | None


class Record:
    """A series seen as u = (y − centre)/scale. Where a method takes a grid, None stands for the Kalman filter.

    `exposure` is in samples; only the Kalman filter takes an instrument. No result depends on the number of threads.
    """

    def __init__(self, source: Source, centre: float, scale: float, exposure: float = 0.0) -> None:
        n, self.exposure = len(source), exposure
        require_filterable(n)
        y, starts = source.read(0, n), np.zeros(n, bool)
        self.n = n - int(np.count_nonzero(np.isnan(y)))
        if self.n == 0:
            raise ValueError("y has only gaps; give a series with values (is this the right column?)")
        self._range = (np.array([np.fmin.reduce(y), np.fmax.reduce(y)]) - centre) / scale
        if not np.isfinite(self._range).all():
            source.refuse_infinite(0, n)
        starts[source.breaks[:-1]] = True
        self.series = Series(y, starts, float(centre), 1 / float(scale))
        self.steps: Floats | None = None
        if source.times is not None:
            self.steps = np.empty(n + 1)
            np.subtract(source.times[1:], source.times[:-1], out=self.steps[1:-1])
            self.steps[source.breaks] = source.step(None)
            self.steps *= 1 / source.step(None)
            np.maximum(self.steps, max(_SHORTEST_STEP, exposure), out=self.steps)
        self.advance: Callable[[int], None] = lambda samples: None

    def __len__(self) -> int:
        return len(self.series.y)

    @contextlib.contextmanager
    def reporting(self, total: int | None) -> Iterator[None]:
        with progress.bar(total, "samples", "filtering") as self.advance:
            yield

    def excerpt(self, stretches: int) -> Record:
        """That many stretches from all over a longer series, as separate segments."""
        first = np.linspace(0, len(self) - _STRETCH, stretches).astype(np.int64)
        index, part = (first[:, None] + np.arange(_STRETCH)).ravel(), copy.copy(self)
        y, starts = self.series.y[index], self.series.starts[index]
        y.flags.writeable = False  # as a source's is, so that the same compiled kernels serve
        starts[::_STRETCH] = True
        part.series, part.n = self.series._replace(y=y, starts=starts), int(np.count_nonzero(~np.isnan(y)))
        part.steps = None if self.steps is None else np.append(self.steps[index], 1.0)
        return part

    def grid(
        self,
        parameters: Parameters,
        theta: Floats,
        signal: float,
        coarseness: float = 1.0,
        cover: tuple[float, float] = (-1e-9, 1e-9),
        per_octave: int = 0,
    ) -> Laid:
        """It covers the data and the interval `cover`, which holds 0; `signal` is a robust variance of x.

        Uneven steps are sorted into `per_octave` kinds for each doubling of their length; by default, more for a
        longer series, which can pay for them.
        """
        noise, drift, diffusion = parameters.split(theta)
        low, high = (self._range + np.array([-1, 1]) * _NOISE_REACH * math.sqrt(noise)).tolist()
        ends, share = (min(low, cover[0]), max(high, cover[1])), 1.0 if self.steps is None else _FINER
        grid = lay_grid(float(noise) * share, drift * share, diffusion * share, signal, coarseness, *ends)
        if not len(grid.mass):
            raise GridError(
                f"the exact filter would need over {MAX_NODES:,} nodes, as x moves so little in one sample; "
                "check that dt is in the model's time unit, keep every k-th sample, or use method 'moments'"
            )
        grid = grid._replace(diffusion=grid.diffusion / share, noise=float(noise))
        return Laid(grid, drift, diffusion, coarseness, per_octave or max(round(math.log10(len(self))) - 3, 2))

    def _course(self, laid: Laid | None, groups: int) -> Course:
        if laid is None or self.steps is None:
            return Course(self.series, self.steps)
        return in_legs(laid, self.series, self.steps, groups)

    @staticmethod
    def _stretches(n: int, forgetting: float) -> Ints:
        """Their bounds, which depend on the series and the model alone."""
        count = math.ceil(n / max(_STRETCH, _OVERRUN * forgetting))
        count += count % 2 * (count > 1)
        return np.arange(count + 1) * n // count

    @staticmethod
    def _together(bounds: Ints, batch: int) -> int:
        """How many stretches to run at a time, for about `batch` samples on each thread."""
        return thread_count() * max(batch * (len(bounds) - 1) // int(bounds[-1]), 1)

    def ascend(
        self,
        laid: Laid | None,
        parameters: Parameters,
        space: Space,
        theta: Floats,
        tolerance: float = 0.0,
        evaluations: int = 1,
        ranked: range = range(0),
        final: bool = True,
    ) -> Scores | None:
        """Climb from θ; by default, only evaluate there. None if the likelihood is undefined at θ.

        Args:
            ranked: the evaluations that take the ranks on their way, counted from 0.
            final: whether to go on even where θ has moved too far for the grid, or else to stop with OUTGROWN.
        """
        grid = laid.grid if laid else None
        series, steps, legs, places = self._course(laid, max(math.ceil(len(space.lower) / VARIED), 1))
        forgetting = (
            grid.forgetting
            if grid
            else linear.model_of(theta, parameters.cuts, self.exposure)[linear.FACTS, linear.FORGETTING]
        )
        bounds = self._stretches(len(series.y), forgetting)
        ranks, batch = np.full(len(series.y) * bool(ranked), np.nan), _BATCH if grid else _KALMAN_BATCH
        together, budget = self._together(bounds, batch), thread_count() * batch
        state = ascent.begin(
            parameters.cuts, space, theta, bounds, ranks, ranked.start, ranked.stop - 1, tolerance, evaluations
        )
        tables, status, threaded = grid and tables_for(grid, len(state.lanes)), lm.RUNNING, len(bounds) > 2
        while status == lm.RUNNING:
            before = int(state.cursor[ascent.DONE])
            if grid and tables:
                status = ascent.ascend_on_grid.threaded(
                    threaded, state, grid, tables, legs, series, steps, together, budget, final
                )
            else:
                status = ascent.ascend_linear.threaded(threaded, state, self.exposure, series, steps, together, budget)
            self.advance((int(state.cursor[ascent.DONE]) - before) * len(self) // len(series.y))
        if status == lm.BAD_START:
            return None
        best = state.cursor[ascent.BEST]
        return Scores(
            theta=space.base + (space.basis * state.state[lm.BEST, : len(space.lower)]).sum(1),
            status=status,
            log_likelihood=-float(state.state[lm.NUMBERS, lm.COST]),
            gradient=state.results[best, ascent.GRADIENT],
            products=state.results[best, ascent.PRODUCTS :],
            stretches=state.stretches[best],
            outliers=np.flatnonzero(state.outliers[best, places]),
            ranks=ranks[places] if state.cursor[ascent.RANKED] else None,
        )

    def at(self, laid: Laid | None, parameters: Parameters, theta: Floats, ranked: bool = False) -> Scores:
        """One pass, with no derivatives."""
        scores = self.ascend(
            laid, parameters, Space(theta, np.empty((len(theta), 0)), np.empty(0)), theta, ranked=range(ranked)
        )
        if scores is None:
            raise ValueError("the likelihood overflows for this model; check that dt and y are in the model's units")
        return scores

    def posterior(self, laid: Laid | None, parameters: Parameters, theta: Floats) -> Floats:
        """The mean and the standard deviation of the hidden u, as two rows."""
        series, steps, legs, places = self._course(laid, 1)
        lanes, out = parameters.split(np.repeat(theta[:, None], LANES, axis=1)), np.empty((2, len(series.y)))
        if laid is None:
            smoother.smooth(linear.model_of(theta, parameters.cuts, self.exposure), series, steps, out)
            return out
        tables, bounds = tables_for(laid.grid, 1), self._stretches(len(series.y), laid.grid.forgetting)
        passes.set_model(laid.grid, tables, legs, *lanes)
        together = self._together(bounds, _BATCH)
        for first in range(0, len(bounds) - 1, together):
            batch = bounds[first : first + together + 1]
            passes.smooth.threaded(len(batch) > 2, laid.grid, tables, legs, series, steps, batch, out)
            self.advance(int(batch[-1] - batch[0]) * len(self) // len(series.y))
        return out[:, places]
