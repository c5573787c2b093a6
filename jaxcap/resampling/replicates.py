"""Draw the replicates and refit them, in chunks."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.builders.prepared import PreparedProblem
from jaxcap.core.columns import as_pytree
from jaxcap.core.errors import OWN_SCHEME, DataError
from jaxcap.core.estimate import Estimate, Estimator, Resampling
from jaxcap.core.numerics import loops
from jaxcap.core.tracing.derivatives import jvp_where
from jaxcap.core.tracing.gradients import guarded, without_derivative
from jaxcap.core.tracing.programs import expecting_long_run, program, with_effort
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.sharding import in_shard_map
from jaxcap.core.tracing.threads import call_safely
from jaxcap.core.tracing.traced import Traced, current, largest_array
from jaxcap.resampling import shortcuts
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import Layout, map_concrete, map_traced
from jaxcap.resampling.refits import Replicates, as_arrays, for_each_draw, refit_each, summary
from jaxcap.resampling.rows import Grouped
from jaxcap.resampling.schemes import Plan, draw
from jaxcap.resampling.shortcuts import Fitted
from jaxcap.resampling.uniform import batches_alike, for_each_key

_LONG = 1_000_000  # simple fits
_BLOCKS = 2  # the sampler gains from longer chunks than the refits, which cut theirs into blocks

Sampler = Callable[[jax.Array, Any, Estimate], Any]
Scheme = str | Sampler


def _key_of(key: jax.Array, number: jax.Array) -> jax.Array:
    return jax.random.fold_in(jax.random.clone(key), number)


def _redrawn(estimator: Estimator, frame: Any, draws: jax.Array, drop_above: jax.Array) -> Replicates:
    return summary(as_arrays(estimator(frame.redrawn(draws))), drop_above)


@program("block")
def _refit(
    replicate: Callable[..., Replicates], frame: Any, draws: jax.Array, drop_above: Any, block: int | None
) -> Replicates:
    return for_each_draw(lambda one: replicate(frame, one, drop_above), draws, block)


@program()
def _refit_own(
    replicate: Callable[..., Replicates], source: Any, key: jax.Array, drop_above: Any, which: Any
) -> Replicates:
    return for_each_key(lambda number: replicate(source, _key_of(key, number), drop_above), key)(which)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Sampled:
    """The user's sampler as a frame, whose draw is a replicate's number."""

    sampler: Sampler
    source: Any
    key: jax.Array

    def redrawn(self, number: jax.Array) -> Any:
        return self.sampler(_key_of(self.key, number), *self.source)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Job:
    """All that the replicates are computed from."""

    # A `Route`; a pytree that fits data; or the user's estimator, traced from the source or its frame,
    # a key or a draw, and `drop_above`.
    fit: Any
    source: Any  # a `Plan`; or for the user's sampler, `_Sampled` or the data and the estimate
    key: jax.Array
    drop_above: Any
    shape: shortcuts.Shape = dataclasses.field(metadata={"static": True})

    def chunk(self, which: Any, alone: bool = False) -> tuple[Replicates, Any]:
        """The replicates with these numbers, and on a `Route` which of them show its shortcut wrong.

        It takes two steps, so that all estimators share the sampler.
        """
        frame: Any
        if isinstance(self.source, Plan):
            unroll = self.shape.unroll and self.shape.block is None  # on a CPU the sampler gains nothing
            is_users = isinstance(self.fit, shortcuts.Route) and isinstance(self.fit.own_fit, PreparedProblem)
            with with_effort("less" if is_users else "full"):  # the refits then take most of the time
                frame, draws = self.source.frame, draw(self.source, self.key, which, unroll)
        elif isinstance(self.source, _Sampled):
            frame, draws = self.source, which
        else:
            return call_safely(_refit_own, self.fit, self.source, self.key, self.drop_above, which), None
        inputs = self.fit, frame, draws, self.drop_above
        if isinstance(self.fit, shortcuts.Route):
            # Called outside a trace, a built-in would raise an error for a sampler's bad data.
            alone &= isinstance(self.source, Plan) or isinstance(self.fit.own_fit, PreparedProblem)
            return call_safely(shortcuts.refit, *inputs, which, self.shape, alone)
        each = refit_each if isinstance(self.fit, Call | PreparedProblem) else _refit
        return call_safely(each, *inputs, self.shape.block), None

    def trusting(self, trusted: Any) -> "Job":
        return dataclasses.replace(self, fit=self.fit._replace(trusted=trusted))


def planned(fitted: Fitted, source: Plan, drop_above: Any) -> tuple[Any, Any]:
    """A `Job`'s fit and source, for a named scheme."""
    estimator, (size, cells, unseen, recapture) = fitted.estimator, without_derivative(source[1:5])
    source = Plan(source.frame, size, cells, unseen, recapture, source.strata)
    has_route = shortcuts.has_route(fitted)
    if (call := Call.of(estimator)) and not has_route:
        return call, source
    if has_route:
        usual, longer = fitted.padded(source)
        if way := shortcuts.route(usual, longer.frame, longer.blank(1)[..., 0]):
            return way, longer
    one = source.blank(1)[..., 0]
    try:
        return current(partial(_redrawn, estimator), source.frame, one, drop_above), source
    except (TypeError, AttributeError, KeyError, IndexError) as error:
        if not isinstance(source.frame, Grouped):
            raise
        raise DataError(
            "This estimator's replicates weight its rows, so a function in between must pass the data on "
            f"as they are. Do that work in the builder's own functions, or {OWN_SCHEME}."
        ) from error


def sampled(fitted: Fitted, sampler: Sampler, key: jax.Array, drop_above: Any) -> tuple[Any, Any]:
    """The same for the user's sampler."""
    estimator, source = fitted.estimator, (fitted.data, fitted.estimate)
    now = current(lambda *args: as_pytree(sampler(*args)), key, *source)
    now, source = guarded(now, source) if isinstance(now, Traced) else (now, source)
    if shortcuts.has_route(fitted) and batches_alike(key):
        frame = _Sampled(now, source, key)
        if way := shortcuts.route(fitted, frame, np.uint32(0)):
            return way, frame

    def replicate(source: Any, key: jax.Array, drop_above: Any) -> Replicates:
        return summary(as_arrays(estimator(now(key, *source))), drop_above)

    return current(replicate, source, key, drop_above), source


@program("replicates", "size", "devices")
def _in_one_program(job: Job, replicates: int, size: int, devices: tuple[Any, ...]) -> Replicates:
    def every(job: Job) -> tuple[Replicates, Any]:
        return map_traced(job.chunk, replicates, size, devices)

    return _by_route(every, job) if isinstance(job.fit, shortcuts.Route) else every(job)[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_route(every: Callable[[Job], tuple[Replicates, Any]], job: Job) -> Replicates:
    """A loop that runs once, or again if the shortcut proved wrong. Its body is compiled only once."""

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        results, wrong = every(job.trusting(trusted := state[1]))
        return trusted & wrong.any(), jnp.array(False), results

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(every, job)[0])
    return loops.while_loop(lambda state: state[0], attempt, (jnp.array(True), jnp.array(True), blank))[2]


@partial(_by_route.defjvp, symbolic_zeros=True)
def _through_own_fits(every: Callable[[Job], Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    """Only a fit of its own has derivatives through its root."""
    job, change = (dataclasses.replace(x, fit=x.fit.own_fit) for x in (*primals, *tangents))
    values, structure = jax.tree.flatten(job)
    return jvp_where(
        True, lambda x: every(jax.tree.unflatten(structure, x))[0], values, jax.tree.leaves(change)
    )


def refit_all(job: Job, replicates: int, needs: Resampling, layout: Layout) -> Replicates:
    drawn = (
        job.source.numbers_each
        if isinstance(job.source, Plan)
        else sum(map(np.size, jax.tree.leaves(job.source)))
    )
    numbers_each = drawn + max(needs.numbers, largest_array((job.fit, job.source)))
    if is_traced(job) or in_shard_map():
        size = layout.chunk_size(replicates, numbers_each, needs.work)
        return _in_one_program(job, replicates, size, layout.devices)
    # Most replicates of a `Route` cost no more than a simple fit.
    work: float = 1 if isinstance(job.fit, shortcuts.Route) else needs.work
    work /= _BLOCKS if isinstance(job.source, Plan) else 1

    def every(job: Job) -> tuple[Replicates, Any]:
        def chunk(job: Job, which: np.ndarray) -> tuple[Replicates, Any]:
            return job.chunk(which, alone=len(which) == replicates)

        return map_concrete(chunk, job, replicates, numbers_each, layout, work)

    with expecting_long_run(needs.work * replicates > _LONG):
        results, wrong = every(job)
        if wrong is not None and np.asarray(wrong).any():
            results, _ = every(job.trusting(np.False_))
    return results if isinstance(results[0], jax.Array) else jax.device_put(results)
