"""Kill a sweep and a run with SIGKILL at random moments, and check that the same command finishes each.

examples:
  python scripts/kill_and_resume.py                 50 kills of each; about 20 minutes
  python scripts/kill_and_resume.py --kills 5 --only run

Each trial starts the job afresh, kills it, loads what is left, runs the command again, and compares every
dataset with that of a job that was left alone. Work that had to be done twice must take under five seconds.
"""

from __future__ import annotations

import argparse
import hashlib
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py

import fastnoise as fn

MOST_REDONE = 5.0  # seconds
STUDY = """
n = 200_000
dt = 0.01
replicates = {replicates}
methods = ["lind", "moments"]
model = {{ drift = [1, -1], diffusion = [1, -1, 1] }}
grid = {{ sigma = [0.2, 0.6, 1.0] }}
"""
RUN = "--drift 1,-1 --diffusion 1,-1,1 --sigma 1 --dt 0.01 --seed 0 --substeps 100"


def digest(path: Path) -> str:
    total = hashlib.sha256()
    with h5py.File(path) as file:
        for name in sorted(file):
            total.update(file[name][()].tobytes())
    return total.hexdigest()


def share_done(path: Path) -> float:
    if not path.exists():
        return 0.0
    stored = fn.load(path)
    if isinstance(stored, fn.Run):
        return stored.done / stored.n
    points, replicates, methods = stored.study.shape
    return len(stored) / (points * replicates * methods)


def finish(command: list[str]) -> float:
    began = time.monotonic()
    outcome = subprocess.run(command, capture_output=True, text=True)
    if outcome.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{outcome.stderr}")
    return time.monotonic() - began


def trials(name: str, words: list[str], folder: Path, kills: int, chance: random.Random) -> bool:
    folder.mkdir()
    out = folder / "job.h5"
    command = [sys.executable, "-m", "fastnoise", name, *words, "--out", str(out)]
    finish(command)  # compiles whatever the cache lacks
    whole, wanted, sound = finish([*command, "--overwrite"]), digest(out), True
    for trial in range(1, kills + 1):
        while True:
            out.unlink()
            moment = chance.uniform(0, whole)
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
                try:
                    job.wait(moment)
                except subprocess.TimeoutExpired:
                    job.kill()
                    break
        kept = share_done(out)
        lost = moment + finish(command) - whole  # it includes starting Python a second time
        same, tidy = digest(out) == wanted, list(folder.iterdir()) == [out]
        sound &= same and tidy and lost < MOST_REDONE
        verdict = ("identical" if same else "DIFFERENT") + ("" if tidy else ", FILES LEFT BEHIND")
        print(f"{name} {trial}: killed at {moment:.2f} of {whole:.2f} s, {kept:.0%} kept, {lost:.1f} s lost, {verdict}")
        sys.stdout.flush()
    return sound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50, help="of each job (default: 50)")
    parser.add_argument("--size", type=float, default=1.0, help="makes the jobs longer or shorter (default: 1)")
    parser.add_argument("--seed", type=int, default=0, help="of the moments (default: 0)")
    parser.add_argument("--only", choices=("sweep", "run"))
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as name:
        study = Path(name) / "study.toml"
        study.write_text(STUDY.format(replicates=max(round(250 * arguments.size), 1)))
        jobs = {
            "sweep": ("sweep", [str(study)]),
            "run": ("simulate", [*RUN.split(), f"--n={round(2e7 * arguments.size)}"]),
        }
        sound = [
            trials(*job, Path(name) / kind, arguments.kills, chance)
            for kind, job in jobs.items()
            if arguments.only in (None, kind)
        ]
    print("Every trial passed." if all(sound) else "A trial FAILED.")
    return 0 if all(sound) else 1


if __name__ == "__main__":
    sys.exit(main())
