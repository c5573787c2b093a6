"""A user's function with one data set, and the way from its root to an `Estimate`."""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxcap.core.contracts import is_invalid
from jaxcap.core.estimate import Estimate, Params, size_status, with_status
from jaxcap.core.formula import multinomial_covariance
from jaxcap.core.numerics.linalg import matvec, without_held
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.core.report import ParameterStatus, SolverReport
from jaxcap.core.size import Size
from jaxcap.core.solve.batch import Find
from jaxcap.core.solve.classify import SearchResult, classify
from jaxcap.core.solve.constraints import Space
from jaxcap.core.solve.implicit import implicit
from jaxcap.core.solve.limits import find_root
from jaxcap.core.status import Status, first_status
from jaxcap.core.tracing.derivatives import frozen, hoist
from jaxcap.core.tracing.sharding import varying_like

FromFree = Callable[[jax.Array], Params]
Faults = dict[str, jax.Array]  # what to tell the user, and whether it holds

_WITH_N = 1.2  # if N falls by this factor as a parameter is drawn back, it runs away with that parameter


@dataclasses.dataclass(frozen=True, kw_only=True)
class Problem(abc.ABC):
    """Those that users pose are pytrees, which the one compiled program of `builders.builder` takes."""

    fn: Callable[[Params, Any], Any]
    data: Any
    repeats: jax.Array | None = None  # in a replicate, how many times each row was drawn

    call: ClassVar[str]  # how messages name the function
    domain: ClassVar[str] = "finite"  # what it must be at the start

    def prepared(self, space: Space) -> Self:
        """With whatever must be found out before the search."""
        return self

    @abc.abstractmethod
    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        """A vector that is zero at the estimate `params(x)`."""

    @abc.abstractmethod
    def covariance(self, params: FromFree, x: jax.Array, held: jax.Array) -> jax.Array:
        """Of the free numbers, if those `held` are known."""

    @abc.abstractmethod
    def rows(self, params: Params) -> int | None:
        """How many rows the function gives, if it gives one for each unit."""

    def counts(self) -> jax.Array | None:
        """How many units share each row, if the user or a replicate says so."""
        return self.repeats

    def recounted(self, counts: jax.Array) -> Self:
        return dataclasses.replace(self, data=self.data.recounted(counts))

    def on(self, data: Any, repeats: jax.Array | None) -> Self:
        """The same problem for a replicate."""
        return dataclasses.replace(self, data=data, repeats=repeats)

    def near(self, space: Space, x: jax.Array, find: Find) -> tuple[Self, jax.Array]:
        """The problem `prepared`, and its root near `x`. NaN if a fit of its own could not start."""
        problem = self.prepared(space)
        root = find(partial(problem.equations, space.params), x, space.has_lower, **problem.approach(space))
        return problem, jnp.where(problem.is_defined(space, space.start), root, jnp.nan)

    def approach(self, space: Space) -> dict[str, Any]:
        """What `find` should know of the first steps."""
        return {}

    def is_defined(self, space: Space, x: jax.Array) -> jax.Array:
        return jnp.isfinite(self.equations(space.params, x)).all()

    def faults(self) -> Faults:
        return {}

    def overall(self, space: Space, x: jax.Array, params: Params) -> dict[str, Any] | None:
        """The figures of the fit as a whole. `params` have reached the limits that `x` is held short of."""
        return None

    def search(self, space: Space) -> SearchResult:
        return find_root(frozen(partial(self.equations, space.params), space.start), None, space)

    def root(self, space: Space) -> SearchResult:
        """The search's ending, with the derivatives that the equations imply."""
        end = self.search(space)
        equations = hoist(lambda x: jnp.where(end.held, end.x - x, self.equations(space.params, x)), end.x)
        return end._replace(x=implicit(*equations, end.x, end.found))


def sandwich(bread: jax.Array, meat: jax.Array, units: Any, held: jax.Array) -> jax.Array:
    """NaN with so few independent units that their scores, which add up to zero, show no spread."""
    enough = units > jnp.minimum(len(held) - held.sum(), 2)  # clusters may be fewer than the parameters
    return jnp.where(enough, bread @ without_held(meat, held) @ bread.T, jnp.nan)


def meat_of_counts(problem: Problem, params: FromFree, x: jax.Array) -> jax.Array:
    """The equations' variance, from how they change with each cell's count: that is one animal's score."""
    counts = varying_like(jnp.asarray(problem.data.cell_counts, x.dtype), lambda: x)
    scores = jax.jacrev(lambda n: problem.recounted(n).equations(params, x))(counts)
    scores = jnp.where(counts[None] > 0, scores, 0)
    theta = params(x)
    # The counts are multinomial if N is a parameter. Otherwise they are Poisson, or it makes no difference.
    has_n = isinstance(theta, dict) and "N" in theta and not jnp.ndim(theta["N"])
    return multinomial_covariance(scores, counts, theta["N"] if has_n else jnp.full_like(x[0], jnp.inf))


def _rough(problem: Problem, space: Space, end: SearchResult) -> jax.Array:
    """The numbers that the equations have no slope in, if a long move in them changes the equations."""
    x = jax.lax.stop_gradient(end.x)
    move = jnp.where(space.has_lower, 5, 1e3 * jnp.maximum(space.scale, jnp.abs(x))) * end.blind
    below, above = jax.vmap(partial(problem.equations, space.params))(jnp.stack([x - move, x + move]))
    changed = jnp.any(jnp.abs(above - below) > 1e-6 * jnp.abs(jnp.stack([above, below])).max())
    return end.blind & changed & ~end.found & ~end.ran_away.any()


def estimate_at_root(problem: Problem, space: Space, size: Size) -> Estimate:
    """Solve a problem that is `prepared`, and say whether the root is an estimate."""
    end = problem.root(space)
    x, held, ran_away = end.x, end.held, end.ran_away
    params = space.params(jnp.where(held, end.side * jnp.inf, x))
    cov = without_held(problem.covariance(space.params, x, held), held)
    seen = size.seen(problem, params).astype(x.dtype)
    N = se = jnp.full_like(seen, jnp.nan)
    with_n, of_n = ran_away.any(), jnp.int32(Status.OK)
    if size.fn is not None:
        N, slope = jax.value_and_grad(lambda x: size.value(problem, space.params(x)))(x)
        drawn_back = jnp.where(ran_away, (x + space.start) / 2, x - end.side)
        with_n = (held | ran_away).any() & ~(N < _WITH_N * size.value(problem, space.params(drawn_back)))
        at_limits = size.value(problem, params)
        N = jnp.where(held.any() & jnp.isfinite(at_limits), at_limits, N)
        variance = jnp.sum(slope * matvec(cov, slope))
        variance += size.variance_of_the_count(problem, space, x)
        se = jnp.where(held.any() & ~(variance > 1e-6), jnp.nan, safe_sqrt(variance))
        ran_away, of_n = ran_away | (held & with_n), size_status(N, seen)
    rough = _rough(problem, space, end)
    status = classify(
        invalid=is_invalid(problem.data),
        # If N stayed put, then it was another parameter that has no finite value.
        uninformative=(seen <= 0) | (ran_away.any() & ~with_n),
        ran_away=with_n,
        converged=end.converged & ~rough.any(),
        on_ridge=end.ridge.any(),
        at_limit=held.any(),
        otherwise=of_n,
    )
    fates = first_status(
        (rough, ParameterStatus.ROUGH),
        (ran_away, ParameterStatus.RAN_AWAY),
        (held, ParameterStatus.AT_LIMIT),
        (end.ridge, ParameterStatus.ON_RIDGE),
    )
    last = jax.lax.stop_gradient(x)
    residual = jnp.abs(jnp.where(held, 0, problem.equations(space.params, last))).max()
    estimate = Estimate(
        N=N,
        se=se,
        params=params,
        cov=space.covariance(x, cov, held),
        seen=seen,
        status=status,
        overall=problem.overall(space, x, params),
        solver=jax.lax.stop_gradient(
            SolverReport(space.params(last), residual, end.steps, space.by_parameter(fates))
        ),
        sized=size.fn is not None,
    )
    return with_status(estimate, status)
