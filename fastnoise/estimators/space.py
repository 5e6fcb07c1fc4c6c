"""The parameters that the optimiser moves, and the way from them to the user's units.

Fits run in u = (y − centre)/scale, with time in samples, on θ = (σ², d10, d11, …, d20, d21, …).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..algebra import Floats, substitution


@dataclass(frozen=True)
class Units:
    """Attributes: `split`, where D2's coefficients start in θ; `size`, θ's length."""

    centre: float
    scale: float
    dt: float
    split: int
    size: int

    def _matrix(self, centre: float, scale: float, dt: float) -> Floats:
        """θ in the coordinate v, where x = centre + scale·v and the new time unit is dt, from θ in x."""
        matrix, split = np.zeros((self.size, self.size)), self.split
        matrix[0, 0] = scale**-2
        matrix[1:split, 1:split] = substitution(split - 1, centre, scale) * (dt / scale)
        matrix[split:, split:] = substitution(self.size - split, centre, scale) * (dt / scale**2)
        return matrix

    @property
    def from_user(self) -> Floats:
        return self._matrix(self.centre, self.scale, self.dt)

    @property
    def to_user(self) -> Floats:
        return self._matrix(-self.centre / self.scale, 1 / self.scale, 1 / self.dt)


@dataclass(frozen=True)
class Space:
    """θ = base + basis·free. The basis is orthonormal, and σ², if it is free, is the first free parameter."""

    base: Floats
    basis: Floats

    @classmethod
    def holding(cls, units: Units, fixed: Mapping[int, float]) -> Space:
        """All θ whose entries in the user's units have the given values."""
        space = cls(np.zeros(units.size), np.eye(units.size))
        for index, value in fixed.items():
            space = space.where(units.to_user[index], value)
        return space

    def where(self, row: Floats, value: float) -> Space:
        """The part of this space where row·θ = value. Parameters that the row leaves out stay unmixed."""
        row, value = row / abs(row).max(), value / abs(row).max()
        along = row @ self.basis
        first = along.nonzero()[0][0]
        base = self.base + self.basis @ along * ((value - row @ self.base) / (along @ along))
        mirror = along / math.sqrt(along @ along)  # Householder's, which turns `along` onto its first axis
        mirror[first] += math.copysign(1, mirror[first])
        basis = self.basis - np.outer(self.basis @ mirror, mirror / abs(mirror[first]))
        return Space(base, np.ascontiguousarray(basis[:, np.arange(len(along)) != first]))

    @property
    def noise_is_free(self) -> bool:
        return bool(self.basis[0, 0] == 1)

    @property
    def lower(self) -> float:
        """The bound on the first free parameter."""
        return 0.0 if self.noise_is_free else -math.inf

    def free(self, theta: Floats) -> Floats:
        """The free parameters of the nearest θ in this space."""
        return (theta - self.base) @ self.basis

    def arguments(self, start: Floats) -> tuple[Floats, Floats, Floats, float]:
        """What a compiled minimiser takes first."""
        return self.free(start), self.base, self.basis, self.lower

    def theta(self, free: Floats) -> Floats:
        return self.base + self.basis @ free[: self.basis.shape[1]]
