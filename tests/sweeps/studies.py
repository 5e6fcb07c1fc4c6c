"""Small studies."""

import fastnoise as fn

TEXT = """
n = 1e4
dt = 0.05
replicates = {replicates}
seed = 3
methods = ["lind", "moments"]

[model]
drift = [1, -1]
diffusion = [1, -1, 1]

[grid]
sigma = [0.2, 0.5]
"""
BASE = {
    "n": 10_000,
    "dt": 0.05,
    "replicates": 3,
    "seed": 3,
    "methods": ["lind", "moments"],
    "model": {"drift": [1, -1], "diffusion": [1, -1, 1]},
    "grid": {"sigma": [0.2, 0.5]},
}


def study(**changes):
    return fn.Study(**BASE | changes)


def study_file(folder, replicates=3):
    path = folder / "study.toml"
    path.write_text(TEXT.format(replicates=replicates))
    return path


def bits(sweep):
    return sweep._tables.rows.tobytes()
