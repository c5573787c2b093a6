"""What every built-in estimator does around its formula."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxcap.core.derivatives import isolate_failure
from jaxcap.core.estimate import Estimate, Estimator, Params, size_status, with_status
from jaxcap.core.linalg import times
from jaxcap.core.special import safe_sqrt
from jaxcap.core.status import Status, first_status


def compiled(formula: Estimator) -> Estimator:
    """Compile `formula(data, *, options)`, map it over batch axes, and give it the shared statuses."""

    def one(data: Any, **options: Any) -> Estimate:
        estimate = formula(data, **options)
        status = first_status(
            (data._invalid, Status.INVALID_DATA),
            (estimate.seen <= 0, Status.NOT_IDENTIFIABLE),
            otherwise=estimate.status,
        )
        return with_status(estimate, status)

    def batch(data: Any, **options: Any) -> Estimate:
        if data._invalid.ndim:
            return jax.vmap(lambda member: batch(member, **options))(data)
        return isolate_failure(lambda: one(data, **options))

    batch.__name__ = formula.__name__
    return jax.jit(batch, static_argnames=list(inspect.signature(formula).parameters)[1:])


def closed_form(
    seen: jax.Array,
    params: Params,
    *failures: tuple[ArrayLike, Status],
    se: jax.Array | None = None,
    cov: jax.Array | None = None,
) -> Estimate:
    """The `Estimate` of a formula for `params["N"]`, unless one of the `failures` holds."""
    N = params["N"]
    return Estimate(
        N=N,
        se=jnp.full_like(N, jnp.nan) if se is None else se,
        params=params,
        cov=jnp.full((len(params), len(params)), jnp.nan, N.dtype) if cov is None else cov,
        seen=seen,
        status=first_status(*failures, otherwise=size_status(N, seen)),
    )


def from_cells(
    formula: Callable[[jax.Array], Params], counts: jax.Array, *failures: tuple[ArrayLike, Status]
) -> Estimate:
    """`closed_form` for a function of multinomial counts, with its covariance by the delta method.

    The multinomial's size is the estimate itself (Chao and Lee 1993, eq. 2.19).
    """
    slopes, params = jax.jacrev(lambda c: (jnp.stack(jax.tree.leaves(formula(c))), formula(c)), has_aux=True)(
        counts
    )
    centre = times(slopes, counts)
    size = jnp.where(params["N"] > counts.sum(), params["N"], counts.sum())
    cov = jnp.matmul(slopes * counts[None], slopes.T, precision="highest") - jnp.outer(centre, centre / size)
    return closed_form(counts.sum(), params, *failures, se=safe_sqrt(cov[0, 0]), cov=cov)
