import runpy
import sys

import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from tests.io.jobs import ROOT


@pytest.fixture(autouse=True)
def scripts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")


def test_the_cost_in_the_figures_is_the_one_that_lind_minimises():
    from paper_lines import Hats

    y = fn.simulate(fn.Model([1, -1], [1, -1, 1], 1), 200_000, dt=0.01, seed=0)
    fit = fn.fit(y, dt=0.01, method="lind")
    assert Hats.of(y, 0.01, fit.details["edges"]).cost(fit.model) == pytest.approx(fit.details["F"], rel=0.01)


def test_one_command_draws_every_figure(tmp_path, monkeypatch, capsys):
    days = pd.date_range("1957-06-01", "2004-06-01")
    index = fn.simulate(fn.Model([0, -0.1], [0.06], 0.2), len(days), dt=1, seed=0)
    pd.DataFrame({"date": days, "index": index}).to_csv(tmp_path / "nao.csv", index=False)
    drawn = {}
    monkeypatch.setattr("fastnoise.report.style._Figure.savefig", lambda self, path: drawn.update({path.name: self}))
    words = ["--out", tmp_path, "--nao", tmp_path / "nao.csv", "--replicates", 1, "--n", "2e5"]
    monkeypatch.setattr(sys, "argv", ["paper_figures.py", *map(str, words)])
    runpy.run_path(str(ROOT / "scripts" / "paper_figures.py"), run_name="__main__")
    assert list(drawn) == [f"figure{number}.png" for number in range(1, 10)]
    assert [len(figure.axes) for figure in drawn.values()] == [3, 5, 2, 3, 4, 6, 4, 6, 6]
    table = capsys.readouterr().out.partition("Table I, moments")[2].splitlines()
    assert "16,801 days" in table[0]
    sigmas = [float(cell.split("±")[0]) for cell in table[2].split("|")[2:-1]]
    np.testing.assert_allclose(sigmas, [200, 455, 0, 455], atol=25)
