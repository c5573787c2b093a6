"""Chao, Chu and Hsu's equations as printed, solved slowly with SciPy. Nothing here uses jaxcap."""

import numpy as np
from reference import size_equation
from scipy.optimize import brentq
from scipy.special import gammaln, xlog1py, xlogy

FARTHEST = 300  # times the number seen; the printed equations lose their digits beyond


def chances(N, n, u, model):
    """p_j and phi, by maximum likelihood at this N."""
    m, M, ones = n - u, np.cumsum(u) - u, np.ones(len(n))
    if model == "M0":
        return n.mean() / N * ones, 1
    if model == "Mt":
        return n / N, 1
    if model == "Mb":
        p = u.sum() / np.sum(N - M)
        return p * ones, m.sum() / M.sum() / p

    def p_at(phi):
        A = N + phi * n + (phi - 1) * (M - m)
        return np.where(M > 0, 2 * n / (A + np.sqrt(np.maximum(A**2 - 4 * N * phi * n, 0))), n / N)

    def score(log_phi):
        """2.2b, taken through 2.2c, since it is 0/0 where every marked animal was caught."""
        p = np.minimum(p_at(np.exp(log_phi)), 1 - 1e-16)
        return np.sum(((u - (N - M) * p) / (1 - p))[M > 0])

    phi = np.exp(brentq(score, -25, 25, xtol=1e-15))
    return p_at(phi), phi


def equation(N, n, u, method, model):
    return size_equation(N, u, chances(N, n, u, model)[0], method)


def solutions(n, u, method, model="Mtb"):
    """Every N that the equation points to from both sides: D for the boundary, inf for no finite N."""
    n, u = np.asarray(n, float), np.asarray(u, float)
    grid = u.sum() * (1 + np.geomspace(1e-6, FARTHEST, 61))
    up = np.array([equation(N, n, u, method, model) > 0 for N in grid])
    crossings = np.flatnonzero(up[:-1] & ~up[1:])
    roots = [brentq(equation, grid[i], grid[i + 1], args=(n, u, method, model)) for i in crossings]
    return [u.sum()] * int(not up[0]) + roots + [np.inf] * int(up[-1])


def agrees(N, n, u, method, model="Mtb"):
    """Whether N, or NaN for unbounded, is a solution."""
    N = N if u.sum() * (1 + FARTHEST) > N else np.inf
    return np.isclose(solutions(n, u, method, model), N, rtol=2e-6).any()


def log_likelihood(N, n, u, model):
    n, u = np.asarray(n, float), np.asarray(u, float)
    (p, phi), m, M = chances(N, n, u, model), n - u, np.cumsum(u) - u
    terms = xlogy(u, p) + xlog1py(N - M - u, -p) + xlogy(m, phi * p) + xlog1py(M - m, -np.minimum(phi * p, 1))
    return gammaln(N + 1) - gammaln(N - u.sum() + 1) + terms.sum()


def covariance(N, p, phi):
    """Of (N, p_1, ..., p_t, phi), by inverting the whole information matrix."""
    t, information = len(p), 0
    left = N * np.cumprod(np.append(1, 1 - p[:-1]))
    for j, at in enumerate(np.eye(t)):
        first, again = np.r_[p[j], left[j] * at, 0], np.r_[0, phi * at, p[j]]
        information += np.outer(first, first) / (left[j] * p[j] * (1 - p[j]))
        information += np.outer(again, again) * (N - left[j]) / (phi * p[j] * (1 - phi * p[j]))
    return np.linalg.inv(information)


def draw_counts(rng, N, p, phi):
    """n and u for each N, with a row of p and a phi for each."""
    n, u, marked = np.zeros(p.shape), np.zeros(p.shape), np.zeros_like(N)
    for j in range(p.shape[1]):
        fresh = rng.binomial(N - marked, p[:, j])
        n[:, j], u[:, j] = fresh + rng.binomial(marked, phi * p[:, j]), fresh
        marked = marked + fresh
    return n, u


def simulate(rng, sets, t):
    """Mtb studies with N from 30 to 10,000, phi from 0.3 to 4, and p_j from 0.01 to 0.95."""
    N = np.round(30 * (10_000 / 30) ** rng.random(sets)).astype(int)
    phi = 0.3 * (4 / 0.3) ** rng.random(sets)
    most = rng.uniform(0.04, 0.95, sets) / np.maximum(phi, 1)
    return draw_counts(rng, N, np.maximum(most[:, None] * rng.uniform(0.3, 1, (sets, t)), 0.01), phi)


def draw_histories(rng, p, phi=1):
    """A 0/1 matrix from each animal's chance on each occasion, on the last two axes."""
    caught, marked = np.zeros(p.shape, bool), np.zeros(p.shape[:-1], bool)
    for j in range(p.shape[-1]):
        caught[..., j] = rng.random(marked.shape) < np.where(marked, phi, 1) * p[..., j]
        marked |= caught[..., j]
    return caught
