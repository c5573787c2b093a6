"""An estimator from a user's closed formula."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxcap.builders.builder import is_batch, raise_any_nan
from jaxcap.core.columns import as_pytree
from jaxcap.core.contracts import Checked, HasSeen, cell_counts_of, is_invalid
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Estimator, Params, Resampling, size_status, with_status
from jaxcap.core.formula import multinomial_covariance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.core.status import Status, first_status
from jaxcap.core.tracing.derivatives import isolate_failure
from jaxcap.core.tracing.precision import in_double
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.sharding import on_the_mesh, varying_like
from jaxcap.core.tracing.traced import Current, current, largest_array


def _as_params(result: Any) -> Params:
    params = result if isinstance(result, dict) else {"N": result}
    N: Any = params.get("N")
    if not (isinstance(N, float | int) or hasattr(N, "dtype")) or jnp.ndim(N):
        raise DataError(
            f'The formula must return N as one number, or a dict of parameters with "N"; got {result!r:.60}.'
        )
    return params


@program()
def _evaluate(formula: Current, data: Any) -> Estimate:
    def evaluate() -> Estimate:
        params = as_floats(formula(data))
        flat, N = ravel_pytree(params)[0], params["N"]
        cov = jnp.full((len(flat), len(flat)), jnp.nan, N.dtype)
        if (counts := cell_counts_of(data)) is not None:
            counts = varying_like(jnp.asarray(counts, N.dtype), lambda: N)
            slopes = jax.jacrev(lambda n: ravel_pytree(as_floats(formula(data.recounted(n))))[0])(counts)
            found = multinomial_covariance(jnp.where(counts[None] > 0, slopes, 0), counts, N)
            cov = jnp.where((slopes != 0).any(), found, cov)  # with no slope at all, it may have steps
        at = sum(map(np.size, jax.tree.leaves({name: x for name, x in params.items() if name < "N"})))
        seen = jnp.asarray(data.seen if isinstance(data, HasSeen) else jnp.nan, N.dtype)
        status = first_status(
            (is_invalid(data), Status.INVALID_DATA),
            (seen <= 0, Status.NOT_IDENTIFIABLE),
            otherwise=size_status(N, seen),
        )
        return with_status(
            Estimate(N=N, se=safe_sqrt(cov[at, at]), params=params, cov=cov, seen=seen, status=status), status
        )

    return isolate_failure(evaluate)


def estimator(fn: Callable[..., Any]) -> Estimator:
    """A decorator that makes an estimator of a closed formula.

    For `Removals`, `Frequencies` and `Histories`, the covariance is by the delta method, with the animals
    shared multinomially among the cells seen and the unseen. For other data only the bootstrap gives one.

    Args:
        fn: `fn(data)` gives N, or a dict of parameters with `"N"`. It may take options by keyword.

    Examples:
        >>> import jax.numpy as jnp, jaxcap as jc
        >>> @jc.estimator
        ... def zelterman(data):
        ...     return data.seen / -jnp.expm1(-2 * data.f[1] / data.f[0])
        >>> print(f"{zelterman(jc.Frequencies([43, 16, 8, 6, 0, 2, 1])).N:.1f}")
        144.8
    """
    if not callable(fn):
        raise DataError(f"estimator takes a function of the data; got {fn!r:.60}.")

    @functools.wraps(fn)
    def estimate(data: Any, *args: Any, **options: Any) -> Estimate:
        data = on_the_mesh(as_pytree(data))
        return in_double(lambda data: of_pytree(data, *args, **options), data)

    def of_pytree(data: Any, *args: Any, **options: Any) -> Estimate:
        if is_batch(data):
            return jax.vmap(lambda member: of_pytree(member, *args, **options))(data)
        formula = current(lambda data: _as_params(fn(data, *args, **options)), data)
        found = _evaluate(formula, data)
        if jax.debug_nans.value and not is_traced(found) and np.isnan(found.N):
            raise_any_nan(lambda data: fn(data, *args, **options), data)
        return dataclasses.replace(
            found,
            scheme="augmented" if isinstance(data, Checked) else "conditional",
            resampling=Resampling(numbers=largest_array(formula)),
        )

    return estimate
