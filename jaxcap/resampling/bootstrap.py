"""The one bootstrap, for any estimator."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core.columns import as_pytree
from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.estimate import Estimate, Estimator, Params, Resampling
from jaxcap.core.programs import expecting_long_run, program
from jaxcap.core.settings import is_traced, own_settings
from jaxcap.core.sharding import in_shard_map, on_the_mesh
from jaxcap.core.solver import as_floats
from jaxcap.core.status import Status, has_value
from jaxcap.core.traced import current, largest_array
from jaxcap.data.base import check_key
from jaxcap.resampling import intervals
from jaxcap.resampling.calls import Call, is_built_in
from jaxcap.resampling.chunks import MEMORY, Devices, Layout, map_concrete, map_traced
from jaxcap.resampling.derived import DerivedBootstrap, derive
from jaxcap.resampling.doubts import OWN_SCHEME, doubts
from jaxcap.resampling.rows import Grouped
from jaxcap.resampling.schemes import SCHEMES, Plan, draw, plan
from jaxcap.resampling.threads import call_safely
from jaxcap.resampling.uniform import for_each_key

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

    @property
    @own_settings()
    def params_se(self) -> Params:
        """The standard deviation of each parameter, over the replicates that did not fail."""
        return jax.tree.map(lambda x: intervals.deviation(x, self.samples.ndim + self._axis), self.params)

    @own_settings()
    def params_interval(self, level: ArrayLike = 0.95) -> Params:
        """Each parameter's percentile limits, on a last axis, over the replicates that did not fail.

        Args:
            level: The share of studies that each interval should cover.
        """
        return intervals.percentiles(self.params, self.samples.ndim + self._axis, level)

    def derived(self, fn: Callable[[Params], Any]) -> DerivedBootstrap:
        """The value, standard error and interval of any function of the parameters.

        Args:
            fn: From one set of parameters to any pytree of numbers. If there is an N, it is among them.

        Examples:
            >>> import jax, jaxcap as jc
            >>> boot = jc.bootstrap(jc.removal.mqle, jc.datasets.load("darters"), key=jax.random.key(0))
            >>> density = boot.derived(lambda params: params["N"] / 2.5)
            >>> print(f"{density.value:.1f}", 18 < density.se < 24, density.interval(0.95).shape)
            360.0 True (2,)
        """
        if self.samples.ndim > 1 + self.estimate.is_vector:
            return jax.vmap(lambda one: one.derived(fn))(self)
        kept = has_value(self.status).reshape(len(self.samples), -1).any(axis=1)
        kept &= ~jnp.isnan(self.samples) if self.estimate.extent == "one" else True
        return derive(fn, self.estimate, self.samples, self.params, kept, self.infinite)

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


def _redrawn(estimator: Estimator, frame: Any, draws: jax.Array, drop_above: jax.Array) -> Replicates:
    return _summary(_as_arrays(estimator(frame.redrawn(draws))), drop_above)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _BuiltIn:
    estimator: Call

    def __call__(self, *args: Any) -> Replicates:
        return _redrawn(self.estimator, *args)


@program()
def _refit(replicate: Callable[..., Replicates], frame: Any, draws: jax.Array, drop_above: Any) -> Replicates:
    # Only the draws are batched, so what depends on the design alone is computed once.
    return jax.vmap(lambda one: replicate(frame, one, drop_above), in_axes=-1)(draws)


@program()
def _refit_own(
    replicate: Callable[..., Replicates], source: Any, key: jax.Array, drop_above: Any, which: Any
) -> Replicates:
    def one(number: jax.Array) -> Replicates:
        return replicate(source, jax.random.fold_in(jax.random.clone(key), number), drop_above)

    return for_each_key(one, key)(which)


class _Job(NamedTuple):
    replicate: Callable[..., Replicates]  # of the source or its frame, a key or a draw, and `drop_above`
    source: Any  # a `Plan`; or for the user's sampler, the data and the estimate
    key: jax.Array
    drop_above: Any

    @classmethod
    def of(cls, estimator: Estimator, scheme: Scheme, source: Any, key: jax.Array, drop_above: Any) -> "_Job":
        def sampled(source: Any, key: jax.Array, drop_above: Any) -> Replicates:
            return _summary(_as_arrays(estimator(scheme(key, *source))), drop_above)  # type: ignore[operator]

        if callable(scheme):
            return cls(current(sampled, source, key, drop_above), source, key, drop_above)
        if call := Call.of(estimator):
            return cls(_BuiltIn(call), source, key, drop_above)
        one = jax.eval_shape(_one_draw, source, key)
        try:
            replicate = current(partial(_redrawn, estimator), source.frame, one, drop_above)
        except (TypeError, AttributeError, KeyError, IndexError) as error:
            if not isinstance(source.frame, Grouped):
                raise
            raise DataError(
                "This estimator's replicates weight its rows, so a function in between must pass the data on "
                f"as they are. Do that work in the builder's own functions, or {OWN_SCHEME}."
            ) from error
        return cls(replicate, source, key, drop_above)

    def chunk(self, which: Any) -> Replicates:
        """The replicates with these numbers. In two steps, so that all estimators share the sampler."""
        if not isinstance(self.source, Plan):
            return call_safely(_refit_own, *self, which)
        draws = draw(self.source, self.key, which)
        return call_safely(_refit, self.replicate, self.source.frame, draws, self.drop_above)


def _one_draw(source: Plan, key: jax.Array) -> jax.Array:
    return draw(source, key, jnp.zeros(1, jnp.uint32))[..., 0]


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
    strata: Any = None,
    devices: Devices = None,
    memory: float = MEMORY,
) -> Bootstrap:
    """Refit an estimator to resampled data (Chao and Chang 1999, section 2.1). It can be traced.

    Args:
        estimator: A function from data to an `Estimate`. Fix its options with `functools.partial`.
        data: One data set: a data type, a data frame, or any pytree whose arrays have a row for each unit.
            Use `jax.vmap` for several.
        key: A JAX random key. Replicate i gets the same draw however many replicates there are.
        replicates: How many to draw.
        scheme: The estimate's own by default. `"augmented"` shares round(N) animals among the cells
            seen and the unseen; `"conditional"` redraws the animals seen, or the rows; `"model"` draws from
            the fitted model; a function `(key, data, estimate) -> data` draws one replicate.
        drop_above: Drop a replicate whose N is over this many times its number seen, or unbounded,
            and count it as failed. Chao, Chu and Hsu (2000) use 7.
        strata: A label for each row, or a function of the data that gives them. Each stratum then keeps its
            number of rows, animals or clusters. It needs the scheme `"conditional"`.
        devices: Share the work among these devices, such as `jax.devices()`, or among so many.
            Under `jax.distributed`, every process makes the same call and gets all the results.
        memory: About how many bytes the work may take in each process, beyond the results.

    Raises:
        DataError: If a named scheme proves not to redraw what your own estimator reads. Traced, every
            replicate then has the status `INVALID_DATA`.

    Examples:
        >>> import jax, jaxcap as jc
        >>> boot = jc.bootstrap(jc.removal.mqle, jc.datasets.load("darters"), key=jax.random.key(0))
        >>> print(boot.samples.shape, boot.failed, 45 < boot.se < 60)
        (1000,) 0 True
    """
    check_key(key)
    check_resampling(replicates, scheme, drop_above)
    if strata is not None and callable(scheme):
        raise DataError("strata= is for the named schemes. A function of your own must keep to them itself.")
    layout, data = Layout.of(devices, memory), on_the_mesh(as_pytree(data))
    estimate, own = one_estimate(estimator, data), not is_built_in(estimator)
    with own_settings():
        how = estimate.scheme if scheme is None else scheme
        source = (data, estimate) if callable(how) else plan(how, data, estimate, strata, own)
        job = _Job.of(estimator, how, source, key, np.inf if drop_above is None else drop_above * 1.0)
        results = _replicates(job, int(replicates), estimate.resampling, layout)
        if own and isinstance(source, Plan):
            results = _unless(
                doubts(estimator, data, estimate, source, results[:2], scheme is not None), results
            )
    return Bootstrap(estimate, *results, data)


def _replicates(job: _Job, replicates: int, needs: Resampling, layout: Layout) -> Replicates:
    drawn = (
        job.source.numbers_each
        if isinstance(job.source, Plan)
        else sum(map(np.size, jax.tree.leaves(job.source)))
    )
    numbers_each = drawn + max(needs.numbers, largest_array(job.replicate))
    if is_traced(job) or in_shard_map():
        size = layout.chunk_size(replicates, numbers_each, needs.work)
        return _in_one_program(job, replicates, size, layout.devices)
    with expecting_long_run(needs.work * replicates > _LONG):
        results = map_concrete(_Job.chunk, job, replicates, numbers_each, layout, needs.work)
    return results if isinstance(results[0], jax.Array) else jax.device_put(results)


def _unless(faults: dict[str, Any], results: Replicates) -> Replicates:
    """Raise the first fault that holds. Traced, it makes every replicate `INVALID_DATA`."""
    for words, holds in faults.items():
        if not is_traced(holds) and holds:
            raise DataError(words)
    if not is_traced(faults):
        return results
    wrong = jnp.stack(list(faults.values())).any()
    samples, params = jax.tree.map(lambda x: jnp.where(wrong, jnp.nan, x), results[:2])
    return samples, params, jnp.where(wrong, jnp.int32(Status.INVALID_DATA), results[2]), results[3] & ~wrong


def precompile(estimator: Estimator, data: Any, replicates: int) -> None:
    """Compile what a small bootstrap will probably refit with. Another thread can meanwhile fit the data."""
    one = np.ones(())
    stand_in = Estimate(N=one, se=one, params={}, cov=one, seen=one, status=np.int32(0))  # type: ignore[arg-type]
    source = plan("conditional", data, stand_in)
    if (call := Call.of(estimator)) and Layout((), MEMORY).chunk_size(
        replicates, source.numbers_each
    ) == replicates:
        _refit(_BuiltIn(call), source.frame, source.blank(replicates), np.inf)


def check_resampling(replicates: Any, scheme: Scheme | None, drop_above: Any, fewest: int = 1) -> None:
    check_whole("The number of replicates", replicates, fewest)
    if scheme is not None and not callable(scheme):
        check_choice("bootstrap scheme", scheme, SCHEMES)
    if drop_above is not None and not is_traced(drop_above) and not drop_above > 1:
        raise DataError(
            f"The multiple of the number seen at which to drop must be over 1; got {drop_above:g}."
        )


def _as_arrays(estimate: Any) -> Estimate:
    """An `Estimate` that was made by hand may hold plain numbers and a `Status`."""
    if not isinstance(estimate, Estimate):
        raise DataError(
            f"An estimator must return a jaxcap.Estimate; got {type(estimate).__name__}. "
            "jaxcap.estimator makes one of a formula for N."
        )
    numbers = {name: getattr(estimate, name) for name in ("N", "se", "cov", "seen")}
    if all(isinstance(x, jax.Array) for x in jax.tree.leaves((numbers, estimate.params, estimate.status))):
        return estimate
    numbers = {name: jnp.asarray(np.nan if x is None else x) for name, x in numbers.items()}
    numbers = as_floats(numbers | {"params": estimate.params})
    return dataclasses.replace(estimate, status=jnp.asarray(estimate.status, jnp.int32), **numbers)


def one_estimate(estimator: Estimator, data: Any) -> Estimate:
    """Call an estimator, and check that it gave one `Estimate`."""
    estimate = _as_arrays(estimator(data))
    if jnp.ndim(estimate.N) > estimate.is_vector:
        raise DataError(
            "This takes one data set, not a batch. Loop over the batch, or use jax.vmap on bootstrap."
        )
    return estimate
