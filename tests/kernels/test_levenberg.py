import math

import numpy as np
import pytest
from scipy import optimize

from fastnoise.kernels.fitting import levenberg as lm

T = np.linspace(0, 4, 30)
SEEN = 2 * np.exp(-0.7 * T) - 0.3 + 0.05 * np.sin(37 * T)


def decay(p):
    return p[0] + p[1] * np.exp(-p[2] * T) - SEEN


def valley(p):
    return np.array([10 * (p[1] - p[0] ** 2), 1 - p[0], 0.1])


def run(residuals, start, lower=-math.inf, limit=200, sign=1):
    lower = np.full(len(start), lower, float)
    state, status = lm.begin(np.array(start, float), lower, 1e-14, 0.0, limit), lm.RUNNING
    while status == lm.RUNNING:
        p = state[lm.TRIAL, : len(start)]
        r, jacobian = residuals(p), np.array([residuals(p + 1e-30j * e).imag * 1e30 for e in np.eye(len(p))])
        status = lm.advance(state, r @ r / 2, sign * jacobian @ r, jacobian @ jacobian.T)
    return status, state[lm.BEST, : len(start)]


@pytest.mark.parametrize(
    ("residuals", "start", "lower"),
    [
        (valley, [-1.2, 1], -math.inf),
        (decay, [1, 1, 3], -math.inf),
        (decay, [1, 1, 3], [0, -math.inf, -math.inf]),
        (decay, [-4, 1, 1], 0.0),
        (decay, [1, 3, 3], [-9, 2.5, -9]),
        (decay, [1, 3, 3], [0, 2.5, 0]),
    ],
)
def test_the_optimum_is_scipys(residuals, start, lower):
    status, found = run(residuals, start, lower)
    bounds = lower, math.inf
    theirs = optimize.least_squares(residuals, np.maximum(start, bounds[0]), bounds=bounds, xtol=1e-15, ftol=1e-15)
    assert status == lm.CONVERGED
    np.testing.assert_allclose(found, theirs.x, atol=1e-5)


def test_it_steps_back_from_where_the_cost_is_undefined():
    status, found = run(lambda p: np.log(p) if p[0].real > 0 else p * np.nan, [30.0])
    assert (status, found[0]) == (lm.CONVERGED, pytest.approx(1))


def test_each_way_of_giving_up_has_its_status():
    assert run(valley, [-1.2, 1], limit=3)[0] == lm.OUT_OF_STEPS
    assert run(lambda p: p * np.nan, [1.0])[0] == lm.BAD_START
    assert run(lambda p: np.array([p[0] + p[1], p[0] + p[1] - 1]), [3, 1])[0] == lm.SINGULAR
    assert run(valley, [-1.2, 1], sign=-1)[0] == lm.STALLED
    assert run(valley, [1.001, 1], sign=-1)[0] == lm.AT_ROUNDING
