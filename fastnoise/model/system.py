"""A Langevin process in several variables, with polynomial drift and diffusion, seen through mixed noise."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.model.monomials import Terms, graded, monomial_name, packing, pairs_of, values_at
from fastnoise.model.parsing import NAME, parse, written

MAX_VARIABLES = 12
_ROUNDING = 1e-9  # of a correlation, within which a matrix counts as symmetric and not negative


def is_name(name: Any) -> bool:
    return isinstance(name, str) and name.isidentifier() and re.fullmatch(NAME, name) is not None


def check_variables(names: Sequence[Any]) -> tuple[str, ...]:
    if not 1 <= len(names) <= MAX_VARIABLES:
        raise ValueError(f"there are {len(names)} variables; give 1 to {MAX_VARIABLES}")
    for k, name in enumerate(names):
        if not is_name(name):
            raise ValueError(f"{name!r} cannot name a variable; give a letter, then letters, digits or _")
        if name in names[:k]:
            raise ValueError(f"two variables are named {name!r}; give each its own name")
    return tuple(map(str, names))


def entry_names(variables: Sequence[str]) -> list[str]:
    """Those of a symmetric matrix, as `pairs_of` orders them: "u", "u v", "v", …"""
    return [variables[i] if i == j else f"{variables[i]} {variables[j]}" for i, j in pairs_of(len(variables))]


def polynomial_of(label: str, given: Any, variables: Sequence[str]) -> Terms:
    if not isinstance(given, str):
        return {(0,) * len(variables): value} if (value := checks.real(label, given)) else {}
    try:
        return parse(given, variables)
    except ValueError as error:
        raise ValueError(f"{label} is {given if len(given) < 60 else given[:57] + '…'!r}: {error}") from None


def _diffusion(given: Any, variables: tuple[str, ...]) -> list[Terms]:
    if not isinstance(given, Mapping):
        raise ValueError(f'diffusion is {given!r}; give a dict such as {{"u": "1 + u**2", "v": 1, "u v": 0.1}}')
    entries: dict[int, Terms] = {}
    for key, text in given.items():
        names = key.replace(",", " ").split() if isinstance(key, str) else key if isinstance(key, tuple) else ()
        if not 1 <= len(names) <= 2 or not set(names) <= set(variables):
            raise ValueError(
                f"diffusion has the key {key!r}; give one of the variables, {', '.join(variables)}, or two with a "
                "space between"
            )
        terms = polynomial_of(f"diffusion[{key!r}]", text, variables)
        place = int(packing(len(variables))[variables.index(names[0]), variables.index(names[-1])])
        if entries.setdefault(place, terms) != terms:
            raise ValueError(f"diffusion gives the entry {key!r} twice, and D2 is symmetric; give it once")
    for name, place in zip(variables, packing(len(variables)).diagonal(), strict=True):
        if place not in entries:
            raise ValueError(f"diffusion has no entry for {name!r}; give one, or 0 if nothing drives it at random")
    return [entries.get(place, {}) for place in range(len(pairs_of(len(variables))))]


def _numbers(label: str, given: Any, advice: str) -> Floats:
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{label} has rows of different lengths; give {advice}") from None
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(f"{label} holds something that is not a finite real number; give {advice}")
    return array.astype(float)


def lowest_correlation(matrices: Floats) -> Floats:
    """The lowest eigenvalue of each symmetric matrix, once its diagonal is scaled to ±1."""
    size = np.sqrt(abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    size = np.where(size > 0, size, np.maximum(_ROUNDING * size.max(-1, keepdims=True), 1e-100))
    return np.asarray(np.linalg.eigvalsh(matrices / size[..., None] / size[..., None, :]), float)[..., 0]


def covariance_of(label: str, given: Any, size: int) -> Floats:
    """From a matrix, a variance for each variable, or one for all."""
    advice = f"a {size}×{size} covariance, or the variances"
    matrix = _numbers(label, 0.0 if given is None else given, advice)
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    if matrix.shape != (size, size):
        raise ValueError(f"{label} has shape {matrix.shape}; give {advice}")
    spread = np.sqrt(abs(matrix.diagonal()))
    if (abs(matrix - matrix.T) > _ROUNDING * np.outer(spread, spread)).any():
        raise ValueError(f"{label} is not symmetric; give {advice}")
    if lowest_correlation(matrix) < -_ROUNDING:
        raise ValueError(f"{label} has a negative variance or a correlation beyond ±1; give {advice}")
    return (matrix + matrix.T) / 2


class System:
    """dx = D1(x) dt + sqrt(2·D2(x)) dW (Itô) for a vector x, observed as y = x + ε. It is immutable.

    A polynomial is a number, or a string of numbers, variables, brackets and + - * / ** ^. It is parsed, never run.

    Attributes:
        drift: the polynomial D1 of each variable. Its keys name the variables, in the order of the columns.
        diffusion: the entries of the symmetric D2: "u" is on the diagonal, and "u v" off it, 0 if left out.
        noise: the covariance of the white Gaussian ε, `(d, d)`. It can be given as the variances alone.
        exposure: the time over which each sample is averaged, up to dt.
        near: a point from which `simulate` looks for the stationary state, or starts if there is none.
        variables: their names.

    Raises:
        ValueError: for an unknown name, a term that is no polynomial, or a noise that is no covariance.
    """

    variables: tuple[str, ...]
    noise: Floats
    exposure: float
    near: tuple[float, ...] | None
    _drift: tuple[Terms, ...]
    _diffusion: tuple[Terms, ...]  # packed

    def __init__(
        self,
        drift: Mapping[str, str | float],
        diffusion: Mapping[str, str | float],
        noise: ArrayLike | None = None,
        *,
        exposure: float = 0.0,
        near: ArrayLike | Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(drift, Mapping):
            raise ValueError(f'drift is {drift!r}; give a dict such as {{"u": "v - u", "v": "-u - v**3"}}')
        variables, point = check_variables(list(drift)), None
        if near is not None:
            advice = f"a value for each of {', '.join(variables)}"
            point = _numbers("near", [near.get(k) for k in variables] if isinstance(near, Mapping) else near, advice)
            if point.shape != (len(variables),):
                raise ValueError(f"near has shape {point.shape}; give {advice}")
        self._set(
            variables,
            [polynomial_of(f"drift[{name!r}]", drift[name], variables) for name in variables],
            _diffusion(diffusion, variables),
            covariance_of("noise", noise, len(variables)),
            checks.not_negative("exposure", exposure),
            point,
        )

    def _set(
        self,
        variables: tuple[str, ...],
        drift: Sequence[Terms],
        diffusion: Sequence[Terms],
        noise: Floats,
        exposure: float,
        near: Floats | None,
    ) -> System:
        """Terms are put in one order, as the rounding of their sum depends on it."""
        ordered = [{p: terms[p] for p in sorted(terms, key=graded) if terms[p]} for terms in (*drift, *diffusion)]
        noise.flags.writeable = False
        vars(self).update(variables=variables, noise=noise, exposure=exposure)
        vars(self).update(_drift=tuple(ordered[: len(drift)]), _diffusion=tuple(ordered[len(drift) :]))
        vars(self).update(near=None if near is None else tuple(near.tolist()))
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a System is immutable; make another with the {name} that you want")

    @property
    def drift(self) -> dict[str, str]:
        return {name: written(terms, self.variables) for name, terms in zip(self.variables, self._drift, strict=True)}

    @property
    def diffusion(self) -> dict[str, str]:
        entries = zip(entry_names(self.variables), self._diffusion, strict=True)
        return {name: written(terms, self.variables) for name, terms in entries if terms or name in self.variables}

    @property
    def params(self) -> dict[str, float]:
        """The noise and the coefficients that are not 0, named as a fit names them: "D1[u]:u^2*v", "noise[u v]"."""
        entries = entry_names(self.variables)
        values = {
            f"noise[{name}]": float(self.noise[pair])
            for name, pair in zip(entries, pairs_of(len(self.variables)), strict=True)
        }
        for label, terms in zip(labels_of(self.variables), (*self._drift, *self._diffusion), strict=True):
            values |= {f"{label}:{monomial_name(powers, self.variables)}": value for powers, value in terms.items()}
        return values

    @property
    def _arguments(self) -> dict[str, Any]:
        """Those that make it again, as plain types."""
        given = {"drift": self.drift, "diffusion": self.diffusion, "noise": self.noise.tolist()}
        others = {"exposure": self.exposure, "near": self.near and list(self.near)}
        return given | {name: value for name, value in others.items() if value}

    @functools.cached_property
    def _text(self) -> str:
        return f"System({', '.join(f'{name}={value!r}' for name, value in self._arguments.items())})"

    @functools.cached_property
    def _hidden(self) -> System:
        """Without its noise and its exposure."""
        near = None if self.near is None else np.array(self.near)
        return system_of(self.variables, (*self._drift, *self._diffusion), 0 * abs(self.noise), 0.0, near)

    def __repr__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def _points(self, points: ArrayLike) -> Floats:
        if hasattr(points, "columns") and set(self.variables) <= set(points.columns):
            points = points[list(self.variables)]  # type: ignore[index, call-overload]
        array = np.asarray(points, float)
        if array.shape[-1:] != (len(self.variables),):
            raise ValueError(f"points has shape {array.shape}; give a column for each of {', '.join(self.variables)}")
        return array

    def D1(self, points: ArrayLike) -> Floats:
        """The drift.

        Args:
            points: `(m, d)`, or any shape that ends in d.

        Returns:
            An array `(m, d)`.

        Raises:
            ValueError: for another shape.
        """
        return values_at(self._drift, self._points(points))

    def D2(self, points: ArrayLike) -> Floats:
        """The diffusion matrix.

        Args:
            points: `(m, d)`, or any shape that ends in d.

        Returns:
            An array `(m, d, d)`.

        Raises:
            ValueError: for another shape.
        """
        return values_at(self._diffusion, self._points(points))[..., packing(len(self.variables))]


def labels_of(variables: Sequence[str]) -> list[str]:
    """The name of each polynomial: "D1[u]", …, then "D2[u]", "D2[u v]", …"""
    return [*(f"D1[{name}]" for name in variables), *(f"D2[{name}]" for name in entry_names(variables))]


def system_of(
    variables: tuple[str, ...],
    polynomials: Sequence[Terms],
    noise: Floats,
    exposure: float,
    near: Floats | None,
) -> System:
    """From terms that need no parsing, in the order of `labels_of`."""
    drift, diffusion = polynomials[: len(variables)], polynomials[len(variables) :]
    return object.__new__(System)._set(variables, drift, diffusion, noise, exposure, near)
