import functools
import json

import numpy as np
import pytest

import fastnoise as fn
from tests.processes import noisy, series, values


@functools.cache
def well(n=100_000, offset=0.0):
    return fn.fit(series("double-well", 0.5, n, 0.05) + offset, dt=0.05, drift_degree=3)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_the_parameters_get_their_own_intervals(level):
    fit = well()
    found = fit.derive(lambda model: list(model.params.values()), level)
    assert found.value.tolist() == list(fit.params.values()) and (found.invalid, found.flags) == (0, set())
    np.testing.assert_allclose(found.stderr, values(fit.stderr), rtol=0.02)
    assert (abs(np.array([found.low, found.high]).T - values(fit.interval(level))).max(1) < 0.05 * found.stderr).all()


def test_a_curved_function_gets_a_lopsided_interval():
    fit = well()
    found = fit.derive(lambda model: np.exp(30 * model.drift[1]))
    np.testing.assert_allclose(
        np.log([found.low, found.high]) / 30, fit.interval()["d11"], atol=0.05 * fit.stderr["d11"]
    )


def test_it_is_the_same_every_time_for_a_loaded_fit_and_at_any_offset(tmp_path):
    well().save(tmp_path / "fit.h5")
    one, other = (fit.derive(lambda model: model.passage_time(-1, 1)) for fit in (well(), fn.load(tmp_path / "fit.h5")))
    assert (one.low, one.high) == (other.low, other.high) and one.low < noisy("double-well", 0).passage_time(
        -1, 1
    ) < one.high
    far = well(offset=500.0).derive(lambda model: model.passage_time(499, 501))
    assert (far.low, far.high) == pytest.approx((one.low, one.high), rel=0.01)


def test_invalid_draws_and_flags_are_reported():
    fit = fn.fit(series("ou", 0.5, 2000), dt=0.01, fixed={"d21": 0})
    found = fit.derive(
        lambda model: [model.diffusion[1], (model.drift[1] - fit.params["d11"] + 1e-9) ** np.float64(0.5)]
    )
    assert found.invalid == found.draws / 2 and found.stderr[0] == 0 and "too_short" in found.flags
    assert "no valid model" in repr(found) and "too_short" in repr(found)


def test_what_a_fit_leaves_undefined_stays_so():
    found = fn.fit(np.random.default_rng(0).normal(size=5000), dt=1).derive(lambda model: [model.sigma, model.D1(1.0)])
    assert found.stderr[0] == pytest.approx(0.01, rel=0.3) and np.isnan(found.low[1]) and "undefined" in repr(found)


@pytest.mark.parametrize(
    ("arguments", "message"), [((3,), "give one that"), ((repr,), "real number"), ((len, 95), "level")]
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        well().derive(*arguments)


def test_the_report_lists_the_states_barriers_and_waits():
    fit, truth = well(), noisy("double-well", 0)
    wells = json.loads(json.dumps(fit.to_dict(), allow_nan=False))["wells"]
    expected = [-1, 0, 1, *[truth.potential(0) - truth.potential(1), truth.passage_time(-1, 1)] * 2]
    found = [state["x"] for state in wells["states"]] + [
        one[key] for one in wells["passages"] for key in ("barrier", "wait")
    ]
    for row, value in zip(found, expected, strict=True):
        assert row["value"] == pytest.approx(value, abs=4 * row["stderr"]) and row["low"] < row["value"] < row["high"]
    assert not wells["notes"] and "mean wait, A to B" in str(fit) and "stable state B" in fit._repr_html_()
    assert "Potential" in [axes.get_title("left") for axes in fit.plot().axes]


def test_few_crossings_and_a_single_state_are_said():
    assert "too few to trust" in " ".join(well(3000).to_dict()["wells"]["notes"])
    assert "one stable state" in str(fn.fit(series("ou", 0.5), dt=0.01, drift_degree=3))
    assert fn.fit(series("ou", 0.5), dt=0.01).to_dict()["wells"] is None
