"""Simulate the closed models: convergence, the level and power of the tests, and the Mh theory.

    python experiments/peers/closed_checks.py        (needs the `bench` extra; about five minutes)

Exits with 1 if a search fails to converge or disagrees with the slow one.
"""

import sys
from collections import Counter
from pathlib import Path

import jax
import numpy as np

import jaxcap as jc

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
import reference_closed as reference

jax.config.update("jax_enable_x64", True)

SETS, SAMPLE, RUNS = 2000, 40, 4000
EVEN, UNEVEN = np.full(5, 0.3), np.array([0.2, 0.35, 0.3, 0.4, 0.25])
# The chances by occasion, phi, and how far above or below them each half of the animals is.
TRUTH = {
    "M0": (EVEN, 1, 0),
    "Mt": (UNEVEN, 1, 0),
    "Mb": (EVEN, 1.7, 0),
    "Mtb": (UNEVEN, 1.7, 0),
    "Mh": (EVEN, 1, 0.6),
}


def convergence():
    wrong = 0
    for method in ("umle", "cmle", "mqle"):
        statuses, sampled, differ = Counter(), 0, 0
        for t in range(3, 13):
            n, u = reference.simulate(np.random.default_rng(t), SETS, t)
            fits = getattr(jc.closed, method)(jc.OccasionCounts(n, u), model="Mtb")
            statuses.update(str(jc.Status(status)) for status in fits.status.tolist())
            usable = (fits.status != jc.Status.NOT_IDENTIFIABLE) & (n > u).any(axis=1)
            for i in np.flatnonzero(usable)[:SAMPLE]:
                sampled, differ = (
                    sampled + 1,
                    differ + (not reference.agrees(float(fits.N[i]), n[i], u[i], method)),
                )
        print(f"Mtb {method}: {dict(statuses)}; {differ} of {sampled} differ from the slow search")
        wrong += differ + statuses["not_converged"]
    return wrong


def draw(truth, N, runs):
    p, phi, spread = TRUTH[truth]
    own = 1 + spread * np.resize([-1, 1], (runs, N, 1))
    return reference.draw_histories(np.random.default_rng(N), own * p, phi)


def tests():
    pairs = [("M0", "Mt"), ("M0", "Mb"), ("Mt", "Mtb"), ("Mb", "Mtb")]
    names = [f"{a}:{b}" for a, b in pairs] + ["Mt:Mtb, full", "Leslie", "published", "fit of Mtb"]
    print("\nRejected at 5%, in percent\n| N | Truth |", " | ".join(names), "|")
    for N in (100, 400):
        for truth in TRUTH:
            data = jc.Histories(draw(truth, N, RUNS))
            results = [jc.closed.likelihood_ratio(data, *pair) for pair in pairs]
            results.append(jc.closed.likelihood_ratio(data, "Mt", method="umle"))
            results += [jc.closed.leslie_test(data, form=form) for form in ("exact", "published")]
            results.append(jc.closed.goodness_of_fit(data))
            print(f"| {N} | {truth} |", " | ".join(f"{100 * np.mean(r.P < 0.05):.1f}" for r in results), "|")


if __name__ == "__main__":
    failures = convergence()
    tests()
    sys.exit(int(failures > 0))
