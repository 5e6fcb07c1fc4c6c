"""Tables as CSV that a spreadsheet opens as data, never as formulas."""

from __future__ import annotations

import functools
import io
import re
from typing import IO, TYPE_CHECKING, Any

from fastnoise.io.replacing import replacing
from fastnoise.result import Fit
from fastnoise.spelling import spelt_for

if TYPE_CHECKING:
    import pandas as pd

# Control characters and line breaks of any kind, at which some reader would begin a new cell or row
_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def _is_formula(text: str) -> bool:
    """Also with a wide or a typographic sign, which a spreadsheet or a plainer encoding turns into the usual one."""
    return spelt_for(text, "ascii").lstrip(' "').startswith(("=", "+", "-", "@"))


def _as_text(cell: Any) -> Any:
    """An apostrophe tells a spreadsheet that a cell is text. Where the comma is decimal, cells end at a semicolon."""
    if not isinstance(cell, str):
        return cell
    return ";".join("'" * _is_formula(part) + part for part in _BREAKS.sub(" ", cell).split(";"))


def write_csv(frame: pd.DataFrame, out: IO[str]) -> None:
    safe, as_text = (
        frame.copy(deep=False),
        functools.lru_cache(typed=True)(_as_text),
    )  # a sweep's rows share a few words
    for k in (k for k, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiubM"):
        safe.isetitem(k, frame.iloc[:, k].map(as_text))
    safe.to_csv(out, index=False, header=[*map(_as_text, frame.columns)], lineterminator="\n")


def save_csv(frame: pd.DataFrame, path: str) -> None:
    """Write the file whole, or leave the old one."""
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", "replace", newline="")
        write_csv(frame, text)
        text.detach()  # which flushes it, and leaves the stream open


def fit_as_frame(fit: Fit) -> pd.DataFrame:
    import pandas as pd

    low, high = zip(*fit.interval().values(), strict=True)
    columns = {
        "series": fit.name or "y",
        "parameter": list(fit.params),
        "estimate": list(fit.params.values()),
    }
    errors = {"stderr": list(fit.stderr.values()), "low": low, "high": high, "flags": ",".join(fit.verdicts)}
    return pd.DataFrame(columns | errors)
