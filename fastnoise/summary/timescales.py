"""The pilot for a series that is seen through an instrument: a linear process, with the terms that were asked for."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.summary import pilot as haar
from fastnoise.kernels.summary.pilot import RELAXATIONS, RUNS, Pilot, haar_shapes
from fastnoise.kernels.summary.spacing import SPAN, shapes_at
from fastnoise.model.instrument import Instrument
from fastnoise.summary.sample import Sample

APART = 2.0  # the least ratio of two time scales that count as distinct
RESPONSES = tuple(2.0 ** np.arange(-2, 12.1, 2 / 3))  # that are tried
_FAINTEST = 0.02  # share of the variance that a part starts with, so that its time has a pull
# Comparisons that a level may count for. Wander is in the few at the longest levels, which must not be outvoted by
# a process that has two time scales of its own, as a double well has.
_MOST, _MOST_WITH_WANDER = 4000.0, 50.0
_SHORT_OF_SERIES = 4  # the longest time scale is at most this far below the series' length


class Guess(NamedTuple):
    """In the fit's units."""

    noise: float  # σ²
    signal: float  # the variance of x
    relaxation: float
    instrument: Instrument


def _with_variance(shapes: Floats, variance: Floats | float) -> Floats:
    return np.column_stack([shapes, np.broadcast_to(variance, len(shapes))])


def _shapes(
    exposure: float, responses: tuple[float, ...], times: tuple[float, ...], levels: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """[response · relaxation, level] of the process, and [time, level] of the noise, which a time of 0 turns off.

    `levels` gives those of exponentials, and what these leave at lag 0 is white.
    """
    shapes, plain = [], levels(RELAXATIONS)
    for response in responses:
        variance, own, sensor = Instrument(exposure, response).exponentials(RELAXATIONS)
        parts = variance[:, None] / RUNS + (own * np.exp(1 / RELAXATIONS))[:, None] * (plain - 1 / RUNS)
        if response:
            time = np.array([max(response, 0.05)])
            parts += (sensor * np.exp(1 / time))[:, None] * (levels(time) - 1 / RUNS)
        shapes.append(_with_variance(parts, variance))
    return np.concatenate(shapes), _with_variance(levels(np.maximum(times, 0.05)), 1.0) * (np.array(times) > 0)[:, None]


_even_shapes = functools.lru_cache(maxsize=8)(functools.partial(_shapes, levels=haar_shapes))


@functools.lru_cache(maxsize=32)
def _pairs(responses: tuple[float, ...], times: tuple[float, ...], wander: bool, longest: float) -> Ints:
    """Of a process and a noise, whose times are in the order that was asked for if any are."""
    response, relaxation, time = np.meshgrid(responses, RELAXATIONS, times, indexing="ij")
    allowed = (relaxation <= longest) & ((time <= longest) | (len(times) == 1))
    for rule in (
        (response < relaxation) | (len(responses) == 1),
        time >= APART * relaxation if wander else time * APART <= relaxation,
    ):
        allowed = allowed & rule if (allowed & rule).any() else allowed
    return np.ascontiguousarray(np.argwhere(allowed.reshape(-1, len(times))))


def guesses(
    sample: Sample, pilot: Pilot, exposure: float, response: float | None, time: float | None, wander: bool
) -> list[Guess]:
    """The best match to the Haar variances, and then the best with other times. A time of None is to be found."""
    responses = RESPONSES if response is None else (response,)
    times = tuple(RELAXATIONS.tolist()) if time is None else (time,)
    n, pace = len(sample.values), 1.0
    if sample.times is None:
        shapes = _even_shapes(exposure, responses, times)
    else:
        shapes = _shapes(exposure, responses, times, functools.partial(shapes_at, sample.spacing))
        pace = max(sample.spacing[-1, SPAN] / RUNS[-1], 1.0)
    length = haar.FIRST_LENGTH * haar.GROWTH**wander
    while True:
        whole = haar.STRETCHES * length >= n
        table, variance = haar.haar_table(
            sample.values, sample.breaks, sample.ordered, pilot.centre, pilot.scale, length
        )
        pairs = _pairs(
            responses,
            times,
            wander,
            2.0 ** math.floor(math.log2(pace * (n if whole else 4 * length) / _SHORT_OF_SERIES)),
        )
        parts = haar.match_three(table, variance, *shapes, pairs, _MOST_WITH_WANDER if wander else _MOST)
        which, relaxation = np.divmod(pairs[:, 0], len(RELAXATIONS))
        scales = np.array([np.array(responses)[which], RELAXATIONS[relaxation], np.array(times)[pairs[:, 1]]])
        best = int(parts[:, 3].argmin())
        if whole or (scales[1:, best].max() < pace * length / haar.GROWTH and parts[best, 1] > _FAINTEST * variance):
            break
        length *= haar.GROWTH
    found, misses, logs = list[Guess](), parts[:, 3], np.log(scales + 1e-9)
    while len(found) < 3 and np.isfinite(misses[best := int(misses.argmin())]):
        noise, signal, correlated = np.maximum(parts[best, :3], [0.0, *[_FAINTEST * variance] * 2]).tolist()
        own, relaxation, memory = scales[:, best].tolist()
        found.append(
            Guess(noise, signal, relaxation, Instrument(exposure, own, math.sqrt(correlated) * (memory > 0), memory))
        )
        misses[abs(logs - logs[:, best, None]).max(0) < 1.2] = math.inf
    return found
