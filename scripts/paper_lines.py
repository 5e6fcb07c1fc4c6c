"""The paper's hatted functions and its cost F, from `conditional_moments` and a `Model`, for its figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import fastnoise as fn

TITLES = {"m1": "$m_1$", "m2": "$m_2$", "gamma1": r"$\gamma_1$", "gamma2": r"$\gamma_2 + \sigma^2$"}


@dataclass(frozen=True)
class Hats:
    """The intercepts and the slopes of M1 and M2 in τ at each bin's mean y, with their errors, keyed as TITLES."""

    y: np.ndarray
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]

    @classmethod
    def of(cls, y: Any, dt: float, bins: Any = None) -> Hats:
        moments = fn.conditional_moments(y, dt=dt, bins=bins)
        used, values, errors = moments.counts.min(1) >= 5, {}, {}
        for order, means, spreads in (1, moments.M1, moments.M1_error), (2, moments.M2, moments.M2_error):
            lines = [
                np.polyfit(moments.lags * dt, mean, 1, w=1 / spread, cov="unscaled")
                for mean, spread in zip(means[used], spreads[used], strict=True)
            ]
            for k, name in enumerate((f"m{order}", f"gamma{order}")):
                values[name] = np.array([line[k] for line, _ in lines])
                errors[name] = np.sqrt([covariance[k, k] for _, covariance in lines])
        return cls(moments.mean_y[used], values, errors)

    def cost(self, model: fn.Model) -> float:
        """The paper's F."""
        pulls = [(self.values[name] - theory(model, name, self.y)) / self.errors[name] for name in TITLES]
        return float(np.square(pulls).sum() / len(self.y))

    def draw(self, axes: Axes, name: str, scale: float = 1.0, **style: Any) -> None:
        style = {"fmt": "o", "elinewidth": 0.5, "color": "black"} | style
        axes.errorbar(self.y, scale * self.values[name], scale * self.errors[name], **style)


def theory(model: fn.Model, name: str, y: np.ndarray) -> np.ndarray:
    return getattr(model, name)(y) + (model.sigma**2 if name == "gamma2" else 0)


def letter(panels: Any) -> None:
    for k, axes in enumerate(np.ravel(panels)):
        axes.set_title(f"({chr(ord('a') + k)})")


def markdown(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])
