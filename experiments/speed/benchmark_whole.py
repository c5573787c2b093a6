"""Time 100,000 three-pass sites through `zippin` and `carle_strub`, beside compiled loops that count up.

    python experiments/speed/benchmark_whole.py        (needs the `bench` extra)

Both ways give N, p and the standard error. Exits with 1 if ours takes over twice as long, or they disagree.
"""

import sys

import jax
import numpy as np
from benchmark import heading, race
from loops import compiled

import jaxcap as jc

SITES = 100_000


@compiled
def counted_up(catches, prior):
    """As FSA does it, with Zippin's variance. A catch that gives no estimate is told at once."""
    result = np.full((len(catches), 3), np.nan)
    for site, u in enumerate(catches):
        k, D, X = len(u), 0.0, 0.0
        for catch in u:
            X, D = X + D, D + catch
        if not prior and 2 * X <= D * (k - 1) - k:
            continue
        N = D
        while True:
            top, bottom = (N + 1, N - D + 1) if prior else (N + 0.5, N - D + 0.5)
            for i in range(k):
                top *= k * N - X - D + prior * (1 + i)
                bottom *= k * N - X + prior * (2 + i)
            if top < bottom:
                break
            N += 1
        p = D / (k * N - X)
        Q = (1 - p) ** k
        result[site] = N, p, np.sqrt(N * Q * (1 - Q) / ((1 - Q) ** 2 - (k * p) ** 2 * (1 - p) ** (k - 1)))
    return result


def survey(fewest, most):
    rng = np.random.default_rng(0)
    p = rng.uniform(0.3, 0.7, (SITES, 1))
    cells = np.hstack([p * (1 - p) ** np.arange(3), (1 - p) ** 3])
    return rng.multinomial(rng.integers(fewest, most, SITES), cells)[:, :3].astype(float)


def main():
    heading()
    missed = []
    for sizes in [(20, 200), (200, 2000)]:
        catches = survey(*sizes)
        data = jax.device_put(jc.Removals(catches))
        for name, prior in [("zippin", False), ("carle_strub", True)]:
            estimator, job = getattr(jc.removal, name), f"`{name}`, N from {sizes[0]} to {sizes[1]:,}"
            loop = {"compiled loop": (lambda _, u=catches, prior=prior: counted_up(u, prior)[:, 0], 2)}
            missed += race(job, lambda _, fit=estimator, data=data: fit(data).N, loop)
            if not np.array_equal(estimator(data).N, counted_up(catches, prior)[:, 0], equal_nan=True):
                missed.append(f"{job}: some site's N differs")
    print("MISSED: " + "; ".join(missed) if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
