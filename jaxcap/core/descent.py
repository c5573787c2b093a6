"""Levenberg and Marquardt's way down to a minimum, for a few parameters of order one.

It finds the basin of a likelihood that has ridges and saddles. The solver then finishes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core import loops, tolerance
from jaxcap.core.linalg import invert, matvec

_MOST_STEPS = 120


class _State(NamedTuple):
    x: jax.Array
    value: jax.Array
    gradient: jax.Array
    hessian: jax.Array
    step: jax.Array
    damping: jax.Array
    steps: jax.Array
    running: jax.Array


def descend(loss: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
    """A local minimum of a loss of order one. Nothing that the loss closes over may need a derivative."""
    eye = jnp.eye(len(start), dtype=start.dtype)

    def slope(x: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        value, gradient = jax.value_and_grad(loss)(x)
        return gradient, (value, gradient)

    def advance(old: _State) -> _State:
        x = old.x + old.step
        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(x)
        better = (value <= old.value) & jnp.isfinite(value + hessian.sum())
        x, value, gradient, hessian = jax.tree.map(
            lambda new, kept: jnp.where(better, new, kept), (x, value, gradient, hessian), old[:4]
        )
        damping = jnp.where(better, old.damping / 5, 4 * old.damping + tolerance.step(x))
        step = -matvec(invert(hessian + damping * eye)[0], gradient)
        gain = -jnp.sum(step * gradient)
        # Where the loss bends down, Newton's step can point uphill, and the way down is the other way.
        step = jnp.sign(gain) * step / jnp.maximum(jnp.abs(step).max(), 1)
        running = (jnp.abs(gain) > tolerance.last_digits(x) * (1 + jnp.abs(value))) & jnp.isfinite(value)
        return _State(x, value, gradient, hessian, step, damping, old.steps + 1, running)

    zero, one = jnp.zeros_like(start), jnp.ones((), start.dtype)
    first = _State(start, jnp.inf * one, zero, eye, zero, 0.05 * one, jnp.int32(0), jnp.array(True))
    return loops.while_loop(lambda state: state.running & (state.steps < _MOST_STEPS), advance, first).x
