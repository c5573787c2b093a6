"""Confidence limits for N. Each function gives the lower and the upper as one array."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxcap.core.errors import DataError
from jaxcap.core.estimate import Estimate, Resampling
from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.numerics.special import ratio, safe_sqrt
from jaxcap.core.numerics.tolerance import FEW_UNSEEN
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced, own_settings
from jaxcap.data.base import check_level

INTERVALS = ("default", "percentile", "log", "profile", "wald", "simultaneous")
_FURTHEST = 50  # on a log scale. It keeps a limit from overflowing


def _tails(level: ArrayLike, like: jax.Array) -> jax.Array:
    return jnp.asarray(0.5 + jnp.array([-0.5, 0.5]) * level, like.dtype)


@program("axis")
def deviation(samples: jax.Array, axis: int = -1) -> jax.Array:
    """The standard deviation of the values that are finite."""
    samples = jnp.moveaxis(samples, axis, -1)
    good = jnp.isfinite(samples)
    count = good.sum(axis=-1).astype(samples.dtype)
    mean = jnp.where(good, samples, 0).sum(axis=-1) / jnp.maximum(count, 1)
    squares = jnp.sum(jnp.where(good, samples - mean[..., None], 0) ** 2, axis=-1)
    return jnp.where(count > 1, safe_sqrt(squares / jnp.maximum(count - 1, 1)), jnp.nan)


@program()
def wald(N: jax.Array, se: jax.Array, level: ArrayLike) -> jax.Array:
    return N + ndtri(_tails(level, N)) * se


def wald_by_link(link: str, value: jax.Array, se: jax.Array, level: ArrayLike) -> jax.Array:
    """Wald's limits on the scale of the `"logit"` or the `"log"`, on a last axis."""
    value, se = value[..., None], se[..., None]
    rest = 1 - value if link == "logit" else 1
    reach = jnp.minimum(
        ndtri((1 + level) / 2) * se / jnp.where(value * rest > 0, value * rest, jnp.nan), _FURTHEST
    )
    moved = value * jnp.exp(jnp.concatenate([-reach, reach], axis=-1))
    return moved / (moved + rest) if link == "logit" else moved


@program()
def log_transform(N: jax.Array, se: jax.Array, seen: jax.Array, level: ArrayLike) -> jax.Array:
    """Chao's (1989) interval, which takes the number unseen to be lognormal. NaN if N is not over `seen`."""
    unseen = jnp.where(seen < N, N - seen, jnp.nan)
    return seen + unseen * jnp.exp(ndtri(_tails(level, N)) * jnp.sqrt(jnp.log1p(ratio(se, unseen) ** 2)))


def _ranked(values: jax.Array, ranks: jax.Array) -> jax.Array:
    """`jnp.sort(values)[ranks]`. XLA sorts integers four times as fast, so the bits are sorted."""
    whole = jnp.iinfo(f"int{8 * values.dtype.itemsize}")
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(values), whole.dtype)
    order = jnp.where(jnp.isnan(values), whole.max, jnp.where(bits < 0, bits ^ whole.max, bits))
    wanted = jax.lax.sort(order, is_stable=False)[ranks]
    return values[jax.lax.map(lambda one: jnp.argmax(order == one), wanted.ravel()).reshape(ranks.shape)]


@program()
def percentile(samples: jax.Array, infinite: jax.Array, level: ArrayLike) -> jax.Array:
    """Quantiles of the samples that are numbers or count as `infinite`, interpolated as NumPy does."""
    values = jnp.where(infinite, jnp.inf, samples)
    rank = _tails(level, samples) * (jnp.sum(~jnp.isnan(values)) - 1)
    below, above = _ranked(values, jnp.stack([jnp.floor(rank), jnp.ceil(rank)]).astype(int))
    return jnp.where(
        jnp.isinf(above), above, jnp.where(jnp.isinf(below), below, below + (above - below) * (rank % 1))
    )


def percentiles(samples: Any, axis: int, level: ArrayLike) -> Any:
    """The limits of each leaf over this axis, on a last one."""
    check_level(level)
    each = jnp.vectorize(lambda x: percentile(x, False, level), signature="(b)->(k)")
    return jax.tree.map(lambda x: each(jnp.moveaxis(x, axis, -1)), samples)


def check_along(estimate: Estimate) -> None:
    if not estimate.is_vector:
        raise DataError("A simultaneous band is for an estimate that runs along time or site.")


@program()
def band(value: jax.Array, samples: jax.Array, level: ArrayLike) -> jax.Array:
    """The value, give or take enough standard errors to hold this share of the replicates at all times.

    Time is on the value's first axis, and on the second of the samples.
    """
    se = deviation(samples, 0)
    errors = jnp.abs(ratio(samples - value[None], se[None]))
    reach = jnp.nanquantile(jnp.nanmax(errors, axis=1), level, axis=0).astype(se.dtype)[None] * se
    return jnp.stack([value - reach, value + reach], axis=-1)


def _simultaneous(estimate: Estimate, samples: Any, level: ArrayLike) -> jax.Array:
    check_along(estimate)
    if estimate.on_log_scale:
        return jnp.exp(band(jnp.log(estimate.N), jnp.log(samples), level))
    seen = jnp.broadcast_to(estimate.seen, estimate.N.shape)
    return _possible(band(estimate.N, samples, level), estimate.N[:, None], seen[:, None])


def profile(estimate: Estimate, data: Any, level: ArrayLike) -> jax.Array:
    return estimate.likelihood.profile_of(estimate, data, level)


def widened(limits: jax.Array, estimate: Estimate, data: Any, level: ArrayLike) -> jax.Array:
    """Where few animals are unseen, the limits widened to every whole N in the profile interval.

    Rounding the profile limits outward instead adds an N that the test rejected, and covers up to 99%.
    One missed animal is always allowed for, so that the interval has some width.
    """
    if not estimate.likelihood.has_profile:
        return limits

    def wider() -> jax.Array:
        return _joined(limits, profile(estimate, data, level), estimate.seen)

    if is_traced(estimate):
        return loops.cond(estimate.N - estimate.seen < FEW_UNSEEN, wider, lambda: limits)
    return wider() if float(estimate.N) - float(estimate.seen) < FEW_UNSEEN else limits  # or none is compiled


@program()
def _joined(limits: jax.Array, profile: jax.Array, seen: jax.Array) -> jax.Array:
    # A profile is followed almost to the number seen, and the gap must not be rounded up to an animal.
    gap = jnp.minimum(2 * tolerance.step(profile) * seen, 0.5)
    profile = profile.at[0].set(jnp.where(profile[0] - seen <= gap, seen, profile[0]))
    upper, lower = whole_animals(profile[::-1])  # reversed, it rounds inward
    upper = jnp.maximum(upper, jnp.floor(seen) + 1)
    return jnp.stack([jnp.fmin(limits[0], lower), jnp.fmax(limits[1], upper)]).astype(limits.dtype)


@program()
def whole_animals(limits: jax.Array) -> jax.Array:
    """Rounded outward. Rounding error does not add an animal."""
    near = jnp.abs(limits - jnp.round(limits)) <= tolerance.long_rounding(limits) * jnp.abs(limits)
    return jnp.where(near, jnp.round(limits), jnp.stack([jnp.floor(limits[0]), jnp.ceil(limits[1])]))


@program()
def _possible(limits: jax.Array, N: jax.Array, seen: jax.Array) -> jax.Array:
    """No limit under the number seen, and none without an estimate."""
    return jnp.where(jnp.isfinite(N), jnp.where(limits < seen, seen, limits), jnp.nan)


def _by_log_size(kind: str, level: ArrayLike, estimate: Estimate, se: jax.Array, samples: Any) -> jax.Array:
    """For a size that the number seen is no floor to, as at one time of an open study."""
    N, caught = estimate.N, estimate.caught["N"] if estimate.caught else 0
    least = jnp.where(caught < N, caught, jnp.zeros_like(N))
    if kind == "wald":
        result = wald(N, se, level)
    elif kind == "log" or samples is None:
        result = log_transform(N, se, least, level)
    elif kind == "percentile":
        result = percentile(samples, jnp.array(False), level)
    else:
        result = N * jnp.exp(ndtri(_tails(level, N)) * deviation(jnp.log(samples)))
    return jnp.where(jnp.isfinite(N), jnp.maximum(result, least), jnp.nan)


@program("kind", "rule")
def _each_entry(
    kind: str, level: ArrayLike, rule: Resampling, sizes: Any, se: jax.Array, replicates: Any
) -> Any:
    """Each entry of a vector N, as an estimate of its own that has no profile."""

    def one(N: jax.Array, seen: jax.Array, caught: Any, se: jax.Array, replicates: Any) -> jax.Array:
        entry = Estimate(N=N, se=se, params={}, cov=se, seen=seen, status=se, resampling=rule, caught=caught)
        return limits(kind, level, entry, None, se, *replicates)

    N, seen, caught = sizes
    return jax.vmap(one, (0, 0, 0, 0, 1))(N, jnp.broadcast_to(seen, se.shape), caught, se, replicates)


@program("whole")
def _over_sites(
    limits: jax.Array, N: jax.Array, seen: jax.Array, log_missed: jax.Array, level: ArrayLike, whole: bool
) -> jax.Array:
    """Where none seems to be left, the upper limit is the most that could all have been missed."""
    most = jnp.floor(jnp.log(_tails(level, N)[0]) / log_missed)
    none_left = jnp.stack([seen, seen + jnp.maximum(most, seen > 0)], axis=-1)
    if whole:
        limits = jax.vmap(whole_animals)(limits)
        limits = jnp.stack(
            [jnp.maximum(limits[:, 0], seen), jnp.maximum(limits[:, 1], jnp.floor(seen) + 1)], -1
        )
    return jnp.where((N <= seen)[:, None], none_left, limits)


@program()
def _outer(limits: jax.Array, of_low: jax.Array, of_high: jax.Array) -> jax.Array:
    both = jnp.fmin(limits[..., 0], of_low[..., 0]), jnp.fmax(limits[..., 1], of_high[..., 1])
    return jnp.where(jnp.isnan(limits), limits, jnp.stack(both, axis=-1))


@own_settings()
def by_bootstrap(kind: str, level: ArrayLike, boot: Any, data: Any) -> jax.Array:
    """The interval of a `Bootstrap`, which takes in those of its estimate's `Resampling.ends`."""
    estimate = boot.estimate
    own = limits(kind, level, estimate, data, boot.se, boot.samples, boot.infinite)

    def of_end(name: str) -> jax.Array:
        end, samples = dataclasses.replace(estimate, N=estimate.params[name]), boot.params[name]
        return limits(kind, level, end, data, deviation(samples, -2), samples, boot.infinite)

    return _outer(own, *map(of_end, estimate.resampling.ends)) if estimate.resampling.ends else own


@own_settings()
def limits(
    kind: str,
    level: ArrayLike,
    estimate: Estimate,
    data: Any,
    se: jax.Array,
    samples: jax.Array | None = None,
    infinite: jax.Array | None = None,
) -> jax.Array:
    """The interval of this kind, from the replicates' `samples` if a bootstrap ran."""
    if kind == "simultaneous":
        return _simultaneous(estimate, samples, level)
    if kind == "profile":
        result = profile(estimate, data, level)
    elif estimate.is_vector:
        sizes = estimate.N, estimate.seen, estimate.caught and {"N": estimate.caught["N"]}
        rule = Resampling(log_scale=estimate.on_log_scale, whole=estimate.resampling.whole)
        result = _each_entry(kind, level, rule, sizes, se, (samples, infinite))
        if estimate.sitewise is None:
            return result
        return _over_sites(result, *sizes[:2], estimate.sitewise.log_missed, level, kind == "default")
    elif estimate.on_log_scale:
        return _by_log_size(kind, level, estimate, se, samples)
    elif kind == "wald":
        result = wald(estimate.N, se, level)
    elif kind == "log" or samples is None:
        result = log_transform(estimate.N, se, estimate.seen, level)
    else:
        result = percentile(samples, infinite, level)
    if kind == "default" and estimate.resampling.whole:
        result = widened(result, estimate, data, level)
        result = result if samples is None else whole_animals(result)
    return _possible(result, estimate.N, estimate.seen)
