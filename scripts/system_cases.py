"""The systems that fits in several variables are measured on, and the measure of an error."""

from typing import NamedTuple

import numpy as np

import fastnoise as fn

CYCLE = (
    {"u": "u - 2*v - u*(u**2 + v**2)", "v": "2*u + v - v*(u**2 + v**2)"},
    {"u": "0.2 + 0.1*u**2", "v": "0.2 + 0.1*v**2", "u v": "0.1*u*v"},
)
COUPLED = {"u": "u - u*v", "v": "u**2 - v"}, {"u": 0.25, "v": "0.25*(1 + u**2)"}
LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}, {"x": 5, "y": 5, "z": 5}


class Case(NamedTuple):
    """The noise has strength `sigma` in each variable, and a correlation of 0.3 between them."""

    fields: tuple
    degrees: tuple
    n: int
    dt: float
    sigma: float
    uneven: bool = False
    exposure: float = 0.0

    @property
    def system(self):
        size = len(self.fields[0])
        return fn.System(*self.fields, self.sigma**2 * (0.3 + 0.7 * np.eye(size)), exposure=self.exposure)

    def draw(self, seed):
        """The series, the hidden path under it, and the keywords that fit it."""
        when = {"dt": self.dt}
        if self.uneven:
            when = {"times": np.random.default_rng(seed).exponential(self.dt, self.n).cumsum()}
        hidden = fn.System(*self.fields, exposure=self.exposure)
        series, path = (fn.simulate(system, self.n, seed=seed, **when) for system in (self.system, hidden))
        degrees = dict(zip(("drift_degree", "diffusion_degree"), self.degrees, strict=True))
        return series, path, when | degrees | {"exposure": self.exposure}


CASES = {
    "cycle": Case(CYCLE, (3, 2), 100_000, 0.01, 0.35),
    "cycle, exponential steps": Case(CYCLE, (3, 2), 100_000, 0.01, 0.35, uneven=True),
    "cycle, noise as strong as the signal": Case(CYCLE, (3, 2), 300_000, 0.01, 0.7),
    "cycle, no noise": Case(CYCLE, (3, 2), 300_000, 0.01, 0.0),
    "cycle, coarse": Case(CYCLE, (3, 2), 30_000, 0.1, 0.2),
    "cycle, coarse, exposure = dt": Case(CYCLE, (3, 2), 30_000, 0.1, 0.2, exposure=0.1),
    "coupled": Case(COUPLED, (2, 2), 200_000, 0.005, 0.5),
    "Lorenz": Case(LORENZ, (2, 0), 100_000, 0.002, 2.0),
}


def field_error(found, true, path):
    """The root-mean-square difference between two fields along a path, over that of the true one."""
    points = path[:: max(len(path) // 10_000, 1)]
    return float(np.linalg.norm(found(points) - true(points)) / np.linalg.norm(true(points)))


TRACKS, STEPS = 10_000, 10


def free_tracks(variance, seed):
    """With D2 = 1 and exposure = dt = 1, each from a place of its own."""
    system = fn.System({"x": 0, "y": 0}, {"x": 1, "y": 1}, variance, exposure=1)
    starts = np.random.default_rng(seed).uniform(0, 200, (TRACKS, 1, 2))
    return starts + fn.simulate(system, STEPS + 1, dt=1, paths=TRACKS, seed=seed)


def _spoilt(case, seed, change=lambda series: series, **changes):
    series, _, keywords = CASES[case].draw(seed)
    return change(series), keywords | changes


def _ramp(series):
    return np.linspace(-0.5, 0.5, len(series))[:, None] * [1, 0]


def _smeared(series):
    return (series[1:] + series[:-1]) / 2


FAULTS = {
    **{
        f"Lorenz without {name}": lambda seed, k=k: _spoilt("Lorenz", seed, lambda series: np.delete(series, k, axis=1))
        for k, name in enumerate("xyz")
    },
    "cycle with a linear drift": lambda seed: _spoilt("cycle", seed, drift_degree=1),
    "coupled with a constant diffusion": lambda seed: _spoilt("coupled", seed, diffusion_degree=0),
    "cycle, and a trend of 1 in u": lambda seed: _spoilt("cycle", seed, lambda series: series + _ramp(series)),
    "cycle, and a shift of 0.5 in u": lambda seed: _spoilt("cycle", seed, lambda y: y + np.sign(_ramp(y)) / 4),
    "cycle, averaged over two samples": lambda seed: _spoilt("cycle", seed, _smeared),
    "cycle, every 40th sample": lambda seed: _spoilt("cycle", seed, lambda series: series[::40], dt=0.4),
}
