"""The manual's examples run, in order, in an empty folder; its links lead somewhere; it names every export."""

import functools
import inspect
import re
import shlex

import pytest

import fastnoise as fn
from fastnoise.cli import COMMANDS, main
from tests.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "toml":
            (tmp_path / "study.toml").write_text(text, "utf-8")
        else:
            for command in re.findall(r"^\$ fastnoise (.*)", text, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0


def test_links():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_is_complete():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in [*set(fn.__all__) - {"__version__"}, *(f"fastnoise {command}" for command in COMMANDS)]:
        assert f"`{name}" in text
    assert all(hasattr(fn, name) for name in fn.__all__)


def public_functions():
    for name in sorted(set(fn.__all__) - {"__version__"}):
        item = getattr(fn, name)
        members = vars(item) if inspect.isclass(item) else {}
        yield from [item] * inspect.isfunction(item)
        yield from (
            getattr(item, key)
            for key in members
            if key[0] != "_"
            and inspect.isroutine(getattr(item, key))
            and not isinstance(members[key], functools.cached_property)
        )


@pytest.mark.parametrize("function", [*public_functions()], ids=lambda function: function.__qualname__)
def test_help_gives_every_argument_and_what_comes_back(function):
    signature, text = inspect.signature(function), inspect.getdoc(function) or ""
    documented = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w, ]+):", text, re.MULTILINE)))
    assert set(signature.parameters) - {"self"} <= set(documented)
    assert "Returns:" in text or signature.return_annotation == "None"
    assert "Raises:" in text or "." in function.__qualname__
