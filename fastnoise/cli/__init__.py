"""The `fastnoise` command: arguments in, text out.

Each command is a module with `add_arguments(parser)` and `run(arguments) -> exit status`, whose docstring is
its help: a summary line, then examples. A command imports the library inside `run`, so that help is instant.
"""

from __future__ import annotations

import argparse
import errno
import gc
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import TextIO

from fastnoise import spelling
from fastnoise._version import __version__
from fastnoise.cli.common import BAD_INPUT, DONE, note

COMMANDS = ("demo", "fit", "compare", "smooth", "simulate", "sweep", "show", "compile")
_ABOUT = "Recover the drift, the diffusion and the measurement noise of a Langevin process from a noisy series."
_EPILOG = """examples:
  fastnoise demo
  fastnoise fit wind.csv --column speed --plot fit.png
  fastnoise fit --help

Results go to standard output; notes and progress go to standard error.
Exit status: 0 done, 1 no usable fit, 2 bad input."""


def build_parser() -> argparse.ArgumentParser:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser("fastnoise", description=_ABOUT, epilog=_EPILOG, formatter_class=formatter)
    parser.add_argument("--version", action="version", version=f"fastnoise {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f".{name}", __name__)
        summary, _, examples = (module.__doc__ or "").partition("\n\n")
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=examples,
            formatter_class=formatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """argparse would take the -0.0026,-0.04 of `--drift -0.0026,-0.04` for a flag."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _settle(stream: TextIO | None) -> None:
    """Drop what a stream cannot take, or Python would try again as it exits, and end with status 120."""
    try:
        if stream is not None:
            stream.flush()
    except OSError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())  # type: ignore[union-attr]


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports one as EINVAL. An error in one of our files has that file's name."""
    is_windows_pipe = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or is_windows_pipe


def main(argv: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=spelling.ERRORS)
    arguments = build_parser().parse_args(_join_negative_values(sys.argv[1:] if argv is None else argv))
    try:
        status = arguments.run(arguments)
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except KeyboardInterrupt as stop:
        note(f"fastnoise: stopped. {stop}".rstrip())
        return 130
    except MemoryError:
        note("fastnoise: error: out of memory; give less data at a time")
    except OSError as error:
        if _is_closed_pipe(error):  # the reader, such as `head`, has seen enough
            return DONE
        note(f"fastnoise: error: {f'{error.filename}: {error.strerror}' if error.filename else error}")
    except ValueError as error:
        note(f"fastnoise: error: {error}")
    finally:
        _settle(sys.stdout)
        _settle(sys.stderr)
    return BAD_INPUT


def console() -> None:
    """`main` as a whole process. Collecting garbage among the modules would be a fifth of a small fit's wait."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)
