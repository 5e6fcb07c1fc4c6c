"""What every estimator is given."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats, Ints
from fastnoise.data.source import Source, as_source
from fastnoise.model import Model
from fastnoise.model.parameters import Parameters, parameters_of
from fastnoise.model.space import Space, Units
from fastnoise.summary.pilot import Pilot, look
from fastnoise.summary.sample import Sample, check_bins, check_lags, take_sample
from fastnoise.summary.spikes import SpikeScreen
from fastnoise.summary.sums import Lags, Sums, accumulate

FEWEST_SAMPLES = 50


@dataclass(frozen=True)
class Problem:
    """A checked request. `fixed` and `start` are in the user's units."""

    source: Source
    sample: Sample
    pilot: Pilot
    units: Units
    fixed: dict[str, float]
    start: dict[str, float]
    lags: int | Ints | None
    bins: int | Floats | None

    @functools.cached_property
    def space(self) -> Space:
        return Space.holding(self.units, self.fixed)

    @property
    def parameters(self) -> Parameters:
        return self.units.parameters

    @property
    def noise_is_free(self) -> bool:
        return self.space.is_free(self.parameters.noise)

    def with_degrees(self, drift_degree: int, diffusion_degree: int) -> Problem:
        """The same series under another model, with nothing fixed."""
        units = replace(self.units, parameters=parameters_of(drift_degree, diffusion_degree))
        return replace(self, units=units, fixed={}, start={})

    def one_pass(self, edges: Floats, lags: Lags) -> Sums:
        """Sum the series less its spikes, for edges in the user's units."""
        centre, scale = self.units.centre, self.units.scale
        return accumulate(self.source, (edges - centre) / scale, lags, centre, scale, SpikeScreen(self.pilot))

    def _plain_start(self, faster: float = 1.0, noise: float | None = None) -> Floats:
        """θ of the pilot's Ornstein–Uhlenbeck process."""
        pilot, rate = self.pilot, faster / self.pilot.relaxation
        noise = pilot.noise if noise is None else noise
        signal = max(pilot.signal + pilot.noise - noise, pilot.signal / 4)
        return self.parameters.join(noise, [0.0, -rate][: self.parameters.drift_degree + 1], [signal * rate])

    def starts(self, *guesses: Floats) -> list[Floats]:
        """Points to start from, in order: the user's, the estimator's guesses, then the pilot's and its kin."""
        parameters, total = self.parameters, self.pilot.noise + self.pilot.signal
        points = [*guesses, self._plain_start()]
        points += [self._plain_start(0.25), self._plain_start(4.0), self._plain_start(noise=total / 2)]
        if self.start:
            points.insert(0, self.units.with_values(points[0], self.start))
        if self.fixed.keys() - {"sigma"}:  # the nearest point with the fixed values may have D2 < 0
            widened = self._plain_start()
            widened[parameters.diffusion] = np.resize([1.0, 0.0], parameters.diffusion_degree + 1)
            size = abs(self.space.base[parameters.coefficients]).sum()
            points.append(self.space.theta(self.space.free(points[-1])) + widened * size)
        return points


def check_model(
    drift_degree: int, diffusion_degree: int, fixed: Any, start: Any
) -> tuple[Parameters, dict[str, float], dict[str, float]]:
    """The parameters, `fixed` and `start`."""
    parameters = parameters_of(
        checks.whole("drift_degree", drift_degree, 0, checks.MAX_DEGREE),
        checks.whole("diffusion_degree", diffusion_degree, 0, checks.MAX_DEGREE),
    )
    held = parameters.check("fixed", fixed.params if isinstance(fixed, Model) else fixed)
    if len(held) == parameters.size:
        raise ValueError("fixed holds every parameter; leave one free, or use log_likelihood to judge a model")
    return parameters, held, parameters.check("start", start.params if isinstance(start, Model) else start)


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
    parameters, held, begin = check_model(drift_degree, diffusion_degree, fixed, start)
    bins = check_bins(bins, least=max(3, int(drift_degree) + 1, int(diffusion_degree) + 1))
    sample = take_sample(source, FEWEST_SAMPLES)
    lags = check_lags(lags, source, least=1 if "sigma" in held else 2)
    pilot = look(sample)
    units = Units(parameters, pilot.centre, pilot.scale, step)
    return Problem(source, sample, pilot, units, held, begin, lags, bins)
