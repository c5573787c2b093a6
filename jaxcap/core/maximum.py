"""The one path from a log-likelihood to an `Estimate`."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.core.contracts import HasSeen
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Params, with_status
from jaxcap.core.numerics.linalg import invert, without_held
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.core.problem import FromFree, Problem, estimate_at_root, sandwich
from jaxcap.core.size import Size
from jaxcap.core.solve.batch import Find
from jaxcap.core.solve.bounded_maxima import find_maximum
from jaxcap.core.solve.classify import SearchResult
from jaxcap.core.solve.constraints import Space
from jaxcap.core.tracing.derivatives import frozen
from jaxcap.core.tracing.sharding import varying_like

LogLikelihood = Callable[[Params, Any], Any]
Report = Callable[[Any], Params]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Maximum(Problem):
    """A log-likelihood, or terms that add up to it."""

    robust: bool = dataclasses.field(default=False, metadata={"static": True})
    penalty: LogLikelihood | None = None  # which is taken from it

    def _terms(self, params: Params) -> jax.Array:
        return jnp.asarray(self.fn(params, self.data))

    def rows(self, params: Params) -> int | None:
        return next(iter(self._terms(params).shape), None)

    def _by_row(self, params: Params) -> jax.Array:
        terms = self._terms(params).astype(jax.tree.leaves(params)[0].dtype)
        return terms.reshape(1, len(terms) if terms.ndim else 1, -1).sum(axis=2)

    def unpenalised(self, params: Params) -> jax.Array:
        return self.weighting.add_up(self._by_row(params), self.data)[0]

    def total(self, params: Params) -> jax.Array:
        value = self.unpenalised(params)
        return (
            value
            if self.penalty is None
            else value - jnp.sum(self.penalty(params, self.data), dtype=value.dtype)
        )

    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        value, score = jax.value_and_grad(lambda x: self.total(params(x)))(x)
        return jnp.where(jnp.isfinite(value), score, jnp.nan)  # log(x) has a slope where it has no value

    def near(self, space: Space, x: jax.Array, find: Find) -> tuple[Self, jax.Array]:
        problem = self.prepared(space)
        return problem, problem.peak_near(space, x, find)

    def peak_near(self, space: Space, x: jax.Array, find: Find) -> jax.Array:
        def value(x: jax.Array) -> jax.Array:
            return self.total(space.params(x))

        peak = find(jax.grad(value), x, space.has_lower, maximum=True)
        return jnp.where(jnp.isfinite(jax.vmap(value)(jnp.stack([space.start, peak]))).all(), peak, jnp.nan)

    def search(self, space: Space) -> SearchResult:
        def climbed(space: Space, start: jax.Array) -> SearchResult:
            return find_maximum(frozen(lambda x: self.total(space.params(x)), start), space, start)

        if not isinstance(self.data, HasSeen) or (over := space.with_n_over(self.data.seen)) is None:
            return climbed(space, space.start)
        # Under the number seen, a textbook's formula rises without end. So N is first sought over it.
        first = climbed(over, over.start)
        x = jax.lax.stop_gradient(space.free(over.params(first.x)))
        unbounded, usable = first.ran_away.any(), first.found
        end = climbed(space, jnp.where(unbounded, jnp.nan, jnp.where(usable, x, space.start)))  # NaN ends it
        end = jax.tree.map(partial(jnp.where, unbounded), first._replace(x=x), end)
        return end._replace(steps=end.steps + first.steps * ~unbounded)

    def covariance(self, params: FromFree, x: jax.Array, held: jax.Array) -> jax.Array:
        bread = invert(without_held(-jax.jacfwd(partial(self.equations, params))(x), held, 1))[0]
        if not self.robust:
            return bread
        if not self.weighting.has_own_counts and self.rows(params(x)) is None:
            raise DataError(
                "For the sandwich, loglik(params, data) must give a term for each unit, not their sum."
            )
        meat, units = self.meat(params, x, lambda: jax.jacfwd(lambda x: self._by_row(params(x))[0])(x).T)
        if self.penalty is not None:  # the scores then add up to its slope, and not to zero
            mean = jax.grad(lambda x: self.unpenalised(params(x)))(x)
            meat -= jnp.outer(mean, mean) / units
        return sandwich(bread, meat, units, held).astype(x.dtype)

    def overall(self, space: Space, x: jax.Array, params: Params) -> dict[str, Any]:
        value = self.unpenalised(space.params(x))
        if space.has_lower.any():  # at a limit itself, the user's formula may have no value
            gap = jax.lax.stop_gradient(self.unpenalised(params) - value)
            value += jnp.where(jnp.abs(gap) < 1, gap, 0)
        count = jnp.asarray(len(x), x.dtype)
        if self.penalty is not None:  # the effective number: the data's share of the information
            whole = jax.jacfwd(partial(self.equations, space.params))(x)
            count = jnp.trace(invert(whole)[0] @ jax.hessian(lambda x: self.unpenalised(space.params(x)))(x))
        return {"loglik": value, "parameters": count, "aic": 2 * (count - value)}


def reported(report: Report, theta: Any, cov: jax.Array, of_the_count: ArrayLike = 0) -> dict[str, Any]:
    """The `N`, `se`, `params` and `cov` of an `Estimate`, by the delta method.

    Args:
        report: From `theta` to the parameters as users see them. If its `N` is a vector, along time or site,
            so is every other, and `cov` has a matrix for each entry.
        theta: The parameters as the likelihood takes them: any pytree.
        cov: Their covariance.
        of_the_count: What N's variance would be if `theta` were known. A likelihood that is conditional on
            the animals seen leaves it out.
    """
    flat, unravel = ravel_pytree(theta)

    def values(x: jax.Array) -> tuple[jax.Array, Params]:
        params = report(unravel(x))
        shape = (*params["N"].shape, -1)
        return jnp.concatenate([leaf.reshape(shape) for leaf in jax.tree.leaves(params)], axis=-1), params

    slopes, params = jax.jacfwd(values, has_aux=True)(flat)
    cov = jnp.einsum("...ai,ij,...bj->...ab", slopes, cov, slopes, precision="highest")
    cov = cov.at[..., 0, 0].add(of_the_count)  # sorted by name, N comes before any name in lower case
    return {"N": params["N"], "se": safe_sqrt(cov[..., 0, 0]), "params": params, "cov": cov}


def maximise(
    loglik: LogLikelihood,
    start: Any,
    data: Any,
    *,
    size: LogLikelihood | None = None,
    report: Report | None = None,
    **fields: Any,
) -> Estimate:
    """The maximum of `loglik(theta, data)`, with its covariance, and its AIC in `overall`.

    Args:
        loglik: It gives the log-likelihood, or terms that add up to it.
        start: `theta` at first: any pytree, whose leaves may be `positive`, `probability` or `above`.
        data: One data set.
        size: `size(theta, data)` gives one N, which decides between the statuses.
        report: As `reported` takes it. By default the parameters are `theta` itself.
        **fields: More of the `Estimate`'s own: its `likelihood`, and for a vector N its `time` or `site`.
    """
    space = Space(varying_like(start, lambda: (start, data)), of_order_one=True)
    estimate = estimate_at_root(Maximum(fn=loglik, data=data), space, Size(size))
    if report is not None:
        fields |= reported(report, estimate.params, estimate.cov) | {"sized": True}
    estimate = dataclasses.replace(estimate, **fields)
    return with_status(estimate, jnp.broadcast_to(estimate.status, estimate.N.shape))
