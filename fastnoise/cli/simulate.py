"""Write a simulated series of any length to an HDF5 file; run it again to resume.

examples:
  fastnoise simulate --drift 1,-1 --diffusion 1,-1,1 --sigma 1 --n 1e9 --dt 0.01 --seed 0 --out run.h5
  fastnoise fit run.h5
  fastnoise show run.h5 --csv > run.csv
"""

from __future__ import annotations

import argparse
from pathlib import Path

from fastnoise.cli.common import DONE, add_overwrite, numbers, whole_number
from fastnoise.cli.storing import resumable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--drift", type=numbers, required=True, metavar="D10,D11,…", help="D1's coefficients, in ascending powers")
    add("--diffusion", type=numbers, required=True, metavar="D20,D21,…", help="D2's; dx = D1 dt + sqrt(2·D2) dW")
    add("--sigma", type=float, default=0.0, help="the measurement noise (default: 0)")
    add("--exposure", type=float, default=0.0, metavar="T", help="the time over which each sample is averaged")
    add("--response", type=float, default=0.0, metavar="T", help="the time constant of a sensor that lags")
    add("--sigma-corr", type=float, default=0.0, metavar="S", help="the strength of correlated noise")
    add("--tau-corr", type=float, default=0.0, metavar="T", help="and the time over which it is correlated")
    add("--n", type=whole_number, required=True, help="samples, of 8 bytes each")
    add("--dt", type=float, required=True, help="the time between samples")
    add("--seed", type=whole_number, help="(default: a fresh one, which the file keeps)")
    add("--substeps", type=whole_number, metavar="N", help="integration steps for each sample (default: as needed)")
    add("--near", type=float, metavar="X", help="a value of x, where D2 is positive on more than one interval")
    add("--out", required=True, metavar="RUN.h5", help="the file to write, or to finish")
    add_overwrite(parser)


def run(arguments: argparse.Namespace) -> int:
    if Path(arguments.out).suffix.lower() in (".csv", ".txt", ".npy", ".npz"):
        raise ValueError(f"a run is an HDF5 file, so end {arguments.out} in .h5; `fastnoise show --csv` exports it")
    from fastnoise.io.runs import write_run
    from fastnoise.model import Model
    from fastnoise.model.instrument import Instrument

    keywords = {name: getattr(arguments, name) for name in ("near", *Instrument._fields)}
    model = Model(arguments.drift, arguments.diffusion, arguments.sigma, **keywords)
    settings = {name: getattr(arguments, name) for name in ("dt", "seed", "substeps", "overwrite")}
    with resumable(arguments.out, arguments.overwrite):
        stored = write_run(model, arguments.n, arguments.out, **settings)
    print(stored)
    return DONE
