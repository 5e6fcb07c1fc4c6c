import csv
import io

import pandas as pd
import pytest

from fastnoise.report.csv import write_csv


@pytest.mark.parametrize(
    "before", ["", " ", "a\r", "a\n", "a\r\n", "a\t", "\0", "a\x85", "a\u2028", "a;", 'a;"', "\ufeff"]
)
def test_no_reader_finds_a_formula(before):
    names, out = [f"{before}{sign}1+1" for sign in "=+-@＝−"], io.StringIO(newline="")
    write_csv(pd.DataFrame({name: [name, None] for name in names} | {"number": [-1.5, 2.0]}), out)
    lines = out.getvalue().splitlines()
    assert len(lines) == 3 and lines[1].endswith(",-1.5")
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row if cell != "-1.5"]
        assert not [cell for cell in cells if cell.lstrip(" \ufeff").startswith(tuple("=+-@＝−"))]


def test_other_text_and_the_table_itself_are_left_alone():
    frame, out = pd.DataFrame([["a; b", "δ¹⁸O", "=x", 1]], columns=["x-y", "n", "n", 0]), io.StringIO()
    write_csv(frame, out)
    assert out.getvalue() == "x-y,n,n,0\na; b,δ¹⁸O,'=x,1\n" and frame.iloc[0, 2] == "=x"
