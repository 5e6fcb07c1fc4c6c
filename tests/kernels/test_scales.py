"""The kernels behind the tests at every time scale, beside NumPy and closed forms."""

import numpy as np
import pytest
from scipy import linalg

import fastnoise as fn
from fastnoise.data.source import as_source
from fastnoise.fitting.attempt import attempt
from fastnoise.fitting.options import check_options
from fastnoise.kernels.fitting.modes import modes_of
from fastnoise.kernels.runtime.compile import kernel
from fastnoise.kernels.runtime.matrices import diagonalise
from fastnoise.kernels.summary.cycles import clearest_line, power_of
from fastnoise.kernels.summary.levels import RUN, VARIANCE, levels_of
from fastnoise.kernels.summary.pilot import View

PLAIN = View(0.0, 1.0, np.arange(2.0), -50.0, 50.0)


@kernel
def modes(view, drift, diffusion, noise, low, high, signal, relaxation):
    return modes_of(view, drift, diffusion, noise, low, high, signal, relaxation)


@kernel
def line(values, breaks, view, relaxation):
    return clearest_line(values, breaks, view, relaxation)


@kernel
def levels(values, breaks, view, relaxation, sums, n):
    return levels_of(values, breaks, np.zeros((0, 0)), view, relaxation, sums, n)


@kernel
def turned(matrix, vector):
    diagonalise(matrix, vector)


@pytest.mark.parametrize("size", [4, 256, 2048])
def test_the_periodogram_is_numpys(size):
    y = np.random.default_rng(size).normal(size=size)
    np.testing.assert_allclose(power_of(y.copy()), 2 * abs(np.fft.rfft(y)[:-1] / size) ** 2, atol=1e-14)


def test_a_line_has_its_period_and_variance_and_noise_has_none():
    y, breaks = np.random.default_rng(0).normal(size=20_000), np.array([0, 20_000])
    surprise, period, variance = line(y + 0.5 * np.sin(2 * np.pi * np.arange(20_000) / 170), breaks, PLAIN, 1.0)
    assert surprise > 30 and period == pytest.approx(170, rel=0.005) and variance == pytest.approx(0.125, rel=0.2)
    assert line(y, breaks, PLAIN, 1.0)[0] < 3


def test_the_levels_are_haar_variances():
    y = fn.simulate(fn.Model([0, -1], [1], 0.5), 2**15, dt=0.1, seed=0)
    done = attempt(check_options("moments"), as_source(y), 0.1)
    view = PLAIN._replace(centre=done.problem.plan.centre, scale=done.problem.plan.scale)
    table = levels(y, np.array([0, len(y)]), view, 10.0, done.estimate.sums, len(y)).table
    assert table[:, RUN].tolist() == [2.0**k for k in range(15)]
    means = [(y / view.scale).reshape(-1, 2, 2**k).mean(2) for k in range(15)]
    np.testing.assert_allclose(table[:, VARIANCE], [np.mean(np.diff(pair) ** 2) / 2 for pair in means], rtol=1e-6)


def test_a_linear_process_has_one_mode():
    found = modes(PLAIN, np.array([0, -0.05]), np.array([0.05]), 0.2, -3.0, 3.0, 1.0, 20.0)
    assert (found.times[0], found.variances[0], found.passed, found.sharpness) == pytest.approx((20, 1, 1, 1), rel=0.03)


def test_the_slowest_mode_of_a_double_well_is_the_generators():
    x = np.linspace(-2.5, 2.5, 801)
    potential = (x**4 / 4 - x**2 / 2) / 0.15
    up, down = (0.15 / (x[1] - x[0]) ** 2 * np.exp(sign * np.diff(potential) / 2) for sign in (-1, 1))
    rates = linalg.eigvalsh_tridiagonal(np.append(up, 0) + np.append(0, down), -np.sqrt(up * down))
    found = modes(PLAIN, np.array([0, 1, 0, -1.0]), np.array([0.15]), 0.0, -1.6, 1.6, 0.9, 10.0)
    assert found.times[0] == pytest.approx(1 / rates[1], rel=0.02)
    assert found.variances.sum() == pytest.approx(np.average(x**2, weights=np.exp(-potential)), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_jacobis_rotations_match_lapack(seed):
    root = np.random.default_rng(seed).normal(size=(5, 4))
    matrix, vector = root[1:] @ root[1:].T, root[0].copy()
    values, vectors = np.linalg.eigh(matrix)
    turned(matrix, vector)
    order = matrix.diagonal().argsort()
    np.testing.assert_allclose(
        [matrix.diagonal()[order], abs(vector[order])], [values, abs(root[0] @ vectors)], rtol=1e-6
    )
