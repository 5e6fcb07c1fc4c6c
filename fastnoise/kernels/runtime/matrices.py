"""Small dense matrices. NumPy's own take Numba seconds to compile, and BLAS's last bits depend on its threads."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import inline, routine, task
from fastnoise.kernels.runtime.simd import (
    LANES,
    Vec,
    add_to,
    evens,
    fma,
    full8,
    high_halves,
    load4,
    load8,
    low_halves,
    odds,
    store,
)

_LOST_DIGITS = 1e-14  # a diagonal that cancels to this share of itself is rounding error


@task
def padded(rows: int, columns: int) -> Floats:
    """Zeros, with the rows made up to whole vectors, as `multiply` needs them."""
    return np.zeros((rows, (columns + LANES - 1) // LANES * LANES))


@inline
def transpose(rows: tuple[Vec, Vec, Vec, Vec]) -> tuple[Vec, Vec, Vec, Vec]:
    """Of four vectors of four lanes."""
    a, b, c, d = evens(rows[0], rows[1]), odds(rows[0], rows[1]), evens(rows[2], rows[3]), odds(rows[2], rows[3])
    return low_halves(a, c), low_halves(b, d), high_halves(a, c), high_halves(b, d)


@routine
def multiply(a: Floats, transposed: bool, b: Floats, out: Floats) -> None:
    """out = a·b, or aᵀ·b. The lengths of `b` and `out` say how much of `a` is used; both must be `padded`."""
    flat, last = a[0], len(out) - 1  # the other rows follow the first
    down, along = (1, a.shape[1]) if transposed else (a.shape[1], 1)
    for i in range(0, len(out), 4):  # four rows at a time keep the adders busy; past the end, the last repeats
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        for j in range(0, b.shape[1], LANES):
            s0 = s1 = s2 = s3 = full8(0.0)
            for k in range(len(b)):
                row, at = load8(b, (k, j)), k * along
                s0, s1 = fma(row, flat[np.uint64(at + i * down)], s0), fma(row, flat[np.uint64(at + i1 * down)], s1)
                s2, s3 = fma(row, flat[np.uint64(at + i2 * down)], s2), fma(row, flat[np.uint64(at + i3 * down)], s3)
            store(out, (i, j), s0)
            store(out, (i1, j), s1)
            store(out, (i2, j), s2)
            store(out, (i3, j), s3)


@routine
def apply(matrix: Floats, vector: Floats, out: Floats) -> None:
    """out = matrix·vector, over the columns that the vector has."""
    for i in range(len(out)):
        out[i] = 0.0
        for j in range(min(len(vector), matrix.shape[1])):
            out[i] += matrix[i, j] * vector[j]


@task
def transformed(matrix: Floats, covariance: Floats) -> Floats:
    """matrix·covariance·matrixᵀ, exactly symmetric."""
    out, row = np.zeros((len(matrix), len(matrix))), np.zeros(matrix.shape[1])
    for i in range(len(matrix)):
        apply(covariance, matrix[i], row)
        apply(matrix, row, out[i, : i + 1])
        for j in range(i):
            out[j, i] = out[i, j]
    return out


@routine
def add_multiple(factor: float, source: Floats, target: Floats) -> None:
    """target += factor·source, for two contiguous arrays of one dimension."""
    count = min(len(source), len(target))
    for i in range(0, count - 3, 4):
        add_to(target, i, load4(source, i) * factor)
    for i in range(count - count % 4, count):
        target[np.uint64(i)] += factor * source[np.uint64(i)]


@routine
def copy(source: Floats, target: Floats) -> None:
    """As target[:] = source, for two arrays of one dimension."""
    for i in range(len(source)):
        target[i] = source[i]


@routine
def dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@routine
def cholesky(matrix: Floats, size: int) -> bool:
    """Overwrite the lower triangle of matrix[:size, :size] with its factor L, if it has one."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j == i and not rest > _LOST_DIGITS * matrix[i, i]:
                return False
            matrix[i, j] = math.sqrt(rest) if j == i else rest / matrix[j, j]
    return True


@routine
def invert_factor(factor: Floats, size: int, out: Floats) -> None:
    """The upper triangle of `out` = (L⁻¹)ᵀ, for the L that `cholesky` left."""
    for j in range(size):
        for i in range(j, size):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= factor[i, k] * out[j, k]
            out[j, i] = rest / factor[i, i]


@routine
def eliminate(system: Floats) -> None:
    """Overwrite [A | B] with [1 | A⁻¹·B], by Gauss–Jordan with pivoting. A singular A gives NaN."""
    for j in range(len(system)):
        best = j
        for i in range(j + 1, len(system)):
            best = i if abs(system[i, j]) > abs(system[best, j]) else best
        inverse = 1 / system[best, j] if system[best, j] != 0 else math.nan
        for k in range(system.shape[1]):
            system[best, k], system[j, k] = system[j, k], system[best, k] * inverse
        for i in range(len(system)):
            factor = 0.0 if i == j else system[i, j]
            for k in range(j, system.shape[1]):
                system[i, k] -= factor * system[j, k]


@routine
def orthogonalise(vectors: Floats, negligible: float, shares: Floats) -> None:
    """Make the rows orthonormal in order (Gram–Schmidt), so that old row i = Σ shares[i, j]·new row j, for j ≤ i.

    A row of which the earlier ones leave only a `negligible` share of the squared length becomes 0.
    """
    for i in range(len(vectors)):
        before = dot(vectors[i], vectors[i])
        for j in range(i):
            shares[i, j] = dot(vectors[i], vectors[j])
            add_multiple(-shares[i, j], vectors[j], vectors[i])
        after = dot(vectors[i], vectors[i])
        shares[i, i] = math.sqrt(after) if after > negligible * before else 0.0
        for k in range(vectors.shape[1]):
            vectors[i, k] = vectors[i, k] / shares[i, i] if shares[i, i] else 0.0


@routine
def diagonalise(matrix: Floats, vector: Floats) -> None:
    """Turn a small symmetric matrix to its eigenvectors, by Jacobi's rotations, and the vector with it."""
    size = len(vector)
    for _ in range(5):  # each sweep squares what is left off the diagonal
        for i in range(size):
            for j in range(i):
                if abs(matrix[i, j]) > 1e-9 * math.sqrt(abs(matrix[i, i] * matrix[j, j])):
                    ratio = (matrix[j, j] - matrix[i, i]) / (2 * matrix[i, j])
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1))
                    c = 1 / math.sqrt(tangent * tangent + 1)
                    s = c * tangent
                    for k in range(size):
                        matrix[k, i], matrix[k, j] = (
                            c * matrix[k, i] - s * matrix[k, j],
                            s * matrix[k, i] + c * matrix[k, j],
                        )
                    for k in range(size):
                        matrix[i, k], matrix[j, k] = (
                            c * matrix[i, k] - s * matrix[j, k],
                            s * matrix[i, k] + c * matrix[j, k],
                        )
                    vector[i], vector[j] = c * vector[i] - s * vector[j], s * vector[i] + c * vector[j]
