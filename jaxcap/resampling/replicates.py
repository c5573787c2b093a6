"""Draw the replicates and refit them, in chunks."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.core.errors import OWN_SCHEME, DataError
from jaxcap.core.estimate import Estimate, Estimator, Params, Resampling
from jaxcap.core.programs import expecting_long_run, program
from jaxcap.core.settings import is_traced
from jaxcap.core.sharding import in_shard_map
from jaxcap.core.solver import as_floats
from jaxcap.core.status import Status, has_value
from jaxcap.core.traced import current, largest_array
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import MEMORY, Layout, map_concrete, map_traced
from jaxcap.resampling.rows import Grouped
from jaxcap.resampling.schemes import Plan, draw, plan
from jaxcap.resampling.threads import call_safely
from jaxcap.resampling.uniform import for_each_key

_LONG = 200_000  # simple fits

Sampler = Callable[[jax.Array, Any, Estimate], Any]
Scheme = str | Sampler
Replicates = tuple[jax.Array, Params, jax.Array, jax.Array]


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


class Job(NamedTuple):
    replicate: Callable[..., Replicates]  # of the source or its frame, a key or a draw, and `drop_above`
    source: Any  # a `Plan`; or for the user's sampler, the data and the estimate
    key: jax.Array
    drop_above: Any

    @classmethod
    def of(cls, estimator: Estimator, scheme: Scheme, source: Any, key: jax.Array, drop_above: Any) -> "Job":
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
def _in_one_program(job: Job, replicates: int, size: int, devices: tuple[Any, ...]) -> Replicates:
    return map_traced(job.chunk, replicates, size, devices)


def refit_all(job: Job, replicates: int, needs: Resampling, layout: Layout) -> Replicates:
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
        results = map_concrete(Job.chunk, job, replicates, numbers_each, layout, needs.work)
    return results if isinstance(results[0], jax.Array) else jax.device_put(results)


def precompile(estimator: Estimator, data: Any, replicates: int) -> None:
    """Compile what a small bootstrap will probably refit with. Another thread can meanwhile fit the data."""
    one = np.ones(())
    stand_in = Estimate(N=one, se=one, params={}, cov=one, seen=one, status=np.int32(0))  # type: ignore[arg-type]
    source = plan("conditional", data, stand_in)
    if (call := Call.of(estimator)) and Layout((), MEMORY).chunk_size(
        replicates, source.numbers_each
    ) == replicates:
        _refit(_BuiltIn(call), source.frame, source.blank(replicates), np.inf)
