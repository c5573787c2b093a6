"""Simulation studies: many data sets, several estimators, and a bootstrap inside each run."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.programs import program
from jaxcap.core.progress import bar
from jaxcap.core.status import has_value
from jaxcap.data.base import as_numbers, check_key, is_traced
from jaxcap.resampling import intervals
from jaxcap.resampling.bootstrap import Scheme, one_estimate
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import MEMORY, Devices, Layout, map_concrete, map_traced
from jaxcap.resampling.measure import Settings, for_each, measure
from jaxcap.resampling.performance import Performance, Study
from jaxcap.resampling.threads import call_safely, in_threads

_FOR_THE_BOOTSTRAP = 2**32 - 1  # folded into a run's key: no simulator is likely to use it
_NUMBERS_IN_A_REPLICATE = 64  # simulating this many costs about as much as one small replicate


def _parameter(name: str, estimate: Estimate) -> jax.Array:
    check_choice("parameter", name, estimate.params)
    if jnp.shape(estimate.params[name]) != jnp.shape(estimate.N):
        raise DataError(f"A study needs a parameter that is one number, and {name!r} is not.")
    return estimate.params[name]


def _run(estimator: Call, settings: Settings, parameter: str | None, data: Any, key: Any) -> dict[str, Any]:
    """The fields of a `Performance`, for one data set."""
    of_size = dataclasses.replace(settings, interval="wald") if parameter else settings  # the least work
    estimate, boot, se, ci = measure(estimator, of_size, data, key)
    value, formula = estimate.N, estimate.se
    if parameter is not None:
        value, formula = _parameter(parameter, estimate), estimate.params_se[parameter]
        se = boot.params_se[parameter] if boot else formula
        if boot and settings.interval != "wald":
            ci = boot.params_interval(settings.level)[parameter]
        else:
            wald = functools.partial(intervals.wald, level=settings.level)
            ci = jnp.vectorize(wald, signature="(),()->(k)")(value, se)
    elif estimate.extent == "none":
        raise DataError(f"This estimator has no N. Set parameter= to one of: {', '.join(estimate.params)}.")
    elif settings.interval == "profile" and not estimate.likelihood.has_profile:
        raise DataError("A profile interval needs an estimator with a likelihood.")
    keep = (
        has_value(estimate.status) & jnp.isfinite(value) & ~(settings.drop_above * estimate.seen < estimate.N)
    )
    kept = {"estimates": value, "se": se, "se_asymptotic": formula}
    return {name: jnp.where(keep, x, jnp.nan) for name, x in kept.items()} | {
        "ci": jnp.where(keep[..., None], ci, jnp.nan),
        "status": estimate.status,
        "seen": estimate.seen,
        "time": estimate.time if estimate.site is None else estimate.site,
    }


@program("parameter")
def _runs(estimator: Call, settings: Settings, parameter: str | None, data: Any, keys: Any) -> Any:
    return for_each(lambda x: _run(estimator, settings, parameter, *x), (data, keys), settings)


@program()
def _keys(key: jax.Array, which: jax.Array) -> tuple[jax.Array, jax.Array]:
    own = jax.vmap(jax.random.fold_in, (None, 0))(key, which)
    return own, jax.vmap(jax.random.fold_in, (0, None))(own, np.uint32(_FOR_THE_BOOTSTRAP))


def _trace(simulator: Callable[[jax.Array], Any], truth: Any, key: jax.Array) -> tuple[ClosedJaxpr, Any]:
    """The simulator as it behaves now. `jit` would keep what it closed over on an earlier call."""

    def simulate(key: jax.Array) -> Any:
        data = simulator(key)
        return data, jnp.asarray(truth(data) if callable(truth) else truth, float)

    try:
        return jax.make_jaxpr(simulate, return_shape=True)(key)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise DataError(
            "The simulator must be traceable: draw with jax.random or jaxcap.simulate, compute with "
            "jax.numpy, and keep every shape fixed."
        ) from error


def _largest(jaxpr: Jaxpr) -> int:
    """How many numbers the largest array holds, anywhere in a traced function."""
    arrays = [*jaxpr.constvars, *(out for equation in jaxpr.eqns for out in equation.outvars)]
    inner = [getattr(x, "jaxpr", x) for equation in jaxpr.eqns for x in jax.tree.leaves(equation.params)]
    sizes = [math.prod(getattr(array.aval, "shape", ())) for array in arrays]
    return max([1, *sizes, *(_largest(x) for x in inner if isinstance(x, Jaxpr))])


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
    estimates, time = fields["estimates"], fields["time"]
    if truth.shape[1:] not in [(), estimates.shape[1:]]:
        wanted = "one number" if time is None else f"one number, or one for each of its {time.shape[1]} times"
        raise DataError(f"The truth for {name!r} must be {wanted}; got the shape {truth.shape[1:]}.")
    truth = truth if truth.ndim == estimates.ndim else truth[:, None].repeat(estimates.shape[1], axis=1)
    return Performance(**fields | {"truth": truth, "time": None if time is None else time[0]})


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
            Chao's transform; `"profile"`, by the likelihood; or `"wald"`.
        scheme: The bootstrap's, if not the estimate's own. `"augmented"` shares round(N) animals among the
            cells seen and the unseen; `"conditional"` redraws the animals seen, or the rows; `"model"` draws
            from the fitted model; a function `(key, data, estimate) -> data` draws one replicate.
        drop_above: Drop a replicate whose N is over this many times its number seen, or unbounded, and count
            it as failed. A run's own estimate is dropped by the same rule.
        parameter: Study this parameter in place of N. Its interval is the percentile, or else Wald's.
        devices: Share the work among these devices, such as `jax.devices()`, or among so many.
        memory: About how many bytes the work may take in each process, beyond the results.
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
    settings = dataclasses.replace(settings, memory=max(layout.memory // layout.threads(1), 2**16))
    _check(simulator, estimators, runs, interval, parameter)
    if not callable(truth):
        truth = as_numbers(truth, "truth", "time")
    traced, shapes = _trace(simulator, truth, key)
    inputs = key, traced.consts, [Call.of(estimator) for estimator in estimators.values()], settings

    def chunk(inputs: Any, which: Any) -> Any:
        key, constants, calls, settings = inputs
        own, second = _keys(key, which)
        # Step by step, so that another design finds the simulator's and the estimators' compiled code.
        drawn = jax.vmap(jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants)))(own)
        data, true = jax.tree.unflatten(jax.tree.structure(shapes), drawn)

        def analyse(call: Call) -> Any:
            return call_safely(_runs, call, settings, parameter, data, second)

        first = not is_traced(which) and which[0] == 0  # then the estimators compile side by side
        return in_threads(analyse, calls, layout.threads(numbers_each) if first else 1), true

    fits = [jax.eval_shape(functools.partial(one_estimate, call), shapes[0]) for call in inputs[2]]
    numbers_each = max(_largest(traced.jaxpr), *(fit.resampling.numbers for fit in fits))
    work = max(settings.replicates // 2, numbers_each // _NUMBERS_IN_A_REPLICATE, 1)
    if is_traced(inputs):
        size = layout.chunk_size(int(runs), numbers_each, work)
        results, true = map_traced(functools.partial(chunk, inputs), int(runs), size, layout.devices)
    else:
        with bar("Simulating", progress) as advance:
            found = map_concrete(chunk, inputs, int(runs), numbers_each, layout, work, advance)
        results, true = jax.device_get(found)
    return Study({name: _performance(name, x, true) for name, x in zip(estimators, results, strict=True)})
