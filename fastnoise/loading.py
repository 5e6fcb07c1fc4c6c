"""`load`, and the series of a stored run for the commands that read a file."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fastnoise.io import formats
from fastnoise.io.readers import open_series

if TYPE_CHECKING:
    from fastnoise.data.series import Series
    from fastnoise.fitting.systems.result import SystemFit
    from fastnoise.io.runs import Run
    from fastnoise.result import Fit
    from fastnoise.sweeps.result import Sweep


def load(path: formats.PathLike) -> Fit | SystemFit | Sweep | Run:
    """The fit, sweep or run in a file that fastnoise wrote. A sweep or a run may be unfinished.

    Args:
        path: the HDF5 file.

    Returns:
        A `Fit`, a `SystemFit`, a `Sweep` or a `Run`, whichever the file holds.

    Raises:
        ValueError: for a file that is missing, foreign, damaged, or of a newer format.
    """
    source = formats.as_path(path)
    with formats.reading(source) as file:
        kind = formats.kind_of(file)
    if kind == "fit":
        from fastnoise.io.fits import load_fit

        return load_fit(source)
    if kind == "run":
        from fastnoise.io.runs import load_run

        return load_run(source)
    from fastnoise.sweeps.result import load_sweep

    return load_sweep(source)


def _is_run(path: str) -> bool:
    source, kind = formats.as_path(path), None
    with contextlib.suppress(ValueError):  # the readers say what is wrong with a file that is not ours
        if formats.is_hdf5(source):
            with formats.open_hdf5(source) as file:
                kind = formats.kind_of(file)
    if kind not in ("run", None):
        raise ValueError(f"{path} holds a stored {kind}, not a series; see it with `fastnoise show {path}`")
    return kind == "run"


def read_run_or_columns(path: str, columns: list[str], **options: Any) -> Series:
    """Like `read_columns`, but the run of a system stays on disk."""
    if not _is_run(path):
        from fastnoise.io.readers.api import read_columns

        return read_columns(path, columns, **options)
    from fastnoise.io.runs import load_run

    series = load_run(formats.as_path(path)).as_series()
    if options or tuple(columns) != series.names:
        raise ValueError(f"{path} is a run, which is fitted whole; leave out --columns and the flags for reading")
    return series


@contextlib.contextmanager
def open_run_or_series(path: str, **options: Any) -> Iterator[Series]:
    """Like `open_series`, but a run is read as it was written, with no search for gaps or for time."""
    if _is_run(path):
        from fastnoise.io.runs import load_run

        series = load_run(formats.as_path(path)).as_series()
        if options in ({}, {"column": "y"}):
            yield series
            return
        if series.names:
            raise ValueError(f"{path} is the run of a system, which is fitted whole; leave out the flags for reading")
        options = {"column": "y", "dt": series.dt} | options
    with open_series(path, **options) as series:
        yield series
