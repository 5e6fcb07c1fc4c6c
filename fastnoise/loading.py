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


@contextlib.contextmanager
def open_run_or_series(path: str, **options: Any) -> Iterator[Series]:
    """Like `open_series`, but a run is read as it was written, with no search for gaps or for time."""
    source, kind = formats.as_path(path), None
    with contextlib.suppress(ValueError):  # the readers say what is wrong with a file that is not ours
        if formats.is_hdf5(source):
            with formats.open_hdf5(source) as file:
                kind = formats.kind_of(file)
    if kind == "run":
        from fastnoise.io.runs import load_run

        series = load_run(source).as_series()
        if options in ({}, {"column": "y"}):
            yield series
            return
        options = {"column": "y", "dt": series.dt} | options
    elif kind is not None:
        raise ValueError(f"{path} holds a stored {kind}, not a series; see it with `fastnoise show {path}`")
    with open_series(path, **options) as series:
        yield series
