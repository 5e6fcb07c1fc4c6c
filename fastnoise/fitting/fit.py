"""`fit`: pose, estimate and diagnose; advise, if that went badly; and finish."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastnoise.data.source import as_source
from fastnoise.fitting.advice import advised
from fastnoise.fitting.attempt import attempt
from fastnoise.fitting.estimators import check_method
from fastnoise.fitting.finish import finish
from fastnoise.fitting.options import check_options
from fastnoise.model import Model
from fastnoise.result import Fit


def fit(
    y: Any,
    *,
    dt: float | None = None,
    times: Any = None,
    method: str = "moments",
    drift_degree: int = 1,
    diffusion_degree: int = 2,
    lags: int | ArrayLike | None = None,
    bins: int | ArrayLike | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | Model | None = None,
    exposure: float | str | None = None,
    response: float | str | None = None,
    noise: str = "white",
    trend: int | None = None,
    period: float | str | Sequence[float | str] | None = None,
    auto: bool = False,
) -> Fit:
    """Recover σ, the drift D1 and the diffusion D2 from a noisy series.

    Args:
        y: a one-dimensional array-like, a `(paths, n)` array, a list of segments, a pandas Series, a
            `Series`, a memory map or an h5py dataset. NaN and masked values are gaps.
        dt: the time between samples, unless y carries it.
        times: the time of each sample, in place of dt, as numbers or dates; a list of arrays for segments. They
            may be uneven, repeated or out of order.
        method: "moments", exact in the lag; "lind", the paper's; or "likelihood", the most precise.
        drift_degree, diffusion_degree: of the polynomials D1 and D2.
        lags: whole samples (at uneven times, usual steps), or a number N for all up to N. By default
            they follow from the data.
        bins: a count, or the edges.
        fixed: parameters to hold, such as `{"sigma": 0.1}`.
        start: where the optimiser starts, as a dict of some parameters or a `Model`.
        exposure: the time over which each sample is averaged, or "dt" for the whole step. No fit can find it.
        response: the time constant of a sensor that lags, or "fit".
        noise: what there is beside white noise: "correlated", faster than the process, or "wander", slower.
        trend: the degree of a polynomial in time, which is taken off the series.
        period: of a cycle that is taken off too, or a list of them; with a time axis also "day" or "year".
        auto: whether a fit that is flagged gives way to the best of its `advice`.

    Returns:
        The estimates with their errors. Read its `flags`, or print it, before you use them.

    Raises:
        ValueError: for bad input. A fit that fails is returned, with the flag `not_converged`.
    """
    options = check_options(
        check_method(method),
        drift_degree,
        diffusion_degree,
        noise,
        auto,
        lags=lags,
        bins=bins,
        fixed=fixed,
        start=start,
        exposure=exposure,
        response=response,
        trend=trend,
        period=period,
    )
    source = as_source(y, times, dt)
    done = advised(attempt(options, source, dt), source, dt)
    return finish(done.problem, done.estimate, done.diagnosis, done.advice)
