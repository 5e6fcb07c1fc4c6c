"""Simulated series: whole, or stretch by stretch for long runs and sweeps."""

from __future__ import annotations

import math
import secrets
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import thread_count
from fastnoise.kernels.simulation import sensor
from fastnoise.kernels.simulation.integrate import BURST, integrate
from fastnoise.kernels.simulation.random import WIDTH, initial_deviates
from fastnoise.model import Model
from fastnoise.model.model import is_system, require_model
from fastnoise.simulation.scheme import MAX_SUBSTEPS, prepare
from fastnoise.simulation.sensor import shares_of

if TYPE_CHECKING:
    from fastnoise.model.system import System
    from fastnoise.simulation.systems import SystemWalk

ALIGNMENT = 4  # a walk can be taken up again at any multiple of this many samples
_BURN_IN = 60  # e-foldings after which two paths with the same deviates nearly always agree to the last bit
_WARM_UP = 20  # responses, after which the sensor has forgotten that it began at x
_NOTHING = np.empty(0)


def check_seed(seed: int | None) -> int:
    """The seed as an int, or a fresh one."""
    return secrets.randbits(63) if seed is None else checks.whole("seed", seed, 0, 2**64 - 1)


def _escaped(path: int | None, sample: int) -> ValueError:
    return ValueError(
        f"{'the path' if path is None else f'path {path}'} escaped from its well at sample {sample:,}, as the "
        "model has no stationary density. Simulate fewer samples, lower D2, or add a term to D1 that brings x back"
    )


class Walk:
    """Paths of one model, each named by a seed and a path number, that move on together.

    Attributes:
        position: the next sample.
        state: [path] holds x there, in the scheme's coordinate, and then the instrument's state if there is one.
            The two are a full checkpoint.
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        seeds: Sequence[int],
        paths: Sequence[int] | None = None,
        substeps: int | None = None,
    ) -> None:
        table = require_model(model)._well
        if substeps is not None:
            substeps = checks.whole("substeps", substeps, 1, MAX_SUBSTEPS)
        instrument = model._instrument.in_samples(checks.positive("dt", dt))
        self.scheme, merging = prepare(table, float(dt), substeps, instrument.blurs)
        self.substeps = self.scheme.substeps
        self._sigma, self._merging = model.sigma, max(merging, instrument.response, instrument.tau_corr)
        self._shares = None if instrument.is_ideal else shares_of(instrument, self.scheme.substeps)
        keys = np.array(seeds, np.uint64)
        numbers = np.zeros_like(keys) if paths is None else np.array(paths, np.uint64)
        self._names = np.stack([keys, numbers], axis=1).view(np.int64)
        deviates = np.empty((len(keys), 2))
        initial_deviates(keys, numbers, np.empty(4, np.uint64), deviates)
        self.position, self._lead = 0, 0
        self.state = np.zeros((len(keys), 1 if instrument.is_ideal else sensor.STATE))
        self.state[:, sensor.X] = table.quantile(deviates[:, 1])
        if instrument.sigma_corr:
            self.state[:, sensor.CORRELATED] = instrument.sigma_corr * deviates[:, 0]
        if instrument.blurs:
            self._warm_up(BURST * math.ceil((1 + _WARM_UP * instrument.response) / BURST))

    def _warm_up(self, samples: int) -> None:
        """Run through samples that come before the first, so that it has a past."""
        jobs = np.zeros((len(self.state), 5), np.int64)
        jobs[:, :2], jobs[:, 3] = self._names, samples
        self.state, self._lead = self._run(jobs, self.state, _NOTHING), samples

    def fill(self, out: Floats) -> None:
        """Write the next samples into the C-contiguous `out`, one row for each path.

        Too few paths to fill the lanes are cut into stretches of time. A stretch starts from a guess, some
        way early; paths that share their deviates merge, so the guess is forgotten. Each join is checked
        to the last bit and run again if it fails, so the result is that of one step after another.
        """
        if self.position % ALIGNMENT:
            raise ValueError(f"a walk cannot go on from sample {self.position}; stop at multiples of {ALIGNMENT}")
        paths, n = out.shape
        burn_in = BURST * math.ceil(min(_BURN_IN * self._merging, n) / BURST)
        stretches = max(1, min(WIDTH * thread_count() // paths, n // burn_in))
        length = BURST * math.ceil(n / stretches / BURST)
        first = np.arange(0, n, length)
        jobs = np.empty((paths, len(first), 5), np.int64)
        jobs[..., :2] = self._names[:, None]
        jobs[..., 2], jobs[..., 3] = self._lead + self.position + first, np.minimum(length, n - first)
        jobs[..., 4] = n * np.arange(paths)[:, None] + first
        starts = np.repeat(self.state[:, None], len(first), axis=1)
        if len(first) > 1:
            early = jobs[:, 1:].copy()
            early[..., 2] -= burn_in
            early[..., 3] = burn_in
            starts[:, 1:] = self._run(early, starts[:, 1:], _NOTHING)
        ends = self._run(jobs, starts, out.reshape(-1))
        while (torn := (starts[:, 1:].view(np.int64) != ends[:, :-1].view(np.int64)).any(2)).any():
            starts[:, 1:] = ends[:, :-1]
            ends[:, 1:][torn] = self._run(jobs[:, 1:][torn], starts[:, 1:][torn], out.reshape(-1))
        if np.isnan(ends).any():
            for path, sample in np.argwhere(np.isnan(out))[:1].tolist():  # unless that came after the last sample
                raise _escaped(path if paths > 1 else None, self.position + sample)
        self.position, self.state = self.position + n, ends[:, -1].copy()

    def _run(self, jobs: Ints, starts: Floats, out: Floats) -> Floats:
        rows, x = jobs.reshape(-1, 5), starts.reshape(-1, starts.shape[-1]).copy()
        worthwhile = len(rows) > WIDTH and len(rows) * int(rows[0, 3]) * self.scheme.substeps > 200_000
        integrate.threaded(worthwhile, tuple(self.scheme), self._shares, rows, np.full(len(x), self._sigma), x, out)
        return x.reshape(starts.shape)


def walk_of(
    model: Model | System,
    dt: float,
    seeds: Sequence[int],
    paths: Sequence[int] | None = None,
    substeps: int | None = None,
) -> Walk | SystemWalk:
    if is_system(model):
        from fastnoise.simulation.systems import SystemWalk

        return SystemWalk(model, checks.positive("dt", dt), seeds, paths, substeps)
    return Walk(model, dt, seeds, paths, substeps)


def _at_times(model: Model | System, times: Any, seed: int, paths: int | None, substeps: int | None) -> Any:
    from fastnoise.simulation.uneven import blank_at, draw_at

    source = blank_at(times, paths)
    if is_system(model):
        from fastnoise.simulation.systems import system_at

        return system_at(model, source, seed, paths, substeps)
    lengths = np.diff(source.breaks)
    if source.times is None:  # where each segment is a single sample, any step will do
        out = simulate(
            model, source.longest, dt=source.about.dt or 1.0, seed=seed, paths=len(lengths), substeps=substeps
        )
        values = out[np.arange(source.longest) < lengths[:, None]]
    else:
        steps = None if substeps is None else checks.whole("substeps", substeps, 1, MAX_SUBSTEPS)
        values = draw_at(require_model(model), source, seed, steps)
        for lost in np.flatnonzero(np.isnan(values))[:1].tolist():
            path = int(source.breaks.searchsorted(lost, "right")) - 1
            raise _escaped(path if len(lengths) > 1 else None, lost - int(source.breaks[path]))
    return source.reshape(values) if paths is None else np.array(source.reshape(values))


def simulate(
    model: Model | System,
    n: int | None = None,
    *,
    dt: float | None = None,
    times: Any = None,
    seed: int | None = None,
    paths: int | None = None,
    substeps: int | None = None,
) -> Any:
    """Draw the observed series, y = x + σζ or what the model's instrument gives, stationary from its first sample.

    Args:
        model: the process, its instrument and its measurement noise; a `Model`, or a `System`.
        n: samples in each path.
        dt: the time between samples.
        times: in place of n and dt, the time of each sample, in any order; or a list of such arrays, one for each path.
        seed: from 0 to 2⁶⁴ − 1. It fixes the hidden x whatever σ is; a longer series, or more paths, begin
            with the shorter ones.
        paths: the number of independent paths.
        substeps: integration steps for each sample, or each usual step. By default a step is at most a twentieth of the
            model's time scale.

    Returns:
        An array `(n,)`, or `(paths, n)` if `paths` is given; for a list of times, a list of arrays. A system's
        have a last axis for its variables.

    Raises:
        ValueError: for bad arguments, a model with neither a stationary density nor a well, or a path that
            escapes from a well with a way out, or goes where a system's D2 is not positive.
    """
    count = 1 if paths is None else checks.whole("paths", paths, 1, 2**32)
    if times is not None and dt is None and (n is None or (hasattr(times, "__len__") and n == len(times))):
        return _at_times(model, times, check_seed(seed), paths and count, substeps)
    if n is None or dt is None or times is not None:
        raise ValueError("give n and dt, the number of samples and the time between them; or else times alone")
    n, width = checks.whole("n", n, 1), [len(model.variables)] if is_system(model) else []
    try:
        out = np.empty((count, n, *width))
    except (MemoryError, ValueError):
        raise ValueError(
            f"{count * n:,} samples ({8e-9 * count * n * math.prod(width):,.0f} GB) do not fit in memory; "
            "write them to disk with `fastnoise simulate --out run.h5`"
        ) from None
    walk_of(model, dt, [check_seed(seed)] * count, range(count), substeps).fill(out)
    return out[0] if paths is None else out
