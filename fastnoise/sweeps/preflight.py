"""Whatever would fail in every replicate of a point is found here, before any work starts."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fastnoise import checks, progress
from fastnoise._types import Ints
from fastnoise.data.baseline import period_in_samples
from fastnoise.data.clock import Clock
from fastnoise.fitting.estimators import check_method
from fastnoise.fitting.options import check_options
from fastnoise.fitting.problem import FEWEST_SAMPLES
from fastnoise.model.instrument import exposure_in_samples
from fastnoise.model.model import is_system
from fastnoise.simulation.scheme import MAX_SUBSTEPS, prepare
from fastnoise.simulation.walk import walk_of
from fastnoise.summary.choices import require_room
from fastnoise.sweeps.study import Study


@contextlib.contextmanager
def _within_floats() -> Iterator[None]:
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            yield
    except ArithmeticError:
        raise ValueError(
            "the study's numbers are too large or too small to compute with; choose units that bring them nearer 1"
        ) from None


@_within_floats()
def check_fits(study: Study) -> None:
    if is_system(study.model):
        from fastnoise.sweeps import systems

        return systems.check_fits(study)
    shortest = checks.whole("n", int(study.points["n"].min()), FEWEST_SAMPLES)
    for method in study.methods:
        options = check_options(**study.options(check_method(method)))
        require_room(options.last_lag, shortest)
        if method == "likelihood":
            from fastnoise.filtering.record import require_filterable  # so that other sweeps load none of its kernels

            require_filterable(int(study.points["n"].max()))
        if not isinstance(options.exposure, str):
            exposure_in_samples(options.exposure, float(study.points["dt"].min()))
        for n, dt in np.unique(study.points[["n", "dt"]]).tolist() if options.periods else ():
            for period in options.periods:
                period_in_samples(Clock(dt, 0.0, dt, None), period, n)


def check_points(study: Study, wanted: NDArray[np.bool_]) -> Ints:
    """The substeps at each wanted point. Raises at the first that cannot be simulated."""
    if study.substeps is not None:
        checks.whole("substeps", study.substeps, 1, MAX_SUBSTEPS)
    substeps = np.zeros(len(wanted), np.int64)
    known: dict[object, int] = {}
    with progress.bar(int(wanted.sum()), "points", "checking") as advance:
        for point in np.flatnonzero(wanted).tolist():
            try:
                model, dt = study.model_at(point), float(study.points["dt"][point])
                if is_system(model):
                    substeps[point] = walk_of(model, dt, [0], substeps=study.substeps).substeps
                    advance(1)
                    continue
                key = model.drift, model.diffusion, dt, model._instrument.in_samples(dt).blurs
                if key not in known:
                    with _within_floats():
                        known[key] = prepare(model._well, dt, study.substeps, key[3])[0].substeps
            except ValueError as error:
                place = f"at the grid point {study.label(point)}, " if study.axes else ""
                raise ValueError(f"{place}{error}") from None
            substeps[point] = known[key]
            advance(1)
    return substeps
