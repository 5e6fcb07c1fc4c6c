"""The martingale equations, from the sums of the single pass.

For f = x_i and f = x_i·x_j, the residual e_f = Δf − ∫Lf dt of a step is uncorrelated with the past, where L is the
generator. A polynomial g of the hidden x is replaced by exp(−½·Σ:∇∇)·g of y, whose mean given x is g. Then the sums of

    instrument·e_i,    instrument·(e_ij − x̂_i·e_j − x̂_j·e_i),    (y − x̂)_j·e_i + Σ_ij + (a term of Stein's lemma)

have the mean 0. With an exposure E, the same holds for the means of f and Lf over it. Such a mean is g + (E/6)·D2:∇∇g at
the mean of x, to first order in E.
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
        self._bends = layout.basis.bends.reshape(len(layout.pairs), -1)

    def _unbiased(self, noise: Floats) -> Floats:
        """The matrix exp(−½·Σ:∇∇)."""
        size = len(self.layout.basis)
        term = step = (noise @ self._bends).reshape(size, size) / -2
        result = np.eye(size) + step
        for k in range(2, self.layout.basis.degree // 2 + 1):
            term = term @ step / k
            result += term
        return result

    def _blur(self, theta: Floats) -> Floats:
        """The matrix that takes g to its mean over the exposure, as a function of the mean of x.

        x spreads about that mean with the covariance (E/3)·D2 + (E²/12)·(D1·D1ᵀ + ∇D1·D2 + its transpose). The second
        term is taken for the best linear drift, which keeps the degrees low.
        """
        layout, basis, i, j = self.layout, self.layout.basis, self._first, self._second
        noise, drift, diffusion = layout.split(theta)
        spread = np.zeros((len(layout.pairs), max(layout.diffusion_terms, basis.raised[-1, layout.size] + 1)))
        spread[:, : layout.diffusion_terms] = diffusion * (self.exposure / 3)
        means, terms = self.means(self._unbiased(noise)), layout.drift_terms
        slope = drift @ (means @ basis.slopes[:, : len(means), :terms]).T
        level = drift @ means[:terms] - (slope @ means[1 : 1 + layout.size] if terms > 1 else 0.0)
        linear, turn = (
            np.column_stack([level, slope]),
            slope @ (diffusion @ means[: len(diffusion.T)])[packing(layout.size)],
        )
        second = np.zeros_like(spread)
        second[:, 0] = turn[i, j] + turn[j, i]
        second[:, : 1 + layout.size] += level[i, None] * linear[j]
        for axis in range(layout.size):
            second[:, basis.raised[axis, : 1 + layout.size]] += slope[i, axis, None] * linear[j]
        spread += second * (self.exposure**2 / 12)
        return np.eye(len(basis)) + sum(basis.times(c) @ bend for c, bend in zip(spread / 2, basis.bends, strict=True))

    def means(self, unbiased: Floats) -> Floats:
        """Of the lower monomials of x, with the noise's weights."""
        sums = self.whole[2][0]
        return sums @ unbiased[: len(sums), : len(sums)] / sums[0]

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

    def _stein(self, theta: Floats, seen: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """The noise less what the exposure takes from it, and […, variable, monomial] the sums of the monomials' slopes."""
        layout = self.layout
        noise, _, diffusion = layout.split(theta)
        apparent = noise - self.exposure / 3 * diffusion @ self.means(seen)[: layout.diffusion_terms]
        slopes = layout.basis.slopes[:, : layout.noise_columns] @ seen[:, : layout.drift_terms]
        return apparent[packing(layout.size)], np.einsum("...m,kmt->...kt", sums[..., 1, :], slopes)

    def residuals(self, theta: Floats, seen: Floats, tables: list[Floats]) -> Floats:
        """[…, equation], for `whole` or `blocks`."""
        layout, i, j = self.layout, self._first, self._second
        size, changes, terms, pairs = layout.size, layout.changes, layout.drift_terms, np.arange(len(i))[:, None]
        noise, drift, diffusion = layout.split(theta)
        generated = np.zeros((size + len(i), len(layout.basis)))
        generated[:size, :terms], generated[size:, : layout.diffusion_terms] = drift, 2 * diffusion
        generated[size + pairs, layout.basis.raised[i, :terms]] += drift[j]
        generated[size + pairs, layout.basis.raised[j, :terms]] += drift[i]
        changed = np.vstack([np.eye(size, changes), seen[1 : 1 + changes, self._squares].T])
        errors = np.hstack([changed, -generated @ seen.T])  # [f, column of the tables]
        first = errors[:size, : tables[0].shape[-1]] @ tables[0].swapaxes(-1, -2)
        second = errors @ tables[1].swapaxes(-1, -2)
        apparent, slopes = self._stein(theta, seen, tables[2])
        mixed = first[..., layout.drift_equations :] + drift @ (apparent @ slopes).swapaxes(-1, -2)
        level = (mixed[..., i, j] + mixed[..., j, i]) / 2 + tables[2][..., 0, :1] * noise
        if self.exposure:
            level -= (
                tables[2][..., 0, :]
                @ seen[: layout.noise_columns, : len(diffusion.T)]
                @ diffusion.T
                * (self.exposure / 3)
            )
        parts = first[..., : layout.drift_equations], self._centred(second[..., size:, :], second[..., :size, :])
        return np.concatenate([level, *(part.reshape(*level.shape[:-1], -1) for part in parts)], axis=-1)

    def designs(self, seen: Floats, tables: list[Floats]) -> tuple[Floats, Floats]:
        """[…, equation, coefficient]: how fast a D1's residuals fall with its own coefficients, and an entry of D2's."""
        layout, changes = self.layout, self.layout.changes
        drift = tables[0][..., : layout.drift_equations, changes:] @ seen[: layout.drift_columns, : layout.drift_terms]
        diffusion = tables[1][..., : layout.diffusion_equations, changes:] @ seen[:, : layout.diffusion_terms]
        return drift, 2 * diffusion

    def jacobian(self, theta: Floats, seen: Floats, residuals: Floats) -> Floats:
        """[equation, parameter], with only the leading part of what the exposure adds."""
        layout, size, terms = self.layout, self.layout.size, self.layout.drift_terms
        slopes, groups, rows = np.zeros((len(residuals), layout.count)), layout.groups, layout.rows
        blur = self._blur(theta) if self.exposure else None
        for k in range(len(layout.pairs)):
            moved = theta.copy()
            moved[k] += _NUDGE
            other = self._unbiased(moved[layout.noise])
            slopes[:, k] = (
                self.residuals(moved, other if blur is None else other @ blur, self.whole) - residuals
            ) / _NUDGE
        areas = self.whole[1][:, layout.changes :] @ seen
        apparent, stein = self._stein(theta, seen, self.whole[2])
        mixed = apparent @ stein - self.whole[0][-size:, layout.changes :] @ seen[: layout.drift_columns, :terms]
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
        return slopes
