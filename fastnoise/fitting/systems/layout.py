"""Which monomials a fit has, and where each parameter, equation and sum lies."""

from __future__ import annotations

import functools

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.systems.sums import COLUMNS, ROWS, RUNGS, TALLIES
from fastnoise.model.monomials import basis_of, count_of, monomial_name, pairs_of
from fastnoise.model.system import entry_names, labels_of

_FEW = 16  # monomials of one degree, which are then all worth a test


class Layout:
    """For `size` variables and these degrees. θ holds the packed noise, each D1, and each packed entry of D2.

    A group is one polynomial with its equations: first one for each coefficient, then those that only test.

    Attributes:
        basis: the monomials of y that are summed. `exposed` samples need more of them.
        guesses: those of x̂.
        drift_guesses: which of them are instruments of the drift.
        changes: how many monomials, after the constant, have their change summed.
        groups: the slice of θ for each polynomial.
        rows: the slice of the equations for each polynomial; those of the noise come first, as in θ.
        own: the equation that goes with each parameter.
    """

    def __init__(self, size: int, drift_degree: int, diffusion_degree: int, exposed: bool, tested: bool) -> None:
        self.size, self.pairs, self.degrees = size, pairs_of(size), (drift_degree, diffusion_degree)
        self.drift_terms, self.diffusion_terms = count_of(size, drift_degree), count_of(size, diffusion_degree)
        extra = max(diffusion_degree - 2, 0) * exposed  # the blur raises a degree by that of D2, less 2
        self.basis = basis_of(size, max(drift_degree + 1, diffusion_degree, 2) + extra)
        self.changes = count_of(size, 2 + extra) - 1
        self.drift_columns = count_of(size, drift_degree + extra)
        self.noise_columns = max(self.drift_columns, self.diffusion_terms)
        # A symmetry can hide the next degree, so the one after it is tested too: whole, or at least its pure powers
        top = drift_degree + 2 * tested
        diffusion_top = max(diffusion_degree + 1, 2) if tested else diffusion_degree
        self.guesses = basis_of(size, max(top, diffusion_top + 1, 2))
        below, rest = count_of(size, drift_degree + tested), count_of(size, top)
        self.drift_guesses = np.array(
            [k for k in range(rest) if k < below or rest - below <= _FEW or top in self.guesses.powers[k]]
        )
        self.rungs = RUNGS * tested
        self.drift_equations = len(self.drift_guesses) + size * self.rungs
        self.diffusion_equations = count_of(size, diffusion_top)
        self.tables = (
            (self.drift_equations + size, self.changes + self.drift_columns),
            (count_of(size, diffusion_top + 1), self.changes + len(self.basis)),
            (2, self.noise_columns),
        )
        self._padded = [(-(-rows // ROWS) * ROWS, -(-columns // COLUMNS) * COLUMNS) for rows, columns in self.tables]
        self.length = TALLIES + sum(rows * columns for rows, columns in self._padded)
        self.noise = slice(0, len(self.pairs))
        self.groups = self._slices(self.drift_terms, self.diffusion_terms)
        self.rows = self._slices(self.drift_equations, self.diffusion_equations)
        self.count = self.groups[-1].stop
        firsts = (rows.start + np.arange(g.stop - g.start) for g, rows in zip(self.groups, self.rows, strict=True))
        self.own = np.concatenate([np.arange(len(self.pairs)), *firsts])

    def _slices(self, drift: int, diffusion: int) -> list[slice]:
        ends = np.cumsum([len(self.pairs), *[drift] * self.size, *[diffusion] * len(self.pairs)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The packed noise, D1 as [variable, monomial] and D2 as [pair, monomial]; any axes before θ's stay."""
        noise, middle, lead = len(self.pairs), self.groups[self.size].start, theta.shape[:-1]
        drift, diffusion = theta[..., noise:middle], theta[..., middle:]
        return theta[..., :noise], drift.reshape(*lead, self.size, -1), diffusion.reshape(*lead, noise, -1)

    def unpacked(self, sums: Floats) -> list[Floats]:
        """The three tables of the kernel's flat sums."""
        tables, at = [], TALLIES
        for (rows, columns), (tall, wide) in zip(self.tables, self._padded, strict=True):
            tables.append(sums[..., at : at + tall * wide].reshape(*sums.shape[:-1], tall, wide)[..., :rows, :columns])
            at += tall * wide
        return tables

    def names(self, variables: tuple[str, ...]) -> list[str]:
        """Of the entries of θ, as `System.params` has them."""
        monomials = [monomial_name(powers, variables) for powers in self.basis.powers]
        names = [f"noise[{entry}]" for entry in entry_names(variables)]
        for label, group in zip(labels_of(variables), self.groups, strict=True):
            names += [f"{label}:{monomial}" for monomial in monomials[: group.stop - group.start]]
        return names


layout_of = functools.lru_cache(maxsize=32)(Layout)
