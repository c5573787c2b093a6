"""Sums over a short axis. As rolled loops, a batch runs twice as fast as it does with reductions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def total(term: Callable[[Any], Any], steps: Any) -> Any:
    """The sum of `term(step)`, a pytree, over the first axis of the pytree `steps`."""
    shapes = jax.eval_shape(term, jax.tree.map(lambda x: x[0], steps))
    zero = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
    return jax.lax.scan(lambda s, step: (jax.tree.map(jnp.add, s, term(step)), None), zero, steps)[0]


def sum_before(x: jax.Array, reverse: bool = False) -> jax.Array:
    """For each step, the sum over the earlier ones, or in `reverse` the later ones."""
    return jax.lax.scan(lambda s, x: (s + x, s), jnp.zeros_like(x[0]), x, reverse=reverse)[1]
