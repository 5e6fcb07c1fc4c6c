"""Measure the fits of systems by Monte Carlo, and rewrite the tables of docs/systems.md.

    python scripts/system_accuracy.py                       every table; about ten minutes on two cores
    python scripts/system_accuracy.py systems --seeds 10    one table, quickly; with --seeds it is only printed

Seeds are 0, 1, 2, … in every case.
"""

from __future__ import annotations

import functools

import numpy as np
import system_cases as cases
from accuracy import Rows, each_seed, main
from system_cases import field_error

import fastnoise as fn


def _flags(fit: fn.SystemFit) -> set[str]:
    """`no_noise` finds no fault."""
    return fit.flags - {"no_noise"}


def _measured(case: cases.Case, seed: int) -> dict:
    (series, path, keywords), truth = case.draw(seed), case.system
    fit, true = fn.fit_system(series, variables=truth.variables, **keywords), truth.params
    covers = {name: low <= true.get(name, 0.0) <= high for name, (low, high) in fit.interval().items()}
    return {
        "errors": [field_error(fit.model.D1, truth.D1, path), field_error(fit.model.D2, truth.D2, path)],
        "noise": fit.model.noise,
        "covers": [
            np.mean([covers[name] for name in covers if name.startswith(kind)]) for kind in ("D1", "D2", "noise")
        ],
        "flagged": bool(_flags(fit)),
    }


def systems(seeds: int) -> Rows:
    headings = ["case", "n", "dt", "σ", "error of D1", "of D2", "of the noise's variances, covariances"]
    yield [*headings, "95% intervals cover D1, D2, noise", "flagged"]
    for name, case in cases.CASES.items():
        found = each_seed(functools.partial(_measured, case), seeds)
        errors, noise, covers, flagged = (np.array([one[key] for one in found]) for key in found[0])
        diagonal, noises = np.eye(len(noise[0]), dtype=bool), ""
        if case.sigma:
            squares = (noise / case.system.noise - 1) ** 2
            noises = ", ".join(f"{np.sqrt(squares[:, part].mean()):.1%}" for part in (diagonal, ~diagonal))
        yield [
            name,
            f"{case.n:,}",
            f"{case.dt:g}",
            f"{case.sigma:g}",
            *(f"{error:.3f}" for error in np.sqrt(np.mean(errors**2, axis=0))),
            noises,
            ", ".join(f"{share:.0%}" for share in covers.mean(0)),
            f"{flagged.mean():.0%}",
        ]


def _faulty(name: str, seed: int) -> set[str]:
    series, keywords = cases.FAULTS[name](seed)
    return _flags(fn.fit_system(series, **keywords))


def faults(seeds: int) -> Rows:
    yield ["what is wrong", "flagged", "as"]
    for name in cases.FAULTS:
        found = each_seed(functools.partial(_faulty, name), seeds)
        shares = {flag: np.mean([flag in flags for flags in found]) for flag in sorted(set().union(*found))}
        words = (f"`{flag}` {share:.0%}" for flag, share in sorted(shares.items(), key=lambda item: -item[1]))
        yield [name, f"{np.mean(list(map(bool, found))):.0%}", ", ".join(words)]


def _selected(case: cases.Case, seed: int) -> list[float]:
    (series, path, keywords), truth = case.draw(seed), case.system
    fit = fn.fit_system(series, variables=truth.variables, select=True, **keywords)
    wrong = fit.model.params.keys() ^ truth.params.keys()
    exact = [not any(name.startswith(kind) for name in wrong) for kind in ("D1", "D2")]
    errors = [field_error(fit.model.D1, truth.D1, path), field_error(fit.model.D2, truth.D2, path)]
    return [*exact, bool(_flags(fit)), *np.square(errors)]


def selection(seeds: int) -> Rows:
    yield ["case", "exactly the terms of D1", "of D2", "flagged", "error of D1", "of D2"]
    for name in "Lorenz", "cycle", "coupled":
        means = np.mean(each_seed(functools.partial(_selected, cases.CASES[name]), seeds), axis=0)
        yield [name, *(f"{share:.0%}" for share in means[:3]), *(f"{error:.3f}" for error in np.sqrt(means[3:]))]


def _tracked(variance: float, seed: int) -> list[float]:
    fit = fn.fit_system(cases.free_tracks(variance, seed), dt=1, drift_degree=0, diffusion_degree=0, exposure="dt")
    names, intervals = ("D2[x1]:1", "D2[x2]:1"), fit.interval()
    covers = np.mean([intervals[name][0] <= 1 <= intervals[name][1] for name in names])
    return [*(fit.params[name] for name in names), covers, bool(_flags(fit))]


def tracks(seeds: int) -> Rows:
    yield ["σ²/(D2·dt)", "bias of D2", "its scatter", "over the covariance estimator's", "covered", "flagged"]
    for variance in 0.1, 1.0, 4.0:
        found = np.array(each_seed(functools.partial(_tracked, variance), seeds))
        values, excess = found[:, :2], variance - 1 / 3
        theirs = np.sqrt((6 + 4 * excess + 2 * excess**2) / (cases.TRACKS * cases.STEPS))
        bias = f"{values.mean() - 1:+.2%} ± {values.std() / np.sqrt(values.size):.2%}"
        shares = (f"{share:.0%}" for share in found[:, 2:].mean(0))
        yield [f"{variance:g}", bias, f"{values.std(ddof=1):.2%}", f"{values.std(ddof=1) / theirs:.2f}", *shares]


TABLES = {"systems": (systems, 100), "faults": (faults, 40), "selection": (selection, 100), "tracks": (tracks, 200)}

if __name__ == "__main__":
    main(TABLES, "systems.md", __doc__)
