"""What a bootstrap keeps of each replicate's fit."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.builders.builder import is_batch
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Estimator, Params
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.status import Status, has_value
from jaxcap.core.tracing.derivatives import pruned
from jaxcap.core.tracing.programs import program
from jaxcap.resampling.chunks import in_blocks

Replicates = tuple[jax.Array, Params, jax.Array, jax.Array]


def as_arrays(estimate: Any) -> Estimate:
    """An `Estimate` that was made by hand may hold plain numbers and a `Status`."""
    if not isinstance(estimate, Estimate):
        raise DataError(
            f"An estimator must return a jaxcap.Estimate; got {type(estimate).__name__}. "
            "jaxcap.estimator makes one of a formula for N."
        )
    numbers = {name: getattr(estimate, name) for name in ("N", "se", "cov", "seen")}
    if not all(
        isinstance(x, jax.Array) for x in jax.tree.leaves((numbers, estimate.params, estimate.status))
    ):
        numbers = {name: jnp.asarray(np.nan if x is None else x) for name, x in numbers.items()}
        numbers = as_floats(numbers | {"params": estimate.params})
        estimate = dataclasses.replace(estimate, status=jnp.asarray(estimate.status, jnp.int32), **numbers)
    if jnp.ndim(estimate.N) == 1 and not estimate.is_vector:  # several fits to one data set, as from a `vmap`
        return dataclasses.replace(estimate, site=jnp.arange(len(estimate.N)))
    return estimate


def one_estimate(estimator: Estimator, data: Any) -> Estimate:
    """Call an estimator, and check that it gave one `Estimate`."""
    estimate = as_arrays(estimator(data))
    if jnp.ndim(estimate.N) > estimate.is_vector or (
        estimate.site is not None and estimate.sitewise is None and is_batch(data)
    ):
        raise DataError(
            "This takes one data set, not a batch. Loop over the batch, or use jax.vmap on bootstrap."
        )
    return estimate


@program()
def summary(estimate: Estimate, drop_above: jax.Array) -> Replicates:
    """What is kept of a replicate: N, the parameters, the status, and whether it counts as infinite."""
    infinite = (estimate.status == Status.UNBOUNDED) | jnp.isposinf(estimate.N)
    keep = jnp.isfinite(estimate.N) & ~(drop_above * estimate.seen < estimate.N)
    if estimate.on_log_scale:  # which has no place for zero or infinity
        keep, infinite = keep & (estimate.N > 0), infinite & False
    keep = keep if estimate.sized else has_value(estimate.status)
    N, params = jnp.where(keep, estimate.N, jnp.nan), estimate.params
    if not estimate.is_vector:  # along time or site, the other parameters can be known where N is not
        params = jax.tree.map(lambda x: jnp.where(keep, x, jnp.nan), params)
    return N, params, estimate.status, infinite & jnp.isinf(drop_above)


@program("block")
def refit_each(
    fit: Callable[[Any], Estimate], frame: Any, draws: jax.Array, drop_above: Any, block: int | None
) -> Replicates:
    """A fit of its own for each draw on the last axis. `fit` is a pytree."""

    def one(draw: jax.Array) -> Replicates:
        return summary(fit(frame.redrawn(draw)), drop_above)

    return for_each_draw(one, draws, block)


def for_each_draw(fn: Callable[[jax.Array], Replicates], draws: jax.Array, block: int | None) -> Replicates:
    # Only the draws are batched, so what depends on the design alone is computed once. No covariance is.
    return in_blocks(jax.vmap(partial(pruned, fn), in_axes=-1), draws, block)
