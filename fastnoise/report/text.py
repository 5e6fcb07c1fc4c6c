"""Results as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastnoise.derived.draws import Derived
from fastnoise.report import wording
from fastnoise.result import Fit
from fastnoise.spelling import legible

if TYPE_CHECKING:
    from fastnoise.fitting.compare import Comparison

WIDTH = 100
_SHOWN = 20  # entries of a derived array


def table(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Aligned columns; those numbered in `right` are flush right."""
    rows = [[*map(legible, row)] for row in rows]  # first, since plain words are wider
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if k in right else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def paragraph(label: str, text: str) -> str:
    return textwrap.fill(
        f"{label}: {text}", WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def describe_fit(fit: Fit) -> str:
    body = [*wording.equations(fit), "", *table([wording.HEADINGS, *wording.parameter_rows(fit)], right=[1])]
    if wells := wording.well_rows(fit):
        body += ["", *table(wells, right=[1])]
    if figures := wording.figures(fit):
        body += ["", *figures]
    verdicts = [paragraph(label, text) for label, text in wording.verdicts(fit)]
    return "\n".join([wording.title(fit), "", *(f"  {line}".rstrip() for line in body), "", *verdicts])


def describe_comparison(comparison: Comparison) -> str:
    rows = [f"  {line}" for line in table(wording.comparison_rows(comparison), right=range(5))]
    return "\n".join([wording.choice(comparison), "", *rows, "", describe_fit(comparison.best)])


def describe_derived(derived: Derived) -> str:
    numbers = np.array([derived.value, derived.stderr, derived.low, derived.high]).reshape(4, -1).T
    cells, level = (
        [wording.with_interval(*row) for row in numbers[:_SHOWN].tolist()],
        f"{100 * derived.level:g}% interval",
    )
    lines = (
        table([("value", level), *cells], right=[0])
        if np.ndim(derived.value)
        else [f"{cells[0][0]} ({level}: {cells[0][1]})"]
    )
    lines += [f"and {len(numbers) - _SHOWN:,} more"] * (len(numbers) > _SHOWN)
    if derived.invalid:
        lines.append(f"{derived.invalid} of the {derived.draws} draws are no valid model for this, and were left out.")
    if derived.flags:
        lines.append(f"The fit is flagged: {', '.join(sorted(derived.flags))}.")
    return "\n".join(lines)
