"""Resampling for data that are none of jaxcap's types: the rows of a plain pytree, or clusters of them."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.errors import DataError
from jaxcap.core.programs import program
from jaxcap.core.repeated import Repeated
from jaxcap.resampling.uniform import Stream


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rows:
    """A pytree whose arrays all have a row for each unit. Its scalars are the same in every replicate."""

    data: Any

    @property
    def count(self) -> int:
        lengths = {len(leaf) for leaf in jax.tree.leaves(self.data) if jnp.ndim(leaf)}
        if len(lengths) != 1:
            raise DataError(
                "To resample rows, the data's arrays must all have the same length; "
                f"got {sorted(lengths) or 'no arrays'}. Or pass a function (key, data, estimate) -> data "
                "as the scheme."
            )
        return lengths.pop()

    def redrawn(self, rows: jax.Array) -> Any:
        return jax.tree.map(lambda leaf: leaf[rows] if jnp.ndim(leaf) else leaf, self.data)


@program()
def pick_rows(key: jax.Array, replicate: jax.Array, frame: Rows) -> jax.Array:
    seed, n = jax.random.bits(key, (2,), jnp.uint32), frame.count
    stream = Stream(seed, replicate[None], jnp.arange(n, dtype=jnp.uint32)[:, None])
    u = stream.uniform(0, jnp.result_type(float))
    return jnp.minimum((u * n).astype(jnp.int32), n - 1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grouped:
    """Data whose rows belong to units, which are drawn. The estimator learns how often each row came up."""

    data: Any
    unit: jax.Array  # of each row
    each: jax.Array  # how many times a row counts whenever its unit is drawn

    def redrawn(self, draws: jax.Array) -> Repeated:
        return Repeated(self.data, draws[self.unit] * self.each)
