"""Simulators of the double well, D1 = x − x³ and D2 = 0.3 + 0.1x², each in its best mode.

Each takes (paths, n, dt, substeps), and gives a function that draws x as (paths, n).
"""

import numba
import numpy as np

import fastnoise as fn

WELL = fn.Model([0, 1, 0, -1], [0.3, 0, 0.1])
ENOUGH = 0.005  # the relative error at which times are compared; chance alone gives about a third of it


def time_for(found):
    """From (error, time) for each number of substeps: the least time that reaches ENOUGH, at one or between two."""
    points = [point for point in found.values() if point[0] < 1]
    k = next(k for k, (error, _) in enumerate(points) if error < ENOUGH)
    between = np.exp(np.interp(np.log(ENOUGH), *np.log([points[k], points[k - 1]]).T)) if k else np.inf
    return min(between, *(time for error, time in points if error < ENOUGH))


def fastnoise(paths, n, dt, substeps):
    return lambda: fn.simulate(WELL, n, dt=dt, seed=0, paths=paths, substeps=substeps)


def pyito(paths, n, dt, substeps):
    """Euler's steps, on callbacks that return scalars, which allocate nothing. It keeps all steps, or the last."""
    import pyito

    process = pyito.SDE(lambda t, x, _: (x[0] - x[0] ** 3,), lambda t, x, _: np.sqrt(0.6 + 0.2 * x[0] * x[0]))

    def draw():
        steps = pyito.integrate(process, 1.0, (0, n * dt), dt / substeps, n_paths=paths, output="all", seed=1)
        return steps[::substeps].reshape(-1, paths).T

    return draw


def _diffrax(heun, paths, n, dt, substeps):
    """Compiled once, with paths under `vmap` and the cheap Brownian path that fixed steps allow.

    Each sample is a solve of its own inside `scan`, since that path does not allow `SaveAt` a whole series.
    Heun's method solves Stratonovich's equation, whose drift is D1 − D2′/2.
    """
    import diffrax as dx
    import jax

    def sample(x, key):
        kicks = dx.ControlTerm(lambda t, x, _: (0.6 + 0.2 * x * x) ** 0.5, dx.UnsafeBrownianPath((), key))
        terms = dx.MultiTerm(dx.ODETerm(lambda t, x, _: (1 - 0.1 * heun) * x - x**3), kicks)
        solver = dx.Heun() if heun else dx.Euler()
        return dx.diffeqsolve(terms, solver, 0, dt, dt / substeps, x, adjoint=dx.ForwardMode(), throw=False).ys[0], x

    solve = jax.jit(jax.vmap(lambda key: jax.lax.scan(sample, np.float32(1), jax.random.split(key, n))[1]))
    return lambda: np.asarray(solve(jax.random.split(jax.random.key(0), paths)))


def diffrax_euler(paths, n, dt, substeps):
    return _diffrax(False, paths, n, dt, substeps)


def diffrax_heun(paths, n, dt, substeps):
    return _diffrax(True, paths, n, dt, substeps)


@numba.njit(parallel=True, fastmath=True)
def _euler_loop(paths, n, dt, substeps):
    out, h = np.empty((paths, n)), dt / substeps
    for path in numba.prange(paths):
        np.random.seed(path)  # noqa: NPY002
        x = 1.0
        for t in range(n):
            out[path, t] = x
            for _ in range(substeps):
                x += (x - x * x * x) * h + np.sqrt((0.6 + 0.2 * x * x) * h) * np.random.standard_normal()  # noqa: NPY002
    return out


def numba_loop(paths, n, dt, substeps):
    """What a user would write by hand: Euler's steps, with the paths on all threads."""
    return lambda: _euler_loop(paths, n, dt, substeps)
