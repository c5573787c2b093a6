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
) -> jax.Array:
    """The least and the greatest N that a likelihood-ratio test does not reject.

    N is `size(x)`, which falls from infinity as x rises from the horizon to `end`.
    """
    start = horizon(peak)
    cutoff = log_likelihood(peak) - ndtri((1 + jnp.asarray(level, peak.dtype)) / 2) ** 2 / 2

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

    def halve(_: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (ends[0] + ends[1]) / 2
        rising = parts(middle)[1] > 0
        return jnp.where(rising, ends[0], middle), jnp.where(rising, middle, ends[1])

    # The peak's place matters little, as the likelihood is flat there. It is a little under the estimate.
    peak = jax.lax.fori_loop(0, 16, halve, (jnp.minimum(0.8 * seen / N, end), end))[1]
    return profile_limits(lambda x: parts(x)[0], lambda x: seen / jnp.where(x >= end, 1, x), peak, end, level)
