"""Recover σ, the drift and the diffusion from a series in a file.

examples:
  fastnoise fit wind.csv --column speed
  fastnoise fit bead.txt --column 1 --dt 0.001 --method likelihood --plot bead.png
  fastnoise fit nao.csv --from 1958-01-01 --to 2003-12-31 --json
  fastnoise fit core.csv --drift-degree 3 --fixed sigma=0.1 --out core.h5
"""

from __future__ import annotations

import argparse
import json

from . import fitting
from .common import add_overwrite, check_figure, check_output, note


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fitting.add_file(parser)
    fitting.add_model(parser, "moments")
    parser.add_argument("--json", action="store_true", help="print JSON instead of the report")
    parser.add_argument("--plot", metavar="FIGURE", help="draw the fit, as .png, .pdf or .svg")
    parser.add_argument("--out", metavar="FILE.h5", help="store the fit, for `fastnoise show`")
    add_overwrite(parser)


def run(arguments: argparse.Namespace) -> int:
    check_figure(arguments.plot, arguments.overwrite, arguments.file, arguments.out)
    check_output(arguments.out, arguments.overwrite, arguments.file)
    with fitting.opened(arguments) as series:
        from ..estimators import fit

        result = fit(series, **fitting.model_options(arguments))
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if arguments.json else result)
    if arguments.out:
        result.save(arguments.out, overwrite=arguments.overwrite)
        note(f"Stored the fit in {arguments.out}.")
    if arguments.plot:
        result.plot().savefig(arguments.plot)
        note(f"Drew {arguments.plot}.")
    return fitting.exit_status(result)
