"""Plain NumPy and SciPy versions of the kernels. They import nothing from fastnoise."""

import itertools
import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate, linalg, optimize, stats


def philox(counter, key):
    """Philox4x32-10 on Python integers."""
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        p, q = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = (q >> 32) ^ b ^ k0, q % 2**32, (p >> 32) ^ d ^ k1, p % 2**32
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


def moments(segments, edges, lags):
    """counts, M1, M2 and M4 as (bins, lags), by np.bincount."""
    bins = len(edges) - 1
    sums = np.zeros((4, bins + 2, len(lags)))
    for y in segments:
        slot = np.where(y == edges[-1], bins, np.searchsorted(edges, y, "right"))
        for k, lag in enumerate(lags):
            d, where = y[lag:] - y[:-lag], slot[:-lag]
            if np.isnan(d).any():
                d, where = d[~np.isnan(d)], where[~np.isnan(d)]
            square = d * d
            for row, weights in enumerate((None, d, square, square * square)):
                sums[row, :, k] += np.bincount(where, weights, bins + 2)
    counts = sums[0, 1:-1]
    return counts, *(sums[1:, 1:-1] / np.where(counts > 0, counts, np.nan))


def haar_variances(u):
    """For each level with four comparisons: their number, half their mean square, and that of unit white noise."""
    rows = []
    for run in 2 ** np.arange(int(np.log2(len(u)))):
        pairs = np.ma.masked_invalid(u[: len(u) // (2 * run) * 2 * run]).reshape(-1, 2, run)
        counts = pairs.count(2)
        both = counts.all(1)
        if both.sum() >= 4:
            rows.append((both.sum(), np.mean(np.diff(pairs.mean(2).data[both]) ** 2) / 2, np.mean(1 / counts[both])))
    return np.array(rows).T


def mean_correlation(rho, run):
    """The variance of the mean of that many samples of an AR(1) series of variance 1."""
    lags = np.arange(1, run)
    return (run + 2 * (run - lags) @ rho**lags) / run**2


def posterior_functions(sigma, drift, diffusion, y, x):
    """γ1, γ2, h1, h2, m1 and m2 by name, at each y, by the trapezoid rule on the fine grid x."""
    offset, d1, d2 = x - y[:, None], Polynomial(drift)(x), Polynomial(diffusion)(x)
    weight = grid_density(drift, diffusion, x) * stats.norm.pdf(offset / sigma)
    terms = {
        "gamma1": offset,
        "gamma2": offset**2,
        "h1": offset**3,
        "h2": offset**4,
        "m1": d1,
        "m2": 2 * (offset * d1 + d2),
    }
    return {name: (weight * term).sum(1) / weight.sum(1) for name, term in terms.items()}


def log_density(drift, diffusion, x, anchor):
    """ln p up to a constant, at one x, by adaptive quadrature."""
    d1, d2 = Polynomial(drift), Polynomial(diffusion)
    potential = integrate.quad(lambda u: d1(u) / d2(u), anchor, x, epsabs=1e-11, epsrel=1e-11, limit=200)[0]
    return potential - np.log(d2(x))


def grid_density(drift, diffusion, x):
    """p on a fine ascending grid, by the trapezoid rule; 0 where D2 is not positive."""
    d2 = Polynomial(diffusion)(x)
    inside = d2 > 0
    d2 = np.where(inside, d2, np.inf)
    potential = integrate.cumulative_trapezoid(Polynomial(drift)(x) / d2, x, initial=0)
    log_p = np.where(inside, potential - np.log(d2), -np.inf)
    return np.exp(log_p - log_p.max())


def lind_functions(sigma, drift, diffusion, y):
    """γ1, m1, γ2 + σ² and m2 at each y, as columns, by Gauss–Hermite quadrature about y."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    offset = sigma * nodes
    x = y[:, None] + offset
    grid = np.sinh(np.linspace(np.arcsinh(x.min()), np.arcsinh(x.max()), 4000))
    posterior = weights * np.exp(np.interp(x, grid, np.log(grid_density(drift, diffusion, grid) + 1e-300)))
    posterior /= posterior.sum(1, keepdims=True)
    d1, d2 = Polynomial(drift)(x), Polynomial(diffusion)(x)
    terms = offset, d1, offset**2 + sigma**2, 2 * (offset * d1 + d2)
    return np.stack([(posterior * term).sum(1) for term in terms], axis=1)


def lind_fit(y, dt, edges=None):
    """The paper's method, start to finish: sigma, d10, d11, d20, d21, d22."""
    edges = np.linspace(*np.quantile(y, [0.01, 0.99]), 41) if edges is None else edges
    mean, tau = y.mean(), dt * np.arange(1, 5)
    counts, m1, m2, m4 = moments([y], edges, [1, 2, 3, 4])
    centres = np.histogram(y, edges, weights=y)[0] / np.histogram(y, edges)[0] - mean
    hats, errors = np.empty((2, len(centres), 4))
    for b in range(len(centres)):
        for k, (value, square) in enumerate([(m1[b], m2[b]), (m2[b], m4[b])]):
            line, covariance = np.polyfit(tau, value, 1, w=np.sqrt(counts[b] / (square - value**2)), cov="unscaled")
            hats[b, 2 * k : 2 * k + 2], errors[b, 2 * k : 2 * k + 2] = (
                line[::-1],
                np.sqrt(np.diag(covariance))[::-1],
            )
    start = [
        np.sqrt(max(np.interp(0, centres, hats[:, 2]), 1e-4) / 2),
        np.polyfit(centres, hats[:, 1], 1, w=1 / errors[:, 1])[0],
        *np.polyfit(centres, hats[:, 3] / 2, 2, w=1 / errors[:, 3])[::-1],
    ]

    def residuals(p):
        return ((lind_functions(p[0], [0, p[1]], p[2:], centres) - hats) / errors).ravel()

    sigma, d11, *diffusion = optimize.least_squares(residuals, start, method="lm", xtol=1e-10).x
    return np.array([abs(sigma), -d11 * mean, d11, *Polynomial(diffusion)(Polynomial([-mean, 1])).coef])


def increments(drift, diffusion, tau):
    """A(x) and B(x) as polynomials, for linear drift and quadratic diffusion."""
    (d10, d11), (d20, d21, d22) = drift, np.pad(diffusion, (0, 3 - len(diffusion)))
    generator = [[0, 0, 0], [d10, d11, 0], [2 * d20, 2 * (d10 + d21), 2 * (d11 + d22)]]
    _, mean, square = map(Polynomial, linalg.expm(tau * np.array(generator, float)))
    x = Polynomial([0, 1])
    return mean - x, square - 2 * x * mean + x * x


def chain(drift, diffusion, x, tau):
    """The transition matrix over a time τ on an even grid, by a dense matrix exponential."""
    d1, d2, h = Polynomial(drift)(x), Polynomial(diffusion)(x), x[1] - x[0]
    rates = np.diag((d2 / h**2 + d1 / (2 * h))[:-1], 1) + np.diag((d2 / h**2 - d1 / (2 * h))[1:], -1)
    return linalg.expm(tau * (rates - np.diag(rates.sum(1))))


def binned_moments(sigma, x, p, a, b, edges):
    """M1 and M2 of each bin, as columns, from p, A and B on a fine even grid."""
    t = (edges[:, None] - x) / sigma
    w0, w1 = np.diff(stats.norm.cdf(t), axis=0), -sigma * np.diff(stats.norm.pdf(t), axis=0)
    w2 = sigma**2 * (w0 - np.diff(t * stats.norm.pdf(t), axis=0))
    return np.stack([(w0 * a - w1) @ p, (w0 * (b + sigma**2) - 2 * w1 * a + w2) @ p], axis=1) / (w0 @ p)[:, None]


def kalman(y, sigma, drift, d20, dt):
    """The log-likelihood, and the smoothed mean and standard deviation, of an Ornstein–Uhlenbeck process."""
    level, spread, phi = -drift[0] / drift[1], -d20 / drift[1], np.exp(drift[1] * dt)
    predicted, filtered = np.empty((2, len(y), 2))
    mean, variance, total = 0.0, spread, 0.0
    for t, value in enumerate(y - level):
        predicted[t] = mean, variance
        if not np.isnan(value):
            width = variance + sigma**2
            total -= (np.log(2 * np.pi * width) + (value - mean) ** 2 / width) / 2
            mean, variance = mean + variance / width * (value - mean), variance * sigma**2 / width
        filtered[t] = mean, variance
        mean, variance = phi * mean, phi**2 * variance + spread * (1 - phi**2)
    for t in range(len(y) - 2, -1, -1):
        gain = filtered[t, 1] * phi / predicted[t + 1, 1]
        filtered[t] += [gain, gain**2] * (filtered[t + 1] - predicted[t + 1])
    return total, level + filtered[:, 0], np.sqrt(np.maximum(filtered[:, 1], 0))


def capped_kalman(y, sigma, drift, d20, dt):
    """Its log-likelihood where a sample may also be a spike or a jump, which together have a small, flat density.

    The three readings of each sample are merged into one Gaussian with their mean and variance.
    """
    level, spread, phi = float(-drift[0] / drift[1]), float(-d20 / drift[1]), math.exp(drift[1] * dt)
    noise, kick = float(sigma) ** 2, spread * (1 - phi**2)
    mean, variance, total, floor = 0.0, spread, 0.0, 6e-9 / math.sqrt(noise + kick)
    for value in (y - level).tolist():
        if value == value:
            width, miss = variance + noise, value - mean
            density = math.exp(-miss * miss / width / 2) / math.sqrt(2 * math.pi * width)
            total += math.log(density + floor)
            usual, odd = density / (density + floor), floor / 2 / (density + floor)
            step = variance / width * miss
            move = usual * step + odd * miss
            square = usual * (variance * noise / width + step * step) + odd * (variance + noise + miss * miss)
            mean, variance = mean + move, square - move * move
        mean, variance = phi * mean, phi**2 * variance + kick
    return total


def grid_filter(y, sigma, drift, diffusion, dt, x):
    """The same three for any model, by dense forward and backward passes on the even grid x."""
    moves, belief = chain(drift, diffusion, x, dt), grid_density(drift, diffusion, x)
    seen = np.nan_to_num(stats.norm.pdf(y[:, None], x, sigma), nan=1.0)
    belief, total, forward = belief / belief.sum(), 0.0, np.empty(seen.shape)
    for t in range(len(y)):
        evidence = belief @ seen[t]
        total, forward[t] = total + np.log(evidence), belief * seen[t] / evidence
        belief = forward[t] @ moves
    later = np.ones(len(x))
    for t in range(len(y) - 1, -1, -1):
        forward[t] *= later / (forward[t] @ later)
        later = moves @ (seen[t] * later / later.max())
    mean = forward @ x
    return total, mean, np.sqrt(forward @ x**2 - mean**2)


def linear_covariance(lags, rate, d20, exposure=0.0, response=0.0):
    """Of the samples of a linear process, and of x with one `lags` later; by quadrature."""

    def sensor(age):
        if not response:
            return np.exp(-rate * age)
        if np.isclose(rate * response, 1):
            return age / response * np.exp(-rate * age)
        return (np.exp(-rate * age) - np.exp(-age / response)) / (1 - rate * response)

    nodes, weights = np.polynomial.legendre.leggauss(40)

    def sample(age):
        """What a kick of x leaves in a sample."""
        if not exposure:
            return np.where(age > 0, sensor(np.maximum(age, 0)), 0)
        age = np.maximum(age, 0)[..., None]
        span = np.minimum(age, exposure)
        return (sensor(age - span * (nodes + 1) / 2) * weights * span).sum(-1) / (2 * exposure)

    def product(one, other, lag):
        bends = np.array([0, exposure, -lag, exposure - lag])
        steps = np.append(0, np.geomspace(min(response or np.inf, 1 / rate) / 2, 45 * max(response, 1 / rate), 8))
        edges = np.unique(np.maximum(np.add.outer(bends, steps), max(-lag, 0)))
        age = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
        return d20 * (one(age) * other(age + lag) * weights).sum(1) @ np.diff(edges)

    hidden = [product(lambda age: np.exp(-rate * age), sample, lag) for lag in lags]
    return np.array([product(sample, sample, abs(lag)) for lag in lags]), np.array(hidden)


def dense_gaussian(y, dt, drift, diffusion, sigma, exposure, response, sigma_corr, tau_corr, near=None, ticks=None):
    """The log-likelihood of a linear model with an instrument, and the mean and std of x, from whole matrices.

    `ticks` are the samples' times, in whole steps of dt.
    """
    n, rate, seen = len(y), -drift[1], np.flatnonzero(~np.isnan(y))
    ticks = np.arange(n) if ticks is None else ticks
    lags, which = np.unique(ticks[seen] - ticks[:, None], return_inverse=True)
    own, hidden = linear_covariance(lags * dt, rate, diffusion[0], exposure, response)
    own = own + (sigma_corr**2 * np.exp(-abs(lags) * dt / tau_corr) if sigma_corr else 0)
    covariance, shared = own[which][seen] + sigma**2 * np.eye(len(seen)), hidden[which]
    total = stats.multivariate_normal(np.full(len(seen), drift[0] / rate), covariance).logpdf(y[seen])
    gain = linalg.solve(covariance, shared.T).T
    variance = diffusion[0] / rate - (gain * shared).sum(1)
    return total, drift[0] / rate + gain @ (y[seen] - drift[0] / rate), np.sqrt(np.maximum(variance, 0))


def window_sums(y, t, edges, ends):
    """[bin, window] holds the count, Σd, Σd² and Σlag of all pairs with ends[k] ≤ lag < ends[k + 1].

    Those of one sample weigh at most 1 and twice the window's length.
    """
    first, second = np.triu_indices(len(y), 1)
    d, lag, sums = y[second] - y[first], t[second] - t[first], []
    for low, high in itertools.pairwise(ends):
        own, most = np.isfinite(d) & (lag >= low) & (lag < high), 1 + 2 * (high - low)
        weight = most / np.maximum(np.bincount(first[own])[first[own]], most)
        sums.append(
            [np.histogram(y[first[own]], edges, weights=weight * w)[0] for w in (1, d[own], d[own] ** 2, lag[own])]
        )
    return np.moveaxis(sums, 2, 0)


def free_likelihood(tracks, sigma, d20, speed, exposure=0.0):
    """Of the increments of (times, values) pairs, from whole matrices."""
    s, total = sigma**2 - d20 * exposure / 3, 0.0
    for t, y in tracks:
        h, neighbours = np.diff(t), np.eye(len(t) - 1, k=1)
        covariance = np.diag(2 * d20 * h + 2 * s) - s * (neighbours + neighbours.T)
        total += stats.multivariate_normal(speed * h, covariance).logpdf(np.diff(y))
    return total
