"""Newton steps on one unknown, kept inside a bracket. `core.solve.root` is the way in.

It is kept beside `newton` because it cannot fail, and refits a removal seven times as quickly.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.status import Status, first_status

# After this many steps every second one bisects, so the bracket must close before the limit.
_TRUSTED_STEPS = 12
_MAX_STEPS = 250


class _State(NamedTuple):
    x: jax.Array
    below: jax.Array  # the highest point known to be under the root, or -inf
    above: jax.Array  # the lowest point known to be over it, or +inf
    steps: jax.Array
    running: jax.Array


def bracketed_newton(
    fn: Callable[[jax.Array], jax.Array], start: jax.Array, lower: jax.Array, upper: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Where `fn`, of order one, rises through zero; or the limit that it points to, as `BOUNDARY`.

    The limits are evaluated only if a step reaches them, so a good start costs no more than plain Newton.
    """
    small = tolerance.step(start)

    def advance(state: _State) -> _State:
        x = state.x
        value, slope = jax.jvp(fn, (x,), (jnp.ones_like(x),))
        below = jnp.where(value < 0, x, state.below)
        above = jnp.where(value > 0, x, state.above)
        newton = x - value / slope
        inside = (slope > 0) & (newton >= below) & (newton <= above)
        converged = inside & (jnp.abs(newton - x) <= small * jnp.abs(x)) & (jnp.abs(value) <= small)
        trusted = (state.steps < _TRUSTED_STEPS) | (state.steps & 1 == 1)
        # While one side is unknown the midpoint is infinite, and clipping tries that limit.
        move = jnp.where(converged | (inside & trusted), newton, (below + above) / 2)
        closed = (value == 0) | (above - below <= tolerance.last_digits(x) * jnp.abs(x))
        stuck = (below >= upper) | (above <= lower)
        x = jnp.where(closed | stuck, x, jnp.clip(move, lower, upper))
        x = jnp.where(jnp.isnan(value), jnp.nan, x)
        return _State(x, below, above, state.steps + 1, ~(converged | closed | stuck | jnp.isnan(x)))

    far = jnp.full_like(start, jnp.inf)
    end = loops.while_loop(
        lambda state: state.running & (state.steps < _MAX_STEPS),
        advance,
        _State(jnp.clip(start, lower, upper), -far, far, jnp.int32(0), jnp.array(True)),
    )
    return end.x, first_status(
        (end.running | jnp.isnan(end.x), Status.NOT_CONVERGED),
        ((end.x <= lower) | (end.x >= upper), Status.BOUNDARY),
    )
