"""`simulate` at the times that a user gives."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.source import Source, as_source
from fastnoise.kernels.simulation.random import initial_deviates
from fastnoise.kernels.simulation.uneven import integrate_at
from fastnoise.model import Model
from fastnoise.model.instrument import require_room_for
from fastnoise.simulation.scheme import prepare

_THREADS_FROM = 10_000  # samples


def blank_at(times: Any, paths: int | None) -> Source:
    """Zeros at those times, sorted and checked as for a fit, whose `reshape` undoes that."""
    if isinstance(times, list | tuple) and len(times) and np.ndim(times[0]) > 0:
        if paths is not None:
            raise ValueError("times is a list of segments, each of which is a path; leave out paths")
        return as_source([np.zeros(len(own)) for own in times], list(times))
    if np.ndim(times) != 1 or len(times) == 0:
        raise ValueError(f"times has shape {np.shape(times)}; give the time of each sample, or a list of such arrays")
    if paths is None:
        return as_source(np.zeros(len(times)), times)
    return as_source([np.zeros(len(times))] * paths, [times] * paths)


def draw_at(model: Model, source: Source, seed: int, substeps: int | None) -> Floats:
    """The samples of all segments end to end, for a source with uneven times."""
    assert source.times is not None
    table, instrument, paths = model._well, model._instrument, len(source.breaks) - 1
    if instrument.exposure:
        require_room_for(instrument.exposure, source.times, source.breaks)
    steps = np.delete(np.diff(source.times), source.breaks[1:-1] - 1)
    exact = len(table.drift) <= 2 and len(table.diffusion) == 1 and not instrument.blurs and substeps is None
    scheme, _ = prepare(table, float(steps.max()) if substeps is None else source.step(None), substeps, not exact)
    seeds, starts, out = np.full(paths, seed, np.uint64), np.empty((paths, 2)), np.empty(len(source))
    initial_deviates(seeds, np.arange(paths, dtype=np.uint64), np.empty(4, np.uint64), starts)
    starts[:, 1] = table.quantile(starts[:, 1])
    terms, threaded = np.array([model.sigma, *instrument]), paths > 1 and len(out) > _THREADS_FROM
    integrate_at.threaded(threaded, tuple(scheme), exact, terms, seeds, starts, source.times, source.breaks, out)
    return out
