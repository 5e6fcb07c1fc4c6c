"""Reading a long text file, against `pandas.read_csv` on the same file in the same run.

FASTNOISE_BENCH_ROWS sets the number of rows (default 1e7).
"""

import os

import numpy as np
import pandas as pd
import pytest

from fastnoise.io.readers import read_series

ROWS = int(float(os.environ.get("FASTNOISE_BENCH_ROWS", "1e7")))

# For each form: its columns, and the keywords with which pandas both writes and reads it.
FORMS = {
    "values": (["x"], {}),
    "time-and-values": (["t", "x"], {}),
    "spaces-with-gaps": (["t", "gappy"], {"sep": " "}),
    "decimal-commas": (["t", "x"], {"sep": ";", "decimal": ","}),
    "gaps-in-one-column": (["gappy"], {}),
    "absent-rows": (["skipping", "x"], {}),
    "rounded-stamps": (["rounded", "x"], {}),
    "dates": (["date", "x"], {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_reading(race, tmp_path, form):
    columns, keywords = FORMS[form]
    x = np.random.default_rng(0).normal(size=ROWS).round(6)
    frame = pd.DataFrame(
        {
            "t": np.arange(ROWS) / 100,
            "date": pd.date_range("2000-01-01", periods=ROWS, freq="s"),
            "skipping": (np.arange(ROWS) + np.arange(ROWS) // 1000) / 100,
            "rounded": (np.arange(ROWS) / 145).round(4),
            "x": x,
            "gappy": np.where(np.arange(ROWS) % 1000 == 500, np.nan, x),
        }
    )[columns]
    path = tmp_path / "series.csv"
    frame.to_csv(path, index=False, na_rep="NA", **keywords)
    values = read_series(path).values
    np.testing.assert_allclose(values[~np.isnan(values)], frame[columns[-1]].dropna(), rtol=1e-15)
    ours, theirs = lambda: read_series(path), lambda: pd.read_csv(path, **keywords)
    race(f"{ROWS:,} rows: {form.replace('-', ' ')}", ours, "`pandas.read_csv`", theirs, at_most=1.5, rounds=3)
    path.unlink()
