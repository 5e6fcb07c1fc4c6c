"""A system and its fit in words, as text and as HTML."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fastnoise.model.monomials import Powers, pairs_of
from fastnoise.model.system import System, labels_of
from fastnoise.report import html, text, wording

if TYPE_CHECKING:
    from fastnoise.fitting.systems.result import SystemFit

_MOST_ROWS = 60
_GLUE = "\0"  # a space at which no line is broken


def _monomial(powers: Powers, variables: tuple[str, ...]) -> str:
    return "·".join(wording._power(name, power) for name, power in zip(variables, powers, strict=True) if power)


def equations(system: System, errors: Mapping[str, float] | None = None) -> list[str]:
    """The polynomials and the noise, each number to the second digit of its error. They can be parsed again."""
    variables, lines = system.variables, []
    errors_of = iter([(errors or {}).get(name, 0.0) for name in system.params])
    noise = {pair: next(errors_of) for pair in pairs_of(len(variables))}
    for label, terms in zip(labels_of(variables), (*system._drift, *system._diffusion), strict=True):
        line = ""
        for (powers, value), error in zip(terms.items(), errors_of, strict=False):
            size = "·".join(filter(None, [wording.rounded(abs(value), error), _monomial(powers, variables)]))
            line += (" − " if value < 0 else " + ") + size if line else "−" * (value < 0) + size
        if line or " " not in label:
            lines.append(f"{label} = {line or 0}")
    sigmas, parts = np.sqrt(system.noise.diagonal()), []
    for (i, j), error in noise.items():
        if i == j:
            spread = math.sqrt(sigmas[i] ** 2 + error) - sigmas[i] if error else 0.0
            parts.append((0, f"σ[{variables[i]}] = {wording.rounded(sigmas[i], spread)}"))
        elif system.noise[i, j] and error < (both := sigmas[i] * sigmas[j]):
            parts.append(
                (1, f"ρ[{variables[i]} {variables[j]}] = {wording.rounded(system.noise[i, j] / both, error / both)}")
            )
    seen = f"⟨x⟩ + ε, where ⟨x⟩ is the mean over an exposure of {system.exposure:.6g}" if system.exposure else "x + ε"
    head = f"dx = D1(x) dt + sqrt(2·D2(x)) dW for x = ({', '.join(variables)}), observed as {seen}"
    return [head, *lines, "ε has " + ", ".join(part for _, part in sorted(parts, key=lambda part: part[0]))]


def wrapped(lines: list[str]) -> list[str]:
    """Long equations are broken before a sign, or after a comma."""
    glued = (
        line.replace("+ ", f"+{_GLUE}").replace("− ", f"−{_GLUE}").replace(" = ", f"{_GLUE}={_GLUE}") for line in lines
    )
    options = {"subsequent_indent": "    ", "break_long_words": False, "break_on_hyphens": False}
    return [part.replace(_GLUE, " ") for line in glued for part in textwrap.wrap(line, text.WIDTH - 2, **options)]  # type: ignore[arg-type]


def labels(fit: SystemFit) -> list[str]:
    """Each variable with its unit."""
    units = (f" ({wording.printable(unit)})" if unit else "" for unit in fit.units)
    return [name + unit for name, unit in zip(fit.variables, units, strict=True)]


def _title(fit: SystemFit) -> str:
    return f"Fit of the system {', '.join(labels(fit))}: {wording.sampling(fit)}"


def _typical(fit: SystemFit) -> list[str]:
    """What many coefficients hide."""
    lines = []
    for label, degree, title in ("rate", 1, "rate of return, −∂D1/∂x"), ("D2", 0, "D2"):
        figures = {name: fit.details["typical"][f"{label}[{name}]"] for name in fit.variables}
        parts = [f"{wording.rounded(v, e)} ± {wording.rounded(e, e)} for {k}" for k, (v, e) in figures.items() if e > 0]
        if parts and fit.degrees[label == "D2"] > degree:
            lines.append(f"Typical {title}: {', '.join(parts)}")
    return lines


def _parts(fit: SystemFit) -> tuple[list[str], list[tuple[str, ...]], list[tuple[str, str]]]:
    """The equations, the rows of the table, and the verdicts."""
    errors, intervals, verdicts = fit.stderr, fit.interval(), wording.verdicts(fit)
    rows: list[tuple[str, ...]] = []
    if not all(map(math.isfinite, errors.values())):
        return [], [], verdicts
    for name, value in fit.params.items():
        error, (low, high) = errors[name], (wording.rounded(end, errors[name]) for end in intervals[name])
        if name not in fit.fixed:
            bounded = name.startswith("noise") and intervals[name][0] == 0
            spread = f"± {wording.rounded(error, error)}", f"at most {high}" if bounded else f"{low} to {high}"
            rows.append((name, wording.rounded(value, error), *spread))
        elif value:
            rows.append((name, wording.rounded(value, 0.0), "fixed", ""))
    if len(rows) > _MOST_ROWS:
        more = f"The table has {_MOST_ROWS} of {len(rows):,} parameters; `params`, --json and `show --csv` give all."
        verdicts.append(("note", more + " select=True keeps those that the data support." * (not fit.dropped)))
    return equations(fit.model, errors) + _typical(fit), rows[:_MOST_ROWS], verdicts


def describe_system_fit(fit: SystemFit) -> str:
    lines, rows, verdicts = _parts(fit)
    body = [*wrapped(lines), "", *text.table([wording.HEADINGS[:4], *rows], right=[1]), ""] if rows else []
    paragraphs = (text.paragraph(label, sentence) for label, sentence in verdicts)
    return "\n".join([_title(fit), "", *(f"  {line}".rstrip() for line in body), *paragraphs])


def system_fit_as_html(fit: SystemFit) -> str:
    lines, rows, verdicts = _parts(fit)
    return html.report(_title(fit), lines, html.table(wording.HEADINGS[:4], rows) if rows else "", [], verdicts)
