"""The multinomial likelihood of the removal model: expected catches, variance, fit and profile interval."""

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxcap.core.estimate import Params
from jaxcap.core.linalg import inverse_gram
from jaxcap.core.loops import sum_before
from jaxcap.core.profile import profile_limits
from jaxcap.core.programs import program
from jaxcap.core.quasi import standardised
from jaxcap.core.special import chi_square_tail, ratio
from jaxcap.data.base import Data
from jaxcap.data.convert import as_removals
from jaxcap.removal._equations import Point, full_likelihood, log_likelihood
from jaxcap.removal._links import Link
from jaxcap.removal._passes import Passes
from jaxcap.removal._search import search


def _expected_left(link: Link, params: Params, effort: jax.Array) -> jax.Array:
    """N Q_(k-1): the number expected to be there at the start of each pass. Never quite zero."""
    q = link.chance(params, effort).q
    tiny = jnp.finfo(q.dtype).eps
    return params["N"] * jnp.exp(jnp.maximum(sum_before(jnp.log(q)), jnp.log(tiny)))


def expected_catch(link: Link, params: Params, effort: jax.Array) -> jax.Array:
    return _expected_left(link, params, effort) * link.chance(params, effort).p


def covariance(link: Link, params: Params, effort: jax.Array) -> jax.Array:
    """The inverse of the expected information (Chao and Chang 1999, eq. 2.7)."""
    expected_left = _expected_left(link, params, effort)

    def moments(moved: Params, _: None) -> tuple[jax.Array, jax.Array, jax.Array]:
        left = expected_left + (moved["N"] - params["N"])
        p, q = link.chance(moved, effort)[:2]
        return left * p, left * p, left * p * q

    return inverse_gram(standardised(moments, params, None)[0])


def goodness_of_fit(catch: jax.Array, expected: jax.Array, df: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Pearson's chi-square over the passes, and its P-value, which is NaN with no degree of freedom."""
    chi_square = jnp.sum(ratio((catch - expected) ** 2, expected))
    return chi_square, chi_square_tail(chi_square, df)


def profile_interval(link: Link, passes: Passes, level: ArrayLike) -> jax.Array:
    """The N >= D that a likelihood-ratio test does not reject. The upper limit may be infinite."""

    def point(x: jax.Array) -> Point:
        unseen, theta = link.curve(x, passes)
        return Point(link, passes, jnp.where(unseen > 0, unseen, 0), theta)

    peak = search(full_likelihood, link, passes).value
    return profile_limits(
        lambda x: log_likelihood(point(x)), lambda x: point(x).N, peak, link.end(passes), level
    )


@dataclasses.dataclass(frozen=True)
class RemovalLikelihood:
    """The model with equal catchability, as resampling sees it."""

    link: Link

    def expected(self, params: Params, data: Data) -> jax.Array:
        return expected_catch(self.link, params, jnp.asarray(as_removals(data, "The model").effort))

    def parameter_count(self, params: Params) -> ArrayLike:
        return len(params)

    @program("self")
    def profile_interval(self, params: Params, data: Data, level: ArrayLike) -> jax.Array:
        removals = as_removals(data, "The model")
        return profile_interval(self.link, Passes.of(removals.catch, removals.effort), level)
