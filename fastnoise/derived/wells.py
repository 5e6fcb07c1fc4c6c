"""The stable states of a fit, and the barriers and the waits between them, as its report and its JSON have them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fastnoise._types import Floats
from fastnoise.derived.draws import Derived
from fastnoise.model import Model
from fastnoise.model.landscape import State, interval_of, rise

_FEWEST_CROSSINGS = 20  # with fewer, the wait is known to a factor of two at best, and its interval leans on the model
_DOUBTFUL = 0.025  # share of the draws with other states, from which that is said


def _chain(model: Model, centre: float, low: float, high: float) -> list[State]:
    """The states from the first stable one to the last, of those in this range that x can reach from the centre."""
    interval = interval_of(model, x=np.array([centre]))
    found = [
        state for state in model.states() if max(low, interval.low) < state.x < min(high, interval.high) and state.rate
    ]
    stable = [k for k, state in enumerate(found) if state.stable]
    return found[stable[0] : stable[-1] + 1] if stable else []


def _passages(count: int) -> list[tuple[int, int]]:
    """Both ways between neighbours, in a chain of that many states."""
    return [pair for k in range(0, count - 1, 2) for pair in ((k, k + 2), (k + 2, k))]


def _figures(model: Model, chain: list[State]) -> Floats:
    """The states' places and rates, then the barriers, then the waits."""
    x, (start, end) = np.array([state.x for state in chain]), np.array(_passages(len(chain))).T
    heights = rise(model, x[0], x)
    barriers, waits = heights[(start + end) // 2] - heights[start], model.passage_time(x[start], x[end])
    return np.concatenate([x, [state.rate for state in chain], barriers, waits])


def _doubts(found: Derived, waits: Floats, crossings: float) -> list[str]:
    notes = []
    if np.isinf(waits).any():
        notes.append("A wait is infinite, as the fitted polynomials let x escape beyond the data; try other degrees.")
    elif crossings < _FEWEST_CROSSINGS:
        notes.append(
            f"At these waits the record holds only about {crossings:.2g} crossings, which is too few to trust the "
            f"barriers and the waits: they lean on the polynomials' shape. Record at least {_FEWEST_CROSSINGS}."
        )
    if found.invalid > _DOUBTFUL * found.draws:
        notes.append(
            f"The number of states is in doubt: {found.invalid / found.draws:.0%} of the models that fit about as well "
            "have another. The intervals are over the rest."
        )
    if flags := sorted(found.flags - {"no_noise"}):
        notes.append(f"The fit is {' and '.join(flags)}, and these figures are no better than the fit.")
    return notes


def wells_of(
    model: Model, derive: Callable[..., Derived], centre: float, edges: Floats, duration: float
) -> dict[str, Any]:
    """For a record of that duration, with that median, whose bins have these edges."""
    summary: dict[str, Any] = {"states": [], "passages": [], "crossings": None, "notes": []}
    try:
        chain = _chain(model, centre, edges[0], edges[-1])
    except ValueError as error:
        return summary | {"notes": [f"There are no states to list, as {error}."]}
    if len(chain) < 3:
        which = (
            f"one stable state within the data, at x = {chain[0].x:.4g}" if chain else "no stable state within the data"
        )
        return summary | {"notes": [f"The drift has {which}, so there are no barriers or waits."]}

    def figures(other: Model) -> Floats:
        margin = (edges[-1] - edges[0]) / 4
        if len(
            own := _chain(other, centre, min(edges[0], chain[0].x - margin), max(edges[-1], chain[-1].x + margin))
        ) != len(chain):
            own = _chain(other, centre, edges[0], edges[-1])
        if len(own) != len(chain):
            raise ValueError("the model has other states")
        return _figures(other, own)

    found, count = derive(figures), len(chain)
    rows = [
        dict(zip(("value", "stderr", "low", "high"), row, strict=True))
        for row in np.array([found.value, found.stderr, found.low, found.high]).T.tolist()
    ]
    barriers, waits = rows[2 * count : 3 * count - 1], rows[3 * count - 1 :]
    summary["states"] = [
        {"stable": state.stable, "x": rows[k], "rate": rows[count + k]} for k, state in enumerate(chain)
    ]
    summary["passages"] = [
        {"start": chain[start].x, "end": chain[end].x, "barrier": barrier, "wait": wait}
        for (start, end), barrier, wait in zip(_passages(count), barriers, waits, strict=True)
    ]
    times = found.value[3 * count - 1 :]
    summary["crossings"] = crossings = float(min(2 * duration / times.reshape(-1, 2).sum(1)))
    return summary | {"notes": _doubts(found, times, crossings)}
