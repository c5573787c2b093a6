"""What the three builders share: from a user's equations to an estimator."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxcap.core import tolerance
from jaxcap.core.constraints import Space
from jaxcap.core.contracts import HasSeen, is_invalid
from jaxcap.core.derivatives import isolate_failure
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Estimator, Params, Resampling, size_status, with_status
from jaxcap.core.linalg import matvec
from jaxcap.core.repeated import Repeated
from jaxcap.core.solver import Solution, attempt
from jaxcap.core.special import safe_sqrt
from jaxcap.core.status import Status, first_status

Init = Callable[[Any], Params] | Params
Size = Callable[[Params, Any], Any]
FromFree = Callable[[jax.Array], Params]

_SOLVER = 2048  # about how many numbers the general solver works on. It keeps a chunk in the cache
_FAR = 10  # moves of `Space.scale`, beyond which a failed search counts as having run away


class Problem(abc.ABC):
    """A user's function with one data set."""

    call: str  # how messages name the function
    domain = "finite"  # what it must be at the start
    reverse = False  # whether reverse mode gives the Jacobian faster
    is_score = True  # whether the equations are positive where a parameter should be larger

    @abc.abstractmethod
    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        """A vector that is zero at the estimate `params(x)`."""

    @abc.abstractmethod
    def covariance(self, params: Params) -> jax.Array: ...

    def defined(self, params: Params) -> jax.Array:
        """Whether the function is in its domain. A wrong shape is reported from here, before any solving."""
        flat, unravel = ravel_pytree(params)
        return jnp.isfinite(self.equations(unravel, flat)).all()

    def scoring(self, params: FromFree, x: jax.Array) -> jax.Array | None:
        """A stand-in for the equations' Jacobian."""
        return None

    def approach(self, params: FromFree, x: jax.Array, scale: jax.Array) -> jax.Array:
        """A better start for Newton's method."""
        return x

    def accepts(self, cov: jax.Array) -> jax.Array:
        """Whether a root with this covariance is an estimate."""
        return jnp.array(True)


def _root(problem: Problem, space: Space, start: jax.Array, held: jax.Array | None = None) -> Solution:
    """The free numbers that solve the equations, or the last tried. Those `held` stay at their start."""
    start = jax.lax.stop_gradient(start)
    # In these units every number starts at 1, so the solver's relative tolerances suit a root near zero too.
    scale = jnp.maximum(space.scale, jnp.abs(start))

    def free(y: jax.Array) -> jax.Array:
        return start + scale * (y - 1)

    def params(y: jax.Array) -> Params:
        return space.params(free(y if held is None else jnp.where(held, 1, y)))

    def equations(y: jax.Array) -> jax.Array:
        values = problem.equations(params, y)
        return values if held is None else jnp.where(held, 1 - y, values)

    def scoring(y: jax.Array) -> Any:
        matrix = problem.scoring(params, y)
        return matrix if held is None or matrix is None else matrix - jnp.diag(held.astype(y.dtype))

    ones = jnp.ones_like(start)
    root = attempt(
        equations,
        ones,
        scoring=None if type(problem).scoring is Problem.scoring else scoring,
        reverse=problem.reverse,
    )
    return Solution(free(root.value), root.status)


def _solve(problem: Problem, space: Space) -> Solution:
    """The root; or failing that, the root with the parameters that may reach a limit held there."""
    near = problem.approach(space.params, space.start, space.scale)
    root = _root(problem, space, near)
    if space.reachable is None or not problem.is_score:
        return root
    held = space.reachable
    at_limit = jnp.where(held, space.start + jnp.log(tolerance.at_limit(near)), near)
    edge = _root(problem, space, jnp.where(root.ok, jnp.nan, at_limit), held)  # NaN ends the search at once
    pull = jax.lax.stop_gradient(problem.equations(space.params, edge.value))
    at_edge = edge.ok & jnp.all(~held | (pull <= 0))
    return Solution(
        jnp.where(at_edge, edge.value, root.value), jnp.where(at_edge, Status.BOUNDARY, root.status)
    )


def estimate_at_root(problem: Problem, space: Space, data: Any, size: Size | None) -> Estimate:
    """Solve the problem, and say whether the root is an estimate."""
    root = _solve(problem, space)
    params = space.params(root.value)
    cov = problem.covariance(params)
    seen = jnp.asarray(data.seen if isinstance(data, HasSeen) else jnp.nan, root.value.dtype)
    N = se = jnp.full_like(seen, jnp.nan)
    ran_away = jnp.any(jnp.abs(root.value - space.start) > _FAR * space.scale)
    unbounded, found = ran_away, jnp.int32(Status.OK)
    if size is not None:
        N, gradient = jax.value_and_grad(size)(params, data)
        slope = ravel_pytree(gradient)[0]
        se = safe_sqrt(jnp.sum(slope * matvec(cov, slope)))
        unbounded &= ~(jnp.abs(N) < 2 * _FAR * jnp.abs(size(space.params(space.start), data)))
        N = jnp.where((root.status == Status.BOUNDARY) & (jnp.abs(N - seen) < 1e-3 * seen), seen, N)
        found = size_status(N, seen)
    status = first_status(
        (is_invalid(data), Status.INVALID_DATA),
        (seen <= 0, Status.NOT_IDENTIFIABLE),
        (root.status == Status.BOUNDARY, Status.BOUNDARY),
        (root.ok & problem.accepts(cov), found),
        (unbounded, Status.UNBOUNDED),
        # If N stayed put, then it was another parameter that has no finite value.
        (ran_away | (root.status == Status.NOT_IDENTIFIABLE), Status.NOT_IDENTIFIABLE),
        otherwise=Status.NOT_CONVERGED,
    )
    estimate = Estimate(N=N, se=se, params=params, cov=cov, seen=seen, status=status, sized=size is not None)
    return with_status(estimate, status)


def _the_parameter_n(params: Params, _: Any) -> jax.Array:
    return params["N"]


def _space(init: Init, data: Any, size: Size | None) -> tuple[Space, Size | None]:
    space = Space.of(init, data)
    try:
        start = space.params(space.start)
    except (TypeError, ValueError):
        raise DataError(
            "init(data) must return a dict of numbers or arrays, one for each parameter."
        ) from None
    if not space.start.size:
        raise DataError("init(data) gave no parameters.")
    if size is None and isinstance(start, dict) and "N" in start:
        size = _the_parameter_n
    if size is not None and (shape := jnp.shape(size(start, data))):
        raise DataError(f"N must be one number, but has the shape {shape}. Use size= to say what N is.")
    return space, size


def build(
    name: str,
    pose: Callable[[Any, jax.Array | None], Problem],
    init: Init,
    size: Size | None,
    units_for: Callable[[Any], Any] = lambda _: None,
    fit: Callable[[Problem, Space, Any, Size | None], Estimate] = estimate_at_root,
) -> Estimator:
    """The estimator for the `Problem` of `pose(data, repeats)`. `units_for` picks `Resampling.units`."""

    @jax.jit
    def run(given: Any) -> tuple[Estimate, jax.Array]:
        if jnp.ndim(is_invalid(given)):
            return jax.vmap(run)(given)
        data, repeats = given if isinstance(given, Repeated) else (given, None)
        space, size_of = _space(init, data, size)
        if repeats is not None and size is not None:
            raise DataError("size= cannot see which rows a replicate drew. Give N an equation of its own.")
        defined = pose(data, repeats).defined(space.params(space.start))
        estimate = isolate_failure(lambda: fit(pose(data, repeats), space, data, size_of))
        units, work = units_for(data), sum(map(np.size, jax.tree.leaves(data))) * (space.start.size + 1)
        estimate = dataclasses.replace(
            estimate,
            scheme="augmented" if size_of and isinstance(data, HasSeen) and units is None else "conditional",
            resampling=Resampling(numbers=work + _SOLVER, units=units),
        )
        excused = (estimate.status == Status.INVALID_DATA) | (estimate.seen <= 0)
        return estimate, ~(defined | excused)

    def estimator(data: Any) -> Estimate:
        estimate, bad_start = run(data)
        if not isinstance(bad_start, jax.core.Tracer) and not bad_start.ndim and bad_start:
            problem, space = pose(data, None), Space.of(init, data)
            start = jax.tree.map(lambda x: np.asarray(x, float).round(6).tolist(), space.params(space.start))
            raise DataError(
                f"{problem.call} is not {problem.domain} at the start that init gave: {str(start)[:300]}. "
                "Start inside the model's domain, and check the data for missing values."
            )
        return estimate

    estimator.__name__ = name
    return estimator
