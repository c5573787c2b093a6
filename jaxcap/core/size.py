"""What N is for a user's estimator, and its variance."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.contracts import HasSeen, cell_counts_of
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Params
from jaxcap.core.formula import multinomial_covariance
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.linalg import invert, matvec, without_held
from jaxcap.core.solve.constraints import Space
from jaxcap.core.tracing.sharding import varying_like


class Root(NamedTuple):
    """A problem where its search ended."""

    problem: Any
    space: Space
    x: jax.Array
    held: jax.Array
    cov: jax.Array  # of the free numbers

    def influence(self, slope: jax.Array, moved: Callable[[jax.Array], Any], counts: jax.Array) -> jax.Array:
        """What one more in each of the `counts` adds, through the root, to a value with this slope in x.

        `moved(counts)` is the problem with other counts.
        """
        jacobian = self.problem.differentiate(lambda x: self.problem.equations(self.space.params, x))(self.x)
        pull = matvec(invert(without_held(jacobian, self.held, 1))[0].T, jnp.where(self.held, 0, slope))
        counts = varying_like(jnp.asarray(counts, self.x.dtype), lambda: self.x)
        return -jax.grad(lambda n: jnp.sum(pull * moved(n).equations(self.space.params, self.x)))(counts)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Size:
    """N is `fn(params, data)`, and all its error is the parameters'. With no `fn` there is no N."""

    fn: Callable[[Params, Any], Any] | None

    def seen(self, problem: Any, params: Params) -> jax.Array:
        return jnp.asarray(problem.data.seen if isinstance(problem.data, HasSeen) else jnp.nan)

    def value(self, problem: Any, params: Params) -> jax.Array:
        assert self.fn is not None
        N = jnp.asarray(self.fn(params, problem.data))
        if N.shape:
            raise DataError(f"N must be one number, but has the shape {N.shape}. Use size= to say what N is.")
        return N.astype(jax.tree.leaves(params)[0].dtype)

    def variance(self, root: Root, slope: jax.Array) -> tuple[jax.Array, dict[str, Any]]:
        """Of N, which has this slope in the free numbers; and any more fields of the `Estimate`."""
        return jnp.sum(slope * matvec(root.cov, slope)), {}

    def with_totals(self, problem: Any, params: Params) -> Params:
        """The parameters as the `Estimate` has them."""
        return params

    def without_totals(self, params: Params) -> Params:
        return params

    def faults(self, problem: Any, params: Params) -> dict[str, jax.Array]:
        return {}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class TheParameterN:
    def __call__(self, params: Params, _: Any) -> jax.Array:
        return params["N"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class OfCounts(Size):
    """The user's `size=`, on data whose counts are random."""

    reads_counts: bool = dataclasses.field(metadata={"static": True})

    def variance(self, root: Root, slope: jax.Array) -> tuple[jax.Array, dict[str, Any]]:
        problem, x, params = root.problem, root.x, root.space.params(root.x)
        of_parameters, _ = super().variance(root, slope)
        if (counts := cell_counts_of(problem.data)) is None or problem.weighting.clusters is not None:
            return of_parameters + (jnp.nan if self.reads_counts else 0), {}
        counts = varying_like(jnp.asarray(counts, x.dtype), lambda: x)
        if self.reads_counts:  # the delta method for all that N owes to them, itself and through the root
            slopes = jax.grad(lambda n: self.value(problem.recounted(n), params))(counts)
            slopes = jnp.where(counts > 0, slopes + root.influence(slope, problem.recounted, counts), 0)
            return multinomial_covariance(slopes[None], counts, self.value(problem, params))[0, 0], {}
        # Equations with the same root at any scale of the counts cannot know how far those might differ.
        scaled = jnp.stack([2 * counts, counts * jnp.linspace(1, 2, len(counts), dtype=x.dtype)])
        twice, tilted = jnp.abs(
            jax.vmap(lambda n: problem.recounted(n).equations(root.space.params, x))(scaled)
        )
        return jnp.where(twice.max() <= tolerance.same_estimate(x) * tilted.max(), jnp.nan, of_parameters), {}
