"""Resampling by rows: those of a plain pytree, clusters of them, or histories that must keep their places."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.errors import DataError
from jaxcap.core.repeated import Repeated
from jaxcap.core.tracing.programs import program
from jaxcap.data import Histories
from jaxcap.data.base import namespace
from jaxcap.resampling.uniform import Stream, seed_of


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Rows:
    """A pytree whose arrays all have a row for each unit. Its scalars are the same in every replicate."""

    data: Any
    strata: Any = None  # each row's, numbered. A row is replaced by one of its own stratum
    real: Any = None  # how many of the rows are not padding, if any is

    @property
    def count(self) -> int:
        lengths = {len(leaf) for leaf in jax.tree.leaves(self.data) if jnp.ndim(leaf)}
        if len(lengths) != 1:
            raise DataError(
                "To resample rows, the data's arrays must all have the same length; "
                f"got {sorted(lengths) or 'no arrays'}. Or pass a function (key, data, estimate) -> data "
                "as scheme=."
            )
        return lengths.pop()

    def redrawn(self, rows: Any) -> Any:
        xp = namespace((self, rows))
        return jax.tree.map(lambda leaf: xp.asarray(leaf)[rows] if jnp.ndim(leaf) else leaf, self.data)


@program()
def pick_rows(key: jax.Array, replicate: jax.Array, frame: Rows) -> jax.Array:
    seed, n = seed_of(key), frame.count
    stream = Stream(seed, replicate[None], jnp.arange(n, dtype=jnp.uint32)[:, None])
    u = stream.uniform(0, jnp.result_type(float))
    if frame.strata is None:
        n = n if frame.real is None else frame.real
        return jnp.minimum((u * n).astype(jnp.int32), n - 1)
    order = jnp.argsort(frame.strata)
    first, end = (
        jnp.searchsorted(frame.strata[order], frame.strata, side)[:, None] for side in ("left", "right")
    )
    return order[jnp.minimum(first + (u * (end - first)).astype(jnp.int32), end - 1)].astype(jnp.int32)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Grouped:
    """Data whose rows belong to units, which are drawn. The estimator learns how often each row came up."""

    data: Any
    unit: jax.Array  # of each row
    each: jax.Array  # how many times a row counts whenever its unit is drawn
    # For `Resampling.totals`: each row's animals, and the correlation of a cluster's in being seen.
    counts: Any = None
    correlation: Any = None

    def redrawn(self, draws: jax.Array) -> Repeated:
        if self.counts is None:
            return Repeated(self.data, draws[self.unit] * self.each)
        times, of_unit, of_row = draws  # the last two are standard normal
        surplus = jnp.sqrt(self.correlation) * self.counts * of_unit[self.unit]
        surplus += jnp.sqrt((1 - self.correlation) * self.counts) * of_row[: len(self.unit)]
        return Repeated(self.data, times[self.unit] * self.each, surplus)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class InPlace:
    """Histories whose rows stay where they are, since a user's function may know them by their places."""

    data: Histories
    row: Any  # that each drawn count goes to

    def redrawn(self, draws: Any) -> Histories:
        xp, rows = namespace((self, draws)), len(self.data.counts)
        counts = xp.bincount(self.row, draws, **{"length" if xp is jnp else "minlength": rows})
        return self.data.redrawn(counts.astype(draws.dtype))
