"""γ, h and m with `derivatives=True`."""

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.kernels.runtime.compile import serial
from tests import twins
from tests.processes import noisy

NAMES = "gamma1", "gamma2", "h1", "h2", "m1", "m2"
MODELS = {
    "benchmark": noisy("benchmark", 0.5),
    "zeros at the high end": noisy("ou", 0.8),
    "double well": noisy("double-well", 0.4),
    "off the origin": fn.Model([3, -1], [1.5, -0.6, 0.1], 0.3),
    "a root of D2": fn.Model([1, -1], [0, 0.2], 0.4),
}
Y, X = np.array([-0.3, 0.4, 1.1, 2.0]), np.linspace(-7, 9, 160_001)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_they_match_the_twins_finite_differences(model):
    def twin(p):
        return twins.posterior_functions(p[0], p[1 : 1 + len(model.drift)], p[1 + len(model.drift) :], Y, X)

    params = np.array(list(model.params.values()))
    centre, pairs = twin(params), [(twin(params + step), twin(params - step)) for step in 1e-5 * np.eye(len(params))]
    for name in NAMES:
        values, slopes = getattr(model, name)(Y, derivatives=True)
        np.testing.assert_allclose(values, centre[name], rtol=1e-6, atol=1e-7)
        assert list(slopes) == list(model.params) and np.array_equal(values, getattr(model, name)(Y))
        np.testing.assert_allclose(
            list(slopes.values()), [(up[name] - down[name]) / 2e-5 for up, down in pairs], rtol=2e-5, atol=2e-6
        )


@pytest.mark.parametrize("sigma", [1e-4, 0.5])
def test_a_gaussian_process_has_them_in_closed_form(sigma):
    """γ1 = −y·σ²/(v + σ²), with v = −d20/d11."""
    _, slopes = fn.Model([0, -1], [2], sigma).gamma1(1.5, derivatives=True)
    share = 1.5 * sigma**2 / (2 + sigma**2) ** 2
    assert [slopes[name] for name in ("sigma", "d11", "d20")] == pytest.approx(
        [-4 * share / sigma, 2 * share, share], rel=1e-5
    )


@pytest.mark.parametrize("name", NAMES)
def test_without_noise_they_are_the_limit(name):
    (none, slopes), (little, near) = (
        getattr(noisy("benchmark", sigma), name)(Y, derivatives=True) for sigma in (0, 1e-5)
    )
    np.testing.assert_allclose([none, *slopes.values()], [little, *near.values()], atol=2e-4)


def test_any_shape_and_any_number_of_threads():
    model, y = noisy("benchmark", 0.5), np.append(np.linspace(-2, 5, 199), np.nan).reshape(10, 20)
    values, slopes = model.m2(y, derivatives=True)
    assert values.shape == slopes["d21"].shape == y.shape and np.isnan(slopes["d21"]).sum() == 1
    with serial():
        np.testing.assert_array_equal(model.m2(y, derivatives=True)[1]["d21"], slopes["d21"])
    assert np.ndim(model.m2(1.0, derivatives=True)[1]["sigma"]) == 0
