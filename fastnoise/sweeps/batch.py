"""A worker's task: simulate some replicates of one point, and fit each."""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastnoise import blas, progress
from fastnoise._types import Floats
from fastnoise._version import __version__
from fastnoise.fitting.each import fit_batch
from fastnoise.fitting.options import check_options
from fastnoise.kernels.runtime.compile import serial
from fastnoise.kernels.simulation.random import WIDTH
from fastnoise.model.model import is_system
from fastnoise.simulation.walk import Walk
from fastnoise.sweeps import rows
from fastnoise.sweeps.replay import Replay
from fastnoise.sweeps.study import Study

SCRATCH = 2**22  # samples that the lanes share
LONGEST_HELD = 2**24  # a longer series is replayed


@dataclass(frozen=True)
class Batch:
    """All that a worker needs; it reads no file."""

    point: int
    replicates: range
    seeds: list[int]
    model: Any  # a Model or a System
    n: int
    dt: float
    substeps: int | None
    options: list[dict[str, Any]]
    parameters: list[str]
    version: str

    @classmethod
    def of(cls, study: Study, point: int, replicates: range) -> Batch:
        n, dt = int(study.points["n"][point]), float(study.points["dt"][point])
        seeds, options = rows.cell_seeds(study, point, replicates), [study.options(name) for name in study.methods]
        model = study.model_at(point)
        return cls(point, replicates, seeds, model, n, dt, study.substeps, options, study.parameters, __version__)


class _Scratch(threading.local):
    """Fresh memory costs about as much to touch as to fill with samples, so each thread keeps its own."""

    values = np.empty(0)

    def take(self, lanes: int, n: int) -> Floats:
        if len(self.values) < lanes * n:
            self.values = np.empty(lanes * n)
        return self.values[: lanes * n].reshape(lanes, n)


_scratch = _Scratch()


def lanes_for(n: int) -> int:
    """How many series to simulate side by side. A power of two, so that stretches of them fill the vector."""
    return min(WIDTH, 1 << max(SCRATCH // n, 1).bit_length() - 1)


def _series(batch: Batch, pause: Callable[[], None]) -> Iterator[Sequence[Any]]:
    """A few at a time, each valid until the next is asked for."""
    walk = functools.partial(Walk, batch.model, batch.dt, substeps=batch.substeps)
    lanes = lanes_for(batch.n)
    for first in range(0, len(batch.seeds), lanes):
        seeds = batch.seeds[first : first + lanes]
        if batch.n > LONGEST_HELD:
            yield from ([Replay(walk([seed]), batch.n, pause)] for seed in seeds)
        else:
            values = _scratch.take(len(seeds), batch.n)
            walk(seeds).fill(values)
            yield list(values)


def _fill(table: NDArray[np.void], batch: Batch, pause: Callable[[], None]) -> None:
    first, checked = 0, [check_options(**options) for options in batch.options]
    for series in _series(batch, pause):
        for column, options in enumerate(checked):
            together = len(series) if options.is_one_kernel and not options.auto else 1  # so that a pause is near
            for k in range(0, len(series), together):
                pause()
                outcomes = fit_batch(options, series[k : k + together], batch.dt)
                rows.fill(table[first + k : first + k + together, column], batch.parameters, outcomes)
        first += len(series)


def run_batch(batch: Batch, stop: threading.Event | None = None) -> tuple[NDArray[np.void], float]:
    """The rows as [replicate, method], and the seconds that they took. Setting `stop` abandons them."""
    if batch.version != __version__:
        raise ValueError(f"a worker has fastnoise {__version__}, not {batch.version}; install the same on every node")

    def pause() -> None:
        if stop is not None and stop.is_set():
            raise CancelledError

    began, methods = time.perf_counter(), [options["method"] for options in batch.options]
    table = np.zeros((len(batch.seeds), len(methods)), rows.row_type(batch.parameters, methods))
    table["point"], table["method"] = batch.point, methods
    table["replicate"], table["seed"] = np.array(batch.replicates)[:, None], np.array(batch.seeds)[:, None]
    with serial(), progress.hidden(), blas.single_threaded():
        if is_system(batch.model):
            from fastnoise.sweeps.systems import outcomes_of

            rows.fill(table[:, 0], batch.parameters, outcomes_of(batch, pause, SCRATCH, LONGEST_HELD))
        else:
            _fill(table, batch, pause)
    return table, time.perf_counter() - began
