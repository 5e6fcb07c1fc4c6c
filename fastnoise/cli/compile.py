"""Compile the kernels into the cache, so that no later run waits for them.

examples:
  fastnoise compile
  NUMBA_CACHE_DIR=/shared/kernels fastnoise compile simulate sweep

The cache is for this kind of processor. For an image that will run on others, set NUMBA_CPU_NAME (to
haswell, say) and an empty NUMBA_CPU_FEATURES, both now and when it runs.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

from fastnoise.cli.common import DONE, note


def _examples() -> Iterator[tuple[Any, Any, int]]:
    """A model, a series and the degree of its drift, for each degree that has kernels of its own.

    The noise is so weak that the likelihood's test of σ = 0 fits again.
    """
    import fastnoise as fn

    for drift in [0, -1], [0, 1, 0, -1]:
        model = fn.Model(drift, [0.5], 0.1)
        yield model, fn.simulate(model, 3000, dt=0.1, seed=0), len(drift) - 1


def _simulate() -> None:
    import fastnoise as fn

    fn.simulate(fn.Model([0, -1], [1]), 100, dt=0.1, seed=0)
    fn.simulate(fn.Model([0, -1], [1], exposure=0.1), 100, dt=0.1, seed=0)


def _fit() -> None:
    import numpy as np

    import fastnoise as fn
    from fastnoise.kernels.fitting.misfit import relative_move
    from fastnoise.kernels.summary.tiles import add_tiles
    from fastnoise.model.parameters import parameters_of

    for _, y, degree in _examples():
        fn.conditional_moments(y, dt=0.1)
        for method in "moments", "lind":
            fn.fit(y, dt=0.1, method=method, drift_degree=degree)
        fn.fit(y, dt=0.1, drift_degree=degree, response="fit", noise="wander", trend=1, period=10)
        fn.fit(y + np.linspace(0, 3, len(y)), dt=0.1, drift_degree=degree, auto=True)
    outward = fn.Model([0, -1, 0, 0.15], [1, 0, -0.25], 0.1)
    fn.fit(fn.simulate(outward, 100_000, dt=0.1, seed=0), dt=0.1, drift_degree=3)  # which needs a ladder
    add_tiles(np.zeros((1, 1)), 0, 1, np.zeros((1, 1)))  # which only a series of millions would reach
    ones = np.ones((parameters := parameters_of(1, 0)).size)
    relative_move(parameters.cuts, ones, ones, 1.0, ones)  # and this only one with rival readings
    fn.Model([0, -1], [1], 0.3).m1(0.0)
    fn.Model([0, -1], [1]).passage_time(0, 1)


def _likelihood() -> None:
    import fastnoise as fn

    for model, y, degree in _examples():
        fn.smooth(y, model, dt=0.1)
        fn.log_likelihood(y, model, dt=0.1)
        fn.fit(y, dt=0.1, method="likelihood", drift_degree=degree, diffusion_degree=0)
    fn.fit(y, dt=0.1, method="likelihood", diffusion_degree=0, response="fit", noise="wander")


def _uneven() -> None:
    import numpy as np

    import fastnoise as fn

    for model, _, degree in _examples():
        t = np.cumsum(np.random.default_rng(0).exponential(0.1, 3000))
        y = fn.simulate(model, times=t, seed=0)
        fn.smooth(y, fn.fit(y, times=t, method="likelihood", drift_degree=degree, diffusion_degree=0), times=t)
    fn.fit(np.random.default_rng(0).normal(size=(100, 10)).cumsum(1), dt=1)


def _systems() -> None:
    import fastnoise as fn

    system = fn.System({"u": "v - u", "v": "-u - v"}, {"u": 1, "v": 1}, 0.1)
    fn.fit_system(fn.simulate(system, 3000, dt=0.1, seed=0), dt=0.1)


def _sweep() -> None:
    import fastnoise as fn

    for _, y, degree in _examples():
        for method in "moments", "lind":
            fn.fit_each([y], dt=0.1, method=method, drift_degree=degree)


PARTS: dict[str, tuple[Callable[[], None], str]] = {
    "simulate": (_simulate, "simulation"),
    "fit": (_fit, "the methods 'moments' and 'lind'"),
    "likelihood": (_likelihood, "the likelihood and smoothing"),
    "uneven": (_uneven, "uneven times and free diffusion"),
    "systems": (_systems, "systems of several variables"),
    "sweep": (_sweep, "sweeps and fit_each"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")


def run(arguments: argparse.Namespace) -> int:
    for unknown in sorted(set(arguments.parts) - set(PARTS)):
        raise ValueError(f"there is no part {unknown!r} to compile; choose from {', '.join(PARTS)}")
    from fastnoise.kernels.runtime.cache import cache_folder
    from fastnoise.kernels.runtime.compile import every_form

    if cache_folder() is None:
        raise ValueError("no folder for the cache is writable; set NUMBA_CACHE_DIR to one that is")
    for name in arguments.parts or PARTS:
        (work, label), began = PARTS[name], time.monotonic()
        with every_form():
            work()
        note(f"Ready: {label} ({time.monotonic() - began:.0f} s).")
    print(cache_folder())
    return DONE
