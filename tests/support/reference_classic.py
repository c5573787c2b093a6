"""The classical estimators the slow way: counting up in exact fractions, and full tables in SciPy."""

from fractions import Fraction
from itertools import product
from math import prod

import numpy as np
from scipy import optimize, special, stats


def counted_up(catch, prior=None, most=3000):
    """Zippin's N, or with a prior Carle and Strub's. None if it passes `most`."""
    k, D = len(catch), sum(catch)
    X, half = sum((k - i) * u for i, u in enumerate(catch, start=1)), Fraction(1, 2)
    for N in range(D, most):
        if prior is None:
            rising = (N + half) * (k * N - X - D) ** k >= (N - D + half) * (k * N - X) ** k
        else:
            top = (N + 1) * prod(k * N - X - D + prior[1] + i for i in range(k))
            rising = top >= (N - D + 1) * prod(k * N - X + sum(prior) + i for i in range(k))
        if not rising:
            return N
    return None


def every_history(t):
    """The empty one first."""
    return np.array(list(product([0, 1], repeat=t)), float)


def mixture_chances(theta, histories):
    """theta: the logit of a class's share, each class's logit, and any effects of the later occasions."""
    effects = np.pad(theta[3:], (histories.shape[1] - len(theta[3:]), 0))
    p = special.expit(theta[1:3, None] + effects)[:, None]
    return special.expit([theta[0], -theta[0]]) @ np.where(histories, p, 1 - p).prod(axis=2)


def best_of(loss, size, starts, seed=0):
    rng = np.random.default_rng(seed)
    fits = [
        optimize.minimize(
            loss, rng.normal(0, 2, size), method="L-BFGS-B", bounds=[(-14, 14)] * size, tol=1e-13
        )
        for _ in range(starts)
    ]
    return min(fits, key=lambda fit: fit.fun)


def mixture(counts, timed=False, starts=12, lowest=False):
    """N and the log-likelihood of the animals seen, from many random starts.

    `lowest` holds one class at a chance of nearly 0, and lets it be very many.
    """
    histories = every_history(t := len(counts).bit_length())

    def loss(theta):
        theta = np.array([theta[0] + 16, -16, *theta[2:]]) if lowest else theta
        chances = mixture_chances(theta, histories)[1:]
        return -special.xlogy(counts, chances / chances.sum()).sum()

    fit = best_of(loss, 3 + timed * (t - 1), starts)
    return counts.sum() / mixture_chances(fit.x, histories)[1:].sum(), -fit.fun


def profile_limits(log_chances, size, counts, peak_near, far, starts=1):
    """Where the full likelihood, maximised at each N, has fallen by half of chi-square's 95% point."""
    D = counts.sum()

    def at(N):
        fit = best_of(lambda theta: -np.append(N - D, counts) @ log_chances(theta), size, starts)
        return special.gammaln(N + 1) - special.gammaln(N - D + 1) - fit.fun

    peak = optimize.minimize_scalar(lambda N: -at(N), bounds=(D, 2 * peak_near), options={"xatol": 0.05})
    cutoff = -peak.fun - stats.chi2.ppf(0.95, 1) / 2
    return [
        optimize.brentq(lambda N: at(N) - cutoff, *ends, xtol=1e-3) for ends in ((D, peak.x), (peak.x, far))
    ]
