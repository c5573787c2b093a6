"""The benchmarks' baselines: removal estimators as a careful person would write them without JAX.

The compiled ones are hand-derived Newton steps in one unknown, started at the data's own estimate,
with no safeguards. Each takes a row of catches for each replicate, and gives N.
"""

import numba
import numpy as np
from scipy.optimize import fsolve

compiled = numba.njit(error_model="numpy")
MQLE, CMLE, UMLE = range(3)


def draws(rng, catch, N, count):
    """The augmented bootstrap, by NumPy's multinomial."""
    N = max(N, catch.sum())
    return rng.multinomial(round(N), np.append(catch, N - catch.sum()) / N, count)[:, :-1]


@compiled
def mqle_equal(draws, start):
    """Solve sum u_k / (N - D_(k-1)) = t D / sum (N - D_(k-1))."""
    result = np.empty(len(draws))
    for i, u in enumerate(draws):
        N, t = start, len(u)
        for _ in range(50):
            removed = value = slope = exposed = 0.0
            for k in range(t):
                left = N - removed
                share = u[k] / left
                value += share
                slope -= share / left
                exposed += left
                removed += u[k]
            value, slope = value - t * removed / exposed, slope + t * t * removed / exposed**2
            step = -value / (slope + 2 * value / N)  # on N^2 times the equation, which is nearly linear
            N = max(N + step, (N + removed) / 2)
            if abs(step) < 1e-8 * N:
                break
        result[i] = N
    return result


@compiled
def _log_share_unseen(N, D, method):
    """log (N - D)/N, or its digamma form with two terms of the series; and its slope in N."""
    if method == CMLE:
        return np.log1p(-D / N), 1 / (N - D) - 1 / N
    a, b = N - D + 0.5, N + 0.5
    return np.log(a / b) + (1 / a**2 - 1 / b**2) / 24, 1 / a - 1 / b


@compiled
def likelihood_equal(draws, start, method):
    """Solve log (N - D)/N = t log(1 - p), with p = D / sum (N - D_(k-1))."""
    result = np.empty(len(draws))
    for i, u in enumerate(draws):
        N, t, D, before = start, len(u), 0.0, 0.0
        for k in range(t):
            before += D
            D += u[k]
        for _ in range(50):
            exposed = t * N - before
            value, slope = _log_share_unseen(N, D, method)
            value -= t * np.log1p(-D / exposed)
            slope -= t * t * D / (exposed * (exposed - D))
            step = -value / (slope + 2 * value / N)
            N = max(N + step, (N + D) / 2)
            if abs(step) < 1e-8 * N:
                break
        result[i] = N
    return result


@compiled
def any_effort(draws, effort, start, method):
    """Newton in the rate. Eq. 2.5b gives N at each rate, and `d` marks a slope in the rate."""
    result = np.empty(len(draws))
    for i, u in enumerate(draws):
        rate = start
        for _ in range(50):
            D = top = bottom = d_top = d_bottom = 0.0
            Q = 1.0
            for k in range(len(u)):
                p = rate * effort[k]
                w = 1 / (1 - p)
                top += (u[k] + D * p) * w
                bottom += p * w
                D += u[k]
                d_top += D * effort[k] * w * w
                d_bottom += effort[k] * w * w
                Q *= 1 - p
            N = top / bottom
            d_N = (d_top - N * d_bottom) / bottom
            if method == MQLE:
                value, slope, left = -bottom, -d_bottom, N
                for k in range(len(u)):
                    w, each = 1 / (1 - rate * effort[k]), 1 / left
                    share = u[k] * w * each
                    value += share
                    slope += share * (effort[k] * w - d_N * each)
                    left -= u[k]
            else:
                value, slope = _log_share_unseen(N, D, method)
                value, slope = value - np.log(Q), slope * d_N + bottom / rate
            step = -value / (slope - 2 * value / rate)  # the equations vanish as the rate squared
            rate = min(max(rate + step, rate / 2), 1.2 * rate)
            if abs(step) < 1e-8 * rate:
                break
        result[i] = N + d_N * step
    return result


def by_coverage(u, effort, method):
    """Eqs. 2.13, 2.23 and 2.22 for one set of catches. The method is 0, 1 or 2."""
    first, N, before = u[0] / effort[0], np.nan, 0.0
    for k in range(1, len(u)):
        before += u[k - 1]
        C = 1 - u[k] / effort[k] / first
        N = before / C if C > 1e-14 else N
    if method == 0:
        return N
    gamma_squared = max(N / u[0] * (1 - u[1] / effort[1] / first) - 1, 0)
    before = spent = top = bottom = 0.0
    for k in range(1, len(u)):
        before, spent = before + u[k - 1], spent + effort[k - 1]
        C = 1 - u[k] / effort[k] / first
        if C > 1e-14:
            D_star = before + spent * u[k - 1] / effort[k - 1] * gamma_squared
            weight = effort[k] ** 2 / max(u[k], 1e-12)
            N, top, bottom = D_star / C, top + weight * D_star, bottom + weight * C
    return N if method == 1 else top / bottom


_by_coverage = compiled(by_coverage)


@compiled
def coverages(draws, effort, method):
    result = np.empty(len(draws))
    for i, u in enumerate(draws):
        result[i] = _by_coverage(u, effort, method)
    return result


def equations(theta, u, effort=1.0, method=MQLE):
    """Eqs. 2.5 and 2.8."""
    left, p = theta[0] - (u.cumsum() - u), theta[1] * effort
    r = (u - left * p) / (1 - p)
    return (r / left).sum() if method == MQLE else 1 - u.sum() / theta[0] - (1 - p).prod(), r.sum()


def by_scipy(draws, start, *options):
    """A row of N and the rate for each replicate."""
    return np.array([fsolve(equations, start, args=(u, *options), full_output=True)[0] for u in draws])


@compiled
def huggins_mt(draws, caught, x, start):
    """Newton in an intercept for each occasion and the slope of `x`. A draw has a count for each animal."""
    t = caught.shape[1]
    result, p = np.empty(len(draws)), np.empty(t)
    for r, counts in enumerate(draws):
        theta = start.copy()
        for _ in range(50):
            score, information, N = np.zeros(t + 1), np.zeros((t + 1, t + 1)), 0.0
            odds = np.exp(theta[:t])
            for i in np.flatnonzero(counts):
                own, missed, captures = np.exp(theta[t] * x[i]), 1.0, 0.0
                for j in range(t):
                    p[j] = odds[j] * own / (1 + odds[j] * own)
                    missed *= 1 - p[j]
                    captures += p[j]
                each = counts[i] / (1 - missed)
                shared = each * missed / (1 - missed)
                N += each
                for j in range(t):
                    residual = counts[i] * caught[i, j] - each * p[j]
                    score[j] += residual
                    score[t] += residual * x[i]
                    information[j, j] += each * p[j] * (1 - p[j])
                    for k in range(j + 1):
                        information[j, k] -= shared * p[j] * p[k]
                    across = (each * (1 - p[j]) - shared * captures) * p[j] * x[i]
                    information[t, j] += across
                    information[t, t] += across * x[i]
            step = np.linalg.solve(information + np.tril(information, -1).T, score)
            theta += step
            if np.abs(step).max() < 1e-8:
                break
        result[r] = N
    return result
