"""Consoles and files that are not UTF-8."""

import ast
import contextlib
import io
import locale
import unicodedata

import pytest

import fastnoise as fn
from fastnoise.cli import COMMANDS, main
from fastnoise.io.runs import write_run
from fastnoise.spelling import spelt_for
from tests.processes import ROOT, series
from tests.sweeps.studies import study

ENCODINGS = pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
SOURCES = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "fastnoise").rglob("*.py")]


@contextlib.contextmanager
def console(encoding):
    """Gives a function that reads what was printed."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
        yield lambda: stream.buffer.getvalue().decode(encoding)


@pytest.fixture(scope="module")
def fit():
    return fn.fit(fn.Series(series("ou", 0.4, 5000, 0.1), 0.1, "s", name="δ¹⁸O", unit="µm"), drift_degree=1)


@ENCODINGS
def test_every_result_prints_in_plain_words(fit, tmp_path, encoding):
    run = write_run(fn.Model([0, -1], [1], 0.2, exposure=0.1), 100, tmp_path / "run.h5", dt=0.1)
    compared = fn.compare_degrees(series("ou", 0.4, 5000, 0.1), dt=0.1, drift_degrees=1, diffusion_degrees=0)
    results = fit, run, compared, fn.sweep(study())
    with console(encoding) as printed:
        print(*results, [fit], sep="\n")
    assert "x + sigma*zeta" in printed() and not {"\\", "?"} & set(printed())
    heading, row = (next(line for line in printed().splitlines() if word in line) for word in ("95% int", "  d11 "))
    assert heading.index("unit") == row.index("1/s")


def test_a_file_in_the_locales_encoding_beside_a_utf8_console(fit, monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda *_: "cp1252")
    with console("utf-8"):
        assert "sigma = 0." in str(fit).encode("cp1252").decode("cp1252") and "±" in str(fit)


@ENCODINGS
def test_so_does_the_command_line(fit, tmp_path, encoding):
    fit.save(tmp_path / "fit.h5")
    with console(encoding) as printed:
        assert main(["show", str(tmp_path / "fit.h5"), "--csv"]) == 0
        assert main(["show", str(tmp_path / "σ.h5")]) == 2
        for name in COMMANDS:
            with pytest.raises(SystemExit):
                main([name, "--help"])
    assert ("σ.h5" if encoding == "cp437" else "sigma.h5") in printed()
    assert "\\u" not in printed() and "\\x" not in printed() and "?" not in printed()


def test_every_character_in_the_packages_strings_has_a_plain_spelling():
    """But for the scripts whose words the readers only look for in a file's headings."""
    nodes = [node for tree in SOURCES for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    used = {
        c for node in nodes if isinstance(node.value, str) for c in node.value if c.isprintable() and not c.isascii()
    }
    foreign = ("CJK", "HANGUL", "HIRAGANA", "KATAKANA", "CYRILLIC")
    lacking = {c for c in used if "?" in spelt_for(c, "ascii") and not unicodedata.name(c).startswith(foreign)}
    assert "σ" in used and not lacking, "add these to fastnoise.spelling.SIGNS"


def test_every_class_that_prints_a_report_spells_it():
    methods = [
        node for tree in SOURCES for node in ast.walk(tree) if getattr(node, "name", "") in ("__repr__", "__str__")
    ]
    reports = [text for text in map(ast.unparse, methods) if "fastnoise.report" in text]
    assert len(reports) >= 4 and not [text for text in reports if "legible(" not in text]


@pytest.mark.parametrize(
    ("text", "in_ascii", "in_cp1252"),
    [
        ("δ¹⁸O in ‰", "delta^18O in permil", "delta^18O in ‰"),
        ("−2·x² ± 10⁻¹²", "-2*x^2 +/- 10^-12", "-2·x² ± 10^-12"),
        ("Größe, Łódź, CO₂ in µm", "Grosse, Lodz, CO2 in um", "Größe, Lódz, CO2 in µm"),
        ("水温 \udcff", "?? ?", "?? ?"),
    ],
)
def test_spellings(text, in_ascii, in_cp1252):
    assert (spelt_for(text, "ascii"), spelt_for(text, "cp1252")) == (in_ascii, in_cp1252)
    assert spelt_for(text, "utf-8") == text.replace("\udcff", "?")
