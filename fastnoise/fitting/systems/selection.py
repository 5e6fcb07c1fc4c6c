"""Which terms the data support.

Each polynomial's full estimate is Gaussian with a known covariance, so choosing its terms is a small sparse regression:
the cost of a set is the Wald distance to the nearest polynomial that has only those, plus a price for each.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastnoise._types import Bools, Floats
from fastnoise.fitting.systems.solve import Scatter
from fastnoise.fitting.systems.space import Space, Units
from fastnoise.quantiles import student

LEVEL = 0.05  # the chance that a term is kept that the system lacks, among all of them
_DEGREE_PRICE = 0.5  # in χ², so that of two terms that serve alike the lower is kept


def _neighbours(design: Floats, target: Floats, kept: Bools) -> tuple[float, Floats]:
    """The distance for these terms, and what it would be if each were let in, or let go."""
    inside, upper = np.linalg.qr(design[:, kept])
    rest, outside = target - inside @ (target @ inside), design[:, ~kept] - inside @ (inside.T @ design[:, ~kept])
    inverse, distances = np.linalg.inv(upper), np.full(len(kept), rest @ rest)
    distances[kept] += (inverse @ (target @ inside)) ** 2 / (inverse**2).sum(1)
    distances[~kept] -= (rest @ outside) ** 2 / np.maximum((outside**2).sum(0), 1e-300)
    return float(rest @ rest), distances


def _descend(design: Floats, target: Floats, prices: Floats, kept: Bools) -> tuple[float, Bools]:
    """Take the best change of one term, or else the best swap, while the cost falls."""

    def best_flip(kept: Bools) -> tuple[float, float, Bools]:
        distance, distances = _neighbours(design, target, kept)
        costs = distances + prices @ kept + np.where(kept, -prices, prices)
        return distance + float(prices @ kept), costs.min(), kept ^ (np.arange(len(kept)) == costs.argmin())

    for _ in range(4 * len(kept)):
        cost, lower, other = best_flip(kept)
        if lower > cost - 1e-6:
            swaps = (best_flip(kept & (np.arange(len(kept)) != k))[1:] for k in np.flatnonzero(kept))
            lower, other = min(swaps, key=lambda swap: swap[0], default=(cost, kept))
        if lower > cost - 1e-6:
            break
        kept = other
    return cost, kept


def unsupported(
    units: Units, space: Space, theta: Floats, scatter: Scatter, grams: Sequence[Floats], designs: Sequence[Floats]
) -> Bools:
    """The free coefficients to drop. A D2 on the diagonal keeps at least its lowest term."""
    layout, free = units.layout, np.isnan(space.held)
    dropped, images = np.zeros(layout.count, bool), layout.basis.substitution(units.centre, units.scale)
    price = student(1 - LEVEL / 2 / max(int(free[layout.noise.stop :].sum()), 1), scatter.freedom) ** 2
    offset = units.inward(np.where(free, 0.0, space.held))
    for k, group in enumerate(layout.groups):
        terms, kind, part = np.flatnonzero(free[group]), int(k >= layout.size), space.parts[1 + k]
        if not len(terms):
            continue
        size = group.stop - group.start
        directions, solved = part or (np.eye(size), np.eye(size))
        # The blocks are too few for the covariance of many terms, so it leans on the shape that theory gives it
        inverse = np.linalg.solve(solved @ designs[kind][:size] @ directions, solved)
        root = np.linalg.cholesky(inverse @ grams[kind] @ inverse.T)
        moves = np.linalg.solve(root, (scatter.moves[:, group] @ directions).T)
        lean, seen = len(terms) / (len(terms) + scatter.freedom), moves @ moves.T
        root = root @ np.linalg.cholesky((1 - lean) * seen + lean * seen.diagonal().mean() * np.eye(len(terms)))
        design = np.linalg.solve(root, directions.T @ images[:size, terms])
        design /= np.linalg.norm(design, axis=0)
        target = np.linalg.solve(root, (theta - offset)[group] @ directions)
        prices = price + _DEGREE_PRICE * np.array([sum(layout.basis.powers[term]) for term in terms])
        found = (_descend(design, target, prices, np.full(len(terms), start)) for start in (True, False))
        kept = min(found, key=lambda result: result[0])[1]
        if kind and not kept.any() and len(set(layout.pairs[k - layout.size])) == 1:
            kept[0] = not space.held[group][~free[group]].any()
        dropped[group.start + terms[~kept]] = True
    return dropped
