"""What all figures share. They are built without pyplot, so they need no display and no global state."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from fastnoise.io.replacing import replacing

# Okabe and Ito's colours, which readers with any colour vision tell apart
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
GREY = "#777777"
METHOD_COLOURS = {"first": GREY, "lind": ORANGE, "moments": BLUE, "likelihood": GREEN}

_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 3,
    "text.usetex": False,
    "text.parse_math": True,
}


class _Figure(Figure):
    def savefig(self, fname: Any, **options: Any) -> None:
        """As Matplotlib's, but a picture that cannot be finished leaves the old file as it was."""
        kind = isinstance(fname, str | os.PathLike) and (options.get("format") or Path(fname).suffix[1:])
        if not kind or kind == "pgf":  # a stream; or Matplotlib needs the name, to add to it or to write beside it
            return super().savefig(fname, **options)
        options["format"] = kind
        with replacing(fname) as stream:
            return super().savefig(stream, **options)

    def _repr_png_(self) -> bytes:
        """Notebooks know how to show a figure only once pyplot has been imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


@contextlib.contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    """A new figure, in inches; draw on it within the block."""
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        yield _Figure(figsize=(width, height), dpi=200, layout="constrained")


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")
