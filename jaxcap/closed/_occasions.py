"""The statistics of a capture-recapture study, occasion by occasion."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import sum_before
from jaxcap.data import OccasionCounts


class Occasions(NamedTuple):
    """A value for each occasion j, or for one occasion inside `total`."""

    n: jax.Array  # caught
    u: jax.Array  # unmarked
    m: jax.Array  # recaptured
    M: jax.Array  # marked before j
    later: jax.Array  # first caught after j
    passed: jax.Array  # marked, and not caught at j

    @classmethod
    def of(cls, data: OccasionCounts) -> "Occasions":
        n, u = as_floats((data.caught, data.unmarked))
        M, m = sum_before(u), _cleaned(n - u, n)
        return cls(n, u, m, M, sum_before(u, reverse=True), _cleaned(M - m, M + u))

    @property
    def seen(self) -> jax.Array:
        return self.M[-1] + self.u[-1]


def _cleaned(difference: jax.Array, scale: jax.Array) -> jax.Array:
    """Zero for what is only rounding, as from counts that are not whole. The derivative is kept."""
    noise = difference <= 2 * tolerance.eps(scale) * scale
    return difference - jax.lax.stop_gradient(jnp.where(noise, difference, 0))
