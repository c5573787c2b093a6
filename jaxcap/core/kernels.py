"""The weights of a moving window, by the distance from its centre in bandwidths."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

KERNELS: dict[str, Callable[[jax.Array], jax.Array]] = {
    "quartic": lambda x: jnp.maximum(1 - x**2, 0) ** 2,
    "epanechnikov": lambda x: jnp.maximum(1 - x**2, 0),
    "gaussian": lambda x: jnp.exp(-(x**2) / 2),
}
