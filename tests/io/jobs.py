"""The command, in this process or in one of its own that a test may kill."""

import contextlib
import io
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fastnoise as fn
from fastnoise.cli import main

ROOT = Path(__file__).resolve().parents[2]
MODEL = fn.Model([1, -1], [1, -1, 1], 0.5)
_PATIENCE = 600  # seconds; enough to compile the kernels, and only reached if something hangs
# Markers come often, so that a short job has many moments between them.
_EAGER = "import sys, fastnoise.io.durable as d, fastnoise.cli as c; d.COMMIT_EVERY = 0.02; sys.exit(c.main())"


def command(capsys, *words):
    """The exit status, standard output and standard error."""
    status = main([str(word) for word in words])
    return status, *capsys.readouterr()


def exported(text):
    """CSV as a table, with its floats read to the last bit, which not every pandas does by default."""
    table, words = (pd.read_csv(io.StringIO(text), dtype=dtype) for dtype in (None, object))
    return table.assign(**{name: np.array(words[name], float) for name in table.select_dtypes(float)})


@contextlib.contextmanager
def python(*words, **settings):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"}
    settings = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "encoding": "utf-8"} | settings
    with subprocess.Popen([sys.executable, *map(str, words)], env=environment, **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def started(*words):
    return python("-c", _EAGER, *words)


def until(condition, process=None):
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        assert process is None or process.poll() is None, process.stderr and process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def progress(path):
    """The samples or the rows that the file has."""
    if not path.exists():
        return 0
    stored = fn.load(path)
    return stored.done if isinstance(stored, fn.Run) else len(stored)
