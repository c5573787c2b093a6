"""The statistics of a removal study, and what every removal estimator does around its formula."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import jax
import jax.numpy as jnp

from jaxcap.core.derivatives import isolate_failure
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Params, size_status, with_status
from jaxcap.core.solver import as_floats
from jaxcap.core.status import Status, first_status
from jaxcap.data.removals import Removals

P = ParamSpec("P")


def sum_before(x: jax.Array, reverse: bool = False) -> jax.Array:
    """For each pass, the sum over the earlier ones, or in `reverse` the later ones."""
    return jax.lax.scan(lambda s, x: (s + x, s), jnp.zeros_like(x[0]), x, reverse=reverse)[1]


class Passes(NamedTuple):
    """A value for each pass k, or for one pass inside `total`. Padding has zero catch and effort."""

    catch: jax.Array  # u_k
    effort: jax.Array  # e_k
    before: jax.Array  # D_(k-1), the catch before pass k
    after: jax.Array  # D - D_k, the catch after it

    @classmethod
    def of(cls, catch: Any, effort: Any) -> "Passes":
        # Padding gets a zero derivative.
        u, e = (jnp.where(effort > 0, x, jax.lax.stop_gradient(x)) for x in as_floats((catch, effort)))
        return cls(u, e, sum_before(u), sum_before(u, reverse=True))

    @classmethod
    def packed(cls, data: Removals) -> "Passes":
        """With the padding moved to the end, for formulas that go by a pass's number."""
        order = jnp.argsort(data.effort == 0, stable=True)
        return cls.of(jnp.asarray(data.catch)[order], jnp.asarray(data.effort)[order])

    @property
    def made(self) -> jax.Array:
        return self.effort > 0

    @property
    def seen(self) -> jax.Array:
        return self.before[-1] + self.catch[-1]

    @property
    def least_effort(self) -> jax.Array:
        return jnp.where(self.made, self.effort, jnp.inf).min()

    @property
    def equal_effort(self) -> jax.Array:
        spread = self.effort.max() - self.least_effort
        return spread <= 16 * jnp.finfo(self.effort.dtype).eps * self.effort.max()

    def total(self, term: Callable[["Passes"], Any]) -> Any:
        """The sum of `term(k)`, a pytree, over the passes k.

        As a loop over passes, a batch runs twice as fast as a reduction over so short an axis.
        """
        shapes = jax.eval_shape(term, jax.tree.map(lambda x: x[0], self))
        zero = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
        return jax.lax.scan(lambda s, k: (jax.tree.map(jnp.add, s, term(k)), None), zero, self)[0]


def closed_form(
    passes: Passes,
    params: Params,
    *failures: tuple[jax.Array, Status],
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
        seen=passes.seen,
        status=first_status(*failures, otherwise=size_status(N, passes.seen)),
    )


def removal_estimator(formula: Callable[P, Estimate]) -> Callable[P, Estimate]:
    """Compile a formula for one data set, map it over batch axes, and give it the shared statuses."""

    def one(data: Removals, **options: Any) -> Estimate:
        estimate = formula(data, **options)  # type: ignore[arg-type]
        too_little = (estimate.seen <= 0) | (jnp.sum(data.effort > 0) < 2)
        status = first_status(
            (data._invalid, Status.INVALID_DATA),
            (too_little, Status.NOT_IDENTIFIABLE),
            otherwise=estimate.status,
        )
        return with_status(estimate, status)

    def batch(data: Removals, **options: Any) -> Estimate:
        if data.catch.ndim > 1:
            return jax.vmap(lambda member: batch(member, **options))(data)
        return isolate_failure(lambda: one(data, **options))

    batch.__name__ = formula.__name__
    signature = inspect.signature(formula)
    compiled: Callable[..., Estimate] = jax.jit(batch, static_argnames=list(signature.parameters)[1:])

    @functools.wraps(formula)
    def estimator(*args: P.args, **kwargs: P.kwargs) -> Estimate:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        data = bound.arguments.pop("data")
        if not isinstance(data, Removals):
            raise DataError(
                f"removal.{formula.__name__} needs the catch in each pass, "
                f"as jaxcap.Removals(catch, effort); got {type(data).__name__}."
            )
        return compiled(data, **bound.arguments)

    return estimator
