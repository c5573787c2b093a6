"""What each row of a user's function counts for, and which rows are independent."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxcap.core.errors import DataError
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import ratio


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class OwnCounts:
    """Those of `Histories` or `Frequencies`."""

    included: bool = False  # whether the user's terms hold them already

    def __call__(self, data: Any) -> Any:
        return data.row_counts


def column(source: Any, data: Any) -> Any:
    """An array as it is, or a function's for these data."""
    return None if source is None else jnp.asarray(source(data) if callable(source) else source)


def _product(*factors: Any) -> Any:
    given = [x for x in factors if x is not None]
    return None if not given else given[0] if len(given) == 1 else given[0] * _product(*given[1:])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Weighting:
    """Each is None or has a value for each row. The first two may be functions of the data."""

    counts: Any = None  # how many independent units share the row
    weights: Any = None
    clusters: Any = None  # numbered
    kernel: Any = None  # its weight in a local fit
    real: Any = None  # false for padding
    repeats: Any = None  # this and the next are a replicate's, as in `Repeated`
    surplus: Any = None
    original: Any = None  # the data's own counts, in a replicate whose data have others
    # Whether the terms are totals that take no notice of the data's counts.
    uncounted: bool = dataclasses.field(default=False, metadata={"static": True})

    @property
    def has_own_counts(self) -> bool:
        return isinstance(self.counts, OwnCounts)

    def in_data(self, data: Any) -> jax.Array | None:
        """How many units each row stands for. None is one."""
        counts = _product(column(self.counts, data), self.real)
        return None if counts is None else as_floats(jnp.asarray(counts))

    def drawn(self, data: Any) -> jax.Array | None:
        """The same in a replicate."""
        return self.in_data(data) if self.repeats is None else self.repeats

    def weigh(self, terms: jax.Array, data: Any) -> tuple[jax.Array, jax.Array | None]:
        """One unit's weighted terms, which have a row on their last axis; and how many times each counts."""
        counts, weights = self.drawn(data), _product(column(self.weights, data), self.kernel)
        if self.counts is None and self.real is not None and len(self.real) != terms.shape[-1]:
            counts = None  # these terms are totals, which leave the padding out
        if self.has_own_counts and self.counts.included:
            counts = (
                None if self.repeats is None else ratio(self.repeats, self.counts(data) + 0 * self.repeats)
            )
        if (share := _product(counts, weights)) is not None:
            terms = jnp.where((share != 0)[None] | jnp.isfinite(terms), terms, 0)
        if self.kernel is not None:  # far from its point, a local model's slopes may overflow too
            terms = jnp.where(self.kernel[None] > 0, terms, 0)
        terms = terms if weights is None else terms * weights[None].astype(terms.dtype)
        return terms, None if counts is None else counts.astype(terms.dtype)

    def add_up(self, terms: jax.Array, data: Any) -> jax.Array:
        terms, counts = self.weigh(terms, data)
        return jnp.sum(terms if counts is None else terms * counts[None], axis=1)

    def by_cluster(self, x: jax.Array) -> jax.Array:
        """The sums over each cluster's rows, which are on the last axis. Spare places hold zeros."""
        return jax.ops.segment_sum(x.T, self.clusters, len(self.clusters)).T

    def units(self, data: Any, rows: int) -> jax.Array:
        """How many independent units have any weight."""
        counts, weights = self.drawn(data), _product(column(self.weights, data), self.kernel)
        counts = jnp.ones(rows) if counts is None or len(counts) != rows else counts
        counts = counts if weights is None else counts * (weights != 0)
        return counts.sum() if self.clusters is None else jnp.sum(self.by_cluster(counts) > 0)

    def meat(self, scores: jax.Array, data: Any) -> jax.Array:
        """The variance of `add_up(scores)`, from their spread."""
        scores, counts = self.weigh(scores, data)
        sums = scores if counts is None else scores * counts[None]
        return sums @ scores.T if self.clusters is None else (sums := self.by_cluster(sums)) @ sums.T

    def faults(self, data: Any) -> dict[str, jax.Array]:
        """What to tell the user, and whether it holds."""
        found = {}
        if self.uncounted:
            found[
                "The function does not use the data's counts, though some rows stand for several animals. "
                "Return a term for each row, or multiply by the counts yourself."
            ] = jnp.any((data.row_counts != 0) & (data.row_counts != 1))
        if self.clusters is not None:
            found[
                "A cluster's label is missing, or too large to be told from its neighbours. Number the "
                "clusters 0, 1, 2, ... before they are traced."
            ] = jnp.any(self.clusters < 0)
        if self.counts is not None and not self.has_own_counts:
            found["counts has a value that is negative or missing."] = ~jnp.all(
                column(self.counts, data) >= 0
            )
        return found


def check_column(shape: tuple[int, ...], name: str, rows: int | None, call: str) -> None:
    if rows is None:
        raise DataError(f"With {name}=, {call} must give a term for each row, not their sum.")
    if shape != (rows,):
        raise DataError(f"{name} has the shape {shape}, but needs one value for each row of {call}.")
