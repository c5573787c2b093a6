"""Model JSh, which is jaxcap's own: Jolly and Seber's argument for moments, in which survival cancels.

For each animal, B_j is the sum of its captures before j and A_j of those after, each decayed by its distance.
With X_j for a capture at j, x_j/y_j below estimates N_j/(1 + CV^2), and a kernel smooths that over time.
Transients lower y_j. They are caught at most once, and so are in no moment of three captures or four.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import ratio
from jaxcap.core.solve.root import solve_between
from jaxcap.core.tracing.sharding import varying_like
from jaxcap.data import Histories
from jaxcap.openpop.windows import Windows

WINDOWS = (2, 3, 4, 6, 8, 12, 20)  # those that "auto" chooses among
_USUAL = 4
_DECAY = 0.75  # for each occasion
_RIDGE = 0.1  # holds the trend back where the data say little
_STEEPEST = 20  # log units across half a window. The ridge holds any trend far under it


class Sums(NamedTuple):
    """For each occasion, a sum over the animals; or with a row for each history, what one animal adds."""

    n: jax.Array  # X_j
    R: jax.Array  # X_j, if released
    m: jax.Array  # X_j, if caught before
    a: jax.Array  # X_j B_j
    b: jax.Array  # X_j A_j
    c: jax.Array  # B_j A_j
    d: jax.Array  # X_j B_j A_j
    e: jax.Array  # B2_j A_j + B_j A2_j, where B2 and A2 are the same sums over pairs of captures
    f: jax.Array  # X_j times that


class Moments(NamedTuple):
    x: jax.Array
    y: jax.Array
    c: jax.Array  # c'_j
    d: jax.Array  # g_j d_j
    e: jax.Array  # as c'_j is to c_j
    f: jax.Array  # g_j f_j


def _of_each(data: Histories, like: jax.Array) -> Sums:
    X, j = jnp.asarray(data.is_caught, like.dtype), np.arange(data.occasions)
    decay = np.triu(_DECAY ** np.abs(j[:, None] - j[None]), 1).astype(like.dtype)
    B, A = jnp.matmul(X, decay), jnp.matmul(X, decay.T)
    is_last = (jnp.cumsum(X[:, ::-1], axis=1) == 1)[:, ::-1]
    released = X if data.lost is None else X * ~(data.lost[:, None] & is_last)
    # A pair's product is the nearer capture's decay squared, times the other's from there.
    B2, A2 = jnp.matmul(X * B, decay**2), jnp.matmul(X * A, decay.T**2)
    marked, triples = X * (jnp.cumsum(X, axis=1) > 1), B2 * A + B * A2
    return Sums(X, released, marked, X * B, X * A, B * A, X * B * A, triples, X * triples)


def sums_of(data: Histories) -> Sums:
    counts = as_floats(data.counts)
    return Sums(*(jnp.matmul(counts, x) for x in _of_each(data, counts)))


def moments_of(sums: Sums) -> Moments:
    n, R, _, a, b, c, d, e, f = sums
    usable = (n >= 2) & (R > 0)
    g = ratio(n, R)  # for losses on capture
    pairs = jnp.where(a * b - d > tolerance.rounding(d) * d, a * b - d, 0)  # of two different animals
    c, e = c + (g - 1) * d, e + (g - 1) * f
    return Moments(*(jnp.where(usable, x, 0) for x in (n * c, g * ratio(pairs, n - 1), c, g * d, e, g * f)))


def _odds(chance: jax.Array) -> jax.Array:
    chance = jnp.clip(chance, 1e-6, 0.999)
    return chance / (1 - chance)


def _chance(odds: jax.Array) -> jax.Array:
    return odds / (1 + odds)


def one_plus_cv_squared(moments: Moments) -> jax.Array:
    """One value for the study. For a beta, the odds of E p, E p^2/E p and E p^3/E p^2 are evenly spaced."""
    o_2, o_3 = (_odds(ratio(x.sum(), moments.c.sum())) for x in (moments.y, moments.d))
    return jnp.clip(_chance(o_2) / _chance(jnp.maximum(2 * o_2 - o_3, 1e-9)), 1, 2)


class Residents(NamedTuple):
    """The moments' ratios. r_3 and r_4 are the residents' own, while r_2 is their r less the transients."""

    r_2: jax.Array
    r_3: jax.Array
    r: jax.Array  # E p^2/E p
    p: jax.Array  # E p, and at least r/2, which is a CV of 1
    transients: jax.Array  # their share of all present, which is 1 - r_2/r

    @classmethod
    def of(cls, moments: Moments, k: Any) -> "Residents":
        """The odds step from r to r_3 by k times their step from r_3 to r_4. For a beta, k is 1."""
        _, y, c, d, e, f = moments
        r_3, expected = ratio(d.sum(), c.sum()), jnp.sum(e * ratio(d, c))
        o_2, o_3, o_4 = map(_odds, (ratio(y.sum(), c.sum()), r_3, r_3 * ratio(f.sum(), expected)))
        gap = jnp.maximum(o_3 - o_2, 0)
        step = jnp.where(expected > 0, jnp.clip(k * (o_4 - o_3), 0, gap), gap)
        odds = o_2 + (gap - step)
        r = _chance(odds)
        p = jnp.maximum(_chance(jnp.maximum(odds - step, 0)), r / 2)
        return cls(_chance(o_2), _chance(o_3), r, p, (gap - step) / (odds * (1 + o_2)))

    def mixed(self, moments: Moments, transients: jax.Array) -> Moments:
        """With y turned into d as transients appear. d is the noisier, but follows their number over time."""
        w = jnp.minimum(10 * transients, 1)
        return moments._replace(y=w * moments.d + (1 - w) * moments.y * self.r_3 / self.r_2)


def _with_trend(x: jax.Array, y: jax.Array, v: jax.Array, K: jax.Array) -> jax.Array:
    """S_K at one time, from the weighted x_j and y_j at the distances v_j. 0 where it is not defined."""
    defined = (x.sum() > 0) & (y.sum() > 0)
    x, y = (jnp.where(defined, values, 1) for values in (x, y))
    v = jnp.where((x > 0) | (y > 0), v, 0)

    def excess(s: jax.Array) -> jax.Array:
        tilted = x * jnp.exp(s * v)
        return jnp.sum(y * v) / y.sum() - jnp.sum(tilted * v) / tilted.sum() - _RIDGE * s

    def slope(z: jax.Array) -> jax.Array:
        """The bracket's tolerances are relative, so its unknown is kept away from 0."""
        return (z - 2) * _STEEPEST / K

    one = jnp.ones_like(x[0])
    s = slope(solve_between(lambda z: -excess(slope(z)) / K, 2 * one, one, 3 * one).value)
    return jnp.where(defined, jnp.sum(x * jnp.exp(s * v)) / y.sum(), 0)


def smoothed(moments: Moments, windows: Windows, t: jax.Array, times: jax.Array, kernel: str) -> jax.Array:
    """S_K at each time t, which is N/(1 + CV^2). 0 where it is not defined."""
    k, W = windows.weights(t, times, kernel, ends=True)
    x, y = (W * windows.of(values)[k] for values in (moments.x, moments.y))
    K = jax.lax.stop_gradient(jnp.asarray(windows.K, t.dtype))
    return jax.vmap(_with_trend, (0, 0, 0, None))(x, y, -K * windows.distances(t, times)[1], K)


def risks(data: Histories, times: jax.Array, kernel: str) -> jax.Array:
    """Mallows's risk of each of `WINDOWS`, by the delta method. NaN if no occasion has a term for all."""
    sums, counts = sums_of(data), as_floats(data.counts)
    moments, by_sums = jax.linearize(moments_of, sums)
    x, y = moments.x, moments.y
    # How each animal moves x_j and y_j, and so their covariances with y_j/x_j at every occasion.
    moves = jax.vmap(by_sums)(varying_like(_of_each(data, counts), lambda: sums))
    of_share = counts[:, None] * ratio(moves.y - ratio(y, x)[None] * moves.x, x[None])
    with_x, with_y = jnp.matmul(of_share.T, moves.x), jnp.matmul(of_share.T, moves.y)

    def terms(K: jax.Array) -> tuple[jax.Array, jax.Array]:
        windows = Windows(data.occasions, K, max(WINDOWS))
        k, W = windows.weights(times, times, kernel, ends=True)
        v, j = -K * windows.distances(times, times)[1], jnp.asarray(windows.occasions)[k]

        def at_occasion(W: jax.Array, v: jax.Array, j: jax.Array, *change: jax.Array) -> tuple[Any, Any]:
            return jax.jvp(lambda x, y: ratio(1, _with_trend(W * x[j], W * y[j], v, K)), (x, y), change)

        inverse, covariance = jax.vmap(at_occasion)(W, v, j, with_x, with_y)
        return ratio(1, inverse), (ratio(y, x) - inverse) ** 2 + 2 * covariance

    S, each = jax.vmap(terms)(jnp.array(WINDOWS, counts.dtype))
    counted = (x > 0) & (S > 0).all(axis=0)
    risk = jnp.sum(jnp.where(counted[None], (x * S[WINDOWS.index(_USUAL)])[None] * each, 0), axis=1)
    return jnp.where(counted.any(), risk, jnp.nan)


def best_window(data: Histories, times: jax.Array, kernel: str) -> jax.Array:
    risk = risks(*jax.lax.stop_gradient((data, times)), kernel)
    return jnp.where(jnp.isnan(risk).any(), _USUAL, jnp.array(WINDOWS)[risk.argmin()]).astype(times.dtype)
