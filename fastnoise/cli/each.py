"""`fastnoise fit --each`: a row of results for each track."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING

from fastnoise.cli import fitting
from fastnoise.cli.common import DONE, NO_FIT, check_output, note

if TYPE_CHECKING:
    import pandas as pd


def _report(table: pd.DataFrame) -> str:
    """Each estimate with its error, for the tracks that have any."""
    fitted = table[table["error"] == ""]
    shown = fitted.iloc[:, :1].copy()
    for name in (name.removesuffix("_stderr") for name in table.columns if name.endswith("_stderr")):
        pairs = zip(fitted[name], fitted[f"{name}_stderr"], strict=True)
        shown[name] = [f"{value:.4g} ± {error:.2g}" for value, error in pairs]
    shown["verdict"] = [flags or "ok" for flags in fitted["flags"]]
    return shown.to_string(index=False)


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot or str(arguments.out).lower().endswith((".h5", ".hdf5")):
        raise ValueError("--each gives a table, and no one fit to draw or store; write it with --out FILE.csv")
    check_output(arguments.out, arguments.overwrite, arguments.file)
    with fitting.opened(arguments) as series:
        from fastnoise.fitting.each import fit_each
        from fastnoise.report.csv import save_csv

        if series.breaks is None and series.values.ndim == 1:
            raise ValueError(f"{arguments.file} holds one series; name the column of its tracks with --group")
        dt = series.dt if series.values.ndim > 1 else None
        table = fit_each(series, dt=dt, **fitting.model_options(arguments))
    label = table.index.name
    table = table.rename_axis("segment" if label is None or label in table.columns else label).reset_index()
    refused = table[table["error"] != ""]
    if arguments.json:
        rows = table.astype(object).where(table.notna() & ~table.isin([float("inf"), -float("inf")]), None)
        print(json.dumps(rows.to_dict("records"), indent=2, allow_nan=False, default=str))
    elif len(refused) < len(table):
        print(_report(table))
    if len(refused):
        note(
            f"{len(refused):,} of the {len(table):,} tracks have no fit, such as {refused.iloc[0, 0]}: "
            f"{refused['error'].iloc[0]}. Short tracks are fitted together, without --each."
        )
    if arguments.out:
        save_csv(table, arguments.out)
        note(f"Wrote {len(table):,} rows to {arguments.out}.")
    return DONE if table["converged"].any() else NO_FIT
