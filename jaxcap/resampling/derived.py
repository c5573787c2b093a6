"""A function of the parameters, over a bootstrap's replicates."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.core.estimate import Estimate, Params
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.tracing.settings import own_settings
from jaxcap.resampling import intervals


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DerivedBootstrap:
    """A function of the parameters with its bootstrap error, as a pytree.

    Attributes:
        value: What the function returned for the estimate itself.
        se: Its standard deviation over the replicates that did not fail, in the same shape.
        cov: Its covariance matrix, in the order of `jax.tree.leaves(value)`.
        samples: What it returned for each replicate, on a first axis. NaN for one that failed.
        failed: How many replicates failed, or made the function give what is not finite.
    """

    value: Any
    se: Any
    cov: jax.Array
    samples: Any
    failed: jax.Array
    _with_unbounded: Any = dataclasses.field(repr=False)

    @own_settings()
    def interval(self, level: ArrayLike = 0.95) -> Any:
        """The percentile limits, on a last axis. To a function of N alone, an unbounded N is infinite.

        Args:
            level: The share of studies that the interval should cover.
        """
        return intervals.percentiles(self._with_unbounded, self.failed.ndim, level)


@own_settings()
def derive(
    fn: Callable[[Params], Any],
    estimate: Estimate,
    N: jax.Array,
    params: Params,
    kept: jax.Array,
    infinite: jax.Array,
) -> DerivedBootstrap:
    """The arguments after `estimate` are the replicates', on a first axis."""

    def at(N: jax.Array, params: Params) -> Any:
        return as_floats(fn(params | {"N": N} if estimate.sized and isinstance(params, dict) else params))

    def only(which: jax.Array, tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.where(which.reshape(-1, *[1] * (x.ndim - 1)), x, jnp.nan), tree)

    found = jax.vmap(at)(jnp.where(infinite, jnp.inf, N), params)
    unbounded = infinite.reshape(len(kept), -1).any(axis=1)
    samples = only(kept, found)
    flat = jax.vmap(lambda one: ravel_pytree(one)[0])(samples)
    good = jnp.isfinite(flat).all(axis=1)
    flat = jnp.where(good[:, None], flat, 0)
    centred = jnp.where(good[:, None], flat - flat.sum(axis=0, keepdims=True) / jnp.maximum(good.sum(), 1), 0)
    return DerivedBootstrap(
        at(estimate.N, estimate.params),
        jax.tree.map(lambda x: intervals.deviation(x, 0), samples),
        jnp.where(good.sum() > 1, centred.T @ centred / jnp.maximum(good.sum() - 1, 1), jnp.nan),
        samples,
        jnp.sum(~good),
        jax.tree.map(lambda x, y: jnp.where(jnp.isinf(y) | (y == 0), y, x), samples, only(unbounded, found)),
    )
