"""Estimators from conditional means and variances, by optimal estimating functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcap.core.derivatives import isolate_failure
from jaxcap.core.estimate import Estimate, Estimator, Params, size_status, with_status
from jaxcap.core.linalg import inverse_gram, times
from jaxcap.core.solver import as_floats, solve
from jaxcap.core.special import ratio, safe_sqrt
from jaxcap.core.status import Status, first_status

Moments = Callable[[Params, Any], tuple[Any, Any, Any]]


def standardised(moments: Moments, params: Params, data: Any) -> tuple[jax.Array, jax.Array]:
    """V^(-1/2) D and V^(-1/2) (y - mu), a row for each step.

    A step with zero variance gives zeros. A negative variance gives NaN: it is outside the model.
    """
    flat, unravel = ravel_pytree(params)

    def mean_of(x: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        observed, mean, variance = _checked(moments(unravel(x), data))
        return mean, (observed - mean, variance)

    slopes, (residual, variance) = jax.jacfwd(mean_of, has_aux=True)(flat)
    weight = jnp.where(variance >= 0, ratio(1, safe_sqrt(variance)), jnp.nan)
    return slopes * weight[:, None], residual * weight


def _checked(result: Any) -> list[jax.Array]:
    if not isinstance(result, tuple | list) or len(result) != 3:
        raise ValueError("moments(params, data) must return three values: (observed, mean, variance).")
    shapes = [jnp.shape(part) for part in result]
    if any(shape not in (shapes[0], ()) for shape in shapes):
        raise ValueError(
            f"moments(params, data) returned the shapes {shapes}. The mean and the variance must each "
            "be a scalar or have the shape of the observed values."
        )
    return [jnp.ravel(part) for part in jnp.broadcast_arrays(*as_floats(list(result)))]


def quasi_estimator(
    moments: Moments, init: Callable[[Any], Params], *, size: Callable[[Params, Any], Any] | None = None
) -> Estimator:
    """Build an estimator from each step's mean and variance, given the steps before it.

    It solves sum D' V^-1 (y - mu) = 0, where D is the derivative of the mean in the parameters
    (Chao and Chang 1999, eq. 2.4). The covariance is the inverse of sum D' V^-1 D on the data.

    Args:
        moments: `moments(params, data) -> (observed, mean, variance)`, with a value for each step.
            A step with zero variance is skipped.
        init: `init(data)` gives the starting parameters, as a dict.
        size: `size(params, data)` gives N, if that is not `params["N"]`.

    Returns:
        A pure function from data to an `Estimate`.
    """

    def equations(params: Params, data: Any) -> jax.Array:
        slopes, residual = standardised(moments, params, data)
        return times(slopes.T, residual)

    # The equations also vanish as N grows without limit. Newton steps can run that way; scoring does not.
    def expected_jacobian(params: Params, data: Any) -> jax.Array:
        slopes, _ = standardised(moments, params, data)
        return -jnp.sum(slopes[:, :, None] * slopes[:, None, :], axis=0)

    def compute(data: Any) -> Estimate:
        start = init(data)
        if size is None and not (isinstance(start, dict) and "N" in start):
            raise ValueError('init(data) must return a dict with the key "N", unless size= says what N is.')
        root = solve(equations, start, data, scoring=expected_jacobian)
        params = root.value
        N, gradient = jax.value_and_grad(lambda p: p["N"] if size is None else size(p, data))(params)
        slope = ravel_pytree(gradient)[0]
        cov = inverse_gram(standardised(moments, params, data)[0])
        se = safe_sqrt(jnp.sum(slope * times(cov, slope)))
        seen = jnp.asarray(getattr(data, "seen", jnp.nan), N.dtype)
        status = first_status(
            (getattr(data, "_invalid", False), Status.INVALID_DATA),
            (~root.ok, root.status),
            otherwise=size_status(N, seen),
        )
        return with_status(Estimate(N=N, se=se, params=params, cov=cov, seen=seen, status=status), status)

    @jax.jit
    def quasi(data: Any) -> Estimate:
        return isolate_failure(lambda: compute(data))

    return quasi
