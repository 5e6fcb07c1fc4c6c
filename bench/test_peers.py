"""fastnoise beside other packages on the same input: time, and error against the truth. Needs the `peers` extra."""

import functools
import time

import numpy as np
import pytest

import fastnoise as fn
from bench import peers
from bench.baselines import DT, TRUTH, noisy_series
from bench.conftest import duration

for _name in "celerite2", "kramersmoyal", "pydaddy", "SFI", "statsmodels":
    pytest.importorskip(_name, reason="the peers are an extra; install fastnoise[peers]")

SEEDS, CAP = 10, 60.0  # a package gets no further seed once it has run for this many seconds


def ours(method, y, dt):
    return np.array(list(fn.fit(y, dt=dt, method=method).params.values()))


@pytest.mark.parametrize("method", ["lind", "moments"])
def test_against_kramersmoyal(race, method):
    from kramersmoyal import km

    y = noisy_series(10**6)
    mine, theirs = lambda: fn.fit(y, dt=DT, method=method), lambda: km(y, powers=2)
    race(f"`{method}` fit, 10⁶ samples", mine, "`kramersmoyal.km`", theirs, at_least=20, rounds=8, repeats=7)


def test_against_force_inference(race):
    y = noisy_series(10**6)
    mine, theirs = lambda: fn.fit(y, dt=DT), lambda: peers.sfi_linear(y, DT)
    race(
        "`moments` fit, 10⁶ samples",
        mine,
        "`stochasticforceinference`, linear",
        theirs,
        at_least=200,
        rounds=2,
        repeats=3,
    )


@pytest.mark.parametrize(("peer", "least"), [("celerite2", 30), ("statsmodels", 30)])
def test_the_linear_likelihood(race, peer, least):
    """Both sides reach the same optimum."""
    y, estimator = fn.simulate(fn.Model([1, -1], [1], 1), 10**5, dt=DT, seed=0), getattr(peers, peer)
    mine = functools.partial(fn.fit, y, dt=DT, method="likelihood", diffusion_degree=0)
    (values, errors), theirs = ([*table.values()] for table in (mine().params, mine().stderr)), lambda: estimator(y, DT)
    np.testing.assert_array_less(abs(theirs()[:4] - values), 0.3 * np.array(errors))
    race("Linear `likelihood` fit, 10⁵ samples", mine, f"`{peer}`", theirs, at_least=least, rounds=5, repeats=5)


def test_six_parameters_against_four(race):
    y = noisy_series(10**5)
    mine, theirs = lambda: fn.fit(y, dt=DT, method="likelihood"), lambda: peers.celerite2(y, DT)
    race(
        "Six-parameter `likelihood` fit, 10⁵ samples",
        mine,
        "`celerite2`, linear",
        theirs,
        at_least=3,
        rounds=5,
        repeats=3,
    )


OURS = {f"fastnoise, `{method}`": functools.partial(ours, method) for method in ("lind", "moments", "likelihood")}
FIELDS = {  # the slowest peers run only on the shorter series
    10**6: {
        "`kramersmoyal`": peers.kramersmoyal,
        "`pydaddy`": peers.pydaddy,
        "`stochasticforceinference`, linear": peers.sfi_linear,
    },
    10**5: {
        "`stochasticforceinference`, parametric": peers.sfi_parametric,
        "`statsmodels`": peers.statsmodels,
        "`celerite2`": peers.celerite2,
    },
}


def measure(estimator, n):
    """Its median time and its error in each parameter for each seed."""
    times, errors = [], []
    while len(times) < 3 or (len(times) < SEEDS and sum(times) < CAP):
        y, began = noisy_series(n, seed=len(times)), time.perf_counter()
        errors.append(estimator(y, DT) - TRUTH)
        times.append(time.perf_counter() - began)
    return np.median(times), np.array(errors)


@pytest.mark.parametrize("n", FIELDS)
def test_errors(benchmark, n):
    found = benchmark.pedantic(lambda: {name: measure(f, n) for name, f in (OURS | FIELDS[n]).items()}, rounds=1)
    rmse = {name: np.sqrt(np.mean(errors**2, axis=0)) for name, (_, errors) in found.items()}
    benchmark.extra_info["errors"] = [
        [name, f"{n:,}", str(len(errors)), duration(seconds), *("" if np.isnan(e) else f"{e:.3g}" for e in rmse[name])]
        for name, (seconds, errors) in found.items()
    ]
    for peer in FIELDS[n] if n == 10**6 else ():
        assert not (rmse["fastnoise, `moments`"] >= rmse[peer])[1:].any()
