"""Time the Mtb bootstrap beside a SciPy loop, and measure large studies.

    python experiments/speed/benchmark_closed.py        (needs the `bench` extra, and Linux for memory)

Exits with 1 if a target is missed or the two ways disagree.
"""

import subprocess
import sys
import time

import jax
import numpy as np
from scipy.optimize import fsolve

import jaxcap as jc

jax.config.update("jax_enable_x64", True)

REPLICATES, SCIPY_REPLICATES, ROUNDS = 10_000, 1000, 9
MICE = jc.datasets.load("deer-mice")


def equations(theta, n, u, m, M):
    """Chao, Chu and Hsu's 2.8, with p_j from 2.3. In 1/N and phi/N, and rescaled, or fsolve runs away."""
    N, phi = 1 / theta[0], theta[1] / theta[0]
    A = N + phi * n + (phi - 1) * (M - m)
    p = 2 * n / (A + np.sqrt(np.abs(A**2 - 4 * N * phi * n)))
    p[0] = n[0] / N
    residual = (u - (N - M) * p) / (1 - p)
    return N * np.sum(residual * M / (N - M)), residual.sum()


def scipy_loop(seed):
    fit = jc.closed.mqle(MICE, model="Mtb")
    N, phi, p = float(fit.N), float(fit.params["phi"]), np.asarray(fit.params["p"])
    rng, left = np.random.default_rng(seed), round(N) * np.cumprod(np.append(1, 1 - p))
    us = rng.multinomial(round(N), np.append(left[:-1] * p, left[-1]) / round(N), SCIPY_REPLICATES)[:, :-1]
    Ms = us.cumsum(axis=1) - us
    rows = zip(us, rng.binomial(Ms, phi * p), Ms, strict=True)
    with np.errstate(all="ignore"):
        return np.array(
            [
                1 / fsolve(equations, (1 / N, phi / N), (u + m, u, m, M), full_output=True)[0][0]
                for u, m, M in rows
            ]
        )


def jaxcap(seed):
    return np.asarray(
        jc.bootstrap(jc.closed.mqle, MICE, key=jax.random.key(seed), replicates=REPLICATES).samples
    )


def large(animals, occasions, model):
    """Seconds to build, fit and bootstrap after compiling; peak MiB; and the distinct histories."""
    rng = np.random.default_rng(0)
    x = np.stack([rng.random(animals) < 6 / occasions for _ in range(occasions)], axis=1)
    for _ in range(2):
        start = time.perf_counter()
        fit = jc.fit(jc.Histories(x), model=model)
    seconds = time.perf_counter() - start
    assert abs(fit.N / animals - 1) < 0.05
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024
    print(seconds, peak, len(np.unique(np.packbits(x, axis=1), axis=0)))


def main():
    medians = [np.nanmedian(way(0)) for way in (scipy_loop, jaxcap)]  # this also compiles
    times = np.empty((ROUNDS, 2))
    for seed in range(ROUNDS):
        for i, way in enumerate((scipy_loop, jaxcap)):
            start = time.perf_counter()
            count = len(way(seed))
            times[seed, i] = (time.perf_counter() - start) * REPLICATES / count
    ratio = np.median(times[:, 0] / times[:, 1])
    print(
        "Mtb, 10,000 replicates: SciPy loop {:.0f} ms, jaxcap {:.0f} ms".format(
            *1000 * np.median(times, axis=0)
        )
    )
    targets = {
        f"the medians agree ({medians[0]:.1f}, {medians[1]:.1f})": abs(medians[0] - medians[1]) < 5,
        f"at least 100 times faster than the SciPy loop ({ratio:.0f})": ratio >= 100,
    }
    for model in ("Mtb", "Mh"):
        seconds = {}
        for animals, t in [(100_000, 20), (1_000_000, 20), (2000, 200)]:
            command = [sys.executable, __file__, str(animals), str(t), model]
            seconds[animals], peak, distinct = map(float, subprocess.check_output(command).split())
            name = f"{model}, {animals:,} animals with {distinct:,.0f} histories on {t} occasions"
            targets[f"{name}: {seconds[animals]:.1f} s, within 2 GiB ({peak:.0f} MiB)"] = peak < 2048
        growth = seconds[1_000_000] / seconds[100_000]
        targets[f"{model}, ten times the animals takes at most 12 times as long ({growth:.1f})"] = (
            growth <= 12
        )
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(large(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]) if sys.argv[1:] else main())
