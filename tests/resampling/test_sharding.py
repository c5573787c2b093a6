"""Under a caller's mesh, everything gives the numbers of one device. A new process can have four."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap as jc

CATCHES = np.array([[90.0, 60, 40], [30, 12, 4], [5, 20, 70], [88, 41, 23]])
Y = np.random.default_rng(0).normal(size=(4, 24))


def start(data):
    return {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.2)}


def one_site(catch, y, effort, key):
    """Built-ins and builders, with a gradient in what the sites share."""
    data = jc.Removals(catch, effort)
    robust = jc.m_estimator(lambda q, y: jnp.tanh((y - q) / effort[0]), 0.0)
    return (
        jc.ml_estimator(jc.removal.log_likelihood, start)(data).se,
        jc.bootstrap(jc.removal.leslie, data, key=key, replicates=20).se,
        jc.bootstrap(robust, y, key=key, replicates=20).params_se,
        jax.grad(lambda catch: jnp.nan_to_num(jc.removal.mqle(jc.Removals(catch, effort)).N))(catch),
        jc.solve(lambda x: x**2 - catch[0], 1.0).value,
    )


def check_on_four_devices():
    key, effort, split, whole = jax.random.key(0), jnp.array([1.0, 1.1, 0.9]), jax.P("s"), jax.P()
    mean, params = jc.m_estimator(lambda q, y: y - q, 0.0), {"N": np.full(4, 300.0), "rate": 0.3}

    def each_site(*args):
        return jax.vmap(one_site, (0, 0, None, None))(*args)

    def others(catches, rows):
        return (
            jc.removal.log_likelihood(params, jc.Removals(catches)),
            jc.removal.mqle(jc.Removals(catches)).N,
            mean(rows).cov,
            jc.bootstrap(mean, rows, key=key, replicates=40, devices=4).params,
            jc.bootstrap(
                jc.removal.leslie, jc.Removals(CATCHES[0]), key=key, replicates=40, devices=4
            ).samples,
        )

    expected = jax.jit(each_site)(CATCHES, Y, effort, key), *[others(CATCHES, Y.ravel())] * 2
    with jax.set_mesh(jax.make_mesh((4,), ("s",))):
        catches, y, rows = jax.device_put((CATCHES, Y, Y.ravel()), split)
        mapped = jax.shard_map(each_site, in_specs=(split, split, whole, whole), out_specs=split)
        found = (
            jax.jit(mapped)(catches, y, effort, key),
            others(catches, rows),
            jax.jit(others)(catches, rows),
        )
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-12)


@pytest.mark.tracing
def test_a_mesh_gives_the_numbers_of_one_device():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_ENABLE_X64": "1"}
    done = subprocess.run(
        [sys.executable, __file__], env=settings, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-3000:]


if __name__ == "__main__":
    check_on_four_devices()
