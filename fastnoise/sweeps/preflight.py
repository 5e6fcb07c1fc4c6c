"""Whatever would fail in every replicate of a point is found here, before any work starts."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastnoise import checks, progress
from fastnoise._types import Ints
from fastnoise.data.source import Source
from fastnoise.fitting.estimators import check_method
from fastnoise.fitting.problem import FEWEST_SAMPLES, check_model
from fastnoise.simulation.scheme import MAX_SUBSTEPS, prepare
from fastnoise.summary.sample import check_bins, check_lags, each_lag
from fastnoise.sweeps.study import Study


def check_fits(study: Study) -> None:
    shortest = checks.whole("n", int(study.points["n"].min()), FEWEST_SAMPLES)
    for method in study.methods:
        options = study.options(check_method(method))
        _, held, _ = check_model(*study.degrees, options.get("fixed"), options.get("start"))
        check_bins(options.get("bins"), least=max(3, max(study.degrees) + 1))
        least = 1 if "sigma" in held and method != "lind" else 2
        lags = check_lags(options.get("lags"), Source([], np.array([0, shortest])), least)
        if method == "lind":
            each_lag(lags)


def check_points(study: Study, wanted: NDArray[np.bool_]) -> Ints:
    """The substeps at each wanted point. Raises at the first that cannot be simulated."""
    if study.substeps is not None:
        checks.whole("substeps", study.substeps, 1, MAX_SUBSTEPS)
    substeps = np.zeros(len(wanted), np.int64)
    known: dict[object, int] = {}
    with progress.bar(int(wanted.sum()), "points", "checking") as advance:
        for point in np.flatnonzero(wanted).tolist():
            model, dt = study.model_at(point), float(study.points["dt"][point])
            key = model.drift, model.diffusion, dt
            if key not in known:
                try:
                    known[key] = prepare(model._table, dt, study.substeps)[0].substeps
                except ValueError as error:
                    place = f"at the grid point {study.label(point)}, " if study.axes else ""
                    raise ValueError(f"{place}{error}") from None
            substeps[point] = known[key]
            advance(1)
    return substeps
