"""Systems that several tests share."""

import numpy as np

import fastnoise as fn
from scripts.system_cases import CASES

CYCLE, LORENZ = CASES["cycle"].system, CASES["Lorenz"].system
SPIRAL = fn.System({"u": "v - u", "v": "-u - v/2"}, {"u": 1, "v": 0.5, "u v": 0.2}, [[0.1, 0.03], [0.03, 0.2]])


def scores(fit, system):
    """Each free parameter's distance from the truth, in its own errors."""
    true, errors = system.params, fit.stderr
    return np.array([(value - true.get(name, 0)) / errors[name] for name, value in fit.params.items() if errors[name]])
