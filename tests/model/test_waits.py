import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import fastnoise as fn
from tests.processes import LAWS, MODELS, benchmark_density

OU = fn.Model([0, -1], [1])


def quad(f, a, b):
    return integrate.quad(f, a, b, epsabs=0, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize(("start", "end"), [(0, 1), (-3, -2.5), (0, 10), (-1e4, 0), (9, 9.001), (-30, 25)])
def test_ornstein_uhlenbeck_passage(start, end):
    expected = math.sqrt(math.pi / 2) * quad(lambda x: special.erfcx(-x / 2**0.5), start, end)
    moved = fn.Model([4000, -4], [36])  # the same about 1000, three times as wide and four times as fast
    found = (
        OU.passage_time(start, end),
        OU.passage_time(-start, -end),
        4 * moved.passage_time(1000 + 3 * start, 1000 + 3 * end),
    )
    assert found == pytest.approx([expected] * 3, rel=1e-7)


@pytest.mark.parametrize("half", [0.1, 2, 10])
def test_ornstein_uhlenbeck_exit(half):
    expected = math.sqrt(math.pi / 2) * quad(lambda x: math.exp(x * x / 2) * special.erf(x / 2**0.5), 0.05, half)
    assert OU.exit_time(0.05, -half, half) == pytest.approx(expected, rel=1e-7)
    assert OU.exit_time(0.05, -np.inf, half) == OU.passage_time(0.05, half)
    assert OU.exit_time(0.05, -100, half) == pytest.approx(OU.passage_time(0.05, half), rel=1e-7)


@pytest.mark.parametrize("shape", [0.4, 1, 2, 30])
def test_the_square_root_process(shape):
    model, law = fn.Model([1, -1], [0, 1 / shape]), stats.gamma(shape, scale=1 / shape)
    for start, end in (0, 1), (0.5, 3), (3, 0.3), (1, 0):
        tail = law.cdf if end > start else law.sf
        reachable = end > 0 or shape < 1  # Feller's condition
        expected = (
            abs(quad(lambda x, tail=tail: tail(x) * shape / (x * law.pdf(x)), start, end)) if reachable else np.inf
        )
        assert model.passage_time(start, end) == pytest.approx(expected, rel=1e-6)
    assert (model.exit_time(1, 0, 2) == model.passage_time(1, 2)) == (shape >= 1)


def test_leaving_by_a_root_of_the_diffusion():
    """With D1 = 0 and D2 = x(1 − x), as for a neutral allele."""
    x = np.array([0.01, 0.3, 0.5])
    np.testing.assert_allclose(
        fn.Model([0], [0, 1, -1]).exit_time(x, 0, 1), special.entr(x) + special.entr(1 - x), 1e-6
    )


def test_heavy_tails():
    def slope(x):
        return quad(benchmark_density, x, np.inf) / ((1 - x + x * x) * benchmark_density(x))

    assert MODELS["benchmark"].passage_time(50, -2) == pytest.approx(quad(slope, -2, 50), rel=1e-7)
    assert fn.Model([0], [1, 0, 1]).passage_time(0, 3) == pytest.approx(
        quad(lambda x: np.pi / 2 + np.arctan(x), 0, 3), rel=1e-7
    )


def test_a_deep_well_tends_to_kramers_rate():
    for barrier in 12.5, 50, 200:
        wait = fn.Model([0, 1, 0, -1], [0.25 / barrier]).passage_time(-1, 1)
        assert wait / (2 * math.pi / 2**0.5 * math.exp(barrier)) == pytest.approx(
            1 + 3 / (8 * barrier), abs=1 / barrier**2
        )


def test_a_short_wait_is_not_lost_beside_a_long_one():
    model = fn.Model([0, 1, 0, -1], [0.005])
    both = model.passage_time([-1, 0.95], 1)
    assert both[0] > 1e21 and both[1] == pytest.approx(model.passage_time(0.95, 1), rel=1e-7) and both[1] < 100


def test_waits_agree_with_crossings_in_independent_paths():
    model, rng, h = MODELS["double-well"], np.random.default_rng(0), 0.002
    x, waits = np.full(1500, -1.0), 0.0
    while len(x):
        waits += h * len(x) / 1500
        x = x + model.D1(x) * h + np.sqrt(2 * model.D2(x) * h) * rng.standard_normal(len(x))
        x = x[x < 0.6]
    assert model.passage_time(-1, 0.6) == pytest.approx(waits, rel=0.08)


def test_waits_with_no_finite_mean():
    assert fn.Model([0], [1]).passage_time(0, 1) == OU.passage_time(0, np.inf) == OU.passage_time(np.inf, 0) == np.inf
    assert (
        OU.passage_time(0, 50)
        == MODELS["bounded"].passage_time(0, 1)
        == MODELS["bounded"].exit_time(0, -1, 1)
        == np.inf
    )
    assert fn.Model([2], [1]).passage_time([0, 3], [3, 0]).tolist() == [pytest.approx(1.5), np.inf]
    assert fn.Model([0], [1]).exit_time(1, 0, 4) == pytest.approx(1.5)
    assert fn.Model([0, 1, -1], [0.008]).passage_time(1, [0.5, 1.2]).tolist() == [pytest.approx(2e4, rel=1), np.inf]
    assert fn.Model([0, 1, 0, -1], [0.3]).passage_time(np.inf, 2) < 0.2


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(MODELS)), st.lists(st.floats(0.02, 0.98), min_size=3, max_size=3, unique=True))
def test_passages_add_up_and_an_exit_is_no_later(name, points):
    model, (a, b, c) = MODELS[name], sorted(points)
    assert model.passage_time(a, b) + model.passage_time(b, c) == pytest.approx(model.passage_time(a, c), rel=1e-7)
    assert 0 <= model.exit_time(b, a, c) <= model.passage_time(b, [a, c]).min() * (1 + 1e-7)


@pytest.mark.parametrize("name", LAWS)
def test_the_potential(name):
    x = LAWS[name].ppf(np.linspace(0.001, 0.999, 6)).reshape(2, 3)
    top = LAWS[name].logpdf({"ou": 0.5, "square-root": 0.5, "bounded": 0}[name])
    np.testing.assert_allclose(MODELS[name].potential(x), top - LAWS[name].logpdf(x), atol=1e-8)


def test_the_potential_at_the_ends_and_over_a_high_barrier():
    assert MODELS["bounded"].potential([-1, 1]).tolist() == [np.inf] * 2
    np.testing.assert_allclose(fn.Model([1, -1], [0, 1]).potential([0, 2]), [0, 2], atol=1e-7)
    assert fn.Model([1, -1], [0, 2]).potential(0) == -np.inf
    np.testing.assert_allclose(
        fn.Model([0, 1, 0, -1], [0.005]).potential([-1, 0, 1, 100]), [0, 50, 0, 50 * 9999**2], 1e-9, 1e-8
    )


def test_states():
    found = fn.Model([0, 1, 0, -1], [0.3]).states()
    assert [state.stable for state in found] == [True, False, True]
    np.testing.assert_allclose([(state.x, state.rate) for state in found], [(-1, 2), (0, -1), (1, 2)], atol=1e-12)
    assert fn.Model([0, 0, 0, -1], [1]).states() == [(0, True, 0)] and fn.Model([1], [1]).states() == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.potential([0, 2]), "x is 2, which is outside the model's support"),
        (lambda m: m.passage_time(0, -3), "end is -3"),
        (lambda m: m.exit_time(0.7, 0, 0.5), "not between"),
        (lambda m: m.passage_time(np.nan, 0), "start is nan"),
        (lambda m: m.passage_time([0, 0.1], [0, 0.1, 0.2]), "do not match"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(MODELS["bounded"])
