"""Damage to the cache, and a Numba whose insides have changed, cost a compilation and no more."""

import sys

import numba
import pytest
from numba.core import caching, dispatcher

from fastnoise.kernels.runtime import cache, linking


def double(x):
    return 2 * x


@pytest.fixture
def is_loaded(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and tells whether it came from the disk."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)

    def run():
        kernel, theirs = numba.njit(double), numba.config.CACHE_DIR
        cache.keep_on_disk(kernel)
        assert kernel(21) == 42 and theirs == numba.config.CACHE_DIR
        return bool(kernel._cache_hits)

    assert not run() and run()
    return run


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[: (k := len(data) // 3)] + bytes([data[k] ^ 1]) + data[k + 1 :],
    ],
    ids=["emptied", "cut", "one bit"],
)
def test_a_damaged_file_is_compiled_again_once(is_loaded, tmp_path, ending, damage):
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert not is_loaded() and is_loaded()


def test_a_damaged_file_that_cannot_be_removed_is_never_trusted(is_loaded, tmp_path, monkeypatch):
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes() + b"x")
    monkeypatch.setattr(type(path), "unlink", changed(PermissionError))
    monkeypatch.setattr(caching.IndexDataCacheFile, "save", lambda *_: None)
    assert not is_loaded() and not is_loaded()


def changed(error=NotImplementedError):
    def method(*args, **kwargs):
        raise error

    return method


@pytest.mark.parametrize(
    ("change", "still_cached"),
    [
        (lambda patch: patch.setitem(sys.modules, "numba.core.runtime", object()), True),
        (lambda patch: patch.setattr(cache._Cache, "_load_quickly", changed()), True),
        (lambda patch: patch.setattr(dispatcher.Dispatcher, "stats", property(changed(AttributeError))), True),
        (lambda patch: patch.setattr(caching.Cache, "_load_overload", changed()), False),
        (lambda patch: patch.setattr(caching.Cache, "_index_key", changed(KeyError)), False),
        (lambda patch: patch.setattr(caching.Cache, "__init__", changed(TypeError)), False),
        (lambda patch: patch.delattr(dispatcher.Dispatcher, "enable_caching"), False),
    ],
    ids=["runtime", "quick way", "stats", "loader", "loader and saver", "constructor", "switch"],
)
def test_a_change_inside_numba_falls_back(is_loaded, monkeypatch, change, still_cached):
    change(monkeypatch)
    assert is_loaded() == still_cached


def test_an_untried_numba_loads_in_its_own_way(is_loaded, monkeypatch):
    monkeypatch.setattr(linking, "TRIED", ((0, 0), (0, 0)))
    monkeypatch.setattr(cache._Cache, "_load_quickly", lambda *_: pytest.fail("it may not suit this release"))
    assert is_loaded()
