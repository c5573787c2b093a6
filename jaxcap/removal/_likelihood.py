"""The multinomial likelihood of the removal model: expected catches, variance, fit and profile interval."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaincc, ndtri
from jax.typing import ArrayLike

from jaxcap.core.estimate import Params
from jaxcap.core.linalg import inverse_gram
from jaxcap.core.quasi import standardised
from jaxcap.core.solver import solve_between
from jaxcap.core.special import ratio
from jaxcap.data.removals import Removals
from jaxcap.removal._equations import Point, full_likelihood, log_likelihood
from jaxcap.removal._links import Link
from jaxcap.removal._passes import Passes, sum_before
from jaxcap.removal._search import along_curve, horizon, search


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
    tail = gammaincc(jnp.maximum(df, 1).astype(chi_square.dtype) / 2, chi_square / 2)
    return chi_square, jnp.where(df > 0, tail, jnp.nan)


def profile_interval(link: Link, passes: Passes, level: ArrayLike) -> jax.Array:
    """The N >= D that a likelihood-ratio test does not reject. The upper limit may be infinite."""
    lower = horizon(passes)
    peak = search(full_likelihood, link, passes).value
    top = log_likelihood(Point(link, passes, *link.curve(peak, passes)))
    cutoff = top - ndtri((1 + jnp.asarray(level, top.dtype)) / 2) ** 2 / 2

    def limit(side: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
        fn = along_curve(lambda point: side * (log_likelihood(point) - cutoff), link, passes)
        x = solve_between(fn, (a + b) / 2, a, b).value
        return jnp.where(x <= lower, jnp.inf, passes.seen + jnp.maximum(link.curve(x, passes)[0], 0))

    sides = jnp.array([-1, 1], top.dtype)
    return jax.vmap(limit)(sides, jnp.stack([peak, lower]), jnp.stack([link.end(passes), peak]))


@dataclasses.dataclass(frozen=True)
class RemovalLikelihood:
    """The model with equal catchability, as resampling sees it."""

    link: Link

    def expected(self, params: Params, data: Removals) -> jax.Array:
        return expected_catch(self.link, params, jnp.asarray(data.effort))

    def parameter_count(self, params: Params) -> ArrayLike:
        return len(params)

    @partial(jax.jit, static_argnums=0)
    def profile_interval(self, params: Params, data: Removals, level: ArrayLike) -> jax.Array:
        return profile_interval(self.link, Passes.of(data.catch, data.effort), level)
