"""A survey's occasions. Its log shows only those on which something was caught."""

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.io.captures.occasions import NEVER_EMPTY, When
from jaxcap.io.table import Table

_EARLY = 3  # an occasion's number, before which a sparse log is taken to have caught nothing


def times_of(table: Table, column: str, when: When, rows: np.ndarray, of_effort: int | None) -> np.ndarray:
    """Of each, from the survey's rows. `of_effort` is how many the traps have an effort for."""
    times, told = np.unique(when.occasion[rows]), table.options.occasions or of_effort
    if of_effort and told != of_effort:
        raise DataError(f"--occasions is {told}, but the traps have the effort of {of_effort}.")
    is_counted = not when.dated and not (times % 1).any() and times[0] >= 1
    is_sparse = len(rows) < NEVER_EMPTY * len(times)
    from_one = times[-1] <= told if told else bool(table.implied) or (is_sparse and times[0] <= _EARLY)
    if is_counted and from_one:
        limits.check(times[-1], limits.OCCASIONS, table.name, "occasions")
        return np.arange(1.0, (told or times[-1]) + 1)
    step = table.options.occasion_length or 1
    steps = (times - times[0]) / step
    span = round(steps[-1]) + 1
    is_even = (
        (when.spaced or is_counted)
        and np.allclose(steps, steps.round())
        and span <= (told or limits.OCCASIONS)
    )
    if told == len(times) or not (told or (is_even and is_sparse)):
        return times
    if told and told < (span if is_counted else len(times)):
        raise DataError(
            f"{table.place(rows[when.occasion[rows].argmax()], column)}: there were only {told} occasions."
        )
    if of_effort and not (is_even and span == told):
        raise DataError(
            f"{table.name}: its {len(times)} occasions do not line up with the {told} columns of effort. "
            "Number them from 1."
        )
    if is_even:
        return times[0] + step * np.arange(told or span)
    return np.append(times, times[-1] + 1 + np.arange((told or 0) - len(times)))
