"""Other keywords for a fit that is flagged, each of which is tried on the series."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from fastnoise import progress
from fastnoise.fitting.systems.estimate import Estimate, estimate
from fastnoise.fitting.systems.options import check_options
from fastnoise.fitting.systems.verdicts import Diagnosis, diagnose
from fastnoise.result import plain

_MISFITS = {"not_stationary", "too_smooth", "poor_fit"}
_MOST_WORK = 2e10  # products in one trial's pass, which is a few seconds
_MOST_PARAMETERS = 400  # beyond which a trial's algebra takes as long
_HIGHEST = 5  # a degree that is advised


def _changes(found: Estimate, flags: set[str]) -> Iterator[dict[str, Any]]:
    """The simplest first. A symmetry may hide the next degree of the drift."""
    drift, diffusion = found.options.degrees
    exposures: list[dict[str, Any]] = [{}]
    if "too_smooth" in flags and not found.options.exposure:
        exposures.append({"exposure": "dt"})
    raised = [(0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (2, 2)] if "poor_fit" in flags else [(0, 0)]
    for more, further in raised:
        degrees = {"drift_degree": drift + more, "diffusion_degree": diffusion + further}
        for exposure in exposures:
            if (
                (more or further or exposure)
                and (not more or drift + more <= _HIGHEST)
                and (not further or diffusion + further <= 2)
            ):
                yield degrees | exposure


def advise(found: Estimate, diagnosis: Diagnosis) -> list[dict[str, Any]]:
    """The simplest keywords, if any, with which no test finds a misfit."""
    flags, options = set(diagnosis.verdicts), found.options
    for change in _changes(found, flags) if flags & _MISFITS else ():
        with contextlib.suppress(ValueError), progress.hidden():  # too many terms, or collinear ones
            other = check_options(options.variables, **(options.keywords | change))
            if len(found.sources[0]) * other.layout.length > _MOST_WORK or other.layout.count > _MOST_PARAMETERS:
                continue
            verdicts = diagnose(estimate(other, found.sources, found.units.step)).verdicts
            if not verdicts.keys() & (_MISFITS | {"not_converged"} | {"too_coarse"} - flags):
                words = ", ".join(
                    f"{name}={value!r}" for name, value in change.items() if options.keywords.get(name) != value
                )
                diagnosis.notes.insert(0, f"With {words}, no test finds a misfit; `advice` has these keywords.")
                return [plain(other.keywords)]
    return []
