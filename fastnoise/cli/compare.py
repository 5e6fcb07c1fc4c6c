"""Fit several polynomial degrees by likelihood, show the table, and pick one.

examples:
  fastnoise compare core.csv --column d18O
  fastnoise compare bead.txt --dt 0.001 --drift-degrees 1,3,5 --diffusion-degrees 0,2 --json
"""

from __future__ import annotations

import argparse

from fastnoise.cli import fitting
from fastnoise.cli.common import whole_number


def _degrees(text: str) -> list[int]:
    return [whole_number(word) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fitting.add_file(parser)
    parser.add_argument("--drift-degrees", type=_degrees, default=[1, 2, 3], metavar="N,N", help="(default: 1,2,3)")
    parser.add_argument("--diffusion-degrees", type=_degrees, default=[0, 1, 2], metavar="N,N", help="(default: 0,1,2)")
    parser.add_argument("--criterion", choices=("bic", "aic"), default="bic", help="(default: %(default)s)")
    fitting.add_baseline(parser)
    fitting.add_outputs(parser)


def run(arguments: argparse.Namespace) -> int:
    fitting.check_outputs(arguments)
    with fitting.opened(arguments) as series:
        from fastnoise.fitting.compare import compare_degrees

        chosen = {name: getattr(arguments, name) for name in ("drift_degrees", "diffusion_degrees", "criterion")}
        chosen |= {"trend": arguments.trend, "period": arguments.period}
        comparison = compare_degrees(series, **chosen)
    return fitting.deliver(arguments, comparison, comparison.best)
