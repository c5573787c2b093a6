"""Exact binomial draws for many replicates that share p and have similar n.

A draw is the sum of two independent parts. The bulk of n is looked up in a table that all replicates
share. What the table cannot serve, usually a few trials but all of them when n is large, is drawn by
inversion if its mean is small and by rejection otherwise. The split affects the speed alone.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core import loops
from jaxcap.core.special import stirling_series
from jaxcap.resampling.uniform import Stream

POSITIONS = 256  # of a stream that one draw may use: the table, inversion, then two for each rejection

_ROWS, _COLUMNS, _BLOCK = 32, 256, 16
_REACH = 8.5  # standard deviations under the mean, beyond which lies less than 1e-17
_MAX_TABLE_SD = 14  # so that the columns reach as far into the longer, upper tail
_MIN_TABLE_MEAN = 2  # under this, inversion is done before a table is built
_MIN_REJECTION_MEAN = 10  # Hormann's hat holds from here
_MANY = 4096  # draws, from which it pays to gather those that were rejected

_STIRLING = np.array(
    [math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi) for x in range(1, 17)]
)


def binomial(stream: Stream, n: jax.Array, p: jax.Array, n_mean: jax.Array, n_sd: jax.Array) -> jax.Array:
    """A Binomial(n, p) draw for each replicate's n, where p <= 1/2. `n_mean` and `n_sd` place the table."""
    lowest = jnp.maximum(jnp.floor(n_mean - 5 * n_sd), 0)
    stride = jnp.maximum(jnp.ceil(8 * n_sd / (_ROWS - 2)), 1)
    fits = (lowest + stride * _ROWS) * p * (1 - p) <= _MAX_TABLE_SD**2
    zeros = jnp.zeros_like(n)
    bulk, rest = loops.cond(
        fits & (n_mean * p >= _MIN_TABLE_MEAN),
        lambda: _look_up(stream, n, p, lowest, stride),
        lambda: (zeros, n),
    )
    return bulk + binomial_each(stream, rest, p)


def binomial_each(stream: Stream, n: jax.Array, p: jax.Array) -> jax.Array:
    """The same with no table, so that p may differ among the draws too."""
    large = n * p >= _MIN_REJECTION_MEAN
    by_rejection = loops.cond(large.any(), lambda: _reject(stream, n, p, large), lambda: jnp.zeros_like(n))
    few = jnp.where(large, 0, n)
    by_inversion = loops.cond(few.any(), lambda: _invert(stream, few, p), lambda: jnp.zeros_like(n))
    return jnp.minimum(by_rejection + by_inversion, n)


def _take(values: jax.Array, index: jax.Array) -> jax.Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _look_up(
    stream: Stream, n: jax.Array, p: jax.Array, lowest: jax.Array, stride: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """A draw for the most trials, up to n, that the table has a row for; and the trials left over."""

    def trials(row: jax.Array) -> jax.Array:
        return jnp.where(row > 0, lowest + stride * (row - 1), 0)

    def first(row: jax.Array) -> jax.Array:
        mean = trials(row) * p
        return jnp.maximum(jnp.floor(mean - _REACH * jnp.sqrt(mean * (1 - p))), 0)

    rows = jnp.arange(_ROWS, dtype=n.dtype)
    cdf = _distribution(trials(rows), p, first(rows)).ravel()
    row = jnp.clip(jnp.floor((n - lowest) / stride) + 1, 0, _ROWS - 1)
    u = stream.uniform(0, n.dtype)

    def halve(step: jax.Array, index: jax.Array) -> jax.Array:
        half = _COLUMNS >> step
        return jnp.where(_take(cdf, index + (half - 1)) < u, index + half, index)

    index = loops.fori_loop(
        jnp.int32(1), jnp.int32(_COLUMNS.bit_length()), halve, row.astype(jnp.int32) * _COLUMNS
    )
    return first(row) + (index & (_COLUMNS - 1)), jnp.maximum(n - trials(row), 0)


def _distribution(m: jax.Array, p: jax.Array, first: jax.Array) -> jax.Array:
    """A row for each m: the Binomial(m, p) distribution function, from `first` on.

    It is summed within blocks and then across them. Two short loops cost a fifth of `cumprod` and `cumsum`.
    """
    State = tuple[jax.Array, jax.Array]
    start = first[None] + jnp.arange(0, _COLUMNS, _BLOCK, dtype=m.dtype)[:, None]

    def within(state: State, column: jax.Array) -> tuple[State, jax.Array]:
        (mass, total), x = state, start + column
        return (mass * jnp.maximum(m[None] - x, 0) / (x + 1) * (p / (1 - p)), total + mass), total + mass

    def across(state: State, block: State) -> tuple[State, State]:
        (mass, total), (growth, share) = state, block
        return (mass * growth, total + mass * share), state

    ones, zeros = jnp.ones_like(start), jnp.zeros_like(start)
    blocks, local = loops.scan(within, (ones, zeros), jnp.arange(_BLOCK, dtype=m.dtype))
    (_, total), (mass, before) = loops.scan(across, (ones[0], zeros[0]), blocks)
    return (before[None] + mass[None] * local).T * (1 / total[:, None, None])


def _invert(stream: Stream, n: jax.Array, p: jax.Array) -> jax.Array:
    """Subtract the probabilities of 0, 1, 2, ... from a uniform number until it is used up."""
    State = tuple[jax.Array, jax.Array, jax.Array, jax.Array]

    def step(state: State) -> State:
        k, mass, u, x = state
        mass = mass * (n - k) * (p / (1 - p) / (k + 1))
        return k + 1, mass, u - mass, x + (u > 0)

    mass = jnp.exp(n * jnp.log1p(-p))
    u = stream.uniform(1, n.dtype) - mass
    _, _, u, x = loops.while_loop(
        lambda state: jnp.any(state[2] > 0) & (state[0] < 8 * _MIN_REJECTION_MEAN),
        step,
        (jnp.zeros((), p.dtype), mass, u, jnp.zeros_like(n)),
    )
    # Rounding can leave the probabilities' sum just under u. That sliver goes to the middle, not the tail.
    return jnp.where(u > 0, jnp.floor(n * p), x)


def _stirling(k: jax.Array) -> jax.Array:
    """log k! less (k + 1/2) log(k + 1) - (k + 1) + log(2 pi)/2, for whole k."""
    exact = _take(jnp.asarray(_STIRLING, k.dtype), jnp.clip(k, 0, 15).astype(jnp.int32))
    return jnp.where(k < 16, exact, stirling_series(k + 1))


def _reject(stream: Stream, n: jax.Array, p: jax.Array, wanted: jax.Array) -> jax.Array:
    """Draws by rejection, or zero where not `wanted`. In a large batch, only the rejected try again."""
    if n.size < _MANY:
        return _until_accepted(stream, n, p, jnp.where(wanted, jnp.nan, jnp.zeros_like(n)), 2, POSITIONS)
    u, v = (stream.uniform(position, n.dtype) for position in (2, 3))
    x = jnp.where(wanted, _Hat.of(n, p).squeezed(u - 0.5, v), 0).ravel()

    def again(first: Any, end: Any, which: jax.Array) -> jax.Array:
        replicate, offset, trials, chance = (
            jnp.broadcast_to(x, n.shape).ravel().take(which, mode="clip") if x.ndim else x
            for x in (stream.replicate, stream.offset, n, p)
        )
        blank = jnp.where(which < n.size, jnp.nan, jnp.zeros(which.shape, n.dtype))
        return _until_accepted(Stream(stream.seed, replicate, offset), trials, chance, blank, first, end)

    def retry(x: jax.Array, positions: jax.Array) -> tuple[jax.Array, None]:
        return loops.redo_where(jnp.isnan(x), partial(again, *positions), x, n.size // 32), None

    # About a fifth need the full test, and an eighth fail it. Of those, a second attempt settles most.
    return loops.scan(retry, x, np.array([[2, 6], [6, POSITIONS]], np.uint32))[0].reshape(n.shape)


class _Hat(NamedTuple):
    """Transformed rejection, BTRS (Hormann 1993), with his names."""

    sd: jax.Array
    a: jax.Array
    b: jax.Array
    c: jax.Array

    @classmethod
    def of(cls, n: jax.Array, p: jax.Array) -> "_Hat":
        sd = jnp.sqrt(n * p * (1 - p))
        b = 1.15 + 2.53 * sd
        return cls(sd, -0.0873 + 0.0248 * b + 0.01 * p, b, n * p + 0.5)

    def past_mode(self, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """A whole number beside the mode, and how far the proposal lies past it."""
        m = jnp.floor(self.c)
        return m, jnp.floor((2 * self.a / (0.5 - jnp.abs(u)) + self.b) * u + (self.c - m))

    def squeezed(self, u: jax.Array, v: jax.Array) -> jax.Array:
        """The proposal, where it is sure to be accepted. Else NaN."""
        sure = (jnp.abs(u) <= 0.43) & (v * self.b <= 0.92 * self.b - 4.2)
        return jnp.where(sure, sum(self.past_mode(u)), jnp.nan)


def _until_accepted(
    stream: Stream, n: jax.Array, p: jax.Array, x: jax.Array, first: Any, end: Any
) -> jax.Array:
    """`x`, with a draw in place of each NaN, if the stream gives one between these positions."""
    sd, a, b, _ = hat = _Hat.of(n, p)
    alpha = (2.83 + 5.1 / b) * sd
    m = jnp.floor((n + 1) * p)
    at_mode = _stirling(m) + _stirling(n - m)

    def attempt(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        position, x = state
        u, v = stream.uniform(position, n.dtype) - 0.5, stream.uniform(position + 1, n.dtype)
        base, past = hat.past_mode(u)
        k, d = base + past, (base - m) + past
        # log f(k)/f(m), in terms no larger than d, so that it holds at n = 1e9 in single precision too
        log_ratio = (
            d * jnp.log(p / (1 - p) * (n - k + 1) / (k + 1))
            - (m + 0.5) * jnp.log1p(d / (m + 1))
            - (n - m + 0.5) * jnp.log1p(-d / (n - m + 1))
            + (at_mode - _stirling(k) - _stirling(n - k))
        )
        accept = (k >= 0) & (k <= n) & (v * alpha <= jnp.exp(log_ratio) * (a / (0.5 - jnp.abs(u)) ** 2 + b))
        accept |= ~jnp.isnan(hat.squeezed(u, v))  # so that rounding cannot make the two ways differ
        return position + 2, jnp.where(jnp.isnan(x) & accept, k, x)

    return loops.while_loop(
        lambda state: jnp.isnan(state[1]).any() & (state[0] < end),
        attempt,
        (jnp.asarray(first, jnp.uint32), x),
    )[1]
