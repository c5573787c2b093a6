"""Maximum likelihood for equal catchability (Becker and Heyde 1990; Chao and Lee 1993, eqs. 2.3 to 2.5).

The likelihood is N (N - 1) ... (N - D + 1) / N^Z. It is positive for N > D - 1, so x = (D - 1)/N traces it.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxcap.continuous._order import Order
from jaxcap.core.assessment import Assessment, pearson_pooled
from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Likelihood, Maximises, Params
from jaxcap.core.formula import closed_form, compiled
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.numerics.special import (
    count_log,
    digamma_gap,
    log_factorial_excess,
    log_falling,
    ratio,
    safe_sqrt,
)
from jaxcap.core.profile import profile_limits, smallest_share_seen
from jaxcap.core.solve.root import solve_between
from jaxcap.core.status import Status
from jaxcap.core.tracing.programs import program, public
from jaxcap.data import CaptureSequence, Data, Frequencies, Histories
from jaxcap.data.convert import as_frequencies, as_sequence


def _totals(data: Frequencies) -> tuple[jax.Array, jax.Array]:
    """D animals, and K = Z - D recaptures."""
    f = as_floats(data.f)
    return f.sum(), jnp.sum(jnp.arange(len(f), dtype=f.dtype) * f)


def _expected_recaptures(spare: jax.Array, D: jax.Array) -> jax.Array:
    """sum_(i < D) i / (N - i) at N = D - 1 + spare. Eq. 2.3 sets it to K."""
    return (D - 1 + spare) * (1 / spare + digamma_gap(spare, D - 1)) - D


def _spare(D: jax.Array, K: jax.Array) -> jax.Array:
    """N - (D - 1) at the root of 2.3."""

    def spare(x: jax.Array) -> jax.Array:
        return (D - 1) * (1 - x) / x

    # The start is right when recaptures are few. NaN ends a hopeless search at once.
    start = jnp.where(K > 0, 2 * K / (D + 2 * K), jnp.nan)
    end = 1 - tolerance.eps(D) + jnp.zeros_like(D)
    x = solve_between(
        lambda x: 1 - (D + K) / (D + _expected_recaptures(spare(x), D)), start, smallest_share_seen(D), end
    )
    return spare(x.value)


@dataclasses.dataclass(frozen=True)
class _Likelihood(Likelihood):
    def profile_interval(self, params: Params, data: Data, level: ArrayLike) -> jax.Array:
        return _profile(as_frequencies(data, "The model"), params["N"], level)

    def assess(self, params: Params, data: Data, maximises: Any) -> Assessment:
        found = _assess(as_frequencies(data, "The model"), params["N"])
        return dataclasses.replace(found, likelihood="who was caught")


@program()
def _assess(data: Frequencies, N: jax.Array) -> Assessment:
    """The frequencies against a Poisson count without its zeros. The last cell holds all beyond it."""
    f, (D, K) = as_floats(data.f), _totals(data)
    k, rate = jnp.arange(1, len(f) + 1, dtype=f.dtype), (D + K) / N
    chance = jnp.exp(k * jnp.log(rate) - gammaln(k + 1) - rate) / -jnp.expm1(-rate)
    deviance = 2 * jnp.sum(count_log(f, ratio(f, D * chance)))
    expected = D * chance.at[-1].add(jnp.maximum(1 - chance.sum(), 0))
    return Assessment(
        **pearson_pooled(f, expected, 2),
        deviance=deviance,
        deviance_df=jnp.where(f > 0, k, 0).max() - 2,
        log_likelihood=log_likelihood({"N": N}, data),
        parameters=jnp.ones_like(N),
        cells="frequencies",
    )


@program()
def _profile(data: Frequencies, N: jax.Array, level: ArrayLike) -> jax.Array:
    D, K = _totals(data)

    def along(x: jax.Array) -> jax.Array:  # at N = D / x
        unseen = D * (1 - x) / x
        excess = log_factorial_excess(D + unseen) - log_factorial_excess(unseen)
        return excess - unseen * jnp.log1p(-x) + K * jnp.log(x)

    end = 1 - tolerance.eps(D) + jnp.zeros_like(D)
    peak = jnp.minimum(D / N, end)
    return profile_limits(along, lambda x: D / jnp.where(x >= end, 1, x), peak, end, level)


def _estimate(D: jax.Array, K: jax.Array, order: Order | None) -> Estimate:
    lone = D <= 1  # then 2.3 has no root, and the likelihood falls from N = D
    spare = jnp.where(lone, 1, _spare(jnp.where(lone, 2, D), K))
    N = D - 1 + spare
    # (2.5): the slope of sum i/(N - i) is minus the sum of i/(N - i)^2
    variance = -N / jax.grad(_expected_recaptures)(spare, jnp.where(lone, 2, D))
    if order is not None:  # (2.4), whose last terms need N > D
        marked = order.Y(1)
        variance = jnp.where(N > D, N**2 / jnp.sum(order.dZ * marked / (N - marked)), variance)
    variance = jnp.where(lone, jnp.nan, variance)
    estimate = closed_form(
        D, {"N": N}, (K <= 0, Status.UNBOUNDED), se=safe_sqrt(variance), cov=variance.reshape(1, 1)
    )
    return dataclasses.replace(estimate, likelihood=_Likelihood(), maximises=Maximises.FULL)


@compiled
def _from_frequencies(data: Frequencies) -> Estimate:
    return _estimate(*_totals(data), None)


@compiled
def _from_sequence(data: CaptureSequence) -> Estimate:
    order = Order.of(data)
    D = order.dY(1).sum()
    return _estimate(D, order.dZ.sum() - D, order)


def mle(data: Frequencies | CaptureSequence | Histories) -> Estimate:
    """The maximum likelihood estimator for equal catchability (Chao and Lee 1993, eq. 2.3).

    It solves Z/N = sum_(i=0..D-1) 1/(N - i), for Z captures of D animals. The root is over D - 1, so it can
    be just under the number seen. The variance is that of eq. 2.5, or of 2.4 given a `CaptureSequence`.

    Args:
        data: Any that hold the number of times that each animal was caught.

    Examples:
        >>> import jaxcap as jc
        >>> estimate = jc.continuous.mle(jc.datasets.load("cottontails"))
        >>> print(f"{estimate.N:.1f} {estimate.se:.1f}")
        99.5 7.6
    """
    if isinstance(data, CaptureSequence):
        return _from_sequence(as_sequence(data, "continuous.mle"))
    return _from_frequencies(as_frequencies(data, "continuous.mle"))


@public
def log_likelihood(params: Params, data: Frequencies | CaptureSequence | Histories) -> jax.Array:
    """log N!/(N - D)! - Z log N, which `mle` maximises over `params["N"]`. Its `jax.grad` is eq. 2.3.

    This is the chance of who was caught, given that there were Z captures. N broadcasts over a batch.

    Args:
        params: A dict with `N`.
        data: Any that hold the number of times that each animal was caught.
    """
    if not isinstance(params, dict) or "N" not in params:
        raise DataError("params must be a dict with the key 'N'.")
    frequencies = as_frequencies(data, "continuous.log_likelihood")
    D, K = jnp.vectorize(lambda f: _totals(frequencies.redrawn(f)), signature="(k)->(),()")(frequencies.f)
    N, D, K = jnp.broadcast_arrays(*as_floats((params["N"], D, K)))
    inside = jnp.where(N > D - 1, N, D)
    value = jnp.where(N <= D - 1, -jnp.inf, log_falling(inside - D, D) - count_log(D + K, inside))
    return jnp.where(frequencies.invalid | jnp.isnan(N), jnp.nan, value)
