"""What every estimator is given: a checked request, made ready for one series."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.data.source import Source
from fastnoise.kernels.fitting import posing
from fastnoise.kernels.fitting.posing import Request, Setup
from fastnoise.kernels.summary.tiles import Plan
from fastnoise.model import Model
from fastnoise.model.parameters import Parameters, parameters_of
from fastnoise.summary.choices import check_bins, check_lags, each_lag, require_room
from fastnoise.summary.sample import Sample, take_sample

FEWEST_SAMPLES = 50
_NODES = 160  # of the backward equation's grid, for five digits
_ALL_STARTS = 7
_NO_FLOATS, _NO_INTS = np.empty(0), np.empty(0, np.int64)


@dataclass(frozen=True)
class Options:
    """What is asked of any series. `request` is the same for the kernels."""

    method: str
    parameters: Parameters
    fixed: dict[str, float]
    last_lag: int  # that was asked for, or 0
    request: Request

    @property
    def variant(self) -> tuple[bool | None, int | None]:
        """The kernels' `paper` and `nodes`. Where one is None, they leave out the code that it stands for."""
        has_closed_form = self.parameters.drift_degree <= 1 and self.parameters.diffusion_degree <= 2
        return self.request.paper or None, None if has_closed_form else _NODES


def check_options(
    method: str,
    drift_degree: int = 1,
    diffusion_degree: int = 2,
    lags: Any = None,
    bins: Any = None,
    fixed: Any = None,
    start: Any = None,
) -> Options:
    """The arguments are those of `fit`."""
    if lags is bins is fixed is start is None and type(drift_degree) is type(diffusion_degree) is int:
        return _plain_options(method, drift_degree, diffusion_degree)
    return _checked(method, drift_degree, diffusion_degree, lags, bins, fixed, start)


@functools.lru_cache(maxsize=64)
def _plain_options(method: str, drift_degree: int, diffusion_degree: int) -> Options:
    return _checked(method, drift_degree, diffusion_degree, None, None, None, None)


def _checked(
    method: str, drift_degree: int, diffusion_degree: int, lags: Any, bins: Any, fixed: Any, start: Any
) -> Options:
    degrees = (
        checks.whole("drift_degree", drift_degree, 0, checks.MAX_DEGREE),
        checks.whole("diffusion_degree", diffusion_degree, 0, checks.MAX_DEGREE),
    )
    parameters, paper = parameters_of(*degrees), method == "lind"
    held = parameters.check("fixed", fixed.params if isinstance(fixed, Model) else fixed)
    if len(held) == parameters.size:
        raise ValueError("fixed holds every parameter; leave one free, or use log_likelihood to judge a model")
    begin = parameters.check("start", start.params if isinstance(start, Model) else start)
    bins, lags = (
        check_bins(bins, least=max(3, max(degrees) + 1)),
        check_lags(lags, least=1 if "sigma" in held and not paper else 2),
    )
    last_lag = 0 if lags is None else int(np.max(lags))
    lags = each_lag(lags) if paper else lags
    request = Request(
        paper=paper,
        cuts=parameters.cuts,
        powers=parameters.powers,
        lower=parameters.lower,
        fixed=parameters.partial(held),
        start=parameters.partial(begin),
        bins=bins if isinstance(bins, int) else 0,
        edges=bins if isinstance(bins, np.ndarray) else _NO_FLOATS,
        longest=lags if isinstance(lags, int) else 0,
        lags=lags if isinstance(lags, np.ndarray) else _NO_INTS,
        most_starts=_ALL_STARTS,
    )
    return Options(method, parameters, held, last_lag, request)


@dataclass(frozen=True)
class Problem:
    """The fit runs in u = (y − centre)/scale, with time in samples.

    Attributes:
        setup: the pilot, which has that centre and scale; the space of θ; and its change of units.
        plan, marks: the bins and lags to sum, and the bins' edges as the model must see them.
    """

    options: Options
    source: Source
    dt: float
    sample: Sample
    setup: Setup
    plan: Plan
    marks: Floats

    @property
    def parameters(self) -> Parameters:
        return self.options.parameters

    @property
    def noise_is_free(self) -> bool:
        return "sigma" not in self.options.fixed

    def starts(self, guess: Floats = _NO_FLOATS) -> list[Floats]:
        """Points to start from, in order: the user's, the guess, then the pilot's and its kin."""
        return list(posing.starts(self.options.request, self.setup, guess))

    def with_degrees(self, drift_degree: int, diffusion_degree: int, most_starts: int) -> Problem:
        """The same bins and lags under another model, for exact moments with nothing fixed."""
        options = check_options("moments", drift_degree, diffusion_degree)
        options = replace(options, request=options.request._replace(most_starts=most_starts))
        return replace(_posed(options, self.source, self.dt, self.sample), plan=self.plan, marks=self.marks)


def sample_for(options: Options, source: Source) -> Sample:
    """Raises for a series that is too short for the request, constant or infinite."""
    sample = take_sample(source, FEWEST_SAMPLES)
    require_room(options.last_lag, source.longest)
    return sample


def _posed(options: Options, source: Source, dt: float, sample: Sample) -> Problem:
    sizes = len(source), len(source.breaks) - 1, source.longest
    setup, plan, marks = posing.pose(options.request, sample.values, sample.breaks, sample.ordered, *sizes, dt)
    if math.isnan(setup.pilot.relaxation):
        raise ValueError("y has almost no samples in a row; give longer segments, or fewer gaps")
    return Problem(options, source, dt, sample, setup, plan, marks)


def pose(options: Options, source: Source, dt: float | None) -> Problem:
    step = source.step(dt)
    return _posed(options, source, step, sample_for(options, source))
