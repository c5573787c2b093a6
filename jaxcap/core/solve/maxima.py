"""Newton's method for a maximum, within a radius of trust.

The Hessian is made negative definite as it is factorised, in the manner of Gill and Murray, which also shows
the directions in which the likelihood is flat.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.linalg import add_up, matvec
from jaxcap.core.solve.newton import State, Trial, newton
from jaxcap.core.tracing.settings import is_stepping

MOST_STEPS = 600
_FAR_OUT = 8  # beyond this a step may grow with its number. The logit of a rate per unit of time can be large
_SLIGHT_SLOPE = 0.01
_PATIENCE = 50  # steps. After so many, a curved valley that leads to infinity is left ever sooner


class Move(NamedTuple):
    step: jax.Array
    gain: jax.Array  # twice what Newton's full step would gain
    is_newtons: jax.Array  # no curvature was changed, and the step was not shortened
    ridge: jax.Array  # which numbers take part in a flat direction
    variance: jax.Array  # of each number


def uphill(gradient: jax.Array, information: jax.Array, radius: jax.Array) -> Move:
    """A step uphill, in which no number moves further than `radius`."""
    size, tiny = len(gradient), jnp.finfo(gradient.dtype).tiny
    order, diagonal = jnp.arange(size), jnp.abs(jnp.diag(information))
    bound = jnp.maximum(jnp.abs(information).max(axis=1), tiny)

    def eliminate(state: Any, j: jax.Array) -> tuple[Any, Any]:
        # The rows of `directions` become conjugate, and `rest` is the information along those to come.
        rest, directions = state
        direction, pivot, later = directions[j], rest[j, j], jnp.where(order > j, rest[j], 0)
        slope, reach = add_up(direction * gradient), radius / jnp.abs(direction).max()
        noise = tolerance.flat(pivot) * add_up(direction**2 * diagonal)
        flat = (jnp.abs(pivot) <= noise) & (jnp.abs(slope) <= noise)
        floor = jnp.maximum(jnp.abs(slope) / reach, (later * (later / bound)).max() / 2)
        curvature = jnp.maximum(jnp.maximum(jnp.abs(pivot), floor), jnp.maximum(noise, tiny))
        length = jnp.where(flat, 0, slope / curvature)
        saddle = (pivot < -noise) & (jnp.abs(length) < 1e-3 * reach)
        length = jnp.where(saddle, jnp.where(slope < 0, -reach, reach), length)
        share = later / curvature
        state = rest - jnp.outer(share, later), directions - jnp.outer(share, direction)
        weights = jnp.abs(direction) * jnp.sqrt(diagonal)
        ridge = flat & ((weights > 1e-3 * weights.max()) | (order == j))
        gain = jnp.where(flat, 0, jnp.where(pivot > 0, slope * (slope / pivot), jnp.inf))
        variance = jnp.where(flat, 0, direction**2 / jnp.maximum(jnp.abs(pivot), tiny))
        return state, (length * direction, gain, flat | (curvature == pivot), ridge, variance)

    start = information, jnp.eye(size, dtype=gradient.dtype)
    steps, gains, unchanged, ridges, variances = loops.scan(eliminate, start, order)[1]
    step = add_up(steps)
    excess = jnp.maximum(jnp.abs(step).max() / radius, 1)
    return Move(
        step / excess, add_up(gains), unchanged.all() & (excess == 1), ridges.any(axis=0), add_up(variances)
    )


class Point(NamedTuple):
    x: jax.Array
    value: jax.Array
    gradient: jax.Array
    hessian: jax.Array


def least_gain(like: jax.Array) -> jax.Array:
    """For each animal. A search stops here, and what runs to infinity is left with about this curvature."""
    return jnp.maximum(1e-11, tolerance.eps(like)).astype(like.dtype)


@dataclasses.dataclass
class Ascent:
    """A goal that ends where nothing is left to gain: at a peak, on a ridge or on the way to infinity."""

    loglik: Callable[[jax.Array], jax.Array]
    enough: Any = 0  # a gain that is not worth a step
    error: Any = 0  # by which a likelihood that is only approximate, such as a quadrature, may seem to fall
    most_steps: Any = MOST_STEPS
    derivatives: Callable[[jax.Array], Point] | None = None  # a quicker way than autodiff of the whole

    widest = 2.0

    def units(self, x: jax.Array) -> jax.Array:
        return jnp.maximum(jnp.abs(x) / _FAR_OUT, 1)

    def length(self, x: jax.Array, step: jax.Array) -> jax.Array:
        return jnp.abs(step / self.units(x)).max()

    def rounding(self, point: Point) -> jax.Array:
        return tolerance.step(point.x) * (1 + jnp.abs(point.value)) + self.error

    def evaluate(self, x: jax.Array, old: State) -> Point:
        def slope(x: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
            value, gradient = jax.value_and_grad(self.loglik)(x)
            return gradient, (value, gradient)

        if self.derivatives is not None:
            return self.derivatives(x)
        if is_stepping():  # once with no derivative, so that a debugger sees plain values
            self.loglik(x)
        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(x)
        return Point(x, value, gradient, hessian)

    def is_better(self, point: Point, length: jax.Array, old: State) -> jax.Array:
        before, defined = old.point, jnp.isfinite(point.value + point.gradient.sum() + point.hessian.sum())
        # Near the top, rounding hides a rise in the value that the slopes still show.
        by_slopes = add_up((before.gradient + point.gradient) * old.step) >= 0
        unseen = (length < tolerance.short_step(length)) | (before.value - point.value < self.rounding(point))
        return defined & (
            (point.value > before.value) | (by_slopes & unseen) | (length <= tolerance.step(length))
        )

    def proceed(self, new: State, trial: Trial, old: State) -> State:
        point, unit = new.point, self.units(new.point.x)
        # With no curvature at all, rounding would push the search along a ridge.
        damping = self.enough / 10
        # Beside a curved ridge, the curvature along it is false and about as large as the gradient.
        damping += jnp.where(trial.accepted, 0, jnp.minimum(jnp.abs(point.gradient).max(), _SLIGHT_SLOPE))
        information = damping * jnp.eye(len(unit), dtype=unit.dtype) - point.hessian
        move = uphill(point.gradient * unit, information * unit[:, None] * unit[None], new.radius)
        step = move.step * unit
        gain = add_up(step * (point.gradient + matvec(point.hessian, step) / 2))
        slight = self.enough * jnp.maximum(old.steps.astype(unit.dtype) / _PATIENCE, 1) ** 3
        # The last step is taken, so that a ridge is judged on the ridge itself.
        is_cramped = ~move.is_newtons & trial.accepted & (new.radius > old.radius) & (new.radius < 1)
        idle = (old.history + 1) * (gain <= slight)
        converged = (idle >= jnp.where(trial.accepted, 2, 3)) & ~is_cramped & jnp.isfinite(point.value)
        running = ~converged & jnp.isfinite(point.value)
        return new._replace(step=step, converged=converged, running=running, history=idle)

    def search(self, start: jax.Array, history: Any) -> State:
        x = jax.lax.stop_gradient(start)
        zeros = jnp.zeros_like(x)
        return newton(self, Point(x, zeros[0] - jnp.inf, zeros, jnp.diag(zeros)), 1, history)


def summit(
    loglik: Callable[[jax.Array], jax.Array],
    start: jax.Array,
    units: jax.Array,
    error: float = 0,
    **options: Any,
) -> State:
    """The top of a log-likelihood of so many `units`, for numbers of order one that have no limits.

    `loglik` may close over nothing that is differentiated, and may be off by `error` for each unit. The
    `options` are the other fields of `Ascent`.
    """
    units = jax.lax.stop_gradient(units)
    return Ascent(loglik, least_gain(start) * units, error * units, **options).search(start, jnp.int32(0))
