"""Between the user's coefficients and those of the pass, and what is left free where some of the user's are held."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.systems.layout import Layout
from fastnoise.model.monomials import packing
from fastnoise.model.system import System, system_of


@dataclass(frozen=True)
class Units:
    """u = (y − centre)/scale, and time is counted in steps."""

    layout: Layout
    centre: Floats
    scale: Floats
    step: float

    def _converted(self, theta: Floats, matrix: Floats, power: int) -> Floats:
        noise, drift, diffusion = self.layout.split(theta)
        squares = np.array([self.scale[i] * self.scale[j] for i, j in self.layout.pairs])
        parts = [noise * squares**power]
        for coefficients, unit in (drift, self.scale / self.step), (diffusion, squares / self.step):
            terms = coefficients.shape[-1]
            parts.append(
                (coefficients @ matrix[:terms, :terms].T * unit[:, None] ** power).reshape(*theta.shape[:-1], -1)
            )
        return np.concatenate(parts, axis=-1)

    def outward(self, theta: Floats) -> Floats:
        """The user's coefficients, along the last axis."""
        return self._converted(theta, self.layout.basis.substitution(-self.centre / self.scale, 1 / self.scale), 1)

    def inward(self, values: Floats) -> Floats:
        return self._converted(values, self.layout.basis.substitution(self.centre, self.scale), -1)

    def values(self, theta: Floats, held: Floats) -> Floats:
        """`outward`, with what is held exact, and the nearest noise that is a covariance."""
        layout, theta = self.layout, theta.copy()
        variances, axes = np.linalg.eigh(noise := theta[packing(layout.size)])
        if variances[0] < 0:
            free = np.isnan(held[layout.noise])
            if free.all():
                noise = axes * variances.clip(0) @ axes.T
            else:  # only the free entries may move
                np.fill_diagonal(noise, noise.diagonal().clip(0))
                bound = np.sqrt(np.outer(noise.diagonal(), noise.diagonal()))
                noise = noise.clip(-bound, bound)
            theta[layout.noise] = [noise[pair] for pair in layout.pairs]
        return np.where(np.isnan(held), self.outward(theta), held)

    def system(self, values: Floats, variables: tuple[str, ...], exposure: float) -> System:
        """From the user's coefficients."""
        powers = self.layout.basis.powers
        polynomials = [dict(zip(powers, values[group].tolist(), strict=False)) for group in self.layout.groups]
        return system_of(variables, polynomials, values[packing(self.layout.size)], exposure, self.centre)


class Space:
    """θ = origin + directions·(free numbers), for each of the noise and the polynomials.

    Attributes:
        held: the user's coefficients, NaN where they are free.
        parts: for the noise and then each polynomial, None if it is all free. Otherwise its orthonormal directions, and
            the combinations of its equations that are solved: those of two-stage least squares, given the monomials'
            `gram`.
    """

    def __init__(
        self, units: Units, held: Floats, grams: Sequence[Floats] = (), designs: Sequence[Floats] = ()
    ) -> None:
        """`grams` and `designs`, each of D1 and of D2, are needed only if something is held."""
        layout, self.held, free = units.layout, held, np.isnan(held)
        self.slices = [layout.noise, *layout.groups]
        self.parts: list[tuple[Floats, Floats] | None] = [None] * len(self.slices)
        self.origin = np.zeros(layout.count)
        if free.all():
            return
        self.origin = units.inward(np.where(free, 0.0, held))
        images = layout.basis.substitution(units.centre, units.scale)
        for k, part in enumerate(self.slices):
            if (kept := free[part]).all():
                continue
            if k == 0:
                self.parts[k] = np.eye(len(kept))[:, kept], np.eye(len(kept))[kept]
                continue
            directions, kind = np.linalg.qr(images[: len(kept), : len(kept)][:, kept])[0], int(k > layout.size)
            self.origin[part] -= directions @ (self.origin[part] @ directions)
            best = np.linalg.solve(grams[kind], designs[kind][: len(kept)] @ directions)
            self.parts[k] = directions, np.linalg.qr(best)[0].T

    def step(self, slopes: Floats, residuals: Floats) -> Floats:
        """The change of θ that takes residuals[equation, case] to 0, for the square `slopes` of the own equations."""
        if not any(self.parts):
            return np.asarray(-np.linalg.solve(slopes, residuals), float)
        pairs = list(zip(self.slices, self.parts, strict=True))
        slopes = np.hstack([slopes[:, at] @ part[0] if part else slopes[:, at] for at, part in pairs])
        slopes, residuals = (
            np.vstack([part[1] @ rows[at] if part else rows[at] for at, part in pairs]) for rows in (slopes, residuals)
        )
        ends = np.cumsum([len(part[1]) if part else at.stop - at.start for at, part in pairs])
        moves = np.split(-np.linalg.solve(slopes, residuals), ends[:-1])
        return np.vstack([part[0] @ move if part else move for (_, part), move in zip(pairs, moves, strict=True)])
