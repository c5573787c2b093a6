"""Pooled removal in NumPy and SciPy, written from its equations. It shares no code with jaxcap."""

import numpy as np
from scipy import optimize, stats
from scipy.special import expit, gammaln, logsumexp, xlogy

GRID = np.linspace(-9, 9, 3601)  # of z. The trapezoid rule is exact to rounding for such smooth integrands


def given_z(u, e, logits, mean, kappa):
    """One site's log-likelihood, and the mean and variance of its unseen. `logits` has a row for each z."""
    q = expit(-logits) ** (e / e[0])
    c = np.cumprod(q, axis=1) / q * (1 - q)
    D, Q, pi = u.sum(), q.prod(axis=1), c.sum(axis=1)
    loglik = gammaln(D + 1) + (xlogy(u, c / pi[:, None]) - gammaln(u + 1)).sum(axis=1)
    if mean is None:
        return loglik, D * Q / pi, D * Q / pi**2
    mu = mean * pi
    count = stats.nbinom.logpmf(D, 1 / kappa, 1 / (1 + kappa * mu)) if kappa else stats.poisson.logpmf(D, mu)
    f = mean * Q * (1 + kappa * D) / (1 + kappa * mu)
    return loglik + count, f, f * (1 + kappa * mean) / (1 + kappa * mu)


def sites(catch, effort, logits, means, sigma, kappa):
    """Each one's log-likelihood, N and W."""
    z, found = GRID[:: 1 if sigma else len(GRID)], []
    for i, made in enumerate(effort > 0):
        shifted, mean = logits[i, made][None] + sigma * z[:, None], None if means is None else means[i]
        loglik, f, v = given_z(catch[i, made], effort[i, made], shifted, mean, kappa)
        parts = loglik - z**2 / 2 - logsumexp(-(z**2) / 2)
        weights = np.exp(parts - logsumexp(parts))
        unseen = weights @ f
        found.append([logsumexp(parts), catch[i].sum() + unseen, weights @ (v + f**2) - unseen**2])
    return np.transpose(found)


def fit(of_x, start):
    """x, the log-likelihood, each N, and their covariance. `of_x` gives what `sites` does."""

    def slopes(fn, x, h=1e-3):
        return np.stack([(fn(x + d) - fn(x - d)) / (2 * h) for d in h * np.eye(len(x))], axis=-1)

    def loss(x):
        return -of_x(x)[0].sum()

    x = optimize.minimize(loss, start, jac=lambda x: slopes(loss, x, 1e-5), options={"gtol": 1e-6}).x
    cov, g = np.linalg.inv(slopes(lambda x: slopes(loss, x), x)), slopes(lambda x: of_x(x)[1], x)
    loglik, N, W = of_x(x)
    return x, loglik.sum(), N, np.diag(W) + g @ cov @ g.T
