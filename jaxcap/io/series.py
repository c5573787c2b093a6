"""Tables with a row for each pass or occasion: which site each row is from, and in what order they come."""

import functools
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import NamedTuple

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.io import dates, names
from jaxcap.io.cells import readings
from jaxcap.io.table import Table

_ORDERING = ("date", "day", "week", "night", "sample", "period", "time", "month", "year")


class Series(NamedTuple):
    keys: list[str]
    groups: dict[tuple[str, ...], list[int]]
    column: str | None  # which puts a site's rows in order
    ordered: Callable[[list[int]], list[int]]


def _varies(table: Table, column: str) -> bool:
    return len({names.folded(cell) for cell in table.columns[column] if cell}) > 1


def _step_number(cell: str) -> int | None:
    """The number in `2`, `2.0`, `Pass 2` or `second`."""
    if found := readings(cell):
        value = next(iter(found.values()))
        return int(value) if value.is_integer() else None
    numbers = names.numbered(cell)[1]
    return numbers[0] if len(numbers) == 1 and not cell.startswith("#D") else None  # nor is #DIV/0! pass 0


def _keys(table: Table, steps: list[int | None] | None, used: Collection[str | None]) -> list[str]:
    """The columns with a site's usual names; and a year or a date too, if the passes repeat without it."""
    keys = [name for name in table.called(names.PLACES) if name not in used and _varies(table, name)]
    if steps is None:
        return keys

    def repeats(keys: list[str]) -> int:
        rows = zip(steps, *(table.columns[name] for name in keys), strict=True)
        return len(steps) - len(set(rows)) if all(all(table.columns[name]) for name in keys) else 0

    others = table.called(names.CLASSES)
    others += [
        name
        for name in table.columns
        if name not in table.called(names.REMARKS) and not table.is_numeric(name)
    ]
    for name in [name for name in dict.fromkeys(others) if name not in [*used, *keys]]:
        # A column that parts the sites leaves several passes in each.
        sites = set(zip(*(table.columns[key] for key in [*keys, name]), strict=True))
        if (
            repeats([*keys, name]) < repeats(keys)
            and 3 * len(sites) <= 2 * len(steps)
            and all(table.columns[name])
        ):
            keys.append(name)
    return sorted(keys, key=list(table.columns).index)


def series(table: Table, step: str, used: Collection[str | None]) -> Series:
    """`step` is "pass" or "occasion". A column that numbers them allows no gap, and one of dates does."""
    column = table.find(step, used)
    steps = list(map(functools.cache(_step_number), table.columns[column])) if column else None
    if column and steps and step not in table.options.use and steps.count(None) == len(steps):
        column, steps = None, None
    keys = [table.column(name) for name in table.options.by] or _keys(table, steps, [column, *used])
    groups = table.groups(keys, fill=True)
    if not table.options.passes:
        limits.check(
            min(map(len, groups.values())),
            limits.OCCASIONS,
            table.name,
            "passes" if step == "pass" else "occasions",
        )
    if len(groups) == len(table.rows) > 1 and not table.options.by:
        raise DataError(
            f"{table.name}: each {keys[0]!r} has one row, which cannot be all its {step} records. "
            "Name the columns that tell the sites apart with --by, or remove this one."
        )
    if column and steps:
        return Series(keys, groups, column, lambda rows: _by_number(table, column, steps, step, rows))
    for name in sorted(table.called(_ORDERING), key=lambda name: _ORDERING.index(table.plain[name])):
        if name not in [*keys, *used] and (when := _times(table, name, groups.values())):
            return Series(keys, groups, name, lambda rows: sorted(rows, key=when.__getitem__))
    return Series(keys, groups, None, list)


def _by_number(table: Table, column: str, steps: list, step: str, rows: list[int]) -> list[int]:
    for i in rows:
        if steps[i] is None:
            raise DataError(
                f"{table.place(i, column)}: {table.columns[column][i][:40]!r} is no {step} number."
            )
    rows = sorted(rows, key=steps.__getitem__)
    for a, b in pairwise(rows):
        if steps[a] == steps[b]:
            raise DataError(
                f"{table.place(b, column)}: {step} {steps[b]} is also in row {table.rows[a]}. If these are "
                "different sites, name the columns that tell them apart with --by."
            )
        if steps[b] > steps[a] + 1:
            raise DataError(
                f"{table.place(b, column)}: {step} {steps[b]} follows {steps[a]}. "
                f"Give every {step} a row, with 0 if nothing was caught."
            )
    return rows


def _times(table: Table, column: str, sites: Collection[list[int]]) -> list | None:
    """When each row was, if this column can tell."""
    cells = table.columns[column]
    if table.is_numeric(column):
        values, faults = table.parsed(column)
        choices = [] if faults or "" in cells else [values.tolist()]
    else:
        choices = [[found[cell] for cell in cells] for found in dates.readings(table, column).values()]
    for when in choices:
        if all(when[a] <= when[b] for rows in sites for a, b in pairwise(rows)):
            return when  # the rows are in order, however the dates are meant
    if not choices:
        return None
    if table.plain[column] != "date" and (not table.is_numeric(column) or len(table.called(_ORDERING)) > 1):
        return None  # a day of the month, or a month with no year, can start again
    if len(choices) > 1:
        dates.dates(table, column)
    for rows in sites:
        if len({choices[0][i] for i in rows}) < len(rows):
            row = next(
                b
                for a, b in pairwise(sorted(rows, key=choices[0].__getitem__))
                if choices[0][a] == choices[0][b]
            )
            raise DataError(
                f"{table.place(row, column)}: {cells[row]!r} comes twice, and the rows are not in order. "
                "Name the columns that tell the sites apart with --by, or number the rows in a column 'pass'."
            )
    table.notes.append(f"The rows are put in the order of {column!r}.")
    return choices[0]
