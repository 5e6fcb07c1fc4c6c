"""A study: what to simulate, how often, and how to fit it."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import math
import re
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastnoise import checks
from fastnoise.data.baseline import check_baseline
from fastnoise.io.formats import PathLike, as_path
from fastnoise.model import Model
from fastnoise.model.instrument import Instrument
from fastnoise.model.model import is_system
from fastnoise.model.parameters import parameters_of, terms_of
from fastnoise.result import plain

_T = TypeVar("_T")
MAX_POINTS = 100_000
MAX_ROWS = 10_000_000
MAX_SAMPLES = 10**12
MAX_FILE_BYTES = 2**22
DEGREES = ("drift_degree", "diffusion_degree")
SHARED_OPTIONS = (*DEGREES, "response", "noise")  # these decide the parameters, which all methods' rows share
METHOD_OPTIONS = ("lags", "bins", "fixed", "start", "exposure", "trend", "period", "auto")
_MODEL_KEYS = ("drift", "diffusion", "sigma", "near", *Instrument._fields)
_AXES = ("n", "dt", *parameters_of(checks.MAX_DEGREE, checks.MAX_DEGREE).names, *Instrument._fields)


def check_keys(where: str, table: Any, known: Collection[str], listed: str | None = None) -> Mapping[str, Any]:
    """Refuse what is not a table, and any key that would otherwise be ignored."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} is {table!r}; give a table (a dict) with keys from {listed or ', '.join(known)}")
    for key in table:
        if key not in known:
            homes = {"fit": SHARED_OPTIONS + METHOD_OPTIONS, "model": _MODEL_KEYS}
            hints = [f"it belongs under [{home}], or else " for home, keys in homes.items() if key in keys]
            if key in ("replicates", "seed", "methods", "substeps", "n", "dt"):
                hints = ["it belongs above the first table, or else "]
            hints += [f"did you mean {near!r}? If not, " for near in difflib.get_close_matches(str(key), known, 1)]
            hint = hints[0] if hints else ""
            raise ValueError(f"{where} has the unknown key {key!r}; {hint}choose from {listed or ', '.join(known)}")
    return table


def _axis_value(name: str, value: Any, where: str = "") -> float:
    if name == "n":
        return checks.whole(f"{where}n", value, 1, MAX_SAMPLES)
    number = (checks.positive if name == "dt" else checks.real)(f"{where}{name}", value)
    if name in ("sigma", *Instrument._fields) and number < 0:
        raise ValueError(f"{where}{name} is {value!r}; give 0 or more")
    return number + 0.0  # −0 is the same point as 0


def check_grid(grid: Any, known: Collection[str], listed: str) -> dict[str, tuple[float, ...]]:
    if not check_keys("[grid]", grid, known, listed):
        raise ValueError("[grid] is empty; give it values, such as sigma = [0, 0.5, 1], or leave it out for one point")
    size = 1
    for name, values in grid.items():
        if isinstance(values, str) or not (isinstance(values, Sequence) or np.ndim(values) == 1):
            raise ValueError(f"[grid] {name} is {values!r}; give a list of numbers, such as {name} = [1, 2]")
        if not len(values):
            raise ValueError(f"[grid] {name} is empty; give at least one value, or leave it out")
        size *= len(values)
    if size > MAX_POINTS:
        raise ValueError(f"the grid has {size:,} points, and the limit is {MAX_POINTS:,}; split the study")
    axes = {name: tuple(_axis_value(name, value, "[grid] ") for value in values) for name, values in grid.items()}
    for name, values in axes.items():
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) < len(values):
            raise ValueError(f"[grid] {name} repeats {distinct[counts.argmax()]:g}; give each value once")
    return axes


def _check_methods(methods: Any) -> tuple[str, ...]:
    methods = [methods] if isinstance(methods, str) else methods
    if not isinstance(methods, Sequence) or not methods or not all(isinstance(name, str) for name in methods):
        raise ValueError(f'methods is {methods!r}; give a list of names, such as ["lind", "moments"]')
    if len(set(methods)) < len(methods):
        raise ValueError(f"methods is {list(methods)!r}; give each method once")
    return tuple(methods)


def _plain_option(name: str, value: Any) -> Any:
    """As JSON has it, and in one spelling, so that the same study is known again. `fit` judges the values."""
    if name in ("exposure", "response", "noise"):
        return value if isinstance(value, str) else checks.real(name, value)
    if name == "auto":
        if not isinstance(value, bool | np.bool_):  # `fit` never sees one that each method overrides
            raise ValueError(f"auto is {value!r}; give true or false")
        return value
    if name == "period":
        return list(check_baseline(None, value)[1])
    if isinstance(value, Model):
        value = value.params
    if isinstance(value, Mapping):
        return {key: checks.real(f"{name}[{key!r}]", value[key]) for key in sorted(value, key=str)}
    if np.iterable(value) and not isinstance(value, str):
        items = [item for item, _ in zip(value, range(checks.MAX_BINS + 2), strict=False)]
        if name == "lags":
            return sorted(checks.whole("a lag (in samples)", item, 1) for item in items)
        return [checks.real(f"an entry of {name}", item) for item in items]
    return checks.whole(name, value, 0)


def _check_options(where: str, table: Any, known: Sequence[str], methods: Sequence[str] = ()) -> dict[str, Any]:
    check_keys(where, table, [*known, *methods])
    options = {name: _plain_option(name, table[name]) for name in known if table.get(name) is not None}
    return options | {
        name: _check_options(f"[fit.{name}]", table[name], METHOD_OPTIONS) for name in methods if name in table
    }


def read_toml(path: PathLike, kind: str, build: Callable[[dict[str, Any]], _T]) -> _T:
    """What `build` makes of a file's table. Any fault is a ValueError that names the file."""
    source = as_path(path)
    try:
        with source.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES or b"\0" in content:
            raise ValueError(f"this is not a {kind} file; give TOML text in UTF-8, of at most 4 MB")
        return build(tomllib.loads(content.decode("utf-8-sig", errors="replace")))
    except OSError as error:
        raise ValueError(f"{source}: {error.strerror}; give the path of a {kind} file") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{source} is not valid TOML: {error}") from None
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every point of a grid, simulated `replicates` times and fitted by each method.

    Attributes:
        model: the process, where the grid does not say otherwise. A dict of `Model`'s arguments will do. For a
            `System`, or a dict of its arguments, `grid` takes its parameters' names, and `fit` the options of
            `fit_system`.
        n, dt: the length and the step of each series, unless the grid has them.
        replicates: series at each point.
        seed: every series has a seed that follows from this one, its point and its replicate's number.
        methods: each series is fitted by each of these.
        grid: values for any of sigma, d10, d11, …, the instrument's terms, n and dt. The full product is run, the last
            name fastest.
        fit: `fit`'s options. The degrees default to `fit`'s own or the model's, whichever are higher. The
            instrument that is fitted is the one named here, whatever the model's. Under the name of a method stand
            its own options, but for the degrees, response and noise.
        substeps: as for `simulate`.
    """

    model: Any
    n: int | None = None
    dt: float | None = None
    replicates: int = 1
    seed: int = 0
    methods: Sequence[str] = ("moments",)
    grid: Mapping[str, Sequence[float]] | None = None
    fit: Mapping[str, Any] | None = None
    substeps: int | None = None

    def __new__(cls, *_: Any, **given: Any) -> Study:
        model = given.get("model")
        if is_system(model) or (isinstance(model, Mapping) and isinstance(model.get("drift"), Mapping)):
            from fastnoise.sweeps.systems import SystemStudy

            return object.__new__(SystemStudy)
        return object.__new__(cls)

    def _settle_model(self, settle: Callable[[str, Any], None]) -> None:
        """Check the fields whose meaning depends on the kind of model."""
        if not isinstance(self.model, Model):
            if not {"drift", "diffusion"} <= check_keys("[model]", self.model, _MODEL_KEYS).keys():
                raise ValueError("[model] needs both drift and diffusion, such as drift = [1, -1] and diffusion = [1]")
            settle("model", Model(**self.model))
        listed = "sigma, d10, d11, …, d20, d21, …, n, dt, " + ", ".join(Instrument._fields)
        settle("grid", None if self.grid is None else check_grid(self.grid, _AXES, listed))
        settle("methods", _check_methods(self.methods))
        settle("fit", _check_options("[fit]", self.fit or {}, SHARED_OPTIONS + METHOD_OPTIONS, self.methods))

    def _model_table(self) -> dict[str, Any]:
        return dataclasses.asdict(self.model)

    def __post_init__(self) -> None:
        settle = functools.partial(object.__setattr__, self)
        self._settle_model(settle)
        for name, example in ("n", "1_000_000"), ("dt", "0.01"):
            if getattr(self, name) is not None:
                settle(name, _axis_value(name, getattr(self, name)))
            elif name not in self.axes:
                raise ValueError(f"the study has no {name}; give {name} = {example}, or a list of values under [grid]")
        settle("replicates", checks.whole("replicates", self.replicates, 1))
        settle("seed", checks.whole("seed", self.seed, 0, 2**64 - 1))
        if self.substeps is not None:
            settle("substeps", checks.whole("substeps", self.substeps, 1))
        if (rows := math.prod(self.shape)) > MAX_ROWS:
            raise ValueError(
                f"the study has {rows:,} fits (points × replicates × methods), and the limit is {MAX_ROWS:,}; "
                "split its grid over several studies"
            )

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Study:
        """Make a study from what a study file holds.

        Args:
            table: the arguments of `Study`, by name.

        Returns:
            The study.

        Raises:
            ValueError: for a key that is unknown or missing, or a bad value.
        """
        if "model" not in check_keys("the study", table, [field.name for field in dataclasses.fields(cls)]):
            raise ValueError("the study has no [model]; give one, with drift = [1, -1] and diffusion = [1], say")
        return cls(**table)

    @classmethod
    def from_toml(cls, path: PathLike) -> Study:
        """Read a study.

        Args:
            path: a TOML file.

        Returns:
            The study.

        Raises:
            ValueError: for a file that cannot be read, or a fault in the study.
        """
        return read_toml(path, "study", cls.from_dict)

    def to_dict(self) -> dict[str, Any]:
        """The whole study.

        Returns:
            Plain JSON types, which `from_dict` takes back.
        """
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return plain(given | {"model": self._model_table()})

    @property
    def axes(self) -> Mapping[str, Sequence[float]]:
        """The grid; empty for a study of one point."""
        return self.grid or {}

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of points, replicates and methods."""
        return math.prod(map(len, self.axes.values())), self.replicates, len(self.methods)

    @functools.cached_property
    def _model_degrees(self) -> tuple[int, int]:
        names = [*self.model.params, *self.axes]
        drift, diffusion = (max(int(name[2:]) for name in names if re.match(f"d{k}", name)) for k in (1, 2))
        return drift, diffusion

    @functools.cached_property
    def degrees(self) -> tuple[int, int]:
        """Of the fitted D1 and D2."""
        given = self.fit or {}
        drift, diffusion = (
            checks.whole(name, given.get(name, max(usual, own)), 0, checks.MAX_DEGREE)
            for name, usual, own in zip(DEGREES, (1, 2), self._model_degrees, strict=True)
        )
        return drift, diffusion

    @property
    def parameters(self) -> list[str]:
        """The names of those that are fitted."""
        return list(parameters_of(*self.degrees, self._fitted_terms).names)

    @property
    def _fitted_terms(self) -> tuple[str, ...]:
        given = self.fit or {}
        return terms_of("response" in given, given.get("noise", "white") != "white")

    def options(self, method: str) -> dict[str, Any]:
        """How one method fits each series.

        Args:
            method: one of `methods`.

        Returns:
            The keywords that `fit` gets, all but `dt`.
        """
        given = self.fit or {}
        shared = {name: given[name] for name in SHARED_OPTIONS + METHOD_OPTIONS if name in given}
        return {"method": method, **dict(zip(DEGREES, self.degrees, strict=True)), **shared, **given.get(method, {})}

    @functools.cached_property
    def points(self) -> NDArray[np.void]:
        """For each point its n, dt and true parameters; 0 for one that only the fit has."""
        own = {name: value for name, value in self.model._instrument._asdict().items() if value}
        terms = [name for name in Instrument._fields if name in {*own, *self.axes, *self._fitted_terms}]
        names = [*parameters_of(*map(max, self._model_degrees, self.degrees)).names, *terms]
        table = np.zeros(self.shape[0], [("n", "<i8"), ("dt", "<f8"), *((name, "<f8") for name in names)])
        mesh = dict(zip(self.axes, np.meshgrid(*self.axes.values(), indexing="ij"), strict=True))
        for name, values in {"n": self.n, "dt": self.dt, **self.model.params, **own, **mesh}.items():
            if name in ("n", "dt", *names):
                table[name] = np.asarray(values).ravel()
        table.flags.writeable = False
        return table

    def model_at(self, point: int) -> Any:
        """What is simulated at a point of the grid.

        Args:
            point: its number, from 0.

        Returns:
            The model.
        """
        values = self.points[point]
        drift, diffusion = ([values[f"d{k}{j}"] for j in range(self._model_degrees[k - 1] + 1)] for k in (1, 2))
        instrument = {name: values[name] for name in Instrument._fields if name in (values.dtype.names or ())}
        return Model(drift, diffusion, values["sigma"], near=self.model.near, **instrument)

    def label(self, point: int) -> str:
        """Name a point of the grid.

        Args:
            point: its number, from 0.

        Returns:
            Its values, in words.
        """
        return ", ".join(f"{name} = {self.points[point][name]:.10g}" for name in self.axes)


def as_study(study: Any) -> Study:
    if isinstance(study, Study):
        return study
    if isinstance(study, Mapping):
        return Study.from_dict(study)
    if isinstance(study, str) or hasattr(study, "__fspath__"):
        return Study.from_toml(study)
    raise ValueError(f"study is a {type(study).__name__}; give a Study, a dict, or the path of a TOML file")
