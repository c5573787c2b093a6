"""Time users' own estimators and `huggins` beside compiled loops, and count a study's steps in sequence.

    python experiments/speed/benchmark_refits.py        (needs the `bench` extra)

jaxcap runs on JAX's default device, which is a GPU if there is one. Exits with 1 if a target is missed or
the ways disagree.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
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


FIRST_CALL = """
import time
import jax
jax.jit(lambda x: x + 1)(1.0).block_until_ready()
bare = time.process_time()
jax.config.update("jax_enable_x64", True)
import jaxcap as jc
from shortcuts import in_range, moments, plain, textbook
darters = jc.datasets.load("darters")
for fn in ({fn}, lambda params, data: {fn}(params | dict(N=params["N"] + 1), data)):
    start = time.process_time()
    boot = jc.bootstrap(jc.{builder}(fn, {init}), darters, key=jax.random.key(0), replicates=100_000)
    boot.samples.block_until_ready()
    print((time.process_time() - start) / bare)
"""


def first_calls():
    print("\nProcessor time in bare JAX starts, in a new process:")
    missed = []
    for builder, fn, init, most in [
        ("quasi_estimator", "moments", "plain", 4),
        ("ml_estimator", "textbook", "in_range", 5),
    ]:
        command = [sys.executable, "-c", FIRST_CALL.format(builder=builder, fn=fn, init=init)]
        runs = [subprocess.check_output(command, cwd=Path(__file__).parent).split() for _ in range(3)]
        first, edited = np.median(np.array(runs, float), axis=0)
        print(f"`{builder}`: {first:.1f} at first, and {edited:.1f} after an edit; at most {most}")
        missed += [f"{builder}: the first call"] * int(max(first, edited) > most)
    return missed


def main():
    heading()
    loop, missed = compiled_loop("mqle", DARTERS, REPLICATES), []
    for job, estimator, most in [
        ("The five-line `quasi_estimator`", QUASI, 1.2),
        ("`ml_estimator`, written with `gammaln`", LIKELIHOOD, 2.2),
        (
            "`ml_estimator` of `removal.log_likelihood`",
            jc.ml_estimator(jc.removal.log_likelihood, in_range),
            2.2,
        ),
    ]:
        like = None if estimator is QUASI else compiled_loop("umle", DARTERS, REPLICATES)
        missed += race(
            job, partial(bootstrap, estimator, DARTERS), {LOOP: (loop, most)}, like=like, clock="processor"
        )
    missed += huggins() + first_calls()
    print("\nSteps in sequence of a study of 1,000 by 1,000, over those of one bootstrap of a million:")
    for layout in ("cpu", "accelerator"):
        with mock.patch.dict(os.environ, JAXCAP_LAYOUT=layout):
            ratio = study_against_bootstrap()
        print(f"{ratio:.1f} in the {layout}'s layout")
    return verdict(missed + ["the accelerator's study"] * (ratio > 20))


if __name__ == "__main__":
    sys.exit(main())
