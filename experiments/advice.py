"""How good is the comparison's choice between `mqle` and `mqle_h`?

    python experiments/advice.py

The populations are trials 2, 5, 8 and 11 of Chao and Chang (1999, Table 4): four equal groups of animals
with mean catchability 0.3, in five passes of equal effort. The estimates have heavy tails, so the
table gives the median absolute error.
"""

import jax
import numpy as np

import jaxcap as jc
from jaxcap.removal.diagnostics import heterogeneity

jax.config.update("jax_enable_x64", True)

RUNS, PASSES = 10_000, 5
TRIALS = [(0.3, 0.3, 0.3, 0.3), (0.18, 0.24, 0.36, 0.42), (0.15, 0.18, 0.3, 0.57), (0.12, 0.18, 0.24, 0.66)]


def main():
    rng = np.random.default_rng(0)
    print("| N | True CV | `mqle_h` advised | Error of `mqle` | Of `mqle_h` | Of the advised |")
    print("|--:|--:|--:|--:|--:|--:|")
    for N in (100, 400, 4000):
        for rates in TRIALS:
            groups = [np.append(p * (1 - p) ** np.arange(PASSES), (1 - p) ** PASSES) for p in rates]
            data = jc.Removals(rng.multinomial(N // 4, groups, (RUNS, 4)).sum(axis=1)[:, :-1])
            equal, unequal = jc.removal.mqle(data), jc.removal.mqle_h(data)
            advised = jax.vmap(heterogeneity)(data)[1] & unequal.ok & (unequal.N > equal.N)
            estimates = equal.N, unequal.N, np.where(advised, unequal.N, equal.N)
            errors = " | ".join(f"{np.nanmedian(np.abs(x / N - 1)):.1%}" for x in estimates)
            print(f"| {N} | {np.std(rates) / np.mean(rates):.2f} | {advised.mean():.0%} | {errors} |")


if __name__ == "__main__":
    main()
