"""Simulate and fit every cell of a study; run it again to resume, or to add replicates.

examples:
  fastnoise sweep study.toml --out study.h5
  fastnoise sweep study.toml --out study.h5 --scheduler tcp://head-node:8786
  fastnoise show study.h5 --plot study.png

a study:
  n = 1_000_000
  dt = 0.01
  replicates = 100
  seed = 0
  methods = ["lind", "moments"]

  [model]
  drift = [1, -1]
  diffusion = [1, -1, 1]

  [grid]    # any parameter of the model, exposure, n or dt; the full product is run
  sigma = [0.0, 0.4, 0.8, 1.2]

  [fit]     # optional: the keywords of `fit`, such as drift_degree or exposure
  bins = 30
"""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from fastnoise.cli.common import (
    DONE,
    NO_FIT,
    add_overwrite,
    check_figure,
    check_output,
    note,
    whole_number,
)
from fastnoise.cli.storing import how_to_go_on, resumable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY.toml", help="what to simulate and how to fit it")
    add("--out", metavar="STUDY.h5", help="the file that keeps the fits as they come")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers (default: on this machine)")
    add("--workers", type=whole_number, metavar="N", help="how many run at once (default: all cores or workers)")
    add("--plot", metavar="FIGURE", help="draw the sweep, as .png, .pdf or .svg")
    add_overwrite(parser)


@contextlib.contextmanager
def _connected(address: str, advice: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ValueError("--scheduler needs Dask; install fastnoise with its extra, as fastnoise[dask]") from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error}); check the address") from None
    with client:
        threads = sum(client.nthreads().values())
        note(f"Connected to {address}, " + (f"with {threads:,} threads." if threads else "and waiting for workers."))
        try:
            yield client
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.KilledWorker | distributed.comm.CommClosedError)
            if lost or client.status != "running":
                raise ValueError(f"the cluster failed ({str(error) or 'the scheduler is gone'}). {advice}") from None
            raise


def run(arguments: argparse.Namespace) -> int:
    check_output(arguments.out, True, arguments.study)
    check_figure(arguments.plot, arguments.overwrite, arguments.study, arguments.out)
    from fastnoise.sweeps.running import sweep
    from fastnoise.sweeps.study import Study

    study, advice = Study.from_toml(arguments.study), how_to_go_on(arguments.out, arguments.overwrite)
    cluster = _connected(arguments.scheduler, advice) if arguments.scheduler else contextlib.nullcontext()
    with resumable(arguments.out, arguments.overwrite), cluster as client:
        settings = {name: getattr(arguments, name) for name in ("out", "workers", "overwrite")}
        result = sweep(study, executor=client, **settings)
    if arguments.plot:
        result.plot().savefig(arguments.plot)
        note(f"Drew {arguments.plot}.")
    print(result)
    return DONE if result._used(study.parameters[0]).any() else NO_FIT
