"""The steps of the compiled fit, each against plain NumPy."""

import numpy as np
import pytest
from scipy import optimize

from fastnoise.data.source import as_source
from fastnoise.fitting.attempt import pose
from fastnoise.fitting.diagnosis import diagnose
from fastnoise.fitting.estimators import moments
from fastnoise.fitting.options import check_options
from fastnoise.kernels.fitting import misfit
from tests import twins
from tests.processes import series


def fitted(y, method="moments", **options):
    problem = pose(check_options(method, **options), as_source(y), 1.0)
    return problem, moments.estimate(problem)


def inverse_covariance(weights):
    """Of the mean residuals, as a dense matrix."""
    bins, size, _ = weights.whitening.shape
    white = (np.eye(bins)[:, None, :, None] * weights.whitening[:, :, None]).reshape(bins * size, -1)
    return white @ (np.eye(bins * size) - weights.shared @ weights.shared.T) @ white.T


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_the_pilot_is_the_least_squares_match_of_the_haar_variances(gaps):
    y = np.where(np.random.default_rng(0).random(8001) < gaps, np.nan, series("ou", 0.7, 8001, 0.05))
    pilot = fitted(y)[0].setup.pilot
    u = (np.clip(y, *np.nanquantile(y, [0.005, 0.995], method="nearest")) - pilot.centre) / pilot.scale
    number, observed, white = twins.haar_variances(u)
    weight, runs = np.sqrt(np.append(1 / (1 / number + 1 / 4000), 200)), 2 ** np.arange(len(number))

    def match(time):
        means = [
            twins.mean_correlation(np.exp(-1 / time), run) - twins.mean_correlation(np.exp(-1 / time), 2 * run)
            for run in runs
        ]
        design = (
            np.vstack([np.column_stack([white, 2 * np.array(means)]), [1, 1]])
            / np.append(observed, np.nanvar(u))[:, None]
        )
        return *optimize.nnls(design * weight[:, None], weight), time

    parts, _, time = min(map(match, 2 ** np.arange(-1, 12, 0.5)), key=lambda found: found[1])
    assert (pilot.noise, pilot.signal, pilot.relaxation) == pytest.approx((*parts, time), rel=1e-6)


def test_the_lines_and_the_first_estimate_are_weighted_least_squares():
    y = series("benchmark", 0.5, 50_000)
    problem, found = fitted(y, "lind")
    u, lines = (y - problem.plan.centre) / problem.plan.scale, found.lines
    counts, *powers = twins.moments([u], problem.plan.edges, [1, 2, 3, 4])
    for k, b in enumerate(lines.bins):
        for at, (value, square) in zip((0, 2), (powers[:2], powers[1:]), strict=True):
            line, covariance = np.polyfit(
                [1, 2, 3, 4], value[b], 1, w=np.sqrt(counts / (square - value**2))[b], cov="unscaled"
            )
            np.testing.assert_allclose(
                [lines.values[k, at : at + 2], lines.errors[k, at : at + 2]],
                [line[::-1], np.sqrt(covariance.diagonal())[::-1]],
                rtol=1e-7,
            )
    drift = np.polyfit(lines.y, lines.values[:, 1], 1, w=1 / lines.errors[:, 1])[::-1]
    diffusion = np.polyfit(lines.y, lines.values[:, 3] / 2, 2, w=1 / lines.errors[:, 3])[::-1]
    np.testing.assert_allclose(
        found.solution.first, [np.interp(u.mean(), lines.y, lines.values[:, 2]) / 2, *drift, *diffusion]
    )


def test_the_estimate_solves_its_equations_and_its_errors_are_the_jackknifes():
    match = fitted(series("benchmark", 0.5, 50_000, 0.03))[1].match
    residuals, counts, jacobian = match.blocks.residuals[:, :-1], match.blocks.counts[:, :-1], match.predicted[:, 1:7]
    instruments = inverse_covariance(match.weights) @ jacobian / counts.sum(0)[:, None]

    def root(kept):
        return np.linalg.solve(
            instruments.T @ (jacobian * counts[kept].sum(0)[:, None]), residuals[kept].sum(0) @ instruments
        )

    moves = np.array([root(np.arange(64) != left_out) for left_out in range(64)])
    np.testing.assert_allclose(match.covariance, np.cov(moves.T, bias=True) * 63, rtol=1e-6)
    np.testing.assert_array_less(abs(root(slice(None))), 0.02 * np.sqrt(match.covariance.diagonal()))


def test_the_weights_are_near_the_inverse_covariance_of_the_moments():
    """Then a block's χ² is about the number of moments, and the shared part matters."""
    match = fitted(series("ou", 1, 10**6), bins=8)[1].match
    residuals = (match.blocks.residuals / match.blocks.counts.sum(0))[:, :-1]
    assert (
        0.5 < np.einsum("bi,ij,bj", residuals, inverse_covariance(match.weights), residuals) / residuals.shape[1] < 1.5
    )
    assert np.linalg.norm(match.weights.shared, 2) > 0.7


def test_the_size_of_a_misfit_is_its_projection_over_the_blocks_scatter():
    problem, found = fitted(series("double-well", 0.2, 50_000, 0.1))
    match, plan = found.match, problem.plan
    place, tau = np.tanh((plan.edges[1:] + plan.edges[:-1]) / 6)[:, None, None], ((plan.first + plan.last) / 2)[:, None]
    shapes, weight, jacobian, sizes = (
        [tau**0, tau, tau == tau[0], np.exp(-tau / (2 * tau[0])), np.log(tau)],
        inverse_covariance(match.weights),
        match.predicted[:, 1:7],
        {},
    )
    for kind, moment, shape, power in misfit._PATTERNS.tolist():
        pattern = (
            place ** (power + {misfit.DRIFT: 2, misfit.DIFFUSION: 3}.get(kind, 0)) * shapes[shape] * np.eye(2)[moment]
        ).ravel()
        if kind == misfit.LAG:
            pattern = (jacobian[:, 0].reshape(len(place), -1, 2) * shapes[shape]).ravel()
        left = pattern - jacobian @ np.linalg.solve(jacobian.T @ weight @ jacobian, jacobian.T @ weight @ pattern)
        scores = (match.blocks.residuals / match.blocks.counts.sum(0))[:, :-1] @ weight @ left
        sizes[abs(scores.mean()) / scores.std(ddof=1) * np.sqrt(len(scores))] = kind
    found = diagnose(problem, found).findings.misfit
    assert (found.kind, found.size) == (sizes[max(sizes)], pytest.approx(max(sizes), rel=1e-6))
