"""Compare each replicate's quick route with a fit from scratch, on hard data.

    python experiments/speed/shortcuts.py [REPLICATES]

Exits with 1 if over one replicate in 10,000 differs in its status, or in N by more than 1e-6.
"""

import os
import sys
from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

import jaxcap as jc
from jaxcap.resampling import shortcuts


def moments(params, data):
    left = params["N"] - (jnp.cumsum(data.catch) - data.catch)
    p = params["rate"] * data.effort
    return data.catch, left * p, left * p * (1 - p)


def textbook(params, data):
    N, p = params["N"], params["rate"] * data.effort
    catches = data.catch * jnp.log(p) + (N - jnp.cumsum(data.catch)) * jnp.log1p(-p)
    return gammaln(N + 1) - gammaln(N - data.seen + 1) + catches.sum()


def plain(data):
    return {"N": 1.5 * data.seen, "rate": 0.1 / data.effort.max()}


def in_range(data):
    return {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)}


def truncated_poisson(params, data):
    return jnp.arange(1.0, len(data.f) + 1) - params["rate"] / -jnp.expm1(-params["rate"])


def chance_seen(params, _):
    return -jnp.expm1(-params["rate"])


def variance_components(params, y):
    """Pairs that share an effect, whose variance is often estimated at its limit of 0."""
    within, between = params["within"], params["within"] + 2 * params["between"]
    total, gap = y.sum(axis=1), y[:, 0] - y[:, 1]
    return -(jnp.log(within * between) + total**2 / (2 * between) + gap**2 / (2 * within)) / 2


def poisson_moments(params, y):
    return y - params["mean"], (y - params["mean"]) ** 2 - params["mean"]


def animals(size, chance, occasions=5):
    rng = np.random.default_rng(size)
    mass, sex = rng.normal(size=size), rng.choice(["f", "m"], size, p=[0.85, 0.15])
    odds = chance / (1 - chance) * np.exp(0.6 * mass)
    caught = rng.random((size, occasions)) < (odds / (1 + odds))[:, None]
    seen = caught.any(axis=1)
    return jc.Histories(caught[seen], covariates={"mass": mass[seen], "sex": sex[seen]})


QUASI, LIKELIHOOD = jc.quasi_estimator(moments, plain), jc.ml_estimator(textbook, in_range)
REMOVALS = {
    "few animals": jc.Removals([6, 4, 3, 1]),
    "a catch that hardly falls": jc.Removals([52, 47, 49, 42]),
    "nearly all caught": jc.Removals([30, 12, 4, 3]),
}
HISTORIES = {"few animals": animals(30, 0.2), "few recaptures": animals(120, 0.06)}
_PAIRS = np.random.default_rng(1).normal(size=(15, 3))
CASES = {
    "quasi_estimator": (QUASI, REMOVALS),
    "quasi_estimator, in range": (jc.quasi_estimator(moments, in_range), REMOVALS),
    "ml_estimator": (LIKELIHOOD, REMOVALS),
    "ml_estimator, with a plain N": (jc.ml_estimator(textbook, plain), REMOVALS),
    "ml_estimator, variances": (
        jc.ml_estimator(variance_components, dict.fromkeys(["within", "between"], jc.positive(1.0))),
        {"one near its limit": _PAIRS[:, :2] + 0.6 * _PAIRS[:, 2:]},
    ),
    "m_estimator": (
        jc.m_estimator(truncated_poisson, {"rate": jc.positive(1.0)}, detection=chance_seen),
        {"few recaptures": jc.Frequencies([14, 2, 1])},
    ),
    "gmm_estimator": (
        jc.gmm_estimator(poisson_moments, {"mean": jc.positive(1.0)}),
        {"few rows": np.array([2.0, 4, 1, 5, 3, 0, 2, 6, 1, 1, 3, 2])},
    ),
    "huggins Mt": (partial(jc.closed.huggins, model="Mt", covariates="mass"), HISTORIES),
    "huggins Mb": (partial(jc.closed.huggins, model="Mb", covariates=("mass", "sex")), HISTORIES),
    "loglinear Mth": (partial(jc.closed.loglinear, model="Mth"), HISTORIES),
    "loglinear Mh, darroch": (partial(jc.closed.loglinear, heterogeneity="darroch"), HISTORIES),
}
# These have a shortcut only there.
UNEQUAL = {
    "few animals": jc.Removals([11, 4, 7, 3], [1, 0.5, 1.5, 1]),
    "p near 1": jc.Removals([40, 9, 26], [1, 0.4, 1.6]),
}
ON_ACCELERATOR = {
    "mqle": (jc.removal.mqle, REMOVALS),
    "cmle": (jc.removal.cmle, REMOVALS),
    "umle": (jc.removal.umle, REMOVALS),
    "mqle, Poisson link": (partial(jc.removal.mqle, link="poisson"), UNEQUAL),
    "cmle, unequal effort": (jc.removal.cmle, UNEQUAL),
    "umle, unequal effort": (jc.removal.umle, UNEQUAL),
}


def differences(estimator, data, replicates):
    """The two bootstraps, and which replicates differ. With no N, the parameters are compared."""
    run = partial(jc.bootstrap, estimator, data, key=jax.random.key(0), replicates=replicates)
    quick = run()
    with mock.patch.object(shortcuts, "has_route", return_value=False):
        scratch = run()
    a, b = (np.array(jax.tree.leaves(x.samples if x.estimate.sized else x.params)) for x in (quick, scratch))
    same = np.isclose(a, b, rtol=1e-6, atol=0, equal_nan=True).all(axis=0)
    return quick, scratch, ~same | np.asarray(quick.status != scratch.status)


def main(replicates=100_000):
    jax.config.update("jax_enable_x64", True)
    print("| Estimator | Data | Status | Replicates not OK | Differ |\n|---|---|---|--:|--:|")
    missed = False
    for name, (estimator, datasets) in (CASES | ON_ACCELERATOR).items():
        os.environ["JAXCAP_LAYOUT"] = "cpu" if name in CASES else "accelerator"
        for label, data in datasets.items():
            _, scratch, differ = differences(estimator, data, replicates)
            status, not_ok = jc.Status(int(scratch.estimate.status)), np.count_nonzero(scratch.status)
            print(f"| {name} | {label} | {status} | {not_ok:,} | {differ.sum()} |", flush=True)
            missed |= differ.sum() > replicates / 10_000
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
