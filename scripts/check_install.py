"""Install the last commit as users do, from a wheel and from a git URL, and run it far from this checkout.

examples:
  python3 scripts/check_install.py
  python3.13 scripts/check_install.py wheel

It needs only Python and git. Each way has a fresh environment. Both install to the same path, so that they share one
cache of kernels; it is filled from nothing, which takes minutes.
"""

from __future__ import annotations

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WAYS = ("wheel", "git")
STUDY = """
n = 20_000
dt = 0.05
replicates = 4
model = { drift = [1, -1], diffusion = [1, -1, 1] }
grid = { sigma = [0.2, 0.6] }
"""
SYSTEM = """
drift = { u = "v - u", v = "-u - v" }
diffusion = { u = 1, v = 0.5 }
noise = [[0.1, 0.03], [0.03, 0.2]]
"""
# Each command, in turn, with words that it must print
COMMANDS = {
    "demo": "ok: The fit converged",
    "simulate --drift 0,-1 --diffusion 1 --sigma 0.2 --response 0.3 --n 5e4 --dt 0.1 --seed 0 --out run.h5": "Run of",
    "fit run.h5 --auto --plot fit.png": "a sensor that follows x",
    "simulate --system system.toml --n 5e4 --dt 0.05 --seed 0 --out system.h5": "Run of",
    "fit system.h5 --select --plot system.png": "D1[v] = ",
    "sweep study.toml --out study.h5": "8 fits",
    "show study.h5 --summary": "coverage",
}


def run(words: list[str | Path], folder: Path, **settings: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | settings
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        sys.exit(f"FAILED: {shlex.join(map(str, words))}\n{done.stdout}{done.stderr}")
    return done.stdout


def check(way: str, top: Path) -> None:
    home, work = top / "environment", top / way
    work.mkdir()
    venv.create(home, clear=True, with_pip=True, symlinks=os.name != "nt")
    tools = home / ("Scripts" if os.name == "nt" else "bin")
    pip = [tools / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    source = f"git+{ROOT.as_uri()}@{run(['git', 'rev-parse', 'HEAD'], ROOT).strip()}"
    if way == "wheel":
        run([*pip, "wheel", "--no-deps", "--wheel-dir", top, source], work)
        (source,) = map(str, top.glob("fastnoise-*.whl"))
    run([*pip, "install", source], work)
    place = run([tools / "python", "-c", "import fastnoise, json; print(json.dumps(fastnoise.__file__))"], work)
    if not Path(json.loads(place)).resolve().is_relative_to(home.resolve()):
        sys.exit(f"FAILED: fastnoise comes from {place}")
    (work / "study.toml").write_text(STUDY, "utf-8")
    (work / "system.toml").write_text(SYSTEM, "utf-8")
    for command, wanted in COMMANDS.items():
        text = run([tools / "fastnoise", *shlex.split(command)], work, NUMBA_CACHE_DIR=str(top / "kernels"))
        if wanted not in text:
            sys.exit(f"FAILED: `fastnoise {command}` does not print {wanted!r}:\n{text}")
        print(f"{way}: fastnoise {command}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("way", nargs="?", choices=WAYS, help="(default: both)")
    chosen = parser.parse_args().way
    with tempfile.TemporaryDirectory() as name:
        for way in [chosen] if chosen else WAYS:
            check(way, Path(name))
    print("Every command ran.")


if __name__ == "__main__":
    main()
