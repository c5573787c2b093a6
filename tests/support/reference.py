"""The papers' equations as printed, solved slowly with SciPy. Nothing here uses jaxcap."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import digamma, expit, gammaln, xlog1py, xlogy

FARTHEST = 1e3  # times the number seen; the printed equations lose their digits beyond


def chances(N, u, e, link):
    """Each pass's p, by maximum likelihood at this N."""
    stay = N - np.cumsum(u)
    if link == "logistic":
        X = np.stack([np.ones_like(e), (e - e.mean()) / e.std()], axis=1)
        offset = np.log(u.sum() / stay.sum())

        def loss(b):
            logit = offset + X @ b
            return np.sum(u * np.logaddexp(0, -logit) + stay * np.logaddexp(0, logit)) / u.sum()

        b = minimize(loss, np.zeros(2)).x
        for _ in range(30):
            p, q = expit(offset + X @ b), expit(-offset - X @ b)
            b = b + np.linalg.solve(X.T * ((u + stay) * p * q) @ X, X.T @ (u * q - stay * p))
        return expit(offset + X @ b)
    if link == "poisson":
        top = 2 * u.sum() / np.sum(e * stay)
        rate = brentq(
            lambda r: np.sum(e * (u / np.expm1(np.minimum(r * e, 700)) - stay)),
            1e-200,
            top,
            xtol=1e-200,
            maxiter=2000,
        )
        return -np.expm1(-rate * e)
    rate = brentq(lambda r: np.sum(u - stay * r * e / (1 - r * e)), 0, (1 - 1e-15) / e.max(), xtol=1e-200)
    return rate * e


def equation(N, u, e, method, link):
    return size_equation(N, u, chances(N, u, e, link), method)


def size_equation(N, u, p, method):
    """Positive when N should be larger."""
    p = np.minimum(p, 1 - 1e-16)
    left, D, log_Q = N - np.cumsum(u) + u, u.sum(), np.log1p(-p).sum()
    if method == "mqle":
        return np.sum((u - left * p) / (left * (1 - p)))
    if method == "cmle":
        return log_Q - np.log1p(-D / N)
    return digamma(N + 1) - digamma(N - D + 1) + log_Q


def solutions(
    u,
    e,
    method,
    link="multiplicative",
):
    """Every N that the equation points to from both sides: D for the boundary, inf for no finite N."""
    u, e = np.asarray(u, float), np.asarray(e, float)
    D = u.sum()
    grid = D * (1 + np.geomspace(1e-7, FARTHEST, 61))
    up = np.array([equation(N, u, e, method, link) > 0 for N in grid])
    crossings = np.flatnonzero(up[:-1] & ~up[1:])
    roots = [brentq(equation, grid[i], grid[i + 1], args=(u, e, method, link)) for i in crossings]
    return [D] * int(not up[0]) + roots + [np.inf] * int(up[-1])


def agrees(N, u, e, method, link):
    """Whether N, or NaN for unbounded, is a solution."""
    if method == "mqle" and u[e > 0][-1] == u.sum():  # 2.5a holds at every N
        return np.isnan(N)
    N = N if u.sum() * (1 + FARTHEST) > N else np.inf
    return np.isclose(solutions(u[e > 0], e[e > 0], method, link), N, rtol=1e-6).any()


def profile_log_likelihood(N, u, e, link="multiplicative"):
    u, e = np.asarray(u, float), np.asarray(e, float)
    p = chances(N, u, e, link)
    return gammaln(N + 1) - gammaln(N - u.sum() + 1) + np.sum(xlogy(u, p) + xlog1py(N - np.cumsum(u), -p))


def simulate(rng, sets, passes, equal_share):
    """Catches and efforts for N from 10 to 1e6 and p from 0.02 to 0.95, with 2 to `passes` passes made."""
    left = np.round(10 ** rng.uniform(1, 6, sets)).astype(int)
    effort = np.where(rng.random((sets, 1)) < equal_share, 1, rng.uniform(0.2, 1, (sets, passes)))
    effort *= np.arange(passes) < rng.integers(2, passes + 1, (sets, 1))
    p = rng.uniform(0.02, 0.95, (sets, 1)) * effort / effort.max(axis=1, keepdims=True)
    catch = np.empty((sets, passes))
    for k in range(passes):
        caught = rng.binomial(left, p[:, k])
        catch[:, k], left = caught, left - caught
    return catch, effort
