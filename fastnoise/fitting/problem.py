"""What every estimator is given: a checked request, made ready for one series."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.baseline import Baseline
from fastnoise.data.source import Source
from fastnoise.fitting import timescales
from fastnoise.fitting.options import Options, check_options
from fastnoise.kernels.fitting import posing
from fastnoise.kernels.fitting.posing import Setup
from fastnoise.kernels.summary.tiles import Plan
from fastnoise.model.parameters import Parameters
from fastnoise.summary.choices import require_room
from fastnoise.summary.sample import Sample, take_sample
from fastnoise.summary.timescales import Guess

FEWEST_SAMPLES = 50
_NO_FLOATS = np.empty(0)


@dataclass(frozen=True)
class Problem:
    """The fit runs in u = (y − centre)/scale, with time in samples.

    Attributes:
        setup: the pilot, which has that centre and scale; the space of θ; and its change of units.
        plan, marks: the bins and lags to sum, and the bins' edges as the model must see them.
        guesses: the pilots of a model with an instrument, best first.
        baseline: what was taken off the series; `source` and `sample` are the rest.
    """

    options: Options
    source: Source
    dt: float
    sample: Sample
    setup: Setup
    plan: Plan
    marks: Floats
    guesses: tuple[Guess, ...] = ()
    baseline: Baseline | None = None

    @property
    def exposure(self) -> float:
        """In samples."""
        return self.guesses[0].instrument.exposure if self.guesses else 0.0

    @property
    def parameters(self) -> Parameters:
        return self.options.parameters

    @property
    def noise_is_free(self) -> bool:
        return "sigma" not in self.options.fixed

    def starts(self, guess: Floats = _NO_FLOATS) -> list[Floats]:
        """Points to start from, in order: the user's, the guess, then the pilot's and its kin."""
        if self.guesses:
            return timescales.starts(self.options, self.setup, self.guesses, guess)
        return list(posing.starts(self.options.request, self.setup, guess))

    def start_without_noise(self) -> Floats:
        """From the pilot of this instrument, were its noise white."""
        guess = timescales.guesses_for(self.options, self.sample, self.setup.pilot, self.dt, white=True)[0]
        return timescales.theta_of(self.parameters, guess)

    def with_degrees(self, drift_degree: int, diffusion_degree: int, most_starts: int) -> Problem:
        """The same bins and lags under another model, for exact moments with only the instrument fixed."""
        old = self.options
        response = old.fixed.get("response", "fit") if "response" in self.parameters.terms else None
        options = check_options(
            "moments", drift_degree, diffusion_degree, old.noise, exposure=old.exposure, response=response
        )
        options = replace(options, request=options.request._replace(most_starts=most_starts))
        return replace(
            _posed(options, self.source, self.dt, self.sample), plan=self.plan, marks=self.marks, baseline=self.baseline
        )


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
    if not options.has_instrument:
        return Problem(options, source, dt, sample, setup, plan, marks)
    guesses = timescales.guesses_for(options, sample, setup.pilot, dt)
    setup, plan = timescales.refined(options, setup, plan, guesses[0], source.longest)
    return Problem(options, source, dt, sample, setup, plan, marks, guesses)


def pose(options: Options, source: Source, dt: float | None) -> Problem:
    step = source.step(dt)
    if not options.has_baseline:
        return _posed(options, source, step, sample_for(options, source))
    from fastnoise.summary.baseline import fit_baseline, less_baseline  # so that a plain fit loads none of its kernels

    sample_for(options, source)  # a series that is constant, say, is refused as that
    baseline = fit_baseline(source, step, options.trend, options.periods)
    source = less_baseline(source, baseline)
    return replace(_posed(options, source, step, sample_for(options, source)), baseline=baseline)
