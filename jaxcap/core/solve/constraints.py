"""Parameters that must stay in a range. The solver moves a free number, and the user sees the parameter."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats

_FAR_OUT = 80  # its exponential still fits in float32


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Bounded:
    """A starting value with its range."""

    start: Any
    lower: Any = None  # for 0
    under_one: bool = dataclasses.field(default=False, metadata={"static": True})

    @property
    def _lower(self) -> Any:
        return 0 if self.lower is None else self.lower

    def free(self) -> jax.Array:
        start, lower = as_floats((jnp.asarray(self.start), jnp.asarray(self._lower)))
        return jax.scipy.special.logit(start) if self.under_one else jnp.log(start - lower)

    def value(self, free: jax.Array) -> jax.Array:
        return (
            jax.nn.sigmoid(free) if self.under_one else jnp.asarray(self._lower, free.dtype) + jnp.exp(free)
        )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fixed:
    """A parameter that is not estimated."""

    value: Any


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

    If the data push any parameter to its limit, it is held there and the status is `BOUNDARY`.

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
    return Bounded(start, limit)


def fixed(value: ArrayLike) -> Fixed:
    """In a builder's `init`, a parameter that keeps this value. It has no error, and AIC does not count it.

    Args:
        value: A number, or an array of them.

    Examples:
        >>> import jaxcap as jc
        >>> start = lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.fixed(0.5)}
        >>> print(f"{jc.ml_estimator(jc.removal.log_likelihood, start)(jc.Removals([40, 20, 10])).N:.1f}")
        79.5
    """
    return Fixed(value)


def _is_parameter(x: Any) -> bool:
    return isinstance(x, Bounded | Fixed)


class Space:
    """The map from one vector of free numbers to a user's parameters."""

    def __init__(self, init: Any, of_order_one: bool = False) -> None:
        self.init = init
        # A number for each of the parameters' own: the free one at the start, or the fixed value.
        numbers = as_floats(self._map(Bounded.free, lambda x: x, lambda x: jnp.asarray(x.value)))
        self._numbers, self._unravel = ravel_pytree(numbers)

        def flags(bounded: Callable[[Bounded], bool], plain: bool = False) -> np.ndarray:
            rules = [bounded, lambda _: plain, lambda _: False]
            found = self._map(
                *(lambda start, x, rule=rule: np.full(x.size, rule(start)) for rule in rules), numbers
            )
            return np.concatenate([np.zeros(0, bool), *jax.tree.leaves(found)])

        self.is_free = flags(lambda _: True, plain=True)
        self.has_lower = flags(lambda _: True)[self.is_free]
        self.has_upper = flags(lambda bounded: bounded.under_one)[self.is_free]
        self.start = self._only_free(self._numbers)
        self.origin = jax.lax.stop_gradient(self.start)
        is_one = of_order_one | self.has_lower | (self.origin == 0)
        self.scale = jnp.where(is_one, 1, jnp.abs(self.origin))  # a large move for each

    def _map(self, bounded: Any, plain: Any, fixed: Any, *others: Any) -> Any:
        def each(start: Any, *rest: Any) -> Any:
            rule = bounded if isinstance(start, Bounded) else fixed if isinstance(start, Fixed) else plain
            return rule(start, *rest)

        return jax.tree.map(each, self.init, *others, is_leaf=_is_parameter)

    def _only_free(self, tree: Any) -> jax.Array:
        flat, free = ravel_pytree(tree)[0], self.is_free
        return flat if free.all() else flat[np.flatnonzero(free)]

    def among(self, x: jax.Array, others: jax.Array) -> jax.Array:
        """`others`, which has a row for each of the parameters' numbers, with `x` for the free ones."""
        return x if len(x) == len(others) else others.at[np.flatnonzero(self.is_free)].set(x)

    def params(self, x: jax.Array) -> Any:
        return self._map(
            Bounded.value, lambda _, x: x, lambda _, x: x, self._unravel(self.among(x, self._numbers))
        )

    def free(self, params: Any) -> jax.Array:
        """The inverse of `params`. A parameter at its limit gets a number that is far out, but finite."""

        def far_out(bounded: Bounded, x: jax.Array) -> jax.Array:
            most = -jnp.log(tolerance.rounding(x)) if bounded.under_one else _FAR_OUT
            return jnp.clip(dataclasses.replace(bounded, start=x).free(), -_FAR_OUT, most)

        return self._only_free(self._map(far_out, lambda _, x: x, lambda _, x: x, params))

    def nearby_limits(self, x: jax.Array, depth: float) -> jax.Array:
        """The side of the limit that each number has come near, or 0. `depth` scales how near."""
        near, start = -depth * jnp.log(tolerance.near_limit(x)), self.origin
        floor = jnp.where(self.has_upper, -near, jnp.clip(-near, start - near, start - near / 2))
        return jnp.where(self.has_lower & (x < floor), -1, self.has_upper & (x > near)).astype(x.dtype)

    def is_clear_of_limits(self, x: jax.Array) -> jax.Array:
        """Whether no search from the start could take any of these numbers for its limit."""
        if not self.has_lower.any():  # or XLA would fold a constant as large as the batch
            return jnp.array(True)
        return ~self.nearby_limits(x, 0.5).any()

    def with_n_over(self, seen: Any) -> "Space | None":
        """The same with N kept over `seen`. None unless N is one parameter that was given no limit but 0."""
        N = self.init.get("N") if isinstance(self.init, dict) else None
        if isinstance(N, Bounded) and N.lower is None and not N.under_one:
            N = N.start
        if N is None or _is_parameter(N) or jnp.ndim(N):
            return None
        seen = jnp.asarray(seen, self.start.dtype)
        return Space(self.init | {"N": Bounded(jnp.maximum(N, 1.01 * seen).astype(seen.dtype), seen)})

    def by_parameter(self, codes: jax.Array) -> Any:
        """An integer for each free number, in the shape of the parameters. The fixed ones get zero."""
        spread = self._unravel(self.among(codes.astype(self.start.dtype), jnp.zeros_like(self._numbers)))
        return jax.tree.map(lambda x: x.astype(jnp.int32), spread)

    def covariance(self, x: jax.Array, cov: jax.Array, held: jax.Array) -> jax.Array:
        """The parameters' covariance, from that of the free numbers. NaN for those `held` at a limit."""
        slopes = jax.jvp(lambda x: self._only_free(self.params(x)), (x,), (jnp.ones_like(x),))[1]
        cov = jnp.where(held[:, None] | held[None], jnp.nan, cov * slopes[:, None] * slopes[None])
        size = len(self.is_free)
        rows = self.among(cov, jnp.zeros((size, len(x)), x.dtype))
        return self.among(rows.T, jnp.zeros((size, size), x.dtype)).T
