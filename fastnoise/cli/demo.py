"""Simulate the paper's process, fit it, print the truth beside the estimates, and draw a figure.

examples:
  fastnoise demo
  fastnoise demo --sigma 3 --method lind --plot strong-noise.pdf
"""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

from fastnoise.cli.common import add_overwrite, check_figure, note, whole_number
from fastnoise.cli.fitting import exit_status
from fastnoise.fitting.estimators import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sigma", type=float, default=1.0, help="the measurement noise (default: 1)")
    parser.add_argument("--n", type=whole_number, default=1_000_000, help="samples (default: 1e6)")
    parser.add_argument("--seed", type=whole_number, default=0, help="(default: 0)")
    parser.add_argument("--method", choices=METHODS, default="moments", help="(default: %(default)s)")
    parser.add_argument("--plot", metavar="FIGURE", help="(default: fastnoise-demo.png, or the next free name)")
    add_overwrite(parser)


def _free_name() -> str:
    names = (f"fastnoise-demo{f'-{k}' * (k > 1)}.png" for k in itertools.count(1))
    return next(name for name in names if not Path(name).exists())


def run(arguments: argparse.Namespace) -> int:
    from fastnoise import Model, fit, simulate
    from fastnoise.report.fit_plot import plot_fit
    from fastnoise.report.text import paragraph, table
    from fastnoise.report.wording import rounded, verdicts

    check_figure(arguments.plot, arguments.overwrite)
    truth, dt = Model([1, -1], [1, -1, 1], arguments.sigma), 0.01
    result = fit(simulate(truth, arguments.n, dt=dt, seed=arguments.seed), dt=dt, method=arguments.method)
    rows = [("parameter", "truth", "estimate", "error", "uncorrected")]
    for name, error in result.stderr.items():
        found, first = (rounded(model.params[name], error) for model in (result.model, result.first_estimate))
        rows.append((name, f"{truth.params[name]:g}", found, f"± {rounded(error, error)}", first))
    print(f"Simulated {arguments.n:,} samples of dx = (1 − x) dt + sqrt(2·(1 − x + x²)) dW at dt = {dt},")
    print(f"added noise of σ = {truth.sigma:g}, and fitted the noisy series by method '{result.method}'.\n")
    print(*(f"  {line}" for line in table(rows, right=[1, 2, 4])), "", sep="\n")
    print(*(paragraph(label, text) for label, text in verdicts(result)), sep="\n")
    path = arguments.plot or _free_name()
    check_figure(path, arguments.overwrite)
    plot_fit(result, truth).savefig(path)
    note(f"Drew {path}.")
    return exit_status(result)
