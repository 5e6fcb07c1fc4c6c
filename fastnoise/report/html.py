"""Results as HTML, for notebooks."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fastnoise.report import wording
from fastnoise.result import Fit

if TYPE_CHECKING:
    from fastnoise.fitting.compare import Comparison


def escape(text: str) -> str:
    """Notebooks read $…$ as mathematics unless each dollar stands in an element of its own."""
    return html.escape(text).replace("$", "<span>$</span>")


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in headings)
    body = "\n".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def report(
    title: str, equations: Sequence[str], estimates: str, figures: Sequence[str], verdicts: Sequence[tuple[str, str]]
) -> str:
    """`estimates` is HTML already."""
    parts = [
        '<div class="fastnoise tex2jax_ignore mathjax_ignore">',
        f"<p><strong>{escape(title)}</strong></p>",
        "<p>" + "<br>\n".join(map(escape, equations)) + "</p>",
        estimates,
        *(f"<p>{escape(line)}</p>" for line in figures),
        *(f"<p><strong>{label}</strong>: {escape(text)}</p>" for label, text in verdicts),
    ]
    return "\n".join([*parts, "</div>"])


def fit_as_html(fit: Fit) -> str:
    estimates = table(wording.HEADINGS, wording.parameter_rows(fit))
    if wells := wording.well_rows(fit):
        estimates += "\n" + table(wells[0], wells[1:])
    return report(wording.title(fit), wording.equations(fit), estimates, wording.figures(fit), wording.verdicts(fit))


def comparison_as_html(comparison: Comparison) -> str:
    headings, *rows = wording.comparison_rows(comparison)
    return f"<p>{wording.choice(comparison)}</p>\n{table(headings, rows)}\n{fit_as_html(comparison.best)}"
