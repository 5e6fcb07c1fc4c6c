import numba
import numpy as np
import pytest
from scipy import special as scipy_special
from scipy import stats

from fastnoise.kernels.runtime import special
from fastnoise.kernels.runtime.simd import load8, load16, store
from fastnoise.kernels.simulation import random
from tests import twins


@numba.njit
def words(seeds, positions, paths, stream, out):
    four = random.philox(load16(seeds, 0), load16(positions, 0), load16(paths, 0), stream)
    for k in range(4):
        store(out, k, four[k] & 0xFFFFFFFF)


@numba.njit
def functions(x, out):
    for k in range(0, len(x), 8):
        store(out, (0, k), special.exp(0.0 - load8(x, k)))
        store(out, (1, k), special.log(load8(x, k)))
        store(out, (2, k), special.scaled_tail(load8(x, k)))


@pytest.fixture(scope="module")
def normals():
    """Sixteen lanes: eight neighbouring seeds, each with two neighbouring paths."""
    lanes, out = np.arange(16, dtype=np.uint64), np.empty((2**19, 16))
    numba.njit(lambda *a: random.fill_normals(*a))(lanes // 2, lanes % 2, lanes * 0, 0, random.PROCESS, out)
    return out


def test_the_twin_gives_the_published_answers():
    assert twins.philox((0, 0, 0, 0), (0, 0)) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    digits_of_pi = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), (0xA4093822, 0x299F31D0)
    assert twins.philox(*digits_of_pi) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)


def test_philox_matches_its_twin():
    seeds, positions, paths = np.random.default_rng(0).integers(0, 2**64, (3, 16), np.uint64)
    paths, out = paths >> np.uint64(32), np.empty((4, 16), np.uint64)
    words(seeds, positions, paths, 3, out)
    for seed, position, path, found in zip(seeds.tolist(), positions.tolist(), paths.tolist(), out.T, strict=True):
        assert tuple(found) == twins.philox((position % 2**32, position >> 32, path, 3), (seed % 2**32, seed >> 32))


def test_distribution(normals):
    counts = np.bincount((scipy_special.ndtr(normals.ravel()) * 1000).astype(int), minlength=1000)
    assert stats.chisquare(counts).pvalue > 1e-3
    for power, mean, variance in (1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96):
        assert abs(np.mean(normals**power) - mean) < 4 * np.sqrt(variance / normals.size)


@pytest.mark.parametrize("beyond", [3, 4, 4.5])
def test_tails(normals, beyond):
    for count in (normals > beyond).sum(), (normals < -beyond).sum():
        assert stats.binomtest(count, normals.size, stats.norm.sf(beyond)).pvalue > 1e-3


def test_lanes_and_successive_deviates_are_independent(normals):
    fours = normals.reshape(-1, 64)
    columns = np.hstack([fours[1:], fours[:-1]])
    for values in columns, columns**2:
        assert abs(np.corrcoef(values.T) - np.eye(128)).max() < 5 / np.sqrt(len(columns))


def test_special_functions():
    x, out = np.geomspace(1e-12, 290, 800), np.empty((3, 800))
    functions(x, out)
    np.testing.assert_allclose(out, [np.exp(-x), np.log(x), scipy_special.erfcx(x / np.sqrt(2)) / 2], rtol=1e-9)
