import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import integrate

import fastnoise as fn
from tests import twins
from tests.processes import LAWS, MODELS, benchmark_density, noisy


@pytest.mark.parametrize("name", LAWS)
def test_density_matches_its_closed_form(name):
    x = LAWS[name].ppf([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])
    np.testing.assert_allclose(MODELS[name].density(x), LAWS[name].pdf(x), rtol=1e-7)
    np.testing.assert_allclose(MODELS[name].support, LAWS[name].support(), atol=1e-12)


def test_density_with_a_heavy_tail():
    x, norm = np.array([-300, -1, 0.5, 4, 1000]), integrate.quad(benchmark_density, -np.inf, np.inf)[0]
    np.testing.assert_allclose(MODELS["benchmark"].density(x), benchmark_density(x) / norm, rtol=1e-7)


def test_density_is_zero_outside_the_support():
    np.testing.assert_array_equal(MODELS["bounded"].density([-2, 1.5, np.nan]), [0, 0, np.nan])


@pytest.mark.parametrize(
    ("drift", "diffusion", "anchor"),
    [
        pytest.param([1, -1], [1, -1, 1], 1, id="benchmark"),
        pytest.param([0, -1], [1, 0, 1e-12], 0, id="d22 near 0"),
        pytest.param([0, -1], [0.3, 0, -0.3], 0, id="d22 below 0"),
        pytest.param([1, -1], [0, 0.5], 1, id="linear"),
        pytest.param([1, -1], [0, 0, 0.5], 1, id="double root"),
        pytest.param([2, -1], [0, 0.5, 0.25], 2, id="two real roots"),
        pytest.param([0, 1, 0, -1], [0.3, 0, 0.1], 0, id="double well"),
    ],
)
@pytest.mark.parametrize("sigma", [0.05, 1.0])
def test_quadrature_agrees_with_quad(drift, diffusion, anchor, sigma):
    model, y = fn.Model(drift, diffusion, sigma), anchor + 0.7
    low, high = max(model.support[0], y - 10 * sigma), min(model.support[1], y + 10 * sigma)

    def integrands(x):
        e, d1 = x - y, model.D1(x)
        weight = math.exp(twins.log_density(drift, diffusion, x, anchor) - e * e / (2 * sigma**2))
        return weight * np.array([1, e, e**2, e**3, e**4, d1, 2 * (e * d1 + model.D2(x))])

    with np.errstate(all="ignore"):
        norm, *sums = integrate.quad_vec(integrands, low + 1e-9, high - 1e-9, epsabs=0, epsrel=1e-10)[0]
    found = [f(y) for f in (model.gamma1, model.gamma2, model.h1, model.h2, model.m1, model.m2)]
    np.testing.assert_allclose(found, np.divide(sums, norm), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("sigma", [0, 1e-9, 1e-3, 1, 30])
def test_posterior_of_a_gaussian_process(sigma):
    model, y, share = noisy("ou", sigma), np.array([-6, 0.5, 2]), sigma**2 / (1 + sigma**2)
    np.testing.assert_allclose(model.gamma1(y), share * (0.5 - y), rtol=1e-8, atol=1e-12 * sigma)
    np.testing.assert_allclose(model.gamma2(y), share + (share * (0.5 - y)) ** 2, rtol=1e-8)
    np.testing.assert_allclose(model.m1(y), (1 - share) * (0.5 - y), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("drift", "diffusion", "reason"),
    [
        ([0, 1], [1], "does not bring x back"),
        ([0], [1], "does not bring x back"),
        ([1, 0, 1], [1], r"back from \+∞"),
        ([0, -1, 1], [1], "escaped from its well"),
        ([0, -1], [-1], "nowhere positive"),
        ([0, -1], [0], "nowhere positive"),
        ([-1, -1], [0, 1], "D2 vanishes at x = 0"),
        ([0, 4, 0, -1], [-1, 0, 1], "pick one with near"),
    ],
)
def test_a_model_without_one_stationary_density_is_refused(drift, diffusion, reason):
    with pytest.raises(ValueError, match=reason):
        fn.simulate(fn.Model(drift, diffusion), 1000, dt=0.1, seed=0)


def test_near_picks_an_interval():
    assert fn.Model([0, 4, 0, -1], [-1, 0, 1], near=-2).support == (-math.inf, pytest.approx(-1))


@pytest.mark.parametrize(
    "arguments", [([], [1]), ("1,-1", [1]), ([0, math.nan], [1]), ([0, -1], [1j]), ([0, -1], [1], -1), ([0] * 14, [1])]
)
def test_bad_coefficients(arguments):
    with pytest.raises(ValueError, match="give"):
        fn.Model(*arguments)


def test_a_model_is_an_immutable_value():
    coefficients = np.array([1.0, -1.0])
    model = fn.Model(coefficients, [1, -1, 1], 1)
    coefficients[0] = 5
    assert model == pickle.loads(pickle.dumps(model)) == eval(repr(model), vars(fn) | {"Model": fn.Model})
    assert model.params == {"sigma": 1, "d10": 1, "d11": -1, "d20": 1, "d21": -1, "d22": 1}
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.sigma = 2
