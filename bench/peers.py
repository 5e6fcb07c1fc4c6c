"""The peers on the benchmark process, each in its best mode and converted to fastnoise's convention.

An estimator takes (y, dt) and gives sigma, d10, d11, d20, d21, d22, with NaN for what it does not estimate.
A simulator takes (paths, n, dt) and gives a function that draws the samples, at 10 Euler steps each.
"""

import contextlib
import io
import warnings

import numpy as np
from numpy.polynomial.polynomial import polyfit


def kramersmoyal(y, dt):
    """It gives binned moments, not divided by dt; the polynomials through them are fitted here."""
    from kramersmoyal import km

    (density, first, second), (x,) = km(y, powers=2)
    low, high = np.quantile(y, [0.01, 0.99])
    bulk = (x > low) & (x < high) & (density > 0)
    x, weight = x[bulk], np.sqrt(density[bulk])
    return np.array([np.nan, *polyfit(x, first[bulk] / dt, 1, w=weight), *polyfit(x, second[bulk] / dt, 2, w=weight)])


def pydaddy(y, dt):
    """Its diffusion is 2·D2."""
    from pydaddy import Characterize

    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        found = Characterize([y.copy()], t=dt, bins=20, show_summary=False)
        drift, diffusion = found.fit("F", order=1, threshold=0), found.fit("G", order=2, threshold=0)
    return np.array([np.nan, *drift.coeffs, *np.divide(diffusion.coeffs, 2)])


def _force_inference(y, dt, parametric):
    import SFI
    from SFI.bases import monomials_up_to

    drift, diffusion = monomials_up_to(1, dim=1, rank="vector"), monomials_up_to(2, dim=1, rank="symmetric_matrix")
    inference = SFI.OverdampedLangevinInference(SFI.TrajectoryCollection.from_arrays(X=y[:, None], dt=dt))
    with warnings.catch_warnings(action="ignore"):
        if parametric:
            inference.infer_force(drift)
            inference.infer_diffusion(diffusion)
        else:
            inference.compute_diffusion_constant()
            inference.infer_force_linear(drift)
            inference.infer_diffusion_linear(diffusion)
    sigma = np.sqrt(max(float(inference.Lambda[0, 0]), 0))
    return np.array([sigma, *np.ravel(inference.force_coefficients), *np.ravel(inference.diffusion_coefficients)])


def sfi_linear(y, dt):
    return _force_inference(y, dt, False)


def sfi_parametric(y, dt):
    """The mode that it recommends under measurement noise."""
    return _force_inference(y, dt, True)


def statsmodels(y, dt):
    """An AR(1) process plus noise, about the mean, so its diffusion is constant."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    with warnings.catch_warnings(action="ignore"):
        noise, kick, memory = (
            UnobservedComponents(y - y.mean(), irregular=True, autoregressive=1).fit(disp=False).params
        )
    rate = -np.log(memory) / dt
    return np.array([np.sqrt(noise), rate * y.mean(), -rate, rate * kick / (1 - memory**2), np.nan, np.nan])


def pyito(paths, n, dt):
    """Callbacks that return scalars, which allocate nothing. It keeps every step, or else only the last."""
    import pyito

    process = pyito.SDE(lambda t, x, _: (1 - x[0],), lambda t, x, _: np.sqrt(2 * (1 - x[0] + x[0] * x[0])))
    return lambda: pyito.integrate(process, 1.0, (0, n * dt), dt / 10, n_paths=paths, output="all", seed=1)[::10]


def diffrax(paths, n, dt):
    """Compiled once, with paths under `vmap` and the cheap Brownian path that fixed steps allow.

    Each sample is a solve of its own inside `scan`, since that path does not allow `SaveAt` a whole series.
    """
    import diffrax as dx
    import jax

    def sample(x, key):
        kicks = dx.ControlTerm(lambda t, x, _: (2 * (1 - x + x * x)) ** 0.5, dx.UnsafeBrownianPath((), key))
        terms = dx.MultiTerm(dx.ODETerm(lambda t, x, _: 1 - x), kicks)
        return dx.diffeqsolve(terms, dx.Euler(), 0, dt, dt / 10, x, adjoint=dx.ForwardMode(), throw=False).ys[0], x

    solve = jax.jit(jax.vmap(lambda key: jax.lax.scan(sample, np.float32(1), jax.random.split(key, n))[1]))
    return lambda: np.asarray(solve(jax.random.split(jax.random.key(0), paths)))
