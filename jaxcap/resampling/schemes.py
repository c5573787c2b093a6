"""What each named bootstrap scheme draws from."""

from functools import partial

import jax
import jax.numpy as jnp

from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate
from jaxcap.data.base import Data

SCHEMES = ("augmented", "conditional", "model")


@partial(jax.jit, static_argnames="scheme")
def urn(
    scheme: str, data: Data, N: jax.Array, fitted: Estimate | None
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The multinomial's size, the weights of the data's cells, and the weight of the unseen.

    With no estimate there is nothing to draw from, and the urn is empty. Only `"model"` needs `fitted`.
    """
    cells = jnp.asarray(data._cells, N.dtype)
    if scheme == "model":
        if fitted is None or fitted._likelihood is None:
            raise DataError('The scheme "model" needs an estimator with a likelihood to draw from.')
        cells = fitted._likelihood.expected(fitted.params, data)
    size = cells.sum() if scheme == "conditional" else jnp.maximum(N, cells.sum())
    usable = jnp.isfinite(N) & jnp.isfinite(size)
    size, cells, unseen = (jnp.where(usable, x, 0) for x in (size, cells, size - cells.sum()))
    return jnp.round(size), cells, unseen
