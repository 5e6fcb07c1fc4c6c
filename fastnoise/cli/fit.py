"""Recover σ, the drift and the diffusion from a series in a file.

examples:
  fastnoise fit wind.csv --column speed --period day,year
  fastnoise fit bead.txt --column 1 --dt 0.001 --method likelihood --plot bead.png
  fastnoise fit bead.txt --column 1 --dt 0.001 --exposure dt --noise wander
  fastnoise fit spots.csv --column x --group particle --each
  fastnoise fit lake.csv --column oxygen --auto
  fastnoise fit nao.csv --from 1958-01-01 --to 2003-12-31 --json
  fastnoise fit core.csv --drift-degree 3 --fixed sigma=0.1 --out core.h5
"""

from __future__ import annotations

import argparse

from fastnoise.cli import each, fitting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fitting.add_file(parser)
    fitting.add_model(parser, "moments")
    fitting.add_outputs(parser)
    parser.add_argument("--each", action="store_true", help="fit the tracks one by one; --out then writes CSV")


def run(arguments: argparse.Namespace) -> int:
    if arguments.each:
        return each.run(arguments)
    fitting.check_outputs(arguments)
    with fitting.opened(arguments) as series:
        from fastnoise.fitting.fit import fit

        result = fit(series, **fitting.model_options(arguments))
    return fitting.deliver(arguments, result, result)
