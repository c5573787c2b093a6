"""The floating type in which a computation runs."""

from typing import Any

import jax
import jax.numpy as jnp


def as_floats(tree: Any) -> Any:
    """The same pytree with every leaf an array of one floating type."""
    dtype = jnp.result_type(float, *jax.tree.leaves(tree))
    return jax.tree.map(lambda x: jnp.asarray(x, dtype), tree)
