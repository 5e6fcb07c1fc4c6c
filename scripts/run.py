"""Run the demo, the tests or any tool in an environment that this script makes in `.venv`.

    python3 scripts/run.py demo [options]     the demo; any other fastnoise command works too
    python3 scripts/run.py test [options]     the tests
    python3 scripts/run.py lint               ruff, mypy and import-linter
    python3 scripts/run.py bench [options]    the benchmarks, beside the peers

It needs nothing but Python 3.11 or later.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {"test": "[dev]", "lint": "[dev]", "bench": "[dev,peers]"}
TOOLS = {
    "test": [["pytest", "--numprocesses=2", "--dist=loadfile", "-p", "no:benchmark"]],
    "bench": [["bench"]],
    "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
}


def prepare(extras: str) -> None:
    """Install on first use, and again after pyproject.toml has changed or the clone has moved."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()
    stamp = HOME / f"installed-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing fastnoise{extras} into {HOME} ...", file=sys.stderr, flush=True)
    if not PYTHON.exists() or subprocess.run([PYTHON, "-m", "pip", "--version"], capture_output=True).returncode:
        venv.create(HOME, clear=True, with_pip=True, symlinks=os.name != "nt")
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}"]
    if subprocess.run(install, cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("pip could not install fastnoise; mend what it reports above, and run this again")
    stamp.touch()


def command(tool: str, *options: str) -> list[str | Path]:
    """import-linter cannot be run as a module."""
    return [PYTHON.with_name(tool), *options] if tool == "lint-imports" else [PYTHON, "-m", tool, *options]


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"fastnoise needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    if not words:
        sys.exit(__doc__)
    prepare(EXTRAS.get(words[0], ""))
    if words[0] not in TOOLS:
        return subprocess.run([PYTHON, "-m", "fastnoise", *words]).returncode
    return max(subprocess.run([*command(*tool), *words[1:]], cwd=ROOT).returncode for tool in TOOLS[words[0]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
