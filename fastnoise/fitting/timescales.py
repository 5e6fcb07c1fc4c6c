"""What an instrument changes in posing a fit: the pilot, the lags, the bounds on its times, and the starts."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.fitting.options import Options
from fastnoise.kernels.fitting import posing
from fastnoise.kernels.fitting.posing import LAGS_IN_SERIES, Setup
from fastnoise.kernels.summary.pilot import Pilot
from fastnoise.kernels.summary.tiles import Plan
from fastnoise.model.instrument import exposure_in_samples
from fastnoise.model.parameters import Parameters
from fastnoise.summary.sample import Sample
from fastnoise.summary.timescales import Guess, guesses

# Samples. A faster sensor, or a noise that forgets sooner, leaves no trace that white noise could not.
SHORTEST = {"response": 0.1, "tau_corr": 0.25}
FAINT = 4.0  # errors of the correlated noise's variance, or of D2, within which the two are not told apart
_WINDOWS, _WANDER_WINDOWS = 8, 12  # the pass takes them four at a time
_LONGEST_LAG = 2**17  # beyond two tiles, a pass slows in proportion
_VARIANCE_IN_WELLS = 0.83  # of x under the density exp(−(x² − 1)²)


def guesses_for(options: Options, sample: Sample, pilot: Pilot, dt: float, white: bool = False) -> tuple[Guess, ...]:
    """For the model that was asked for or, if `white`, for the same without correlated noise."""
    exposure = 1.0 if isinstance(options.exposure, str) else exposure_in_samples(options.exposure, dt)
    response, time = (
        options.fixed[name] / dt if name in options.fixed else None if name in options.parameters.terms else 0.0
        for name in SHORTEST
    )
    return tuple(
        guesses(sample, pilot, exposure, response, 0.0 if white else time, options.noise == "wander" and not white)
    )


def _window_ends(reach: int, count: int) -> Ints:
    """Lag 1, and then even in the logarithm as far as whole lags allow."""
    last = [1]
    for left in range(min(count, reach) - 1, 0, -1):
        last.append(max(last[-1] + 1, round(last[-1] * (reach / last[-1]) ** (1 / left))))
    return np.array(last)


def _plan(options: Options, plan: Plan, guess: Guess, n: int, segment: int) -> Plan:
    """The lags must pass the instrument's times, and show the process beyond them.

    A pilot may take a slow part of the process for the wander, so there the lags go as far as the series allows.
    """
    wander, instrument = options.noise == "wander", guess.instrument
    if len(options.request.lags) or not options.parameters.terms:
        return plan
    reach = max(
        guess.relaxation * (1.0 if instrument.tau_corr else 0.5),
        6 * instrument.response,
        10 * instrument.tau_corr,
        plan.last[-1],
    )
    reach = max(min(math.inf if wander else reach, n / LAGS_IN_SERIES, segment / 2, _LONGEST_LAG), _WINDOWS)
    last = _window_ends(
        options.last_lag or max(min(round(reach), segment - 1), 1), _WANDER_WINDOWS if wander else _WINDOWS
    )
    return plan._replace(first=np.append(1, last[:-1] + 1), last=last)


def refined(options: Options, setup: Setup, plan: Plan, guess: Guess, segment: int) -> tuple[Setup, Plan]:
    """For a series whose longest segment has that many samples."""
    pilot = setup.pilot._replace(noise=guess.noise, signal=guess.signal, relaxation=guess.relaxation)
    least = np.array([SHORTEST.get(name, 0.0) for name in options.parameters.names])
    space = setup.space._replace(lower=setup.space.lower + (abs(setup.space.basis) * least[:, None]).sum(0))
    return setup._replace(pilot=pilot, space=space), _plan(options, plan, guess, setup.n, segment)


def theta_of(parameters: Parameters, guess: Guess) -> Floats:
    drift = [0, -1 / guess.relaxation][: parameters.drift_degree + 1]
    return parameters.join(guess.noise, drift, [guess.signal / guess.relaxation], guess.instrument)


def two_wells(parameters: Parameters, guess: Guess, theta: Floats) -> Floats:
    """θ with a double well for its process, which has the pilot's variance and D2, and a barrier of that D2."""
    square, diffusion = guess.signal / _VARIANCE_IN_WELLS, guess.signal / guess.relaxation
    drift = 4 * diffusion / square * np.array([0, 1, 0, -1 / square])
    return parameters.join(parameters.split(theta).noise, drift, [diffusion], parameters.instrument(theta, 0.0))


def starts(options: Options, setup: Setup, pilots: tuple[Guess, ...], guess: Floats) -> list[Floats]:
    """As `posing.starts`, with the other pilots' after the first one's."""
    own, terms = (
        [theta_of(options.parameters, pilot) for pilot in pilots],
        slice(options.parameters.coefficients.stop, None),
    )
    points = posing.starts(options.request, setup, guess if len(guess) else own[0])
    given = int(np.isfinite(options.request.start).any()) + 1
    points[given:, terms] = own[0][terms]
    return [*points[:given], *own[not len(guess) :], *points[given + 1 :]]
