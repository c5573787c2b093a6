"""Maximum likelihood estimators."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxcap.core.builder import FromFree, Init, Problem, Size, build
from jaxcap.core.derivatives import hoist
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimator, Params
from jaxcap.core.linalg import invert, is_positive_definite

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
class _Likelihood(Problem):
    loglik: Callable[[Params, Any], Any]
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


def ml_estimator(loglik: Callable[[Params, Any], Any], init: Init, *, size: Size | None = None) -> Estimator:
    """Build an estimator from a log-likelihood. The covariance is the inverse of the observed information.

    optax's L-BFGS climbs near the maximum, and Newton's method finishes.

    Args:
        loglik: `loglik(params, data)` gives the log-likelihood, or an array of terms that add up to it.
        init: As for `quasi_estimator`.
        size: As for `quasi_estimator`.

    Example:
        >>> import jaxcap as jc
        >>> start = lambda data: {"N": jc.above(data.seen, 2 * data.seen), "rate": jc.probability(0.1)}
        >>> moran = jc.ml_estimator(jc.removal.log_likelihood, start)
        >>> print(f"{moran(jc.Removals([90, 60, 40])).N:.2f}")
        265.26
    """
    return build("ml_estimator", lambda data, _: _Likelihood(loglik, data), init, size)
