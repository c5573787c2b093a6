"""The posterior as a pure JAX function."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxcap.core.numerics.floats import as_floats
from jaxcap.core.status import Status, first_status, is_ok
from jaxcap.core.tracing.programs import program, public
from jaxcap.core.tracing.settings import is_traced
from jaxcap.data import Data
from jaxcap.data.base import check_level
from jaxcap.plausible.models import Captures, Tally
from jaxcap.plausible.options import HIGHEST_CV, MAX_CV, check_ordered, checked_cv
from jaxcap.plausible.posterior import Curve, at_each_cv, posterior
from jaxcap.plausible.tallies import compact, tally_of

_CELLS_AT_ONCE = {"cpu": 64, "default": 32_768}  # each is fitted at 608 sizes and shapes
_FEW_OCCASIONS = 24  # up to here the cells are kept whole, so that other data need no new program


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PlausibleRange:
    """The posterior of N, as a pytree. Leading axes are those of the data.

    Attributes:
        N: Its median.
        ci: Its equal-tailed interval, on the last axis and not rounded.
        cv: The posterior mean of the CV of catchability. Over 0.75 `max_cv`, try a larger one.
        status: A `Status`. With one pass, or nothing caught, it is `NOT_IDENTIFIABLE`.
        weak: Whether the data say so little that the upper limit is mostly assumption.
        se: The posterior's standard deviation.
    """

    N: jax.Array
    ci: jax.Array
    cv: jax.Array
    status: jax.Array
    weak: jax.Array
    se: jax.Array

    @property
    def ok(self) -> jax.Array:
        """Whether the status is `OK` or `BOUNDARY`."""
        return is_ok(self.status)


def _missing(like: jax.Array) -> Any:
    return False if like.dtype == bool else jnp.nan


def _each_study(
    compute: Callable[..., Any], tally: Tally, invalid: Any, cv: Any, level: Any
) -> tuple[Any, Any]:
    """Its results, which are NaN where there are none, and the status. No failure spoils a gradient."""
    tally, batch = as_floats(tally), invalid.shape
    cv, level = (jnp.asarray(x, tally[0].dtype) for x in (cv, level))
    is_allowed = jnp.all((cv >= 0) & (cv <= HIGHEST_CV)) & (level > 0) & (level < 1)
    cv, level = jnp.where(is_allowed, cv, MAX_CV), jnp.where(is_allowed, level, 0.5)

    def one(member: tuple[Tally, jax.Array]) -> tuple[Any, jax.Array]:
        study = jax.tree.map(lambda x: x[None], member[0])
        status = first_status(
            (member[1] | ~is_allowed, Status.INVALID_DATA), (~study.can_tell[0], Status.NOT_IDENTIFIABLE)
        )
        found = compute(jax.tree.map(lambda x: jnp.where(is_ok(status), x, 1), study), cv, level)
        found = jax.tree.map(lambda x: jnp.where(is_ok(status), x[0], _missing(x)), found)
        return found, jnp.where(found.N <= study.seen[0], jnp.int32(Status.BOUNDARY), status)

    cells = np.prod(tally[1].shape[1:])
    in_chunks = {
        device: lambda *members, most=most: jax.lax.map(one, members, batch_size=int(max(most // cells, 1)))
        for device, most in _CELLS_AT_ONCE.items()
    }
    if invalid.size * cells <= min(_CELLS_AT_ONCE.values()) or invalid.size == 1:
        results = jax.vmap(one)((tally, invalid.ravel()))
    else:
        results = jax.lax.platform_dependent(tally, invalid.ravel(), **in_chunks)
    return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), results)


@program("ordered")
def _range(tally: Tally, invalid: Any, max_cv: Any, level: Any, ordered: bool) -> PlausibleRange:
    found, status = _each_study(partial(posterior, ordered=ordered), tally, invalid, max_cv, level)
    return PlausibleRange(status=status, **found._asdict())


@program("ordered")
def _curve(tally: Tally, invalid: Any, cv: Any, level: Any, ordered: bool) -> tuple[Curve, jax.Array]:
    return _each_study(partial(at_each_cv, ordered=ordered), tally, invalid, cv, level)


def _call(compiled: Any, data: Any, who: str, cv: Any, level: Any, ordered: Any) -> Any:
    check_level(level)
    tally = tally_of(data, who)
    is_captures = isinstance(tally, Captures)
    if is_captures and tally[0].shape[1] > _FEW_OCCASIONS and not is_traced(tally):
        tally = jax.tree.map(lambda x, dtype=tally[0].dtype: x.astype(dtype), compact(tally))
    invalid = data.invalid | (tally.seen != tally.seen).reshape(data.invalid.shape)
    return compiled(tally, invalid, cv, level * 1.0, check_ordered(ordered) and is_captures)


def curve_of(data: Any, cv: Any, level: Any, ordered: Any) -> tuple[Curve, jax.Array]:
    """What `sensitivity` shows, and the status at each CV."""
    return _call(_curve, data, "sensitivity", cv, level, ordered)


@public
def plausible_range(
    data: Data, max_cv: ArrayLike = MAX_CV, level: ArrayLike = 0.95, ordered: bool = True
) -> PlausibleRange:
    """The default answer: N, with an interval that holds even if animals differ more than the data can show.

    It is jaxcap's own, and is in none of the papers. It is the posterior median and the equal-tailed
    interval, averaged over animals that are alike, of two classes or beta in their chance of capture; over
    passes or occasions that differ; and over a lasting response to capture. It needs no bootstrap.

    Args:
        data: `Removals`, `Histories`, `OccasionCounts` with no losses, `Frequencies` or a `CaptureSequence`.
        max_cv: About the greatest CV of catchability to allow for. With 0 the animals are alike.
        level: The interval's level.
        ordered: False if the occasions have no order, as with lists, or capture can have no effect. Static.

    Examples:
        >>> import jaxcap as jc
        >>> found = jc.plausible_range(jc.Removals([90, 60, 40]))
        >>> print(found.N.astype(int), found.ci.astype(int))
        295 [230 491]
    """
    return _call(_range, data, "plausible_range", checked_cv(max_cv, "max_cv"), level, ordered)
