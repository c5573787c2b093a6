"""The one bootstrap, for any estimator."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core.columns import as_pytree
from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.estimate import Estimate, Estimator, Params
from jaxcap.core.status import has_value
from jaxcap.core.tracing.precision import in_double
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced, own_settings
from jaxcap.data.base import check_key, check_level
from jaxcap.resampling import intervals
from jaxcap.resampling.calls import is_built_in
from jaxcap.resampling.chunks import MEMORY, Devices, Layout
from jaxcap.resampling.derived import DerivedBootstrap, derive
from jaxcap.resampling.doubts import doubts, unless_doubted
from jaxcap.resampling.replicates import Job, Scheme, planned, refit_all, sampled
from jaxcap.resampling.schemes import SCHEMES, Plan, plan, sampler_of_sites
from jaxcap.resampling.shortcuts import Fitted, Shape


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
            return jnp.sum(~has_value(self.status), axis=self._axis)
        return _count_nan(self.samples, self._axis)

    @property
    @own_settings()
    def params_se(self) -> Params:
        """The standard deviation of each parameter, over the replicates that did not fail."""
        return jax.tree.map(lambda x: intervals.deviation(x, self.samples.ndim + self._axis), self.params)

    @own_settings()
    def params_interval(self, level: ArrayLike = 0.95, simultaneous: bool = False) -> Params:
        """Each parameter's percentile limits, on a last axis, over the replicates that did not fail.

        Args:
            level: The share of studies that each interval should cover.
            simultaneous: Along time or site, give each parameter a band that covers it everywhere at once.
        """
        if simultaneous:
            check_level(level)
            intervals.check_along(self.estimate)
            if self.samples.ndim > 2:
                return jax.vmap(lambda one: one.params_interval(level, True))(self)
            return jax.tree.map(lambda *x: intervals.band(*x, level), self.estimate.params, self.params)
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
        kept |= bool(self.estimate.likelihood.formulas)  # such a model may give rates and no N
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
                `"simultaneous"` widens z until the band holds a whole replicate's curve that often.
        """
        check_choice("interval", kind, intervals.INTERVALS)
        check_level(level)
        if self.samples.ndim > 1 + self.estimate.is_vector:
            return jax.vmap(lambda one: one.interval(level, kind))(self)
        return intervals.by_bootstrap(kind, level, self, self._data)


@program("axis")
def _count_nan(x: jax.Array, axis: int) -> jax.Array:
    return jnp.sum(jnp.isnan(x), axis=axis)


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
        memory: About how many bytes the work may take in each process, beyond the results. By default 1 GiB,
            or a quarter of an accelerator's memory.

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
    layout = Layout.of(devices, memory)

    def run(data: Any) -> Bootstrap:
        return bootstrap_of(Fitted.of(estimator, data), key, replicates, scheme, drop_above, layout, strata)

    return run(data) if is_built_in(estimator) else in_double(run, as_pytree(data))


def bootstrap_of(
    fitted: Fitted,
    key: jax.Array,
    replicates: int,
    scheme: Scheme | None,
    drop_above: Any,
    layout: Layout,
    strata: Any = None,
) -> Bootstrap:
    """`bootstrap`, once the arguments are checked and the data are fitted."""
    fitted = fitted.for_bootstrap(replicates, layout)
    estimator, data, estimate, *_ = fitted
    own = not is_built_in(estimator)
    with own_settings():
        how = estimate.scheme if scheme is None else scheme
        limit = np.inf if drop_above is None else drop_above * 1.0
        if estimate.sitewise is not None and not callable(how):
            how = sampler_of_sites(how, strata)
        if callable(how):
            fit, source = sampled(fitted, how, key, limit)
        else:
            drawn = plan(how, data, estimate, strata, own)
            fit, source = planned(fitted, drawn, limit)
        job = Job(fit, source, key, limit, Shape.of(estimate, source, layout, fitted.unroll))
        results = refit_all(job, int(replicates), estimate.resampling, layout)
        if own and isinstance(source, Plan):
            results = unless_doubted(
                doubts(estimator, data, estimate, drawn, results[:2], scheme is not None), results
            )
    return Bootstrap(estimate, *results, data)


def check_resampling(replicates: Any, scheme: Scheme | None, drop_above: Any, fewest: int = 1) -> None:
    check_whole("The number of replicates", replicates, fewest)
    if scheme is not None and not callable(scheme):
        check_choice("bootstrap scheme", scheme, SCHEMES)
    if drop_above is not None and not is_traced(drop_above) and not drop_above > 1:
        raise DataError(
            f"The multiple of the number seen at which to drop must be over 1; got {drop_above:g}."
        )
