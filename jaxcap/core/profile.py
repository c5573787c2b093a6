"""Profile-likelihood limits, for a model traced by one number."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.special import digamma_gap, log_falling
from jaxcap.core.solve.maxima import summit
from jaxcap.core.solve.root import solve_between

_STRIDE, _FINE = 0.25, 1e-7  # the longest and the shortest step of a march, in log(1 + unseen)
_ENDLESS = 1e4  # times the estimate: a likelihood that has not fallen by then gives no upper limit
_AT_CUTOFF = 0.01  # in log-likelihood. A march that stops further from the cutoff has lost its way


def _cutoff(top: jax.Array, level: ArrayLike) -> jax.Array:
    return top - ndtri((1 + jnp.asarray(level, top.dtype)) / 2) ** 2 / 2


def smallest_share_seen(like: jax.Array) -> jax.Array:
    """The share seen, under which rounding cannot tell a finite N from an infinite one."""
    return jnp.asarray(tolerance.amplified_rounding(like), like.dtype)


def profile_limits(
    log_likelihood: Callable[[jax.Array], jax.Array],
    size: Callable[[jax.Array], jax.Array],
    peak: jax.Array,
    end: jax.Array,
    level: ArrayLike,
    top: jax.Array | None = None,
) -> jax.Array:
    """The least and the greatest N that a likelihood-ratio test does not reject.

    N is `size(x)`, which falls from infinity as x rises from `smallest_share_seen` to `end`. `top` is the
    value at the peak, if that is known.
    """
    start = smallest_share_seen(peak)
    top = log_likelihood(peak) if top is None else top
    cutoff = _cutoff(top, level)

    def limit(side: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        x = solve_between(lambda x: side * (log_likelihood(x) - cutoff), (a + b) / 2, a, b).value
        return jnp.where(x <= start, jnp.inf, size(x))

    return jax.vmap(limit)(jnp.array([-1, 1], peak.dtype), jnp.stack([peak, start]), jnp.stack([end, peak]))


def limits_by_refitting(
    refit: Callable[[jax.Array], tuple[jax.Array, jax.Array]], seen: jax.Array, N: jax.Array, level: ArrayLike
) -> jax.Array:
    """`profile_limits` for a model that must be fitted again at each N. They have no derivatives.

    `refit(unseen)` gives the greatest sum of every animal's log chance, the unseen included; and the log
    chance of being unseen there, which is that sum's slope. `N` is a guess at the peak.
    """

    def parts(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        unseen = seen * (1 - x) / x
        fixed = jax.lax.stop_gradient(unseen)
        value, log_p_0 = refit(fixed)
        slope = digamma_gap(unseen, seen) + log_p_0
        return log_falling(unseen, seen) + value + (unseen - fixed) * log_p_0, slope

    end = jnp.asarray(1 - tolerance.step(seen), seen.dtype)

    def halve(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        low, high, best, top = state
        value, slope = parts(middle := (low + high) / 2)
        ends = jnp.where(slope > 0, low, middle), jnp.where(slope > 0, middle, high)
        return *ends, jnp.where(value > top, middle, best), jnp.fmax(value, top)

    # Only the peak's height matters, so its place is found roughly. Its N is under the estimate.
    start = jnp.minimum(0.5 * seen / N, end), end, end, jnp.full_like(end, -jnp.inf)
    _, _, peak, top = loops.fori_loop(0, 24, halve, start)
    return profile_limits(
        lambda x: parts(x)[0], lambda x: seen / jnp.where(x >= end, 1, x), peak, end, level, top
    )


def limits_by_marching(
    at: Callable[[jax.Array, jax.Array], jax.Array],
    N: jax.Array,
    x: jax.Array,
    least: jax.Array,
    level: ArrayLike,
) -> jax.Array:
    """The profile limits of any log-likelihood `at(N, x)`, from its maximum. They have no derivatives.

    N moves outward, and x is refitted from where it last was. A step that falls under the cutoff is halved,
    so a refit that failed is tried again from nearer. The limits are NaN if a march loses its way.
    """
    top, peak = at(N, x), jnp.log1p(N - least)
    cutoff, far = _cutoff(top, level), jnp.log1p(_ENDLESS * N)

    def advance(state: Any) -> Any:
        s, x, _, stride = state
        trial = jnp.maximum(s + stride, 0)
        size = least + jnp.expm1(trial)
        refit = x + summit(lambda step: at(size, x + step), jnp.zeros_like(x), 1 + N).point.x
        value = at(size, refit)
        moved = trial, refit, value, jnp.where(trial > 0, stride, 0)
        return jax.tree.map(lambda a, b: jnp.where(value >= cutoff, a, b), moved, (*state[:3], stride / 2))

    def limit(stride: jax.Array) -> jax.Array:
        s, _, value, _ = loops.while_loop(
            lambda state: (jnp.abs(state[3]) > fine) & (state[0] < far), advance, (peak, x, top, stride)
        )
        found = (value - cutoff < _AT_CUTOFF) | (s < 4 * fine)
        return jnp.where(s >= far, jnp.inf, jnp.where(found, least + jnp.expm1(s), jnp.nan))

    fine = jnp.maximum(_FINE, tolerance.long_rounding(N))  # a shorter step could round to none
    limits = jax.lax.map(limit, jnp.array([-_STRIDE, _STRIDE], N.dtype))
    return jnp.where(jnp.isnan(limits).any(), jnp.nan, limits)
