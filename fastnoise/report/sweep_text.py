"""A sweep as text and as HTML."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from fastnoise._types import Floats
from fastnoise.model.model import is_system
from fastnoise.report import html, text, wording
from fastnoise.sweeps import rows
from fastnoise.sweeps.result import Sweep
from fastnoise.sweeps.study import Study

_MOST_LINES = 60  # of each table
_TABLES = {"bias": "Bias", "rmse": "Root-mean-square error", "coverage": "Coverage of the 95% interval"}


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def shown_parameters(study: Study) -> list[str]:
    """Of a system's many, only those that are somewhere not 0."""
    return [
        name for name in study.parameters if not is_system(study.model) or study.points[name].any()
    ] or study.parameters


def _heading(sweep: Sweep) -> list[str]:
    study = sweep.study
    parts = " × ".join(map(_count, study.shape, ("point", "replicate", "method")))
    total = math.prod(study.shape)
    state = _count(total, "fit") if sweep.finished else f"unfinished, {len(sweep):,} of {total:,} fits"
    held = {"n": study.n, "dt": study.dt, **({} if is_system(study.model) else study.model.params)}
    held |= {"exposure": study.model.exposure} if study.model.exposure else {}
    values = [f"{name} = {value:,.13g}" for name, value in held.items() if name not in study.axes]
    return [f"Sweep of {parts}: {state}", ", ".join([*values, f"seed = {study.seed}"])]


def _digits(errors: Floats) -> str:
    """One format for a parameter's columns, which shows two digits of its smaller errors."""
    errors = errors[np.isfinite(errors) & (errors > 0)]
    if not len(errors):
        return "0f"
    decimals = 1 - math.floor(math.log10(np.quantile(errors, 0.25)))
    return f"{max(decimals, 0)}f" if decimals <= 6 and errors.max() < 1e6 else "1e"


def _cell(statistic: str, value: float, digits: str) -> str:
    if not math.isfinite(value):
        return "–"
    if statistic == "coverage":
        return f"{value:.0%}"
    sign = "+" * (statistic == "bias")
    return f"{value:{sign}.{digits}}"


def _system_tables(sweep: Sweep) -> Iterator[tuple[str, list[list[str]]]]:
    """A system has too many parameters for a column each, so a point has a table."""
    study, names = sweep.study, shown_parameters(sweep.study)
    statistics = [sweep._statistics(name) for name in names]
    for point in range(_points_shown(study)):
        lines = [["parameter", "true", "used", *_TABLES]]
        for name, one in zip(names, statistics, strict=True):
            cells = [_cell(statistic, one[statistic][point, 0], _digits(one["rmse"][point])) for statistic in _TABLES]
            lines.append([name, f"{one['true'][point, 0]:.6g}", f"{one['used'][point, 0]:,}", *cells])
        yield f"At {study.label(point)}" if study.axes else "The terms that are not 0", lines


def _points_shown(study: Study) -> int:
    lines = len(shown_parameters(study)) / len(_TABLES) if is_system(study.model) else len(study.methods)
    return min(study.shape[0], max(int(_MOST_LINES / lines), 1))


def _tables(sweep: Sweep) -> Iterator[tuple[str, list[list[str]]]]:
    """Each table's title, and its lines with the headings first."""
    study = sweep.study
    if is_system(study.model):
        yield from _system_tables(sweep)
        return
    statistics = [sweep._statistics(name) for name in study.parameters]
    columns = [(one, _digits(one["rmse"])) for one in statistics]
    used = np.min([one["used"] for one in statistics], axis=0)
    shown = range(_points_shown(study))
    for statistic, title in _TABLES.items():
        lines = [[*(f"at {axis}" for axis in study.axes), "method", "used", *study.parameters]]
        for k, method in enumerate(study.methods):
            for point in shown:
                place = [f"{study.points[axis][point]:{',' if axis == 'n' else '.6g'}}" for axis in study.axes]
                cells = [_cell(statistic, one[statistic][point, k], digits) for one, digits in columns]
                lines.append([*place, wording.printable(method), f"{used[point, k]:,}", *cells])
        yield title, lines


def _remarks(sweep: Sweep) -> Iterator[tuple[str, str]]:
    study, tables = sweep.study, sweep._tables
    if (shown := _points_shown(study)) < study.shape[0]:
        yield "note", f"These are the first {shown} points; summary() and `fastnoise show --summary` give all."
    for k, method in enumerate(study.methods):
        bits = tables.rows["flags"][..., k]
        counts = {flag: np.count_nonzero(bits >> place & 1) for place, flag in enumerate(tables.flags)}
        if found := [f"{count:,} {flag}" for flag, count in counts.items() if count]:
            yield "flags", wording.printable(f"{', '.join(found)} among the {tables.done.sum():,} fits by {method}.")
    errors = Counter(tables.rows["error"][tables.rows["status"] == rows.FAILED].tolist())
    for error, count in errors.most_common(3):
        yield "failed", f"{_count(count, 'fit')}: {wording.printable(error.decode(errors='replace'))}"
    if len(errors) > 3:
        yield "failed", f"{_count(errors.total(), 'fit')} in all; the column `error` has each cause."
    if not sweep.finished:
        yield "unfinished", "Unless it is still running, run the same command again to finish it."


def describe_sweep(sweep: Sweep) -> str:
    lines, axes = _heading(sweep), 0 if is_system(sweep.study.model) else len(sweep.study.axes)
    for title, table in _tables(sweep):
        right = [k for k in range(len(table[0])) if k != axes]
        lines += ["", title, *(f"  {line}" for line in text.table(table, right))]
    if remarks := [text.paragraph(label, remark) for label, remark in _remarks(sweep)]:
        lines += ["", *remarks]
    return "\n".join(lines)


def sweep_as_html(sweep: Sweep) -> str:
    title, settings = map(html.escape, _heading(sweep))
    parts = ['<div class="fastnoise tex2jax_ignore mathjax_ignore">', f"<p><strong>{title}</strong><br>{settings}</p>"]
    for name, table in _tables(sweep):
        parts += [f"<p>{name}</p>", html.table(table[0], table[1:])]
    parts += [f"<p><strong>{label}</strong>: {html.escape(remark)}</p>" for label, remark in _remarks(sweep)]
    return "\n".join([*parts, "</div>"])
