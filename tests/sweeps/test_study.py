import json

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.sweeps import batch
from fastnoise.sweeps.rows import cell_seeds
from tests.io.jobs import ROOT, command
from tests.sweeps.studies import BASE, study, study_file


def test_a_file_a_dict_and_an_object_are_the_same_study(tmp_path):
    same = study(model=fn.Model([1, -1], [1, -1, 1]), grid={"sigma": np.array([0.2, 0.5])})
    assert fn.Study.from_toml(study_file(tmp_path)) == fn.Study.from_dict(BASE) == same
    full = study(fit={"lags": range(1, 5), "start": same.model, "lind": {"bins": np.linspace(-1, 2, 9)}})
    assert fn.Study.from_dict(json.loads(json.dumps(full.to_dict()))) == full


def test_the_grid_is_the_full_product_and_may_raise_a_degree():
    cubic = study(n=None, grid={"d13": [-1, -2], "n": [100, 200, 300]})
    assert cubic.points[["d13", "n"]].tolist() == [(d13, n) for d13 in (-1, -2) for n in (100, 200, 300)]
    assert cubic.model_at(4) == fn.Model([1, -1, 0, -2], [1, -1, 1])
    assert cubic.options("lind") == {"method": "lind", "drift_degree": 3, "diffusion_degree": 2}


def test_a_seed_follows_from_the_cell_alone():
    seeds = cell_seeds(study(), 1, range(3))
    other = study(grid={"n": [10_000, 77], "sigma": [0.5, 0.9]}, replicates=9, methods="lind", fit={"drift_degree": 3})
    assert cell_seeds(other, 0, range(9))[:3] == seeds
    others = [cell_seeds(study(), 0, range(3))]
    others += [cell_seeds(study(**change), 1, range(3)) for change in ({"seed": 4}, {"dt": 0.1}, {"n": 99})]
    assert len({*seeds, *np.ravel(others)}) == 15
    assert all(int(float(seed)) == seed for seed in seeds)


def test_the_study_of_figure_8_is_the_papers():
    figure = fn.Study.from_toml(ROOT / "docs" / "figure8.toml")
    assert figure.grid["sigma"][:13] == pytest.approx(np.linspace(0, 1.2, 13)) and figure.grid["sigma"][-1] == 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"replicate": 3}, "unknown key 'replicate'; did you mean 'replicates'"),
        ({"lags": 4}, r"belongs under \[fit\]"),
        ({"model": {"drift": [1, -1], "difusion": [1]}}, "did you mean 'diffusion'"),
        ({"model": {"drift": [1, -1], "diffusion": [1], "seed": 1}}, "above the first table"),
        ({"model": {"drift": [1, -1]}}, "needs both"),
        ({"model": 3}, "give a table"),
        ({"grid": {"sgima": [1]}}, "did you mean 'sigma'"),
        ({"grid": {}}, r"\[grid\] is empty"),
        ({"grid": {"sigma": []}}, "sigma is empty"),
        ({"grid": {"sigma": 1}}, "give a list"),
        ({"grid": {"sigma": [0.0, -0.0]}}, "repeats 0"),
        ({"grid": {"sigma": [-1]}}, "give 0 or more"),
        ({"grid": {"sigma": ["1"]}}, "finite real number"),
        ({"grid": {"dt": [0.1, 0]}}, "above 0"),
        ({"grid": {"n": [1000, 10]}}, "n is 10; give at least 50"),
        ({"grid": {"d11": [-1, 2]}}, "at the grid point d11 = 2, the model has no stationary density"),
        ({"grid": {"dt": [0.1, 1e9]}}, "at the grid point dt = 1000000000, .* give a smaller dt"),
        ({"grid": {name: range(1, 1001) for name in ("sigma", "d10", "d20")}}, "1,000,000,000 points"),
        ({"grid": {"sigma": range(10**15)}}, "the limit is 100,000"),
        ({"replicates": 10**12}, "the limit is 10,000,000"),
        ({"replicates": 0}, "at least 1"),
        ({"n": 1e15}, "at most"),
        ({"dt": None}, "has no dt"),
        ({"seed": -1}, "at least 0"),
        ({"substeps": 10**9}, "substeps is"),
        ({"methods": []}, "list of names"),
        ({"methods": ["lind", "lind"]}, "each method once"),
        ({"methods": ["moment"]}, "method is 'moment'; choose from"),
        ({"fit": {"lag": 3}}, "did you mean 'lags'"),
        ({"fit": {"lind": {"drift_degree": 3}}}, r"\[fit.lind\] has the unknown key"),
        ({"fit": {"lags": 20_000}, "methods": "moments"}, "too short for a lag"),
        ({"fit": {"lags": 20_000}, "methods": "lind"}, "at most 256"),
        ({"fit": {"lags": [3], "fixed": {"sigma": 1}}}, "too few"),
        ({"fit": {"bins": 1}}, "bins is 1"),
        ({"fit": {"fixed": {"d13": 0}}}, "fixed names 'd13'"),
        ({"fit": {"drift_degree": 99}}, "drift_degree is 99"),
    ],
)
def test_a_fault_is_named_before_any_work(tmp_path, monkeypatch, change, cause):
    monkeypatch.setattr(batch.Batch, "of", lambda *_: pytest.fail("work was started"))
    with pytest.raises(ValueError, match=cause):
        fn.sweep(BASE | change, out=tmp_path / "out.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "cause"), [({"executor": "dask"}, "give a Dask Client"), ({"workers": 0}, "least")]
)
def test_bad_workers_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        fn.sweep(study(), **settings)


def test_a_study_too_large_for_the_disk_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 5e6}))
    with pytest.raises(ValueError, match=r"would take .* MB, and its disk has 5\.0 MB free"):
        fn.sweep(study(replicates=100_000), out=tmp_path / "out.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "give the path"), (b"n = = 3", "not valid TOML"), (b"\x89HDF\0", "not a study file"), (b"", "no [model]")],
)
def test_the_command_names_a_bad_file(tmp_path, capsys, content, cause):
    path = tmp_path / "study.toml"
    if content is not None:
        path.write_bytes(content)
    status, _, message = command(capsys, "sweep", path, "--out", tmp_path / "out.h5")
    assert status == 2 and cause in message and "study.toml" in message
