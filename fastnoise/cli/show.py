"""Print, export or draw a stored fit, run or sweep, finished or not.

examples:
  fastnoise show fit.h5 --plot fit.png
  fastnoise show study.h5 --csv > rows.csv
  fastnoise show study.h5 --summary > errors.csv
  fastnoise show run.h5 --csv | head
"""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Iterable
from typing import Any

from fastnoise.cli.common import DONE, add_overwrite, check_figure, note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.h5", help="as `fit`, `simulate` or `sweep` wrote it with --out")
    forms = parser.add_mutually_exclusive_group()
    forms.add_argument("--csv", action="store_true", help="print a fit's estimates, a run's samples or a sweep's rows")
    forms.add_argument("--summary", action="store_true", help="print a sweep's bias, RMSE and coverage as CSV")
    parser.add_argument("--plot", metavar="FIGURE", help="draw it, as .png, .pdf or .svg")
    add_overwrite(parser)


def _frames(stored: Any, arguments: argparse.Namespace) -> Iterable[Any]:
    from fastnoise.io.runs import Run
    from fastnoise.report.csv import fit_as_frame
    from fastnoise.report.run import run_as_frames
    from fastnoise.sweeps.result import Sweep

    if isinstance(stored, Sweep):
        return [stored.summary()] if arguments.summary else stored._frames()
    if arguments.summary:
        raise ValueError(f"--summary is for a sweep, and {arguments.file} holds none; use --csv")
    return run_as_frames(stored) if isinstance(stored, Run) else [fit_as_frame(stored)]


def _print_csv(frames: Iterable[Any]) -> None:
    from fastnoise.report.csv import write_csv

    for k, frame in enumerate(frames):
        piece = io.StringIO()
        write_csv(frame, piece)
        sys.stdout.write(piece.getvalue().partition("\n")[2] if k else piece.getvalue())


def run(arguments: argparse.Namespace) -> int:
    check_figure(arguments.plot, arguments.overwrite, arguments.file)
    from fastnoise.io.formats import FormatError
    from fastnoise.loading import load

    try:
        stored = load(arguments.file)
    except FormatError as error:
        raise ValueError(f"{error}. `show` reads what `fit`, `simulate` and `sweep` write with --out") from None
    if arguments.plot:  # first, since a reader such as `head` may end the command while it prints
        stored.plot().savefig(arguments.plot)
        note(f"Drew {arguments.plot}.")
    if arguments.csv or arguments.summary:
        if not getattr(stored, "finished", True):
            note(f"{arguments.file} is unfinished; this is what it has so far.")
        _print_csv(_frames(stored, arguments))
    else:
        print(stored)
    return DONE
