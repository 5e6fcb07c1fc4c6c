"""What the search found, in the user's terms and with the keywords and flags to paste."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from fastnoise import progress
from fastnoise.data.source import Source
from fastnoise.fitting.advice.causes import Shift, heavy_tails_in
from fastnoise.fitting.advice.search import Search, search
from fastnoise.fitting.attempt import DISAGREE, Attempt
from fastnoise.fitting.diagnosis import Diagnosis
from fastnoise.fitting.diagnosis.verdicts import MISFITS
from fastnoise.fitting.problem import Problem

_MENDABLE = ("not_converged", *MISFITS)  # gravest first
_RIVAL = 7.0  # in χ², by which another reading may score worse and still count
_NEAR = 13.0  # likewise, for the errors to allow for it: a little over the price of a noise's two parameters
_CAUSES = {
    "exposure": "samples that are means over their step",
    "response": "a slow sensor",
    "correlated": "noise that is correlated over a few samples",
    "wander": "a level that wanders slowly",
    "trend": "a trend",
    "day": "a daily cycle",
    "year": "an annual cycle",
    "drift_degree": "another shape of the drift",
    "diffusion_degree": "another shape of the diffusion",
    "fixed": "values other than those that were fixed",
    "lags": "whatever is faster than these lags, taken for noise",
}


def _changed(first: Attempt, other: Attempt) -> dict[str, Any]:
    changes = {name: value for name, value in other.keywords.items() if first.keywords.get(name) != value}
    return changes | ({"fixed": None} if "fixed" in first.keywords and "fixed" not in other.keywords else {})


def _cycle(period: float | str) -> str:
    return _CAUSES[period] if isinstance(period, str) else f"a cycle of period {period:.10g}"


def _spelt(first: Attempt, other: Attempt) -> str:
    """The keywords, the flags, and what they stand for."""
    keywords, flags, causes = [], [], list[str]()
    for name, value in _changed(first, other).items():
        values = value if isinstance(value, list) else [value]
        keywords.append(f"{name}={value!r}".replace("'", '"'))
        flags.append("no --fixed" if value is None else f"--{name.replace('_', '-')} {','.join(map(str, values))}")
        causes += (
            map(_cycle, values)
            if name == "period"
            else [_CAUSES[value if name == "noise" else name]]
            if name != "method"
            else []
        )
    return f"{', '.join(keywords)} ({' '.join(flags)})" + (
        f", for {' and '.join(filter(None, [', '.join(causes[:-1]), causes[-1]]))}" if causes else ""
    )


def _numbers(one: Attempt) -> str:
    return "σ = {:.3g}, with the slope of D1 at {:.3g} and D2 = {:.3g} at the median".format(*one.at_centre)


def _outcome(one: Attempt) -> str:
    left = [flag for flag in one.diagnosis.verdicts if flag != "no_noise"]
    verdict = (
        "passes these tests"
        if not left
        else f"{'fits' if one.passes else 'fits better'}, though it is still {' and '.join(left)},"
    )
    return f"{verdict} and gives {_numbers(one)}"


def _is_swap(best: Attempt, other: Attempt) -> bool:
    return {best.problem.options.noise, other.problem.options.noise} == {"correlated", "wander"}


def _rival(found: Search) -> Attempt | None:
    """Another reading that passes and gives other coefficients. One that the record is too short for counts only as
    the swap of a process with its noise.
    """
    best, *others = found.better
    if best.passes and best.problem.options.noise == "wander" and found.later:
        others.append(found.later)
    for one in others if best.passes else ():
        swapped = one is found.later or _is_swap(best, one)
        if (
            swapped or (one.score < best.score + _RIVAL and one.flags - {"no_noise"} <= best.flags)
        ) and best.disagrees_with(one):
            return one
    return None


def _near(best: Attempt, found: Search) -> list[Attempt]:
    """Other readings that fit about as well, but for the swap of a process with its noise, which is no small step."""
    others = {id(one): one for one in [*(one for one in found.better if one.passes), *found.doubts] if one is not best}
    return [
        one
        for one in others.values()
        if best.passes and not _is_swap(best, one) and (one.leaves_out_a_term or one.score < best.score + _NEAR)
    ]


def _ambiguity(first: Attempt, best: Attempt, rival: Attempt) -> str:
    return (
        f"Two readings fit, and disagree. With {_spelt(first, best)}: {_numbers(best)}. With {_spelt(first, rival)}: "
        f"{_numbers(rival)}. The series cannot say which is right; choose by what you know of the system."
    )


def _shift(problem: Problem, shift: Shift, mended: Attempt) -> str:
    times, moment = problem.source.about.time, f"{shift.position * problem.dt:.6g}"
    if times is not None and len(times) == len(problem.source):
        moment = str(times[shift.position]) if times.dtype.kind in "mM" else f"{times[shift.position]:.10g}"
    return (
        f"The level shifts by {shift.size:.3g} at about sample {shift.position:,} (time {moment}). "
        f"With that taken off, the fit "
        f"{_outcome(mended)}. Subtract it, or fit the two sides apart (--from, --to)."
    )


def _shift_is_a_rival(best: Attempt, mended: Attempt) -> bool:
    """The two put the series at different levels, so they are compared at their medians."""
    pairs = zip(best.at_centre[1:], mended.at_centre[1:], strict=True)
    return mended.passes and any(abs(own - other) > DISAGREE * abs(other) for own, other in pairs)


def _remedy(first: Attempt, found: Search) -> list[str]:
    sentences = [_shift(first.problem, *found.shift)] if found.shift else []
    if found.better:
        sentences.append(f"Try {_spelt(first, found.better[0])}. That {_outcome(found.better[0])}.")
    if found.later and not any(one.passes and one.disagrees_with(found.later) for one in found.better):
        sentences.append(
            f"{'Or try' if found.better else 'Try'} {_spelt(first, found.later)}. That {_outcome(found.later)}."
        )
    if first.estimate.free:
        return sentences
    none = "No exposure, slow sensor, correlated noise, trend, cycle or other degree mends it; look at the plot."
    return sentences or [none]


def _with_clues(diagnosis: Diagnosis, one: Attempt, found: Search) -> Diagnosis:
    """Notes on causes that no advice took up, for a fit that is still flagged."""
    taken = {period for other in found.better[:1] for period in other.problem.options.periods}
    if cycles := [_cycle(period) for period in found.periods if period not in taken]:
        diagnosis = diagnosis.noted(f"The spectrum shows {' and '.join(cycles)}, but taking that off does not help.")
    if not one.passes and (share := heavy_tails_in(one.problem)):
        diagnosis = diagnosis.noted(
            f"The noise has heavy tails: {share:.2%} of the samples stand far out from both their neighbours. "
            "If those are faults, set them to NaN."
        )
    return diagnosis


def _told(first: Attempt, flag: str, found: Search) -> Attempt:
    changes = _changed(first, found.better[0]).keys() - {"method"} if found.better else set()
    if changes and changes <= {"drift_degree", "diffusion_degree"} and "poor_fit" in first.flags:
        flag = "poor_fit"  # and whatever else is flagged follows from that
    diagnosis = first.diagnosis.flagged(flag, " ".join([first.diagnosis.verdicts[flag], *_remedy(first, found)]))
    if found.better and (rival := _rival(found)):
        diagnosis = diagnosis.flagged("ambiguous", _ambiguity(first, found.better[0], rival))
    if found.later:
        diagnosis = replace(diagnosis, figures=diagnosis.figures | {"suggested_lags": found.later.keywords["lags"]})
    advice = tuple(one.keywords for one in [*found.better, found.later] if one)
    return replace(first, diagnosis=_with_clues(diagnosis, first, found), advice=advice)


def _taken(first: Attempt, flag: str, found: Search) -> Attempt:
    best, *others = [*found.better, *filter(None, [found.later])]
    diagnosis = replace(best.diagnosis, figures=best.diagnosis.figures | {"auto": best.keywords})
    second = (
        f"Second came {_spelt(first, others[0])}, which {_outcome(others[0])}." if others else "Nothing else came near."
    )
    notes = [f"As it was asked for, the fit is {flag}, so auto took {_spelt(first, best)}. {second}"]
    if found.shift and best.passes and _shift_is_a_rival(best, found.shift[1]):
        sentence = f"A shift fits too, and gives other coefficients. {_shift(first.problem, *found.shift)}"
        diagnosis = diagnosis.flagged("ambiguous", sentence)
    elif found.shift:
        notes.append(_shift(first.problem, *found.shift))
    if near := _near(best, found):
        diagnosis = replace(diagnosis, covariance=best.covariance_with(near))
        notes.append(
            f"The series does not rule out {' or '.join(_spelt(first, one) for one in near)}, and the errors allow "
            "for that. If you know the cause, give its keywords yourself."
        )
    diagnosis = replace(diagnosis, notes=(*notes, *diagnosis.notes))
    if rival := _rival(found):
        diagnosis = diagnosis.flagged("ambiguous", _ambiguity(first, best, rival))
    for left in [name for name in MISFITS if name in best.flags][:1]:
        diagnosis = diagnosis.flagged(left, f"{diagnosis.verdicts[left]} No further term or degree mends it.")
    advice = [rival] if rival else [found.later] if found.later and not best.passes else []
    return replace(best, diagnosis=_with_clues(diagnosis, best, found), advice=tuple(one.keywords for one in advice))


def advised(first: Attempt, source: Source, dt: float | None) -> Attempt:
    """With advice in its verdict or, under `auto`, the best attempt. One that passes comes back as it is."""
    verdicts, findings = first.diagnosis.verdicts, first.diagnosis.findings
    flags = [flag for flag in _MENDABLE if flag in verdicts]
    flags += ["too_coarse"] * bool("too_coarse" in verdicts and findings and findings.first_order)
    flags += ["too_short"] * (
        "too_short" in verdicts and not first.estimate.free
    )  # as a record of a few cycles seems to be
    if not flags:
        return first
    with progress.hidden():
        flag, found = flags[0], search(first, source, dt)
    if flag == "too_short" and not found.better:
        return first
    return _taken(first, flag, found) if first.problem.options.auto and found.better else _told(first, flag, found)
