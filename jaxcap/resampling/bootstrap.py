"""The one bootstrap, for any estimator."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.estimate import Estimate, Estimator, Params
from jaxcap.core.programs import expecting_long_run, program
from jaxcap.core.status import Status, has_value
from jaxcap.data.base import check_key, is_traced
from jaxcap.resampling import intervals
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import MEMORY, Devices, Layout, map_concrete, map_traced
from jaxcap.resampling.schemes import SCHEMES, draw, plan
from jaxcap.resampling.threads import call_safely

_LONG = 200_000  # simple fits

Sampler = Callable[[jax.Array, Any, Estimate], Any]
Scheme = str | Sampler
Replicates = tuple[jax.Array, Params, jax.Array, jax.Array]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Bootstrap:
    """The replicates of an estimate, as a pytree.

    Attributes:
        estimate: The estimate from the data themselves.
        samples: Each replicate's N. NaN where it failed or was dropped. For an open population it has a
            row for each replicate, a zero is dropped too, and every summary runs over time.
        params: Each replicate's parameters.
        status: Each replicate's `Status`, which says why it failed.
    """

    estimate: Estimate
    samples: jax.Array
    params: Params
    status: jax.Array
    infinite: jax.Array = dataclasses.field(repr=False)  # the replicates that an interval counts as such
    _data: Any = dataclasses.field(repr=False)

    @property
    def _axis(self) -> int:
        """Of the replicates in `samples`."""
        return -1 - self.estimate.is_vector

    @property
    def se(self) -> jax.Array:
        """The standard deviation of the replicates that did not fail."""
        return intervals.deviation(self.samples, self._axis)

    @property
    def failed(self) -> jax.Array:
        """How many replicates gave no finite N, or were dropped. With no N, how many have a failed status."""
        if not self.estimate.sized:
            return jnp.sum(~has_value(self.status), axis=-1)
        return _count_nan(self.samples, self._axis)

    def _each_parameter(self, summary: Callable[[jax.Array], jax.Array]) -> Params:
        """`summary` of each parameter, with its replicates on the last axis."""
        axis = self.samples.ndim + self._axis
        return jax.tree.map(lambda x: summary(jnp.moveaxis(x, axis, -1)), self.params)

    @property
    def params_se(self) -> Params:
        """The standard deviation of each parameter, over the replicates that did not fail."""
        return self._each_parameter(intervals.deviation)

    def params_interval(self, level: ArrayLike = 0.95) -> Params:
        """Each parameter's percentile limits, on a last axis, over the replicates that did not fail.

        Args:
            level: The share of studies that each interval should cover.
        """
        intervals.check_level(level)
        limits = jnp.vectorize(lambda x: intervals.percentile(x, False, level), signature="(b)->(k)")
        return self._each_parameter(limits)

    def interval(self, level: ArrayLike = 0.95, kind: str = "default") -> jax.Array:
        """The lower and upper confidence limits of N, on the last axis.

        Args:
            level: The share of studies that the interval should cover.
            kind: `"percentile"` gives the replicates' quantiles, with the unbounded ones counted as
                infinite. `"default"` widens that to take in the profile interval when fewer than ten
                animals are unseen, and rounds it outward. `"log"` (Chao's transform) and `"wald"` use
                `se`. `"profile"` uses the likelihood alone. No limit is under the number seen. For an open
                population the default is N exp(+-z s), where s is the standard deviation of log N.
        """
        check_choice("interval", kind, intervals.INTERVALS)
        intervals.check_level(level)
        if self.samples.ndim > 1 + self.estimate.is_vector:
            return jax.vmap(lambda one: one.interval(level, kind))(self)
        return intervals.limits(kind, level, self.estimate, self._data, self.se, self.samples, self.infinite)


@program("axis")
def _count_nan(x: jax.Array, axis: int) -> jax.Array:
    return jnp.sum(jnp.isnan(x), axis=axis)


def _summary(estimate: Estimate, drop_above: jax.Array) -> Replicates:
    """What is kept of a replicate: N, the parameters, the status, and whether it counts as infinite."""
    infinite = (estimate.status == Status.UNBOUNDED) | jnp.isposinf(estimate.N)
    keep = jnp.isfinite(estimate.N) & ~(drop_above * estimate.seen < estimate.N)
    if estimate.on_log_scale:  # which has no place for zero or infinity
        keep, infinite = keep & (estimate.N > 0), infinite & False
    keep = keep if estimate.sized else has_value(estimate.status)
    N, params = jnp.where(keep, estimate.N, jnp.nan), estimate.params
    if not estimate.is_vector:  # along time or site, the other parameters can be known where N is not
        params = jax.tree.map(lambda x: jnp.where(keep, x, jnp.nan), params)
    return N, params, estimate.status, infinite & jnp.isinf(drop_above)


@program()
def _refit(estimator: Call, frame: Any, draws: jax.Array, drop_above: jax.Array) -> Replicates:
    # Only the draws are batched, so what depends on the design alone is computed once.
    return jax.vmap(lambda one: _summary(estimator(frame.redrawn(one)), drop_above), in_axes=-1)(draws)


@program()
def _refit_own(
    estimator: Call, sampler: Call, source: Any, key: jax.Array, drop_above: Any, which: Any
) -> Replicates:
    def replicate(number: jax.Array) -> Replicates:
        return _summary(estimator(sampler(jax.random.fold_in(key, number), *source)), drop_above)

    return jax.vmap(replicate)(which)


class _Job(NamedTuple):
    estimator: Call
    sampler: Call | None  # the user's
    source: Any  # a `Plan`; or for the user's sampler, the data and the estimate
    key: jax.Array
    drop_above: Any

    def chunk(self, which: Any) -> Replicates:
        """The replicates with these numbers. In two steps, so that all estimators share the sampler."""
        if self.sampler is not None:
            return call_safely(_refit_own, *self, which)
        draws = draw(self.source, self.key, which)
        return call_safely(_refit, self.estimator, self.source.frame, draws, self.drop_above)


@program("replicates", "size", "devices")
def _in_one_program(job: _Job, replicates: int, size: int, devices: tuple[Any, ...]) -> Replicates:
    return map_traced(job.chunk, replicates, size, devices)


def bootstrap(
    estimator: Estimator,
    data: Any,
    *,
    key: jax.Array,
    replicates: int = 1000,
    scheme: Scheme | None = None,
    drop_above: float | None = None,
    devices: Devices = None,
    memory: float = MEMORY,
) -> Bootstrap:
    """Refit an estimator to resampled data (Chao and Chang 1999, section 2.1). It can be traced.

    Args:
        estimator: A function from data to an `Estimate`. Fix its options with `functools.partial`.
        data: One data set: a data type, or any pytree whose arrays have a row for each unit. Use
            `jax.vmap` for several.
        key: A JAX random key. Replicate i gets the same draw however many replicates there are.
        replicates: How many to draw.
        scheme: The estimate's own by default. `"augmented"` shares round(N) animals among the cells
            seen and the unseen; `"conditional"` redraws the animals seen, or the rows; `"model"` draws from
            the fitted model; a function `(key, data, estimate) -> data` draws one replicate.
        drop_above: Drop a replicate whose N is over this many times its number seen, or unbounded,
            and count it as failed. Chao, Chu and Hsu (2000) use 7.
        devices: Share the work among these devices, such as `jax.devices()`, or among so many.
            Under `jax.distributed`, every process makes the same call and gets all the results.
        memory: About how many bytes the work may take in each process, beyond the results.

    Examples:
        >>> import jax, jaxcap as jc
        >>> boot = jc.bootstrap(jc.removal.mqle, jc.datasets.load("darters"), key=jax.random.key(0))
        >>> print(boot.samples.shape, boot.failed, 45 < boot.se < 60)
        (1000,) 0 True
    """
    check_key(key)
    check_resampling(replicates, scheme, drop_above)
    layout, replicates = Layout.of(devices, memory), int(replicates)
    estimate = one_estimate(estimator, data)
    scheme = estimate.scheme if scheme is None else scheme
    source: Any
    if isinstance(scheme, str):
        sampler, source = None, plan(scheme, data, estimate)
        numbers_each = source.numbers_each
    else:
        sampler, source = Call.of(scheme), (data, estimate)
        numbers_each = sum(map(np.size, jax.tree.leaves(data)))
    numbers_each, work = numbers_each + estimate.resampling.numbers, estimate.resampling.work
    job = _Job(Call.of(estimator), sampler, source, key, np.inf if drop_above is None else drop_above * 1.0)
    if is_traced(job):
        size = layout.chunk_size(replicates, numbers_each, work)
        results = _in_one_program(job, replicates, size, layout.devices)
    else:
        with expecting_long_run(work * replicates > _LONG):
            results = map_concrete(_Job.chunk, job, replicates, numbers_each, layout, work)
        results = results if isinstance(results[0], jax.Array) else jax.device_put(results)
    samples, params, status, infinite = results
    return Bootstrap(estimate, samples, params, status, infinite, data)


def precompile(estimator: Estimator, data: Any, replicates: int) -> None:
    """Compile what a small bootstrap will probably refit with. Another thread can meanwhile fit the data."""
    one = np.ones(())
    stand_in = Estimate(N=one, se=one, params={}, cov=one, seen=one, status=np.int32(0))  # type: ignore[arg-type]
    source = plan("conditional", data, stand_in)
    if Layout((), MEMORY).chunk_size(replicates, source.numbers_each) == replicates:
        _refit(Call.of(estimator), source.frame, source.blank(replicates), np.inf)


def check_resampling(replicates: Any, scheme: Scheme | None, drop_above: Any, fewest: int = 1) -> None:
    check_whole("The number of replicates", replicates, fewest)
    if scheme is not None and not callable(scheme):
        check_choice("bootstrap scheme", scheme, SCHEMES)
    if drop_above is not None and not is_traced(drop_above) and not drop_above > 1:
        raise DataError(
            f"The multiple of the number seen at which to drop must be over 1; got {drop_above:g}."
        )


def one_estimate(estimator: Estimator, data: Any) -> Estimate:
    """Call an estimator, and check that it gave one `Estimate`."""
    estimate = estimator(data)
    if not isinstance(estimate, Estimate):
        raise DataError(f"An estimator must return a jaxcap.Estimate; got {type(estimate).__name__}.")
    if jnp.ndim(estimate.N) > estimate.is_vector:
        raise DataError(
            "This takes one data set, not a batch. Loop over the batch, or use jax.vmap on bootstrap."
        )
    return estimate
