"""The search for a root of a user's equations, whose parameters may each end at a limit of their range."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.linalg import dependent_columns, matvec, without_held
from jaxcap.core.solve.classify import SearchResult
from jaxcap.core.solve.constraints import Space
from jaxcap.core.solve.newton import VectorFn, chosen
from jaxcap.core.solve.roots import root_of

_FAR = 10  # moves of `Space.scale`, beyond which a failed search counts as having run away
_MOST_ROUNDS = 6
_LEAP = 2  # in log units. Scoring takes the model to be linear, which over a longer step it is far from


class _Round(NamedTuple):
    x: jax.Array
    solved: jax.Array
    singular: jax.Array
    side: jax.Array
    steps: jax.Array


def _newton(
    equations: VectorFn, scoring: VectorFn | None, differentiate: Any, space: Space, side: jax.Array
) -> _Round:
    """One search, with the numbers that have a `side` held just short of that limit."""
    start, held = space.origin, side != 0
    edge = jnp.where(space.has_upper, 0, start) - side * jnp.log(tolerance.at_limit(start))
    # In these units every number starts at 1, so the solver's relative tolerances suit a root near zero too.
    scale = jnp.maximum(space.scale, jnp.abs(start))

    def free(y: jax.Array) -> jax.Array:
        return jnp.where(held, edge, start + scale * (y - 1))

    def stand_in(y: jax.Array) -> jax.Array:
        assert scoring is not None
        return without_held(scoring(free(y)) * scale[None], held, -1)

    def in_units(y: jax.Array) -> jax.Array:
        return jnp.where(held, 1 - y, equations(free(y)))

    longest = (
        jnp.where(space.has_lower, _LEAP / scale, jnp.inf) if scoring and space.has_lower.any() else None
    )
    end, last = root_of(in_units, jnp.ones_like(start), scoring and stand_in, differentiate, longest)
    y, solved = jnp.where(end.found, end.x, last.x), end.found
    if space.has_lower.any():
        sunk = _sunk(free(y), space) & ~held
        solved &= ~_is_rounding(lambda y: matvec(last.inverse, in_units(y)), y, sunk, scale)
    return _Round(free(y), solved, end.ridge.any(), side, end.steps)


def _sunk(x: jax.Array, space: Space) -> jax.Array:
    """The numbers that have gone far toward a limit."""
    depth = -jnp.log(tolerance.near_limit(x))
    low = x < jnp.maximum(space.origin - depth / 2, -depth)
    return (space.has_lower & low) | (space.has_upper & (x > depth / 2))


def _is_rounding(way_back: VectorFn, y: jax.Array, sunk: jax.Array, scale: jax.Array) -> jax.Array:
    """Whether Newton's step fails to lead back from points close by, in the numbers that have `sunk`.

    Equations that vanish only at a limit are lost in rounding near it, and can be zero there by chance.
    """
    moves = jnp.outer(jnp.array([-1, -0.6, 0.6, 1], y.dtype), sunk * tolerance.probe(y) / scale)
    error = jax.vmap(way_back)(y[None] + moves) - moves
    return jnp.any(sunk[None] & (jnp.abs(error) > jnp.abs(moves) / 2))


def _with_limits(
    attempt: Callable[[jax.Array], _Round], stays: Callable[[_Round], jax.Array], space: Space
) -> _Round:
    """Hold whichever numbers a failed search drove furthest to a limit, and free those that pull back.

    If that leads to no root, the result is the first failure.
    """
    start = space.origin

    def advance(state: tuple[_Round, jax.Array, jax.Array]) -> tuple[_Round, jax.Array, jax.Array]:
        kept, side, left = state
        found = attempt(side)
        solved, freed = found.solved, (side != 0) & ~stays(found)
        travel = found.x - start
        toward = jnp.where(jnp.where(travel < 0, space.has_lower, space.has_upper) & (side == 0), travel, 0)
        more = ~solved & (jnp.abs(toward) > jnp.abs(toward).max() / 2)
        settled = solved & ~freed.any()
        new = chosen(settled | (kept.steps == 0), found, kept)
        side = jnp.where(solved & freed, 0, jnp.where(more, jnp.sign(toward), side))
        left = jnp.where(settled | ~(solved | more.any()), 0, left - 1)
        return new._replace(steps=kept.steps + found.steps), side, left

    zeros, rounds = jnp.zeros_like(start), min(2 * int(space.has_lower.sum()), _MOST_ROUNDS)
    blank = _Round(start, jnp.array(False), jnp.array(False), zeros, jnp.int32(0))
    return loops.while_loop(lambda state: state[2] > 0, advance, (blank, zeros, jnp.int32(rounds)))[0]


def find_root(
    equations: VectorFn, scoring: VectorFn | None, differentiate: Any, space: Space
) -> SearchResult:
    """Neither function may close over what is differentiated.

    Equations with a `scoring` matrix are scores: each is positive where its number should be larger.
    Others say nothing of the way to go, so they must hold at a limit too.
    """
    start = space.origin
    attempt = partial(_newton, equations, scoring, differentiate, space)

    in_logs = jnp.minimum(_FAR, -jnp.log(tolerance.at_limit(start)) / 2)  # float32 cannot go as far
    far = jnp.where(space.has_lower, in_logs, _FAR) * space.scale

    def stays(found: _Round) -> jax.Array:
        pull = equations(found.x)
        if scoring is None:
            inside = equations(jnp.where(found.side != 0, start, found.x))
            return jnp.abs(pull) <= tolerance.same_estimate(pull) * jnp.abs(inside)
        # A chance of capture is at no limit if N must grow as it falls.
        grew = jnp.where(space.has_lower, found.x - start, jnp.abs(found.x - start)) > far
        return (pull * found.side >= 0) & ~jnp.any(grew & ~space.has_upper)

    end = _with_limits(attempt, stays, space) if space.has_lower.any() else attempt(jnp.zeros_like(start))
    solved, held = end.solved, end.side != 0
    ran_away = ~solved & (jnp.abs(end.x - start) > far)
    within = jnp.where(solved, tolerance.dependent(start), tolerance.nearly_dependent(start))

    def flatness(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        slopes = without_held((scoring or differentiate(equations))(x), held, 1)
        largest = jnp.abs(slopes * jnp.maximum(space.scale, jnp.abs(x))[None]).max(axis=1)
        return dependent_columns(slopes / jnp.where(largest > 0, largest, 1)[:, None], within), (
            slopes == 0
        ).all(axis=0)

    # Equations are also all but dependent where a search is stuck at the edge of their domain.
    (ridge, at_start), (blind, _) = jax.lax.map(flatness, jnp.stack([end.x, start]))
    ridge &= solved | at_start.any()
    ridge = jnp.where(ridge.any(), ridge, end.singular & ~held) & ~ran_away.any()
    return SearchResult(end.x, solved | ridge.any(), end.steps, end.side, ran_away, ridge, blind)
