"""Refit a chunk of replicates from the estimate, and give only the stragglers a fit of their own."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcap.builders.builder import Builder, is_batch
from jaxcap.builders.prepared import SLOTS, PreparedProblem
from jaxcap.core.columns import as_pytree
from jaxcap.core.estimate import Estimate, Estimator, Likelihood, Params
from jaxcap.core.numerics import loops, tolerance
from jaxcap.core.solve.batch import (
    BATCH,
    LEFT_BEHIND,
    LEFT_BY_UNROLLED,
    Find,
    Refit,
    Shortcut,
    refit_near,
    shared_inverses,
)
from jaxcap.core.status import Status
from jaxcap.core.tracing.programs import has_runner, program, with_effort
from jaxcap.core.tracing.settings import is_stepping, is_traced
from jaxcap.core.tracing.sharding import has_mesh, on_the_mesh
from jaxcap.core.tracing.unroll import unrolled
from jaxcap.resampling.calls import Call
from jaxcap.resampling.chunks import Layout, in_blocks
from jaxcap.resampling.refits import Replicates, one_estimate, refit_each, summary
from jaxcap.resampling.rows import Grouped, Rows
from jaxcap.resampling.schemes import Plan

# Stragglers are fitted one part in so many of a chunk at a time, and no fewer than keep the device busy.
_SHARE, _FEWEST_SLOTS, _FILLS_A_CARD = 64, 48, 2**18
# So many stragglers go one by one through the program that fitted the data, and nothing more is compiled.
_A_FEW, _FOR_ONE_ANSWER = 100, 1000
_MANY = 20_000  # replicates. More are worth code that is slower to compile and quicker to run
_RARE = 0.01  # a share of stragglers
_FIRST_CHECKED = 64  # replicates, which are fitted both ways


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _OfModel:
    """A built-in model's shortcut."""

    model: Likelihood
    params: Params

    def __call__(self, data: Any, find: Find) -> Refit:
        return self.model.refit_near(self.params, data, find)


class Route(NamedTuple):
    """The two ways to fit a replicate's data. Each is a pytree."""

    shortcut: Shortcut
    inverses: list[jax.Array]
    own_fit: Callable[[Any], Estimate]
    trusted: Any = np.True_  # if not, every replicate gets a fit of its own


class Shape(NamedTuple):
    """What the programs must know as they are traced."""

    sized: bool  # as `Estimate.sized`
    block: int | None  # how many replicates the processor's cache holds. None on an accelerator
    unroll: bool  # as `Fitted.unroll`

    @classmethod
    def of(cls, estimate: Estimate, source: Any, layout: Layout, unroll: bool = False) -> "Shape":
        needs, drawn = estimate.resampling, source.numbers_each if isinstance(source, Plan) else 0
        return cls(estimate.sized, layout.block(drawn + needs.numbers, needs.work), unroll)


def builder_of(estimator: Estimator) -> Builder | None:
    """None if a function of the user's stands around it, since that may do anything to data or estimate."""
    while isinstance(estimator, functools.partial) and not (estimator.args or estimator.keywords):
        estimator = estimator.func
    return estimator if isinstance(estimator, Builder) and estimator.has_shortcut else None


class Fitted(NamedTuple):
    """An estimator, its data and its estimate."""

    estimator: Estimator
    data: Any
    estimate: Estimate
    prepared: PreparedProblem | None = None  # for a builder's, so that its functions are traced only once
    unroll: bool = False  # whether its replicates' short axes are written out

    @classmethod
    def of(cls, estimator: Estimator, data: Any) -> "Fitted":
        data = on_the_mesh(as_pytree(data))
        if (builder := builder_of(estimator)) is None or is_batch(data):
            return cls(estimator, data, one_estimate(estimator, data))
        return cls(estimator, data, builder.fitted(prepared := builder.prepare(data)), prepared)

    def padded(self, source: Plan) -> tuple["Fitted", Plan]:
        """Both with plain data as long as they were in the fit, so that another length compiles nothing."""
        builder, frame = builder_of(self.estimator), source.frame
        is_plain = isinstance(frame, Grouped) or (isinstance(frame, Rows) and frame.strata is None)
        if not (builder and self.prepared and is_plain and source.strata is None):
            return self, source
        prepared = builder.padded(self.prepared)
        if (real := prepared.problem.weighting.real) is None:
            return self, source
        return self._replace(prepared=prepared), source.padded(prepared.problem.data, real)

    def for_bootstrap(self, replicates: int, layout: Layout) -> "Fitted":
        """On a CPU, a built-in's bracketed search takes half the time of its unrolled steps."""
        gains = self.prepared is not None or (layout.wide and _in_fixed_steps(self.estimator) is not None)
        return self._replace(unroll=gains and replicates > _MANY)


def _in_fixed_steps(estimator: Estimator) -> Shortcut | None:
    call = Call.of(estimator)
    return call.fn.shortcut(**dict(call.options)) if call and hasattr(call.fn, "shortcut") else None


def has_route(fitted: Fitted) -> bool:
    """Whether the estimator has a shortcut, and the estimate may be a root to start from."""
    estimator, estimate = fitted.estimator, fitted.estimate
    if is_stepping() or has_mesh():
        return False
    if estimate.is_vector:
        is_root = is_traced(estimate.near) or all(
            np.isfinite(x).all() for x in jax.tree.leaves(estimate.near)
        )
        return bool(is_root and Call.of(estimator) and estimate.likelihood.has_shortcut)
    if not is_traced(estimate.status) and np.asarray(estimate.status) != Status.OK:
        return False
    of_model = Call.of(estimator) and estimate.likelihood.has_shortcut
    return bool(builder_of(estimator) or of_model or fitted.unroll)


def route(fitted: Fitted, frame: Any, draw: Any) -> Route | None:
    """For an estimator that `has_route`, and replicates like `frame.redrawn(draw)`."""
    estimator, data, estimate, original, _ = fitted
    if (builder := builder_of(estimator)) is None or original is None:
        of_model = _OfModel(estimate.likelihood, estimate.near or estimate.params)
        shortcut: Any = _in_fixed_steps(estimator) if fitted.unroll else of_model
        return Route(shortcut, _inverses(shortcut, data), Call.of(estimator))  # type: ignore[arg-type]
    if (prepared := builder.prepare_for(jax.eval_shape(_data_of.jitted, frame, draw), original)) is None:
        return None
    with with_effort(original.effort()):
        start, inverses = _free_with_inverses(original, estimate.params)
    return Route(prepared.near(start), inverses, prepared)


@program()
def _free_with_inverses(prepared: PreparedProblem, params: Params) -> tuple[jax.Array, list[jax.Array]]:
    prepared, params = jax.lax.stop_gradient((prepared, params))
    start = prepared.space.free(prepared.size.without_totals(params))
    return start, shared_inverses(prepared.near(start), prepared.problem.data)


@program()
def _inverses(shortcut: Shortcut, data: Any) -> list[jax.Array]:
    return shared_inverses(*jax.lax.stop_gradient((shortcut, data)))


@program("shape")
def together(
    shortcut: Shortcut, inverses: Any, frame: Any, draws: jax.Array, drop_above: Any, shape: Shape
) -> tuple[Replicates, jax.Array]:
    """Each replicate's results, and whether it is a straggler."""
    left_behind = LEFT_BY_UNROLLED if shape.unroll and shape.block else LEFT_BEHIND

    def one(draw: jax.Array) -> tuple[Replicates, jax.Array]:
        (N, params, seen, _, whole), settled = refit_near(
            shortcut, inverses, frame.redrawn(draw), left_behind
        )
        ok = jnp.int32(Status.OK)
        found = Estimate(N=N, se=N, params=params, cov=N, seen=seen, status=ok, sized=shape.sized)
        return summary(whole or found, drop_above), ~settled

    each = functools.partial(unrolled, one) if shape.unroll else one
    return in_blocks(jax.vmap(each, in_axes=-1, axis_name=BATCH), draws, shape.block)


@program("shape")
def _stragglers(
    own_fit: Any, frame: Any, draws: jax.Array, drop_above: Any, results: Any, left: jax.Array, shape: Shape
) -> Replicates:
    def block(which: jax.Array) -> Replicates:
        return refit_each(own_fit, frame, jnp.take(draws, which, axis=-1, mode="clip"), drop_above, None)

    fewest = _FEWEST_SLOTS if shape.block else max(min(len(left) // 4, _FILLS_A_CARD), _FEWEST_SLOTS)
    slots = max(len(left) // _SHARE, fewest)
    return loops.redo_where(left, block, results, min(slots, shape.block or slots, len(left)))


@program()
def _data_of(frame: Any, draw: jax.Array) -> Any:
    return frame.redrawn(draw)


def _one_by_one(own_fit: Any, frame: Any, draws: Any, drop_above: Any, results: Any, left: Any) -> Replicates:
    draws, results = np.asarray(draws), jax.tree.map(np.array, results)
    for i in np.flatnonzero(left):
        found = summary(own_fit(_data_of(frame, draws[..., i])), drop_above)
        jax.tree.map(lambda whole, x, i=i: whole.__setitem__(i, np.asarray(x)), results, found)
    return results


@program()
def _datasets(frame: Any, draws: jax.Array) -> Any:
    return jax.vmap(frame.redrawn, in_axes=-1)(draws)


@program()
def _summaries(estimates: Estimate, drop_above: Any) -> Replicates:
    return jax.vmap(summary, (0, None))(estimates, drop_above)


def _in_turn(
    own_fit: PreparedProblem, frame: Any, draws: Any, drop_above: Any, results: Any, left: Any
) -> Replicates:
    """The same for a builder's small data, `SLOTS` at a time."""
    draws, results, places = np.asarray(draws), jax.tree.map(np.array, results), np.flatnonzero(left)
    for some in np.split(places, range(SLOTS, len(places), SLOTS)):
        with with_effort("none"):
            _, each = own_fit.in_turn(_datasets(frame, draws[..., np.resize(some, SLOTS)]), len(some))
            found = _summaries(each, drop_above)
        for whole, x in zip(*map(jax.tree.leaves, (results, found)), strict=True):
            whole[some] = np.asarray(x)[: len(some)]
    return results


@program()
def _differ(quick: Replicates, own: Replicates, settled: jax.Array) -> jax.Array:
    def apart(a: jax.Array, b: jax.Array) -> jax.Array:
        a, b = (jnp.where(settled[:, None], x.reshape(len(x), -1), jnp.nan) for x in (a, b))
        spread = jnp.nanstd(a, axis=0, keepdims=True)
        within = tolerance.same_estimate(a) * spread + tolerance.amplified_rounding(a) * jnp.abs(a)
        return jnp.any(jnp.abs(a - b) > within, axis=1)

    numbers = jax.tree.leaves(jax.tree.map(apart, quick[:2], own[:2]))
    return jnp.stack([*numbers, settled & (quick[2] != own[2])]).any(axis=0)


def _is_checked(which: Any) -> Any:
    """The first few, and then ever fewer."""
    return (which < _FIRST_CHECKED) | ((which < 2**14) & (which % 256 == 0)) | (which % 2048 == 0)


def refit(
    way: Route, frame: Any, draws: jax.Array, drop_above: Any, which: Any, shape: Shape, alone: bool
) -> tuple[Replicates, Any]:
    """The results of the replicates numbered `which`, and for each whether it shows the shortcut wrong.

    A user's equations may have several roots, so a sample of the replicates is fitted both ways. They may
    be `alone` in their bootstrap.
    """
    inputs, is_users = (frame, draws, drop_above), isinstance(way.own_fit, PreparedProblem)

    def for_fits(count: float) -> Any:
        return with_effort(way.own_fit.effort(count) if isinstance(way.own_fit, PreparedProblem) else "full")

    with for_fits(len(which) if alone else np.inf):
        quick, left = together(way.shortcut, way.inverses, *inputs, shape)
    traced = is_traced((left, which, way.trusted))
    left = left if traced else np.asarray(left)
    redo = left | ~way.trusted | (is_users & _is_checked(which))
    few = (_FOR_ONE_ANSWER if has_runner() else _A_FEW) if alone and shape.block else 0
    own_fit = way.own_fit
    is_rare = not traced and redo.sum() <= max(few, _RARE * len(redo) + _A_FEW)
    if is_rare and isinstance(own_fit, PreparedProblem) and own_fit.takes_turns:
        results = _in_turn(own_fit, *inputs, quick, redo) if redo.any() else quick
    elif traced or redo.sum() > few:
        # Code that is not optimised would hold up a chunk that has many of them.
        with for_fits(redo.sum() if not traced and (alone or left.mean() <= _RARE) else np.inf):
            results = _stragglers(way.own_fit, *inputs, quick, redo, shape)
    else:
        with for_fits(1):  # as the data were fitted, so that it is the same code
            results = _one_by_one(way.own_fit, *inputs, quick, redo) if redo.any() else quick
    with with_effort("none"):
        return results, _differ(quick, results, ~left) if is_users else left & False
