"""Kill sweeps and runs with SIGKILL at random moments, and check that the same command finishes each.

examples:
  python scripts/kill_and_resume.py                 200 kills, shared among the jobs
  python scripts/kill_and_resume.py --kills 5 --only run

A job is begun, killed, loaded and begun again, up to four times, and is then left to finish. Every dataset must equal
that of a job that was left alone, no kill may take back what was done before it, and no file may be left behind. Work
that was done but not kept must be under five seconds for each kill; that is judged by processor time, which a busy
machine does not stretch, and which Windows does not tell.
"""

from __future__ import annotations

import argparse
import hashlib
import os
import random
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py

import fastnoise as fn

MOST_REDONE = 5.0  # seconds
IN_A_ROW = 4  # kills of one file
PLAIN = """
n = 200_000
dt = 0.01
methods = ["lind", "moments"]
model = { drift = [1, -1], diffusion = [1, -1, 1] }
grid = { sigma = [0.2, 0.6, 1.0] }
"""
INSTRUMENT = """
n = 20_000
dt = 0.1
methods = ["moments", "likelihood"]
model = { drift = [0, -1], diffusion = [1], sigma = 0.2, exposure = 0.1, sigma_corr = 0.4, tau_corr = 20 }
grid = { response = [0.1, 0.2] }
fit = { diffusion_degree = 0, exposure = "dt", response = "fit", noise = "wander" }
"""
SYSTEM = """
n = 50_000
dt = 0.02
grid = { sigma = [0.2, 0.4] }
[model]
drift = { u = "u - 2*v - u*(u**2 + v**2)", v = "2*u + v - v*(u**2 + v**2)" }
diffusion = { u = "0.2 + 0.1*u**2", v = "0.2 + 0.1*v**2", "u v" = "0.1*u*v" }
noise = [[0.12, 0.04], [0.04, 0.12]]
"""
RUN = "--drift 1,-1 --diffusion 1,-1,1 --sigma 1 --dt 0.01 --seed 0 --substeps 100"
TERMS = "--exposure 0.005 --response 0.03 --sigma-corr 0.5 --tau-corr 20"
# The command; a study without its replicates, or a run's flags without --n; and that number, for a few seconds of work
JOBS = {
    "sweep": ("sweep", PLAIN, 500),
    "run": ("simulate", RUN, 1e7),
    "instrument-sweep": ("sweep", INSTRUMENT, 30),
    "instrument-run": ("simulate", f"{RUN} {TERMS}", 1e6),
    "system-sweep": ("sweep", SYSTEM, 150),
    "system-run": ("simulate", "--system system.toml --exposure 0.01 --dt 0.02 --seed 0", 2e6),
}


def command_for(job: str, size: float, folder: Path) -> list[str]:
    name, text, amount = JOBS[job]
    amount = max(round(amount * size), 1)
    if name == "sweep":
        (study := folder / f"{job}.toml").write_text(f"replicates = {amount}\n{text}", "utf-8")
        return [sys.executable, "-m", "fastnoise", name, str(study)]
    (system := folder / "system.toml").write_text(SYSTEM, "utf-8")
    words = [str(system) if word == system.name else word for word in shlex.split(text)]
    return [sys.executable, "-m", "fastnoise", name, *words, f"--n={amount}"]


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


def worked() -> float:
    """Seconds of processor time, of all the jobs that have ended."""
    return os.times().children_user + os.times().children_system


def is_killed(command: list[str], moment: float) -> bool:
    """False if the job ended first."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        try:
            job.wait(moment)
        except subprocess.TimeoutExpired:
            job.kill()
            return True
    if job.returncode:
        sys.exit(f"{shlex.join(command)} failed with status {job.returncode}")
    return False


def trials(command: list[str], folder: Path, kills: int, chance: random.Random) -> bool:
    folder.mkdir()
    out = folder / "job.h5"
    command = [*command, "--out", str(out)]
    finish(command)  # compiles whatever the cache lacks
    before, whole = worked(), finish([*command, "--overwrite"])
    work, wanted, sound = worked() - before, digest(out), True
    cores = max(work / whole, 1)
    while kills:
        out.unlink()
        moments, kept, before = [], [0.0], worked()
        for _ in range(min(chance.randint(1, IN_A_ROW), kills)):
            moment = chance.uniform(0, whole * max(1 - kept[-1], 0.25))
            if not is_killed(command, moment):
                break
            moments.append(moment)
            kept.append(share_done(out))
        finish(command)
        lost = (worked() - before - work) / cores / max(len(moments), 1)  # it includes starting Python again
        faults = {
            "DIFFERENT": digest(out) != wanted,
            "WENT BACK": kept != sorted(kept),
            "FILES LEFT BEHIND": list(folder.iterdir()) != [out],
            "TOO MUCH REDONE": lost > MOST_REDONE,
        }
        sound, kills = sound and not any(faults.values()), kills - len(moments)
        story = ", ".join(f"{moment:.2f} s ({share:.0%} kept)" for moment, share in zip(moments, kept[1:], strict=True))
        verdict = ", ".join(fault for fault, found in faults.items() if found) or "identical"
        print(
            f"{folder.name} of {whole:.1f} s, killed at {story or 'no time'}; {lost:.1f} s lost; {verdict}", flush=True
        )
    return sound


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200, help="in all (default: 200)")
    parser.add_argument("--size", type=float, default=1.0, help="makes the jobs longer or shorter (default: 1)")
    parser.add_argument("--seed", type=int, default=0, help="of the moments (default: 0)")
    parser.add_argument("--only", choices=JOBS, nargs="+", default=list(JOBS))
    arguments = parser.parse_args()
    chance, sound = random.Random(arguments.seed), True
    with tempfile.TemporaryDirectory() as name:
        for k, job in enumerate(arguments.only):
            if kills := len(range(k, arguments.kills, len(arguments.only))):
                sound &= trials(command_for(job, arguments.size, Path(name)), Path(name) / job, kills, chance)
    print(f"All {arguments.kills} kills lost nothing." if sound else "A trial FAILED.")
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
