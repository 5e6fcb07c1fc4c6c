"""The keywords of `fit_system`, checked."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.fitting.systems.layout import Layout, layout_of
from fastnoise.model.monomials import count_of, degree_of, monomial_name, packing
from fastnoise.model.system import check_variables, covariance_of, is_name, labels_of, polynomial_of

MAX_MONOMIALS = 500  # one degree above the drift's; the sums grow as the square of their number
MAX_PARAMETERS = 2500
METHOD = "martingale"


def name_variables(given: Any, found: Sequence[str | None]) -> tuple[str, ...]:
    """Those that were given; or the columns' own, made fit for a polynomial; or else x1, x2, …"""
    if given is not None:
        names = given.replace(",", " ").split() if isinstance(given, str) else list(given) if np.iterable(given) else []
        if len(names) != len(found):
            raise ValueError(f"variables is {given!r}; give a name for each of the {len(found)} columns")
        return check_variables(names)
    names = [re.sub(r"\W+", "_", str(name or "")).strip("_") for name in found]
    names = [name if is_name(name) else f"x{k + 1}" for k, name in enumerate(names)]
    return check_variables(names if len(set(names)) == len(names) else [f"x{k + 1}" for k in range(len(names))])


@dataclass(frozen=True)
class Options:
    """
    Attributes:
        exposure: a time, or "dt".
        held: the user's coefficients, NaN where they are free.
        keywords: as they were given, for advice to build on.
    """

    variables: tuple[str, ...]
    degrees: tuple[int, int]
    exposure: float | str
    select: bool
    held: Floats
    keywords: dict[str, Any]

    @property
    def layout(self) -> Layout:
        return layout_of(len(self.variables), *self.degrees, bool(self.exposure), True)


def _entry(name: str, variables: Sequence[str]) -> str:
    """ "D2[v,u]:v*u**2" as `Layout.names` spells it, or else as it is."""
    found = re.fullmatch(r"\s*(D1|D2|noise)\[([^\]]*)\]\s*(?::(.*))?", name)
    if not found or not set(inside := found[2].replace(",", " ").split()) <= set(variables):
        return name
    label = f"{found[1]}[{' '.join(sorted(set(inside), key=variables.index))}]"
    if found[3] is None:
        return label
    terms = polynomial_of(f"the term of {name!r}", found[3], variables)
    return f"{label}:{monomial_name(next(iter(terms)), variables)}" if list(terms.values()) == [1.0] else name


def _held(fixed: Any, layout: Layout, variables: tuple[str, ...]) -> Floats:
    held = np.full(layout.count, np.nan)
    if fixed is None:
        return held
    example = f'such as {{"noise": 0, "D1[{variables[0]}]:1": 0, "D2[{variables[0]}]": "0.5"}}'
    if not isinstance(fixed, Mapping):
        raise ValueError(f"fixed is {fixed!r}; give a dict, {example}")
    names, labels = layout.names(variables), labels_of(variables)
    for key, value in fixed.items():
        name, where = _entry(str(key), variables), f"fixed[{key!r}]"
        if name in ("noise", "sigma"):
            given = value if name == "noise" else checks.not_negative(where, value) ** 2
            held[layout.noise] = covariance_of(where, given, layout.size)[tuple(zip(*layout.pairs, strict=True))]
        elif name in labels:
            terms, group = polynomial_of(where, value, variables), layout.groups[labels.index(name)]
            if count_of(layout.size, degree_of(terms)) > group.stop - group.start:
                raise ValueError(f"{where} has degree {degree_of(terms)}, above the one that is fitted; raise that")
            held[group] = [terms.get(powers, 0.0) for powers in layout.basis.powers[: group.stop - group.start]]
        elif name in names:
            held[names.index(name)] = checks.real(where, value)
        else:
            hint = "".join(f"did you mean {near!r}? If not, " for near in difflib.get_close_matches(name, names, 1))
            raise ValueError(f"fixed has {key!r}, which these degrees and variables lack; {hint}give names {example}")
    noise = held[packing(layout.size)]
    if (noise.diagonal() < 0).any() or (noise**2 > np.outer(*[noise.diagonal()] * 2) * (1 + 1e-9)).any():
        raise ValueError("fixed gives the noise a negative variance, or a correlation beyond ±1; give a covariance")
    quiet = noise.diagonal() == 0  # which leaves nothing to be correlated
    held[packing(layout.size)[quiet]] = 0.0
    if not np.isnan(held).any():
        raise ValueError("fixed holds every parameter; leave one free")
    return held


def check_options(
    variables: tuple[str, ...],
    drift_degree: Any = 1,
    diffusion_degree: Any = 2,
    exposure: Any = None,
    fixed: Any = None,
    select: Any = False,
) -> Options:
    """The arguments are those of `fit_system`."""
    drift = checks.whole("drift_degree", drift_degree, 0, checks.MAX_DEGREE)
    diffusion = checks.whole("diffusion_degree", diffusion_degree, 0, checks.MAX_DEGREE)
    if not isinstance(select, bool | np.bool_):
        raise ValueError(f"select is {select!r}; give True or False")
    if isinstance(exposure, str) and exposure != "dt":
        raise ValueError(f"exposure is {exposure!r}; give a time in the unit of dt, or 'dt'")
    exposure = exposure if isinstance(exposure, str) else checks.not_negative("exposure", exposure or 0.0)
    size = len(variables)
    count = size * count_of(size, drift) + size * (size + 1) // 2 * (1 + count_of(size, diffusion))
    top = max(drift + 1, diffusion + 2) + max(diffusion - 2, 0) * bool(exposure)
    if count > MAX_PARAMETERS or count_of(size, top) > MAX_MONOMIALS:
        raise ValueError(
            f"drift_degree={drift} and diffusion_degree={diffusion} in {size} variables are too many terms: "
            f"{count:,} parameters from {count_of(size, top):,} monomials, and the limits are {MAX_PARAMETERS:,} and "
            f"{MAX_MONOMIALS}; give lower degrees, or fewer columns"
        )
    held = _held(fixed, layout_of(size, drift, diffusion, bool(exposure), True), variables)
    given = {
        "drift_degree": drift,
        "diffusion_degree": diffusion,
        "exposure": exposure,
        "fixed": fixed,
        "select": select,
    }
    keywords = {name: value for name, value in given.items() if value or name.endswith("degree")}
    return Options(variables, (drift, diffusion), exposure, bool(select), held, keywords)
