"""The maximum of any log-likelihood, from any start, whose parameters may end at limits of their ranges.

On the way the search gathers the evidence that there is no maximum: steps that do not shrink, numbers that
sink together, and directions that are flat.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.linalg import add_up, without_held
from jaxcap.core.solve.classify import SearchResult
from jaxcap.core.solve.constraints import Space
from jaxcap.core.solve.maxima import Ascent, Point, uphill
from jaxcap.core.solve.newton import State, Trial, chosen

_LONG = 0.01  # a shorter step is no sign of running away
_STREAK = 4  # so many long steps outward, which do not shrink, show that the likelihood keeps rising
_FAR = 12  # in log units from the start. Rounding would soon hide the slope of a textbook's formula
_NO_INFORMATION = 1e-3  # with less than this on its free number, a parameter cannot be told from its limit
_TIED = 10  # a variance so many times what it would be if the others were known
_SLIGHT = 0.01  # a gain in log-likelihood that no test could see


class _Trend(NamedTuple):
    """The evidence that the likelihood rises for ever."""

    pace: jax.Array  # of the last step outward
    gain: jax.Array
    streak: jax.Array
    heading: jax.Array  # the last step that was such evidence, or zeros
    settled: jax.Array  # nothing is to be learned by going on

    def after(self, old: Point, new: Point, space: Space) -> "_Trend":
        step, scale = new.x - old.x, space.scale
        outward = jnp.where(space.has_lower, (step > 0) & ~space.has_upper, step * new.x > 0)
        pace, gain = jnp.where(outward, jnp.abs(step) / scale, 0).max(), add_up(old.gradient * step)
        keeps = (pace > _LONG) & (pace >= 0.8 * self.pace)
        streak = jnp.where(keeps, self.streak + 1, jnp.maximum(self.streak - 2, 0))
        travel = jnp.where(space.has_lower, new.x - space.origin, jnp.log(jnp.abs(new.x) / scale))
        far, fading = jnp.any(outward & (travel > _FAR)), (gain < self.gain) & (gain < _SLIGHT)
        rising = keeps & (streak >= _STREAK) & (fading | far)
        settled = rising & fading & (far | (gain < tolerance.no_gain(gain)))
        return _Trend(pace, gain, streak, jnp.where(rising, step, self.heading), settled)


class _History(NamedTuple):
    trend: _Trend
    side: jax.Array
    ridge: jax.Array
    variance: jax.Array
    sunk: jax.Array


def _sides(point: Point, space: Space, depth: float = 1) -> jax.Array:
    """The side of the limit that each number cannot be told from, or 0."""
    spent = jnp.maximum(jnp.abs(point.gradient), jnp.abs(jnp.diag(point.hessian))) < _NO_INFORMATION
    spent |= space.has_upper & (point.x > -jnp.log(tolerance.short_of_certain(point.x)))
    return space.nearby_limits(point.x, depth) * spent


def _lost(x: jax.Array, variance: jax.Array, space: Space) -> jax.Array:
    """The numbers that have grown until what is known of them is lost in the rounding of log N!."""
    size = jnp.where(space.has_upper, 0, jnp.where(space.has_lower, jnp.exp(x), jnp.abs(x)))
    grown = jnp.where(space.has_lower, x > space.origin, jnp.abs(x) > jnp.abs(space.origin))
    return grown & (variance * jnp.minimum(tolerance.rounding(x) * size, 1) > 1)


def _sunk(point: Point, variance: jax.Array, before: jax.Array, space: Space) -> jax.Array:
    """The numbers that sank toward their limits together, to where rounding can make a false peak.

    Those that had sunk `before` stay so, however sharp that peak, unless the search comes back.
    """
    x, tied = point.x, variance * jnp.minimum(jnp.abs(jnp.diag(point.hessian)), 1)
    depth = jnp.where(space.has_upper, jnp.abs(x) - jnp.abs(space.origin), space.origin - x)
    noise = jnp.minimum(tolerance.rounding(x) * (1 + jnp.abs(point.value)) * jnp.exp(depth), 1)
    deep = (space.nearby_limits(x, 0.5) != 0) & (depth > 0)
    blurred = space.has_lower & (depth > _FAR / 4) & (tied > _TIED) & (tied * noise > 1)
    return blurred | (deep & (before | (tied > 1 / _NO_INFORMATION)))


@dataclasses.dataclass(kw_only=True)
class _Maximum(Ascent):
    space: Space
    most_steps: int = 300

    # With a wider radius, two steps along a valley can overshoot to where rounding hides the way back.
    widest = 4.0

    def units(self, x: jax.Array) -> jax.Array:
        return jnp.where(self.space.has_lower, 1, jnp.maximum(self.space.scale, jnp.abs(x)))

    def proceed(self, new: State, trial: Trial, old: State) -> State:
        space, point, x, accepted, before = self.space, new.point, new.point.x, trial.accepted, old.history
        trend = chosen(accepted, before.trend.after(old.point, trial.point, space), before.trend)
        side, unit, first = _sides(point, space), self.units(x), old.steps == 0
        held = (side != 0) & (side * point.gradient >= 0)  # it is freed again if the likelihood pulls it back
        information = without_held(-point.hessian * unit[:, None] * unit[None], held, 1)
        move = uphill(jnp.where(held, 0, point.gradient * unit), information, new.radius)

        # The last step is taken, so that a ridge is judged on the ridge itself.
        still = ~first & (trial.length <= tolerance.step(x))
        arrived = move.is_newtons & (move.gain <= tolerance.flat(x) * (1 + jnp.abs(point.value)))
        cornered = new.radius <= 2 * tolerance.step(x)  # by rounding, a kink or the domain's edge
        converged = still & accepted & (arrived | (cornered & (move.gain <= self.rounding(point) / 100)))
        stuck = (~accepted & (first | (new.radius <= tolerance.rounding(x)))) | (still & cornered & accepted)
        # A search that overshot, and is on its way back, goes on.
        lost = _lost(x, move.variance, space) & (jnp.abs(x) >= jnp.abs(old.point.x))
        adrift = jnp.any(lost & _lost(old.point.x, before.variance, space)) & (trend.gain < 10 * _SLIGHT)
        return new._replace(
            step=move.step * unit,
            converged=converged,
            running=~(converged | stuck | trend.settled | adrift),
            history=_History(
                trend, side, move.ridge, move.variance, _sunk(point, move.variance, before.sunk, space)
            ),
        )

    def facts(self, end: State) -> SearchResult:
        space, x, seen = self.space, end.point.x, end.history
        # A parameter at its limit can draw another to its own, or take away all that is known of it.
        side, unit = jnp.where(seen.side.any(), _sides(end.point, space, depth=0.5), 0), self.units(x)
        held, curvature = side != 0, -jnp.diag(end.point.hessian)
        is_spent = held.any() & (curvature * jnp.maximum(unit, 1) ** 2 < _NO_INFORMATION**1.5)
        ridge, moved = (seen.ridge | is_spent) & ~held, jnp.abs(x - space.origin) > _FAR / 4 * space.scale
        # Rounding can also stall the search in such a valley, before it makes a false peak.
        deep = (space.nearby_limits(x, 0.5) != 0) & moved & ~held
        stalled = ~end.converged & ~held.any() & (deep.sum() > 1)
        sunk = ((seen.sunk & ~held).any() | stalled) & moved
        lost = (_lost(x, seen.variance, space) | sunk) & ~held & (~ridge.any() | sunk)
        found = end.converged & ~ridge.any() & ~lost.any()
        heading = jnp.abs(seen.trend.heading) / unit
        travel = jnp.where(space.has_lower & ~held, x - space.origin, 0)
        endless = (jnp.abs(travel) > 3 * _FAR) | (end.running & (travel > _FAR / 3))  # or it was out of steps
        ran_away = ~found & ((heading > heading.max() / 10) | endless | lost)
        ridge &= end.converged & ~ran_away.any()
        return SearchResult(x, end.converged, end.steps, side, ran_away, ridge, (curvature == 0) & ~held)


def find_maximum(loglik: Callable[[jax.Array], jax.Array], space: Space, start: jax.Array) -> SearchResult:
    """The maximum of `loglik(x)`, which may close over nothing that is differentiated."""
    goal, zeros = _Maximum(loglik, space=space), jnp.zeros_like(start)
    trend = _Trend(zeros[0], zeros[0], jnp.int32(0), zeros, jnp.array(False))
    return goal.facts(goal.search(start, _History(trend, zeros, zeros > 0, zeros, zeros > 0)))
