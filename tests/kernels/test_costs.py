"""The model's side of both costs, with its derivatives."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from fastnoise.kernels.fitting.cost import Cost, predicted_at
from fastnoise.model.parameters import parameters_of
from tests import twins

THETAS = {  # σ², then the coefficients per sample; and where D2's start
    "heavy tails": ([0.8, 0.002, -0.05, 0.05, 0.02, 0.04], 3),
    "gaussian": ([0.3, 0.01, -0.05, 0.05, 0.0, 0.0], 3),
    "bounded": ([0.1, 0.005, -0.1, 0.03, 0.002, -0.01], 3),
    "square-root": ([0.2, 0.0, -0.1, 0.03, 0.02, 0.0], 3),
    "double well": ([0.2, 0.002, 0.05, 0.001, -0.05, 0.02, 0.001, 0.005], 5),
}
EDGES, POINTS = np.array([-1.3, -0.6, 0.0, 0.2, 1.4]), np.array([-1.1, 0.1, 1.3])
TAUS = np.array([[1.0, 1.0], [6.0, 6.0]])


def evaluate(theta, split, marks, taus, bins, nodes):
    cuts, finer = parameters_of(split - 2, len(theta) - split - 1).cuts, 10.0
    cost = Cost(cuts, marks, taus, np.zeros((bins, 4)), 0.0, finer, 1.0, 20.0)
    defined, out = predicted_at(cost, nodes, np.array(theta, float))
    assert defined
    return out[:, : len(theta) + 1].reshape(bins, 4, -1)


def paper(theta, split):
    return evaluate(theta, split, POINTS, np.empty((0, 2)), len(POINTS), 50 if split > 3 else None)


def exact(theta, split, backward=False):
    return evaluate(theta, split, EDGES, TAUS, len(EDGES) - 1, 50 if backward or split > 3 else None)


@pytest.mark.parametrize("name", ["heavy tails", "gaussian", "double well"])
def test_the_papers_functions_match_the_twin(name):
    theta, split = THETAS[name]
    twin = twins.lind_functions(theta[0] ** 0.5, theta[1:split], theta[split:], POINTS)
    np.testing.assert_allclose(paper(theta, split)[..., 0], twin, atol=2e-5)


@pytest.mark.parametrize("name", THETAS)
def test_binned_moments_match_the_twin(name):
    theta, split = THETAS[name]
    drift, diffusion, x = theta[1:split], theta[split:], np.linspace(-7, 7, 28_001)
    found = exact(theta, split)[..., 0].reshape(4, 2, 2)
    for k, (tau, _) in enumerate(TAUS):
        if split == 3:
            a, b = (f(x) for f in twins.increments(drift, diffusion, tau))
        else:
            nodes = np.linspace(-3.2, 3.2, 321)
            moves, jumps = twins.chain(drift, diffusion, nodes, tau), nodes - nodes[:, None]
            a, b = (np.interp(x, nodes, (moves * jumps**power).sum(1)) for power in (1, 2))
        twin = twins.binned_moments(theta[0] ** 0.5, x, twins.grid_density(drift, diffusion, x), a, b, EDGES)
        np.testing.assert_allclose(found[:, k], twin, atol=1e-5 if split == 3 else 2e-4)


def test_the_backward_equation_matches_the_closed_form():
    theta, split = THETAS["bounded"]
    np.testing.assert_allclose(exact(theta, split, backward=True), exact(theta, split), rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("name", THETAS)
@pytest.mark.parametrize("predict", [paper, exact])
def test_derivatives_match_finite_differences(name, predict):
    theta, split = THETAS[name]
    found = predict(theta, split)
    for j, step in enumerate(1e-6 * np.eye(len(theta))):
        slope = (predict(theta + step, split) - predict(theta - step, split))[..., 0] / 2e-6
        np.testing.assert_allclose(found[..., 1 + j], slope, atol=1e-4 * abs(slope).max())


def test_without_noise_the_papers_functions_are_the_coefficients():
    theta = [0.0, *THETAS["heavy tails"][0][1:]]
    found, d1, d2 = paper(theta, 3), Polynomial(theta[1:3])(POINTS), Polynomial(theta[3:])(POINTS)
    np.testing.assert_allclose(found[..., 0].T, [0 * d1, d1, 0 * d1, 2 * d2], atol=1e-7)
    np.testing.assert_allclose(found[:, 2, 1], 2, rtol=1e-4)  # γ2 + σ² rises as 2σ²


def test_binned_moments_are_smooth_down_to_no_noise():
    rest = THETAS["heavy tails"][0][1:]
    none, little = exact([0.0, *rest], 3), exact([1e-6, *rest], 3)
    np.testing.assert_allclose((little - none)[..., 0] / 1e-6, none[..., 1], rtol=0.02, atol=0.02)
