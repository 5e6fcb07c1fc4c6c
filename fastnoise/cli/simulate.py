"""Write a simulated series of any length to an HDF5 file; run it again to resume.

examples:
  fastnoise simulate --drift 1,-1 --diffusion 1,-1,1 --sigma 1 --n 1e9 --dt 0.01 --seed 0 --out run.h5
  fastnoise simulate --system cycle.toml --n 1e8 --dt 0.01 --out run.h5
  fastnoise fit run.h5
  fastnoise show run.h5 --csv > run.csv
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from fastnoise.cli.common import DONE, add_overwrite, numbers, whole_number
from fastnoise.cli.storing import resumable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--drift", type=numbers, metavar="D10,D11,…", help="D1's coefficients, in ascending powers")
    add("--diffusion", type=numbers, metavar="D20,D21,…", help="D2's; dx = D1 dt + sqrt(2·D2) dW")
    add("--system", metavar="FILE.toml", help="in their place, several variables: the arguments of System, or a study")
    add("--sigma", type=float, default=0.0, help="the measurement noise (default: 0)")
    add("--exposure", type=float, default=0.0, metavar="T", help="the time over which each sample is averaged")
    add("--response", type=float, default=0.0, metavar="T", help="the time constant of a sensor that lags")
    add("--sigma-corr", type=float, default=0.0, metavar="S", help="the strength of correlated noise")
    add("--tau-corr", type=float, default=0.0, metavar="T", help="and the time over which it is correlated")
    add("--n", type=whole_number, required=True, help="samples, of 8 bytes for each variable")
    add("--dt", type=float, required=True, help="the time between samples")
    add("--seed", type=whole_number, help="(default: a fresh one, which the file keeps)")
    add("--substeps", type=whole_number, metavar="N", help="integration steps for each sample (default: as needed)")
    add("--near", type=float, metavar="X", help="a value of x, where D2 is positive on more than one interval")
    add("--out", required=True, metavar="RUN.h5", help="the file to write, or to finish")
    add_overwrite(parser)


def _model(arguments: argparse.Namespace) -> Any:
    from fastnoise.model import Model
    from fastnoise.model.instrument import Instrument

    keywords = {name: getattr(arguments, name) for name in ("drift", "diffusion", "sigma", "near", *Instrument._fields)}
    if arguments.system is None:
        if arguments.drift is None or arguments.diffusion is None:
            raise ValueError("give --drift and --diffusion, or --system")
        return Model(**keywords)
    from fastnoise.sweeps.study import read_toml
    from fastnoise.sweeps.systems import system_from

    for name in (name for name, value in keywords.items() if value and name != "exposure"):
        raise ValueError(f"--{name.replace('_', '-')} is for one variable; a system has everything in its file")
    exposure = {"exposure": arguments.exposure} if arguments.exposure else {}
    return read_toml(
        arguments.system, "system", lambda table: system_from(table.get("model", table), "the system", exposure)
    )


def run(arguments: argparse.Namespace) -> int:
    if Path(arguments.out).suffix.lower() in (".csv", ".txt", ".npy", ".npz"):
        raise ValueError(f"a run is an HDF5 file, so end {arguments.out} in .h5; `fastnoise show --csv` exports it")
    from fastnoise.io.runs import write_run

    model = _model(arguments)
    settings = {name: getattr(arguments, name) for name in ("dt", "seed", "substeps", "overwrite")}
    with resumable(arguments.out, arguments.overwrite):
        stored = write_run(model, arguments.n, arguments.out, **settings)
    print(stored)
    return DONE
