"""Fit a series, then write the hidden signal and its uncertainty at every sample as CSV.

examples:
  fastnoise smooth core.csv --column d18O --out clean.csv
  fastnoise smooth bead.txt --dt 0.001 --model fit.h5 > clean.csv

The columns are time, the series as it was read, and the mean and std of x given all of it,
with the baseline added where the fit has one. Tracks have their label in a first column.
"""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from fastnoise.cli import fitting
from fastnoise.cli.common import DONE, NO_FIT, add_overwrite, check_output, note

if TYPE_CHECKING:
    import pandas as pd

    from fastnoise.data.series import Series
    from fastnoise.filtering import Smoothed
    from fastnoise.result import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fitting.add_file(parser)
    fitting.add_model(parser, "likelihood")
    parser.add_argument("--model", metavar="FIT.h5", help="use this stored fit's model instead of fitting")
    parser.add_argument("--out", metavar="FILE.csv", help="(default: standard output)")
    add_overwrite(parser)


def _check_limits(series: Series, arguments: argparse.Namespace) -> None:
    """The smoother's, which a fit by another method would meet only once it was done."""
    from fastnoise.filtering.record import require_filterable
    from fastnoise.fitting.options import check_options

    require_filterable(len(series))
    if not arguments.model:
        asked = check_options(**fitting.model_options(arguments))
        if asked.has_instrument and not asked.is_linear:
            raise ValueError(
                "smoothing takes exposure, response or correlated noise only for a linear drift and a constant "
                "diffusion; give --drift-degree 1 and --diffusion-degree 0"
            )


def _fit(series: Series, arguments: argparse.Namespace) -> Fit:
    from fastnoise import Fit, fit, load

    if not arguments.model:
        return fit(series, **fitting.model_options(arguments))
    stored = load(arguments.model)
    if not isinstance(stored, Fit):
        raise ValueError(f"{arguments.model} holds no fit; make one with `fastnoise fit FILE --out fit.h5`")
    if stored.time_unit and series.time_unit and stored.time_unit != series.time_unit:
        raise ValueError(
            f"the stored fit's rates are per {stored.time_unit}, but this series' dt is in {series.time_unit}; "
            "read both with the same --dt, or leave out --model"
        )
    return stored


def _table(series: Series, smoothed: Smoothed) -> pd.DataFrame:
    import numpy as np
    import pandas as pd

    name = series.name if series.name and series.name not in ("time", "mean", "std") else "y"
    counts, label = np.arange(len(series)), {}
    if series.breaks is not None:
        lengths = np.diff(series.breaks)
        counts -= np.repeat(series.breaks[:-1], lengths)
        title = series.group if series.group and series.group not in ("time", name, "mean", "std") else "segment"
        label = {title: np.repeat(np.arange(len(lengths)) if series.labels is None else series.labels, lengths)}
    time = counts * (series.dt or 1) if series.time is None else series.time
    values = np.asarray(series.values, float)
    return pd.DataFrame(label | {"time": time, name: values, "mean": smoothed.mean, "std": smoothed.std})


def run(arguments: argparse.Namespace) -> int:
    check_output(arguments.out, arguments.overwrite, arguments.file, arguments.model)
    with fitting.opened(arguments) as series:
        from fastnoise.filtering import smooth
        from fastnoise.model.stationary import NotStationaryError
        from fastnoise.report.csv import save_csv, write_csv

        if series.values.ndim != 1:
            raise ValueError(f"{arguments.file} holds several paths; smooth them in Python, with fastnoise.smooth")
        _check_limits(series, arguments)
        result = _fit(series, arguments)
        note(str(result))
        try:
            if not result.converged:
                raise NotStationaryError("the fit did not converge")
            table = _table(series, smooth(series, result))
        except NotStationaryError as error:
            note(f"fastnoise: nothing was written, as {error}. Try other degrees, or --diffusion-degree 0.")
            return NO_FIT
    if not arguments.out:
        write_csv(table, sys.stdout)
        return DONE
    save_csv(table, arguments.out)
    note(f"Wrote {len(table):,} rows to {arguments.out}.")
    return DONE
