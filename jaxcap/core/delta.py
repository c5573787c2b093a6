"""The delta method."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Params
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.core.tracing.settings import own_settings


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Derived:
    """A function of an estimate's parameters, as a pytree.

    Attributes:
        value: What the function returned.
        se: Its standard errors, in the same shape.
        cov: Its covariance matrix, in the order of `jax.tree.leaves(value)`.
    """

    value: Any
    se: Any
    cov: jax.Array


@own_settings()
def delta_method(fn: Callable[[Params], Any], estimate: Estimate) -> Derived:
    """The value of `fn(estimate.params)`, with its standard error to first order.

    Args:
        fn: From the parameters to any pytree of numbers.
        estimate: One estimate. A batch of them gives a batch of results.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.removal.mqle(jc.datasets.load("darters"))
        >>> density = jc.delta_method(lambda params: params["N"] / 2.5, estimate)
        >>> print(f"{density.value:.1f} {density.se:.1f}")
        360.0 19.4
    """
    if not isinstance(estimate, Estimate):
        raise DataError(f"delta_method takes a function and then an Estimate; got {type(estimate).__name__}.")
    if estimate.status.ndim:
        members = dataclasses.replace(
            estimate,
            seen=estimate.N,
            time=None,
            site=None,
            overall=None,
            solver=None,
            maximises=None,
            near=None,
            correlation=None,
            sitewise=None,
            predictor=None,
        )
        return jax.vmap(lambda member: delta_method(fn, member))(members)
    flat, unravel = ravel_pytree(estimate.params)
    value = as_floats(fn(estimate.params))
    slopes = jax.jacfwd(lambda x: ravel_pytree(as_floats(fn(unravel(x))))[0])(flat)
    # A parameter that the function does not use need not have a known variance.
    used = (slopes != 0).any(axis=0) & ~jnp.isnan(jnp.diag(estimate.cov))
    known = jnp.where(jnp.isnan(estimate.cov) & ~jnp.outer(used, used), 0, estimate.cov)
    unknown = ((slopes != 0) & jnp.isnan(jnp.diag(estimate.cov))[None]).any(axis=1)
    cov = jnp.where(unknown[:, None] | unknown[None], jnp.nan, slopes @ known @ slopes.T)
    return Derived(value, ravel_pytree(value)[1](safe_sqrt(jnp.diag(cov))), cov)
