"""What every estimator is given, and what it gives back."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import checks
from ..algebra import Floats
from ..binning import Sample, check_bins, check_lags, take_sample
from ..kernels.compile import Ints
from ..model import Model, parameter_names
from ..source import Source, as_source
from ..sums import Lags, accumulate
from .lines import Lines, fit_lines
from .pilot import Pilot, look
from .space import Space, Units
from .spikes import SpikeScreen

FEWEST_SAMPLES = 50


@dataclass(frozen=True)
class Problem:
    """A checked request. `fixed` and `start` map places in θ to values in the user's units, σ squared."""

    source: Source
    sample: Sample
    pilot: Pilot
    units: Units
    names: list[str]
    fixed: dict[int, float]
    start: dict[int, float]
    lags: int | Ints | None
    bins: int | Floats | None
    screen: SpikeScreen

    @functools.cached_property
    def space(self) -> Space:
        return Space.holding(self.units, self.fixed)

    def with_degrees(self, drift_degree: int, diffusion_degree: int) -> Problem:
        """The same series under another model, with nothing fixed."""
        names = parameter_names(drift_degree, diffusion_degree)
        units = replace(self.units, split=drift_degree + 2, size=len(names))
        return replace(self, units=units, names=names, fixed={}, start={})

    def one_pass(self, edges: Floats, lags: Lags) -> Lines:
        """Sum the series, for edges in the user's units."""
        centre, scale = self.units.centre, self.units.scale
        sums = accumulate(self.source, (edges - centre) / scale, lags, centre, scale, self.screen)
        return fit_lines(sums, self.units)

    def plain_start(self, faster: float = 1.0, noise: float | None = None) -> Floats:
        """θ of the pilot's Ornstein–Uhlenbeck process."""
        pilot, theta = self.pilot, np.zeros(self.units.size)
        rate = faster / pilot.relaxation
        theta[0] = pilot.noise if noise is None else noise
        theta[self.units.split] = max(pilot.signal + pilot.noise - theta[0], pilot.signal / 4) * rate
        if self.units.split > 2:
            theta[2] = -rate
        return theta

    def starts(self, *guesses: Floats) -> list[Floats]:
        """Points to start from, in order: the user's, the estimator's guesses, then the pilot's and its kin."""
        total = self.pilot.noise + self.pilot.signal
        points = [*guesses, self.plain_start()]
        points += [self.plain_start(0.25), self.plain_start(4.0), self.plain_start(noise=total / 2)]
        if self.start:
            theirs = self.units.to_user @ points[0]
            theirs[list(self.start)] = list(self.start.values())
            points.insert(0, self.units.from_user @ theirs)
        if any(index > 0 for index in self.fixed):  # the nearest point with the fixed values may have D2 < 0
            widened = self.plain_start()
            widened[self.units.split :] = np.resize([1.0, 0.0], len(widened) - self.units.split)
            points.append(self.space.theta(self.space.free(points[-1])) + widened * abs(self.space.base[1:]).sum())
        return points


@dataclass
class Estimate:
    """An estimator's answer, in the fit's units.

    Attributes:
        theta: the estimate.
        pivot: the centre of the intervals. It differs from θ where a σ² within its error was set to 0.
        covariance, freedom: of the pivot, and the degrees of freedom of that estimate.
        status: why the optimiser stopped.
        lines: the sums of the one pass, and the uncorrected estimate.
        verdicts: a sentence for each flag.
        details: tables for the plots, and whatever else the method reports.
    """

    theta: Floats
    pivot: Floats
    covariance: Floats
    freedom: float
    status: int
    lines: Lines
    verdicts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


def _by_index(what: str, given: Mapping[str, float] | Model | None, names: list[str]) -> dict[int, float]:
    if isinstance(given, Model):
        given = given.params
    if not isinstance(given, Mapping | None):
        raise ValueError(f'{what} is {given!r}; give a dict such as {{"sigma": 0.1}}')
    values = {}
    for name, value in (given or {}).items():
        if name not in names:
            raise ValueError(f"{what} names {name!r}, which this model lacks; choose from {', '.join(names)}")
        number = checks.real(f"{what}[{name!r}]", value)
        if name == "sigma" and number < 0:
            raise ValueError(f"{what}['sigma'] is {value!r}; give 0 or more")
        values[names.index(name)] = number**2 if name == "sigma" else number
    return values


def check_model(
    drift_degree: int, diffusion_degree: int, fixed: Any, start: Any
) -> tuple[list[str], dict[int, float], dict[int, float]]:
    """The parameters' names, and `fixed` and `start` by place in θ."""
    names = parameter_names(
        checks.whole("drift_degree", drift_degree, 0, checks.MAX_DEGREE),
        checks.whole("diffusion_degree", diffusion_degree, 0, checks.MAX_DEGREE),
    )
    held = _by_index("fixed", fixed, names)
    if len(held) == len(names):
        raise ValueError("fixed holds every parameter; leave one free, or use log_likelihood to judge a model")
    return names, held, _by_index("start", start, names)


def pose(
    y: Any,
    dt: float | None,
    drift_degree: int,
    diffusion_degree: int,
    lags: Any,
    bins: Any,
    fixed: Any,
    start: Any,
) -> Problem:
    source = as_source(y)
    step = source.step(dt)
    names, held, begin = check_model(drift_degree, diffusion_degree, fixed, start)
    bins = check_bins(bins, least=max(3, int(drift_degree) + 1, int(diffusion_degree) + 1))
    sample = take_sample(source, FEWEST_SAMPLES)
    lags = check_lags(lags, source, least=1 if 0 in held else 2)
    pilot = look(sample)
    units = Units(pilot.centre, pilot.scale, step, names.index("d20"), len(names))
    return Problem(source, sample, pilot, units, names, held, begin, lags, bins, SpikeScreen(pilot))
