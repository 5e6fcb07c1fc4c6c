"""What programs and instruments write above a table: its step, and the names and units of its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence

from fastnoise.data.conventions import RATES, STEPS, key_of
from fastnoise.data.names import unit_named
from fastnoise.io.readers import cells
from fastnoise.io.readers.layout import Heading

_SETTING = re.compile(
    r'[#%!/\s"]*([A-Za-z_ ]{2,24}?) ?(?:[(\[](\w+)[)\]])?"?\s*[\s:=,;]\s*"?(\d[\d.,]*?(?:[eE][+-]?\d+)?)"?'
    r"(?: ?([^\W\d]+))?(?:[\t;].*|[ ,]*)"
)
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6}
_GRACE = re.compile(r'@\s*(?:([xy])axis\s+label|s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')


def stated_step(above: Sequence[str]) -> tuple[float | None, str | None]:
    """From a line such as `Delta_X 0.002` or `# sampling rate: 500 Hz`."""
    for found in filter(None, (_SETTING.fullmatch(line) for line in above if len(line) < 500)):
        key, unit = key_of(found[1]), found[2] or found[4] or ""
        # A comma before three digits may mark thousands.
        mark = "," if re.fullmatch(r"0,\d+|\d+,(\d\d?|\d{4,})([eE].*)?", found[3]) else "."
        if not 1e-300 < (number := cells.number(found[3], mark) or 0) < 1e300:
            continue
        if key in RATES and unit.lower() in _HERTZ and unit != "mHz":
            return 1 / (number * _HERTZ[unit.lower()]), "s"
        if key == "deltax" and above[0].startswith("LabVIEW"):
            return number, "s"
        # A simulation's time step is seldom the step between its rows.
        if key in STEPS and key != "timestep" and (not unit or unit_named(unit)):
            return number, unit_named(unit)
    return None, None


def grace_headings(above: Sequence[str], width: int) -> list[Heading]:
    """From the labels and legends of an xvg file, as GROMACS writes it; none for any other file."""
    found = [match.groups() for line in above if (match := _GRACE.match(line))]
    labels = {axis or int(number or old) + 1: text for axis, number, old, text in found}
    unit = re.search(r"\(([^()]+)\)\s*$", labels.get("y", ""))
    names = [labels.get(k, labels.get("y") if width == 2 else None) or None for k in range(1, width)]
    return [Heading(labels.get("x")), *(Heading(name, unit and unit[1]) for name in names)] if labels else []
