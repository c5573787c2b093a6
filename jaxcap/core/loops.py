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


def sum_over_blocks(term: Callable[[Any], Any], rows: Any, size: int = 4096) -> Any:
    """`term(rows)` as a sum over blocks, so that its derivatives hold one block in memory at a time.

    `term` must add up over the rows, and a row of zeros must add nothing.
    """
    count = len(jax.tree.leaves(rows)[0])
    if count <= size:
        return term(rows)

    def blocks(x: jax.Array) -> jax.Array:
        padded = jnp.pad(x, [(0, -count % size)] + [(0, 0)] * (x.ndim - 1))
        return padded.reshape(-1, size, *x.shape[1:])

    return total(jax.checkpoint(term), jax.tree.map(blocks, rows))
