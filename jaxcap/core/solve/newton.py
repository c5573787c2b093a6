"""The one Newton iteration. `equations` uses it to find a root, and `maxima` to find a maximum.

Each turn tries one point, so every member of a batch pays for one evaluation a turn, whether its last step
was kept or must be shortened. No step is longer than a radius, which grows while steps succeed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import loops

VectorFn = Callable[[jax.Array], jax.Array]


class State(NamedTuple):
    point: Any  # the last that was accepted: its `x`, and what was worked out there
    step: jax.Array  # from there to the next trial
    radius: jax.Array
    steps: jax.Array
    converged: jax.Array
    running: jax.Array
    history: Any  # what else the goal keeps


class Trial(NamedTuple):
    point: Any
    length: jax.Array  # of the step that led to it, as the radius measures it
    accepted: jax.Array


class Goal(Protocol):
    """What a search is for."""

    most_steps: int
    widest: float  # radius

    def length(self, x: jax.Array, step: jax.Array) -> jax.Array: ...

    def evaluate(self, x: jax.Array, old: State) -> Any:
        """The point at `x`."""

    def is_better(self, point: Any, length: jax.Array, old: State) -> jax.Array: ...

    def proceed(self, new: State, trial: Trial, old: State) -> State:
        """`new`, which has the best point and the radius already, with the next step or the end."""


def chosen(condition: jax.Array, a: Any, b: Any) -> Any:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def newton(goal: Goal, start: Any, radius: float, history: Any) -> State:
    """From the point `start`, of which only `x` need be filled in. The goal must have no derivatives."""

    def advance(old: State) -> State:
        length = goal.length(old.point.x, old.step)
        point = goal.evaluate(old.point.x + old.step, old)
        accepted = goal.is_better(point, length, old)
        wider = jnp.minimum(jnp.where(length > old.radius / 2, 2 * old.radius, old.radius), goal.widest)
        new = old._replace(
            point=chosen(accepted, point, old.point),
            radius=jnp.where(accepted, wider, length / 4),
            steps=old.steps + 1,
        )
        return goal.proceed(new, Trial(point, length, accepted), old)

    x, no = start.x, jnp.array(False)
    first = State(start, jnp.zeros_like(x), jnp.asarray(radius, x.dtype), jnp.int32(0), no, ~no, history)
    return loops.while_loop(lambda state: state.running & (state.steps < goal.most_steps), advance, first)
