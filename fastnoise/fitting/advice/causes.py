"""Clues in the series to why a fit failed: cycles and their periods, a shift, and noise with heavy tails."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.clock import CALENDAR, Clock
from fastnoise.fitting.problem import Problem
from fastnoise.summary.sample import jittered

_CLIP, _SINGLES = 3.0, 4096  # standard deviations, as that many samples show them
_LINE_LEVEL = 1e-4  # the chance that noise gives a line; low, since the spectrum around it is itself estimated
_CALENDAR_LEVEL = 0.005
_FAINTEST = 0.005  # share of the variance, for a cycle to be worth naming
_MOST_CYCLES, _FEWEST_TURNS, _HARMONICS = 2, 3, 12
_BLOCKS, _MOST_CELLS = 256, 2**21
_CLEARER = 1.15  # how much more than a parabola a shift must explain
_HEAVY = 4.0  # typical steps, by which Gaussian noise passes both neighbours a few times in a million


class Shift(NamedTuple):
    position: int  # of the first sample after it
    size: float  # in y


def _clipped(values: Floats) -> Floats:
    """Less their mean, with 0 in gaps."""
    known = values[~np.isnan(values)] if np.isnan(values.sum()) else values
    low, middle, high = np.quantile(known[jittered(len(known), _SINGLES)], [0.025, 0.5, 0.975])
    reach = _CLIP * (high - low) / 4
    u = (values - middle).clip(-reach, reach) / (reach or 1.0)
    return np.nan_to_num(u - np.nanmean(u))


def _background(power: Floats) -> Floats:
    """The mean power around each frequency, from medians over bands that widen with it."""
    edges = [1]
    while edges[-1] < len(power):
        edges.append(edges[-1] + max(12, edges[-1] // 6))
    bands = [power[a : b : max((b - a) // 500, 1)] for a, b in zip(edges[:-2], [*edges[1:-2], len(power)], strict=True)]
    middles = np.log((np.array(edges[:-2]) + edges[1:-1]) / 2)
    levels = np.log([np.median(band) / math.log(2) + 1e-300 for band in bands])
    slope = min(max((levels[1] - levels[0]) / (middles[1] - middles[0]), -2.0), 0.0)  # −2 is a random walk's
    middles, levels = np.append(0, middles), np.append(levels[0] - slope * middles[0], levels)
    return np.exp(np.interp(np.log(np.arange(len(power)) + 1e-9), middles, levels))


def _calendar_turns(clock: Clock, n: int) -> dict[str, float]:
    """In n samples; none without a known unit of time."""
    try:
        return {word: n / clock.period(word) for word in CALENDAR}
    except ValueError:
        return {}


def _named(clock: Clock, turns: float, n: int) -> float | str:
    """The period of this many turns in n samples: a calendar's, or with no more digits than it has."""
    for word, count in _calendar_turns(clock, n).items():
        if abs(count - turns) < 0.5:
            return word
    periods = (float(f"{n / turns * clock.dt:.{digits}g}") for digits in range(1, 17))
    return next(period for period in periods if abs(n * clock.dt / period - turns) < 0.02)


def _in_cells(problem: Problem, values: Floats) -> tuple[Floats, Clock]:
    """The longest segment and its clock. Uneven samples are summed in short cells, for Schuster's periodogram."""
    sample, clock = problem.sample, problem.source.clock(problem.dt)
    longest = int(np.diff(sample.breaks).argmax())
    own = slice(sample.breaks[longest], sample.breaks[longest + 1])
    if not np.isfinite(values[own]).any():
        return np.empty(0), clock
    u = _clipped(values[own])
    if sample.times is not None:
        cells = (sample.times[own] - sample.times[own.start]) * sample.rate
        width = max(0.5, cells[-1] / _MOST_CELLS)
        u, clock = (
            np.bincount((cells / width).astype(np.int64), u).astype(float),
            replace(clock, dt=clock.dt * width, step=clock.step * width),
        )
    return u[: len(u) - len(u) % 2 ** max(len(u).bit_length() - 7, 0)], clock  # a large prime factor transforms slowly


def periods_in(problem: Problem, values: Floats) -> list[float | str]:
    """Those of the strongest lines in the longest segment, harmonics aside. The values stand for the sample's."""
    u, clock = _in_cells(problem, values)
    if (n := len(u)) < 128:
        return []
    waves = np.fft.rfft(u)
    power = waves.real**2 + waves.imag**2
    height, calendar = power / _background(power), np.zeros(len(power))
    for count in _calendar_turns(clock, n).values():  # these were not searched for, so a fainter line counts
        calendar[math.floor(count) : math.ceil(count) + 1] = count
    clear = height > math.log(len(power) / _LINE_LEVEL)
    peaks = np.flatnonzero((clear | (calendar > 0) & (height > -math.log(_CALENDAR_LEVEL)))[:-1])
    peaks = peaks[(peaks >= _FEWEST_TURNS) & (power[peaks] > np.maximum(power[peaks - 1], power[peaks + 1]))]
    # Between the frequencies, as Jacobsen and Kootsookos (2007) have it
    before, own, after = waves[peaks - 1], waves[peaks], waves[peaks + 1]
    turns, found = peaks + ((before - after) / (2 * own - before - after)).real.clip(-0.5, 0.5), list[float]()
    turns = np.where(clear[peaks], turns, calendar[peaks])
    for k in np.argsort(-power[peaks])[:_HARMONICS].tolist():
        if power[peaks[k]] > _FAINTEST * power.sum() and not any(_is_harmonic(turns[k], other) for other in found):
            lowest = min(
                [other for other in turns.tolist() if _is_harmonic(turns[k], other) and turns[k] < 4.5 * other]
            )
            found.append(turns[k] / round(turns[k] / lowest))
    return [_named(clock, count, n) for count in found[:_MOST_CYCLES]]


def _is_harmonic(turns: float, of: float) -> bool:
    number = round(turns / of)
    return 1 <= number <= _HARMONICS and abs(turns - number * of) < 0.5 + 0.1 * number


def shift_in(values: Floats) -> Shift | None:
    """A single step in the level, if that explains the slow part better than a parabola does."""
    if len(values) < 4 * _BLOCKS:
        return None
    u, n = _clipped(values), len(values)
    before, running = np.arange(1, n), np.cumsum(u)[:-1]
    explained = running**2 / (before * (n - before))
    position = 1 + int(explained.argmax())
    means = u[: n // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1).mean(1)
    smooth = np.polynomial.Polynomial.fit(np.arange(_BLOCKS), means, 2)(np.arange(_BLOCKS)).var()
    if explained[position - 1] < _CLEARER * smooth or min(position, n - position) < n / 100:
        return None
    tamed = values.clip(*np.nanquantile(values[:: max(n // 2**14, 1)], [0.001, 0.999]))
    size = np.nanmean(tamed[position:]) - np.nanmean(tamed[:position])
    return Shift(position, float(size))


def heavy_tails_in(problem: Problem) -> float:
    """The share of samples that stand far out from both neighbours, for their level; 0 if it is negligible."""
    u = problem.sample.values[: 2**18]
    rise, fall = u[1:-1] - u[:-2], u[1:-1] - u[2:]
    level = (u[:-2] + u[2:]) / 2
    low, high = problem.sample.ordered[[0, -1]]
    clipped = (u == low) | (u == high)  # steps at a sensor's limit are too small to be typical
    known, lone = np.flatnonzero(np.isfinite(rise + fall) & ~clipped[:-2] & ~clipped[2:]), 0
    for group in np.array_split(known[np.argsort(level[known])], max(min(len(known) // 500, 50), 1)):
        # Where D2 depends on x, so does the size of an ordinary step.
        step = max(np.median(abs(rise[group])) / 0.6745, problem.setup.pilot.lattice) if len(group) else 0.0
        lone += int(
            np.sum((rise[group] * fall[group] > 0) & (np.minimum(abs(rise[group]), abs(fall[group])) > _HEAVY * step))
        )
    return lone / len(known) if lone >= max(5, 5e-4 * len(known)) else 0.0
