"""Whatever a study file holds, it gives a study or a ValueError. `scripts/fuzz.py` tries many more."""

import collections
import json
import random
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.sweeps import preflight
from fastnoise.sweeps.rows import row_type
from tests.sweeps.studies import BASE

TABLES = {  # each key with values that it takes
    "": {
        **{"n": ["1e4", "5_000"], "dt": ["0.1", "1e-3"], "replicates": ["3"], "seed": ["0", "0xff"], "substeps": ["4"]},
        "methods": ['"moments"', '["lind", "moments"]', '["moments", "likelihood"]'],
    },
    "model": {
        **{"drift": ["[1, -1]", "[0, 1, 0, -1]"], "diffusion": ["[1]", "[1, -1, 1]"], "sigma": ["0.5"], "near": ["1"]},
        **{"exposure": ["0.001"], "response": ["0.2"], "sigma_corr": ["0"], "tau_corr": ["2"]},
    },
    "grid": {
        **{"sigma": ["[0, 1]"], "d11": ["[-1, -2]"], "d22": ["[0.5]"], "n": ["[100, 1e3]"], "dt": ["[0.1, 0.2]"]},
        **{"exposure": ["[0, 0.001]"], "response": ["[0.1]"], "tau_corr": ["[1, 2]"], "d112": ["[0]"]},
    },
    "fit": {
        **{"drift_degree": ["3"], "diffusion_degree": ["0"], "response": ['"fit"', "0.1"], "noise": ['"wander"']},
        **{"lags": ["8", "[1, 2, 4, 9]"], "bins": ["20", "[-2, -1, 0, 1, 2, 3]"], "fixed": ["{ sigma = 0.1 }"]},
        **{
            "start": ["{ d11 = -1 }"],
            "exposure": ['"dt"'],
            "trend": ["1"],
            "period": ["5", "[3, 7]"],
            "auto": ["true"],
        },
    },
}
TABLES["fit.moments"] = {key: TABLES["fit"][key] for key in ("lags", "bins", "fixed", "period", "auto")}
NEEDED = {"": ("n", "dt"), "model": ("drift", "diffusion"), "grid": ("sigma",)}
KEYS = [*TABLES, *(key for table in TABLES.values() for key in table), '"a b"', "σ", '""', "d1", "d1999", "model.drift"]
ODD = [
    *("0", "-1", "-0.0", "2", "13", "0.5", "1e9", "1e30", "1e160", "1e308", "-1e308", "1e-160", "5e-324", "nan", "inf"),
    *("9" * 19, "9" * 400, "-" + "9" * 400, "9" * 5000, "0x" + "f" * 5000, "true", "1979-05-27", "07:32:00"),
    *('""', '"x"', '"dt"', '"fit"', '"day"', '"year"', '"lind"', '"σ"', '"\\u0000"', f'"{"a" * 300}"', "[]", "{}"),
    *("[" * 40 + "]" * 40, "[" * 2000, str(list(range(1, 400))), str([0] * 2000)),
]


def _odd(chance, depth=0):
    form, count = chance.random() + depth / 4, chance.randint(1, 4)
    if form < 0.3:
        return f"[{', '.join(_odd(chance, depth + 1) for _ in range(count))}]"
    if form < 0.4:
        return f"{{ {chance.choice(KEYS)} = {_odd(chance, depth + 1)} }}"
    return chance.choice(ODD)


def _content(chance):
    """A sound study, with a few keys, values or bytes spoilt; so that most get past TOML and reach our own checks."""
    lines = []
    for name, table in TABLES.items():
        if name in ("", "model") or chance.random() < 0.5:
            lines += [[f"[{name}]"]] * bool(name)
            keys = [key for key in table if key in NEEDED.get(name, ()) or chance.random() < 0.15]
            lines += [[key, "=", chance.choice(table[key])] for key in keys]
    for line in chance.choices(lines, k=chance.randint(0, 2)):
        form = chance.random()
        if len(line) == 1:
            line[0] = chance.choice(["[{}]", "[[{}]]", "{} = 1"]).format(chance.choice(KEYS))
        elif form < 0.1:
            line[0] = chance.choice(KEYS)
        elif form < 0.45 and (digits := [*re.finditer(r"-?\d[\d._e-]*", line[2])]):
            number = chance.choice(digits)
            line[2] = line[2][: number.start()] + chance.choice(ODD[:20]) + line[2][number.end() :]
        else:
            line[2] = _odd(chance)
    content = bytearray("\n".join(map(" ".join, lines)).encode())
    for _ in range(chance.choice([0, 0, 0, 0, 1, 3])):
        place = chance.randrange(len(content) + 1)
        content[place : place + chance.choice([0, 1, 1, 30])] = chance.randbytes(chance.randint(0, 2))
    return bytes(content)


def _prepare(path):
    """All that a sweep does with a study before its work."""
    study = fn.Study.from_toml(path)
    preflight.check_fits(study)
    row_type(study.parameters, study.methods)
    preflight.check_points(study, np.arange(study.shape[0]) < 4)
    return study


def fuzz(seed, count):
    """Counts the outcomes of that many inputs, and raises at the first that is neither."""
    chance, outcomes = random.Random(seed), collections.Counter()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        path = Path(folder) / "study.toml"
        for _ in range(count):
            path.write_bytes(content := _content(chance))
            try:
                try:
                    study = _prepare(path)
                except ValueError as error:
                    assert type(error) is ValueError or type(error).__module__.startswith("fastnoise")
                    outcomes["not TOML" if "valid TOML" in str(error) else "refused"] += 1
                else:
                    stored = json.dumps(study.to_dict())  # as its file has it, to be known again
                    assert fn.Study.from_dict(json.loads(stored)).to_dict() == study.to_dict()
                    outcomes["accepted"] += 1
            except Exception as error:
                error.add_note(f"The study was {content[:2000]!r}")
                raise
    return outcomes


def test_any_study_file():
    outcomes = fuzz(seed=0, count=1000)
    assert min(outcomes[kind] for kind in ("accepted", "refused", "not TOML")) > 50


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dt": 10**400}, "finite real number"),
        ({"dt": 1e308}, "too large or too small"),
        ({"fit": {"fixed": {"sigma": 1e160}}}, "too large or too small"),
        ({"methods": "lind", "fit": {"auto": "no", "lind": {"auto": True}}}, "true or false"),
    ],
)
def test_what_a_longer_search_found(change, cause):
    with pytest.raises(ValueError, match=cause):
        fn.sweep(BASE | change)
