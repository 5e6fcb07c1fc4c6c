"""`fit_system`: estimate and diagnose; advise, if that went badly; and finish."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastnoise.data.series import Series
from fastnoise.data.source import Source
from fastnoise.data.vectors import as_vectors
from fastnoise.fitting.systems.estimate import Estimate, estimate, typical
from fastnoise.fitting.systems.options import METHOD, Options, check_options, name_variables
from fastnoise.fitting.systems.result import SystemFit
from fastnoise.fitting.systems.verdicts import Diagnosis, diagnose
from fastnoise.kernels.systems.sums import SAMPLES, STEPS
from fastnoise.result import FLAGS

_TRACE, _CLOUD = 1000, 20_000  # samples that are kept for the figure
_SMALL = 64  # monomials or parameters, for which BLAS keeps to one thread by itself


def _sources(Y: Any, times: Any, dt: float | None) -> list[Source]:
    """As `as_vectors`, and `(paths, n, d)` too."""
    if isinstance(Y, Series):  # whose notes were told when it was read
        Y = replace(Y, notes=())
    if not (isinstance(Y, np.ndarray) and Y.ndim == 3 and Y.size):
        return as_vectors(Y, times, dt)
    if times is not None:
        return as_vectors(list(Y), [times] * len(Y) if np.ndim(times[0]) == 0 else list(times), dt)
    breaks = Y.shape[1] * np.arange(len(Y) + 1)
    return [replace(source, breaks=breaks) for source in as_vectors(Y.reshape(-1, Y.shape[2]), None, dt)]


def _repeatable(options: Options) -> contextlib.AbstractContextManager[Any]:
    """How BLAS rounds a large product depends on its threads."""
    if max(options.layout.count, len(options.layout.guesses)) <= _SMALL:
        return contextlib.nullcontext()
    from fastnoise import blas

    return blas.single_threaded()


def _finish(found: Estimate, diagnosis: Diagnosis, advice: list[dict[str, Any]]) -> SystemFit:
    options, units, source, scatter = found.options, found.units, found.sources[0], found.scatter
    theta = found.space.origin if found.root is None else found.root.theta
    if "noise_only" in diagnosis.verdicts:
        scatter = None
    held, names, n = found.space.held, np.array(units.layout.names(options.variables)), round(found.tallies[SAMPLES])
    exposure = units.step if isinstance(options.exposure, str) else options.exposure
    sample = found.pilot.sample
    trace = np.stack([each.read(0, min(_TRACE, len(source))) for each in found.sources], axis=1)
    details: dict[str, Any] = {"widths": found.pilot.plan.widths.tolist(), "steps": round(found.tallies[STEPS])}
    details |= diagnosis.figures | {"trace": trace, "trace_breaks": source.breaks[source.breaks <= len(trace)]}
    details |= {} if source.times is None else {"uneven": True}
    details |= {"typical": typical(found, found.root, scatter)} if found.root and scatter else {}
    details["cloud"] = sample[:, :: sample.shape[1] // _CLOUD + 1].T * units.scale + units.centre
    return SystemFit(
        method=METHOD,
        model=units.system(units.values(theta, held), options.variables, exposure),
        degrees=options.degrees,
        verdicts={flag: diagnosis.verdicts[flag] for flag in FLAGS if flag in diagnosis.verdicts},
        notes=(*source.notes, *diagnosis.notes),
        n=n,
        gaps=len(source) - n,
        segments=len(source.breaks) - 1,
        dt=units.step,
        fixed=tuple(names[~np.isnan(options.held)].tolist()),
        dropped=tuple(names[found.dropped].tolist()),
        units=tuple(each.about.unit for each in found.sources),
        time_unit=source.about.time_unit,
        details=details,
        advice=advice,
        _theta=theta,
        # Laid out as in a loaded fit, since that decides the errors' last bits
        _moves=np.full((1, len(theta)), np.nan) if scatter is None else np.ascontiguousarray(scatter.moves),
        _freedom=np.inf if scatter is None else scatter.freedom,
        _held=held,
        _centre=units.centre,
        _scale=units.scale,
    )


def fit_sources(options: Options, sources: Sequence[Source], dt: float | None, advised: bool) -> SystemFit:
    with _repeatable(options), np.errstate(all="ignore"):  # a fit that overflows is flagged, not warned of
        found = estimate(options, sources, sources[0].step(dt))
        diagnosis, advice = diagnose(found), []
        if advised and diagnosis.worst:
            from fastnoise.fitting.systems.advice import advise

            advice = advise(found, diagnosis)
        return _finish(found, diagnosis, advice)


def fit_system(
    Y: Any,
    *,
    dt: float | None = None,
    times: Any = None,
    drift_degree: int = 1,
    diffusion_degree: int = 2,
    exposure: float | str | None = None,
    fixed: Mapping[str, Any] | None = None,
    select: bool = False,
    variables: Sequence[str] | None = None,
) -> SystemFit:
    """Recover the drift vector D1, the diffusion matrix D2 and the noise's covariance from noisy coordinates.

    Args:
        Y: an `(n, d)` array, DataFrame, `Series`, memory map or h5py dataset; a list of them, or `(paths, n, d)`, for
            several trajectories. A row with a NaN is a gap.
        dt: the time between samples, unless Y carries it.
        times: in place of dt, the time of each sample; a list of arrays for several trajectories.
        drift_degree, diffusion_degree: the total degrees of the polynomials in D1 and in D2.
        exposure: the time over which each sample is averaged, or "dt" for the whole step. No fit can find it.
        fixed: what to hold: a name in `params`, such as `{"D1[u]:v": 0}`; a whole polynomial, such as `{"D2[u v]": 0}`
            or `{"D1[u]": "v"}`; or the whole covariance, as "noise".
        select: whether to drop the terms that the data do not support.
        variables: a name for each column. By default they are Y's own, or x1, x2, …

    Returns:
        The estimates with their errors. Read its `flags`, or print it, before you use them.

    Raises:
        ValueError: for bad input, constant or collinear columns, or too many terms for the data. A fit that fails is
            returned, with the flag `not_converged`.
    """
    sources = _sources(Y, times, dt)
    names = name_variables(variables, [source.about.name for source in sources])
    return fit_sources(check_options(names, drift_degree, diffusion_degree, exposure, fixed, select), sources, dt, True)
