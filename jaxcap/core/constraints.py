"""Parameters that must stay in a range. The solver moves a free number, and the user sees the parameter."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.core.solver import as_floats


@dataclasses.dataclass(frozen=True)
class Bounded:
    """A starting value with its range."""

    start: Any
    lower: Any = 0
    under_one: bool = False
    reachable: bool = False  # whether the lower limit is itself a possible answer

    def free(self) -> jax.Array:
        start, lower = as_floats((jnp.asarray(self.start), self.lower))
        return jax.scipy.special.logit(start) if self.under_one else jnp.log(start - lower)

    def value(self, free: jax.Array) -> jax.Array:
        return jax.nn.sigmoid(free) if self.under_one else jnp.asarray(self.lower, free.dtype) + jnp.exp(free)


def positive(start: ArrayLike) -> Bounded:
    """In a builder's `init`, a parameter that starts here and stays over 0."""
    return Bounded(start)


def probability(start: ArrayLike) -> Bounded:
    """In a builder's `init`, a parameter that starts here and stays between 0 and 1."""
    return Bounded(start, under_one=True)


def above(limit: ArrayLike, start: ArrayLike) -> Bounded:
    """In a builder's `init`, a parameter that stays over `limit`, as in `above(data.seen, 2 * data.seen)`.

    If the data push it to the limit, `quasi_estimator` and `ml_estimator` give it the status `BOUNDARY`.
    """
    return Bounded(start, limit, reachable=True)


class Space(NamedTuple):
    """The map from one vector of free numbers to a user's parameters."""

    init: Any

    def _map(self, bounded: Any, plain: Any, *others: Any) -> Any:
        def each(start: Any, *rest: Any) -> Any:
            return bounded(start, *rest) if isinstance(start, Bounded) else plain(start, *rest)

        return jax.tree.map(each, self.init, *others)

    @property
    def _free(self) -> Any:
        return as_floats(self._map(Bounded.free, lambda start: start))

    @property
    def start(self) -> jax.Array:
        return ravel_pytree(self._free)[0]

    def params(self, x: jax.Array) -> Any:
        return self._map(Bounded.value, lambda _, free: free, ravel_pytree(self._free)[1](x))

    def _mask(self, chosen: Any) -> jax.Array:
        marks = self._map(
            lambda b, x: jnp.full_like(x, chosen(b)), lambda _, x: jnp.zeros_like(x), self._free
        )
        return ravel_pytree(marks)[0] > 0

    @property
    def scale(self) -> jax.Array:
        """A large move for each free number."""
        start = jax.lax.stop_gradient(self.start)
        return jnp.where(self._mask(lambda _: True) | (start == 0), 1, jnp.abs(start))

    @property
    def reachable(self) -> jax.Array | None:
        """Which of the free numbers may end at their limit, or None if none may."""
        some = any(isinstance(x, Bounded) and x.reachable for x in jax.tree.leaves(self.init))
        return self._mask(lambda bounded: bounded.reachable) if some else None
