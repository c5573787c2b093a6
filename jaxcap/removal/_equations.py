"""The equation in N that sets each equal-catchability estimator apart, and the search for its root.

As printed, each equation is a difference of nearly equal numbers when the catch hardly falls, and
vanishes as N grows. So each has the score 2.5b subtracted, which is zero along the link's curve, and
is multiplied by N^2. It then keeps its digits, and is positive exactly when N should be larger.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.estimate import Params
from jaxcap.core.solver import Solution, solve_between
from jaxcap.core.special import exp_digamma_excess, ratio
from jaxcap.removal._links import Chance, Link
from jaxcap.removal._passes import UNROLL, Passes


class Point(NamedTuple):
    """A point on a link's curve. `passes` and `unseen` are in units of `seen`."""

    link: Link
    passes: Passes
    seen: jax.Array
    unseen: jax.Array
    theta: Params

    def at(self, k: Passes) -> tuple[Chance, jax.Array]:
        """The chance of removal in pass k, and the residual r_k = u_k - (N - D_(k-1)) p_k."""
        chance = self.link.chance(self.theta, k.effort)
        return chance, k.catch * chance.q - (self.unseen + k.after) * chance.p


Equation = Callable[[Point], jax.Array]


def quasi_likelihood(point: Point) -> jax.Array:
    """sum_k r_k / ((N - D_(k-1)) q_k) = 0 (2.5a)."""

    def terms(k: Passes) -> tuple[jax.Array, jax.Array]:
        (p, q, excess), r = point.at(k)
        per_animal = ratio(r, point.unseen + k.after + k.catch, -p)
        return k.before * per_animal / q + r * (p / q - excess), k.effort / q

    total, weight = point.passes.total(terms)  # dividing by the weight removes the pole at q_k = 0
    return (1 + point.unseen) * total / weight


def conditional_likelihood(point: Point) -> jax.Array:
    """1 - D/N = Q (2.8a)."""
    N = 1 + point.unseen

    def step(sums: tuple[jax.Array, jax.Array], k: Passes) -> tuple[tuple[jax.Array, jax.Array], None]:
        total, expected_before = sums
        (p, q, excess), r = point.at(k)
        return (total + p * (expected_before - k.before) - excess * r, expected_before * q + N * p), None

    zero = jnp.zeros_like(N)
    (total, _), _ = jax.lax.scan(step, (zero, zero), point.passes, unroll=UNROLL)
    return N * total


def full_likelihood(point: Point) -> jax.Array:
    """digamma(N + 1) - digamma(N - D + 1) + log Q = 0.

    That is 2.8a with exp(digamma(n + 1)), a little over n + 1/2, in place of n = N - D and n = N.
    """
    N = 1 + point.unseen
    all_extra, unseen_extra = (exp_digamma_excess(n * point.seen) for n in (N, point.unseen))
    shift = (all_extra * point.unseen - unseen_extra * N - 0.5) / (point.seen + (0.5 + all_extra) / N)
    return conditional_likelihood(point) + shift


def horizon(passes: Passes) -> jax.Array:
    """The x under which rounding cannot tell a falling catch from a flat one."""
    return jnp.asarray(1e3 * jnp.finfo(passes.catch.dtype).eps, passes.catch.dtype)


def along_curve(equation: Equation, link: Link, passes: Passes) -> Callable[[jax.Array], jax.Array]:
    """The equation as a function of x, with a root also where N reaches D, if it has none before."""
    shares = passes.shares()

    def fn(x: jax.Array) -> jax.Array:
        unseen, theta = link.curve(x, shares)
        value = equation(Point(link, shares, passes.seen, jnp.where(unseen > 0, unseen, 0), theta))
        return jnp.where(value < -unseen, -unseen, value)

    return fn


def search(equation: Equation, link: Link, passes: Passes) -> Solution:
    """The x that solves the equation, starting from a weighted Leslie regression."""
    shares = passes.shares()
    mean = shares.total(lambda k: k.effort * k.before)
    fall, spread = shares.total(lambda k: (k.catch * (mean - k.before), k.effort * (k.before - mean) ** 2))
    lower, upper = horizon(passes), link.end(shares)
    start = link.start(ratio(fall, spread), upper)
    return solve_between(along_curve(equation, link, passes), start, lower, upper)
