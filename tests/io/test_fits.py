import dataclasses
import io

import h5py
import numpy as np
import pytest

import fastnoise as fn
from fastnoise.fitting.estimators import METHODS
from tests.io.jobs import MODEL, command, exported


@pytest.fixture(scope="module")
def y():
    return fn.simulate(MODEL, 20_000, dt=0.01, seed=1)


def assert_same_fit(loaded, fit):
    for field in dataclasses.fields(fit):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(fit, field.name), field.name)
    assert repr(loaded) == repr(fit)
    assert loaded.to_dict() == fit.to_dict()
    assert list(loaded.verdicts) == list(fit.verdicts)


@pytest.mark.parametrize("method", METHODS)
def test_every_field_comes_back(tmp_path, y, method):
    series = fn.Series(y, 0.01, "s", name="<b>σ/$x$</b>", unit="m/s")
    fit = fn.fit(series, method=method, fixed={"d21": -1})
    fit.save(tmp_path / "fit.h5")
    assert_same_fit(fn.load(tmp_path / "fit.h5"), fit)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.h5"]


def test_undefined_errors_and_any_details_come_back(tmp_path):
    fit = fn.fit(np.random.default_rng(0).normal(size=2000), dt=1)
    assert "noise_only" in fit.flags
    extra = {"a/b": [1, 2], "mixed": [1, 2.5, "x", None], "none": [], "text": "", "yes": True, "in": {"t": (0.5, 1.0)}}
    fit = dataclasses.replace(fit, details=fit.details | extra, model=dataclasses.replace(fit.model, near=2.0))
    fit.save(tmp_path / "fit.h5")
    loaded = fn.load(tmp_path / "fit.h5")
    assert_same_fit(loaded, fit)
    assert repr({key: loaded.details[key] for key in extra}) == repr(extra)


def test_a_loaded_fit_draws_the_same_picture(tmp_path, y):
    fit = fn.fit(y, dt=0.01)
    fit.save(tmp_path / "fit.h5")
    pictures = io.BytesIO(), io.BytesIO()
    for one, picture in zip((fit, fn.load(tmp_path / "fit.h5")), pictures, strict=True):
        one.plot().savefig(picture, format="raw", dpi=30)
    assert pictures[0].getvalue() == pictures[1].getvalue()


def test_plain_h5py_reads_the_estimates(tmp_path, y):
    fit = fn.fit(y, dt=0.01)
    fit.save(tmp_path / "fit.h5")
    with h5py.File(tmp_path / "fit.h5") as file:
        assert dict(zip(file.attrs["parameters"], file["params"], strict=True)) == fit.params
        assert (file["covariance"][()] == fit.covariance).all()
        assert (file.attrs["format"], file.attrs["fastnoise_version"]) == ("fastnoise-fit", fn.__version__)


def test_nothing_is_replaced_unless_asked(tmp_path, y):
    path, fit = tmp_path / "fit.h5", fn.fit(y, dt=0.01)
    path.write_text("precious")
    with pytest.raises(ValueError, match="exists; choose another name"):
        fit.save(path)
    assert path.read_text() == "precious"
    fit.save(path, overwrite=True)
    assert fn.load(path).params == fit.params
    for target, cause in (
        (tmp_path, "is a folder"),
        (tmp_path / "no" / "fit.h5", "cannot be written"),
        (3, "not a path"),
    ):
        with pytest.raises(ValueError, match=cause):
            fit.save(target, overwrite=True)


def test_show(tmp_path, y, capsys):
    path, fit = tmp_path / "fit.h5", fn.fit(y, dt=0.01)
    fit.save(path)
    assert command(capsys, "show", path)[:2] == (0, f"{fit}\n")
    table = exported(command(capsys, "show", path, "--csv")[1])
    assert dict(zip(table.parameter, table.estimate, strict=True)) == fit.params
    for words, cause in (["show", path, "--summary"], "is for a sweep"), (["fit", path], "holds a stored fit"):
        status, _, error = command(capsys, *words)
        assert status == 2 and cause in error
