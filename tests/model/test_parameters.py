import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from fastnoise.data.source import as_source
from fastnoise.fitting.attempt import pose
from fastnoise.fitting.options import check_options
from fastnoise.model.parameters import parameters_of
from tests.processes import series

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
degrees = st.integers(0, 4)


def setup_for(centre, scale, dt, **options):
    return pose(check_options("moments", **options), as_source(centre + scale * series("ou", 0.5, 2000)), dt).setup


def test_names_units_and_bounds():
    parameters = parameters_of(1, 2)
    assert parameters.names == ("sigma", "d10", "d11", "d20", "d21", "d22")
    assert [(p.value_power, p.time_power) for p in parameters.entries[:4]] == [(1, 0), (1, -1), (0, -1), (2, -1)]
    assert parameters.lower.tolist() == [0, *[-np.inf] * 5]
    noise, drift, diffusion = parameters.split(parameters.join(4, [1, 2], [3]))
    assert (noise, drift.tolist(), diffusion.tolist()) == (4, [1, 2], [3, 0, 0])


@seeded
@given(degrees, degrees, st.floats(-3, 3), st.floats(0.2, 5), st.floats(0.01, 10))
def test_a_change_of_units_is_a_substitution(drift_degree, diffusion_degree, centre, scale, dt):
    parameters = parameters_of(drift_degree, diffusion_degree)
    units = setup_for(centre, scale, dt, drift_degree=drift_degree, diffusion_degree=diffusion_degree)
    centre, scale, theta = units.pilot.centre, units.pilot.scale, np.random.default_rng(0).normal(size=parameters.size)
    old, new, u = parameters.split(theta), parameters.split(units.from_user @ theta), np.linspace(-1, 1, 7)
    assert new.noise == pytest.approx(old.noise / scale**2)
    np.testing.assert_allclose(Polynomial(new.drift)(u), Polynomial(old.drift)(centre + scale * u) * dt / scale)
    np.testing.assert_allclose(
        Polynomial(new.diffusion)(u), Polynomial(old.diffusion)(centre + scale * u) * dt / scale**2
    )
    np.testing.assert_allclose(units.to_user @ units.from_user, np.eye(parameters.size), atol=1e-9)


@seeded
@given(st.sets(st.sampled_from(parameters_of(1, 2).names), max_size=5))
def test_every_point_of_a_space_has_the_fixed_values(names):
    parameters = parameters_of(1, 2)
    units = setup_for(2.0, 0.7, 0.1, fixed=dict.fromkeys(names, 0.5))
    space = units.space
    theirs = units.to_user @ (space.base + space.basis @ np.random.default_rng(0).normal(size=len(space.lower)))
    for name in names:
        assert theirs[parameters.names.index(name)] == pytest.approx(0.25 if name == "sigma" else 0.5)
    np.testing.assert_allclose(space.basis.T @ space.basis, np.eye(6 - len(names)), atol=1e-12)
    assert (1 in space.basis[parameters.noise]) == ("sigma" not in names) == (0 in space.lower)
