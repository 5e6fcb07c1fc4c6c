"""Paths of systems, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import fastnoise as fn
from fastnoise.kernels.runtime.compile import serial
from fastnoise.simulation.systems import SystemWalk
from tests.systems.examples import CYCLE, SPIRAL

SLOPE, D2 = np.array([[-1, 1], [-1, -0.5]]), np.array([[1, 0.2], [0.2, 0.5]])
SPREAD = solve_continuous_lyapunov(SLOPE, -2 * D2)


def products(a, b):
    return np.einsum("...i,...j->...ij", a, b).reshape(-1, 2, 2).mean(0)


@pytest.mark.parametrize("exposure", [0, 0.3, 0.5])
def test_a_linear_system_has_its_exact_covariances_from_the_first_sample(exposure):
    y = fn.simulate(fn.System(**SPIRAL._arguments, exposure=exposure), 100, dt=0.5, paths=6000, seed=0)
    lags = np.linspace(-exposure, exposure, 41)

    def covariance(lag):
        return np.average(
            [expm(SLOPE * t) @ SPREAD if t >= 0 else SPREAD @ expm(-SLOPE.T * t) for t in lag + lags],
            0,
            np.bartlett(41),
        )

    np.testing.assert_allclose(products(y, y), covariance(0) + SPIRAL.noise, atol=0.012)
    np.testing.assert_allclose(products(y[:, 1:], y[:, :-1]), covariance(0.5), atol=0.012)
    np.testing.assert_allclose(products(y[:, 0], y[:, 0]), covariance(0) + SPIRAL.noise, atol=0.07)


def test_a_step_has_weak_order_two():
    """Geometric motions with correlated kicks, whose moments grow as exponentials. Euler's steps miss by 2% to 15%."""
    system = fn.System({"u": "u/2", "v": "-v"}, {"u": "0.2*u^2", "v": "0.1*v^2", "u v": "0.1*u*v"}, near=[1, 1])
    u, v = fn.simulate(system, 2, dt=0.5, substeps=4, paths=400_000, seed=0)[:, 1].T
    for a, b in (1, 0), (0, 1), (2, 0), (1, 1), (3, 0), (2, 1):
        rate = a / 2 - b + 0.2 * a * (a - 1) + 0.1 * b * (b - 1) + 0.2 * a * b
        assert np.mean(u**a * v**b) == pytest.approx(np.exp(rate / 2), rel=0.005 * (a + b))


def test_uneven_times_in_any_order():
    times = np.array([0.0, 1.0, 0.1, 3.0])
    y = fn.simulate(SPIRAL._hidden, times=times, paths=20_000, seed=0)
    np.testing.assert_allclose(products(y[:, 1], y[:, 2]), expm(SLOPE * 0.9) @ SPREAD, atol=0.04)
    np.testing.assert_allclose(products(y[:, 2], y[:, 0]), expm(SLOPE * 0.1) @ SPREAD, atol=0.04)
    first, second = fn.simulate(SPIRAL._hidden, times=[times, np.array([0, 0.3])], seed=0)
    assert np.array_equal(first, y[0]) and second.shape == (2, 2)


def test_a_seed_gives_one_series():
    system = fn.System(**CYCLE._arguments, exposure=0.02)
    many = fn.simulate(system, 700, dt=0.05, paths=40, seed=1)
    with serial():
        assert np.array_equal(many, fn.simulate(system, 700, dt=0.05, paths=40, seed=1))
    assert np.array_equal(many[0, :99], fn.simulate(system, 99, dt=0.05, seed=1))
    walk, parts = SystemWalk(system, 0.05, [1]), [np.empty((1, n, 2)) for n in (1, 37, 662)]
    for part in parts:
        walk.fill(part)
    assert np.array_equal(np.concatenate(parts, 1)[0], many[0])
    noise = fn.simulate(CYCLE, 20_000, dt=0.01, seed=1) - fn.simulate(CYCLE._hidden, 20_000, dt=0.01, seed=1)
    np.testing.assert_allclose(np.cov(noise.T), CYCLE.noise, atol=0.004)


def test_a_boundary_is_no_fault():
    """Gamma and beta laws, whose paths touch the roots of D2; and extinction."""
    system = fn.System({"u": "0.5 - u", "v": "-v"}, {"u": "u", "v": "1 - v^2"})
    y = fn.simulate(system, 2000, dt=0.5, paths=32, seed=0)
    np.testing.assert_allclose([y.mean((0, 1)), y.var((0, 1))], [[0.5, 0], [0.5, 0.5]], atol=0.03)
    assert (
        abs(fn.simulate(fn.System({"u": "-u"}, {"u": "u"}, near=[1]), 300, dt=0.1, paths=32, seed=0)[:, -1]).max()
        < 0.01
    )


def test_where_paths_start():
    half_free = fn.System({"u": "-u", "v": 0}, {"u": 1, "v": 1}, near=[0, 5])
    assert np.array_equal(fn.simulate(half_free, 3, dt=0.1, seed=0)[0], [0, 5])
    far = fn.System({"u": "100 - u", "v": "1 - v"}, {"u": 1, "v": "v/2"})
    y = fn.simulate(far, 1, dt=1, paths=2000, seed=0)[:, 0]
    np.testing.assert_allclose([y.mean(0), y.var(0)], [[100, 1], [1, 0.5]], atol=0.1)


@pytest.mark.parametrize(
    ("drift", "diffusion", "cause"),
    [
        ("-u", {"u": 1, "v": 1, "u v": 2}, "D2 is not positive at u = 0, v = 0, where the paths start"),
        ("-u", {"u": 1, "v": 1, "u v": "u"}, "D2 is not positive at u = -?[1-9]"),
        ("-u", {"u": 1, "v": "1 - u"}, "D2 is not positive at u = [1-9]"),
        ("u^3", {"u": 1, "v": 1}, "escaped to infinity"),
    ],
)
def test_a_path_that_cannot_go_on(drift, diffusion, cause):
    with pytest.raises(ValueError, match=cause):
        fn.simulate(fn.System({"u": drift, "v": "-v"}, diffusion), 5000, dt=0.1, seed=0)
