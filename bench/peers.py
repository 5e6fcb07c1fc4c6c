"""The peers on the benchmark process, each in its best mode and converted to fastnoise's convention.

An estimator takes (y, dt) and gives sigma, d10, d11, d20, d21, d22, with NaN for what it does not estimate.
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


def force_inference(y, dt, parametric, drift_degree):
    """For y as (n, d), with a quadratic diffusion: its own result."""
    import SFI
    from SFI.bases import monomials_up_to

    drift = monomials_up_to(drift_degree, dim=y.shape[1], rank="vector")
    diffusion = monomials_up_to(2, dim=y.shape[1], rank="symmetric_matrix")
    inference = SFI.OverdampedLangevinInference(SFI.TrajectoryCollection.from_arrays(X=y, dt=dt))
    with warnings.catch_warnings(action="ignore"):
        if parametric:
            inference.infer_force(drift)
            inference.infer_diffusion(diffusion)
        else:
            inference.compute_diffusion_constant()
            inference.infer_force_linear(drift)
            inference.infer_diffusion_linear(diffusion)
    return inference


def _force_inference(y, dt, parametric):
    inference = force_inference(y[:, None], dt, parametric, 1)
    sigma = np.sqrt(max(float(inference.Lambda[0, 0]), 0))
    return np.array([sigma, *np.ravel(inference.force_coefficients), *np.ravel(inference.diffusion_coefficients)])


def sfi_linear(y, dt):
    return _force_inference(y, dt, False)


def sfi_parametric(y, dt):
    """The mode that it recommends under measurement noise."""
    return _force_inference(y, dt, True)


def statsmodels(y, dt):
    """An AR(1) process plus noise is an ARMA(1,1) process, for which the innovations algorithm is its fastest fit."""
    from statsmodels.tsa.arima.estimators.innovations import innovations_mle

    with warnings.catch_warnings(action="ignore"):
        found, _ = innovations_mle(y, order=(1, 0, 1))
    memory, average, variance = found.ar_params[0], found.ma_params[0], found.sigma2
    noise, rate = -average * variance / memory, -np.log(memory) / dt
    kick = variance * (1 + average**2) - noise * (1 + memory**2)
    return np.array([np.sqrt(noise), rate * y.mean(), -rate, rate * kick / (1 - memory**2), np.nan, np.nan])


def celerite2(y, dt):
    """The same model's exact likelihood under L-BFGS-B, started from three autocovariances."""
    from celerite2 import GaussianProcess, terms
    from scipy.optimize import minimize

    times, z = dt * np.arange(len(y)), y - y.mean()
    whole, near, far = (z[lag:] @ z[: len(z) - lag] / len(z) for lag in (0, 1, 21))
    process = GaussianProcess(terms.RealTerm(a=1.0, c=1.0))

    def cost(p):
        variance, rate, noise = np.exp(p[1:])
        process.mean, process.kernel = p[0], terms.RealTerm(a=variance, c=rate)
        process.compute(times, diag=noise, check_sorted=False, quiet=True)
        return -process.log_likelihood(y)

    start = [y.mean(), *np.log([near, np.log(near / far) / (20 * dt), whole - near])]
    mean, *logs = minimize(cost, start, method="L-BFGS-B", tol=0.002 / len(y)).x  # fastnoise's own tolerance
    variance, rate, noise = np.exp(logs)
    return np.array([np.sqrt(noise), rate * mean, -rate, rate * variance, np.nan, np.nan])
