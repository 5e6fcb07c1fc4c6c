"""The same numbers in any container or unit give the same fit, and bad input gets its cause."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

import fastnoise as fn
from tests.processes import series, values


@pytest.fixture(scope="module")
def counts():
    """Whole numbers, which every type holds exactly, and whose squares overflow int16."""
    return np.round(series("ou", 0.5, 20_000) * 3000)


def unaligned(y):
    return np.frombuffer(b"\0" + y.tobytes(), offset=1)


FORMS = {
    "int16": lambda y: y.astype(np.int16),
    "float32": lambda y: y.astype(np.float32),
    "big-endian": lambda y: y.astype(">f8"),
    "read-only": lambda y: np.broadcast_to(y, y.shape),
    "strided": lambda y: np.repeat(y, 3)[::3],
    "reversed view": lambda y: y[::-1].copy()[::-1],
    "unaligned": unaligned,
    "masked": np.ma.array,
    "objects": lambda y: y.astype(object),
    "list": np.ndarray.tolist,
    "one segment": lambda y: [y],
    "row": lambda y: y[None],
    "column": lambda y: y[:, None],
    "pandas": pd.Series,
    "nullable pandas": lambda y: pd.Series(y).astype("Int64"),
    "Series": fn.Series,
}


@pytest.mark.parametrize("form", FORMS)
def test_containers(counts, form):
    assert fn.fit(FORMS[form](counts), dt=1).params == fn.fit(counts, dt=1).params


def test_arrays_on_disk(counts, tmp_path):
    np.save(tmp_path / "y.npy", counts)
    with h5py.File(tmp_path / "y.h5", "w") as file:
        for y in np.load(tmp_path / "y.npy", mmap_mode="r"), file.create_dataset("y", data=counts.astype(">i4")):
            assert fn.fit(y, dt=1).params == fn.fit(counts, dt=1).params


@pytest.mark.parametrize("method", ["lind", "moments", "likelihood"])
def test_a_mask_is_a_gap_and_the_input_is_untouched(counts, method):
    hidden = np.arange(len(counts)) % 7 == 0
    masked, gappy = np.ma.array(np.where(hidden, 30_000, counts).astype(np.int16), mask=hidden), counts.copy()
    gappy[hidden] = np.nan
    assert fn.fit(masked, dt=1, method=method).params == fn.fit(gappy, dt=1, method=method).params
    np.testing.assert_array_equal(gappy, np.where(hidden, np.nan, counts))


def test_even_times_give_the_result_of_dt(counts):
    kept = np.arange(len(counts)) % 7 != 3
    expected, times = fn.fit(np.where(kept, counts, np.nan), dt=0.1).params, np.arange(len(counts)) * 0.1
    order = np.random.default_rng(0).permutation(np.flatnonzero(kept))
    assert fn.fit(counts[order], times=times[order]).params == expected
    assert fn.fit(pd.Series(counts)[kept], dt=0.1).params == expected
    assert fn.fit(xr.DataArray(counts, {"time": times})[kept]).params == expected


def test_dt_overrules_a_plain_index_that_is_uneven(counts):
    y = pd.Series(counts, np.random.default_rng(0).exponential(size=len(counts)).cumsum())
    assert fn.fit(y, dt=1).params == fn.fit(counts, dt=1).params
    assert fn.fit_each([y], dt=1).equals(fn.fit_each([counts], dt=1))


def test_each_series_at_its_times(counts):
    paths, times = counts.reshape(4, -1), np.arange(5000) * 0.1
    expected = fn.fit_each(paths, dt=0.1)
    for rows in times, np.tile(times, (4, 1)), [times + k for k in range(4)]:
        assert fn.fit_each(paths, times=rows).equals(expected)
    assert fn.fit_each(xr.DataArray(paths.T, {"time": times}, ("time", "member"))).equals(expected)
    assert "one time for each" in fn.fit_each([paths[0], paths[1, 1:]], times=times)["error"][1]
    with pytest.raises(ValueError, match="differ in number"):
        fn.fit_each(paths, times=[times] * 3)


def test_dt_comes_from_a_time_index(counts):
    fit = fn.fit(pd.Series(counts, pd.date_range("2020-01-01", periods=len(counts), freq="10min"), name="wind"))
    assert (fit.dt, fit.time_unit, fit.name) == (10, "min", "wind")


@pytest.mark.parametrize("method", ["lind", "moments", "likelihood"])
@pytest.mark.parametrize(("a", "b", "unit"), [(1e-9, 0, 1), (1e9, 3e9, 1e-6), (1e-9, 1e-3, 3600), (1e9, -1e15, 1)])
def test_a_change_of_units(method, a, b, unit):
    y = series("benchmark", 0.5, 20_000, 0.03)
    old, new = fn.fit(y, dt=0.03, method=method), fn.fit(a * y + b, dt=0.03 * unit, method=method)
    back = Polynomial([-b / a, 1 / a])
    drift, diffusion = a * Polynomial(old.model.drift)(back), a * a * Polynomial(old.model.diffusion)(back)
    expected = [a * old.model.sigma, *drift.coef / unit, *diffusion.coef / unit]
    np.testing.assert_allclose(values(new.params), expected, rtol=1e-5)
    assert new.stderr["d11"] * unit == pytest.approx(old.stderr["d11"], rel=1e-4)
    assert new.flags == old.flags


@pytest.mark.parametrize("method", ["lind", "moments", "likelihood"])
@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([], "empty"),
        (np.ones(1000), "constant"),
        (np.full(1000, np.nan), "1,000 gaps"),
        (np.arange(20.0), "too short"),
        (np.where(np.arange(50_000) == 33_333, np.inf, np.sin(np.arange(50_000))), "inf at sample 33,333"),
        (np.arange(1000) * 1j, "complex"),
        (np.zeros((4, 5, 60)), "shape"),
        (np.zeros((1000, 2)), "last axis"),
        (["a"] * 100, "real numbers"),
        ("data.csv", "read_series"),
        (pd.DataFrame({"a": [1], "b": [2]}), "one column"),
    ],
)
def test_bad_series(y, cause, method):
    with pytest.raises(ValueError, match=cause):
        fn.fit(y, dt=1, method=method)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dt": 0}, "dt is 0"),
        ({"dt": -1}, "above 0"),
        ({"dt": np.nan}, "finite"),
        ({"dt": None}, "dt is missing"),
        ({"method": "kalman"}, "choose from"),
        ({"drift_degree": 99}, "at most 12"),
        ({"diffusion_degree": -1}, "at least 0"),
        ({"fixed": {"d13": 0}}, "this model lacks"),
        ({"fixed": {"sigma": -1}}, "0 or more"),
        ({"start": [1, 2]}, "give a dict"),
        ({"lags": [1]}, "too few"),
        ({"bins": [1e6, 2e6, 3e6, 4e6]}, "edges that cover the series"),
    ],
)
def test_bad_options(counts, options, cause):
    with pytest.raises(ValueError, match=cause):
        fn.fit(counts, **{"dt": 1} | options)


SHAPES = {
    "walk": lambda rng, n: np.cumsum(rng.normal(size=n)),
    "sine": lambda rng, n: np.sin(np.arange(n) / rng.uniform(1, 50)),
    "ramp": lambda rng, n: np.arange(n, dtype=float),
    "telegraph": lambda rng, n: np.cumsum(rng.random(n) < 0.05) % 2.0,
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "alternating": lambda rng, n: (-1.0) ** np.arange(n),
    "rain": lambda rng, n: np.maximum(np.convolve(rng.normal(size=n), np.ones(9), "same") - 4, 0),
    "growth": lambda rng, n: np.exp(np.cumsum(rng.normal(20 / n, 0.05, n))),
}


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(
    st.sampled_from(sorted(SHAPES)),
    st.sampled_from([60, 400, 3000]),
    st.sampled_from([0, 0.1]),
    st.sampled_from(["lind", "moments"]),
    st.sampled_from([(1, 2), (1, 0), (3, 2), (0, 2)]),
    st.integers(0, 1000),
)
def test_any_series_gets_a_result_or_a_refusal_and_no_unflagged_nan(shape, n, noise, method, degrees, seed):
    rng = np.random.default_rng(seed)
    y = SHAPES[shape](rng, n) + noise * rng.normal(size=n)
    try:
        fit = fn.fit(y, dt=1, method=method, drift_degree=degrees[0], diffusion_degree=degrees[1])
    except ValueError as error:
        assert "give" in str(error)
    else:
        assert (
            np.isfinite(values(fit.stderr)).all()
            or fit.flags & {"not_converged", "noise_only"}
            or "free_steps" in fit.details
        )
        assert all(flag in str(fit) for flag in fit.to_dict()["flags"])
