"""Tests of whether the model describes the variance at every time scale.

Haar variances at different levels are nearly independent, and their cube roots nearly normal. Whatever a change of the
model's own parameters could explain is taken out of their misses. What is left is projected on what each of a ladder
of extra parts would add: a process that forgets in some time, or a cycle. The error of a projection is the larger of
a Gaussian process's and the one that the stretches show.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.fitting.modes import Modes
from fastnoise.kernels.runtime.compile import routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, dot, orthogonalise
from fastnoise.kernels.summary.levels import APART, PAIRS, PRESENT, RUN, UNEVEN, VARIANCE, Levels
from fastnoise.kernels.summary.pilot import haar_shape
from fastnoise.kernels.summary.spacing import SPAN, shape_at

# Standard errors at which a slow part, a cycle and a fast part count. A true model shows each in 0.2% of series or so.
_SLOW_FROM, _CYCLE_FROM, _FAST_FROM = 3.35, 3.8, 3.8
_SLOWER, _APART = 2.0, 16.0  # relaxation times: from which on a part is slow, and has levels of its own
_HARMFUL_SHARE = 0.25  # of 1/sharpness, which for a Gaussian is its variance; the tests aim at a part of this size
_SHOWN = 0.25  # a level shows a part if its logarithm would rise by this much
_FLOOR, _FLOOR_WITH_GAPS = 0.01, 0.5  # relative error of the model's own levels; and more, for each share of gaps
_UNEVEN_FLOOR, _UNEVEN_BLOCK_FLOOR = 0.02, 0.25  # at uneven times, for the levels of stretches and of blocks
_STEP = 0.01  # in the logarithm of a parameter
_WHITE, _SIGNAL, _RATE, _SLOWEST, _RESPONSE, _CORRELATED, _MEMORY, _ADJUSTED = range(8)


class Terms(NamedTuple):
    """The instrument's, in the fit's units."""

    exposure: float
    response: float
    correlated: float  # the variance
    memory: float


class Excess(NamedTuple):
    """The clearest extra part of one kind."""

    size: float  # in standard errors
    fails: bool
    time: float  # its correlation time or period, in samples
    move: float  # the share by which allowing for it would move the drift or the diffusion


@routine
def _is_uneven(table: Floats) -> bool:
    return table.shape[1] > UNEVEN


@routine
def _span(table: Floats, j: int) -> float:
    """How long a run of level j lasts."""
    return table[j, UNEVEN + SPAN] if _is_uneven(table) else table[j, RUN]


@routine
def _haar(table: Floats, j: int, time: float) -> float:
    """Level j of a process of variance 1 that forgets in this time."""
    return shape_at(table[j, UNEVEN:], time) if _is_uneven(table) else haar_shape(time, table[j, RUN])


@routine
def _add_exponential(table: Floats, variance: float, time: float, exposure: float, out: Floats) -> None:
    """Add the levels of such a process, seen through an exposure. A gap may cut a run short, or only thin it."""
    z, time = max(exposure / time, 1e-4), max(time, 0.1)
    later, own = (
        ((2 * math.sinh(min(z, 10.0) / 2) / z) ** 2, 2 * (z + math.expm1(-z)) / (z * z)) if exposure else (1.0, 1.0)
    )
    for j in range(len(out)):
        shape = _haar(table, j, time)
        if table[j, PRESENT] < 0.99 * table[j, RUN] and not _is_uneven(table):
            shape = max(shape, haar_shape(time, table[j, PRESENT]))
        out[j] += variance * (later * shape + (own - later) / table[j, RUN])


@routine
def _add_process(table: Floats, modes: Modes, terms: Terms, changed: int, out: Floats) -> None:
    """Add the process's levels, with one of _RATE, _SLOWEST and _RESPONSE raised by a step, or none."""
    response, sensor = terms.response * (1 + _STEP * (changed == _RESPONSE)), 0.0
    for k in range(len(modes.times)):
        time = modes.times[k] / (1 + _STEP * (changed == _RATE or (changed == _SLOWEST and k == 0)))
        ratio = response / time if abs(response / time - 1) > 1e-3 else 0.999  # equal times are a limit
        variance = modes.variances[k] / (1 - ratio * ratio)
        _add_exponential(table, variance, response / ratio if response else time, terms.exposure, out)
        sensor -= variance * ratio
    if response:
        _add_exponential(table, sensor, response, terms.exposure, out)


@task
def _model_levels(table: Floats, modes: Modes, terms: Terms, curved: bool) -> tuple[Floats, Floats]:
    """The model's levels, with as much white noise as the first one asks for; and what each adjustment adds to them."""
    size = len(table)
    model, columns = np.zeros(size), np.zeros((_ADJUSTED, size))
    _add_process(table, modes, terms, _SIGNAL, columns[_SIGNAL])
    for changed in (_RATE, _SLOWEST, _RESPONSE):
        if changed == _RATE or (curved if changed == _SLOWEST else terms.response > 0):
            _add_process(table, modes, terms, changed, columns[changed])
            for j in range(size):
                columns[changed, j] = (columns[changed, j] - columns[_SIGNAL, j]) / _STEP
    if terms.correlated:
        _add_exponential(table, terms.correlated * modes.passed, terms.memory, 0.0, columns[_CORRELATED])
        _add_exponential(
            table, terms.correlated * modes.passed / _STEP, terms.memory * (1 + _STEP), 0.0, columns[_MEMORY]
        )
        add_multiple(-1 / _STEP, columns[_CORRELATED], columns[_MEMORY])
    white = (table[0, VARIANCE] - columns[_SIGNAL, 0] - columns[_CORRELATED, 0]) * table[0, PRESENT]
    for j in range(size):
        rest, columns[_WHITE, j] = columns[_SIGNAL, j] + columns[_CORRELATED, j], 1 / table[j, PRESENT]
        model[j] = max(rest + white / table[j, PRESENT], 0.01 * abs(rest) if j else table[0, VARIANCE])
    return model, columns


@routine
def _fill_part(
    table: Floats, time: float, cycle: bool, variance: float, model: Floats, roots: Floats, out: Floats
) -> None:
    """What a part of this variance would add to the weighted logarithm of each level."""
    for j in range(len(table)):
        run, angle = _span(table, j), math.pi * _span(table, j) / time
        if table[j, APART] and time > run:
            shape = 1.0
        elif cycle:  # past its period, the mean over the periods nearby
            shape = 2 * (math.sin(angle) ** 4 if angle < 2.2 else 0.375) / (angle * angle)
        else:
            shape = _haar(table, j, time)
        out[j] = math.log1p(variance * shape / model[j]) * roots[j]
    for j in range(len(table), len(out)):
        out[j] = 0.0


@routine
def _projection(
    levels: Levels, basis: Floats, misses: Floats, roots: Floats, part: Floats, taken: Floats
) -> tuple[float, float]:
    """The part's size in standard errors, and how many times over it is there. `taken` gets the basis's share."""
    before = dot(part, part)
    for k in range(len(basis)):
        taken[k] = dot(basis[k], part)
        add_multiple(-taken[k], basis[k], part)
    norm, seen = dot(part, part), 0.0
    if not norm > 1e-4 * before:
        return 0.0, 0.0
    count = levels.shares.shape[1]
    for stretch in range(count):
        pull = 0.0
        for j in range(len(levels.table)):
            pull += part[j] * roots[j] * levels.shares[j, stretch]
        seen += pull * pull * count / (count - 1)
    for j in range(len(levels.table)):
        seen += part[j] ** 2 * (levels.shares[j, 0] == 0)
    return dot(part, misses) / math.sqrt(max(norm, seen)), dot(part, misses) / norm


@routine
def _moved(shares: Floats, taken: Floats, times: float) -> float:
    """How far the rate or the diffusion move, from what the adjustments had taken of a part; `taken` is used up."""
    for k in range(len(taken) - 1, -1, -1):
        for j in range(k + 1, len(taken)):
            taken[k] -= shares[j, k] * taken[j]
        taken[k] = taken[k] / shares[k, k] if shares[k, k] else 0.0
    return max(abs(taken[_RATE]), abs(taken[_RATE] + taken[_SIGNAL])) * abs(times)


@task
def excesses(
    levels: Levels, modes: Modes, terms: Terms, curved: bool, shortest: int, n: float
) -> tuple[Excess, Excess]:
    """The slow part or cycle, and the fast part, that stand out most.

    Args:
        curved: whether the drift is nonlinear, so that the slowest mode has an error of its own.
        shortest: the first lag that was fitted. What is faster was given up for noise.
    """
    table, slow, fast = levels.table, Excess(0.0, False, 0.0, 0.0), Excess(0.0, False, 0.0, 0.0)
    if len(modes.times) == 0 or len(table) < 6:
        return slow, fast
    (model, columns), size, signal, relaxation = _model_levels(table, modes, terms, curved), len(table), 0.0, 0.0
    for k in range(len(modes.times)):
        signal, relaxation = signal + modes.variances[k], relaxation + modes.variances[k] * modes.times[k]
    relaxation /= signal
    roots, misses, basis = np.zeros(size), np.zeros(size + 1), np.zeros((_ADJUSTED, size + 1))
    for j in range(size):
        pairs, run = table[j, PAIRS], table[j, RUN]
        floor = _FLOOR + _FLOOR_WITH_GAPS * max(1 - table[j, PRESENT] / run, 0.0) * (run < 8 * relaxation)
        if _is_uneven(table):
            floor = _UNEVEN_FLOOR if levels.shares[j, 0] else _UNEVEN_BLOCK_FLOOR
        roots[j] = (shortest == 1 or _span(table, j) >= 2 * shortest) / math.sqrt(2 / pairs + floor * floor)
        misses[j] = (3 * (table[j, VARIANCE] / model[j]) ** (1 / 3) - 3 + 2 / (3 * pairs)) * roots[j]
        for k in range(_ADJUSTED):
            basis[k, j] = columns[k, j] / model[j] * roots[j]
    basis[_SLOWEST, size] = curved / math.sqrt(4 * relaxation / n + 0.05**2)  # one more equation: it is about as fitted
    shares, part, taken = np.zeros((_ADJUSTED, _ADJUSTED)), np.zeros(size + 1), np.zeros(_ADJUSTED)
    orthogonalise(basis, 1e-12, shares)
    time, best, unit = 1.0 * shortest, 0.0, modes.passed / modes.sharpness
    while time < 4 * max(n, _span(table, size - 1)):
        for cycle in (False, True):
            _fill_part(table, 4 * time if cycle else time, cycle, _HARMFUL_SHARE * unit, model, roots, part)
            extra = 0.0
            for j in range(size):  # the levels sum to twice the variance
                extra += (table[j, VARIANCE] - model[j]) / 2 * (part[j] > _SHOWN * roots[j] > 0)
            z, times = _projection(levels, basis, misses, roots, part, taken)
            if cycle or time > _SLOWER * relaxation:
                if z - (_CYCLE_FROM - _SLOW_FROM) * cycle > best:
                    best, move = z - (_CYCLE_FROM - _SLOW_FROM) * cycle, extra / unit
                    move = max(move, _HARMFUL_SHARE * times) if time < _APART * relaxation else move
                    slow = Excess(z, best > _SLOW_FROM, 4 * time if cycle else time, move)
            elif abs(z) > fast.size:
                fast = Excess(abs(z), abs(z) > _FAST_FROM, time, _moved(shares, taken, times))
        time *= 2
    return slow, fast
