"""Measured tables in the docs. Each stands between `<!-- name -->` and `<!-- end -->`, and is rewritten whole."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def rewrite(page: str, name: str, text: str) -> None:
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    new, count = pattern.subn(lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{path} has {count} places for the table {name!r}; give it one")
    path.write_text(new, "utf-8")
