"""Tables as CSV that a spreadsheet opens as data, never as formulas."""

from __future__ import annotations

from typing import IO, TYPE_CHECKING, Any

from fastnoise.result import Fit

if TYPE_CHECKING:
    import pandas as pd


def _as_text(cell: Any) -> Any:
    """A leading apostrophe tells a spreadsheet that the cell is text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_csv(frame: pd.DataFrame, out: IO[str]) -> None:
    safe = frame.rename(columns=_as_text)
    for name in safe.columns[[dtype.kind not in "fiubM" for dtype in safe.dtypes]]:
        safe[name] = safe[name].map(_as_text)
    safe.to_csv(out, index=False, lineterminator="\n")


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
