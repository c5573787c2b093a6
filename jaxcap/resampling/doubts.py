"""Tests of the guess that a named scheme redraws what is random to a user's estimator."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxcap.core.errors import OWN_SCHEME, DataError
from jaxcap.core.estimate import Estimate, Estimator
from jaxcap.core.numerics import tolerance
from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.status import Status
from jaxcap.core.tracing.programs import FEW_NUMBERS, program, with_effort
from jaxcap.core.tracing.settings import is_traced
from jaxcap.core.tracing.traced import current
from jaxcap.data import Histories
from jaxcap.data.base import namespace
from jaxcap.resampling import intervals
from jaxcap.resampling.rows import InPlace, Rows
from jaxcap.resampling.schemes import Plan

_ENOUGH = 20  # replicates, which are not all alike by chance

_ORDER = (
    "The estimate changes when the rows are shuffled, so the bootstrap cannot redraw them as independent "
    "units. If the function closes over an array with a value for each row, put that array in the data. If "
    "the rows are passes, use jaxcap.Removals(catch, effort, pass_covariates={...}). Otherwise "
    f'{OWN_SCHEME}, or give scheme="conditional" to redraw the rows all the same.'
)
_COUNTS = (
    "The bootstrap redraws the counts of the histories, but this estimator does not take a row with a count "
    "of 2 for two animals. Multiply each row's part by data.counts, and keep its values among the "
    f"covariates. Otherwise {OWN_SCHEME}."
)
_NUMBER = (
    "N grows with the number of rows, which the bootstrap keeps fixed, so its error would be too small. If "
    "the rows are the animals seen, hold them as jaxcap.Frequencies or Histories, or use a builder with "
    'detection=. If the design set the rows, give scheme="conditional".'
)
_CONSTANT = (
    "The replicates do not vary, so the estimator does not read what the bootstrap redraws. Let it read the "
    f"counts or the rows from its data, or {OWN_SCHEME}."
)


def _values(estimate: Estimate) -> tuple[Any, Any]:
    return estimate.N, estimate.params


def _flat(tree: Any) -> jax.Array:
    return ravel_pytree(as_floats(tree))[0]


@program()
def _errors(replicates: Any, se: jax.Array, cov: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Of N and each parameter: the replicates' spread, and the formula's where there is one."""
    spread = _flat(jax.tree.map(lambda x: intervals.deviation(as_floats(x), 0), replicates))
    formula = jnp.append(se, jnp.sqrt(jnp.diag(cov))) if cov.ndim == 2 else spread[:0]
    return spread, formula if formula.shape == spread.shape else jnp.full_like(spread, jnp.nan)


@program()
def _same(a: Any, b: Any, errors: tuple[jax.Array, jax.Array]) -> jax.Array:
    a, b = _flat(a), _flat(b)
    scale = jnp.abs(a) + jnp.nan_to_num(jnp.fmin(*errors), posinf=0)
    return jnp.all(
        (jnp.abs(a - b) <= tolerance.same_estimate(a) * scale) | ~(jnp.isfinite(a) | jnp.isfinite(b))
    )


@program()
def _is_constant(
    values: Any, status: jax.Array, errors: tuple[jax.Array, jax.Array], cells: Any
) -> jax.Array:
    spread, formula = errors
    rounding = tolerance.amplified_rounding(spread) * jnp.abs(_flat(values))
    # In float32 a real spread can be as small as that, but it is then of the formula's size.
    varies = spread > jnp.where(formula > 0, jnp.clip(rounding, 1e-6 * formula, 0.1 * formula), rounding)
    should = jnp.all(status == Status.OK) & jnp.any(formula > 0) & (cells > 1)
    return should & ~varies.any() & jnp.isfinite(spread).any()


@program()
def _each(fit: Callable[[Any], Any], datasets: Any) -> list[Any]:
    found = jax.lax.map(fit, jax.tree.map(lambda *x: jnp.stack(x), *datasets))  # so that it compiles once
    return [jax.tree.map(lambda x, i=i: x[i], found) for i in range(len(datasets))]


def _refitted(estimator: Estimator, estimate: Estimate, datasets: list[Any]) -> list[Any]:
    def fit(data: Any) -> Any:
        try:
            return _values(estimator(data))
        except DataError:
            return jax.tree.map(lambda x: np.full(np.shape(x), np.nan), _values(estimate))

    if is_traced(estimate) and len(datasets) > 1:
        return _each(current(lambda data: _values(estimator(data)), datasets[0]), datasets)
    return list(map(fit, datasets))


def _shuffled(frame: Rows) -> Any:
    """With each row moved to the place of another in its stratum."""
    xp, chance = namespace(frame.strata), np.random.default_rng(0).permutation(frame.count)
    strata = np.zeros(frame.count, int) if frame.strata is None else frame.strata
    order = xp.lexsort((chance, strata))
    ranked, place = strata[order], np.arange(frame.count)
    first, end = (xp.searchsorted(ranked, ranked, side=side) for side in ("left", "right"))
    later = xp.where(place + 1 < end, place + 1, first)
    return frame.redrawn(order[later][xp.argsort(order)])


def _grows_with_rows(estimator: Estimator, estimate: Estimate, frame: Rows) -> Any:
    """Whether N is half as large again, or more, when every row is there twice."""
    twice = frame.redrawn(np.tile(np.arange(frame.count), 2))
    try:
        N = estimator(twice).N
    except (TypeError, ValueError):  # it holds an array of the true length, which the other test finds
        return np.False_
    return np.any(N > 1.5 * estimate.N) & np.all(~(estimate.N <= 0))


def _two_ways(data: Histories) -> list[Histories]:
    """Some rows' animals given other rows' histories: by moving their counts, and by copying the rows."""
    rows = len(data.counts)
    order, some = np.random.default_rng(0).permutation(rows), min(max(rows // 4, 1), rows // 2)
    source = np.arange(rows)
    source[order[:some]] = order[some : 2 * some]
    copied = jax.tree.map(
        lambda x: x[source], {"matrix": data.matrix, "covariates": data.covariates, "lost": data.lost}
    )
    return [InPlace(data, source).redrawn(data.counts), data.replace(**copied)]


def doubts(
    estimator: Estimator, data: Any, estimate: Estimate, plan: Plan, replicates: Any, chosen: bool
) -> dict[str, Any]:
    """What to tell the user, and whether it holds. A `chosen` scheme may ignore the rows' order."""
    values, frame, found = _values(estimate), plan.frame, {}
    with with_effort("none" if len(replicates[0]) <= FEW_NUMBERS else "full"):
        errors = _errors(*jax.lax.stop_gradient((replicates, estimate.se, estimate.cov)))
    if isinstance(frame, Rows) and not chosen:
        found[_ORDER] = ~_same(values, *_refitted(estimator, estimate, [_shuffled(frame)]), errors)
        if estimate.sized and estimate.solver is None:  # a builder has asked already
            found[_NUMBER] = _grows_with_rows(estimator, estimate, frame)
    if isinstance(frame, Histories | InPlace):
        moved, copied = _refitted(estimator, estimate, _two_ways(data))
        sound = _same(moved, copied, errors)
        if isinstance(frame, InPlace):  # one that knows a row by its place reads the counts alone
            distinct = (plan.cells > 0).sum() == (data.cells > 0).sum()
            sound |= _same(values, copied, errors) & distinct
        found[_COUNTS] = ~sound
    if len(replicates[0]) >= _ENOUGH:
        cells = plan.cells if is_traced(plan.cells) else np.asarray(plan.cells)
        found[_CONSTANT] = _is_constant(values, estimate.status, errors, (cells > 0).sum())
    return found


def unless_doubted(faults: dict[str, Any], results: Any) -> Any:
    """Raise the first fault that holds. Traced, it makes every replicate `INVALID_DATA`."""
    for words, holds in faults.items():
        if not is_traced(holds) and holds:
            raise DataError(words)
    if not is_traced(faults):
        return results
    wrong = jnp.stack(list(faults.values())).any()
    samples, params = jax.tree.map(lambda x: jnp.where(wrong, jnp.nan, x), results[:2])
    return samples, params, jnp.where(wrong, jnp.int32(Status.INVALID_DATA), results[2]), results[3] & ~wrong
