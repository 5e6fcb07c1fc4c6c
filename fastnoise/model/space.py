"""From the user's units to a fit's and back, and the part of θ that an optimiser may move."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.model.parameters import Parameters


@dataclass(frozen=True)
class Units:
    """Fits run in u = (y − centre)/scale, with time in samples of length dt."""

    parameters: Parameters
    centre: float
    scale: float
    dt: float

    @functools.cached_property
    def from_user(self) -> Floats:
        return self.parameters.rescaling(self.centre, self.scale, self.dt)

    @functools.cached_property
    def to_user(self) -> Floats:
        return self.parameters.rescaling(-self.centre / self.scale, 1 / self.scale, 1 / self.dt)

    def with_values(self, theta: Floats, values: Mapping[str, float]) -> Floats:
        """θ, with some parameters set to values in the user's units."""
        theirs = self.to_user @ theta
        for name, value in values.items():
            theirs[self.parameters.names.index(name)] = self.parameters.held_as(name, value)
        return self.from_user @ theirs


@dataclass(frozen=True)
class Space:
    """θ = base + basis·free. The basis is orthonormal, and a bounded entry of θ is held or is itself a free one."""

    parameters: Parameters
    base: Floats
    basis: Floats

    @classmethod
    def holding(cls, units: Units, fixed: Mapping[str, float]) -> Space:
        """All θ whose parameters in the user's units have the given values."""
        parameters = units.parameters
        space = cls(parameters, np.zeros(parameters.size), np.eye(parameters.size))
        for name, value in fixed.items():
            space = space.where(units.to_user[parameters.names.index(name)], parameters.held_as(name, value))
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
        return Space(self.parameters, base, np.ascontiguousarray(basis[:, np.arange(len(along)) != first]))

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return self.basis.shape[1]

    def is_free(self, index: int) -> bool:
        """Whether this entry of θ is itself a free parameter."""
        return bool((self.basis[index] == 1).any())

    @functools.cached_property
    def lower(self) -> Floats:
        """The bound on each free parameter."""
        return np.where(self.basis == 1, self.parameters.lower[:, None], -math.inf).max(0)

    def free(self, theta: Floats) -> Floats:
        """The free parameters of the nearest θ in this space."""
        return (theta - self.base) @ self.basis

    def arguments(self, start: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """What a compiled minimiser takes first."""
        return self.free(start), self.base, self.basis, self.lower

    def theta(self, free: Floats) -> Floats:
        return self.base + self.basis @ free[: self.size]


def given(theta: Floats, covariance: Floats, index: int, value: float) -> Floats:
    """To first order, where an estimate with this covariance would be had one entry been held at `value`."""
    moved = theta - covariance[index] * ((theta[index] - value) / covariance[index, index])
    moved[index] = value
    return moved
