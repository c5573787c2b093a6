"""The capture frequencies of a study on t occasions, and the catch on each."""

import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcap.core.errors import DataError
from jaxcap.core.numerics import loops
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import Frequencies, Histories
from jaxcap.data.base import namespace
from jaxcap.data.convert import all_released, as_frequencies, as_histories

Captures = Histories | Frequencies


def on_occasions(data: Any, occasions: int | None, who: str) -> Frequencies:
    """The frequencies f_1 to f_t. Histories know t, and for frequencies the user must give it."""
    frequencies = as_frequencies(data, who)
    if isinstance(data, Histories):
        if occasions not in (None, data.occasions):
            raise DataError(f"These histories have {data.occasions} occasions, not {occasions}.")
        return frequencies
    if not isinstance(occasions, numbers.Integral) or occasions < 1:
        raise DataError(
            f"{who} needs the number of occasions behind these frequencies: give occasions=, or --occasions. "
            "Without occasions, use the continuous family."
        )
    f, xp = frequencies.f, namespace(frequencies)
    beyond = (f[..., occasions:] != 0).any(axis=-1, keepdims=True)
    if not is_traced(beyond) and beyond.any():
        raise DataError(f"An animal was caught more often than the {occasions} occasions allow.")
    f = xp.pad(f[..., :occasions], [(0, 0)] * (f.ndim - 1) + [(0, max(occasions - f.shape[-1], 0))])
    return Frequencies.unchecked(f=xp.where(beyond, float("nan"), f))


def study_for(data: Any, timed: bool, occasions: int | None, who: str) -> Captures:
    """The least that a model needs: with a time effect the histories, and else their frequencies."""
    frequencies = on_occasions(as_histories(data, who) if timed else data, occasions, who)
    return all_released(data, who).without_covariates if timed else frequencies


class Tally(NamedTuple):
    """All that matters, if a history's chance goes by its occasions and its number of captures."""

    f: jax.Array  # caught 1, 2, ..., t times
    n: jax.Array  # caught on each occasion; or with no time effect, one number for all of them

    @classmethod
    def of(cls, data: Captures) -> "Tally":
        if isinstance(data, Histories):
            return cls(*as_floats((data.frequencies().f, data.occasion_counts().caught)))
        f = as_floats(data.f)
        return cls(f, jnp.sum(f * jnp.arange(1, len(f) + 1, dtype=f.dtype)))

    @property
    def seen(self) -> jax.Array:
        return self.f.sum()

    @property
    def k(self) -> jax.Array:
        """0, 1, ..., t."""
        return jnp.arange(len(self.f) + 1, dtype=self.f.dtype)

    def log_ways(self, log_odds: jax.Array) -> jax.Array:
        """For k = 0 to t, the log of the sum over the histories with k captures of their odds' product."""
        t, never = len(self.f), -1e8  # finite, so that its derivatives are too
        if not self.n.ndim:
            return jnp.append(0, jnp.cumsum(jnp.log((t - self.k[:-1]) / self.k[1:]))) + self.k * log_odds

        def occasion(ways: jax.Array, beta: jax.Array) -> tuple[jax.Array, None]:
            return jnp.logaddexp(ways, jnp.append(never, ways[:-1] + beta)), None

        start = jnp.where(self.k == 0, 0, never).astype(self.f.dtype)
        return loops.scan(occasion, start, jnp.where(self.n > 0, log_odds, never))[0]

    def log_odds_at(self, N: jax.Array) -> jax.Array:
        """Those of equally catchable animals. 0 stands in on an occasion that caught nothing."""
        p = jnp.minimum(self.n / (N if self.n.ndim else N * len(self.f)), 0.99)
        return jax.scipy.special.logit(jnp.where(self.n > 0, p, 0.5))

    @property
    def rough_size(self) -> jax.Array:
        """A start: the number of pairs of captures, over the share of them that are of one animal."""
        captures, t = self.n.sum(), len(self.f)
        pairs = captures**2 - (jnp.sum(self.n**2) if self.n.ndim else captures**2 / t)
        return jnp.maximum(pairs / jnp.sum(self.f * self.k[1:] * self.k[:-1]), 1.01 * self.seen)
