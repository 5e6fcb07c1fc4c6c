"""What the commands that write a long job's file share: being stopped, and saying how to go on."""

from __future__ import annotations

import contextlib
import signal
import threading
import warnings
from collections.abc import Iterator

from fastnoise.cli.common import note


@contextlib.contextmanager
def resumable(path: str | None, overwrite: bool) -> Iterator[None]:
    """A scheduler's SIGTERM is taken as Ctrl-C, so that finished work is marked. Warnings become notes."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: note(f"fastnoise: warning: {message}")
        try:
            yield
        except KeyboardInterrupt:
            raise KeyboardInterrupt(how_to_go_on(path, overwrite)) from None


def how_to_go_on(path: str | None, overwrite: bool) -> str:
    if path is None:
        return "Nothing was kept; with --out, a sweep can be resumed."
    return f"What was done is in {path}; run the same command{' without --overwrite' * overwrite} to go on."
