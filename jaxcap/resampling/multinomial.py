"""Exact multinomial draws, at a cost that does not grow with the number of animals."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.special import ratio
from jaxcap.resampling.binomial import POSITIONS, binomial
from jaxcap.resampling.uniform import Stream


@jax.jit
def multinomial(
    key: jax.Array, replicate: jax.Array, size: jax.Array, weights: jax.Array, other: jax.Array
) -> jax.Array:
    """Share `size` animals among cells in proportion to `weights`, and to `other` for a cell not returned.

    Each cell is binomial, given the cells before it. A draw depends on the key and its replicate's
    number alone, and empty cells do not move the others.

    Returns:
        Counts, with the cells on the first axis and the replicates on the last.
    """
    seed = jax.random.bits(key, (2,), jnp.uint32)
    size, weights, other = jax.lax.stop_gradient((size, weights, other))
    later = jnp.cumsum(jnp.append(weights[1:], other)[::-1])[::-1]
    total = weights[0] + later[0]

    def cell(state: tuple[jax.Array, jax.Array], x: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
        (left, offset), (weight, later) = state, x
        reach = ratio(weight + later, total)  # the chance that an animal is still left
        sd = jnp.sqrt(size * reach * jnp.maximum(1 - reach, 0))
        rarer = ratio(jnp.minimum(weight, later), weight + later)
        drawn = binomial(Stream(seed, replicate, offset), left, rarer, size * reach, sd)
        count = jnp.where(weight > later, left - drawn, drawn)
        return (left - count, jnp.where(weight > 0, offset + POSITIONS, offset)), count

    start = jnp.full(replicate.shape, size, weights.dtype), jnp.uint32(0)
    return jax.lax.scan(cell, start, (weights, later))[1]
