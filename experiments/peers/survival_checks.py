"""Do the survival models converge, find the maximum, and keep quiet about what is confounded?

    python experiments/peers/survival_checks.py [STUDIES [SAMPLED [METHOD]]]        (about 15 minutes; needs
    SciPy)

Each method fits so many simulated studies, of 15 to 300 animals with a chance of capture from 0.1 to 0.8.
A sample is fitted again by SciPy, from several starts. A value counts as confounded if two of those searches
reach the maximum and disagree about it. Exits with 1 if any check fails.
"""

import sys
from collections import Counter
from pathlib import Path

import jax
import numpy as np

import jaxcap as jc
from jaxcap.core.tracing import cache

sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))
from reference_survival import Model

PERIODS, STARTS, MOST = (3, 2, 3, 2, 3, 2), 6, 300
FOUR = [{"survival": a, "capture": b} for a in ("~ 1", "~ time") for b in ("~ 1", "~ time")]
ROBUST = [
    ("~ 1", "~ time", "none"),
    ("~ time", "~ time", "random"),
    ("~ 1", "~ time", "markov"),
    ("~ time", "~ time + behaviour", "markov"),
]
MODELS = {
    "cjs": FOUR,
    "popan": FOUR,
    "robust": [{"periods": PERIODS, "survival": a, "capture": b, "emigration": c} for a, b, c in ROBUST],
}


def simulated(method, i):
    rng, key = np.random.default_rng(i), jax.random.key(i)
    animals, entry = int(15 * (MOST / 15) ** rng.random()), np.append(rng.uniform(1, 5), np.ones(5))
    lives, p = {"entry": entry, "survival": rng.uniform(0.3, 0.98)}, rng.uniform(0.1, 0.8)
    if method == "robust":
        moves = {"leave": rng.uniform(0, 0.4), "stay_away": rng.uniform(0, 0.8)}
        data = jc.simulate.robust(
            key, [0.7 * p] * MOST, [1] * sum(PERIODS), periods=PERIODS, **lives, **moves
        )
    else:
        data = jc.simulate.popan(key, [p] * MOST, [1] * 6, **lives)
    return jc.Histories(np.asarray(data.matrix)[:animals])


def faults(method, options, data, estimate, sampled):
    """In words."""
    params = estimate.params
    if (estimate.status == jc.Status.NOT_CONVERGED).any():
        yield "not converged"
    if options["survival"] == options["capture"] == "~ time" and method != "robust":
        confounded = [params["survival"][-2], params["capture"][-1], params["N"][-1], params["N"][0]]
        if np.isfinite([*confounded, estimate.overall.get("superpopulation", np.nan)]).any():
            yield "a value that is always confounded"
    if not sampled or np.isnan(estimate.overall["loglik"]):
        return
    ends, height = Model(data, method, **options).searches(STARTS), estimate.overall["loglik"]
    if ends[0]["loglik"] > height + 1e-3:
        yield f"worse than SciPy: by {ends[0]['loglik'] - height:.3f}"
    # Animals that stay away for good count as dead, which is what survival means here.
    ends = [end for end in ends if not np.all(end.get("stay_away", 0) > 0.99)]
    for end in [end for end in ends if abs(end["loglik"] - height) < 1e-5]:
        for name in end.keys() & params.keys():
            if (np.abs(end[name] - params[name]) > 0.03 * np.maximum(params[name], 1)).any():
                yield f"a confounded value: {name}, {params[name].round(3)} against {end[name].round(3)}"
                return


def main(studies=5000, sampled=100, only=""):
    jax.config.update("jax_enable_x64", True)
    failed = 0
    for method in [method for method in MODELS if only in method]:
        counts, models = Counter(), MODELS[method]
        for i in range(int(studies)):
            data, options = simulated(method, i), models[i % len(models)]
            with cache.in_use(replicates=10**6):  # the models then share one optimised program
                estimate = jax.device_get(getattr(jc.openpop, method)(data, **options))
            counts["studies"] += 1
            counts["without a recapture"] += int(np.isnan(estimate.overall["loglik"]))
            for fault in faults(method, options, data, estimate, i < int(sampled)):
                print(f"{method}, study {i}: {fault}", flush=True)
                counts[fault.partition(":")[0]] += 1
                failed += 1
        print(method, dict(counts), flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
