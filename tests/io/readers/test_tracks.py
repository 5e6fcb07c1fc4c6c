"""Tables of many tracks."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastnoise as fn
from fastnoise.cli import main
from fastnoise.data.source import as_source
from fastnoise.io.readers.api import read_columns

RNG = np.random.default_rng(0)
FRAMES = [np.sort(RNG.choice(n + n // 4, n, replace=False)) + RNG.integers(50) for n in RNG.integers(1, 20, 30)]
SPOTS = pd.DataFrame({"id": np.repeat(np.arange(30) * 2, [*map(len, FRAMES)]), "frame": np.concatenate(FRAMES)})
SPOTS["x"], SPOTS["y"] = RNG.normal(size=(2, len(SPOTS))).round(4)
ORDERS = {"by track": SPOTS, "by frame": SPOTS.sort_values("frame"), "shuffled": SPOTS.sample(frac=1, random_state=0)}


def check(series, dt, spots=SPOTS):
    assert (series.dt, len(series.segments)) == (dt, spots["id"].nunique())
    for track, (_, rows) in zip(series.segments, spots.groupby("id"), strict=True):
        frames = np.arange(rows["frame"].min(), rows["frame"].max() + 1)
        assert_array_equal(track.values, rows.set_index("frame")["x"].reindex(frames))
        assert_allclose(track.time, frames * dt, atol=0.2 * dt)


def csv(spots, **names):
    return spots.rename(columns=names).to_csv(index=False)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("label", ["particle", "trajectory"])
def test_trackpy_and_saspt(read, order, label):
    content = csv(ORDERS[order].assign(loc_idx=range(len(SPOTS))), id=label)
    series = read(content, column="x")
    check(series, 1)
    assert (series.time_unit, series.unit, series.labels.tolist()) == ("frame", "px", [*range(0, 60, 2)])
    assert f"30 tracks by '{label}', {len(SPOTS) - 30} steps" in series.notes[0]
    check(read(content, column="x", dt=0.007), 0.007)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("dt", "digits"), [(0.05, 9), (1 / 30, 4), (1 / 30, 2)])
def test_trackmate(read, order, dt, digits):
    head = [
        "LABEL,TRACK_ID,POSITION_X,POSITION_T,FRAME",
        "Label,Track ID,X,T,Frame",
        "Label,Track,X,T,Frame",
        ",,(micron),(sec),",
    ]
    rows = [f"ID{k},{k_id},{x},{round(f * dt, digits)},{f}" for k, k_id, f, x, _ in ORDERS[order].itertuples()]
    series = read([*head, *rows, "ID999,,0.5,0,0"])
    assert series.dt == pytest.approx(dt, rel=2e-3)
    check(series, series.dt)
    assert (series.name, series.unit, series.time_unit) == ("POSITION_X", "micron", "s")
    assert any("no track" in note for note in series.notes)


def test_a_track_that_splits_is_left_out(read):
    series = read(csv(pd.concat([SPOTS, SPOTS[:1].assign(x=3)]), id="particle"), column="x")
    check(series, 1, SPOTS[SPOTS["id"] > 0])
    assert any("split" in note for note in series.notes)


def test_a_source_of_tracks_is_one_array(read):
    series = read(csv(SPOTS, id="particle"), column="x", dt=0.5)
    source = as_source(series)
    assert len(source.parts) == 1
    assert_array_equal(source.breaks, series.breaks)
    assert_array_equal(source.origins(source.clock(0.5)), [frames[0] - FRAMES[0][0] for frames in FRAMES])
    assert_array_equal(as_source(series.segments[:]).breaks, series.breaks)


@pytest.mark.parametrize("order", ORDERS)
def test_any_other_label_is_offered(read, order):
    full = pd.DataFrame(
        {"t": np.tile(np.arange(40), 2), "site": np.repeat(["north", "south"], 40), "x": SPOTS["x"][:80]}
    )
    full = {
        "by track": full,
        "by frame": full.sort_values(["t", "site"]),
        "shuffled": full.sample(frac=1, random_state=0),
    }
    with pytest.raises(ValueError, match=r"told apart by column 'site'.*--group site"):
        read(csv(full[order]))
    series = read(csv(full[order]), group="site")
    assert_array_equal(series.segments[series.labels.tolist().index("south")].values, SPOTS["x"][40:80])


def test_tracks_that_share_no_stamp_are_not_sorted_into_one(read):
    spots = SPOTS.assign(frame=SPOTS["frame"] + SPOTS["id"] * 37 % 61 * 100)
    with pytest.raises(ValueError, match="--group cell"):
        read(csv(spots, id="cell"), column="x")
    check(read(csv(spots, id="cell"), column="x", group="cell"), 1, spots)


def test_animals_with_a_fix_written_twice_are_not_sorted_into_one(read):
    times = RNG.exponential(size=(2, 40)).cumsum(1).round(3)
    times[0, 5] = times[0, 4]
    with pytest.raises(ValueError, match="--group animal"):
        read(csv(pd.DataFrame({"animal": np.repeat(["a", "b"], 40), "t": times.ravel(), "x": SPOTS["x"][:80]})))


def test_an_identifier_is_no_time(read):
    with pytest.raises(ValueError, match=r"may label tracks.*--group cell"):
        read(csv(SPOTS[["id", "x"]], id="cell"))


def test_tracks_of_several_films(read):
    content = csv(pd.concat([SPOTS.assign(film="a"), SPOTS.assign(film="b", x=-SPOTS["x"])]), id="particle")
    with pytest.raises(ValueError, match="--group film,particle"):
        read(content, column="x")
    assert read(content, column="x", group="film,particle").labels[[0, -1]].tolist() == ["a,0", "b,58"]


@pytest.mark.parametrize(("step", "unit"), [("MS", "month"), ("6h", "h")])
def test_stations_with_dates(read, step, unit):
    dates = pd.date_range("2000", periods=100, freq=step)
    series = read(
        csv(ORDERS["shuffled"].assign(frame=lambda spots: dates[spots["frame"]]), frame="date"), column="x", group="id"
    )
    assert series.time_unit == unit
    assert_array_equal(series.time[~np.isnan(series.values)], dates[SPOTS["frame"]])


def test_uneven_tracks_and_tracks_with_no_time(read):
    times = (SPOTS["frame"] + RNG.random(len(SPOTS))).round(5)
    series = read(csv(SPOTS.assign(frame=times), frame="t"), column="x", group="id")
    assert_array_equal([as_source(series).times, series.values], [times, SPOTS["x"]])
    series = read(csv(ORDERS["by frame"][["id", "x"]]), group="id")
    assert_array_equal(series.values, SPOTS["x"])


@pytest.mark.parametrize("name", ["track", "particle"])
def test_a_heading_or_a_count_is_no_label(read, name):
    series = read(csv(SPOTS.assign(frame=range(len(SPOTS))), id=name, frame="t"), column="x")
    assert (series.breaks, len(series)) == (None, len(SPOTS))


def test_tracks_in_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", **ORDERS["shuffled"].drop(columns="y").rename(columns={"id": "particle"}))
    check(fn.read_series(tmp_path / "a.npz"), 1)
    np.savez(tmp_path / "b.npz", **ORDERS["shuffled"])
    check(fn.read_series(tmp_path / "b.npz", column="x", group="id"), 1)


def test_several_columns(tmp_path):
    (tmp_path / "a.csv").write_text(csv(ORDERS["shuffled"]))
    np.savez(tmp_path / "a.npz", **ORDERS["shuffled"])
    for name in "a.csv", "a.npz":
        series = read_columns(tmp_path / name, ["y", "x"], group="id")
        assert series.names == ("y", "x")
        assert_array_equal(series.values[~np.isnan(series.values[:, 0])], SPOTS[["y", "x"]])


@pytest.fixture(scope="module")
def beads(tmp_path_factory):
    paths = fn.simulate(fn.Model([0, -0.2], [0.2], 0.3), 1500, dt=1, seed=0, paths=2).round(5)
    rows = [f"{k},{name},{x}" for k, pair in enumerate(paths.T) for name, x in zip("ab", pair, strict=True)]
    path = tmp_path_factory.mktemp("beads") / "beads.csv"
    path.write_text("\n".join(["frame,bead,x", *rows, "0,c,1.5"]))
    return path, paths


def test_each_track_is_fitted_on_its_own(beads, capsys, tmp_path):
    path, paths = beads
    assert main(["fit", str(path), "--group", "bead", "--each", "--json", "--out", str(tmp_path / "each.csv")]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["bead"] for row in rows] == pd.read_csv(tmp_path / "each.csv")["bead"].tolist() == ["a", "b", "c"]
    assert [row["d11"] for row in rows] == [*(fn.fit(y, dt=1).params["d11"] for y in paths), None]
    assert main(["fit", str(path), "--group", "bead", "--each"]) == 0
    printed = capsys.readouterr()
    assert (printed.out.count("±"), "1 of the 3 tracks have no fit" in printed.err) == (12, True)


def test_smoothed_tracks_keep_their_labels(beads, tmp_path):
    flags = ["--group", "bead", "--diffusion-degree", "0", "--out", str(tmp_path / "out.csv")]
    assert main(["smooth", str(beads[0]), *flags]) == 0
    table = pd.read_csv(tmp_path / "out.csv").set_index(["bead", "time"])
    assert_array_equal(table.loc["b", "x"], beads[1][1])
    assert np.corrcoef(table["x"], table["mean"])[0, 1] > 0.9


@pytest.mark.parametrize("clock", ["frame", "FRAME", "t", "time (s)"])
@pytest.mark.parametrize(("x", "cause"), [({"x": np.nan}, "'x' has no values"), ({}, "no column holds numbers other")])
def test_tracks_without_positions_are_not_read_as_their_frames(read, clock, x, cause):
    table = pd.DataFrame({clock: SPOTS["frame"], "particle": SPOTS["id"], **x})
    with pytest.raises(ValueError, match=cause):
        read(table.to_csv(index=False))
