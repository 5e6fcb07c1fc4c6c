"""fastnoise beside other packages on the same input: time, and error against the truth. Needs the `peers` extra."""

import functools
import time

import numpy as np
import pytest

import fastnoise as fn
from bench import peers
from bench.baselines import DT, HIDDEN, TRUTH, noisy_series
from bench.conftest import duration

for _name in "diffrax", "kramersmoyal", "pydaddy", "pyito", "SFI", "statsmodels":
    pytest.importorskip(_name, reason="the peers are an extra; install fastnoise[peers]")

SEEDS, CAP = 10, 60.0  # a package gets no further seed once it has run for this many seconds


def ours(method, y, dt):
    return np.array(list(fn.fit(y, dt=dt, method=method).params.values()))


@pytest.mark.parametrize(("paths", "n", "goal"), [(64, 10**4, 50), (1, 10**6, 20)])
@pytest.mark.parametrize("peer", ["pyito", "diffrax"])
def test_simulation(race, peer, paths, n, goal):
    theirs = getattr(peers, peer)(paths, n, DT)
    assert np.median(theirs()) == pytest.approx(np.median(fn.simulate(HIDDEN, 10**6, dt=DT, seed=0)), abs=0.05)
    mine = functools.partial(fn.simulate, HIDDEN, n, dt=DT, seed=0, paths=paths)
    work, per = f"A simulated sample, {paths} × {n:,}", (paths * n,) * 2
    race(work, mine, f"`{peer}`, 10 Euler steps", theirs, at_least=goal, rounds=3, repeats=10, per=per)


@pytest.mark.parametrize(("method", "goal"), [("lind", 20), ("moments", 10)])
def test_against_kramersmoyal(race, method, goal):
    from kramersmoyal import km

    y = noisy_series(10**6)
    mine, theirs = lambda: fn.fit(y, dt=DT, method=method), lambda: km(y, powers=2)
    race(f"`{method}` fit, 10⁶ samples", mine, "`kramersmoyal.km`", theirs, at_least=goal, rounds=20, repeats=20)


@pytest.mark.parametrize(
    ("method", "n", "against", "peer", "goal"),
    [
        ("moments", 10**6, "`stochasticforceinference`, linear", peers.sfi_linear, 200),
        ("likelihood", 10**5, "`statsmodels`", peers.statsmodels, 40),
    ],
)
def test_against_fits_that_model_noise(race, method, n, against, peer, goal):
    y = noisy_series(n)
    mine, theirs = lambda: fn.fit(y, dt=DT, method=method), lambda: peer(y, DT)
    race(f"`{method}` fit, {n:,} samples", mine, against, theirs, at_least=goal, rounds=5, repeats=60)


OURS = {f"fastnoise, `{method}`": functools.partial(ours, method) for method in ("lind", "moments", "likelihood")}
FIELDS = {  # the slowest peers run only on the shorter series
    10**6: {
        "`kramersmoyal`": peers.kramersmoyal,
        "`pydaddy`": peers.pydaddy,
        "`stochasticforceinference`, linear": peers.sfi_linear,
    },
    10**5: {"`stochasticforceinference`, parametric": peers.sfi_parametric, "`statsmodels`": peers.statsmodels},
}


def measure(estimator, n):
    """Its best time, which is a warm one, and its error in each parameter for each seed."""
    times, errors = [], []
    while len(times) < 3 or (len(times) < SEEDS and sum(times) < CAP):
        y, began = noisy_series(n, seed=len(times)), time.perf_counter()
        errors.append(estimator(y, DT) - TRUTH)
        times.append(time.perf_counter() - began)
    return min(times), np.array(errors)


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
