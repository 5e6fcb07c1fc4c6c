"""Progress on standard error, for work that turns out to take long."""

from __future__ import annotations

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

PATIENCE = 2.0  # seconds before a bar appears


class _State(threading.local):
    hidden = False


_this_thread = _State()


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """No bars from this thread, for work that is part of a larger job."""
    before, _this_thread.hidden = _this_thread.hidden, True
    try:
        yield
    finally:
        _this_thread.hidden = before


class _Heedless:
    """Standard error, for a bar that must not stop the work when its reader has gone or its disk is full."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.flush()


@contextlib.contextmanager
def bar(total: int | None, unit: str, label: str, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done. Quick work never imports tqdm."""
    due, silent = math.inf, _this_thread.hidden or sys.stderr is None
    shown: Any = None

    def advance(amount: int) -> None:
        nonlocal done, due, shown
        due = min(due, time.monotonic() + PATIENCE)  # from the first piece of work, which may wait for the compiler
        done += amount
        if shown is not None:
            shown.update(amount)
        elif not silent and time.monotonic() > due and done != total:
            from tqdm import tqdm

            interval = 0.2 if sys.stderr.isatty() else 10.0  # a log file wants few lines
            scaled = (total or 0) >= 100_000
            shown = tqdm(
                desc=label,
                total=total,
                initial=done,
                unit=f" {unit}",
                unit_scale=scaled,
                mininterval=interval,
                file=_Heedless(),
                dynamic_ncols=sys.stderr.isatty(),
            )

    try:
        yield advance
    finally:
        if shown is not None:
            shown.close()
