"""A few plain Newton steps for a batch of replicates, whose roots lie near that of the data themselves.

Nothing here is safeguarded. Each replicate learns whether it has `settled` at a root that leaves no doubt,
and those that have not get a fit of their own. It is kept beside `newton` because it is 2 to 7 times as quick
for the builders, `huggins`, `loglinear` and `cjs`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.linalg import add_up, invert, matvec, pivots

BATCH = "replicates"  # the name of the `vmap` that `refit_near` runs under

_MOST_STEPS = 10
_MOVES = 1000  # a number counts as no larger than so many times its first move
# The share of a batch whose fits of their own cost less than another step for all; and for unrolled steps.
LEFT_BEHIND, LEFT_BY_UNROLLED = 0.03, 0.003

VectorFn = Callable[[jax.Array], jax.Array]


class Find(Protocol):
    def __call__(
        self,
        equations: VectorFn,
        start: jax.Array,
        least: ArrayLike = 1,
        *,
        maximum: bool = False,
        cheap: int = 1,
        scoring: VectorFn | None = None,
        steps: int | None = None,
    ) -> jax.Array:
        """The root near `start`, which is that of the original data.

        A step is judged beside the number's own size, or `least` if that is larger. At a `maximum` the
        equations are a likelihood's slopes. The first `cheap` steps use the original data's Jacobian, or
        the matrix `scoring(x)` if there is one. Newton's follow: so many `steps`, or until few are moving.
        """


class Refit(NamedTuple):
    """What a bootstrap keeps of one fit."""

    N: jax.Array
    params: Any
    seen: jax.Array
    is_interior: Any  # true if the data are valid and no parameter is at a limit
    whole: Any = None  # for an N along time, the `Estimate`, whose statuses differ from time to time


Shortcut = Callable[[Any, Find], Refit]  # a pytree. It fits data by calling `find` for each root


def shared_inverses(shortcut: Shortcut, data: Any) -> list[jax.Array]:
    """For each root that the shortcut seeks, the inverse of the Jacobian on the original data."""
    inverses = []

    def find(equations: VectorFn, start: jax.Array, *_: Any, **__: Any) -> jax.Array:
        inverses.append(invert(jax.jacfwd(equations)(start))[0])
        return start

    shortcut(data, find)
    return inverses


def refit_near(
    shortcut: Shortcut, inverses: list[jax.Array], data: Any, left_behind: float
) -> tuple[Refit, jax.Array]:
    """One replicate's fit, and whether it has settled."""
    sound: list[jax.Array] = []

    def find(equations: VectorFn, start: jax.Array, least: ArrayLike = 1, **options: Any) -> jax.Array:
        root, found = _root(equations, start, inverses[len(sound)], left_behind, least, **options)
        sound.append(found)
        return root

    refit = shortcut(data, find)
    return refit, refit.is_interior & jnp.stack(sound).all()


class _State(NamedTuple):
    x: jax.Array
    length: jax.Array  # of the last step
    jacobian: jax.Array


def _root(
    equations: VectorFn,
    start: jax.Array,
    inverse: jax.Array,
    left_behind: float,
    least: ArrayLike,
    maximum: bool = False,
    cheap: int = 1,
    scoring: VectorFn | None = None,
    steps: int | None = None,
) -> tuple[jax.Array, jax.Array]:
    # Far from its root, a replicate's own Jacobian is a poor guide.
    def approach(_: Any, x: jax.Array) -> jax.Array:
        return x - matvec(inverse if scoring is None else invert(scoring(x))[0], equations(x))

    x = approach(0, start) if cheap == 1 else loops.fori_loop(0, cheap, approach, start)
    size = jnp.maximum(jnp.maximum(jnp.abs(start), least), jnp.finfo(start.dtype).tiny)
    # A number that varies little beside its size, such as a date, is judged by how far it has moved.
    unit = jnp.clip(_MOVES * jnp.abs(x - start), tolerance.step(x) * size, size)

    def length_of(step: jax.Array) -> jax.Array:
        return add_up(jnp.abs(step) / unit)

    def is_moving(state: _State) -> jax.Array:
        return state.length > tolerance.close(start)  # one that has left the domain is not

    def advance(both: tuple[jax.Array, _State]) -> tuple[jax.Array, _State]:
        done, old = both
        jacobian, residual = jax.jacfwd(lambda x: (equations(x),) * 2, has_aux=True)(old.x)
        step = matvec(invert(jacobian)[0], residual)
        # One that is close stays put, so that it ends alike whichever others share its batch.
        new = _State(old.x - step, length_of(step), jacobian)
        return done + 1, jax.tree.map(partial(jnp.where, is_moving(old)), new, old)

    def worth_another(both: tuple[jax.Array, _State]) -> jax.Array:
        moving = jax.lax.psum(jnp.int32(is_moving(both[1])), BATCH)
        return (moving > int(left_behind * jax.lax.axis_size(BATCH))) & (both[0] < _MOST_STEPS)

    first = jnp.int32(0), _State(x, jnp.ones_like(x[0]), inverse)
    if steps is None:
        _, end = loops.while_loop(worth_another, advance, first)
    else:
        _, end = loops.scan(lambda both, _: (advance(both), None), first, None, length=steps)[0]

    # One more step, with the same Jacobian, shows how fast they shrink and so what error is left.
    own_inverse = invert(end.jacobian)[0]
    length = length_of(last := matvec(own_inverse, equations(end.x)))
    shrinks = (length <= 0.1 * end.length) & (length**2 <= tolerance.left_over(x) * end.length)
    arrived = ~is_moving(end) & (shrinks | jnp.all(jnp.abs(last) <= tolerance.long_rounding(x) * size))
    return end.x - last, arrived & _is_regular(end.jacobian, own_inverse, inverse, maximum)


def _is_regular(
    jacobian: jax.Array, inverse: jax.Array, shared_inverse: jax.Array, maximum: bool
) -> jax.Array:
    """Whether a root is far from a ridge, and a maximum or else of the same kind as the original one."""
    inflation = add_up(jnp.abs(inverse * jacobian.T))  # whatever the units
    apart = jnp.all(inflation * tolerance.nearly_dependent(jacobian) < 1)
    if maximum:
        return apart & jnp.all(pivots(jacobian) < 0)
    # Between two neighbouring roots the determinant changes its sign.
    relative = jax.vmap(matvec, (None, 1), 1)(shared_inverse, jacobian)
    return apart & (jnp.prod(jnp.sign(pivots(relative))) > 0)
