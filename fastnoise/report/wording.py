"""Numbers, units and equations in words that the text, the HTML and the plots share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastnoise.model import Model
from fastnoise.result import Fit

if TYPE_CHECKING:
    from fastnoise.fitting.compare import Comparison
    from fastnoise.fitting.systems.result import SystemFit

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
HEADINGS = ("parameter", "estimate", "error", "95% interval", "unit")


def printable(text: str) -> str:
    """A name from a user's file, without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def rounded(value: float, error: float) -> str:
    """`value` to the second digit of its error."""
    if not math.isfinite(value):
        return "undefined"
    if not (math.isfinite(error) and error > 0):
        return f"{value:.6g}"
    last = math.floor(math.log10(error)) - 1
    if last >= -6 and max(abs(value), error) < 1e7:
        return f"{round(value, -last) + 0.0:.{max(-last, 0)}f}"
    if abs(value) < 10.0**last / 2:
        return "0"
    return f"{value:.{min(max(math.floor(math.log10(abs(value))) - last, 0), 16)}e}"


def _power(base: str, exponent: int) -> str:
    return "" if exponent == 0 else base if exponent == 1 else base + str(exponent).translate(_SUPERSCRIPTS)


def polynomial(coefficients: Sequence[float], errors: Sequence[float]) -> str:
    text = ""
    for k, (value, error) in enumerate(zip(coefficients, errors, strict=True)):
        size = f"{rounded(abs(value), error)} {_power('x', k)}".rstrip()
        text += (" − " if value < 0 else " + ") + size if text else "−" * (value < 0) + size
    return text


def value_unit(fit: Fit) -> str:
    unit = printable(fit.unit or "[y]")
    return unit if unit.isalpha() or unit == "[y]" else f"({unit})"


def time_unit(fit: Fit) -> str:
    return printable(fit.time_unit or "[t]")


def parameter_unit(fit: Fit, name: str) -> str:
    """[y] and [t] stand for units that the series did not name."""
    parameter = fit._parameters[name]
    if parameter.time_power > 0:
        return time_unit(fit)
    return (_power(value_unit(fit), parameter.value_power) or "1") + f"/{time_unit(fit)}" * (parameter.time_power < 0)


def title(fit: Fit) -> str:
    return f"Fit of {printable(fit.name or 'y')} by method '{fit.method}': {sampling(fit)}"


def sampling(fit: Fit | SystemFit) -> str:
    extras = [f"{fit.gaps:,} missing"] * (fit.gaps > 0) + [f"{fit.segments:,} segments"] * (fit.segments > 1)
    return (
        f"{fit.n:,} samples"
        + (f" ({', '.join(extras)})" if extras else "")
        + (f", at uneven times, usually {fit.dt:.3g}" if "uneven" in fit.details else f", dt = {fit.dt:.6g}")
        + f" {printable(fit.time_unit or '')}".rstrip()
        + " apart" * ("uneven" in fit.details)
    )


def observation(model: Model, terms: Sequence[str], baseline: bool = False) -> tuple[str, list[str]]:
    """The equation of y, and a line for each part of the instrument."""
    seen, lines = "z" if "response" in terms else "x", []
    if "response" in terms:
        lines.append("z is a sensor that follows x as z′ = (x − z)/response")
    if model.exposure:
        lines.append(f"⟨{seen}⟩ is the mean over an exposure of {model.exposure:.6g}")
    if "tau_corr" in terms:
        lines.append("c is Gaussian noise of strength sigma_corr, with the autocorrelation exp(−τ/tau_corr)")
    parts = ["baseline"] * baseline + [f"⟨{seen}⟩" if model.exposure else seen] + ["c"] * ("tau_corr" in terms)
    return f"y = {' + '.join(parts)} + σζ", lines


def _baseline(fit: Fit) -> list[str]:
    if fit._baseline is None:
        return []
    summary, lines = fit._baseline.summary(), []
    if trend := summary["trend"]:
        change = f"{rounded(trend['change'], trend['stderr'])} ± {rounded(trend['stderr'], trend['stderr'])}"
        lines.append(f"The baseline's trend, of degree {trend['degree']}, changes by {change} from first to last.")
    for cycle in summary["cycles"]:
        amplitude = f"{rounded(cycle['amplitude'], cycle['stderr'])} ± {rounded(cycle['stderr'], cycle['stderr'])}"
        period = f"{cycle['period']:.6g} {printable(fit.time_unit or '')}".rstrip()
        more = f", and harmonics up to number {cycle['harmonics']}" * (cycle["harmonics"] > 1)
        lines.append(f"The baseline's cycle of period {period} has the amplitude {amplitude}{more}.")
    return lines


def equations(fit: Fit) -> list[str]:
    errors = fit._parameters.split(np.array(list(fit.stderr.values())))
    sigma = f"σ = {rounded(fit.model.sigma, errors.noise)}"
    if "noise_only" in fit.flags:
        return [f"y = {'baseline + ' * bool(fit._baseline)}constant + σζ,  {sigma}"]
    observed, instrument = observation(fit.model, fit._terms, bool(fit._baseline))
    terms = slice(1 if "free_steps" in fit.details else None)
    return [
        f"dx = D1(x) dt + sqrt(2·D2(x)) dW,  {observed},  {sigma}",
        f"D1(x) = {polynomial(fit.model.drift[terms], errors.drift[terms].tolist())}",
        f"D2(x) = {polynomial(fit.model.diffusion[terms], errors.diffusion[terms].tolist())}",
        *instrument,
    ]


def parameter_rows(fit: Fit) -> Sequence[Sequence[str]]:
    """One row under HEADINGS for each parameter that means anything."""
    rows, intervals, unneeded = [], fit.interval(), fit.details.get("upper_bounds", ())
    for (name, value), error in zip(fit.params.items(), fit.stderr.values(), strict=True):
        low, high = (rounded(end, error) for end in intervals[name])
        if name == "tau_corr" and "sigma_corr" in unneeded and name not in fit.fixed:
            rows.append((name, "any", "", "", parameter_unit(fit, name)))
            continue
        if "free_steps" in fit.details and math.isnan(error):
            continue
        if name in fit.fixed:
            spread = "fixed", ""
        elif not math.isfinite(error):
            spread = "undefined", ""
        else:
            bounded = (name == "sigma" and "no_noise" in fit.flags) or name in unneeded
            spread = f"± {rounded(error, error)}", f"at most {high}" if bounded else f"{low} to {high}"
        rows.append((name, rounded(value, error), *spread, parameter_unit(fit, name)))
    return rows[:1] if "noise_only" in fit.flags else rows


def figures(fit: Fit) -> list[str]:
    """What only some fits report."""
    details, lines = fit.details, _baseline(fit)
    if "F" in details:
        lines.append(f"The paper's cost F is {details['F']:.3g} at its minimum.")
    if "log_likelihood" in details:
        lines.append(
            f"Log-likelihood {details['log_likelihood']:.2f}, AIC {details['aic']:.2f}, BIC {details['bic']:.2f}."
        )
    if "noise_p_value" in details:
        p = details["noise_p_value"]
        lines.append(f"Likelihood-ratio test of σ = 0: p {'< 1e-10' if p < 1e-10 else f'= {p:.2g}'}.")
    return lines


def with_interval(value: float, stderr: float, low: float, high: float) -> tuple[str, str]:
    """A lopsided interval keeps the digits of its shorter side."""
    error = min([part for part in (stderr, (value - low) / 2, (high - value) / 2) if 0 < part < math.inf], default=0.0)
    own, first, last = (
        "∞"
        if number == math.inf
        else rounded(number, max(error, abs(number - value) / 10 if math.isfinite(value) else 0.0))
        for number in (value, low, high)
    )
    return own, f"{first} to {last}" if not math.isnan(low) else "undefined"


def well_rows(fit: Fit) -> list[tuple[str, ...]]:
    """Headings, then the states, barriers and waits; nothing unless there are several stable states."""
    if not (fit._wells and fit._wells["states"]):
        return []
    rows: list[tuple[str, ...]] = [("", "estimate", "95% interval", "unit")]
    letters = {state["x"]["value"]: chr(ord("A") + k) for k, state in enumerate(fit._wells["states"][::2])}
    for state in fit._wells["states"]:
        name = f"stable state {letters[state['x']['value']]}" if state["stable"] else "unstable state"
        rows.append((name, *with_interval(**state["x"]), value_unit(fit)))
    for key, name, unit in ("barrier", "barrier", "kT"), ("wait", "mean wait", time_unit(fit)):
        for passage in fit._wells["passages"]:
            way = f"{letters[passage['start']]} to {letters[passage['end']]}"
            rows.append((f"{name}, {way}", *with_interval(**passage[key]), unit))
    return rows


def verdicts(fit: Fit | SystemFit) -> list[tuple[str, str]]:
    """(label, sentence) for each flag and note."""
    passed = [("ok", "The fit converged, and no test finds fault with the model.")]
    states = [("states", note) for note in fit._wells["notes"]] if isinstance(fit, Fit) and fit._wells else []
    return (list(fit.verdicts.items()) or passed) + states + [("note", note) for note in fit.notes]


def comparison_rows(comparison: Comparison) -> list[tuple[str, ...]]:
    """Headings, then a row for each model; AIC and BIC are counted from the chosen model's."""
    rows = [("drift degree", "diffusion degree", "log-likelihood", "ΔAIC", "ΔBIC", "flags")]
    for (drift, diffusion), fit in comparison.fits.items():
        aic, bic = (f"{fit.details[key] - comparison.best.details[key]:.1f}" for key in ("aic", "bic"))
        rows.append(
            (str(drift), str(diffusion), f"{fit.details['log_likelihood']:.1f}", aic, bic, " ".join(fit.verdicts))
        )
    return [*rows]


def choice(comparison: Comparison) -> str:
    drift, diffusion = comparison.degrees
    return f"{comparison.criterion.upper()} picks drift degree {drift} and diffusion degree {diffusion}."
