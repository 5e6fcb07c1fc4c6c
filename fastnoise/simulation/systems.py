"""Paths of a `System`: its polynomials as code, a survey for its time scale and stationary state, and the walk."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats, Ints
from fastnoise.data.source import Source
from fastnoise.kernels.simulation.integrate import RATE_STEP
from fastnoise.kernels.simulation.random import PROCESS, SPARE, WIDTH, initial_deviates
from fastnoise.kernels.systems.paths import STUCK, advance
from fastnoise.model.instrument import exposure_in_samples, require_room_for
from fastnoise.model.monomials import (
    Powers,
    Terms,
    combined,
    degree_of,
    factored,
    packing,
    pairs_of,
    product,
    slope,
    values_at,
)
from fastnoise.model.system import System, lowest_correlation
from fastnoise.simulation.scheme import MAX_SUBSTEPS

_SCOUTS, _SEEN = 2 * WIDTH, 128  # paths of the survey, and samples of each in a round
_STRIDES = 4, 16, 64, 256  # steps between those samples, round after round
_TRIES = 24  # at a step that suits where the scouts go
_MIXED = 0.1  # of the variance lies between the means of paths that have run for 20 correlation times
_LOST = 1e24  # a scout this far out has escaped; no power of less overflows
_DEPTH = 0.1  # of its usual size, to which D2 may fall below 0 after a step across a boundary
_NOTHING = np.empty(0)


def _code(polynomials: Sequence[Sequence[Powers]], size: int) -> Ints:
    """See kernels/systems/paths.py."""
    rows = {tuple(int(k == axis) for k in range(size)): 1 + axis for axis in range(-1, size)}
    products: list[int] = []

    def row(powers: Powers) -> int:
        if powers not in rows:
            lower, axis = factored(powers)
            products.extend((row(lower), 1 + axis))
            rows[powers] = len(rows)
        return rows[powers]

    sums = [number for terms in polynomials for number in (len(terms), *map(row, terms))]
    return np.array([len(products) // 2, *products, *sums], np.int64)


def _program(system: System) -> tuple[Ints, Floats, Ints, Floats]:
    size, listed, coefficients = len(system.variables), [], []
    for entry in system._diffusion:
        correction = combined(
            *(
                (-0.5 if i == j else -1.0, product(other, slope(slope(entry, i), j)))
                for (i, j), other in zip(pairs_of(size), system._diffusion, strict=True)
            )
        )
        listed.append(list(entry | correction))
        coefficients += [(entry.get(powers, 0.0), correction.get(powers, 0.0), sum(powers)) for powers in listed[-1]]
    drift = np.array([value for terms in system._drift for value in terms.values()], float)
    drift_code = _code([list(terms) for terms in system._drift], size)
    return drift_code, drift, _code(listed, size), np.array(coefficients, float).reshape(-1, 3)


def _gradient(polynomials: Sequence[Terms], size: int) -> list[Terms]:
    return [slope(terms, axis) for terms in polynomials for axis in range(size)]


def _rate(system: System, points: Floats) -> float:
    """How fast the coefficients change along a path through these points, whatever the variables' units."""
    size, d2 = len(system.variables), abs(system.D2(points).diagonal(axis1=1, axis2=2))
    jacobian, diagonal = _gradient(system._drift, size), [system._diffusion[k] for k in packing(size).diagonal()]
    rates = abs(np.linalg.eigvals(values_at(jacobian, points).reshape(-1, size, size))).max(1)
    usual = np.where(d2.any(0), d2.mean(0), np.inf)
    bends = values_at(_gradient(jacobian, size), points).reshape(-1, size, size, size)
    rates += np.cbrt((np.einsum("pijk,pj,pk->pi", bends**2, d2, d2) / usual).max(1))
    slopes = values_at(_gradient(diagonal, size), points).reshape(-1, size, size)
    rates += (np.einsum("pij,pj->pi", slopes**2, d2) / usual**2).max(1) / 4
    curves = values_at(_gradient(_gradient(diagonal, size), size), points).reshape(-1, size, size, size)
    rates += (np.einsum("pijj,pj->pi", abs(curves), d2) / usual).max(1) / 2
    # Heavy tails would rule a mean square, but must not decide the step
    return math.sqrt(np.mean(np.minimum(rates, 2 * np.quantile(rates, 0.9)) ** 2))


def _not_positive(system: System, point: Floats, where: str) -> ValueError:
    place = ", ".join(f"{name} = {value:.4g}" for name, value in zip(system.variables, point, strict=True))
    return ValueError(
        f"D2 is not positive at {place}, {where}: it has a negative eigenvalue there. Make its diagonal larger or its "
        "other entries smaller; or, if paths only step across a boundary there, give more substeps"
    )


def _start(system: System) -> Floats:
    """`near`; or else 0, or a simple point where D2 is more clearly positive."""
    ones = np.ones(len(system.variables))
    points = np.array([system.near]) if system.near else np.outer([0.0, 0.5, -0.5, 2.0, -2.0], ones)
    d2 = system.D2(points)
    allowed = lowest_correlation(d2) > -1e-9
    if not allowed.any():
        raise _not_positive(system, points[0], "where the paths start unless the System is given a point `near`")
    return points[np.argmax(allowed * (1 + (d2.diagonal(axis1=1, axis2=2) > 0).sum(1)))]


class Survey(NamedTuple):
    """What a few paths with a seed of their own found out."""

    program: tuple[Ints, Floats, Ints, Floats, Floats]
    step: float  # the longest that is accurate
    starts: Floats  # points of the stationary state, or the one start of a system that has none
    burn_in: int  # steps after which a path has forgotten which it began at


def _roam(program: tuple, ids: Any, state: Floats, step: float, stride: int, samples: int) -> Floats:
    """Hidden paths, seen every `stride` steps, from deviates that no series uses."""
    size = state.shape[1] - 1
    out, timing = np.empty((len(ids), samples, size)), np.array([step * stride, 0.0, step])
    quiet, place = np.zeros(len(pairs_of(size))), np.array([1, 0, stride, SPARE])
    advance.threaded(_worthwhile(len(ids), stride * samples), program, quiet, timing, _NOTHING, place, ids, state, out)
    return out


def _worthwhile(paths: int, steps: float) -> bool:
    return paths > WIDTH and paths * steps > 100_000


def _scout(program: tuple, start: Floats, step: float, stride: int) -> Floats:
    """[path, sample, variable] for the later half of the scouts' paths that did not escape. No D2 stops them."""
    ids = np.stack([np.zeros(_SCOUTS), np.arange(_SCOUTS)], axis=1).astype(np.uint64)
    state, depths = np.tile([*start, 0.0], (_SCOUTS, 1)), np.full(len(start), np.inf)
    seen = _roam((*program, depths), ids, state, step, stride, 2 * _SEEN)[:, _SEEN:]
    return seen[(abs(seen) < _LOST).all((1, 2))]


def _settle(system: System, program: tuple, start: Floats) -> tuple[float, Floats | None, int]:
    """The step; and points of the stationary state, if the scouts find one, with the steps between those points."""
    size = len(start)
    first = step = RATE_STEP / (_rate(system, start[None]) or _rate(system, start[None] + 1.0) or 1.0)
    for _ in range(_TRIES):
        seen = _scout(program, start, step, _STRIDES[0])
        rate = _rate(system, seen[:, ::16].reshape(-1, size)) if len(seen) > _SCOUTS // 2 else math.inf
        if not rate * step > 2 * RATE_STEP:
            break
        step = max(RATE_STEP / rate, step / 4)
    else:
        return first, None, 0
    variance, early = None, min(first, step)
    for stride in _STRIDES if rate else ():
        step = min(RATE_STEP / rate, 4 * step)
        if len(seen := _scout(program, start, step, stride)) <= _SCOUTS // 2:
            break
        before, variance = variance, seen.var((0, 1))
        rate = _rate(system, seen[:, ::8].reshape(-1, size)) or rate
        mixed = (seen.mean(1).var(0) <= _MIXED * variance).all()
        # Paths that keep to separate wells never mix, but nor do they spread as free ones do, fourfold a round
        if before is not None and (variance <= 2 * before).all() and (mixed or stride == _STRIDES[-1]):
            return RATE_STEP / rate, seen.reshape(-1, size), stride
    return early, None, 0


def _usual(system: System, points: Floats) -> Floats:
    return abs(system.D2(points).diagonal(axis1=1, axis2=2)).mean(0)


def _deepest(system: System, points: Floats) -> Floats | None:
    """The point where D2 is most negative, if that is clear beside its usual size."""
    roots = np.sqrt(_usual(system, points)).clip(1e-100)
    lowest = np.linalg.eigvalsh(system.D2(points) / np.outer(roots, roots))[:, 0]
    return points[lowest.argmin()] if lowest.min() < -_DEPTH / 2 else None


@functools.lru_cache(maxsize=64)
def survey(system: System) -> Survey:
    """The step is a twentieth of the time scale where the scouts go. They run until they have mixed."""
    program, start = _program(system), _start(system)
    step, points, stride = math.inf, None, 0  # for Brownian motion, any step is exact
    if degree_of(*system._drift, *system._diffusion):
        with np.errstate(all="ignore"):
            step, points, stride = _settle(system, program, start)
    if points is None:
        points = start[None]
    elif _deepest(system, points) is not None:  # a step across a true boundary goes less deep the shorter it is
        closer = _scout(program, points[0], step / _STRIDES[1], _STRIDES[-1]).reshape(-1, len(start))
        if len(closer) and (point := _deepest(system, closer)) is not None:
            raise _not_positive(system, point, "where the paths go")
    return Survey((*program, _DEPTH * _usual(system, points)), step, points, stride * _SEEN // 4)


class SystemWalk:
    """Paths of one system, each named by a seed and a path number, that move on together.

    Attributes:
        position: the next sample.
        state: [path] holds x at the sample before, the steps on end that found D2 negative, and the deviates used.
            The two are a full checkpoint.
        substeps: steps for each sample; 0 if each interval takes as many as it needs.
    """

    def __init__(
        self,
        system: System,
        dt: float,
        seeds: Sequence[int],
        paths: Sequence[int] | None = None,
        substeps: int | None = None,
        times: Floats | None = None,
    ) -> None:
        """With uneven `times`, dt is their usual step."""
        self._system, self._survey, self._dt, self._intervals = system, survey(system._hidden), dt, _NOTHING
        if times is None:
            exposure_in_samples(system.exposure, dt)
        else:
            require_room_for(system.exposure, times, np.array([0, len(times)]))
            self._intervals = np.concatenate([[system.exposure], np.diff(times)])
        self._step = self._survey.step if substeps is None else dt / checks.whole("substeps", substeps, 1, MAX_SUBSTEPS)
        longest = dt if times is None else self._intervals.max()
        if not longest / self._step < MAX_SUBSTEPS + 0.5:
            raise ValueError(
                f"an interval of {longest:g} would take {longest / self._step:.3g} substeps of this system; give a "
                "smaller dt, in the time unit of the coefficients"
            )
        self.substeps = max(1, math.ceil(dt / self._step - 1e-6)) if times is None else 0
        keys = np.array(seeds, np.uint64)
        numbers = np.zeros_like(keys) if paths is None else np.array(paths, np.uint64)
        self._ids, deviates = np.stack([keys, numbers], axis=1), np.empty((len(keys), 2))
        initial_deviates(keys, numbers, np.empty(4, np.uint64), deviates)
        program, step, starts, burn_in = self._survey
        state = np.pad(starts[(deviates[:, 1] * len(starts)).astype(int)], ((0, 0), (0, 1)))
        if burn_in:
            _roam(program, self._ids, state, step, burn_in, 1)
        self.position, self.state = 0, np.pad(state, ((0, 0), (0, 1)))

    def fill(self, out: Floats) -> None:
        """Write the next samples into the C-contiguous out[path, sample, variable]."""
        system, (paths, n, size) = self._system, out.shape
        state, noise = self.state[:, :-1].copy(), np.array([system.noise[pair] for pair in pairs_of(size)])
        timing = np.array([self._dt, system.exposure, self._step])
        place = np.array([self.position, int(self.state[0, -1]), self.substeps, PROCESS])
        arguments = noise, timing, self._intervals[self.position :], place, self._ids, state, out
        drawn = advance.threaded(_worthwhile(paths, n * max(self.substeps, 1)), self._survey.program, *arguments)
        for path in np.flatnonzero(~np.isfinite(state).all(1) | (state[:, -1] >= STUCK))[:1].tolist():
            which = f"path {path}" if paths > 1 else "the path"
            if np.isfinite(state[path]).all():
                raise _not_positive(system, state[path, :-1], f"where {which} goes")
            raise ValueError(
                f"{which} escaped to infinity at sample {self.position + np.isfinite(out[path]).all(1).sum():,}. Add a "
                "term to D1 that brings it back, or give more substeps if the drift is stiff out there"
            )
        self.position, self.state = self.position + n, np.column_stack([state, np.full(paths, float(drawn))])


def system_at(system: System, source: Source, seed: int, paths: int | None, substeps: int | None) -> Any:
    """`simulate` at the times of a source from `blank_at`. Each segment is a path."""
    lengths, size, times = np.diff(source.breaks), len(system.variables), source.times
    if times is None:
        out = np.empty((len(lengths), source.longest, size))
        SystemWalk(system, source.about.dt or 1.0, [seed] * len(out), range(len(out)), substeps).fill(out)
        values = out[np.arange(source.longest) < lengths[:, None]]
    else:
        values, together = np.empty((len(source), size)), paths or 1  # those paths share their times
        for first in range(0, len(lengths), together):
            start, end, stop = source.breaks[[first, first + 1, first + together]]
            walk = SystemWalk(
                system, source.step(None), [seed] * together, range(first, first + together), substeps, times[start:end]
            )
            walk.fill(values[start:stop].reshape(together, -1, size))
    columns = [source.reshape(column) for column in values.T]
    if paths is None and isinstance(columns[0], list):
        return [np.stack(segment, axis=-1) for segment in zip(*columns, strict=True)]
    return np.stack(columns, axis=-1)
