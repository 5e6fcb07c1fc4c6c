"""The martingale equations, from the sums of the single pass.

For f = x_i and f = x_i·x_j, the residual e_f = Δf − ∫Lf dt of a step is uncorrelated with the past, where L is the
generator. A polynomial g of the hidden x is replaced by exp(−½·Σ:∇∇)·g of y, whose mean given x is g. Then the sums of

    instrument·e_i,    instrument·(e_ij − x̂_i·e_j − x̂_j·e_i),    (y − x̂)_j·e_i + Σ_ij + (a term of Stein's lemma)

have the mean 0. With an exposure E, the same holds for the means of f and Lf over it. Such a mean is g + (E/6)·D2:∇∇g
at the mean of x, to first order in E.
"""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.systems.layout import Layout
from fastnoise.model.monomials import packing

_NUDGE = 1e-6  # of a variance of u, for the slopes in the noise


class Equations:
    """Residuals and their slopes in θ, in the units of the pass.

    Attributes:
        blocks, whole: the three tables of sums, for each block and for all.
    """

    def __init__(self, layout: Layout, sums: Floats, exposure: float) -> None:
        self.layout, self.exposure = layout, exposure
        self.blocks, self.whole = layout.unpacked(sums), layout.unpacked(sums.sum(0))
        self._first, self._second = np.array(layout.pairs).T
        self._squares = layout.basis.raised[self._first, 1 + self._second]
        self._shifted = layout.guesses.raised[:, : layout.diffusion_equations]
        self._bends = layout.basis.bends.reshape(len(layout.pairs), -1) / -2
        self._identity = np.eye(len(layout.basis))

    def _unbiased(self, noise: Floats) -> Floats:
        """The matrix exp(−½·Σ:∇∇), for each packed Σ."""
        size = len(self.layout.basis)
        term = step = (noise @ self._bends).reshape(*noise.shape[:-1], size, size)
        result = self._identity + step
        for k in range(2, self.layout.basis.degree // 2 + 1):
            term = term @ step / k
            result += term
        return result

    def _typical(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The linear drift level + slope·x that stands for D1 in terms of higher order, and the mean of D2."""
        layout, terms = self.layout, self.layout.drift_terms
        noise, drift, diffusion = layout.split(theta)
        means = self.means(self._unbiased(noise))
        slope = drift @ (means @ layout.basis.slopes[:, : len(means), :terms]).T
        level = drift @ means[:terms] - (slope @ means[1 : 1 + layout.size] if terms > 1 else 0.0)
        return level, slope, (diffusion @ means[: layout.diffusion_terms])[packing(layout.size)]

    def _blur(self, theta: Floats) -> Floats:
        """The matrix that takes g to its mean over the exposure, as a function of the mean of x.

        x spreads about that mean with the covariance (E/3)·D2 + (E²/12)·(D1·D1ᵀ + ∇D1·D2 + its transpose).
        """
        layout, basis, i, j = self.layout, self.layout.basis, self._first, self._second
        spread = np.zeros((len(layout.pairs), max(layout.diffusion_terms, basis.raised[-1, layout.size] + 1)))
        spread[:, : layout.diffusion_terms] = layout.split(theta)[2] * (self.exposure / 3)
        level, slope, usual = self._typical(theta)
        linear, turn = np.column_stack([level, slope]), slope @ usual
        second = np.zeros_like(spread)
        second[:, 0] = turn[i, j] + turn[j, i]
        second[:, : 1 + layout.size] += level[i, None] * linear[j]
        for axis in range(layout.size):
            second[:, basis.raised[axis, : 1 + layout.size]] += slope[i, axis, None] * linear[j]
        spread += second * (self.exposure**2 / 12)
        return self._identity + sum(basis.times(c) @ bend for c, bend in zip(spread / 2, basis.bends, strict=True))

    def means(self, unbiased: Floats) -> Floats:
        """Of the lower monomials of x, with the noise's weights."""
        sums = self.whole[2][0]
        return sums @ unbiased[..., : len(sums), : len(sums)] / sums[0]

    def seen(self, theta: Floats) -> Floats:
        """The matrix that takes a polynomial of x to the polynomial of y that stands for it."""
        unbiased = self._unbiased(theta[self.layout.noise])
        return unbiased @ self._blur(theta) if self.exposure else unbiased

    def _centred(self, products: Floats, singles: Floats) -> Floats:
        """[…, pair, instrument] of e_ij − x̂_i·e_j − x̂_j·e_i, from those of e_ij and of e_i."""
        i, j, shifted = self._first, self._second, self._shifted
        return (
            products[..., : shifted.shape[1]]
            - singles[..., j[:, None], shifted[i]]
            - singles[..., i[:, None], shifted[j]]
        )

    def _stein(self, theta: Floats, noise: Floats, seen: Floats, sums: Floats) -> Floats:
        """[…, j, monomial]: the sum of the covariance of y_j's noise with the monomial's integral."""
        layout = self.layout
        if self.exposure:  # which takes from the noise that steps show
            usual = self.means(seen)[..., : layout.diffusion_terms] @ layout.split(theta)[2].T
            noise = noise - self.exposure / 3 * usual
        slopes = (sums[..., None, 1:, :] @ layout.basis.slopes[:, : layout.noise_columns])[..., 0, :]
        return noise[..., packing(layout.size)] @ slopes @ seen[..., : layout.drift_terms]

    def residuals(self, theta: Floats, seen: Floats, tables: list[Floats], noise: Floats | None = None) -> Floats:
        """[…, equation], for `whole` or `blocks`; or for `whole` with several of `noise`, each with its `seen`."""
        layout, i, j = self.layout, self._first, self._second
        size, changes, terms, pairs = layout.size, layout.changes, layout.drift_terms, np.arange(len(i))[:, None]
        own, drift, diffusion = layout.split(theta)
        noise = own if noise is None else noise
        generated = np.zeros((size + len(i), len(layout.basis)))  # Lf, for each f
        generated[:size, :terms], generated[size:, : layout.diffusion_terms] = drift, 2 * diffusion
        generated[size + pairs, layout.basis.raised[i, :terms]] += drift[j]
        generated[size + pairs, layout.basis.raised[j, :terms]] += drift[i]
        errors = np.zeros((*seen.shape[:-2], len(generated), changes + len(layout.basis)))  # [f, column of the tables]
        errors[..., :size, :size] = self._identity[:size, :size]
        errors[..., size:, :changes] = seen[..., 1 : 1 + changes, self._squares].mT
        errors[..., changes:] = -generated @ seen.mT
        first, second = errors[..., :size, : tables[0].shape[-1]] @ tables[0].mT, errors @ tables[1].mT
        mixed = first[..., layout.drift_equations :] + drift @ self._stein(theta, noise, seen, tables[2]).mT
        level = (mixed[..., i, j] + mixed[..., j, i]) / 2 + tables[2][..., 0, :1] * noise
        if self.exposure:  # it takes E·D2/3 from the noise that steps show, and a part of order E³
            sums = tables[2][..., :1, :] @ seen[..., : layout.noise_columns, : layout.diffusion_terms]
            _, slope, usual = self._typical(theta)
            third = slope @ slope @ usual - slope @ usual @ slope.T + usual @ slope.T @ slope.T
            level -= sums[..., 0, :] @ diffusion.T * (self.exposure / 3)
            level -= tables[2][..., 0, :1] * third[i, j] * (self.exposure**3 / 60)
        parts = first[..., : layout.drift_equations], self._centred(second[..., size:, :], second[..., :size, :])
        return np.concatenate([level, *(part.reshape(*level.shape[:-1], -1) for part in parts)], axis=-1)

    def designs(self, seen: Floats, tables: list[Floats]) -> tuple[Floats, Floats]:
        """[…, equation, coefficient]: how fast the residuals of a D1, and of a D2, fall with its coefficients."""
        layout, changes = self.layout, self.layout.changes
        drift = tables[0][..., : layout.drift_equations, changes:] @ seen[: layout.drift_columns, : layout.drift_terms]
        diffusion = tables[1][..., : layout.diffusion_equations, changes:] @ seen[:, : layout.diffusion_terms]
        return drift, 2 * diffusion

    def linearised(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """`seen`, the residuals, and their slopes as [equation, parameter], with the leading part of the exposure's."""
        layout, size, terms = self.layout, self.layout.size, self.layout.drift_terms
        groups, rows, count = layout.groups, layout.rows, len(layout.pairs)
        noises = theta[layout.noise] + _NUDGE * np.eye(count + 1, count, -1)
        every = self._unbiased(noises) @ self._blur(theta) if self.exposure else self._unbiased(noises)
        seen, residuals = every[0], self.residuals(theta, every, self.whole, noises)
        slopes = np.zeros((residuals.shape[1], layout.count))
        slopes[:, layout.noise] = (residuals[1:] - residuals[0]).T / _NUDGE
        areas, mixed = self.whole[1][:, layout.changes :] @ seen, self._stein(theta, noises[0], seen, self.whole[2])
        mixed -= self.whole[0][-size:, layout.changes :] @ seen[: layout.drift_columns, :terms]
        centred = [
            areas[shifted, :terms] - areas[: len(shifted), raised[:terms]]
            for shifted, raised in zip(self._shifted, layout.basis.raised, strict=True)
        ]
        designs, means = self.designs(seen, self.whole), self.means(seen)[: layout.diffusion_terms]
        for k, (i, j) in enumerate(layout.pairs):
            for one, two in (i, j), (j, i):
                slopes[k, groups[one]] += mixed[two] / 2
                slopes[rows[size + k], groups[one]] += centred[two]
            if self.exposure:
                slopes[:, groups[size + k]] -= np.outer(slopes[:, k], means) * (self.exposure / 3)
        for k, (equations, group) in enumerate(zip(rows, groups, strict=True)):
            slopes[equations, group] -= designs[k >= size]
        return seen, residuals[0], slopes
