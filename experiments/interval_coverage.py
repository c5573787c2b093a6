"""How often do the 95% intervals of `cmle` and `mqle` cover the true N, when their model holds?

    python experiments/interval_coverage.py [RUNS]

Each run is a simulated study with equal effort and a bootstrap of 1,000 replicates. Coverage is among
the runs that gave an estimate. Exits with 1 if a default interval is outside 93-97% by more than two
Monte Carlo errors.
"""

import sys

import jax
import numpy as np

import jaxcap as jc

jax.config.update("jax_enable_x64", True)

# N, p and the number of passes. In the last five the catch is nearly complete.
DESIGNS = [
    (30, 0.5, 3), (50, 0.3, 3), (50, 0.6, 3), (100, 0.4, 3), (100, 0.2, 5), (400, 0.25, 5), (400, 0.5, 3),
    (400, 0.15, 4), (2000, 0.3, 3), (30, 0.7, 3), (30, 0.5, 5), (60, 0.65, 4), (100, 0.7, 4), (200, 0.7, 3),
]  # fmt: skip
KINDS = ["default", "percentile", "log", "profile", "wald"]


def study(estimator):
    """A compiled function from many studies' catches and keys to their intervals of each kind."""

    def intervals(run):
        catch, key = run
        boot = jc.bootstrap(estimator, jc.Removals(catch), key=key)
        return boot.estimate.ok, [boot.interval(0.95, kind) for kind in KINDS]

    return jax.jit(lambda runs: jax.lax.map(intervals, runs))


def main(runs=4000):
    studies = {name: study(getattr(jc.removal, name)) for name in ("cmle", "mqle")}
    print(f"{runs} runs of each design. Coverage in %; the Monte Carlo error is of the default.\n")
    print("| N/p/passes | Method | No estimate | " + " | ".join(KINDS) + " | MC error |")
    print("|---|---|" + "--:|" * (len(KINDS) + 2))
    missed = []
    for seed, (N, p, passes) in enumerate(DESIGNS):
        cells = np.append(p * (1 - p) ** np.arange(passes), (1 - p) ** passes)
        catches = np.random.default_rng(seed).multinomial(N, cells, runs)[:, :-1].astype(float)
        for name, run in studies.items():
            ok, limits = jax.tree.map(
                np.asarray, run((catches, jax.random.split(jax.random.key(seed), runs)))
            )
            cover = [100 * np.mean((ci[ok, 0] <= N) & (ci[ok, 1] >= N)) for ci in limits]
            error = np.sqrt(cover[0] * (100 - cover[0]) / ok.sum())
            figures = " | ".join(f"{x:.1f}" for x in [100 * np.mean(~ok), *cover, error])
            print(f"| {N}/{p}/{passes} | `{name}` | {figures} |", flush=True)
            if not 93 - 2 * error <= cover[0] <= 97 + 2 * error:
                missed.append(f"{name} at {N}/{p}/{passes}")
    print("\nMISSED: " + ", ".join(missed) if missed else "\nAll are 93-97%, within Monte Carlo error.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
