"""Simulation studies: many data sets, several estimators, and a bootstrap inside each run."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.errors import OWN_SCHEME, DataError, check_choice, check_whole
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.status import Status, has_value
from jaxcap.core.system.progress import bar
from jaxcap.core.tracing.gradients import guarded
from jaxcap.core.tracing.programs import program
from jaxcap.core.tracing.settings import is_traced, own_settings
from jaxcap.core.tracing.threads import call_safely, in_threads
from jaxcap.core.tracing.traced import Traced, current, largest_array, trace
from jaxcap.data.base import as_numbers, check_key
from jaxcap.resampling import intervals
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import MEMORY, Devices, Layout, map_concrete, map_traced
from jaxcap.resampling.measure import Settings, for_each, measure
from jaxcap.resampling.performance import Performance, Study
from jaxcap.resampling.refits import one_estimate
from jaxcap.resampling.replicates import Scheme
from jaxcap.resampling.uniform import for_each_key

_FOR_THE_BOOTSTRAP = 2**32 - 1  # folded into a run's key: no simulator is likely to use it
_NUMBERS_IN_A_REPLICATE = 64  # simulating this many costs about as much as one small replicate


def _parameter(name: str, estimate: Estimate) -> jax.Array:
    check_choice("parameter", name, estimate.params)
    if jnp.shape(estimate.params[name]) != jnp.shape(estimate.N):
        raise DataError(f"A study needs a parameter that is one number, and {name!r} is not.")
    return estimate.params[name]


def _run(
    estimator: Estimator, settings: Settings, parameter: str | None, data: Any, key: Any
) -> dict[str, Any]:
    """The fields of a `Performance`, for one data set."""
    of_size = dataclasses.replace(settings, interval="wald") if parameter else settings  # the least work
    estimate, boot, se, ci = measure(estimator, of_size, data, key)
    value, formula = estimate.N, estimate.se
    if parameter is not None:
        value, formula = _parameter(parameter, estimate), estimate.params_se[parameter]
        se = boot.params_se[parameter] if boot else formula
        if boot and settings.interval != "wald":
            ci = boot.params_interval(settings.level, settings.interval == "simultaneous")[parameter]
        elif link := estimate.resampling.link_of(parameter):
            ci = intervals.wald_by_link(link, value, se, settings.level)
        else:
            wald = functools.partial(intervals.wald, level=settings.level)
            ci = jnp.vectorize(wald, signature="(),()->(k)")(value, se)
    elif estimate.extent == "none":
        raise DataError(f"This estimator has no N. Set parameter= to one of: {', '.join(estimate.params)}.")
    elif settings.interval == "profile" and not estimate.likelihood.has_profile:
        raise DataError("A profile interval needs an estimator with a likelihood.")
    # Along time or site, the other parameters can be known where N is not.
    has_estimate = has_value(estimate.status) | (estimate.is_vector and parameter is not None)
    keep = has_estimate & jnp.isfinite(value) & ~(settings.drop_above * estimate.seen < estimate.N)
    kept = {"estimates": value, "se": se, "se_asymptotic": formula}
    return {name: jnp.where(keep, x, jnp.nan) for name, x in kept.items()} | {
        "ci": jnp.where(keep[..., None], ci, jnp.nan),
        "status": estimate.status,
        "seen": estimate.seen,
        "refused": keep.any() & (boot is not None and jnp.all(boot.status == Status.INVALID_DATA)),
        "time": estimate.time if estimate.site is None else estimate.site,
    }


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _BuiltIn:
    estimator: Call
    parameter: str | None = dataclasses.field(metadata={"static": True})

    def __call__(self, settings: Settings, data: Any, key: Any) -> dict[str, Any]:
        return _run(self.estimator, settings, self.parameter, data, key)


def _analysis(estimator: Estimator, settings: Settings, parameter: str | None, data: Any, key: Any) -> Any:
    """`_run` as a pytree, to be called with settings that hold no sampler."""
    if settings.sampler is None and (call := Call.of(estimator)):
        return _BuiltIn(call, parameter)

    def run(plain: Settings, data: Any, key: Any) -> dict[str, Any]:
        return _run(estimator, dataclasses.replace(plain, sampler=settings.sampler), parameter, data, key)

    return current(run, dataclasses.replace(settings, sampler=None), data, key)


@program()
def _runs(analysis: Callable[..., Any], settings: Settings, data: Any, keys: Any) -> Any:
    return for_each(lambda x: analysis(settings, *x), (data, keys), settings)


@program()
def _keys(key: jax.Array, which: jax.Array) -> tuple[jax.Array, jax.Array]:
    def of_run(number: jax.Array) -> tuple[jax.Array, jax.Array]:
        own = jax.random.fold_in(jax.random.clone(key), number)
        return own, jax.random.fold_in(jax.random.clone(own), np.uint32(_FOR_THE_BOOTSTRAP))

    return for_each_key(of_run, key)(which)


def _trace(simulator: Callable[[jax.Array], Any], truth: Any, key: jax.Array) -> Traced:
    def simulate(key: jax.Array) -> Any:
        data = simulator(key)
        return data, jnp.asarray(truth(data) if callable(truth) else truth, float)

    try:
        return guarded(trace(simulate, key))[0]
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise DataError(
            "The simulator must be traceable: draw with jax.random or jaxcap.simulate, compute with "
            "jax.numpy, and keep every shape fixed."
        ) from error


def _simulate(simulator: Traced, key: jax.Array, keys: jax.Array) -> Any:
    """Step by step, so that another design finds the simulator's and the estimators' compiled code."""
    return for_each_key(lambda own: simulator(own), key)(keys)


def _check(simulator: Any, estimators: Any, runs: Any, interval: str, parameter: str | None) -> None:
    if not callable(simulator):
        raise DataError(
            "The simulator must be a function of a key, such as lambda key: simulate.removal(...)."
        )
    if not isinstance(estimators, Mapping) or not estimators or not all(map(callable, estimators.values())):
        raise DataError('The estimators must be a dict of functions, such as {"mqle": jaxcap.removal.mqle}.')
    check_whole("The number of runs", runs, 1)
    if parameter is not None and interval in ("log", "profile"):
        raise DataError(f'The {interval} interval is for N. A parameter takes "percentile" or "wald".')


def _performance(name: str, fields: dict[str, Any], truth: Any) -> Performance:
    estimates, time, refused = fields["estimates"], fields["time"], fields.pop("refused")
    if (
        not is_traced((refused, estimates))
        and 2 * refused.sum() > np.isfinite(estimates).reshape(len(refused), -1).any(axis=1).sum()
    ):
        raise DataError(
            f"The bootstrap does not redraw what is random to {name!r}. jaxcap.bootstrap on one of the data "
            f"sets says why. Mend that, or {OWN_SCHEME}."
        )
    if truth.shape[1:] not in [(), estimates.shape[1:]]:
        wanted = "one number" if time is None else f"one number, or one for each of its {time.shape[1]} times"
        raise DataError(f"The truth for {name!r} must be {wanted}; got the shape {truth.shape[1:]}.")
    truth = truth if truth.ndim == estimates.ndim else truth[:, None].repeat(estimates.shape[1], axis=1)
    return Performance(**fields | {"truth": truth, "time": None if time is None else time[0]})


def _all_runs(
    simulate: Traced,
    estimators: list[Estimator],
    settings: Settings,
    parameter: str | None,
    key: jax.Array,
    runs: int,
    layout: Layout,
    progress: bool | None,
) -> tuple[list[dict[str, Any]], Any]:
    """Each estimator's fields, and the truth."""
    shapes = simulate.result_shapes[0]
    fits = [jax.eval_shape(lambda data, fn=fn: one_estimate(fn, data), shapes) for fn in estimators]
    analyses = [_analysis(estimator, settings, parameter, shapes, key) for estimator in estimators]
    inputs = key, simulate, analyses, dataclasses.replace(settings, sampler=None)
    # A bootstrap keeps to the memory itself.
    largest = largest_array(simulate if settings.replicates else inputs)
    numbers_each = max(largest, *(fit.resampling.numbers for fit in fits))
    drawn = sum(x.size for x in jax.tree.leaves(shapes))
    numbers_each = max(numbers_each, settings.numbers_each(drawn + max(x.resampling.numbers for x in fits)))

    def chunk(inputs: Any, which: Any) -> Any:
        key, simulate, analyses, settings = inputs
        own, second = _keys(key, which)
        data, true = call_safely(_simulate, simulate, key, own)

        def analyse(analysis: Any) -> Any:
            return call_safely(_runs, analysis, settings, data, second)

        first = not is_traced(which) and which[0] == 0  # then the estimators compile side by side
        return in_threads(analyse, analyses, layout.threads(numbers_each) if first else 1), true

    work = max(settings.replicates // 2, numbers_each // _NUMBERS_IN_A_REPLICATE, 1)
    if is_traced((inputs, _keys(key, np.zeros(1, np.uint32)))):  # under the caller's `jit` the keys are
        size = layout.chunk_size(runs, numbers_each, work)
        return map_traced(functools.partial(chunk, inputs), runs, size, layout.devices)
    with bar("Simulating", progress) as advance:
        results = map_concrete(chunk, inputs, runs, numbers_each, layout, work, advance)
    return results if layout.wide else jax.device_get(results)


def study(
    simulator: Callable[[jax.Array], Any],
    estimators: Mapping[str, Estimator],
    *,
    key: jax.Array,
    runs: int,
    truth: Any,
    bootstrap: int = 0,
    level: float = 0.95,
    interval: str = "default",
    scheme: Scheme | None = None,
    drop_above: float | None = None,
    parameter: str | None = None,
    devices: Devices = None,
    memory: float = MEMORY,
    progress: bool | None = None,
) -> Study:
    """Try estimators on simulated data, and measure their bias, spread and coverage. It can be traced.

    Args:
        simulator: A traceable function from a key to one data set.
        estimators: Functions from data to an `Estimate`, by name. All get the same data sets.
        key: A JAX random key. Run i has the data `simulator(jax.random.fold_in(key, i))`.
        runs: How many data sets to simulate.
        truth: The true N: a number, one for each time in an open population, or a function of the data.
        bootstrap: How many replicates in each run. With 0, errors and intervals are by formula.
        level: The intervals' level.
        interval: `"default"`, the percentile interval widened where few are unseen; `"percentile"`; `"log"`,
            Chao's transform; `"profile"`, by the likelihood; `"wald"`; or along time `"simultaneous"`.
        scheme: The bootstrap's, if not the estimate's own. `"augmented"` shares round(N) animals among the
            cells seen and the unseen; `"conditional"` redraws the animals seen, or the rows; `"model"` draws
            from the fitted model; a function `(key, data, estimate) -> data` draws one replicate.
        drop_above: Drop a replicate whose N is over this many times its number seen, or unbounded, and count
            it as failed. A run's own estimate is dropped by the same rule.
        parameter: Study this parameter in place of N. Its interval is the percentile, or else Wald's.
        devices: Share the work among these devices, such as `jax.devices()`, or among so many.
        memory: About how many bytes the work may take in each process, beyond the results. By default 1 GiB,
            or a quarter of an accelerator's memory.
        progress: Whether to show a bar on standard error. By default, only if that is a terminal.

    Examples:
        >>> import jax, jaxcap as jc
        >>> def stream(key):
        ...     return jc.simulate.removal(key, [0.5] * 200, [1, 1, 1])
        >>> methods = {"leslie": jc.removal.leslie}
        >>> result = jc.study(stream, methods, key=jax.random.key(0), runs=500, truth=200)
        >>> print(abs(result["leslie"].bias) < 3, result["leslie"].failed)
        True 0
    """
    check_key(key)
    settings, layout = (
        Settings.checked(bootstrap, level, interval, scheme, drop_above),
        Layout.of(devices, memory),
    )
    each_thread = max(layout.memory // layout.threads(1), 2**16)
    settings = dataclasses.replace(settings, memory=each_thread, wide=layout.wide)
    _check(simulator, estimators, runs, interval, parameter)
    if not callable(truth):
        truth = as_numbers(truth, "truth", "time")
    simulate = _trace(simulator, truth, key)
    with own_settings():
        results, true = _all_runs(
            simulate, list(estimators.values()), settings, parameter, key, int(runs), layout, progress
        )
        return Study({name: _performance(name, x, true) for name, x in zip(estimators, results, strict=True)})
