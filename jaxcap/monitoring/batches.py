"""A statistic of one survey, over JAX's leading axes."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.tracing.settings import own_settings


def over_batch(compute: Callable[..., Any], vectors: Sequence[Any]) -> Any:
    with own_settings():
        arrays = as_floats(list(vectors))
        shape = jnp.broadcast_shapes(*(x.shape for x in arrays))
        found = jax.jit(jax.vmap(compute))(
            *(jnp.broadcast_to(x, shape).reshape(-1, shape[-1]) for x in arrays)
        )
        return jax.tree.map(lambda x: x.reshape(shape[:-1] + x.shape[1:]), found)
