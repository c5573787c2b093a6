"""Parameters that must stay in a range. The solver moves a free number, and the user sees the parameter."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.core.solver import as_floats

_FAR_OUT = 80  # its exponential still fits in float32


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
    """In a builder's `init`, a parameter that starts here and stays over 0.

    Args:
        start: A number over 0, or an array of them.

    Examples:
        >>> import jax.numpy as jnp, jaxcap as jc
        >>> def poisson(params, counts):
        ...     return counts * jnp.log(params["mean"]) - params["mean"]
        >>> mean = jc.ml_estimator(poisson, {"mean": jc.positive(1.0)})
        >>> print(f"{mean(jnp.array([2.0, 4, 9])).params['mean']:.2f}")
        5.00
    """
    return Bounded(start)


def probability(start: ArrayLike) -> Bounded:
    """In a builder's `init`, a parameter that starts here and stays between 0 and 1.

    Args:
        start: A number between 0 and 1, or an array of them.

    Examples:
        >>> import jax.numpy as jnp, jaxcap as jc
        >>> share = jc.m_estimator(lambda params, y: y - params["p"], {"p": jc.probability(0.5)})
        >>> print(f"{share(jnp.array([1.0, 0, 0, 0])).params['p']:.2f}")
        0.25
    """
    return Bounded(start, under_one=True)


def above(limit: ArrayLike, start: ArrayLike) -> Bounded:
    """In a builder's `init`, a parameter that stays over `limit`, as in `above(data.seen, 2 * data.seen)`.

    If the data push it to the limit, `quasi_estimator` and `ml_estimator` give it the status `BOUNDARY`.

    Args:
        limit: The least value, which may depend on the data.
        start: A number over it.

    Examples:
        >>> import jaxcap as jc
        >>> start = lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)}
        >>> estimate = jc.ml_estimator(jc.removal.log_likelihood, start)(jc.Removals([30, 3, 0]))
        >>> print(estimate.N, jc.Status(int(estimate.status)))
        33.0 boundary
    """
    return Bounded(start, limit, reachable=True)


class Space(NamedTuple):
    """The map from one vector of free numbers to a user's parameters."""

    init: Any

    @classmethod
    def of(cls, init: Any, data: Any) -> "Space":
        return cls(init(data) if callable(init) else init)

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

    def free(self, params: Any) -> jax.Array:
        """The inverse of `params`. A parameter at its limit gets a number that is far out, but finite."""
        x = self._map(
            lambda b, x: jnp.clip(dataclasses.replace(b, start=x).free(), -_FAR_OUT, _FAR_OUT),
            lambda _, x: x,
            params,
        )
        return ravel_pytree(x)[0]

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
