"""From the user's units to a fit's and back, and the part of θ that an optimiser may move.

`Parameters` declares each entry's unit and bound; this applies them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.polynomial import shift
from fastnoise.kernels.model.theta import diffusion_of, drift_of
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, apply, copy, dot


class Space(NamedTuple):
    """θ = base + basis·free. The basis is orthonormal, and a bounded entry of θ is held or is itself a free one."""

    base: Floats
    basis: Floats
    lower: Floats  # the bound on each free parameter


@task
def rescaling(cuts: Ints, powers: Floats, centre: float, scale: float, dt: float) -> Floats:
    """The matrix that takes θ in x to θ in v, where x = centre + scale·v and the new unit of time is dt.

    Entry k of θ has the unit [y]^powers[k, 0]·[t]^powers[k, 1].
    """
    matrix = np.zeros((len(powers), len(powers)))
    for k in range(len(powers)):
        column = np.zeros(len(powers))
        column[k] = 1.0
        shift(drift_of(column, cuts), centre)
        shift(diffusion_of(column, cuts), centre)
        for j in range(len(powers)):
            matrix[j, k] = column[j] * scale ** -powers[j, 0] * dt ** -powers[j, 1] if column[j] else 0.0
    return matrix


@task
def whole_space(lower: Floats) -> Space:
    basis = np.zeros((len(lower), len(lower)))
    for k in range(len(lower)):
        basis[k, k] = 1.0
    return Space(np.zeros(len(lower)), basis, lower)


@routine
def _project(basis: Floats, theta: Floats, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(theta)):
        add_multiple(theta[i], basis[i], out)


@kernel
def hold(space: Space, row: Floats, value: float) -> Space:
    """The part of the space where row·θ = value. Parameters that the row leaves out stay unmixed."""
    size, free = space.basis.shape
    along, base, basis, lower = np.zeros(free), np.zeros(size), np.zeros((size, free - 1)), np.zeros(free - 1)
    _project(space.basis, row, along)
    first, largest = 0, 0.0
    for j in range(free - 1, -1, -1):
        first, largest = j if along[j] else first, max(largest, abs(along[j]))
    for j in range(free):
        along[j] /= largest  # so that its square cannot overflow, whatever the user's units
    length = math.sqrt(dot(along, along))
    distance = (value - dot(row, space.base)) / (largest * length * length)
    for i in range(size):
        base[i] = space.base[i] + dot(space.basis[i], along) * distance
    along[first] += math.copysign(length, along[first])  # Householder's mirror, which turns `along` onto that axis
    for i in range(size):
        reflected = dot(space.basis[i], along) / (abs(along[first]) * length)
        for j in range(free - 1):
            old = j + (j >= first)
            basis[i, j], lower[j] = space.basis[i, old] - reflected * along[old], space.lower[old]
    return Space(base, basis, lower)


@kernel
def nearest(space: Space, theta: Floats) -> Floats:
    """The free parameters of the θ in this space that is nearest to the given one."""
    offset, free = np.zeros(len(theta)), np.zeros(len(space.lower))
    copy(theta, offset)
    add_multiple(-1.0, space.base, offset)
    _project(space.basis, offset, free)
    return free


@routine
def expand(space: Space, free: Floats, theta: Floats) -> None:
    """All the parameters, from those that may vary."""
    apply(space.basis, free, theta)
    add_multiple(1.0, space.base, theta)


@kernel
def given(theta: Floats, covariance: Floats, index: int, value: float) -> Floats:
    """To first order, where an estimate with this covariance would be had one entry been held at `value`."""
    moved = np.zeros(len(theta))
    copy(theta, moved)
    add_multiple((value - theta[index]) / covariance[index, index], covariance[index], moved)
    moved[index] = value
    return moved
