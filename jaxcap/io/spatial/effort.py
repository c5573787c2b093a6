"""When each trap was set, from the columns of their table."""

import re
from typing import NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.io.table import Table, dates, names

_STEMS = ("effort", "usage", "occasion", "occ", "night", "day", "week", "check", "", "o", "t", "d", "n")
_ENDS = (
    re.compile(r".*\b(set|setup|start|deploy|install|from|first)"),
    re.compile(r".*\b(retriev|end|remov|pull|collect|to\b|last)"),
)


class Effort(NamedTuple):
    values: np.ndarray | None  # by trap and occasion
    is_numbered: bool  # if not, one column stands for every occasion
    columns: list[str]
    notes: list[str]

    @property
    def occasions(self) -> int | None:
        return self.values.shape[1] if self.values is not None and self.is_numbered else None


def _numbers(table: Table, columns: list[str]) -> np.ndarray:
    each = [table.numbers(name) for name in columns]
    for name, values in zip(columns, each, strict=True):
        wrong = np.flatnonzero(~((values >= 0) & (values < 1e15)))
        table.refuse(wrong, name, "the effort is blank or negative. Write 0 if it was not set.")
    return np.column_stack(each)


def _days_set(table: Table, ends: list[str]) -> np.ndarray:
    for name in ends:
        table.refuse(np.flatnonzero(table.columns[name].blank), name, "the date is blank.")
    first, last = (table.columns[name].as_days(table.read_dates(name)) for name in ends)
    table.refuse(np.flatnonzero(last < first), ends[1], "the trap was taken in before it was set.")
    return np.floor(last) - np.floor(first) + 1


def effort_in(table: Table, besides: list[str]) -> Effort:
    """Dates are taken as each trap's share of the whole, since they need not line up with the occasions."""
    free = [name for name in table.columns if name not in besides]
    days = [name for name in free if len(names.numbered(name)[1]) == 3 and dates.readings([name])]
    stems = names.series(name for name in free if name not in days)
    if series := next(
        (sorted(stems[x], key=names.numbered) for x in _STEMS if len(stems.get(x, ())) > (x != "effort")), []
    ):
        if [names.numbered(x)[1] for x in series] != [(t + 1,) for t in range(len(series))]:
            raise DataError(
                f"{table.name}: the efforts must be numbered from 1, with none left out; got "
                f"{text.listed(series)}."
            )
        return Effort(_numbers(table, series), True, series, [])
    if named := [name for name in free if names.plain(name) == "effort"]:
        return Effort(_numbers(table, named[:1]), False, named[:1], [])
    dated = [name for name in free if table.kind(name) == "date"]
    ends = [next((x for x in dated if end.match(names.spaced(x))), "") for end in _ENDS]
    if used := days or [x for x in free if table.kind(x) == "effort" and table.is_numeric(x)][:1]:
        total = _numbers(table, used).sum(axis=1)
    elif all(used := ends):
        total = _days_set(table, ends)
    else:
        return Effort(None, False, [], [])
    note = f"Each trap's effort is in proportion to its time set, by {text.listed(used, 2)}."
    return Effort(total[:, None] / (total.max() or 1), False, used, [note])
