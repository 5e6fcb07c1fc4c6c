"""The covariance of a maximum of the likelihood."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats
from fastnoise.fitting.estimators.climb import Peak
from fastnoise.model.parameters import Parameters


def _solve_or_nan(matrix: Floats, right: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrix, right), float)
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)


def _is_definite(matrix: Floats) -> bool:
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return False
    scale = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] > 1e-13)


def from_information(peak: Peak) -> Floats:
    """The inverse of the scores' outer product, which holds for a true model."""
    space = peak.space
    return space.basis @ _solve_or_nan(peak.scores.products, np.eye(len(space.lower))) @ space.basis.T


def _sandwich(parameters: Parameters, peak: Peak) -> Floats:
    """H⁻¹·Cov(scores)·H⁻¹, which holds for a wrong model too. The Hessian H takes a pass for each parameter."""
    space, products, identity = peak.space, peak.scores.products, np.eye(len(peak.space.lower))
    if not _is_definite(products):
        return np.full((len(space.base),) * 2, np.nan)
    factor = np.linalg.cholesky(products).astype(float)
    moves = 0.3 * _solve_or_nan(factor, identity).T  # about a third of a standard error each
    room = ((peak.scores.theta - space.base) @ space.basis - space.lower) / abs(moves).max(1)
    moves *= np.where(moves[np.argmin(room)] < 0, -1, 1)  # away from the nearest bound
    points = [
        peak.record.ascend(peak.laid, parameters, space, peak.scores.theta + space.basis @ move) for move in moves.T
    ]
    changes = np.array([peak.scores.gradient - p.gradient if p else moves[0] * np.nan for p in points])
    hessian = _solve_or_nan(moves.T, changes)
    inverse, stretches = _solve_or_nan((hessian + hessian.T) / 2, identity), peak.scores.stretches
    if not _is_definite(inverse):
        return from_information(peak)
    if len(stretches) >= 16:  # the scores of a wrong model are correlated in time
        products = np.atleast_2d(np.cov(stretches.T)) * len(stretches)
    return space.basis @ (inverse @ products @ inverse) @ space.basis.T


def robust(parameters: Parameters, peak: Peak, profile: Floats | None) -> Floats:
    """The sandwich; or a profile's covariance, widened by as much as the sandwich widens the peak's own."""
    sandwich = _sandwich(parameters, peak)
    if profile is None:
        return sandwich
    excess = np.fmax((sandwich - from_information(peak)).diagonal(), 0.0)
    factor = np.sqrt(1 + excess / np.maximum(profile.diagonal(), 1e-300))
    return profile * np.outer(factor, factor)
