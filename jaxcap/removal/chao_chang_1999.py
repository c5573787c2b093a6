"""Chao and Chang (1999), section 2.1: removal with equal catchability, for use inside other models.

Pass k takes u_k of the N - D_(k-1) animals left, each with the chance p_k. D are taken in all, and
Q = prod (1 - p_k). With the residual r_k = u_k - (N - D_(k-1)) p_k:

    (2.5a)  sum r_k / ((N - D_(k-1)) (1 - p_k)) = 0             `mqle`
    (2.5b)  sum r_k (dp_k/dtheta) / (p_k (1 - p_k)) = 0         all three, for each parameter of the link
    (2.8a)  1 - D/N = Q                                         `cmle`
            digamma(N + 1) - digamma(N - D + 1) + log Q = 0     `umle`

The solver takes these as `quasi_likelihood`, `conditional_likelihood` and `full_likelihood`, which are
rearranged in `equations.py` to keep their digits. The sample coverage estimators are in `_coverage.py`.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.estimate import Params
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import sum_before
from jaxcap.core.numerics.special import count_log, log_falling, ratio
from jaxcap.core.tracing.programs import public
from jaxcap.data import Data
from jaxcap.data.convert import as_removals
from jaxcap.removal.links import Logistic, link_named

METHODS = ("mqle", "cmle", "umle")


def checked(params: Params, names: list[str]) -> Params:
    """These parameters as floats. Others, such as those of a larger model, are left out."""
    if missing := [name for name in names if not isinstance(params, dict) or name not in params]:
        raise DataError(f"params must be a dict with the keys {names}, but {missing[0]!r} is missing.")
    return as_floats({name: jnp.asarray(params[name]) for name in names})


def _prepare(params: Params, data: Data, link: str, sized: bool) -> tuple[Params, Any]:
    """The parameters and the data, broadcast to one batch."""
    names = ["intercept", "slope"] if isinstance(link_named(link), Logistic) else ["rate"]
    params, study = as_floats(
        (checked(params, (["N"] if sized else []) + names), as_removals(data, "The removal model"))
    )
    batch = jnp.broadcast_shapes(study.catch.shape[:-1], *(x.shape for x in params.values()))
    return (
        jax.tree.map(lambda x: jnp.broadcast_to(x, batch), params),
        jax.tree.map(lambda x: jnp.broadcast_to(x, (*batch, x.shape[-1])), study),
    )


@public
def log_likelihood(
    params: Params, data: Data, *, link: str = "multiplicative", conditional: bool = False
) -> jax.Array:
    """The log of the multinomial probability of the catches (Chao and Chang 1999, section 2.1).

    Args:
        params: `N`, and the link's `rate`, or its `intercept` and `slope`. They broadcast over a batch.
        data: The catches and efforts.
        link: `"multiplicative"`, p = rate * e; `"poisson"`, p = 1 - exp(-rate * e); or `"logistic"`, logit p
            = intercept + slope * e, which needs three passes and efforts that differ.
        conditional: Take the probability given the total catch, which needs no N.

    Returns:
        A value for each data set. It is minus infinity if N is less than the total catch, or if a capture
        probability lies outside [0, 1].

    Examples:
        >>> import jaxcap as jc
        >>> print(f"{jc.removal.log_likelihood({'N': 2, 'rate': 0.5}, jc.Removals([1, 1])):.4f}")  # log(1/4)
        -1.3863
    """
    params, study = _prepare(params, data, link, sized=not conditional)
    u = study.catch
    p, q = link_named(link).chance({name: x[..., None] for name, x in params.items()}, study.effort)[:2]
    D = u.sum(axis=-1)
    later = D[..., None] - jnp.cumsum(u, axis=-1)
    seen = jnp.sum(count_log(u, p) + count_log(later, q) - gammaln(u + 1), axis=-1)
    if conditional:
        value = gammaln(D + 1) + seen - count_log(D, -jnp.expm1(jnp.log1p(-p).sum(axis=-1)))
    else:
        unseen = jnp.where(params["N"] >= D, params["N"] - D, 0)
        value = log_falling(unseen, D) + seen + count_log(unseen[..., None], q).sum(axis=-1)
        value = jnp.where(params["N"] < D, -jnp.inf, value)
    return jnp.where(study.invalid, jnp.nan, jnp.where(jnp.any((p < 0) | (q < 0), axis=-1), -jnp.inf, value))


def size_equation(method: str, N: jax.Array, u: jax.Array, p: jax.Array) -> jax.Array:
    """The equation that `mqle` or `cmle` has in place of the score in N, from the first captures."""
    if method == "cmle":
        return jnp.prod(1 - p) - (1 - u.sum() / N)
    left = N - sum_before(u)
    return jnp.sum((ratio(u, left) - p) / (1 - p))


@public
def estimating_functions(
    params: Params, data: Data, *, method: str = "mqle", link: str = "multiplicative"
) -> Params:
    """The functions that an estimator sets to zero (Chao and Chang 1999, eqs. 2.5 and 2.8), by parameter.

    Those of the link's parameters are the likelihood's scores. So is that of N, for `method="umle"`.

    Args:
        params: `N`, and the link's `rate`, or its `intercept` and `slope`. They broadcast over a batch.
        data: The catches u_k and efforts e_k. Histories or counts by occasion give their first captures.
        method: Whose equation in N: `"mqle"`, `"cmle"` or `"umle"`.
        link: `"multiplicative"`, p = rate * e; `"poisson"`, p = 1 - exp(-rate * e); or `"logistic"`, logit p
            = intercept + slope * e, which needs three passes and efforts that differ.
    """
    check_choice("method", method, METHODS)

    def one(params: Params, study: Any) -> Params:
        if study.catch.ndim > 1:
            return jax.vmap(one)(params, study)
        scores = jax.grad(log_likelihood)(params, study, link=link)
        p = link_named(link).chance(params, study.effort).p
        return (
            scores if method == "umle" else scores | {"N": size_equation(method, params["N"], study.catch, p)}
        )

    return one(*_prepare(params, data, link, sized=True))
