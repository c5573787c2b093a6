"""How often the toolkit's 95% intervals cover, by formula and by the bootstrap.

python experiments/toolkit_coverage.py [--runs 2000] [--bootstrap 400]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxcap as jc

TIMES = np.arange(1.0, 16)


def poisson_frequencies(rate):
    def simulate(key):
        captures = jnp.minimum(jax.random.poisson(key, rate, (500,)), len(TIMES))
        return jc.Frequencies(jnp.bincount(captures, length=len(TIMES) + 1)[1:])

    return simulate


def instruments(key):
    """x shares an error with y, whose spread grows with the first of three instruments."""
    Z, (shared, own) = (
        jax.random.normal(key, (500, 3)),
        jax.random.normal(jax.random.fold_in(key, 1), (2, 500)),
    )
    x = Z.sum(axis=1) / 2 + shared
    return {"Z": Z, "x": x, "y": 2 * x + shared / 2 + own * (1 + jnp.abs(Z[:, 0])) / 2}


def overdispersed(key):
    """Negative binomial counts, with about three times a Poisson's variance."""
    keys = jax.random.split(key, 3)
    x = jax.random.uniform(keys[0], (500,), minval=-1, maxval=1)
    mean = jnp.exp(1.3 + 0.5 * x) * jax.random.exponential(keys[1], (2, 500)).mean(axis=0)
    return {"x": x, "y": jax.random.poisson(keys[2], mean) * 1.0}


def counts_moments(params, data):
    mean = jnp.exp(params["a"] + params["b"] * data["x"])
    return data["y"], mean, mean


def counts_loglik(params, data):
    y, mean, _ = counts_moments(params, data)
    return y * jnp.log(mean) - mean


TRUNCATED = jc.ml_estimator(
    lambda params, data: TIMES * jnp.log(params["rate"]) - jnp.log(jnp.expm1(params["rate"])),
    {"rate": jc.positive(1.0)},
    detection=lambda params, data: -jnp.expm1(-params["rate"]),
)
GMM = jc.gmm_estimator(lambda params, d: d["Z"] * (d["y"] - params["b"] * d["x"])[:, None], {"b": 0.0})
LINE = {"a": 0.0, "b": 0.0}

# Each has a simulator, an estimator, the truth, and the parameter if that is not N.
DESIGNS = {
    "Zero-truncated Poisson, rate 1": (poisson_frequencies(1.0), TRUNCATED, 500, None),
    "Zero-truncated Poisson, rate 2.5": (poisson_frequencies(2.5), TRUNCATED, 500, None),
    "GMM, three instruments": (instruments, GMM, 2, "b"),
    "Overdispersed, quasi": (
        overdispersed,
        jc.quasi_estimator(counts_moments, LINE, covariance="sandwich"),
        0.5,
        "b",
    ),
    "Overdispersed, likelihood": (
        overdispersed,
        jc.ml_estimator(counts_loglik, LINE, covariance="sandwich"),
        0.5,
        "b",
    ),
}


def performance(name, runs, bootstrap):
    """Of Wald's interval if there are no replicates, or else of the percentile interval."""
    simulator, estimator, truth, parameter = DESIGNS[name]
    rules = {
        "bootstrap": bootstrap,
        "interval": "percentile" if bootstrap else "wald",
        "parameter": parameter,
    }
    return jc.study(simulator, {name: estimator}, key=jax.random.key(0), runs=runs, truth=truth, **rules)[
        name
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--bootstrap", type=int, default=400)
    asked = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in DESIGNS:
        wald, boot = (performance(name, asked.runs, replicates) for replicates in (0, asked.bootstrap))
        print(f"| {name} | {100 * wald.coverage:.1f} | {100 * boot.coverage:.1f} |", flush=True)


if __name__ == "__main__":
    main()
