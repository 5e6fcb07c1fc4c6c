"""What every estimator is given: a checked request, made ready for one series."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.baseline import Baseline
from fastnoise.data.source import Source
from fastnoise.fitting import timescales
from fastnoise.fitting.options import Options
from fastnoise.kernels.fitting import posing
from fastnoise.kernels.fitting.posing import Setup
from fastnoise.kernels.summary.tiles import Plan
from fastnoise.model.parameters import Parameters
from fastnoise.summary.choices import require_room
from fastnoise.summary.repairs import Repaired, repaired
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
        notes: on what was put right in the series before the fit, or is odd about it.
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
    notes: tuple[str, ...] = ()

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


def prepared(options: Options, source: Source, dt: float | None) -> Repaired:
    """Raises for a series that is too short for the request, constant or infinite."""
    if options.method == "likelihood":
        from fastnoise.filtering.record import require_filterable  # so that a plain fit loads none of its kernels

        require_filterable(len(source))
    ready = repaired(source, source.step(dt), FEWEST_SAMPLES)
    if source.times is None:
        require_room(options.last_lag, ready.source.longest)
    return ready


def posed(options: Options, ready: Repaired, baseline: Baseline | None = None) -> Problem:
    if baseline is not None:
        from fastnoise.summary.baseline import less_baseline  # so that a plain fit loads none of its kernels

        rest = less_baseline(ready.source, baseline)
        ready = ready._replace(source=rest, sample=take_sample(rest, FEWEST_SAMPLES))
    (source, dt, sample, notes), guesses = ready, tuple[Guess, ...]()
    sizes = len(source), len(source.breaks) - 1, source.longest
    setup, plan, marks = posing.pose(options.request, sample.values, sample.breaks, sample.ordered, *sizes, dt)
    if math.isnan(setup.pilot.relaxation):
        raise ValueError("y has almost no samples in a row; give longer segments, or fewer gaps")
    span = source.longest
    if source.times is not None:
        from fastnoise.fitting import uneven  # so that an even fit loads none of its kernels

        uneven.require_method(options, source)
        require_room(options.last_lag, span := uneven.longest_span(source))
        setup, plan = uneven.with_pilot(options, sample, setup, plan, span)
    if options.has_instrument:
        guesses = timescales.guesses_for(options, sample, setup.pilot, dt)
        setup, plan = timescales.refined(options, setup, plan, guesses[0], span)
    if source.times is not None:
        plan = uneven.outlined(options, sample, setup.pilot, plan)
    return Problem(options, source, dt, sample, setup, plan, marks, guesses, baseline, notes)
