"""Pooled removal's speed: 40 sites with a site effect beside SciPy, and 100,000 sites.

    python experiments/speed/benchmark_pooled.py        (needs SciPy, and Linux or macOS)

SciPy's BFGS fits the same likelihood by the same quadrature, and then takes the errors by finite differences.
It is timed in two forms: with a loop over the sites, as the likelihood is usually written, and with NumPy
over all the sites at once. `benchmark_start.py` times the command. Exits with 1 if a target is missed or the
fits disagree.
"""

import os
import resource
import subprocess
import sys
import time

import jax
import numpy as np
from scipy import optimize
from scipy.special import log_expit, logsumexp

import jaxcap as jc

POINTS, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
ROUNDS = 7


def survey(sites, seed=0):
    rng = np.random.default_rng(seed)
    p = 1 / (1 + np.exp(-0.5 * rng.normal(size=(sites, 1))))
    cells = np.hstack([p * (1 - p) ** np.arange(3), (1 - p) ** 3])
    return rng.multinomial(rng.integers(10, 61, sites), cells)[:, :3].astype(float)


def integrals(x, D, escapes):
    """Each site's log-likelihood, N and W. D and the escapes are columns, or one site's numbers."""

    def log_joint(z):
        log_q = log_expit(-x[0] - x[1] * z)
        pi = -np.expm1(3 * log_q)
        return D * (log_expit(x[0] + x[1] * z) - np.log(pi)) + escapes * log_q - z**2 / 2, pi

    mode, h = np.zeros(np.shape(D) or 1), 1e-3
    for _ in range(30):
        below, here, above = np.split(log_joint(mode + h * np.arange(-1, 2))[0], 3, axis=-1)
        precision = np.maximum((2 * here - below - above) / h**2, 1)
        mode = mode + (step := np.clip((above - below) / (2 * h) / precision, -2, 2))
        if np.all(step**2 * precision < 1e-4):
            break
    parts, pi = log_joint(mode + POINTS / np.sqrt(precision))
    parts = parts + POINTS**2 / 2 + np.log(WEIGHTS / np.sqrt(precision))
    loglik, f = logsumexp(parts, axis=-1, keepdims=True), D * (1 - pi) / pi
    unseen, square = ((np.exp(parts - loglik) * y).sum(axis=-1) for y in (f, f / pi + f**2))
    return loglik[..., 0], np.squeeze(D) + unseen, square - unseen**2


def by_scipy(catch, loops):
    """The total and its s.e."""
    D, escapes = catch.sum(axis=1), catch @ np.arange(3)

    def of_x(x):
        if loops:
            return np.sum([integrals(x, *site) for site in zip(D, escapes, strict=True)], axis=0)
        return np.sum(integrals(x, D[:, None], escapes[:, None]), axis=1)

    x, steps = optimize.minimize(lambda x: -of_x(x)[0], [0, 0.5], tol=1e-4).x, 1e-3 * np.eye(2)
    g = np.array([of_x(x + a)[1] - of_x(x - a)[1] for a in steps]) / 2e-3
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    bend = [[sum(i * j * of_x(x + i * a + j * b)[0] for i, j in corners) for a in steps] for b in steps]
    _, total, W = of_x(x)
    return total, np.sqrt(W + g @ np.linalg.solve(-np.array(bend) / 4e-6, g))


def timed(fn, times=1):
    start = time.perf_counter()
    for _ in range(times):
        result = jax.block_until_ready(fn())
    return (time.perf_counter() - start) / times, result


def forty_sites():
    rounds, agree = [], True
    for seed in range(ROUNDS + 1):  # the first compiles
        data = jc.SiteRemovals(catch := survey(40, seed))
        ours, estimate = timed(lambda data=data: jc.removal.pooled(data), 50)
        theirs = [timed(lambda loops=loops, catch=catch: by_scipy(catch, loops)) for loops in (True, False)]
        both = [estimate.overall["total"], estimate.overall["total_se"]]
        agree &= all(np.allclose(found, both, rtol=2e-3) for _, found in theirs)
        rounds.append([ours, *(seconds / ours for seconds, _ in theirs)])
    seconds, looped, at_once = np.median(rounds[1:], axis=0)
    print(f"40 sites: {1000 * seconds:.2f} ms. The fits {'agree' if agree else 'DISAGREE'}.")
    print(f"SciPy takes {looped:.0f} times as long with a loop over the sites, and {at_once:.0f} without.")
    return agree and min(looped, at_once) >= 50


def many_sites(layer, sites):
    """In a process of its own: the seconds of a warm fit, and the peak in MiB."""
    jax.config.update("jax_enable_x64", True)
    data, fit = jc.SiteRemovals(survey(int(sites))), jc.fit if layer == "jc.fit" else jc.removal.pooled
    seconds = min(timed(lambda: getattr(fit(data), "N", None))[0] for _ in range(3))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    print(seconds, peak)


def growth(layer):
    def run(sites):
        command, environment = (
            [sys.executable, __file__, layer, str(sites)],
            os.environ | {"JAXCAP_CACHE": "off"},
        )
        return map(
            float, subprocess.run(command, capture_output=True, check=True, env=environment).stdout.split()
        )

    (tenth, _), (seconds, peak) = run(10**4), run(10**5)
    print(f"{layer}, 100,000 sites: {seconds:.1f} s, {seconds / tenth:.1f} times a tenth's; {peak:,.0f} MiB")
    return seconds <= 12 * tenth and peak <= 2048


def main():
    jax.config.update("jax_enable_x64", True)
    return int(not all([growth("jc.removal.pooled"), growth("jc.fit"), forty_sites()]))


if __name__ == "__main__":
    sys.exit(many_sites(*sys.argv[1:]) if sys.argv[1:] else main())
