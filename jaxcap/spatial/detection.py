"""The hazard h of being caught in a trap, by its distance d from the animal's centre.

halfnormal          g = g0 exp(-d^2 / 2 sigma^2)    h = -log(1 - g)
exponential         g = g0 exp(-d / sigma)          h = -log(1 - g)
hazard_halfnormal   h = g0 exp(-d^2 / 2 sigma^2)
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.errors import DataError, check_choice
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.special import safe_sqrt
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data.base import namespace
from jaxcap.data.mask import over_zero


class Detection(NamedTuple):
    power: int  # of the distance
    is_chance: bool  # whether g0 is one, and so has a logit. Otherwise it has a log
    spread: float  # the s.d. of an animal's captures along one axis, in sigmas
    reach: float  # beyond so many sigmas none is caught, to speak of
    buffer: float  # of a first mask, in those s.d.

    @classmethod
    def named(cls, name: Any) -> "Detection":
        check_choice("detection function", name, FUNCTIONS)
        return FUNCTIONS[name]

    def checked(self, g0: Any, sigma: Any) -> tuple[Any, Any]:
        g0 = over_zero(g0, "g0", "such as 0.2")
        if self.is_chance and not is_traced(g0) and g0 >= 1:
            raise DataError(f"This g0 is a chance, so it must be under 1; got {g0:g}.")
        return g0, over_zero(sigma, "sigma", "in metres")

    def link(self, g0: Any) -> Any:
        xp = namespace(g0)
        return xp.log(g0) - xp.log1p(-g0) if self.is_chance else xp.log(g0)

    def log_g0(self, link: jax.Array) -> jax.Array:
        return jax.nn.log_sigmoid(link) if self.is_chance else link

    def distances(self, traps: jax.Array, points: jax.Array) -> jax.Array:
        """d^2/2, or for the exponential d, with a row for each trap."""
        squares = (traps[:, :1] - points[None, :, 0]) ** 2 + (traps[:, 1:] - points[None, :, 1]) ** 2
        return squares / 2 if self.power == 2 else safe_sqrt(squares)

    def fall(self, log_sigma: Any, distances: Any) -> Any:
        """By how much the curve's log is under that of g0."""
        return distances * jnp.exp(-self.power * log_sigma)

    def excess(self, g: jax.Array) -> jax.Array:
        """h/g. With it, log h is known even where h is under the least float."""
        if not self.is_chance:
            return jnp.ones_like(g)
        g = floored(g)
        return -jnp.log1p(-g) / g


FUNCTIONS = {
    "halfnormal": Detection(2, True, 1, 6, 5),
    "hazard_halfnormal": Detection(2, False, 1, 6, 5),
    "exponential": Detection(1, True, math.sqrt(3), 15, 7),
}


def floored(x: jax.Array) -> jax.Array:
    return jnp.where(x < tolerance.eps(x), tolerance.eps(x), x)


def chance_per_hazard(z: jax.Array) -> jax.Array:
    """(1 - exp(-z))/z."""
    z = floored(z)
    return -jnp.expm1(-z) / z


def psi(z: jax.Array) -> jax.Array:
    """It turns the log of a Poisson count's chance of 1 into that of its chance of any."""
    return z + jnp.log(chance_per_hazard(z))
