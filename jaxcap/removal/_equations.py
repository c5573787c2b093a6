"""The equation in N that sets each equal-catchability estimator apart, and the search for its root.

As printed, each equation is a difference of nearly equal numbers when the catch hardly falls, and
vanishes as N grows. So each has the score 2.5b subtracted, which is zero along the link's curve, and
is multiplied by (N/D)^2. It then keeps its digits, and is positive exactly when N should be larger.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.estimate import Params
from jaxcap.core.solver import Solution, solve_between
from jaxcap.core.special import exp_digamma_excess, ratio, reciprocal
from jaxcap.removal._links import Chance, Link
from jaxcap.removal._passes import Passes


class Point(NamedTuple):
    """A point on a link's curve."""

    link: Link
    passes: Passes
    unseen: jax.Array
    theta: Params

    @property
    def N(self) -> jax.Array:
        return self.passes.seen + self.unseen

    def at(self, k: Passes) -> tuple[Chance, jax.Array]:
        """The chance of removal in pass k, and the residual r_k = u_k - (N - D_(k-1)) p_k."""
        chance = self.link.chance(self.theta, k.effort)
        return chance, k.catch * chance.q - (self.unseen + k.after) * chance.p


Equation = Callable[[Point], jax.Array]


def quasi_likelihood(point: Point) -> jax.Array:
    """sum_k r_k / ((N - D_(k-1)) q_k) = 0 (2.5a)."""

    def term(k: Passes) -> jax.Array:
        (p, _, odds, excess), r = point.at(k)
        left = point.unseen + k.after + k.catch
        r_each = jnp.where(k.catch > 0, r * reciprocal(jnp.where(k.catch > 0, left, 1)), -p)
        return k.before * r_each * (1 + odds) + r * (odds - excess)

    return point.N / point.passes.seen**2 * point.passes.total(term)


def conditional_likelihood(point: Point) -> jax.Array:
    """1 - D/N = Q (2.8a)."""
    N = point.N

    def step(sums: tuple[jax.Array, jax.Array], k: Passes) -> tuple[tuple[jax.Array, jax.Array], None]:
        total, expected_before = sums
        (p, q, _, excess), r = point.at(k)
        return (total + p * (expected_before - k.before) - excess * r, expected_before * q + N * p), None

    (total, _), _ = jax.lax.scan(step, (jnp.zeros_like(N),) * 2, point.passes)
    return N / point.passes.seen**2 * total


def full_likelihood(point: Point) -> jax.Array:
    """digamma(N + 1) - digamma(N - D + 1) + log Q = 0.

    That is 2.8a with exp(digamma(n + 1)), a little over n + 1/2, in place of n = N - D and n = N.
    """
    N, D, unseen = point.N, point.passes.seen, point.unseen
    N_excess, unseen_excess = exp_digamma_excess(N), exp_digamma_excess(unseen)
    shift = (N_excess * unseen - unseen_excess * N - D / 2) / D**2 * (1 - (0.5 + N_excess) / (N + 0.5 + N_excess))
    return conditional_likelihood(point) + shift


def horizon(passes: Passes) -> jax.Array:
    """The x under which rounding cannot tell a falling catch from a flat one."""
    return jnp.asarray(1e3 * jnp.finfo(passes.catch.dtype).eps, passes.catch.dtype)


def along_curve(equation: Equation, link: Link, passes: Passes) -> Callable[[jax.Array], jax.Array]:
    """The equation as a function of x, with a root also where N reaches D, if it has none before."""

    def fn(x: jax.Array) -> jax.Array:
        unseen, theta = link.curve(x, passes)
        value = equation(Point(link, passes, jnp.where(unseen > 0, unseen, 0), theta))
        floor = unseen * (-1 / passes.seen)
        return jnp.where(value < floor, floor, value)

    return fn


def search(equation: Equation, link: Link, passes: Passes) -> Solution:
    """The x that solves the equation, starting from Leslie's regression weighted by effort."""
    D, E = passes.seen, passes.effort.sum()
    mean, square, product = passes.total(lambda k: (k.effort * k.before, k.effort * k.before**2, k.catch * k.before))
    mean /= E
    end = link.end(passes)
    start = link.start(ratio(D * mean - product, square / E - mean**2), end)
    return solve_between(along_curve(equation, link, passes), start, horizon(passes), end)
