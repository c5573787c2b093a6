"""The multinomial likelihood of the removal model: expected catches, variance, fit and profile interval."""

import abc
import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxcap.builders.quasi import standardised
from jaxcap.core.assessment import Assessment, pearson
from jaxcap.core.estimate import Likelihood, Maximises, Params
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.linalg import inverse_gram
from jaxcap.core.numerics.loops import sum_before
from jaxcap.core.numerics.special import binomial_log_chance, count_log, log_factorial_excess, ratio
from jaxcap.core.profile import profile_limits
from jaxcap.core.tracing.programs import program
from jaxcap.data import Data, Removals
from jaxcap.data.convert import as_removals
from jaxcap.removal._search import search
from jaxcap.removal.equations import Point, full_likelihood, log_likelihood
from jaxcap.removal.links import Link
from jaxcap.removal.passes import Passes


def _expected_left(link: Link, params: Params, effort: jax.Array) -> jax.Array:
    """N Q_(k-1): the number expected to be there at the start of each pass. Never quite zero."""
    q = link.chance(params, effort).q
    tiny = tolerance.eps(q)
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


def profile_interval(link: Link, passes: Passes, level: ArrayLike, removed: ArrayLike = 0) -> jax.Array:
    """The N >= D that a likelihood-ratio test does not reject. The upper limit may be infinite."""

    def point(x: jax.Array) -> Point:
        unseen, theta = link.curve(x, passes)
        return Point(link, passes, jnp.where(unseen > 0, unseen, 0), theta)

    peak = search(partial(full_likelihood, removed=removed), link, passes).value
    return profile_limits(
        lambda x: log_likelihood(point(x), removed), lambda x: point(x).N, peak, link.end(passes), level
    )


@dataclasses.dataclass(frozen=True)
class CatchLikelihood(Likelihood, abc.ABC):
    """A multinomial model of the catches, as resampling and `assess` see it."""

    @abc.abstractmethod
    def expected(self, params: Params, data: Data) -> jax.Array: ...

    def parameter_count(self, params: Params) -> ArrayLike:
        return len(params)

    def assess(self, params: Params, data: Data, maximises: Any) -> Assessment:
        found = self._assess(params, as_removals(data, "The model"), maximises)
        return found.of_likelihood(maximises, "the catches", "the catches, given their total")

    @program("self")
    def _assess(self, params: Params, data: Removals, maximises: jax.Array) -> Assessment:
        full, given_total = maximises == Maximises.FULL, maximises == Maximises.CONDITIONAL
        u, expected, N = as_floats(data.catch), self.expected(params, data), params["N"]
        D, k = u.sum(), jnp.asarray(self.parameter_count(params), u.dtype)
        df = jnp.sum(data.effort > 0) - k
        deviance = 2 * jnp.sum(count_log(u, ratio(u * expected.sum(), D * expected)))
        conditional = log_factorial_excess(D) - log_factorial_excess(u).sum() - deviance / 2
        seen = binomial_log_chance(D, N, expected.sum() / N)
        value = jnp.where(full, conditional + seen, jnp.where(given_total, conditional, jnp.nan))
        fields: dict[str, Any] = {
            "deviance": deviance,
            "deviance_df": df,
            "log_likelihood": value,
            "parameters": k - given_total,
        }
        return Assessment(**pearson(u, expected, expected, df), **fields, cells="passes")


@dataclasses.dataclass(frozen=True)
class RemovalLikelihood(CatchLikelihood):
    """The model with equal catchability."""

    link: Link

    def expected(self, params: Params, data: Data) -> jax.Array:
        return expected_catch(self.link, params, jnp.asarray(as_removals(data, "The model").effort))

    @program("self")
    def profile_interval(self, params: Params, data: Data, level: ArrayLike) -> jax.Array:
        removals = as_removals(data, "The model")
        return profile_interval(self.link, Passes.of(removals.catch, removals.effort), level)
