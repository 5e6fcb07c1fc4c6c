"""Run the benchmarks, and rewrite the tables of docs/speed.md from their JSON.

python -m bench                      all of them; over an hour, and 8 GB of disk
python -m bench peers startup        some; the other tables stay
"""

import json
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from scripts.doc_tables import markdown, rewrite

HERE = Path(__file__).resolve().parent
GROUPS = ("peers", "simulators", "release", "engine", "startup", "sweep", "long_run", "reading", "systems")
PEERS = {
    "peers": ("celerite2", "kramersmoyal", "pydaddy", "stochasticforceinference", "statsmodels"),
    "simulators": ("pyito", "diffrax"),
    "systems": ("stochasticforceinference",),
}


def versions(names):
    return ", ".join(f"{name} {metadata.version(name)}" for name in names)


def cells(row):
    return [row["work"], row["ours"], row["against"], row["theirs"], row["ratio"]]


def write(group, results):
    extras = [entry["extra_info"] for entry in results["benchmarks"]]
    rows = [cells(row) for extra in extras for row in extra.get("rows", [])]
    text = markdown(["work", "fastnoise", "against", "that", "ratio"], rows)
    if errors := [row for extra in extras for row in extra.get("errors", [])]:
        rewrite(
            "speed.md",
            "errors",
            markdown(["fit", "n", "seeds", "time", "σ", "d10", "d11", "d20", "d21", "d22"], errors),
        )
    cpu = results["machine_info"]["cpu"]
    vectors = next((flag for flag in ("avx512f", "avx2") if flag in cpu.get("flags", [])), platform.machine())
    machine = f"{cpu.get('brand_raw', 'An unnamed processor')} ({vectors}), {os.cpu_count()} cores"
    software = versions(["numba", "numpy", "scipy", "pandas", *PEERS.get(group, ())])
    rewrite("speed.md", group, f"{text}\n\n{machine}; Python {platform.python_version()}, {software}.")


def main(groups):
    if set(groups) - set(GROUPS):
        sys.exit(f"{__doc__}\nChoose from: {' '.join(GROUPS)}")
    folder, status = HERE.parent / ".benchmarks", 0
    folder.mkdir(exist_ok=True)
    for group in groups or GROUPS:
        path = folder / f"{group}.json"
        path.unlink(missing_ok=True)
        options = "-qs", "--tb=short", "--benchmark-quiet", f"--benchmark-json={path}"
        status |= subprocess.run([sys.executable, "-m", "pytest", HERE / f"test_{group}.py", *options]).returncode
        if path.exists() and path.stat().st_size:
            write(group, json.loads(path.read_text("utf-8")))
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
