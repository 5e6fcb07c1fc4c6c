"""Polynomials in several variables: sparse ones as dicts, and dense ones over a basis of monomials."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.model.polynomials import substitution

Powers: TypeAlias = tuple[int, ...]  # of each variable, in one monomial
Terms: TypeAlias = dict[Powers, float]


def combined(*parts: tuple[float, Terms]) -> Terms:
    """Σ factor·polynomial."""
    result: Terms = defaultdict(float)
    for factor, terms in parts:
        for powers, value in terms.items():
            result[powers] += factor * value
    return {powers: value for powers, value in result.items() if value}


def product(left: Terms, right: Terms) -> Terms:
    result: Terms = defaultdict(float)
    for (these, a), (those, b) in itertools.product(left.items(), right.items()):
        result[tuple(map(int.__add__, these, those))] += a * b
    return {powers: value for powers, value in result.items() if value}


def lowered(powers: Powers, axis: int) -> Powers:
    return (*powers[:axis], powers[axis] - 1, *powers[axis + 1 :])


def factored(powers: Powers) -> tuple[Powers, int]:
    """A monomial as a lower one times a variable."""
    axis = max(k for k, power in enumerate(powers) if power)
    return lowered(powers, axis), axis


def slope(terms: Terms, axis: int) -> Terms:
    return {lowered(powers, axis): powers[axis] * value for powers, value in terms.items() if powers[axis]}


def degree_of(*polynomials: Terms) -> int:
    return max((sum(powers) for terms in polynomials for powers in terms), default=0)


def graded(powers: Powers) -> tuple[int, ...]:
    """The order of monomials: 1, u, v, u², u·v, v², …"""
    return sum(powers), *(-power for power in powers)


def values_at(polynomials: Sequence[Terms], points: Floats) -> Floats:
    """[…, polynomial] at points […, variable]."""
    result = np.zeros((*points.shape[:-1], len(polynomials)))
    known: dict[Powers, Floats] = {(0,) * points.shape[-1]: np.ones(points.shape[:-1])}

    def monomial(powers: Powers) -> Floats:
        if powers not in known:
            lower, axis = factored(powers)
            known[powers] = monomial(lower) * points[..., axis]
        return known[powers]

    for k, terms in enumerate(polynomials):
        for powers, value in terms.items():
            result[..., k] += value * monomial(powers)
    return result


def monomial_name(powers: Powers, variables: Sequence[str]) -> str:
    """Such as "u^2*v"."""
    factors = (name + f"^{power}" * (power > 1) for name, power in zip(variables, powers, strict=True) if power)
    return "*".join(factors) or "1"


@functools.cache
def pairs_of(size: int) -> tuple[tuple[int, int], ...]:
    """The entries (i ≤ j) that a symmetric matrix is packed into."""
    return tuple((i, j) for j in range(size) for i in range(j + 1))


@functools.cache
def packing(size: int) -> Ints:
    """[i, j] is the place of that entry among `pairs_of`; so `packed[..., packing(size)]` is the matrix."""
    places = np.empty((size, size), np.int64)
    for k, (i, j) in enumerate(pairs_of(size)):
        places[i, j] = places[j, i] = k
    return places


def count_of(size: int, degree: int) -> int:
    """How many monomials of `size` variables have at most this degree."""
    return math.comb(size + degree, size)


class Basis:
    """All monomials up to a degree, in `graded` order, so that a lower basis is the start of a higher one.

    Attributes:
        factors: [monomial] holds the lower monomial and the variable whose product it is.
        raised: [variable, monomial] is the place of their product, for monomials below the top degree.
    """

    def __init__(self, size: int, degree: int) -> None:
        self.size, self.degree = size, degree
        self.powers: list[Powers] = [
            tuple(map(picks.count, range(size)))
            for total in range(degree + 1)
            for picks in itertools.combinations_with_replacement(range(size), total)
        ]
        self.place = {powers: k for k, powers in enumerate(self.powers)}
        self.factors = np.array([(0, 0), *((self.place[p], axis) for p, axis in map(factored, self.powers[1:]))])
        self.raised = np.zeros((size, count_of(size, degree - 1) if degree else 0), np.int64)
        for k, powers in enumerate(self.powers):
            for axis in np.flatnonzero(powers).tolist():
                self.raised[axis, self.place[lowered(powers, axis)]] = k

    def __len__(self) -> int:
        return len(self.powers)

    def at(self, points: Floats) -> Floats:
        """[monomial, point] for points [variable, point]."""
        table = np.ones((len(self), points.shape[1]))
        for k, (lower, axis) in enumerate(self.factors[1:].tolist(), 1):
            np.multiply(table[lower], points[axis], out=table[k])
        return table

    @functools.cached_property
    def slopes(self) -> Floats:
        """[variable] is the matrix that takes a polynomial's coefficients to those of its derivative."""
        matrices, lower = np.zeros((self.size, len(self), len(self))), np.arange(self.raised.shape[1])
        for axis, places in enumerate(self.raised):
            matrices[axis, lower, places] = np.array(self.powers)[places, axis]
        return matrices

    @functools.cached_property
    def bends(self) -> Floats:
        """[pair] is the matrix of ∂_i·∂_j, doubled where i ≠ j: so C:∇∇ is their sum times the packed C."""
        return np.array([(1 + (i != j)) * self.slopes[i] @ self.slopes[j] for i, j in pairs_of(self.size)])

    def times(self, coefficients: Floats) -> Floats:
        """The matrix that multiplies by a polynomial, and drops what passes the top degree."""
        matrix, images = np.zeros((len(self), len(self))), [np.arange(len(self))]
        for lower, axis in self.factors[1 : len(coefficients)].tolist():
            images.append(self.raised[axis, images[lower][images[lower] < self.raised.shape[1]]])
        for value, image in zip(coefficients, images, strict=True):
            matrix[image, np.arange(len(image))] += value
        return matrix

    def substitution(self, centre: Floats, scale: Floats) -> Floats:
        """The matrix that takes the coefficients of f(x) to those of f(centre + scale·u) in u."""
        matrix = np.ones((len(self), len(self)))
        for axis, powers in enumerate(np.array(self.powers).T):
            matrix *= substitution(self.degree + 1, centre[axis], scale[axis])[powers[:, None], powers]
        return matrix


basis_of = functools.lru_cache(maxsize=32)(Basis)
