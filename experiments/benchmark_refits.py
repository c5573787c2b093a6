"""Time users' own estimators and `huggins` beside compiled loops, and count a study's steps in sequence.

    python experiments/benchmark_refits.py        (needs the `bench` extra)

jaxcap runs on JAX's default device, which is a GPU if there is one. Exits with 1 if a target is missed or
the ways disagree.
"""

import os
import sys
from functools import partial
from unittest import mock

import jax
import loops
import numpy as np
from benchmark import DARTERS, REPLICATES, compiled_loop, heading, race, verdict
from loop_steps import study_against_bootstrap
from shortcuts import LIKELIHOOD, QUASI, in_range

import jaxcap as jc

FEWER = 5000  # replicates, for models with a row for each animal
LOOP = "compiled loop"


def bootstrap(estimator, data, seed, replicates=REPLICATES, **options):
    return jc.bootstrap(estimator, data, key=jax.random.key(seed), replicates=replicates, **options).samples


def huggins():
    """Mt with one covariate, on about 250 animals and six occasions."""
    rng = np.random.default_rng(0)
    mass = rng.normal(size=320)
    logits = np.linspace(-1.5, -0.7, 6)[None] + 0.5 * mass[:, None]
    caught = rng.random(logits.shape) < 1 / (1 + np.exp(-logits))
    caught, mass = caught[caught.any(axis=1)], mass[caught.any(axis=1)]
    data = jc.Histories(caught, covariates={"mass": mass})
    estimator = partial(jc.closed.huggins, model="Mt", covariates="mass")
    params = estimator(data).params
    start = np.append(params["intercept"], params["coefficients"]["mass"])

    def loop(seed):
        draws = np.random.default_rng(seed).multinomial(len(mass), np.ones(len(mass)) / len(mass), FEWER)
        return loops.huggins_mt(draws, 1.0 * caught, mass, start)

    ours = partial(bootstrap, estimator, data, replicates=FEWER, scheme="conditional")
    return race("`huggins`", ours, {LOOP: (loop, 2)})


def main():
    heading()
    loop, missed = compiled_loop("mqle", DARTERS, REPLICATES), []
    for job, estimator, most in [
        ("The five-line `quasi_estimator`", QUASI, 1),
        ("`ml_estimator`, written with `gammaln`", LIKELIHOOD, 4),
        (
            "`ml_estimator` of `removal.log_likelihood`",
            jc.ml_estimator(jc.removal.log_likelihood, in_range),
            4,
        ),
    ]:
        like = None if estimator is QUASI else compiled_loop("umle", DARTERS, REPLICATES)
        missed += race(job, partial(bootstrap, estimator, DARTERS), {LOOP: (loop, most)}, like=like)
    missed += huggins()
    print("\nSteps in sequence of a study of 1,000 by 1,000, over those of one bootstrap of a million:")
    for layout in ("cpu", "accelerator"):
        with mock.patch.dict(os.environ, JAXCAP_LAYOUT=layout):
            ratio = study_against_bootstrap()
        print(f"{ratio:.1f} in the {layout}'s layout")
    return verdict(missed + ["the accelerator's study"] * (ratio > 20))


if __name__ == "__main__":
    sys.exit(main())
