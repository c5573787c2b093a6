"""Profile-likelihood limits, for a model traced by one number."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxcap.core.solver import solve_between


def horizon(like: jax.Array) -> jax.Array:
    """The share seen, under which rounding cannot tell a finite N from an infinite one."""
    return jnp.asarray(1e3 * jnp.finfo(like.dtype).eps, like.dtype)


def profile_limits(
    log_likelihood: Callable[[jax.Array], jax.Array],
    size: Callable[[jax.Array], jax.Array],
    peak: jax.Array,
    end: jax.Array,
    level: ArrayLike,
) -> jax.Array:
    """The least and the greatest N that a likelihood-ratio test does not reject.

    N is `size(x)`, which falls from infinity as x rises from the horizon to `end`.
    """
    start = horizon(peak)
    cutoff = log_likelihood(peak) - ndtri((1 + jnp.asarray(level, peak.dtype)) / 2) ** 2 / 2

    def limit(side: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        x = solve_between(lambda x: side * (log_likelihood(x) - cutoff), (a + b) / 2, a, b).value
        return jnp.where(x <= start, jnp.inf, size(x))

    return jax.vmap(limit)(jnp.array([-1, 1], peak.dtype), jnp.stack([peak, start]), jnp.stack([end, peak]))
