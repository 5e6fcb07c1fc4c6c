"""Simulators at equal steps and at equal accuracy, and the work–precision plot. Needs the `peers` extra."""

import statistics

import numpy as np
import pytest
from scipy.integrate import quad

from bench import simulators
from bench.conftest import duration, seconds
from bench.simulators import ENOUGH, time_for
from fastnoise.report.style import BLUE, GREEN, GREY, ORANGE, RED, figure
from scripts.doc_tables import DOCS

for _name in "diffrax", "pyito":
    pytest.importorskip(_name, reason="the peers are an extra; install fastnoise[peers]")

PATHS, N, DT = 256, 4000, 0.4
SUBSTEPS = 2, 4, 8, 16, 32
BURN_IN = 25  # samples, since the peers start from one point
SIDES = {
    "fastnoise": (simulators.fastnoise, BLUE),
    "`pyito`, Euler": (simulators.pyito, ORANGE),
    "`diffrax`, Euler": (simulators.diffrax_euler, RED),
    "`diffrax`, Heun": (simulators.diffrax_heun, GREEN),
    "a parallel Numba loop, Euler": (simulators.numba_loop, GREY),
}


def measure(simulator):
    """For each number of substeps: the relative error of ⟨x²⟩, and the time for a sample."""
    exact, found = quad(lambda x: x * x * simulators.WELL.density(x), -np.inf, np.inf)[0], {}
    for substeps in SUBSTEPS:
        draw = simulator(PATHS, N, DT, substeps)
        with np.errstate(all="ignore"):  # a long step may blow up
            error = abs(np.mean(draw()[:, BURN_IN:].astype(float) ** 2) / exact - 1)
        found[substeps] = error, statistics.median(seconds(draw) for _ in range(3)) / (PATHS * N)
    return found


def draw_plot(results):
    with figure(6, 3.4) as drawing:
        axes = drawing.subplots()
        for name, found in results.items():
            errors, times = np.array([point for point in found.values() if point[0] < 1]).T
            axes.loglog(1e9 * times, errors, "o-", color=SIDES[name][1], label=name.replace("`", ""))
        axes.axhline(ENOUGH, color="black", linewidth=0.6, linestyle=":")
        axes.axhspan(1e-5, ENOUGH / 3, color="0.93", linewidth=0)
        axes.set(xlabel="time for a sample (ns)", ylabel="relative error of the mean of x²", ylim=(1e-5, 0.1))
        drawing.legend(loc="outside lower center", ncols=3)
    drawing.savefig(DOCS / "work-precision.png", dpi=130)


def test_work_and_precision(benchmark, record):
    results = benchmark.pedantic(lambda: {name: measure(side[0]) for name, side in SIDES.items()}, rounds=1)
    draw_plot(results)
    ours = results.pop("fastnoise")
    for work, time in (
        ("A sample, with ⟨x²⟩ right to 0.5%", time_for),
        ("A sample of 32 steps", lambda found: found[32][1]),
    ):
        for name, theirs in results.items():
            record(
                work,
                name,
                time(theirs) / time(ours),
                at_least=1,
                ours=duration(time(ours)),
                theirs=duration(time(theirs)),
            )
