"""Reading a long text file, against `pandas.read_csv` on the same file in the same run; and a table of tracks.

FASTNOISE_BENCH_ROWS sets the number of rows (default 1e7).
"""

import os

import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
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
    race(f"{ROWS:,} rows: {form.replace('-', ' ')}", ours, "`pandas.read_csv`", theirs, at_most=3, rounds=3)
    path.unlink()


@pytest.mark.parametrize("order", ["track", "frame"])
@pytest.mark.parametrize("rows", [10**6, 10**7])
def test_tracks(race, tmp_path, rows, order):
    """From file to result, against one series of as many rows."""
    if rows > max(ROWS, 10**6):
        pytest.skip("FASTNOISE_BENCH_ROWS is less")
    x = fn.simulate(fn.Model([0, -0.2], [0.2], 0.3), rows, dt=1, seed=0).round(6)
    starts = np.random.default_rng(0).integers(rows // 100, size=rows // 10)
    frames = (starts[:, None] + np.arange(10)).ravel()
    tracks = pd.DataFrame({"frame": frames, "particle": np.arange(rows) // 10, "x": x})
    tracks = tracks if order == "track" else tracks.sort_values("frame", kind="stable")
    tracks.to_csv(tmp_path / "tracks.csv", index=False)
    pd.DataFrame({"frame": np.arange(rows), "x": x}).to_csv(tmp_path / "one.csv", index=False)
    assert len(read_series(tmp_path / "tracks.csv").segments) == rows // 10

    def fitted(name):
        return lambda: fn.fit(read_series(tmp_path / name, dt=1))

    work = f"{rows // 10:,} tracks of 10 rows, by {order}: read and fit"
    race(work, fitted("tracks.csv"), f"one series of {rows:,}", fitted("one.csv"), at_most=3, rounds=3)
    for path in tmp_path.iterdir():
        path.unlink()
