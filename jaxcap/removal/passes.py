"""The statistics of a removal study, and what every removal estimator does around its formula."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Concatenate, NamedTuple, ParamSpec

import jax
import jax.numpy as jnp

from jaxcap.core.estimate import Estimate
from jaxcap.core.formula import compiled
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import sum_before, total
from jaxcap.core.status import Status, first_status
from jaxcap.data import Data, Removals
from jaxcap.data.convert import as_removals

P = ParamSpec("P")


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

    @classmethod
    def from_pass(cls, data: Removals, k: Any) -> tuple[jax.Array, "Passes"]:
        """The catches before pass k, and the passes from k on. Each is padded to the whole length."""
        early = jnp.cumsum(data.effort > 0) < k
        rest = cls.of(jnp.where(early, 0, data.catch), jnp.where(early, 0, data.effort))
        return jnp.where(early, data.catch, 0), rest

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
        return spread <= tolerance.rounding(self.effort) * self.effort.max()

    def total(self, term: Callable[["Passes"], Any]) -> Any:
        """The sum of `term(k)`, a pytree, over the passes k."""
        return total(term, self)


def removal_estimator(
    formula: Callable[Concatenate[Removals, P], Estimate],
) -> Callable[Concatenate[Data, P], Estimate]:
    """Make a formula for one set of `Removals` an estimator for any data that hold first captures."""
    signature = inspect.signature(formula)

    @compiled
    @functools.wraps(formula)
    def from_removals(data: Removals, *args: P.args, **options: P.kwargs) -> Estimate:
        estimate = formula(data, *args, **options)
        one_pass = jnp.sum(data.effort > 0) < 2
        return replace(
            estimate, status=first_status((one_pass, Status.NOT_IDENTIFIABLE), otherwise=estimate.status)
        )

    @functools.wraps(formula)
    def estimator(data: Data, *args: P.args, **options: P.kwargs) -> Estimate:
        bound = signature.bind(as_removals(data, f"removal.{formula.__name__}"), *args, **options)
        bound.apply_defaults()
        return from_removals(*bound.args, **bound.kwargs)

    return estimator
