"""A few plain Newton steps for a batch of replicates, whose roots lie near that of the data themselves.

Nothing here is safeguarded. Each replicate learns whether it has `settled` at a root that leaves no doubt,
and those that have not get a fit of their own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxcap.core import loops, tolerance
from jaxcap.core.linalg import add_up, invert, matvec, pivots

BATCH = "replicates"  # the name of the `vmap` that `refit_near` runs under

_MOST_STEPS = 10
_LEFT_BEHIND = 0.02  # of the batch. Another step for all would cost more than these few fits of their own

VectorFn = Callable[[jax.Array], jax.Array]


class Find(Protocol):
    def __call__(
        self,
        equations: VectorFn,
        start: jax.Array,
        least: ArrayLike = 1,
        *,
        maximum: bool = False,
        shared: int = 1,
    ) -> jax.Array:
        """The root near `start`, which is that of the original data.

        A step is judged beside the number's own size, or `least` if that is larger. At a `maximum` the
        equations are a likelihood's slopes. The first `shared` steps use the original data's Jacobian.
        """


class Refit(NamedTuple):
    """What a bootstrap keeps of one fit."""

    N: jax.Array
    params: Any
    seen: jax.Array
    plain: Any  # if these are at a sound root, a fit of its own would have the status `OK`


Shortcut = Callable[[Any, Find], Refit]  # a pytree. It fits data by calling `find` for each root


def shared_inverses(shortcut: Shortcut, data: Any) -> list[jax.Array]:
    """For each root that the shortcut seeks, the inverse of the Jacobian on the original data."""
    inverses = []

    def find(equations: VectorFn, start: jax.Array, *_: Any, **__: Any) -> jax.Array:
        inverses.append(invert(jax.jacfwd(equations)(start))[0])
        return start

    shortcut(data, find)
    return inverses


def refit_near(shortcut: Shortcut, inverses: list[jax.Array], data: Any) -> tuple[Refit, jax.Array]:
    """One replicate's fit, and whether it has settled."""
    sound: list[jax.Array] = []

    def find(equations: VectorFn, start: jax.Array, least: ArrayLike = 1, **options: Any) -> jax.Array:
        root, found = _root(equations, start, inverses[len(sound)], least, **options)
        sound.append(found)
        return root

    refit = shortcut(data, find)
    return refit, refit.plain & jnp.stack(sound).all()


class _State(NamedTuple):
    x: jax.Array
    length: jax.Array  # of the last step
    jacobian: jax.Array
    arrived: jax.Array
    steps: jax.Array


def _root(
    equations: VectorFn,
    start: jax.Array,
    inverse: jax.Array,
    least: ArrayLike,
    maximum: bool = False,
    shared: int = 1,
) -> tuple[jax.Array, jax.Array]:
    unit = jnp.maximum(jnp.maximum(jnp.abs(start), least), jnp.finfo(start.dtype).tiny)

    def length_of(step: jax.Array) -> jax.Array:
        return add_up(jnp.abs(step) / unit)

    # Far from its root, a replicate's own Jacobian is a worse guide than the one that all share.
    def shared_step(_: Any, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        step = matvec(inverse, equations(state[0]))
        return state[0] - step, length_of(step)

    def advance(state: _State) -> _State:
        jacobian, residual = jax.jacfwd(lambda x: (equations(x),) * 2, has_aux=True)(state.x)
        step = matvec(invert(jacobian)[0], residual)
        length = length_of(step)
        # Steps that shrink quadratically foretell the error that is left. Others prove nothing.
        theta = length / state.length
        foreseen = (theta <= 0.01) & (length * theta**2 <= tolerance.left_over(step))
        arrived = foreseen & (length <= tolerance.short_step(step))
        arrived |= length <= tolerance.long_rounding(step)
        x = jnp.where(state.arrived, state.x, state.x - step)
        return _State(x, length, jacobian, state.arrived | arrived, state.steps + 1)

    def worth_another(state: _State) -> jax.Array:
        moving = jax.lax.psum(jnp.int32(~state.arrived & jnp.isfinite(state.length)), BATCH)
        return (moving > int(_LEFT_BEHIND * jax.lax.axis_size(BATCH))) & (state.steps < _MOST_STEPS)

    first = start, jnp.zeros((), start.dtype)
    x, length = shared_step(0, first) if shared == 1 else loops.fori_loop(0, shared, shared_step, first)
    end = loops.while_loop(worth_another, advance, _State(x, length, inverse, jnp.array(False), jnp.int32(0)))
    return end.x, end.arrived & _is_regular(end.jacobian, inverse, maximum)


def _is_regular(jacobian: jax.Array, shared_inverse: jax.Array, maximum: bool) -> jax.Array:
    """Whether a root is far from a ridge, and a maximum or else of the same kind as the original one."""
    inflation = add_up(jnp.abs(invert(jacobian)[0] * jacobian.T))  # whatever the units
    apart = jnp.all(inflation * tolerance.nearly_dependent(jacobian) < 1)
    if maximum:
        return apart & jnp.all(pivots(jacobian) < 0)
    # Between two neighbouring roots the determinant changes its sign.
    relative = jax.vmap(matvec, (None, 1), 1)(shared_inverse, jacobian)
    return apart & (jnp.prod(jnp.sign(pivots(relative))) > 0)
