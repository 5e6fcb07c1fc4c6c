"""On an empty cache: print a fit, some times, and the registers in which the hot kernels do packed arithmetic."""

import json
import re
import statistics
import timeit

import fastnoise as fn
from bench.baselines import DT, noisy_series
from fastnoise.kernels.filtering.ascent import ascend_on_grid
from fastnoise.kernels.fitting.estimate import estimate
from fastnoise.kernels.simulation.integrate import integrate
from fastnoise.kernels.summary.tiles import sum_tiles

y = noisy_series(10**6)
WORK = {
    "Simulating 10⁶ samples": lambda: noisy_series(10**6),
    "Moments of 10⁶ samples": lambda: fn.conditional_moments(y, dt=DT),
    "`moments` fit, 10⁶ samples": lambda: fn.fit(y, dt=DT),
    "`likelihood` fit, 10⁵ samples": lambda: fn.fit(y[: 10**5], dt=DT, method="likelihood"),
}
seconds = {name: statistics.median(timeit.repeat(work, number=1, repeat=15)) for name, work in WORK.items()}
packed = {}
for kernel in integrate, sum_tiles, estimate, ascend_on_grid:
    assembly = "".join(text for form in kernel.forms.values() for text in form.inspect_asm().values())
    packed[kernel.function.__name__] = sorted(set(re.findall(r"(?:add|mul|fmadd\d+)pd\s.*%([xyz]mm)", assembly)))
params = [value for work in list(WORK.values())[2:] for value in work().params.values()]
print(json.dumps({"seconds": seconds, "packed": packed, "params": params}))
