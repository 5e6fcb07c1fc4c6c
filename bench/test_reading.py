"""Reading a long text file, against `pandas.read_csv` on the same file in the same run.

FASTNOISE_BENCH_ROWS sets the number of rows (default 1e7).
"""

import os
import time

import numpy as np
import pandas as pd
import pytest

from fastnoise.io.readers import read_series

ROWS = int(float(os.environ.get("FASTNOISE_BENCH_ROWS", "1e7")))
ROUNDS = 5
MOST = 1.5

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
def test_reading(benchmark, tmp_path, form):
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
    baseline = []

    def time_pandas():
        start = time.perf_counter()
        pd.read_csv(path, **keywords)
        baseline.append(time.perf_counter() - start)

    # The two take turns, so that a change in the machine's load falls on both.
    series = benchmark.pedantic(read_series, (path,), setup=time_pandas, rounds=ROUNDS)
    path.unlink()
    np.testing.assert_allclose(series.values[~np.isnan(series.values)], frame[columns[-1]].dropna(), rtol=1e-15)
    if benchmark.stats is not None:
        ratio = benchmark.stats.stats.min / min(baseline)
        benchmark.extra_info.update(rows=ROWS, read_csv_seconds=min(baseline), ratio_to_read_csv=ratio)
        print(f"\n{form}: {ratio:.2f} times pandas.read_csv ({min(baseline):.3f} s) on {ROWS:,} rows")
        # Short files are parsed to the last bit, and fixed costs weigh more in them.
        assert ratio <= MOST or ROWS < 10**7
