"""Plain data padded to a usual length, so that a row more or fewer compiles nothing."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcap.builders.prepared import PreparedProblem
from jaxcap.core.contracts import Checked, HasSeen
from jaxcap.core.tracing.padding import Padded, for_padded
from jaxcap.core.tracing.programs import is_outermost
from jaxcap.core.tracing.settings import is_stepping
from jaxcap.core.tracing.sharding import has_mesh
from jaxcap.core.tracing.traced import Traced

_MOST_ROWS = 2**17  # with more, a fit takes longer than compiling it


def usual_length(rows: int) -> int:
    """More than `rows`, by at most an eighth or 8."""
    step = max(8, 2 ** (rows.bit_length() - 4))
    return (rows // step + 1) * step


def with_rows(tree: Any, rows: int, length: int) -> Any:
    """With the last row repeated, in each array that has so many."""

    def pad(x: Any) -> Any:
        return np.asarray(x)[np.minimum(np.arange(length), rows - 1)] if np.shape(x)[:1] == (rows,) else x

    return jax.tree.map(pad, tree)


def _is_traced(x: Any) -> bool:
    return isinstance(x, Traced)


@functools.lru_cache(256)
def _known(structure: Any, types: Any) -> dict[str, Any]:
    return {}


def _functions(short: PreparedProblem, long: Callable[[], PreparedProblem], real: np.ndarray) -> Any:
    """`for_padded` of each of the user's functions, or None if one cannot be padded."""
    try:
        pairs = zip(
            *(filter(_is_traced, jax.tree.leaves(x, _is_traced)) for x in (short, long())), strict=True
        )
        return [for_padded(a, b, real) for a, b in pairs]
    except Exception:  # a function that holds an array of the true length may fail in any way
        return None


def padded(prepared: PreparedProblem, prepare: Callable[[Any], PreparedProblem]) -> PreparedProblem:
    """The same problem, or one that is padded and has the same fit. `prepare` makes one from data."""
    data, weighting = prepared.problem.data, prepared.problem.weighting
    lengths = {len(x) for x in jax.tree.leaves(data) if np.ndim(x)}
    is_concrete = is_outermost() and not (is_stepping() or has_mesh())
    if not is_concrete or isinstance(data, Checked | HasSeen) or len(lengths) != 1:
        return prepared
    if not 0 < (rows := lengths.pop()) <= _MOST_ROWS or weighting.repeats is not None:
        return prepared
    real = np.arange(usual_length(rows)) < rows
    longer = functools.partial(with_rows, rows=rows, length=len(real))
    leaves, structure = jax.tree.flatten(prepared)
    known = _known(structure, tuple(map(jax.typeof, leaves)))
    if "functions" not in known:
        known["functions"] = _functions(prepared, lambda: prepare(longer(data)), real)
    if known["functions"] is None:
        return prepared
    each = iter(known["functions"])
    result = jax.tree.map(
        lambda x: Padded(next(each), x.arrays, x.numbers) if _is_traced(x) else x,
        prepared,
        is_leaf=_is_traced,
    )

    def columns(owner: Any) -> Any:
        return jax.tree.map(lambda x: x if callable(x) else longer(x), owner, is_leaf=callable)

    weighting = dataclasses.replace(columns(result.problem.weighting), real=real)
    problem = dataclasses.replace(result.problem, data=longer(data), weighting=weighting)
    return dataclasses.replace(result, problem=problem, size=columns(result.size))
