"""Newton's method for a root.

A step is kept if it stays in the domain and passes Deuflhard's natural monotonicity test, which does not
depend on the units of the equations. Convergence needs a small residual as well as a small step.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.linalg import add_up, invert, matvec
from jaxcap.core.solve.classify import SearchResult
from jaxcap.core.solve.newton import State, Trial, VectorFn, newton
from jaxcap.core.tracing.settings import is_stepping

_MAX_NUDGES = 3
_RUNAWAY = 20  # growth from the start, beyond which a failed search counts as heading for infinity
_NEAR = 0.02  # relative step, under which scoring hands over to Newton


class _Point(NamedTuple):
    x: jax.Array
    residual: jax.Array
    step: jax.Array  # Newton's, in full
    inverse: jax.Array  # of the Jacobian
    goal: jax.Array  # a residual that counts as small
    defined: jax.Array
    regular: jax.Array  # if not, `step` is a nudge and no Newton step
    exact: jax.Array  # `step` comes from the Jacobian, not from scoring
    solved: jax.Array  # the residual is small


class _History(NamedTuple):
    share: jax.Array  # of Newton's step that is tried next
    singular: jax.Array  # at the last trial


@dataclasses.dataclass
class _Root:
    fn: VectorFn
    typical: jax.Array  # the size of each number
    scoring: VectorFn | None
    differentiate: Any
    longest: jax.Array | None

    most_steps, widest = 200, float("inf")

    def _units(self, x: jax.Array) -> jax.Array:
        return jnp.maximum(jnp.abs(x), self.typical)

    def length(self, x: jax.Array, step: jax.Array) -> jax.Array:
        return jnp.sqrt(add_up((step / self._units(x)) ** 2))

    def ran_away(self, x: jax.Array) -> jax.Array:
        return jnp.abs(x) > _RUNAWAY * self.typical

    def evaluate(self, x: jax.Array, old: State) -> _Point:
        if is_stepping():  # once with no derivative, so that a debugger sees plain values
            self.fn(x)
        first = old.steps == 0
        jacobian, residual = self.differentiate(lambda x: (self.fn(x),) * 2, has_aux=True)(x)
        exact = jnp.array(True)
        if self.scoring is not None:
            exact = old.point.regular & jnp.all(jnp.abs(old.point.step) <= _NEAR * self._units(old.point.x))
            jacobian = jnp.where(exact, jacobian, self.scoring(x))
        inverse, singular = invert(jacobian)
        defined = jnp.all(jnp.isfinite(residual)) & jnp.all(jnp.isfinite(jacobian))
        nudge = 0.01 * self.typical * jnp.sqrt(jnp.arange(1, len(x) + 1, dtype=x.dtype))
        step = jnp.where(singular, nudge, -matvec(inverse, residual))
        terms = matvec(jnp.abs(jacobian), jnp.where(first, self.typical, jnp.abs(x)))
        rounding = tolerance.amplified_rounding(x) * terms
        goal = jnp.where(first, 1e-3 * jnp.abs(residual) + rounding, old.point.goal)
        solved = jnp.all(jnp.abs(residual) <= goal + rounding)
        return _Point(x, residual, step, inverse, goal, defined, ~singular, exact, solved)

    def is_better(self, point: _Point, length: jax.Array, old: State) -> jax.Array:
        before = old.point
        full = self.length(before.x, before.step)
        left = self.length(before.x, matvec(before.inverse, point.residual))
        # On a plateau, rounding hides what a small part of a vast step gains.
        closer = (left < full) | (
            (left == full) & (old.history.share < tolerance.step(full)) & (length > _NEAR)
        )
        # Overshooting onto a plateau passes that test, and shows in a far longer next step.
        closer &= self.length(before.x, point.step) < 10 * full
        # A scoring step need not point downhill, so it is shortened only so far.
        closer |= ~before.exact & (old.history.share < 0.3)
        return point.defined & (~before.regular | (closer & point.regular))

    def proceed(self, new: State, trial: Trial, old: State) -> State:
        point, tried, x = new.point, trial.point, trial.point.x

        def within(share: float, step: jax.Array) -> jax.Array:
            return jnp.all(jnp.abs(step) <= share * jnp.abs(x) + tolerance.negligible(x) * self.typical)

        share = jnp.fmin(new.radius / self.length(point.x, point.step), 1)
        if self.longest is not None:
            share = jnp.where(point.exact, share, jnp.fmin(share, (self.longest / jnp.abs(point.step)).min()))
        stalled = ~trial.accepted & within(tolerance.eps(x), share * point.step)

        # A small step proves a root only if steps are shrinking fast, or rounding stops all progress.
        theta = self.length(old.point.x, tried.step) / trial.length
        shrinking = (theta <= 0.1) | within(tolerance.rounding(x), tried.step)
        arrived = tried.exact & shrinking & within(tolerance.step(x), tried.step)
        # Once steps shrink quadratically, the next one can be foreseen, and need not be computed.
        foreseen = (theta <= 0.01) & within(tolerance.short_step(x), tried.step)
        foreseen &= within(tolerance.foreseen_step(x), tried.step * theta**2)
        arrived |= tried.exact & old.point.exact & (old.history.share == 1) & foreseen
        at_floor = tried.defined & tried.regular & (stalled | (share < 1e-3))
        # A search that starts on its root has no shrinking step to show, and only rounding is left in it.
        at_floor &= self.length(point.x, point.step) <= 2 * tolerance.step(x)
        converged = point.regular & point.solved & jnp.where(trial.accepted, arrived, at_floor)

        singular = tried.defined & ~tried.regular
        hopeless = jnp.where(point.regular, singular & self.ran_away(point.x).any(), old.steps >= _MAX_NUDGES)
        return new._replace(
            step=share * point.step,
            converged=converged,
            running=~(converged | stalled | hopeless),
            history=_History(share, singular),
        )


def root_of(
    fn: VectorFn,
    start: jax.Array,
    scoring: VectorFn | None = None,
    differentiate: Any = jax.jacfwd,
    longest: jax.Array | None = None,
) -> tuple[SearchResult, _Point]:
    """A root, or where a search that failed would have gone next; and the last point that was accepted.

    Args:
        fn: The equations. They may close over nothing that is differentiated.
        start: It also gives the size of each number.
        scoring: A matrix that stands in for the Jacobian far from the root.
        differentiate: `jax.jacfwd` or `jax.jacrev`.
        longest: No scoring step moves a number further than this.
    """
    goal = _Root(fn, jnp.where(start == 0, 1, jnp.abs(start)), scoring, differentiate, longest)
    zeros, no = jnp.zeros_like(start), jnp.array(False)
    first = _Point(start, zeros, zeros, jnp.diag(zeros), zeros, no, no, no, no)
    end = newton(goal, first, goal.widest, _History(jnp.ones_like(start[0]), no))
    point, singular, none = end.point, end.history.singular & ~end.converged, zeros != 0
    ran_away = goal.ran_away(point.x) & point.regular & (singular | end.running)
    is_flat = singular & (point.solved | ~point.regular)
    facts = end.converged | is_flat, end.steps, zeros, ran_away, none | is_flat, none
    return SearchResult(point.x + point.step, *facts), point
