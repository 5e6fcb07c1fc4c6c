"""Run the demo, the tests or any tool in an environment that this script makes in `.venv`.

    python3 scripts/run.py demo [options]     the demo; any other fastnoise command works too
    python3 scripts/run.py test [options]     the tests
    python3 scripts/run.py lint               ruff, mypy and import-linter
    python3 scripts/run.py bench [options]    the benchmarks, beside the peers

Before the command, and each with an environment of its own:

    --python PATH    under another Python, as in `--python python3.13 test`
    --lowest         with the lowest declared version of each dependency; not all of these exist beyond Python 3.12

It needs nothing but Python 3.11 or later.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = {"test": "[dev]", "lint": "[dev]", "bench": "[dev,peers]"}
TOOLS = {
    "test": [["pytest", "--numprocesses=2", "--dist=loadfile", "-p", "no:benchmark"]],
    "bench": [["bench"]],
    "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
}


def lowest_versions() -> list[str]:
    """Of what the package runs on. The tools that test it stay current."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [line.replace(">=", "==") for line in project["dependencies"] + project["optional-dependencies"]["dask"]]


def prepare(home: Path, extras: str, pins: list[str]) -> Path:
    """Install on first use, and again after pyproject.toml has changed or the clone has moved. Gives the Python."""
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    stamp = home / f"installed-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if stamp.exists() and python.exists():
        return python
    print(f"Installing fastnoise{extras} into {home} ...", file=sys.stderr, flush=True)
    if not python.exists() or subprocess.run([python, "-m", "pip", "--version"], capture_output=True).returncode:
        venv.create(home, clear=True, with_pip=True, symlinks=os.name != "nt")
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}"]
    if subprocess.run([*install, *pins], cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("pip could not install fastnoise; mend what it reports above, and run this again")
    stamp.touch()
    return python


def command(python: Path, tool: str, *options: str) -> list[str | Path]:
    """import-linter cannot be run as a module."""
    return [python.with_name(tool), *options] if tool == "lint-imports" else [python, "-m", tool, *options]


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"fastnoise needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    parser = argparse.ArgumentParser(usage=__doc__, add_help=False, allow_abbrev=False)
    parser.add_argument("--python")
    parser.add_argument("--lowest", action="store_true")
    parser.add_argument("--apart", action="store_true")  # how --python calls this script again
    parser.add_argument("words", nargs=argparse.REMAINDER)
    chosen, flags = parser.parse_known_args(words)
    if not (words := flags + chosen.words):
        sys.exit(__doc__)
    if chosen.python:
        other = shutil.which(chosen.python) or sys.exit(f"there is no Python at {chosen.python}; give its path")
        return subprocess.run([other, __file__, "--apart", *["--lowest"] * chosen.lowest, *words]).returncode
    name = ".venv" + "-{}.{}".format(*sys.version_info) * chosen.apart + "-lowest" * chosen.lowest
    python = prepare(ROOT / name, EXTRAS.get(words[0], ""), lowest_versions() if chosen.lowest else [])
    if words[0] not in TOOLS:
        return subprocess.run([python, "-m", "fastnoise", *words]).returncode
    return max(subprocess.run([*command(python, *tool), *words[1:]], cwd=ROOT).returncode for tool in TOOLS[words[0]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
