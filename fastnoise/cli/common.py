"""What the commands share: exit statuses, notes, argument types and output files."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from pathlib import Path

from fastnoise.spelling import spelt_for

DONE, NO_FIT, BAD_INPUT = 0, 1, 2
_FIGURE_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def note(text: str) -> None:
    """Work goes on though nobody reads these."""
    if sys.stderr is not None:
        text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
        with contextlib.suppress(OSError):
            print(spelt_for(text, getattr(sys.stderr, "encoding", None) or "utf-8"), file=sys.stderr, flush=True)


def numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers with commas between, such as 1,-1") from None


def whole_number(text: str) -> int:
    """1000000, 1_000_000 and 1e6 will all do."""
    try:
        if text.replace("_", "").isdigit():
            return int(text)
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")


def check_output(path: str | None, overwrite: bool, *inputs: str | None) -> None:
    """Refuse before the work, not after it, a file that could not or must not be written."""
    if path is None:
        return
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{path} is a folder; give the name of a file")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise ValueError(f"{path} cannot be written: its folder is missing or read-only; make it, or choose another")
    if any(other and target.resolve() == Path(other).resolve() for other in inputs):
        raise ValueError(f"{path} is named twice in this command; give the output a name of its own")
    if target.exists() and not overwrite:
        raise ValueError(f"{path} exists; choose another name, or add --overwrite")


def check_figure(path: str | None, overwrite: bool, *inputs: str | None) -> None:
    check_output(path, overwrite, *inputs)
    if path is not None and Path(path).suffix.lower() not in _FIGURE_TYPES:
        raise ValueError(f"{path} is not the name of a figure; end it in one of {', '.join(_FIGURE_TYPES)}")
