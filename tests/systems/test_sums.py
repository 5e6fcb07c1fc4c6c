"""The single pass against a plain twin, and the equations' slopes against differences."""

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.data.vectors import as_vectors
from fastnoise.fitting.systems import sums
from fastnoise.fitting.systems.equations import Equations
from fastnoise.fitting.systems.layout import layout_of
from fastnoise.kernels.runtime.compile import serial
from fastnoise.kernels.systems.sums import prediction_errors
from tests.systems.examples import CYCLE

PLAN = sums.Plan(
    centre=np.array([0.1, -0.2]),
    scale=np.array([0.9, 1.1]),
    step=0.05,
    widths=np.array([2.0, 0.5]),
    jumps=np.full(2, np.inf),
    longest=3.0,
    diffusion=np.array([0.2, 0.1, 0.0, 0.5, 0.0, 0.3]),
    share=0.4,
    ladder=np.array([1.0, 3.0, 9.0, 27.0]),
)


def averages(u, width, twice):
    """Of all samples but the last."""
    once = again = 0.0
    for seen, value in enumerate(u[:-1], 1):
        gain = np.maximum(1 / (1 + width), 2 / (seen + 1) if twice else 1 / seen)
        once = once + gain * (value - once)
        again = again + gain * (once - again)
    return again if twice else once


def twin(segments, layout):
    tables = [np.zeros(shape) for shape in layout.tables]
    for y, t in segments:
        whole = np.isfinite(y).all(1)
        u, t = (y[whole] - PLAN.centre) / PLAN.scale, t[whole] / PLAN.step
        cuts = np.flatnonzero(np.diff(t) > PLAN.longest) + 1
        for run, time in zip(np.split(u, cuts), np.split(t, cuts), strict=True):
            m = np.prod(run[:, None] ** np.array(layout.basis.powers), axis=2)
            for k in range(1, len(run) - 1):
                guess = averages(run[: k + 1], PLAN.widths, True)
                rungs = [run[k - 1], *(averages(run[: k + 1], width, False) for width in PLAN.ladder)]
                g = np.prod(guess ** np.array(layout.guesses.powers), axis=1)
                r = max(PLAN.diffusion @ g[:6], 0.3)
                s, h = 1 - PLAN.share + PLAN.share * r, time[k + 1] - time[k]
                rule = np.array([h / 2, h / 2])
                if k + 2 < len(run):
                    nodes = time[k : k + 3] - time[k]
                    parabola = np.linalg.solve(np.vander(nodes, increasing=True).T, [h, h**2 / 2, h**3 / 3])
                    rule = np.append(rule, 0) + min(1, 2 * (nodes[2] - h) / h) * (parabola - np.append(rule, 0))
                right = np.concatenate([(m[k + 1] - m[k])[1 : 1 + layout.changes], rule @ m[k : k + len(rule)]])
                own = g[layout.drift_guesses] / np.where(layout.drift_guesses < layout.drift_terms, r, r * r)
                left = np.concatenate([own, -np.diff(rungs, axis=0).T.ravel() / r, (run[k] - guess) / s**2])
                tables[0] += np.outer(left, right[: tables[0].shape[1]])
                tables[1] += np.outer(g[: len(tables[1])] / (r**1.5 * s**0.5), right)
                tables[2] += np.outer([1 / s**2, rule[0] / s**2], m[k, : layout.noise_columns])
    return tables


def test_the_sums_of_uneven_tracks_with_gaps():
    chance, layout, segments = np.random.default_rng(0), layout_of(2, 2, 1, False, True), []
    for n in 1, 2, 3, 40, 300:
        y = chance.normal(size=(n, 2))
        y[chance.random((n, 2)) < 0.03] = np.nan
        segments.append((y, chance.uniform(0.1, 1.9, n).cumsum() * PLAN.step))
    sources = as_vectors(*map(list, zip(*segments, strict=True)))
    found = layout.unpacked(sums.accumulate(sources, PLAN, layout, blocks=1).sum(0))
    for table, expected in zip(found, twin(segments, layout), strict=True):
        np.testing.assert_allclose(table, expected, rtol=1e-9, atol=1e-9)


def test_prediction_errors():
    u, widths, out = np.random.default_rng(0).normal(size=60), np.linspace(0, 7, 8), np.empty(8)
    prediction_errors(u, (np.arange(60) % 40 == 0).astype(float), 1 / (1 + widths), 2.0, out)
    misses = [run[k] - averages(run[: k + 1], widths, True) for run in np.split(u, [40]) for k in range(1, len(run))]
    np.testing.assert_allclose(out, np.minimum(np.square(misses), 2).sum(0))


def test_the_slopes_of_the_equations():
    layout, y = layout_of(2, 3, 2, False, True), fn.simulate(CYCLE, 2000, dt=0.05, seed=0)
    equations = Equations(layout, sums.accumulate(as_vectors(y), PLAN, layout), 0.0)
    theta = 0.05 * np.random.default_rng(0).normal(size=layout.count)
    _, residuals, slopes = equations.linearised(theta)
    moved = [equations.residuals(at, equations.seen(at), equations.whole) for at in theta + 1e-6 * np.eye(len(theta))]
    np.testing.assert_allclose(slopes, (moved - residuals).T / 1e-6, atol=1e-6 * abs(slopes).max())


@pytest.mark.parametrize("chunk", [1, 2**14])
def test_no_bit_depends_on_threads_chunks_or_the_disk(chunk, monkeypatch, tmp_path):
    y = fn.simulate(CYCLE, 40_000, dt=0.02, seed=0)
    y[::97], y[[625, 1249, 9000], 0] = np.nan, 50.0  # spikes at the ends of tiles too
    whole = fn.fit_system(y, dt=0.02, drift_degree=3).to_dict()
    np.save(tmp_path / "y.npy", y)
    monkeypatch.setattr(sums, "CHUNK", chunk)
    with serial():
        assert fn.fit_system(np.load(tmp_path / "y.npy", mmap_mode="r"), dt=0.02, drift_degree=3).to_dict() == whole
    assert "Left out 3 spikes" in whole["notes"][0]
