"""What the commands that fit a file share: their flags, opening the file, and the exit status."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fastnoise.checks import NOISES
from fastnoise.cli.common import (
    DONE,
    NO_FIT,
    add_overwrite,
    check_figure,
    check_output,
    note,
    numbers,
    whole_number,
)
from fastnoise.fitting.estimators import METHODS
from fastnoise.io.readers import options

if TYPE_CHECKING:
    from fastnoise.data.series import Series
    from fastnoise.fitting.systems.result import SystemFit
    from fastnoise.result import Fit


def _lags(text: str) -> int | list[int]:
    first, dash, last = text.partition("-") if "," not in text and text[:1] != "-" else (text, "", "")
    if dash:
        low, high = whole_number(first), whole_number(last)
        return list(range(low, min(high, low + 1000) + 1))  # enough for `fit` to refuse a longer range
    return [whole_number(word) for word in text.split(",") if word] if "," in text else whole_number(text)


def _bins(text: str) -> int | list[float]:
    return numbers(text) if "," in text else whole_number(text)


def _time_or_word(text: str) -> float | str:
    """`fit` judges the word."""
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _periods(text: str) -> list[float | str]:
    return [_time_or_word(word) for word in text.split(",")]


def _assignments(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like sigma=0.1,d21=0") from None


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="text, xlsx, npy, npz, HDF5, netCDF, MAT or WAV; - for standard input"
    )
    options.add_arguments(parser)


def add_model(parser: argparse.ArgumentParser, method: str) -> None:
    group = parser.add_argument_group("the fit")
    group.add_argument("--method", choices=METHODS, default=method, help="the estimator (default: %(default)s)")
    group.add_argument("--drift-degree", type=whole_number, default=1, metavar="N", help="of D1 (default: 1)")
    group.add_argument("--diffusion-degree", type=whole_number, default=2, metavar="N", help="of D2 (default: 2)")
    group.add_argument("--lags", type=_lags, metavar="L", help="in samples: 14,20,28 or 14-28, or N for all up to N")
    group.add_argument("--bins", type=_bins, metavar="B", help="a count, or edges with commas between")
    for flag, purpose in ("--fixed", "parameters to hold"), ("--start", "where the optimiser starts"):
        group.add_argument(
            flag, type=_assignments, action="append", metavar="P=V", help=f"{purpose}, such as sigma=0.1"
        )
    group.add_argument("--auto", action="store_true", help="if the fit is flagged, take the best advice")
    group = parser.add_argument_group("the instrument (times are in the unit of dt)")
    group.add_argument("--exposure", type=_time_or_word, metavar="T", help="each sample is a mean over T; dt for all")
    group.add_argument("--response", type=_time_or_word, metavar="T", help="the time constant of a slow sensor, or fit")
    group.add_argument("--noise", choices=NOISES, default="white", help="noise that is faster than x, or slower")
    add_baseline(parser)


def add_baseline(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the baseline, which is taken off the series")
    group.add_argument("--trend", type=whole_number, metavar="N", help="the degree of a polynomial in time")
    group.add_argument("--period", type=_periods, action="extend", metavar="T", help="of a cycle: a time, day or year")


def model_options(arguments: argparse.Namespace) -> dict[str, Any]:
    chosen = {name: getattr(arguments, name) for name in ("method", "drift_degree", "diffusion_degree", "lags", "bins")}
    chosen |= {name: getattr(arguments, name) for name in ("exposure", "response", "noise", "trend", "period", "auto")}
    for name in "fixed", "start":
        chosen[name] = {key: value for given in getattr(arguments, name) or () for key, value in given.items()}
    return chosen


@contextlib.contextmanager
def opened(arguments: argparse.Namespace) -> Iterator[Series]:
    """The file's series, with its notes told and a step of one sample where it has no time."""
    from fastnoise.loading import open_run_or_series

    with open_run_or_series(arguments.file, **options.reader_options(arguments)) as series:
        for line in series.notes:
            note(line)
        yield (
            series if series.dt or series.time is not None else dataclasses.replace(series, dt=1.0, time_unit="sample")
        )


def exit_status(fit: Fit | SystemFit) -> int:
    return DONE if fit.converged else NO_FIT


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of the report")
    parser.add_argument("--plot", metavar="FIGURE", help="draw the fit, as .png, .pdf or .svg")
    parser.add_argument("--out", metavar="FILE.h5", help="store the fit, for `fastnoise show`")
    add_overwrite(parser)


def check_outputs(arguments: argparse.Namespace) -> None:
    check_figure(arguments.plot, arguments.overwrite, arguments.file, arguments.out)
    check_output(arguments.out, arguments.overwrite, arguments.file)


def deliver(arguments: argparse.Namespace, report: Any, fit: Fit | SystemFit) -> int:
    """Print the report, store and draw the fit, and give the exit status."""
    print(json.dumps(report.to_dict(), indent=2, allow_nan=False) if arguments.json else report)
    if arguments.out:
        fit.save(arguments.out, overwrite=arguments.overwrite)
        note(f"Stored the fit in {arguments.out}.")
    if arguments.plot:
        fit.plot().savefig(arguments.plot)
        note(f"Drew {arguments.plot}.")
    return exit_status(fit)
