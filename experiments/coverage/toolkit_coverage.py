"""How often the toolkit's 95% intervals cover, by formula and by the bootstrap.

python experiments/coverage/toolkit_coverage.py [--runs 2000] [--bootstrap 400] [--only NAME]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf, ndtri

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


def herds(key):
    """400 herds in a strip. Their chance is half-normal in the distance, and grows with their size."""
    keys = jax.random.split(key, 3)
    x, size = jax.random.uniform(keys[0], (400,)), 1.0 + jax.random.poisson(keys[1], 4, (400,))
    is_seen = jax.random.uniform(keys[2], (400,)) < jnp.exp(-((x / (0.25 * size**0.3)) ** 2) / 2)
    return {"x": x, "size": size, "seen": 1.0 * is_seen}


def reach(params, data):
    return params["sigma"] * data["size"] ** params["power"]


def in_strip(params, data):
    return jnp.sqrt(jnp.pi / 2) * reach(params, data) * erf(1 / (jnp.sqrt(2) * reach(params, data)))


def families(correlation):
    """150 families of about four, 40% male, on four occasions. A family's captures are so correlated."""

    def simulate(key):
        keys = jax.random.split(key, 4)
        family = jnp.sort(jax.random.randint(keys[0], (600,), 0, 150))
        shared, own = jax.random.normal(keys[1], (150, 4))[family], jax.random.normal(keys[2], (600, 4))
        caught = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own < ndtri(0.3)
        male = jax.random.uniform(keys[3], (600,)) < 0.4
        return {"k": 1.0 * caught.sum(axis=1), "family": family, "male": male}

    return simulate


def caught_at_all(params, data):
    return 1 - (1 - params["p"]) ** 4


def wave(key):
    """Errors whose spread doubles along the way."""
    t = jax.random.uniform(key, (1500,), maxval=10)
    return {
        "t": t,
        "y": jnp.sin(t) + jax.random.normal(jax.random.fold_in(key, 1), t.shape) * (1 + t / 10) / 2,
    }


def line(params, data, offset):
    residual = data["y"] - params["level"] - params["slope"] * offset
    return residual, residual * offset


DISTANCES = jc.ml_estimator(
    lambda params, data: -((data["x"] / reach(params, data)) ** 2) / 2 - jnp.log(in_strip(params, data)),
    {"sigma": jc.positive(0.5), "power": 0.0},
    detection=in_strip,
    amount=lambda data: data["size"],
    counts=lambda data: data["seen"],
)
MALES = jc.m_estimator(
    lambda params, data: data["k"] - 4 * params["p"] / caught_at_all(params, data),
    {"p": jc.probability(0.5)},
    detection=caught_at_all,
    amount=lambda data: data["male"],
    counts=lambda data: data["k"] > 0,
    clusters=lambda data: data["family"],
)
AT = np.linspace(0.5, 9.5, 13)
CURVE = jc.local_estimator(
    line, {"level": 0.0, "slope": 0.0}, time=lambda data: data["t"], at=AT, bandwidth=0.4
)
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
    "Herds by distance sampling": (herds, DISTANCES, lambda data: data["size"].sum(), None),
    **{
        f"Males, in families of correlation {r}": (families(r), MALES, lambda data: data["male"].sum(), None)
        for r in (0, 0.5, 1)
    },
    "A local line": (wave, CURVE, np.sin(AT), "level"),
}


def performance(name, runs, bootstrap, interval="percentile"):
    """Of Wald's interval if there are no replicates, or else of the percentile interval."""
    simulator, estimator, truth, parameter = DESIGNS[name]
    rules = {
        "bootstrap": bootstrap,
        "interval": interval if bootstrap else "wald",
        "parameter": parameter,
    }
    return jc.study(simulator, {name: estimator}, key=jax.random.key(0), runs=runs, truth=truth, **rules)[
        name
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--bootstrap", type=int, default=400)
    parser.add_argument("--only", default="", help="part of a design's name")
    asked = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in [name for name in DESIGNS if asked.only in name]:
        wald, boot = (performance(name, asked.runs, replicates) for replicates in (0, asked.bootstrap))
        print(f"| {name} | {100 * wald.coverage.mean():.1f} | {100 * boot.coverage.mean():.1f} |", flush=True)
        if boot.time is not None:
            band = performance(name, asked.runs, asked.bootstrap, "simultaneous")
            whole = ((band.ci[..., 0] <= band.truth) & (band.truth <= band.ci[..., 1])).all(axis=1).mean()
            each = np.append(wald.coverage, boot.coverage)
            print(f"At one time, {each.min():.1%} to {each.max():.1%}. The whole curve, {whole:.1%}.")


if __name__ == "__main__":
    main()
