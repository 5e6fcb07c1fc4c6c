"""Measure bias, precision, coverage and verdicts by Monte Carlo, and rewrite the tables of docs/accuracy.md.

    python scripts/accuracy.py                         every table; about two hours on two cores
    python scripts/accuracy.py processes --seeds 10    one table, quickly; with --seeds it is only printed

Seeds are 0, 1, 2, … in every case.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import accuracy_cases as cases
import fault_cases
import instrument_cases
import numpy as np
from accuracy_cases import Case
from doc_tables import markdown, rewrite
from scipy.ndimage import uniform_filter1d

import fastnoise as fn
from fastnoise import blas, progress
from fastnoise.fitting.diagnosis.verdicts import MISFITS
from fastnoise.kernels.runtime.compile import serial
from fastnoise.result import FLAGS

Rows = Iterator[list[str]]
SIGMAS = (0.25, 1.0, 2.0, 3.0)
METHODS = ("lind", "moments", "likelihood")
USUAL = ["converged", "worst bias / scatter", "95% intervals cover", "flagged for a misfit", "`no_noise`"]


def _alone(work: Callable[[int], Any], seed: int) -> Any:
    with serial(), progress.hidden(), blas.single_threaded():
        return work(seed)


@functools.cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def each_seed(work: Callable[[int], Any], seeds: int) -> list[Any]:
    return list(_pool().map(functools.partial(_alone, work), range(seeds)))


@dataclass(frozen=True)
class Outcome:
    """A case's fits. Every one counts, whatever its flags."""

    truth: dict[str, float]
    fits: list[fn.Fit]

    @classmethod
    def of(cls, case: Case, seeds: int) -> Outcome:
        fits, truth = each_seed(case.fit, seeds), (case.truth or case.model).params
        return cls({name: truth[name] for name in fits[0].params}, fits)

    @property
    def errors(self) -> np.ndarray:
        return np.array([list(fit.params.values()) for fit in self.fits]) - list(self.truth.values())

    @property
    def rmse(self) -> np.ndarray:
        return np.sqrt(np.mean(self.errors**2, axis=0))

    @property
    def coverage(self) -> np.ndarray:
        """Of each parameter."""
        low, high = np.array([list(fit.interval().values()) for fit in self.fits]).transpose(2, 0, 1)
        return np.mean((low <= list(self.truth.values())) & (high >= list(self.truth.values())), axis=0)

    def share(self, *flags: str) -> str:
        return f"{np.mean([bool(fit.flags & set(flags)) for fit in self.fits]):.0%}"

    def usual(self) -> list[str]:
        errors = self.errors[:, int(self.truth["sigma"] == 0) :]
        return [
            f"{np.mean([fit.converged for fit in self.fits]):.0%}",
            f"{np.max(abs(errors.mean(0)) / errors.std(0, ddof=1)):.2f}",
            f"{self.coverage.mean():.1%}",
            self.share(*MISFITS),
            self.share("no_noise"),
        ]


def _information_bound(sigma: float) -> np.ndarray:
    """The Cramér–Rao bound at n = 10⁶, from the information in a series four times as long."""
    fit = replace(cases.benchmark(sigma, "likelihood"), n=4 * 10**6).fit(0)
    return 2 * np.array(list(fit.stderr.values()))


def benchmark(seeds: int) -> Rows:
    yield ["fit", "worst RMSE / bound", *USUAL[:-1]]
    for sigma in SIGMAS:
        bound = _information_bound(sigma)
        for method in METHODS:
            case = cases.benchmark(sigma, method)
            outcome = Outcome.of(case, seeds)
            yield [case.label, f"{np.max(outcome.rmse / bound):.2f}", *outcome.usual()[:-1]]


def paper_range(seeds: int) -> Rows:
    yield ["σ", "mean σ / truth", "worst mean coefficient is off by", "the first estimate's is off by"]
    for sigma in 0.25, 0.5, 0.75, 1.0, 1.2:
        outcome = Outcome.of(cases.benchmark(sigma, "lind"), seeds)
        first = np.mean([list(fit.first_estimate.params.values()) for fit in outcome.fits], axis=0)
        bias, first_bias = outcome.errors.mean(0), first - list(outcome.truth.values())
        yield [
            f"{sigma:g}",
            f"{1 + bias[0] / sigma:.4f}",
            f"{max(abs(bias[1:])):.3f}",
            f"{max(abs(first_bias[1:])):.2f}",
        ]


def _listed(listed: list[Case], seeds: int) -> Rows:
    yield ["case", *USUAL]
    for case in listed:
        yield [case.label, *Outcome.of(case, seeds).usual()]


def uneven(seeds: int) -> Rows:
    yield ["case", *USUAL[:-1], "each parameter's cover"]
    for case in cases.uneven():
        outcome = Outcome.of(case, seeds)
        yield [case.label, *outcome.usual()[:-1], f"{outcome.coverage.min():.0%} to {outcome.coverage.max():.0%}"]


def _holds(case: Case, seed: int) -> list[bool]:
    """A fit that does not find the two wells holds nothing."""
    wells, model = case.fit(seed).to_dict()["wells"], case.model
    if not wells or len(wells["states"]) != 3:
        return [False] * 5
    rows = [*(state["x"] for state in wells["states"]), wells["passages"][0]["barrier"], wells["passages"][0]["wait"]]
    truth = -1, 0, 1, model.potential(0) - model.potential(-1), model.passage_time(-1, 1)
    return [row["low"] <= value <= (row["high"] or np.inf) for row, value in zip(rows, truth, strict=True)]


def waits(seeds: int) -> Rows:
    yield ["fit", "lower state", "unstable state", "upper state", "barrier", "wait"]
    for method, n in ("moments", 10**6), ("moments", 10**5), ("likelihood", 10**5):
        case = Case(
            f"`{method}`, n = {n:,}",
            replace(cases.PROCESSES["double well"][0], sigma=0.87),
            n,
            0.05,
            {"method": method},
        )
        yield [
            case.label,
            *(f"{share:.1%}" for share in np.mean(each_seed(functools.partial(_holds, case), seeds), axis=0)),
        ]


def short(seeds: int) -> Rows:
    names = "sigma", "d11", "d20"
    yield ["fit", *(f"{name}: mean / truth, RMSE" for name in names), *USUAL[:-1]]
    for n in 16_801, 2000:
        for method in METHODS:
            case = cases.table_one(n, method)
            outcome = Outcome.of(case, seeds)
            bias, rmse = (dict(zip(outcome.truth, row, strict=True)) for row in (outcome.errors.mean(0), outcome.rmse))
            cells = [f"{1 + bias[name] / outcome.truth[name]:.3f}, {rmse[name]:.4f}" for name in names]
            yield [case.label, *cells, *outcome.usual()[:-1]]


def wrong_models(seeds: int) -> Rows:
    yield ["case", "flagged for a misfit", "`noise_only`", "mean σ / truth"]
    for case in cases.wrong_models():
        outcome = Outcome.of(case, seeds)
        sigma = 1 + outcome.errors[:, 0].mean() / outcome.truth["sigma"]
        yield [case.label, outcome.share(*MISFITS), outcome.share("noise_only"), f"{sigma:.3f}"]


def _choose_and_smooth(model: fn.Model, seed: int) -> tuple[bool, float, float, float]:
    x, y = (fn.simulate(replace(model, sigma=sigma), 10**5, dt=0.01, seed=seed) for sigma in (0, 1))
    comparison = fn.compare_degrees(y, dt=0.01)
    clean = fn.smooth(y, comparison.best.model, dt=0.01)
    moving = min(np.mean((uniform_filter1d(y, width) - x) ** 2) for width in range(1, 121, 2))
    held = np.mean(abs(clean.mean - x) < 2 * clean.std)
    return comparison.degrees[0] == len(model.drift) - 1, np.mean((clean.mean - x) ** 2) ** 0.5, moving**0.5, held


def degrees(seeds: int) -> Rows:
    yield ["process", "right degree of drift", "RMSE of `smooth`", "of the best moving average", "x within ±2 std"]
    for name in "double well", "Ornstein–Uhlenbeck":
        work = functools.partial(_choose_and_smooth, cases.PROCESSES[name][0])
        right, error, moving, held = np.mean(each_seed(work, seeds), axis=0)
        yield [name, f"{right:.0%}", f"{error:.3f}", f"{moving:.3f}", f"{held:.1%}"]


def instrument(seeds: int) -> Rows:
    yield [
        "process",
        "term",
        "worst bias / scatter",
        "95% intervals cover",
        "flagged",
        "scatter of d11, d20",
        "worst scatter / Kalman's",
    ]
    for process, term in itertools.product(instrument_cases.MODELS, instrument_cases.TERMS):
        case = instrument_cases.InstrumentCase(process, term)
        found = [Outcome(case.model.params, list(fits)) for fits in zip(*each_seed(case.fits, seeds), strict=True)]
        scatters = [outcome.errors.std(0, ddof=1) for outcome in found]
        for outcome, scatter, method in zip(found, scatters, ("", ", `likelihood`"), strict=False):
            names, bias = list(outcome.truth), outcome.errors.mean(0)
            worst, own = int(np.argmax(abs(bias) / scatter)), dict(zip(names, scatter, strict=True))
            share = f", {bias[worst] / outcome.truth[names[worst]]:+.1%}" if outcome.truth[names[worst]] else ""
            yield [
                process + method,
                term,
                f"{abs(bias[worst]) / scatter[worst]:.2f} ({names[worst]}{share})",
                f"{outcome.coverage.min():.0%} to {outcome.coverage.max():.0%}",
                outcome.share(*FLAGS),
                f"{own['d11']:.3f}, {own['d20']:.3f}",
                f"{np.max(scatter / scatters[1]):.2f}" if len(found) > 1 and not method else "",
            ]


def cubics(seeds: int) -> Rows:
    yield ["case", "flagged", "unflagged, and over 4 errors off", "95% intervals cover"]
    for case in cases.cubics():
        outcome = Outcome.of(case, seeds)
        truth = np.array(list(outcome.truth.values()))
        far = [
            not fit.flags
            and (abs(np.mean(list(fit.interval().values()), 1) - truth) > 4 * np.array(list(fit.stderr.values()))).any()
            for fit in outcome.fits
        ]
        cover = f"{outcome.coverage.min():.0%} to {outcome.coverage.max():.0%}"
        yield [case.label, outcome.share(*FLAGS), f"{np.mean(far):.1%}", cover]


def faults(seeds: int) -> Rows:
    yield [
        "process",
        "fault",
        *(f"{what}, n = {n}" for n in ("2·10⁴", "2·10⁵") for what in ("fooled", "by `auto`", "advice is right")),
    ]
    for process, (fault, sizes) in itertools.product(fault_cases.MODELS, fault_cases.FAULTS.items()):
        cells = []
        for n in 20_000, 200_000:
            found = np.array([each_seed(fault_cases.Fault(process, fault, size, n).outcome, seeds) for size in sizes])
            wrong, *fooled, mended = found.mean(1).T
            cells += [
                f"{share.max():.0%}" + f" at {sizes[share.argmax()]:g}" * bool(share.max() > 0.05) for share in fooled
            ]
            cells.append(f"{mended.sum() / wrong.sum():.0%}" if wrong.sum() > 0.2 else "no harm")
        yield [process, fault, *cells]


def faint_faults(seeds: int) -> Rows:
    yield ["process", "fault", "size", "fooled", "fooled when told", "false alarms when told"]
    for process, fault, size in fault_cases.FAINT:
        shares = np.mean(each_seed(fault_cases.Fault(process, fault, size, 20_000).when_told, seeds), axis=0)
        yield [process, fault, f"{size:g}", *(f"{share:.0%}" for share in shares)]


def _flagged(case: Case, seed: int) -> tuple[bool, bool]:
    fit = replace(case, options=case.options | {"auto": True}).fit(seed)
    return bool(fit.flags - {"no_noise"}) or "auto" in fit.details, "auto" in fit.details


def false_alarms(seeds: int) -> Rows:
    lengths = 2000, 20_000, 10**6
    yield ["process", "method", *(f"n = {n:,}" for n in lengths)]
    for (name, (model, spread)), method in itertools.product(
        (cases.PROCESSES | {"benchmark": (cases.BENCHMARK, 0.7)}).items(), METHODS[1:]
    ):
        cells = []
        for n in lengths[: 2 if method == "likelihood" else 3]:
            case = Case(name, replace(model, sigma=0.3 * spread), n, 0.2 if n < 10**4 else 0.05, {"method": method})
            cells.append("{:.1%}, {:.1%}".format(*np.mean(each_seed(functools.partial(_flagged, case), seeds), axis=0)))
        yield [name, f"`{method}`", *cells, *[""] * (len(lengths) - len(cells))]


TABLES: dict[str, tuple[Callable[[int], Rows], int]] = {
    "processes": (functools.partial(_listed, cases.processes("moments")), 200),
    "damaged": (functools.partial(_listed, cases.damaged()), 200),
    "wrong-models": (wrong_models, 200),
    "extremes": (functools.partial(_listed, cases.extremes()), 200),
    "paper-range": (paper_range, 20),
    "short": (short, 200),
    "likelihood": (functools.partial(_listed, cases.processes("likelihood")), 30),
    "degrees": (degrees, 20),
    "benchmark": (benchmark, 100),
    "instrument": (instrument, 100),
    "faults": (faults, 100),
    "faint-faults": (faint_faults, 100),
    "false-alarms": (false_alarms, 200),
    "uneven": (uneven, 100),
    "waits": (waits, 200),
    "cubics": (cubics, 200),
    "even": (functools.partial(_listed, cases.even_degrees()), 200),
}


def main(tables: dict[str, tuple[Callable[[int], Rows], int]], page: str, about: str | None) -> None:
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--seeds", type=int, help="for each case")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()!r}; choose from {', '.join(tables)}")
    for name in arguments.tables or tables:
        (measure, seeds), rows = tables[name], []
        for row in measure(arguments.seeds or seeds):
            print(" | ".join(row), flush=True)
            rows.append(row)
        if not arguments.seeds:
            rewrite(page, name, f"{markdown(rows[0], rows[1:])}\n\n{seeds} seeds for each row.")


if __name__ == "__main__":
    main(TABLES, "accuracy.md", __doc__)
