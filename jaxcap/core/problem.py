"""A user's function with one data set, and the way from its root to an `Estimate`."""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.contracts import cell_counts_of, is_invalid
from jaxcap.core.estimate import Estimate, Params, size_status, with_status
from jaxcap.core.formula import multinomial_covariance
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.linalg import invert, without_held
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.core.repeated import Repeated
from jaxcap.core.report import ParameterStatus, SolverReport
from jaxcap.core.size import Root, Size
from jaxcap.core.solve.batch import Find
from jaxcap.core.solve.classify import SearchResult, classify
from jaxcap.core.solve.constraints import Space
from jaxcap.core.solve.implicit import implicit
from jaxcap.core.solve.limits import find_root
from jaxcap.core.status import Status, first_status
from jaxcap.core.tracing.derivatives import frozen, hoist
from jaxcap.core.tracing.sharding import varying_like
from jaxcap.core.weighting import Weighting

FromFree = Callable[[jax.Array], Params]
Faults = dict[str, jax.Array]  # what to tell the user, and whether it holds

_WITH_N = 1.2  # if N falls by this factor as a parameter is drawn back, it runs away with that parameter
_BLUR, _PROBES = 0.025, 6  # the share of a standard error that rounding may be, and how many moves measure it


@dataclasses.dataclass(frozen=True, kw_only=True)
class Problem(abc.ABC):
    """Those that users pose are pytrees, which the one compiled program of `builders.builder` takes."""

    fn: Callable[[Params, Any], Any]
    data: Any
    weighting: Weighting = dataclasses.field(default_factory=Weighting)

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

    @property
    def differentiate(self) -> Any:
        """Forward mode holds every row's own Jacobian, but only it can skip a row whose slopes overflow."""
        return jax.jacrev if self.weighting.kernel is None else jax.jacfwd

    def recounted(self, counts: jax.Array) -> Self:
        return dataclasses.replace(self, data=self.data.recounted(counts))

    def weighted(self, **changes: Any) -> Self:
        return dataclasses.replace(self, weighting=dataclasses.replace(self.weighting, **changes))

    def drawn(self, repeats: jax.Array) -> Self:
        return self.weighted(repeats=repeats)

    def on(self, given: Repeated) -> Self:
        """The same problem for a replicate."""
        data, repeats, surplus = given
        if (
            surplus is not None
            and self.weighting.counts is None
            and (cells := cell_counts_of(data)) is not None
        ):
            # Its function has no rows to weight, and reads the counts itself.
            return dataclasses.replace(
                self.weighted(surplus=surplus, original=cells), data=data.recounted(repeats)
            )
        return dataclasses.replace(self.weighted(repeats=repeats, surplus=surplus), data=data)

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
        return self.weighting.faults(self.data)

    def overall(self, space: Space, x: jax.Array, params: Params) -> dict[str, Any] | None:
        """The figures of the fit as a whole. `params` have reached the limits that `x` is held short of."""
        return None

    def search(self, space: Space) -> SearchResult:
        return find_root(
            frozen(partial(self.equations, space.params), space.start), None, self.differentiate, space
        )

    def meat(self, params: FromFree, x: jax.Array, scores: Callable[[], jax.Array]) -> tuple[jax.Array, Any]:
        """The variance of the equations, and how many independent units show it. `scores` is by row."""
        weighting = self.weighting
        if weighting.has_own_counts and weighting.clusters is None and weighting.repeats is None:
            return _meat_of_counts(self, params, x), weighting.units(self.data, len(self.data.row_counts))
        each = scores()
        return weighting.meat(each, self.data), weighting.units(self.data, each.shape[1])

    def root(self, space: Space) -> SearchResult:
        """The search's ending, with the derivatives that the equations imply."""
        end = self.search(space)
        equations = hoist(lambda x: jnp.where(end.held, end.x - x, self.equations(space.params, x)), end.x)
        return end._replace(x=implicit(*equations, end.x, end.found))


def sandwich(bread: jax.Array, meat: jax.Array, units: Any, held: jax.Array) -> jax.Array:
    """NaN with so few independent units that their scores, which add up to zero, show no spread."""
    enough = units > jnp.minimum(len(held) - held.sum(), 2)  # clusters may be fewer than the parameters
    return jnp.where(enough, bread @ without_held(meat, held) @ bread.T, jnp.nan)


def _meat_of_counts(problem: Problem, params: FromFree, x: jax.Array) -> jax.Array:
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


def _is_blurred(root: Root) -> jax.Array:
    """Whether rounding moves the root by a large share of its standard error, as it can in float32.

    Over a short move the equations are linear, so what their Jacobian does not explain is rounding.
    """
    x, cov = jax.lax.stop_gradient((root.x, root.cov))
    equations = frozen(partial(root.problem.equations, root.space.params), x)
    unit = jnp.where(root.space.has_lower, 1, jnp.maximum(jnp.abs(x), safe_sqrt(jnp.diag(cov))))
    pattern = np.sin(np.outer(np.arange(1, _PROBES + 1), np.arange(2, len(x) + 2) ** 1.5))
    moves = (tolerance.step(x) * pattern * (unit * ~root.held)[None]).astype(x.dtype)
    points, jacobian = x[None] + moves, root.problem.differentiate(equations)(x)
    left = jnp.where(root.held[None], 0, jax.vmap(equations)(points) - (points - x[None]) @ jacobian.T)
    error = jnp.sqrt(jnp.mean((left @ invert(without_held(jacobian, root.held, 1))[0].T) ** 2, axis=0))
    return jnp.any((error**2 > _BLUR**2 * jnp.diag(cov)) & (error > tolerance.step(x) * unit))


def estimate_at_root(problem: Problem, space: Space, size: Size, is_users: bool = False) -> Estimate:
    """Solve a problem that is `prepared`, and say whether the root is an estimate."""
    end = problem.root(space)
    x, held, ran_away = end.x, end.held, end.ran_away
    params = space.params(jnp.where(held, end.side * jnp.inf, x))
    root = Root(problem, space, x, held, without_held(problem.covariance(space.params, x, held), held))
    seen = size.seen(problem, params).astype(x.dtype)
    N = se = jnp.full_like(seen, jnp.nan)
    with_n, of_n, fields = ran_away.any(), jnp.int32(Status.OK), dict[str, Any]()
    if size.fn is not None:
        slope, N = problem.differentiate(lambda x: (size.value(problem, space.params(x)),) * 2, has_aux=True)(
            x
        )
        drawn_back = jnp.where(ran_away, (x + space.start) / 2, x - end.side)
        with_n = (held | ran_away).any() & ~(N < _WITH_N * size.value(problem, space.params(drawn_back)))
        at_limits = size.value(problem, params)
        N = jnp.where(held.any() & jnp.isfinite(at_limits), at_limits, N)
        variance, fields = size.variance(root, slope)
        se = jnp.where(held.any() & ~(variance > 1e-6), jnp.nan, safe_sqrt(variance))
        ran_away, of_n = ran_away | (held & with_n), size_status(N, seen)
    rough = _rough(problem, space, end)
    blurred = _is_blurred(root) & end.found if is_users and x.dtype != np.float64 else np.False_
    status = classify(
        invalid=is_invalid(problem.data),
        # If N stayed put, then it was another parameter that has no finite value.
        uninformative=(seen <= 0) | (ran_away.any() & ~with_n),
        ran_away=with_n,
        converged=end.converged & ~rough.any() & ~blurred,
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
    fields.setdefault("cov", space.covariance(x, root.cov, held))
    residual = jnp.abs(jnp.where(held, 0, problem.equations(space.params, last))).max()
    estimate = Estimate(
        N=N,
        se=se,
        params=size.with_totals(problem, params),
        seen=seen,
        status=status,
        overall=problem.overall(space, x, params),
        solver=jax.lax.stop_gradient(
            SolverReport(space.params(last), residual, end.steps, space.by_parameter(fates))
        ),
        sized=size.fn is not None,
        **fields,
    )
    return with_status(estimate, status)
