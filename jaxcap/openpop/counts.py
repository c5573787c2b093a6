"""The counts of an open study: over the whole of it, and as each window sees them.

A window sees only its own occasions. Yet all its counts follow from how long before each capture the
animal's last two came. So one pass over the histories serves every window.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.numerics import loops
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.loops import before
from jaxcap.data import Histories
from jaxcap.data.convert import with_three_occasions
from jaxcap.openpop.windows import Windows


class Counts(NamedTuple):
    """A value for each occasion j on the last axis, and for windows a row for each."""

    n: jax.Array  # caught at j
    m: jax.Array  # caught at j and before
    R: jax.Array  # released at j
    r: jax.Array  # caught at j and after

    @property
    def u(self) -> jax.Array:
        return self.n - self.m

    @property
    def z(self) -> jax.Array:
        """Caught before and after j, but not at j."""
        return jnp.cumsum(self.r - self.m, axis=-1) - self.r

    @property
    def A(self) -> jax.Array:
        """Caught before j, whether or not they are still alive."""
        return before(jnp.cumsum(self.u, axis=-1))

    @property
    def marked(self) -> jax.Array:
        """The marked animals alive at j: Jolly's estimate, with Seber's correction for bias."""
        return self.m + self.z * (self.R + 1) / (self.r + 1)


def open_study(data: Histories, who: str) -> Histories:
    return with_three_occasions(data, who).without_covariates


def times_of(data: Histories, like: jax.Array) -> jax.Array:
    return jnp.asarray(np.arange(1, data.occasions + 1) if data.times is None else data.times, like.dtype)


def _tally(data: Histories, lags: int, repeats: bool) -> tuple[Counts, jax.Array]:
    """The whole study's counts, and tables over occasions j and lags g of the animals caught at j and j - g.

    The first table has those for whom j - g was the last capture. With `repeats`, the second has those
    for whom it was the last but one, and the third has all.
    """
    counts, caught, s = as_floats(data.counts), jnp.asarray(data.is_caught), data.occasions
    last = s - 1 - caught[:, ::-1].argmax(axis=1)
    lost = jnp.zeros(len(counts), bool) if data.lost is None else data.lost
    columns, lag = jnp.pad(caught.T, ((lags, 0), (0, 0))), jnp.arange(1, lags + 1, dtype=jnp.int32)[:, None]

    def occasion(earlier: jax.Array, j: jax.Array) -> tuple[jax.Array, jax.Array]:
        """`earlier` holds the occasions of each row's last two captures."""
        now = columns[j + lags]
        marks = [jnp.stack([now, earlier[0] >= 0, ~(lost & (last == j)), last > j]), earlier[:1] == j - lag]
        if repeats:
            marks += [earlier[1:] == j - lag, jax.lax.dynamic_slice_in_dim(columns, j, lags)[::-1]]
        marks_now = (jnp.concatenate(marks) & now[None]).astype(counts.dtype)
        sums = jnp.matmul(marks_now, counts, precision="highest")
        return jnp.where(now[None], jnp.stack([jnp.full_like(earlier[0], j), earlier[0]]), earlier), sums

    # A loop, so that memory holds the marks of one occasion.
    never = jnp.full((2, len(counts)), -lags - 1, jnp.int32)
    _, sums = loops.scan(occasion, never, jnp.arange(s, dtype=jnp.int32))
    return Counts(*sums[:, :4].T), sums[:, 4:].reshape(s, 3 if repeats else 1, lags).swapaxes(0, 1)


def whole_study(data: Histories) -> Counts:
    return _tally(data, 0, False)[0]


class Repeats(NamedTuple):
    """What the CV and the coverage need besides."""

    f: jax.Array  # caught exactly once in the window up to j
    P: jax.Array  # the sum over animals of c (c - 1), for c captures in the window


def in_windows(data: Histories, windows: Windows, repeats: bool) -> tuple[Counts, Repeats | None]:
    s, j = data.occasions, windows.occasions
    lags = min(2 * windows.K, s - 1)
    study, tables = _tally(data, lags, repeats)

    def within(table: jax.Array, reach: np.ndarray) -> jax.Array:
        """The table's sum at each j, over the lags up to `reach`."""
        return jnp.pad(jnp.cumsum(table, axis=1), ((0, 0), (1, 0)))[j, reach] * windows.inside

    lag = np.arange(1, lags + 1)[None]
    next_capture = jnp.pad(tables[0], ((0, lags), (0, 0)))[np.arange(s)[:, None] + lag, lag - 1]
    back, ahead = j - j[:, :1], j[:, -1:] - j
    counts = Counts(
        windows.of(study.n), within(tables[0], back), windows.of(study.R), within(next_capture, ahead)
    )
    if not repeats:
        return counts, None
    second = counts.m - within(tables[1], back)
    return counts, Repeats(jnp.cumsum(counts.u - second, axis=1), 2 * within(tables[2], back).sum(axis=1))
