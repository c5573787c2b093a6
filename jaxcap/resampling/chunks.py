"""Run replicates in chunks, so that memory does not grow with their number."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

_MOST_REPLICATES = 2**14  # more would leave the processor's cache
_MOST_NUMBERS = 2**22  # in one chunk's data


def chunk_size(replicates: int, numbers_each: int) -> int:
    """The size of the fewest equal chunks that hold the replicates."""
    most = max(min(_MOST_REPLICATES, _MOST_NUMBERS // max(numbers_each, 1)), 1)
    chunks = -(-replicates // most)
    return -(-replicates // chunks)


def map_chunks(fn: Callable[[jax.Array], Any], replicates: int, size: int) -> Any:
    """Join `fn(numbers)` over chunks of the replicates' numbers, 0 to `replicates - 1`."""
    numbers = jnp.arange(-(-replicates // size) * size, dtype=jnp.uint32).reshape(-1, size)
    results = jax.lax.map(fn, numbers)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:replicates], results)
