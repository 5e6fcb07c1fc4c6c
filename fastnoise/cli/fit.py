"""Recover σ, the drift and the diffusion from a series in a file.

examples:
  fastnoise fit wind.csv --column speed --period day,year
  fastnoise fit bead.txt --column 1 --dt 0.001 --method likelihood --plot bead.png
  fastnoise fit bead.txt --column 1 --dt 0.001 --exposure dt --noise wander
  fastnoise fit spots.csv --column x --group particle --each
  fastnoise fit spots.csv --columns x,y --group particle --exposure dt --select
  fastnoise fit lake.csv --column oxygen --auto
  fastnoise fit nao.csv --from 1958-01-01 --to 2003-12-31 --json
  fastnoise fit core.csv --drift-degree 3 --fixed sigma=0.1 --out core.h5
"""

from __future__ import annotations

import argparse

from fastnoise.cli import each, fitting, system


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fitting.add_file(parser)
    fitting.add_model(parser, "moments")
    fitting.add_outputs(parser)
    parser.add_argument("--each", action="store_true", help="fit the tracks one by one; --out then writes CSV")
    system.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.each and not arguments.columns:
        return each.run(arguments)
    fitting.check_outputs(arguments)
    if arguments.columns:
        return system.run(arguments)
    with fitting.opened(arguments) as series:
        if series.names:  # the run of a system
            return system.fit_series(arguments, series)
        if arguments.select:
            raise ValueError("--select is for a system; name its variables with --columns, even if there is only one")
        from fastnoise.fitting.fit import fit

        result = fit(series, **fitting.model_options(arguments))
    return fitting.deliver(arguments, result, result)
