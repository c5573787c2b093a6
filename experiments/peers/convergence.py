"""Do the three iterative estimators converge on 100,000 simulated sets, under every link?

    python experiments/peers/convergence.py        (needs the `test` extra)

N runs from 10 to 1e6, p from 0.02 to 0.95, and the passes from 2 to 7. A sample is checked against
the tests' slow bracketing search. Exits with 1 if a set fails to converge or the sample disagrees.
"""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxcap as jc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
import reference

jax.config.update("jax_enable_x64", True)

SETS, SAMPLE = 100_000, 200
CHUNK = 500  # a batch waits for its slowest member


def main():
    faults = 0
    for link in ("multiplicative", "poisson", "logistic"):
        rng = np.random.default_rng(0)
        catch, effort = reference.simulate(rng, SETS, 7, equal_share=0 if link == "logistic" else 0.5)
        for method in ("mqle", "cmle", "umle"):
            chunks = zip(np.split(catch, SETS // CHUNK), np.split(effort, SETS // CHUNK), strict=True)
            fits = [getattr(jc.removal, method)(jc.Removals(u, e), link=link) for u, e in chunks]
            N, status = np.concatenate([f.N for f in fits]), np.concatenate([f.status for f in fits])
            sample = rng.choice(np.flatnonzero(status != jc.Status.NOT_IDENTIFIABLE), SAMPLE, replace=False)
            differ = sum(not reference.agrees(N[i], catch[i], effort[i], method, link) for i in sample)
            tally = ", ".join(f"{jc.Status(s)} {n}" for s, n in enumerate(np.bincount(status)) if n)
            print(f"{method}, {link}: {tally}; {differ} of {SAMPLE} differ from the slow search", flush=True)
            faults += differ + np.sum(status == jc.Status.NOT_CONVERGED)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
