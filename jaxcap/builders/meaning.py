"""What a user's rows and N mean. An argument or a default says so. Code that casts doubt on it is refused."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcap.core.contracts import cell_counts_of, row_counts_of
from jaxcap.core.errors import DataError
from jaxcap.core.tracing.dataflow import holds_number, reads, sums_over
from jaxcap.core.tracing.traced import Traced, trace
from jaxcap.core.weighting import OwnCounts

IF_ANIMALS = (
    "If the rows are the animals seen, their number is random too: give each one's chance of being seen as "
    "detection=, which then gives N."
)
_IF_FIXED = "If the design set the rows, as with sites or passes, give fixed_rows=True."


def reads_counts(fn: Traced, params: Any, data: Any, *more: Any, beyond_seen: bool = False) -> bool:
    """Whether `fn(params, data, *more)` uses the data's counts, or for data that have none, any of them."""
    stand_in = object()
    marked = (
        jax.tree.map(lambda _: stand_in, data) if cell_counts_of(data) is None else data.recounted(stand_in)
    )
    marks = [x is stand_in for x in jax.tree.leaves((params, marked, more))]
    if not (uses := reads(fn, marks)) or not beyond_seen:
        return uses
    return reads(fn, marks, but=trace(lambda _, data, *more: data.seen, params, data, *more))


def counts_of_rows(
    given: bool | None, call: str, fn: Callable[[], Traced], rows: int | None, *args: Any
) -> Any:
    """The `Weighting.counts`, unless the user gave a column. `args` are those of the user's function."""
    own = row_counts_of(args[1])
    if own is None or len(own) != rows:
        if given:
            raise DataError(
                f"counts=True needs Histories or Frequencies, and a term of {call} for each of their rows."
            )
        return None
    # Terms that know only the number seen cannot be the totals of their rows.
    if given is None and reads_counts(fn(), *args, beyond_seen=True):
        raise DataError(
            f"{call} uses the data's counts, so it could mean two things. If a row's term is one animal's, "
            "give counts=True, and each is multiplied by its count. If the terms hold their counts already, "
            "give counts=False."
        )
    return OwnCounts(included=given is False)


def _rows(data: Any) -> set[int]:
    return {len(x) for x in jax.tree.leaves(data) if np.ndim(x) and len(x) > 1}


def check_size(size: Traced, params: Any, data: Any) -> None:
    """For plain data, whose errors take the number of rows as fixed."""
    if reads_counts(size, params, data) or any(holds_number(size, rows) for rows in _rows(data)):
        raise DataError(
            f"size= uses the data or their number of rows, so N's error would be too small. "
            f"{IF_ANIMALS} {_IF_FIXED}"
        )


def check_stacked(call: str, fn: Traced, rows: int | None) -> None:
    """Likewise for a sandwich that has N among its parameters."""
    if rows and rows > 2 and (holds_number(fn, rows) or sums_over(fn, rows)):
        raise DataError(
            f"N is a parameter, and {call} uses the number of rows or a sum over them, so N's error may be "
            f"too small. {IF_ANIMALS} {_IF_FIXED}"
        )
