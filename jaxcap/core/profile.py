"""Profile-likelihood limits, for a model traced by one number."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxcap.core.solver import solve_between
from jaxcap.core.special import digamma_gap, log_falling


def horizon(like: jax.Array) -> jax.Array:
    """The share seen, under which rounding cannot tell a finite N from an infinite one."""
    return jnp.asarray(1e3 * jnp.finfo(like.dtype).eps, like.dtype)


def profile_limits(
    log_likelihood: Callable[[jax.Array], jax.Array],
    size: Callable[[jax.Array], jax.Array],
    peak: jax.Array,
    end: jax.Array,
    level: ArrayLike,
    top: jax.Array | None = None,
) -> jax.Array:
    """The least and the greatest N that a likelihood-ratio test does not reject.

    N is `size(x)`, which falls from infinity as x rises from the horizon to `end`. `top` is the value at
    the peak, if that is known.
    """
    start = horizon(peak)
    top = log_likelihood(peak) if top is None else top
    cutoff = top - ndtri((1 + jnp.asarray(level, peak.dtype)) / 2) ** 2 / 2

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
        return log_falling(unseen, seen) + value + (unseen - fixed) * log_p_0, digamma_gap(
            unseen, seen
        ) + log_p_0

    end = jnp.asarray(1 - jnp.finfo(seen.dtype).eps ** 0.5, seen.dtype)

    def halve(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        low, high, best, top = state
        value, slope = parts(middle := (low + high) / 2)
        ends = jnp.where(slope > 0, low, middle), jnp.where(slope > 0, middle, high)
        return *ends, jnp.where(value > top, middle, best), jnp.fmax(value, top)

    # Only the peak's height matters, so its place is found roughly. Its N is under the estimate.
    start = jnp.minimum(0.5 * seen / N, end), end, end, jnp.full_like(end, -jnp.inf)
    _, _, peak, top = jax.lax.fori_loop(0, 24, halve, start)
    return profile_limits(
        lambda x: parts(x)[0], lambda x: seen / jnp.where(x >= end, 1, x), peak, end, level, top
    )
