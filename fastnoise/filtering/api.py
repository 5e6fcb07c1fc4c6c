"""`log_likelihood` and `smooth`."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastnoise._types import Floats
from fastnoise.data.source import Source, as_source
from fastnoise.filtering.course import Laid
from fastnoise.filtering.record import Record
from fastnoise.model.instrument import require_room_for
from fastnoise.model.model import Model, require_model
from fastnoise.model.parameters import Parameters, parameters_of, terms_of
from fastnoise.model.polynomials import shift

_TAIL = 1e-7  # of the stationary density, left off the grid on each side
_PER_OCTAVE = 12  # kinds of uneven steps, which are then within 3% of their own length
_FREE = 30.0  # ranges of the series, in the spread of a process that stands for free diffusion
_FURTHEST = 1e4  # in standard deviations, however heavy the tails


class _Filter(NamedTuple):
    grid: Laid | None
    parameters: Parameters
    theta: Floats


def _set_up(source: Source, model: Model, dt: float | None) -> tuple[Record, _Filter, float, float]:
    """In units that the model sets, since the series may be a single sample."""
    table, step = require_model(model)._table, source.step(dt)
    low, middle, high = table.quantile([0.16, 0.5, 0.84]).tolist()
    centre, scale = table.origin + middle, (high - low) / 2
    drift, diffusion = shift(table.drift, middle, scale) / scale, shift(table.diffusion, middle, scale) / scale**2
    instrument = model._instrument.in_samples(step, scale)
    parameters = parameters_of(len(drift) - 1, len(diffusion) - 1, terms_of(model.response > 0, model.sigma_corr > 0))
    if not (instrument.is_ideal or parameters.is_linear):
        raise ValueError(
            "the exact filter takes exposure, response or correlated noise only for a linear drift and a constant "
            "diffusion; fit with drift_degree=1 and diffusion_degree=0. Method 'moments' fits the other models, "
            "but cannot smooth"
        )
    theta = parameters.join((model.sigma / scale) ** 2, drift * step, diffusion * step, instrument)
    if source.times is not None and model.exposure:
        require_room_for(model.exposure, source.times, source.breaks)
    record = Record(source, centre, scale, instrument.exposure)
    ends = np.clip((table.quantile([_TAIL, 1 - _TAIL]) - middle) / scale, -_FURTHEST, _FURTHEST).tolist()
    grid = None if parameters.is_linear else record.grid(parameters, theta, 1.0, 1.0, (ends[0], ends[1]), _PER_OCTAVE)
    return record, _Filter(grid, parameters, theta), centre, scale


def _confined(model: Model, source: Source) -> Model:
    """Free diffusion has no density to start from, so it gets a pull that is too weak to matter."""
    if any(model.drift[1:]) or any(model.diffusion[1:]) or not model.diffusion[0] > 0:
        return model
    values = source.read(0, len(source))
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if not high > low:
        return model
    rate = model.diffusion[0] / (_FREE * (high - low)) ** 2
    return dataclasses.replace(model, drift=(rate * (low + high) / 2, -rate), diffusion=model.diffusion[:1])


def _unpacked(y: Any, times: Any, dt: float | None, model: Any) -> tuple[Source, Source, Model]:
    """The series, the same less a fit's baseline, and the model."""
    source = as_source(y, times, dt)
    if getattr(model, "_baseline", None) is None:
        return source, source, getattr(model, "model", model)
    from fastnoise.summary.baseline import less_baseline

    return source, less_baseline(source, model._baseline), model.model


def log_likelihood(y: Any, model: Any, *, dt: float | None = None, times: Any = None) -> float:
    """ln of the density of the series under the model, by an exact filter.

    Each segment starts from the stationary density, and gaps are integrated over. A sample more than about
    six standard deviations from its prediction counts as if it were at six, so the result is always finite.

    Args:
        y: anything that `fit` takes.
        model: a `Model` with a stationary density; or a `Fit`, whose baseline is then taken off y.
        dt, times: as for `fit`.

    Returns:
        The log-likelihood, for a density in the units of y.

    Raises:
        ValueError: for a bad series or dt, a model with no stationary density, or a nonlinear one with an instrument.
    """
    record, chosen, _, scale = _set_up(*_unpacked(y, times, dt, model)[1:], dt)
    with record.reporting(len(record)):
        scores = record.at(*chosen)
    return scores.log_likelihood - record.n * math.log(scale)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The hidden x at each sample, gaps included, given the whole series. Both have the shape of y.

    Attributes:
        mean, std: of the posterior; for a list of segments, each is a list of arrays.
    """

    mean: Any
    std: Any


def smooth(y: Any, model: Any, *, dt: float | None = None, times: Any = None) -> Smoothed:
    """Take the noise out of a series.

    Args:
        y: anything that `fit` takes.
        model: a `Model` with a stationary density or of free diffusion; or a `Fit`, whose baseline is taken off y and
            added to the mean.
        dt, times: as for `fit`.

    Returns:
        The mean and the standard deviation of the hidden x at each sample, given the whole series.

    Raises:
        ValueError: for a bad series or dt, a model with no stationary density, or a nonlinear one with an instrument.
    """
    source, rest, process = _unpacked(y, times, dt, model)
    record, chosen, centre, scale = _set_up(rest, _confined(require_model(process), rest), dt)
    with record.reporting(len(record)):
        both = record.posterior(*chosen)
    both *= scale
    both[0] += centre
    if process.sigma == 0 and process._instrument.is_ideal:
        seen = ~np.isnan(record.series.y)
        both[0, seen], both[1, seen] = record.series.y[seen], 0.0
    if rest is not source:
        from fastnoise.summary.baseline import baseline_at

        both[0] += baseline_at(source, model._baseline, np.arange(len(source)))
    return Smoothed(source.reshape(both[0]), source.reshape(both[1]))
