"""How effort sets the chance of removal (Chao and Chang 1999, eqs. 2.1 to 2.3).

All three estimators for equal catchability share the likelihood's score in the link's parameters,

    sum_k w_k r_k = 0,    w_k = p_k' / (p_k q_k),    r_k = u_k - (N - D_(k-1)) p_k        (2.5b, 2.6)

Its solutions form a curve, from N = infinity down to N = D. A link traces that curve by one number x,
which is close to D/N when small, and so leaves one equation to solve. Except in `params`, catch and
effort here are shares of their totals: D = 1.
"""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.errors import check_choice
from jaxcap.core.estimate import Params
from jaxcap.core.solver import solve
from jaxcap.core.special import ratio
from jaxcap.removal._passes import Passes


class Chance(NamedTuple):
    """The chance of removal in a pass."""

    p: jax.Array
    q: jax.Array  # 1 - p, which keeps its digits as p nears 1
    excess: jax.Array  # w_k - 1, with w_k taken in the log rate or the intercept


class Link(abc.ABC):
    @abc.abstractmethod
    def chance(self, theta: Params, effort: jax.Array) -> Chance: ...

    @abc.abstractmethod
    def curve(self, x: jax.Array, passes: Passes) -> tuple[jax.Array, Params]:
        """The unseen N - D and the link's parameters at x."""

    @abc.abstractmethod
    def end(self, passes: Passes) -> jax.Array:
        """An x by which the curve has reached N = D."""

    @abc.abstractmethod
    def params(self, theta: Params, total_effort: jax.Array) -> Params:
        """The parameters in the user's unit of effort."""

    def start(self, leslie_rate: jax.Array, end: jax.Array) -> jax.Array:
        """A first x, from the slope of Leslie's regression."""
        return jnp.minimum(leslie_rate, 0.99 * end)

    def identifiable(self, passes: Passes) -> jax.Array:
        return jnp.array(True)


class _RateLink(Link):
    """A link with one parameter. The score is linear in N, so x is the rate and N has a closed form."""

    @abc.abstractmethod
    def _certain_rate(self, passes: Passes) -> jax.Array:
        """The rate at which a pass leaves next to nothing behind."""

    def curve(self, x: jax.Array, passes: Passes) -> tuple[jax.Array, Params]:
        theta = {"rate": x}

        def terms(k: Passes) -> tuple[jax.Array, jax.Array]:
            p, q, excess = self.chance(theta, k.effort)
            return (1 + excess) * (k.catch * q - k.after * p), (1 + excess) * p

        score_if_none_unseen, fall_per_unseen = passes.total(terms)
        return score_if_none_unseen / fall_per_unseen, theta

    def end(self, passes: Passes) -> jax.Array:
        # The score is negative for every N >= D once the rate passes D / sum e_k (D - D_k).
        return jnp.minimum(ratio(1, passes.total(lambda k: k.effort * k.after), jnp.inf), self._certain_rate(passes))

    def params(self, theta: Params, total_effort: jax.Array) -> Params:
        return {"rate": theta["rate"] / total_effort}


class Multiplicative(_RateLink):
    """p = rate * effort (2.1)."""

    def chance(self, theta: Params, effort: jax.Array) -> Chance:
        p = theta["rate"] * effort
        return Chance(p, 1 - p, p / (1 - p))

    def _certain_rate(self, passes: Passes) -> jax.Array:
        return (1 - jnp.finfo(passes.effort.dtype).eps ** 0.75) / passes.effort.max()


class Poisson(_RateLink):
    """p = 1 - exp(-rate * effort) (2.2)."""

    def chance(self, theta: Params, effort: jax.Array) -> Chance:
        hazard = theta["rate"] * effort
        eps = jnp.finfo(hazard.dtype).eps
        h = jnp.minimum(hazard, -jnp.log(eps))  # p is 1 by now, and 1/q must not overflow
        p, small = -jnp.expm1(-h), h < 0.1
        series = h / 2 + h**2 / 12 * (1 - h**2 / 60 * (1 - h**2 / 42 * (1 - h**2 / 40)))
        return Chance(p, jnp.exp(-h), jnp.where(small, series, hazard / jnp.where(small, 1, p) - 1))

    def _certain_rate(self, passes: Passes) -> jax.Array:
        least = jnp.where(passes.made, passes.effort, jnp.inf).min()
        return -0.75 * jnp.log(jnp.finfo(least.dtype).eps) / least


class Logistic(Link):
    """logit p = intercept + slope * effort (2.3). Here x is D/N, and a logistic regression gives the rest."""

    def chance(self, theta: Params, effort: jax.Array) -> Chance:
        logit = theta["intercept"] + theta["slope"] * effort
        limit = -2 * jnp.log(jnp.finfo(logit.dtype).eps)  # 1/q must not overflow
        logit = jnp.where(effort > 0, jnp.minimum(logit, limit), -jnp.inf)
        return Chance(jax.nn.sigmoid(logit), jax.nn.sigmoid(-logit), jnp.zeros_like(logit))

    def curve(self, x: jax.Array, passes: Passes) -> tuple[jax.Array, Params]:
        unseen = (1 - x) / x
        # Centred on the catch and scaled by the range, both coefficients are of order one at any N.
        centre = jnp.sum(passes.catch * passes.effort)
        spread = jnp.where(passes.made, jnp.abs(passes.effort - centre), 0).max()
        pooled = -jnp.log(jnp.sum(passes.made * (unseen + passes.after)))

        def theta(b: jax.Array) -> Params:
            return {"intercept": pooled + b[0] - b[1] * centre / spread, "slope": b[1] / spread}

        def score(b: jax.Array) -> jax.Array:
            p, q, _ = self.chance(theta(b), passes.effort)
            r = passes.catch * q - (unseen + passes.after) * p
            return jnp.stack([r.sum(), jnp.sum(r * (passes.effort - centre) / spread)])

        return unseen, theta(solve(score, jnp.zeros(2, x.dtype)).value)

    def start(self, leslie_rate: jax.Array, end: jax.Array) -> jax.Array:
        return jnp.clip(-jnp.expm1(-leslie_rate), 0.1, 0.9)

    def end(self, passes: Passes) -> jax.Array:
        # At N = D itself the slope can be infinite.
        return jnp.asarray(1 - jnp.finfo(passes.effort.dtype).eps ** 0.5, passes.effort.dtype)

    def params(self, theta: Params, total_effort: jax.Array) -> Params:
        return {"intercept": theta["intercept"], "slope": theta["slope"] / total_effort}

    def identifiable(self, passes: Passes) -> jax.Array:
        """The slope is finite unless the whole catch came at the highest effort, or at the lowest."""
        e, caught = passes.effort, passes.catch > 0
        slack = 16 * jnp.finfo(e.dtype).eps * e.max()
        under_highest = jnp.any(caught & (e < e.max() - slack))
        over_lowest = jnp.any(caught & (e > jnp.where(passes.made, e, jnp.inf).min() + slack))
        return under_highest & over_lowest & (passes.made.sum() >= 3)


LINKS: dict[str, Link] = {"multiplicative": Multiplicative(), "poisson": Poisson(), "logistic": Logistic()}


def link_named(name: str) -> Link:
    check_choice("link", name, LINKS)
    return LINKS[name]
