"""Systems, on the noisy limit cycle: the fit beside `stochasticforceinference`, its growth with n, and the simulator."""

import functools
import statistics
import time
import tracemalloc

import numba
import numpy as np
import pytest
from scipy.integrate import quad

import fastnoise as fn
from bench import peers
from bench.conftest import duration, seconds
from bench.simulators import time_for
from scripts.system_cases import CASES, CYCLE, field_error

CASE = CASES["cycle"]
KEYWORDS = {"dt": CASE.dt, "drift_degree": 3}
PEER = "`stochasticforceinference`"
SEEDS, CAP = 10, 120.0  # a mode gets no further seed once it has run for this many seconds


def test_against_force_inference(race):
    pytest.importorskip("SFI", reason="the peers are an extra; install fastnoise[peers]")
    y = CASE.draw(0)[0]
    ours, theirs = lambda: fn.fit_system(y, **KEYWORDS), lambda: peers.force_inference(y, CASE.dt, False, 3)
    race("Fit of the cycle, 10⁵ samples", ours, f"{PEER}, linear", theirs, at_least=200, rounds=3, repeats=3)


@pytest.mark.parametrize("mode", ["linear", "parametric"])
def test_errors(benchmark, record, mode):
    """Both sides fit the same series."""
    pytest.importorskip("SFI", reason="the peers are an extra; install fastnoise[peers]")
    truth, errors, times = CASE.system, [], []

    def measure():
        while len(times) < SEEDS and sum(times) < CAP:
            (y, path, _), began = CASE.draw(len(times)), time.perf_counter()
            theirs = peers.force_inference(y, CASE.dt, mode == "parametric", 3)
            times.append(time.perf_counter() - began)
            ours = fn.fit_system(y, **KEYWORDS).model
            fields = (truth.D1, ours.D1, theirs.force_inferred), (truth.D2, ours.D2, theirs.diffusion_inferred)
            errors.append([[field_error(side, true, path) for side in sides] for true, *sides in fields])

    benchmark.pedantic(measure, rounds=1)
    against = f"{PEER}, {mode} ({duration(statistics.median(times))} each)"
    for name, bound, (us, them) in zip(("D1", "D2"), (1, 1.2), np.sqrt(np.mean(np.square(errors), 0)), strict=True):
        work = f"Error of {name} in {len(times)} such series"
        record(work, against, us / them, at_most=bound, ours=f"{us:.3f}", theirs=f"{them:.3f}")


def peak_memory(y):
    """Beyond the input. Numba's own arrays are traced too."""
    tracemalloc.start()
    fn.fit_system(y, **KEYWORDS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_time_is_linear_and_memory_flat(race, record):
    long = fn.simulate(CASE.system, 10**8 // 160, dt=CASE.dt, paths=160, seed=0)
    ours, theirs = (functools.partial(fn.fit_system, y, **KEYWORDS) for y in (long, long[:16]))
    race("Fit of 10⁸ samples", ours, "a tenth as many", theirs, at_most=12, rounds=3, warm=False)
    us, them = peak_memory(long), peak_memory(long[:16])
    record(
        "Its memory",
        "a tenth as many",
        us / them,
        at_most=1.2,
        ours=f"{us / 1e6:.0f} MB",
        theirs=f"{them / 1e6:.0f} MB",
    )


def euler_loop(paths, n, dt, substeps):
    """What a user would write for the cycle."""
    out, h = np.empty((paths, n, 2)), dt / substeps
    for path in numba.prange(paths):
        np.random.seed(path)  # noqa: NPY002
        u, v = 1.0, 0.0
        for t in range(n):
            out[path, t, 0], out[path, t, 1] = u, v
            for _ in range(substeps):
                growth, a = 1 - u * u - v * v, np.sqrt(2 * h * (0.2 + 0.1 * u * u))
                b = 0.2 * h * u * v / a
                c = np.sqrt(2 * h * (0.2 + 0.1 * v * v) - b * b)
                first, second = np.random.standard_normal(), np.random.standard_normal()  # noqa: NPY002
                u, v = u + (u * growth - 2 * v) * h + a * first, v + (v * growth + 2 * u) * h + b * first + c * second
    return out


PATHS, N, DT = 256, 2000, 0.4
BURN_IN = 25  # samples, since the loop starts from one point
SQUARE = fn.Model([0.8, 2.2, -2], [0, 0.8, 0.4])  # the process of r², by Itô's rule


def work_and_precision(draw, substeps):
    exact, found = quad(lambda square: square * SQUARE.density(square), 0, np.inf)[0], {}
    for count in substeps:
        error = abs(2 * np.mean(draw(count)[:, BURN_IN:] ** 2) / exact - 1)
        found[count] = error, statistics.median(seconds(lambda k=count: draw(k)) for _ in range(3)) / (PATHS * N)
    print(found)
    return time_for(found)


@pytest.mark.parametrize(("against", "parallel", "least"), [("a scalar", False, 10), ("a parallel", True, 5)])
def test_simulation(benchmark, record, against, parallel, least):
    system, loop = fn.System(*CYCLE), numba.njit(parallel=parallel, fastmath=True)(euler_loop)

    def draw(substeps):
        return fn.simulate(system, N, dt=DT, seed=0, paths=PATHS, substeps=substeps)

    ours = benchmark.pedantic(work_and_precision, (draw, (8, 12, 16, 24, 32)), rounds=1)
    theirs = work_and_precision(functools.partial(loop, PATHS, N, DT), (32, 64, 128, 256))
    work, times = "A simulated sample, with ⟨r²⟩ right to 0.5%", {"ours": duration(ours), "theirs": duration(theirs)}
    record(work, f"{against} Numba loop, Euler", theirs / ours, at_least=least, **times)
