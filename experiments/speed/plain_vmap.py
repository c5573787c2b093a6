"""The baseline for JAX's users: the darters' bootstrap and study with `jax.vmap`, and no jaxcap."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

CATCH, N, RATE = np.array([180.0, 115, 94, 84, 75, 58, 60]), 900.09, 0.175


def solve(u, start):
    """N and the rate, by damped Newton steps on Chao and Chang's (1999) eq. 2.5."""

    def residual(theta):
        left = theta[0] - (u.cumsum() - u)
        r = (u - left * theta[1]) / (1 - theta[1])
        return jnp.stack([(r / left).sum(), r.sum()])

    def advance(state):
        theta, _, count = state
        step = -jnp.linalg.solve(jax.jacfwd(residual)(theta), residual(theta))
        size = jnp.abs(step / theta).max()
        return theta + step * jnp.minimum(1, 0.25 / size), size, count + 1

    return jax.lax.while_loop(lambda s: (s[1] > 1e-8) & (s[2] < 50), advance, (start, 1.0, 0))[0]


def replicates_of(key, u, theta, replicates):
    cells = jnp.append(u, theta[0] - u.sum()) / theta[0]

    def one(key):
        return solve(jax.random.multinomial(key, jnp.round(theta[0]), cells)[:-1], theta)[0]

    return jax.vmap(one)(jax.random.split(key, replicates))


@partial(jax.jit, static_argnames="replicates")
def bootstrap(key, replicates):
    """Each replicate's N."""
    return replicates_of(key, CATCH, jnp.array([N, RATE]), replicates)


@partial(jax.jit, static_argnames=("runs", "replicates"))
def study(key, runs, replicates):
    """Each run's standard error and percentile limits, for 900 animals in seven passes."""

    def run(key):
        of_data, of_bootstrap = jax.random.split(key)
        escapes = np.cumprod(np.full(len(CATCH), 1 - RATE))
        left = jnp.sum(jax.random.uniform(of_data, (900, 1)) < escapes[None], axis=0, dtype=float)
        u = -jnp.diff(left, prepend=900.0)
        samples = replicates_of(of_bootstrap, u, solve(u, jnp.array([900, RATE])), replicates)
        return jnp.nanstd(samples), jnp.nanquantile(samples, jnp.array([0.025, 0.975]))

    return jax.vmap(run)(jax.random.split(key, runs))
