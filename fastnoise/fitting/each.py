"""`fit_each`: many series, fitted side by side in one kernel."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from fastnoise import checks, progress
from fastnoise._types import Floats, Ints
from fastnoise.data.objects import Rows, is_a, is_list_of_segments, unwrap
from fastnoise.data.series import Segments, Series
from fastnoise.data.source import Source, as_source
from fastnoise.fitting.advice import advised
from fastnoise.fitting.attempt import attempt
from fastnoise.fitting.diagnosis.verdicts import MISFITS
from fastnoise.fitting.estimators import check_method
from fastnoise.fitting.finish import in_units
from fastnoise.fitting.options import Options, check_options
from fastnoise.fitting.problem import FEWEST_SAMPLES, prepared
from fastnoise.kernels.fitting.finish import COVARIANCE, FIRST, PIVOT, THETA
from fastnoise.kernels.fitting.rows import FACTS, fit_rows
from fastnoise.kernels.runtime.compile import thread_count
from fastnoise.model import Model
from fastnoise.quantiles import student
from fastnoise.result import FLAGS, spelt
from fastnoise.summary.sample import IN_MEMORY, Sample

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = ("", "_stderr", "_low", "_high", "_first")  # of a parameter's columns
_SAMPLES = 2**21  # for each thread between returns to Python, where Ctrl-C is heard
_FIT = 10**5  # samples whose pass takes as long as the rest of a fit
_BITS = np.array([1 << FLAGS.index(name) if name in FLAGS else 0 for name in FACTS])
_FAILED = 1 << FLAGS.index("not_converged")  # as free diffusion may
_MENDABLE = sum(1 << FLAGS.index(name) for name in ("not_converged", "too_coarse", "too_short", *MISFITS))


class Outcomes(NamedTuple):
    """Of some series, one in each row."""

    numbers: Floats  # [series, parameter] holds what SUFFIXES name; the interval is at 95%
    flags: Ints  # bit k stands for FLAGS[k]
    errors: list[Exception | None]  # why there is no fit


class _Timed(NamedTuple):
    values: Any
    times: Any


def _end_to_end(arrays: Sequence[Any]) -> Any:
    """Rows that follow one another in one array are not copied, since fresh memory costs as much as their pass."""
    first = arrays[0]
    for a, b in itertools.pairwise(arrays):
        if first.base is None or b.base is not first.base or a.ctypes.data + a.nbytes != b.ctypes.data:
            return np.concatenate(arrays)
    return as_strided(first, (sum(map(len, arrays)),), (first.itemsize,))


def _side_by_side(options: Options, ready: list[tuple[Sample, float]]) -> tuple[Floats, Ints]:
    """What `fit_rows` gives, for series that their samples hold whole."""
    size, parts = options.parameters.size, [(sample.values, sample.ordered, sample.breaks) for sample, _ in ready]
    values, ordered, breaks = (_end_to_end(arrays) for arrays in zip(*parts, strict=True))
    values.flags.writeable = False  # as a source's are, so that the same compiled code serves
    starts = np.cumsum([(0, 0, 0), *([len(array) for array in arrays] for arrays in parts)], axis=0)
    numbers, facts = np.empty((len(ready), COVARIANCE + size, size)), np.zeros((len(ready), len(FACTS)), np.int64)
    dts, shares = np.array([dt for _, dt in ready]), min(thread_count(), len(ready))
    fit_rows.threaded(
        shares > 1, options.request, *options.variant, values, ordered, breaks, starts, dts, shares, numbers, facts
    )
    return numbers, facts


def _alone(options: Options, source: Source, dt: float | None) -> tuple[Floats, float, int]:
    """The same steps as `fit`, with advice only for `auto`: the numbers, their freedom, and the flags."""
    done = attempt(options, source, dt)
    done = advised(done, source, dt) if options.auto else done
    numbers, names = in_units(done.problem, done.estimate, done.diagnosis), done.problem.parameters.names
    picks = np.array([[name == other for other in names] for name in options.parameters.names], float)
    if names != options.parameters.names:
        numbers = np.vstack([numbers[:COVARIANCE] @ picks.T, picks @ numbers[COVARIANCE:] @ picks.T])
    return numbers, done.estimate.freedom, sum(1 << FLAGS.index(flag) for flag in done.flags)


def _tabulate(options: Options, numbers: Floats, freedom: Floats, flags: Ints) -> Floats:
    """As a `Fit` would give them."""
    parameters, pivot, variances = options.parameters, numbers[:, PIVOT], numbers[:, COVARIANCE:].diagonal(0, 1, 2)
    values, slopes = parameters.values(numbers[:, THETA]), parameters.slopes(pivot, variances)
    half = np.array([student(0.975, count) for count in freedom.tolist()])[:, None] * np.sqrt(abs(variances))
    low, high = parameters.intervals(values, pivot, half, flags & 1 << FLAGS.index("no_noise"))
    return np.stack(
        [values, np.sqrt(abs(variances * (slopes * slopes))), low, high, parameters.values(numbers[:, FIRST])], axis=2
    )


def fit_batch(options: Options, batch: Sequence[Any], dt: float | None) -> Outcomes:
    """A series that the kernel cannot take, or refuses, is fitted alone, and that gives the reason."""
    size, count = options.parameters.size, len(batch)
    numbers, freedom = np.zeros((count, COVARIANCE + size, size)), np.zeros(count)
    flags, errors, sources, ready = np.zeros(count, np.int64), list[Exception | None]([None] * count), {}, {}
    for k, y in enumerate(batch):
        try:
            sources[k] = source = as_source(y.values, y.times) if isinstance(y, _Timed) else as_source(y, dt=dt)
            if options.is_one_kernel and len(source) <= IN_MEMORY and source.times is None:
                _, step, sample, _ = prepared(options, source, dt)
                ready[k] = sample, step
        except ValueError as error:
            errors[k] = error
    if rows := list(ready):
        numbers[rows], facts = _side_by_side(options, list(ready.values()))
        freedom[rows], flags[rows] = facts[:, FACTS.index("freedom")], facts @ _BITS
        freedom[flags & (_MENDABLE if options.auto else _FAILED) != 0] = 0
        freedom[options.steep_terms(numbers[:, PIVOT], numbers[:, COVARIANCE:]).any(1)] = 0
    for k in (k for k in sources if not (freedom[k] or errors[k])):
        try:
            numbers[k], freedom[k], flags[k] = _alone(options, sources[k], dt)
        except (CancelledError, MemoryError, OSError, ImportError):
            raise  # faults of the machine, not of the series
        except Exception as error:
            errors[k] = error
    failed = freedom == 0
    numbers[failed], freedom[failed] = 0.0, math.inf
    table = _tabulate(options, numbers, freedom, flags)
    table[failed] = table[np.isnan(table)] = math.nan  # a NaN's sign depends on how it arose; files get one spelling
    return Outcomes(table, flags, errors)


def reason(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def _paths_of(rows: Rows) -> list[Rows]:
    """Of a labelled array, whichever way round it is."""
    values, along = np.asarray(rows.series.values[...]), -1 if rows.along is None else rows.along
    paths = np.moveaxis(values, along, -1).reshape(-1, values.shape[along])
    return [replace(rows, series=replace(rows.series, values=path), along=0) for path in paths]


def _check_series(series: Any, dt: float | None) -> Iterable[Any]:
    advice = "give a 2-D array with a series in each row, or a list of series"
    if isinstance(series, Series) and series.values.ndim == 1:
        if series.breaks is None:
            raise ValueError("series has no tracks; read it with group=, or for one series use fit")
        return series.segments
    labelled = is_a(series, "xarray", "DataArray") or is_a(series, "netCDF4", "Variable")
    if labelled or is_a(series, "h5py", "Dataset"):
        rows = unwrap(series, dt)
        if sum(length > 1 for length in series.shape) == 2 and rows.along is not None:
            return _paths_of(rows)
        if series.ndim == 2 and series.shape[1] >= FEWEST_SAMPLES:  # row by row, as it may not fit in memory
            values = rows.series.values
            return (replace(rows.series, values=values[k]) for k in range(series.shape[0]))
    series = series.values if isinstance(series, Series) else series
    if hasattr(series, "columns"):
        raise ValueError(f"series is a table; {advice}, such as [table[name] for name in table.columns]")
    if isinstance(series, str | bytes | Mapping | set) or not np.iterable(series):
        raise ValueError(f"series is a {type(series).__name__}; {advice}")
    shape = getattr(series, "shape", None)
    if shape is not None and len(shape) != 2 and getattr(series, "dtype", None) != np.dtype(object):
        raise ValueError(f"series has shape {shape}; {advice}. For one series, use fit")
    if isinstance(series, list | tuple) and series and np.isscalar(series[0]) and not isinstance(series[0], str):
        raise ValueError(f"series is a list of numbers; {advice}. For one series, use fit")
    if shape is not None and len(shape) == 2 and shape[1] < FEWEST_SAMPLES <= shape[0]:
        raise ValueError(f"series has shape {shape}, but time runs along the last axis; give series.T")
    return np.asarray(series) if isinstance(series, np.matrix) else series


def _with_times(series: Iterable[Any], times: Any) -> Iterator[_Timed]:
    """One row of times serves all series."""
    own = is_list_of_segments(times) or np.ndim(times) == 2
    rows, missing = iter(times) if own else itertools.repeat(times), object()
    mismatch = "times and series differ in number; give one row of times for all series, or one for each"
    if own and isinstance(series, Sized) and len(series) != len(times):
        raise ValueError(mismatch)
    for y in series:
        if (row := next(rows, missing)) is missing:
            raise ValueError(mismatch)
        yield _Timed(y.copy() if isinstance(series, Iterator) and isinstance(y, np.ndarray) else y, row)


def _batches(series: Iterable[Any], alone: bool) -> Iterator[list[Any]]:
    batch, work, threads = [], 0, thread_count()
    for y in series:
        batch.append(y.copy() if isinstance(series, Iterator) and isinstance(y, np.ndarray) else y)  # it may refill y
        y = y.values if isinstance(y, _Timed) else y.series if isinstance(y, Rows) else y
        work += _FIT + (y.size if isinstance(y, np.ndarray) else len(y) if hasattr(y, "__len__") else 0)
        if alone or (work >= threads * _SAMPLES and (len(batch) % threads == 0 or work > threads * IN_MEMORY)):
            yield batch
            batch, work = [], 0
    if batch:
        yield batch


def fit_each(
    series: Any,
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
) -> pd.DataFrame:
    """Fit many series, each on its own. The numbers and flags are those of `fit`, with no advice or tables.

    So rival readings, which need the advice, make a row `ambiguous` only with `auto`.

    Args:
        series: a 2-D array with a series in each row, a list of anything that `fit` takes, or a `Series` of tracks.
        dt: the time between samples, unless each series carries it.
        times: in place of dt, the time of each sample: one row for all series, or one for each.
        method, drift_degree, diffusion_degree, lags, bins, fixed, start: as for `fit`.
        exposure, response, noise, trend, period: likewise.
        auto: as for `fit`. The columns stay those of the model that was asked for, whatever terms a series gains.

    Returns:
        A row for each series. Each parameter has its estimate, such as `d11`, then `d11_stderr`, the 95% interval
        `d11_low` and `d11_high`, and the uncorrected `d11_first`. Then come `converged`, and `flags` with commas
        between. A series that `fit` would refuse gets NaN, the flag `not_converged`, and the reason under `error`.
        The rows of tracks are indexed by their labels.

    Raises:
        ValueError: for bad options, or for `series` that is not a collection of series.
    """
    import pandas as pd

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
    series, found = _check_series(series, dt), [fit_batch(options, [], dt)]
    if dt is not None and times is not None:
        raise ValueError("both dt and times were given; leave out one of them")
    if dt is not None:
        checks.positive("dt", dt)
    elif times is None and isinstance(series, np.ndarray) and series.ndim == 2:
        raise ValueError("dt is missing, and an array has no time axis; give dt, the time between samples (or dt=1)")
    with (
        progress.bar(len(series) if isinstance(series, Sized) else None, "series", "fitting") as advance,
        progress.hidden(),
    ):
        for batch in _batches(series if times is None else _with_times(series, times), not options.is_one_kernel):
            found.append(fit_batch(options, batch, dt))
            advance(len(batch))
    numbers, flags = np.concatenate([part.numbers for part in found]), np.concatenate([part.flags for part in found])
    errors, failure = [error for part in found for error in part.errors], 1 << FLAGS.index("not_converged")
    flags[[error is not None for error in errors]] = failure
    names = [name + suffix for name, suffix in itertools.product(options.parameters.names, SUFFIXES)]
    table = pd.DataFrame(numbers.reshape(len(flags), len(names)), columns=names)
    table["converged"], table["flags"] = flags & failure == 0, [spelt(bits) for bits in flags.tolist()]
    table["error"] = ["" if error is None else reason(error) for error in errors]
    if isinstance(series, Segments) and series.whole.labels is not None:
        table.index = pd.Index(series.whole.labels, name=series.whole.group)
    return table
