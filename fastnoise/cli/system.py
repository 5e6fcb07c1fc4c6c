"""`fastnoise fit --columns`: several variables of one process."""

from __future__ import annotations

import argparse
import dataclasses
from typing import TYPE_CHECKING

from fastnoise.cli import fitting
from fastnoise.cli.common import note
from fastnoise.io.readers import options

if TYPE_CHECKING:
    from fastnoise.data.series import Series

_SHARED = ("drift_degree", "diffusion_degree", "exposure", "fixed")
_DEFAULTS = {"method": "moments", "noise": "white"}


def _columns(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("several variables (with the degrees, --exposure, --fixed and --auto)")
    group.add_argument("--columns", type=_columns, metavar="C,C,…", help="fit these together, as one system")
    group.add_argument("--select", action="store_true", help="drop the terms that the data do not support")


def fit_series(arguments: argparse.Namespace, series: Series) -> int:
    """For a series with a column for each variable."""
    from fastnoise.fitting.systems.fit import fit_system

    chosen = fitting.model_options(arguments) | {"each": arguments.each}
    for name, value in chosen.items():
        if name not in (*_SHARED, "auto") and value and value != _DEFAULTS.get(name):
            raise ValueError(f"--{name} is for one variable; leave it out, or fit each alone with --column")
    result = fit_system(series, select=arguments.select, **{name: chosen[name] for name in _SHARED})
    if arguments.auto and result.advice:
        note(f"The first fit was flagged {', '.join(result.verdicts)}, so its advice was taken: {result.advice[0]}.")
        result = fit_system(series, **result.advice[0])
    return fitting.deliver(arguments, result, result)


def run(arguments: argparse.Namespace) -> int:
    from fastnoise.loading import read_run_or_columns

    series = read_run_or_columns(arguments.file, arguments.columns, **options.reader_options(arguments))
    for line in series.notes:
        note(line)
    timed = series.dt or series.time is not None
    return fit_series(arguments, series if timed else dataclasses.replace(series, dt=1.0, time_unit="sample"))
