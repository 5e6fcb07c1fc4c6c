"""A study of a `System`: its grid, its checks before the work, and a worker's rows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastnoise.data.vectors import as_vectors
from fastnoise.fitting.each import SUFFIXES, Outcomes
from fastnoise.fitting.systems.estimate import require_steps
from fastnoise.fitting.systems.fit import fit_sources
from fastnoise.fitting.systems.layout import layout_of
from fastnoise.fitting.systems.options import METHOD, Options, check_options
from fastnoise.kernels.simulation.random import WIDTH
from fastnoise.model.instrument import exposure_in_samples
from fastnoise.model.monomials import degree_of, packing
from fastnoise.model.system import System, covariance_of, system_of
from fastnoise.result import FLAGS, plain
from fastnoise.simulation.systems import SystemWalk
from fastnoise.sweeps.replay import Replay
from fastnoise.sweeps.study import DEGREES, Study, check_grid, check_keys

if TYPE_CHECKING:
    from fastnoise.sweeps.batch import Batch

MAX_PARAMETERS = 150  # HDF5 describes a row's fields in at most 64 kB
_MODEL_KEYS = ("drift", "diffusion", "noise", "exposure", "near")
_OPTIONS = (*DEGREES, "exposure", "fixed", "select")


def system_from(table: Any, where: str = "[model]", more: Mapping[str, Any] | None = None) -> System:
    if not {"drift", "diffusion"} <= check_keys(where, table, _MODEL_KEYS).keys():
        raise ValueError(
            f'{where} needs both drift and diffusion, such as drift = {{u = "-u"}} and diffusion = {{u = 1}}'
        )
    return System(**{**table, **(more or {})})


def _checked(system: System, options: Mapping[str, Any]) -> Options:
    return check_options(system.variables, **{name: options[name] for name in _OPTIONS if name in options})


class SystemStudy(Study):
    """What `Study` makes for a system.

    The grid takes n, dt, exposure, the name of any parameter, and sigma: the strength of the noise in every variable,
    with the model's correlations.
    """

    model: System

    def _settle_model(self, settle: Callable[[str, Any], None]) -> None:
        settle("model", self.model if isinstance(self.model, System) else system_from(self.model))
        given = check_keys("[fit]", self.fit or {}, _OPTIONS)
        settle("fit", plain({name: given[name] for name in _OPTIONS if given.get(name) is not None}))
        if self.methods not in (METHOD, [METHOD], (METHOD,), Study.methods):
            raise ValueError(f"methods is {self.methods!r}, but a system has only one, {METHOD!r}; leave it out")
        settle("methods", (METHOD,))
        _checked(self.model, self.options(METHOD))
        if len(self._names) > MAX_PARAMETERS:
            raise ValueError(
                f"the system has {len(self._names):,} parameters at these degrees, and a sweep's rows hold "
                f"{MAX_PARAMETERS}; give lower degrees, or call fit_system in a loop"
            )
        if self.grid is not None:
            listed = f"n, dt, sigma, exposure, {self._names[0]}, …, {self._names[-1]}"
            settle("grid", check_grid(self.grid, ["n", "dt", "sigma", "exposure", *self._names], listed))
            if "sigma" in self.axes and any(name.startswith("noise") for name in self.axes):
                raise ValueError("[grid] has both sigma and an entry of the noise; give one or the other")

    def _model_table(self) -> dict[str, Any]:
        return self.model._arguments

    @functools.cached_property
    def _model_degrees(self) -> tuple[int, int]:
        return degree_of(*self.model._drift), degree_of(*self.model._diffusion)

    @functools.cached_property
    def _layout(self) -> Any:
        """With room for the terms of both the model and the fit."""
        drift, diffusion = map(max, self._model_degrees, self.degrees)
        check_options(self.model.variables, drift, diffusion)  # which limits their number
        return layout_of(len(self.model.variables), drift, diffusion, False, False)

    @functools.cached_property
    def _names(self) -> list[str]:
        return self._layout.names(self.model.variables)

    @property
    def parameters(self) -> list[str]:
        return layout_of(len(self.model.variables), *self.degrees, False, False).names(self.model.variables)

    def options(self, method: str) -> dict[str, Any]:
        return {"method": method} | dict(zip(DEGREES, self.degrees, strict=True)) | dict(self.fit or {})

    @functools.cached_property
    def points(self) -> NDArray[np.void]:
        names = ["dt", *["sigma"] * ("sigma" in self.axes), *self._names, "exposure"]
        table = np.zeros(self.shape[0], [("n", "<i8"), *((name, "<f8") for name in names)])
        mesh = dict(zip(self.axes, np.meshgrid(*self.axes.values(), indexing="ij"), strict=True))
        own = {"n": self.n, "dt": self.dt, "exposure": self.model.exposure, **self.model.params}
        for name, values in (own | mesh).items():
            table[name] = np.asarray(values).ravel()
        if "sigma" in self.axes:
            spread = np.sqrt(self.model.noise.diagonal())
            for name, (i, j) in zip(self._names, self._layout.pairs, strict=False):
                shared = self.model.noise[i, j] and self.model.noise[i, j] / (spread[i] * spread[j])
                with np.errstate(over="ignore", invalid="ignore"):  # `model_at` refuses what is not finite
                    table[name] = table["sigma"] ** 2 * (1.0 if i == j else shared)
        table.flags.writeable = False
        return table

    def model_at(self, point: int) -> System:
        layout, model, row = self._layout, self.model, self.points[point]
        values = np.array([row[name] for name in self._names])
        polynomials = [dict(zip(layout.basis.powers, values[group].tolist(), strict=False)) for group in layout.groups]
        noise = covariance_of("the noise", values[packing(layout.size)], layout.size)
        near = None if model.near is None else np.array(model.near)
        return system_of(model.variables, polynomials, noise, float(row["exposure"]), near)


def check_fits(study: Study) -> None:
    options = _checked(study.model, study.options(METHOD))
    require_steps(options, int(study.points["n"].min()) - 2)
    if not isinstance(options.exposure, str):
        exposure_in_samples(options.exposure, float(study.points["dt"].min()))


def _series(batch: Batch, pause: Callable[[], None], scratch: int, longest: int) -> Iterator[Any]:
    size, walk = (
        len(batch.model.variables),
        functools.partial(SystemWalk, batch.model, batch.dt, substeps=batch.substeps),
    )
    lanes = min(max(scratch // (batch.n * size), 1), WIDTH)
    for first in range(0, len(batch.seeds), lanes):
        seeds = batch.seeds[first : first + lanes]
        if batch.n * size > longest:
            yield from (Replay(walk([seed]), batch.n, pause, size) for seed in seeds)
        else:
            walk(seeds).fill(values := np.empty((len(seeds), batch.n, size)))
            yield from values


def outcomes_of(batch: Batch, pause: Callable[[], None], scratch: int, longest: int) -> Outcomes:
    """A term that `select` drops is 0, with no error. Series of over `longest` numbers are not held."""
    options, count = _checked(batch.model, batch.options[0]), len(batch.seeds)
    numbers = np.full((count, len(batch.parameters), len(SUFFIXES)), np.nan)
    outcomes = Outcomes(numbers, np.zeros(count, np.int64), [None] * count)
    for k, series in enumerate(_series(batch, pause, scratch, longest)):
        pause()
        try:
            fit = fit_sources(options, as_vectors(series), batch.dt, False)
        except ValueError as error:
            outcomes.errors[k] = error
        else:
            numbers[k, :, :-1] = np.transpose(
                [fit._values, np.linalg.norm(fit._user_moves, axis=0), *fit._bounds(0.95)]
            )
            outcomes.flags[k] = sum(1 << FLAGS.index(flag) for flag in fit.verdicts)
    return outcomes
