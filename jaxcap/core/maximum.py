"""The one path from a log-likelihood to an `Estimate`, and the builder that offers it to users."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcap.core.builder import FromFree, Init, Problem, Size, build, estimate_at_root
from jaxcap.core.constraints import Space
from jaxcap.core.contracts import HasSeen
from jaxcap.core.derivatives import hoist
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Estimator, Likelihood, Params, with_status
from jaxcap.core.linalg import invert, is_positive_definite
from jaxcap.core.profile import limits_by_marching
from jaxcap.core.programs import program
from jaxcap.core.special import safe_sqrt

LogLikelihood = Callable[[Params, Any], Any]
Report = Callable[[Any], Params]
_State = tuple[jax.Array, Any, jax.Array, jax.Array]  # the point, optax's memory, steps, and short steps

_MOST_STEPS = 200
_RUNAWAY = 1e6
_NEAR = 1e-3  # a step this short hands over to Newton, which needs far fewer to finish


def _descend(loss: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
    """Near a minimum, by optax's L-BFGS. A loss that is not finite marks a point outside the domain."""
    import optax

    def guarded(x: jax.Array) -> jax.Array:
        return jnp.where(jnp.isfinite(value := loss(x)), value, jnp.finfo(x.dtype).max / 2)

    search = optax.scale_by_backtracking_linesearch(
        20, decrease_factor=0.25, increase_factor=4, store_grad=True
    )
    solver = optax.lbfgs(linesearch=search)

    def running(state: _State) -> jax.Array:
        x, _, count, quiet = state
        return (count < _MOST_STEPS) & (quiet < 3) & (jnp.abs(x).max() < _RUNAWAY)

    def step(state: _State) -> _State:
        x, memory, count, quiet = state
        value, gradient = optax.tree.get(memory, "value"), optax.tree.get(memory, "grad")
        # In a batch, a member that has finished still steps. Its line search must then hold up no other.
        bar = jnp.where(running(state), value, jnp.finfo(x.dtype).max)
        move, memory = solver.update(gradient, memory, x, value=bar, grad=gradient, value_fn=guarded)
        better = optax.tree.get(memory, "value") < value
        quiet = jnp.where(better, jnp.where(jnp.abs(move).max() < _NEAR, quiet + 1, 0), 3)
        return jnp.where(better, x + move, x), memory, count + 1, quiet

    value, gradient = jax.value_and_grad(guarded)(start)
    memory = optax.tree.set(solver.init(start), value=value, grad=gradient)
    return jax.lax.while_loop(running, step, (start, memory, jnp.int32(0), jnp.int32(0)))[0]


@dataclasses.dataclass(frozen=True)
class _Score(Problem):
    loglik: LogLikelihood
    data: Any

    call = "loglik(params, data)"

    def _total(self, params: FromFree, x: jax.Array) -> jax.Array:
        terms = self.loglik(params(x), self.data)
        if not isinstance(terms, jax.Array):
            raise DataError(f"{self.call} must return a JAX number or array; got {type(terms).__name__}.")
        return terms.sum().astype(x.dtype)

    def defined(self, params: Params) -> jax.Array:
        flat, unravel = ravel_pytree(params)
        return jnp.isfinite(self._total(unravel, flat)) & super().defined(params)

    def equations(self, params: FromFree, x: jax.Array) -> jax.Array:
        value, score = jax.value_and_grad(partial(self._total, params))(x)
        return jnp.where(jnp.isfinite(value), score, jnp.nan)  # log(x) has a slope where it has no value

    def approach(self, params: FromFree, x: jax.Array, scale: jax.Array) -> jax.Array:
        x = jax.lax.stop_gradient(x)
        loss, values = hoist(lambda y: -self._total(params, x + scale * y), x)
        return x + scale * _descend(partial(loss, jax.lax.stop_gradient(values)), jnp.zeros_like(x))

    def covariance(self, params: Params) -> jax.Array:
        flat, unravel = ravel_pytree(params)
        return invert(-jax.hessian(partial(self._total, unravel))(flat))[0]

    def accepts(self, cov: jax.Array) -> jax.Array:
        """A maximum, and no saddle."""
        return is_positive_definite(cov)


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


@dataclasses.dataclass(frozen=True, eq=False)
class _ProfileOfN(Likelihood):
    """For a likelihood that has N among its parameters. It equals no other, as `init` may hold arrays."""

    loglik: LogLikelihood
    init: Init
    __eq__, __hash__ = object.__eq__, object.__hash__

    def outlives_trace(self, data: Any) -> bool:
        """Whether it closes over no tracer, which would be dead by the time that a profile is asked for."""

        def at_start(data: Any) -> Any:
            space = Space.of(self.init, data)
            return self.loglik(space.params(space.start), data)

        return not any(isinstance(x, jax.core.Tracer) for x in hoist(at_start, data)[1])

    @program("self")
    def profile_interval(self, params: Params, data: Any, level: ArrayLike) -> jax.Array:
        params, data = jax.lax.stop_gradient((params, data))
        space = Space.of(self.init, data)
        least = jnp.fmax(space.params(jnp.full_like(space.start, -jnp.inf))["N"], 0)
        least = jnp.maximum(least, data.seen) if isinstance(data, HasSeen) else least

        def at(N: jax.Array, x: jax.Array) -> jax.Array:
            return self.loglik(space.params(x * space.scale) | {"N": N}, data).sum()

        return limits_by_marching(at, params["N"], space.free(params) / space.scale, least, level)


def maximise(
    loglik: LogLikelihood,
    start: Any,
    data: Any,
    *,
    size: Size | None = None,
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
    space = Space(start)
    estimate = estimate_at_root(_Score(loglik, data), space, data, size)
    value, count = loglik(estimate.params, data).sum(), jnp.asarray(space.start.size, estimate.N.dtype)
    fields["overall"] = {"loglik": value, "parameters": count, "aic": 2 * (count - value)}
    if report is not None:
        fields |= reported(report, estimate.params, estimate.cov) | {"sized": True}
    estimate = dataclasses.replace(estimate, **fields)
    return with_status(estimate, jnp.broadcast_to(estimate.status, estimate.N.shape))


def ml_estimator(loglik: LogLikelihood, init: Init, *, size: Size | None = None) -> Estimator:
    """Build an estimator from a log-likelihood. The covariance is the inverse of the observed information.

    optax's L-BFGS climbs near the maximum, and Newton's method finishes.

    Args:
        loglik: `loglik(params, data)` gives the log-likelihood, or an array of terms that add up to it.
        init: The starting parameters, or `init(data)` that gives them: a dict, or any pytree. Wrap one in
            `positive`, `probability` or `above` to keep it in range.
        size: `size(params, data)` gives N, if that is not `params["N"]`. With neither, there is no N.

    Returns:
        A pure function from data to an `Estimate`, whose `overall` has `loglik`, `parameters` and `aic`.
        If `N` is a parameter and there is no `size`, it has a profile interval too.

    Examples:
        >>> import jaxcap as jc
        >>> start = lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)}
        >>> moran = jc.ml_estimator(jc.removal.log_likelihood, start)
        >>> print(f"{moran(jc.Removals([90, 60, 40])).N:.2f}")
        265.26
    """
    profile = _ProfileOfN(loglik, init)

    def fit(_: Problem, space: Space, data: Any, size_of: Size | None) -> Estimate:
        profiled = size is None and size_of is not None and profile.outlives_trace(data)
        likelihood = profile if profiled else Likelihood()
        return maximise(loglik, space.init, data, size=size_of, likelihood=likelihood)

    return build("ml_estimator", lambda data, _: _Score(loglik, data), init, size, fit=fit)
