"""A noisy limit cycle: its fit beside `stochasticforceinference`, how that grows with n, and its simulation."""

import contextlib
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
from bench.simulators import ENOUGH, time_for
from scripts.system_cases import CASES, CYCLE, field_error

CASE = CASES["cycle"]
KEYWORDS = {"dt": CASE.dt, "drift_degree": 3}
PEER = "`stochasticforceinference`"
SEEDS, CAP = 10, 120.0  # a mode gets no further seed once it has run for this many seconds


def test_against_force_inference(race):
    pytest.importorskip("SFI", reason="the peers are an extra; install fastnoise[peers]")
    y = CASE.draw(0)[0]
    ours, theirs = lambda: fn.fit_system(y, **KEYWORDS), lambda: peers.force_inference(y, CASE.dt, False, 3)
    race("Fit of the cycle, 10⁵ samples", ours, f"{PEER}, linear", theirs, at_least=200, rounds=3, repeats=5)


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
    texts = {"ours": f"{us / 1e6:.0f} MB", "theirs": f"{them / 1e6:.0f} MB"}
    record("Its memory", "a tenth as many", us / them, at_most=1.2, **texts)


@numba.njit(fastmath=True)
def drift(u, v):
    growth = 1 - u * u - v * v
    return u * growth - 2 * v, v * growth + 2 * u


def loop(paths, n, dt, heun, substeps):
    """What a user would write for the cycle: Euler's steps, or with Heun's rule for the drift."""
    out, h = np.empty((paths, n, 2)), dt / substeps
    for path in numba.prange(paths):
        np.random.seed(path)  # noqa: NPY002
        u, v = 1.0, 0.0
        for t in range(n):
            out[path, t, 0], out[path, t, 1] = u, v
            for _ in range(substeps):
                a = np.sqrt(2 * h * (0.2 + 0.1 * u * u))
                b = 0.2 * h * u * v / a
                c = np.sqrt(2 * h * (0.2 + 0.1 * v * v) - b * b)
                first, second = np.random.standard_normal(), np.random.standard_normal()  # noqa: NPY002
                du, dv = drift(u, v)
                u, v = u + du * h + a * first, v + dv * h + b * first + c * second
                if heun:
                    then_u, then_v = drift(u, v)
                    u, v = u + (then_u - du) * h / 2, v + (then_v - dv) * h / 2
    return out


PATHS, N, DT = 256, 2000, 0.4
BURN_IN = 25  # samples, since the loop starts from one point
SUBSTEPS = 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256
SQUARE = fn.Model([0.8, 2.2, -2], [0, 0.8, 0.4])  # the process of r², by Itô's rule


def time_for_enough(draw):
    """With ever more substeps, until the mean of r² is right."""
    exact, found = quad(lambda square: square * SQUARE.density(square), 0, np.inf)[0], {}
    for count in SUBSTEPS:
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):  # a long step may blow up
            found[count] = abs(2 * np.mean(draw(count)[:, BURN_IN:] ** 2) / exact - 1)
            if found[count] < ENOUGH:
                break
    times = {k: statistics.median(seconds(lambda k=k: draw(k)) for _ in range(3)) for k in list(found)[-2:]}
    return time_for({k: (found[k], time / (PATHS * N)) for k, time in times.items()})


def test_simulation(benchmark, record):
    system = fn.System(*CYCLE)

    def draw(substeps):
        return fn.simulate(system, N, dt=DT, seed=0, paths=PATHS, substeps=substeps)

    ours = benchmark.pedantic(time_for_enough, (draw,), rounds=1)
    for parallel, heun in (False, False), (False, True), (True, True):
        compiled = numba.njit(parallel=parallel, fastmath=True)(loop)
        theirs = time_for_enough(functools.partial(compiled, PATHS, N, DT, heun))
        record(
            "A simulated sample, with ⟨r²⟩ right to 0.5%",
            f"a scalar Numba loop, {'Heun' if heun else 'Euler'}" + ", on two threads" * parallel,
            theirs / ours,
            at_least=5 if parallel else 10,
            ours=duration(ours),
            theirs=duration(theirs),
        )
