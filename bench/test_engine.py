"""The kernels and the fits against plain NumPy, SciPy and Numba; and how time and memory grow with n."""

import dataclasses
import functools
import tracemalloc

import numpy as np
import pytest

import fastnoise as fn
from bench.baselines import DT, NOISY, noisy_series
from fastnoise.kernels.runtime.compile import serial
from tests import twins
from tests.processes import burst_times, exponential_times


def test_moments_against_bincount(race):
    y = noisy_series(10**7)
    edges = fn.conditional_moments(y, dt=DT).edges
    ours, theirs = lambda: fn.conditional_moments(y, dt=DT), lambda: twins.moments([y], edges, [1, 2, 3, 4])
    race("Moments at 4 lags, 10⁷ samples", ours, "`np.bincount`", theirs, at_least=20)


def test_moments_against_sum(race):
    y = noisy_series(10**8)
    race(
        "Moments at 4 lags, 10⁸ samples",
        lambda: fn.conditional_moments(y, dt=DT),
        "`np.sum`",
        y.sum,
        at_most=2,
        rounds=11,
    )


def test_lind_against_its_twin(race):
    y = noisy_series(10**6)
    ours, theirs = lambda: fn.fit(y, dt=DT, method="lind"), lambda: twins.lind_fit(y, DT)
    race("`lind` fit, 10⁶ samples", ours, "its NumPy/SciPy twin", theirs, at_least=15, repeats=3)


def test_the_quadrature_on_two_threads(race):
    y = np.linspace(-3, 8, 10**4)
    both = functools.partial(NOISY.m2, y, derivatives=True)
    race(
        "m2 with its derivatives at 10⁴ points, on two threads",
        both,
        "one thread",
        serial()(both),
        at_least=1.7,
        rounds=15,
    )


def test_a_very_short_likelihood(race):
    """Short series differ widely, so this is the mean over twenty."""
    short, long = fn.simulate(NOISY, 60, dt=0.1, seed=0, paths=20), noisy_series(10**5)
    ours, theirs = (
        lambda: [fn.fit(y, dt=0.1, method="likelihood") for y in short],
        lambda: fn.fit(long, dt=DT, method="likelihood"),
    )
    race("`likelihood` fit, 60 samples", ours, "one of 10⁵", theirs, at_most=1, per=(20, 1))


@pytest.mark.parametrize(
    ("terms", "options", "bound"),
    [
        ({"exposure": DT}, {"exposure": "dt"}, 3),
        ({"sigma_corr": 1, "tau_corr": 2 * DT}, {"noise": "correlated"}, 3),
        ({}, {"trend": 2, "period": 144 * DT}, 3),
        ({"response": 5 * DT}, {"response": "fit"}, 10),
        ({"sigma_corr": 0.5, "tau_corr": 2000 * DT}, {"noise": "wander"}, 10),
    ],
    ids=str,
)
@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_the_instrument(race, method, terms, options, bound):
    model, shared = NOISY, {"dt": DT, "method": method}
    if method == "likelihood":
        model, shared = fn.Model([0, -1], [1]), shared | {"diffusion_degree": 0}
    plain, y = (fn.simulate(dataclasses.replace(model, sigma=0.3, **own), 10**6, dt=DT, seed=0) for own in ({}, terms))
    asked = ", ".join(f"`{name}={value!r}`" for name, value in options.items())
    ours, theirs = lambda: fn.fit(y, **shared, **options), lambda: fn.fit(plain, **shared)
    race(f"`{method}` fit with {asked}, 10⁶ samples", ours, "a plain one", theirs, at_most=bound, repeats=3)


@pytest.mark.parametrize(
    ("fault", "terms", "slope"),
    [
        ("a trend", {}, 2),
        ("a slow sensor", {"response": 3 * DT}, 0),
        ("wander", {"sigma_corr": 0.7, "tau_corr": 30}, 0),
    ],
)
def test_auto(race, fault, terms, slope):
    plain, y = (fn.simulate(dataclasses.replace(NOISY, sigma=0.3, **own), 10**6, dt=DT, seed=0) for own in ({}, terms))
    y += slope * np.linspace(0, 1, len(y))
    assert "auto" in fn.fit(y, dt=DT, auto=True).details
    ours, theirs = lambda: fn.fit(y, dt=DT, auto=True), lambda: fn.fit(plain, dt=DT)
    race(f"`auto=True` on {fault}, 10⁶ samples", ours, "a plain fit", theirs, at_most=100, repeats=2)


@pytest.mark.parametrize("times", [exponential_times, burst_times])
@pytest.mark.parametrize(
    ("work", "model", "n", "options"),
    [
        ("`moments`", NOISY, 10**6, {}),
        ("Linear `likelihood`", fn.Model([0, -1], [1], 1), 10**6, {"method": "likelihood", "diffusion_degree": 0}),
        ("Six-parameter `likelihood`", NOISY, 10**6, {"method": "likelihood"}),
    ],
)
def test_uneven_times(race, work, model, n, options, times):
    t, even = times(n, DT), fn.simulate(model, n, dt=DT, seed=0)
    y, kind = fn.simulate(model, times=t, seed=0), "in bursts" if times is burst_times else "at exponential steps"
    ours, theirs = lambda: fn.fit(y, times=t, **options), lambda: fn.fit(even, dt=DT, **options)
    race(f"{work} fit, 10⁶ samples {kind}", ours, "even ones", theirs, at_most=5, rounds=3, repeats=1 if options else 5)


def test_uneven_time_is_linear(race):
    t = exponential_times(10**7, DT)
    y = fn.simulate(NOISY, times=t, seed=0)
    ours, theirs = (lambda n=n: fn.fit(y[:n], times=t[:n]) for n in (10**7, 10**6))
    race("`moments` fit, 10⁷ uneven samples", ours, "a tenth as many", theirs, at_most=12)


def test_derive(race):
    y, well = noisy_series(10**6), fn.Model([0, 1, 0, -1], [0.3, 0, 0.1], 0.87)
    fit = fn.fit(fn.simulate(well, 10**5, dt=0.05, seed=0), dt=0.05, drift_degree=3)
    ours, theirs = lambda: fit.derive(lambda model: model.passage_time(-1, 1)), lambda: fn.fit(y, dt=DT)
    race("`derive` of a passage time", ours, "a fit of 10⁶ samples", theirs, at_most=20, repeats=3)


def test_fit_each(race):
    paths = fn.simulate(NOISY, 16_801, dt=0.05, seed=0, paths=400)
    ours, theirs = lambda: fn.fit_each(paths, dt=0.05), lambda: [fn.fit(y, dt=0.05) for y in paths]
    race(
        "`fit_each`, for each series of 16,801 samples", ours, "a loop over `fit`", theirs, at_least=1.5, per=(400, 400)
    )


@pytest.mark.parametrize(("method", "n"), [("moments", 10**8), ("likelihood", 10**7)])
def test_time_is_linear(race, method, n):
    y = noisy_series(n)
    ours, theirs = (lambda part=part: fn.fit(part, dt=DT, method=method) for part in (y, y[: n // 10]))
    race(f"`{method}` fit, {n:,} samples", ours, "a tenth as many", theirs, at_most=12, rounds=3)


def peak_memory(n, method):
    """Beyond the input. Numba's own arrays are traced too."""
    y = noisy_series(n)
    fn.fit(y[: n // 10], dt=DT, method=method)
    tracemalloc.start()
    fn.fit(y, dt=DT, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_of_moments_does_not_grow(benchmark, record):
    short, long = peak_memory(10**7, "moments"), benchmark.pedantic(peak_memory, (10**8, "moments"), rounds=1)
    texts = {"ours": f"{long / 1e6:.1f} MB", "theirs": f"{short / 1e6:.1f} MB"}
    record("Memory of a `moments` fit of 10⁸ samples", "a tenth as many", long / short, at_most=1.2, **texts)


def test_memory_of_the_likelihood(benchmark, record):
    short, long = peak_memory(10**6, "likelihood"), benchmark.pedantic(peak_memory, (4 * 10**6, "likelihood"), rounds=1)
    each = (long - short) / 3e6
    texts = {"ours": f"{each:.0f} bytes", "theirs": "8 bytes"}
    record("Memory of a `likelihood` fit, per further sample", "the sample itself", each / 8, at_most=12, **texts)
