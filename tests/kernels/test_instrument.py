import dataclasses

import numpy as np
import pytest
from scipy import stats

import fastnoise as fn
from fastnoise.kernels.fitting.cost import Cost, predicted_at
from fastnoise.kernels.fitting.instrument import predict
from fastnoise.kernels.model.quadrature import BY_NOISE, VALUE
from scripts.reference_paths import reference_series
from tests import twins
from tests.processes import INSTRUMENTS, MODELS

DT, LAGS, EDGES = 0.1, np.array([1, 2, 4]), np.array([-1.4, -0.8, -0.3, 0.1, 0.6, 1.0, 1.5])


def posed(model, edges=EDGES):
    """The cost, the exposure and θ, with time in samples."""
    instrument, parameters = model._instrument.in_samples(DT), model._parameters
    theta = parameters.join(model.sigma**2, np.multiply(model.drift, DT), np.multiply(model.diffusion, DT), instrument)
    taus, observed = np.repeat(LAGS[:, None], 2, 1).astype(float), np.zeros((len(edges) - 1, 2 * len(LAGS)))
    return Cost(parameters.cuts, edges, taus, observed, 0.0, 1.0, 0.7, 1 / DT), instrument.exposure, theta


def moments(cost, exposure, theta, paced_by=None):
    defined, out = predict(cost, exposure, theta, theta if paced_by is None else paced_by, np.arange(len(theta)))
    assert defined
    return out


@pytest.mark.parametrize("sigma", [0, 0.3])
@pytest.mark.parametrize("terms", INSTRUMENTS, ids=str)
def test_a_linear_process_has_gaussian_moments(terms, sigma):
    model, lags = fn.Model([0, -1], [0.7], sigma, **terms), np.append(0, LAGS)
    covariance = twins.linear_covariance(DT * lags, 1.0, 0.7, model.exposure, model.response)[0] + sigma**2 * (
        lags == 0
    )
    if model.sigma_corr:
        covariance += model.sigma_corr**2 * np.exp(-DT * lags / model.tau_corr)
    sd, rho = np.sqrt(covariance[0]), covariance[1:] / covariance[0]
    mean, variance = (a[:, None] for a in stats.truncnorm(EDGES[:-1] / sd, EDGES[1:] / sd, scale=sd).stats("mv"))
    found = moments(*posed(model))[:, VALUE].reshape(-1, len(LAGS), 2)
    np.testing.assert_allclose(found[..., 0], (rho - 1) * mean, rtol=3e-4, atol=1e-5)
    np.testing.assert_allclose(found[..., 1], sd**2 * (1 - rho**2) + (1 - rho) ** 2 * (variance + mean**2), rtol=5e-4)


@pytest.mark.parametrize(("name", "nodes"), [("benchmark", None), ("double-well", 160)])
def test_with_no_instrument_it_is_the_plain_kernel(name, nodes):
    cost, exposure, theta = posed(dataclasses.replace(MODELS[name], sigma=0.4))
    ours, plain = moments(cost, exposure, theta), predicted_at(cost, nodes, theta)[1]
    np.testing.assert_allclose(ours[:, VALUE], plain[:, VALUE], atol=3e-4)
    columns = slice(BY_NOISE, BY_NOISE + len(theta))
    np.testing.assert_allclose(ours[:, columns], plain[:, columns], rtol=0.01, atol=0.02)


@pytest.mark.parametrize("name", ["benchmark", "double-well"])
@pytest.mark.parametrize(
    "terms", [{"exposure": 0.1}, {"exposure": 0.05, "response": 0.05, "sigma_corr": 0.2, "tau_corr": 0.3}], ids=str
)
def test_a_nonlinear_process_has_the_moments_of_an_independent_integrator(name, terms):
    model = dataclasses.replace(MODELS[name], sigma=0.2, **terms)
    seen = fn.conditional_moments(reference_series(model, 10**6, DT, 0), dt=DT, bins=EDGES, lags=LAGS)
    found = moments(*posed(model))[:, VALUE].reshape(-1, len(LAGS), 2)
    misses = np.array([(found[..., 0] - seen.M1) / seen.M1_error, (found[..., 1] - seen.M2) / seen.M2_error])
    assert np.sqrt(np.mean(misses**2)) < 2  # those errors take the pairs to be independent
    ignored = moments(*posed(dataclasses.replace(MODELS[name], sigma=0.2)))[:, VALUE].reshape(found.shape)
    assert np.median(abs(ignored[..., 1] - seen.M2) / seen.M2_error) > 5


@pytest.mark.parametrize("name", ["benchmark", "double-well"])
def test_derivatives(name):
    cost, exposure, theta = posed(dataclasses.replace(MODELS[name], sigma=0.3, **INSTRUMENTS[-1] | {"response": 0.05}))
    out = moments(cost, exposure, theta)
    for j, step in enumerate(1e-4 * np.diag(abs(theta) + 0.01)):
        change = moments(cost, exposure, theta + step, theta) - moments(cost, exposure, theta - step, theta)
        slope = change[:, VALUE] / (2 * step[j])
        np.testing.assert_allclose(out[:, BY_NOISE + j], slope, atol=0.02 * abs(slope).max())
