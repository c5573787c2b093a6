"""Removal data from a file or from typed lists."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.removals import Removals, find_fault
from jaxcap.io.table import Table, parse_number, read_table

_GROUPS = ("site", "species", "stream", "reach", "station", "section", "group")
_ORDERS = ("pass", "occasion")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


class Reading(NamedTuple):
    data: Removals
    notes: list[str]  # on what was read and what was left


def choose_passes(passes: str | None, count: int) -> range:
    """The positions that a range such as "17-33" or "17-" picks, counting passes from 1."""
    if passes is None:
        return range(count)
    match = re.fullmatch(r"\s*(\d{1,9})\s*-\s*(\d{0,9})\s*", passes)
    if not match:
        raise DataError(f"--passes takes the first and the last pass, such as 17-33; got {passes!r}.")
    first, last = int(match[1]), int(match[2] or count)
    if not 1 <= first <= last <= count:
        raise DataError(f"--passes {passes} is not a rising range within the passes given, 1-{count}.")
    return range(first - 1, last)


def _build(
    catch: Sequence[str], effort: Sequence[str] | None, passes: str | None, place: Callable[[int, str], str]
) -> Reading:
    """Check the chosen passes alone, and name any fault by its place in the source."""
    chosen = choose_passes(passes, len(catch))
    u = np.array([parse_number(catch[k], place(k, "catch")) for k in chosen])
    e = np.array([1.0 if effort is None else parse_number(effort[k], place(k, "effort")) for k in chosen])
    if fault := find_fault(u, e):
        raise DataError(f"{place(chosen[fault.at[0]], fault.column)}: {fault.cause}")
    if np.isnan(u).all():
        raise DataError(f"{place(chosen[0], 'catch')}: every catch is blank.")
    notes = []
    if chosen.start:
        notes.append(f"N is the number there just before pass {chosen.start + 1}.")
    if blank := np.isnan(u).sum():
        notes.append(
            f"The catch is blank from pass {chosen.stop - blank + 1} on, which is taken as not made."
        )
    if len(u) > 3 and u[-1] == u[:-1].sum() > 0:
        notes.append("The last catch equals the sum of the others. If it is a total, leave it out.")
    return Reading(Removals(u, e), notes)


def from_lists(catch: str, effort: str | None, passes: str | None) -> Reading:
    """From numbers typed with commas between them."""
    catches, efforts = catch.split(","), None if effort is None else effort.split(",")
    if efforts is not None and len(efforts) != len(catches):
        short = "--effort" if len(efforts) < len(catches) else "--catch"
        raise DataError(
            f"{short}, pass {min(len(efforts), len(catches)) + 1}: no value is given. "
            f"--catch has {len(catches)} and --effort has {len(efforts)}."
        )
    for k, cell in enumerate(catches):
        if re.fullmatch(r"0\d\d", cell):
            raise DataError(
                f"--catch, pass {k + 1}: {cell!r} looks like the end of a number with a comma in it."
            )
    return _build(catches, efforts, passes, lambda k, column: f"--{column}, pass {k + 1}")


def from_example(data: Removals, passes: str | None) -> Reading:
    catch, effort = ([str(x) for x in column] for column in (data.catch, data.effort))
    return _build(catch, effort, passes, lambda k, _: f"Pass {k + 1}")


def _check_one_series(table: Table) -> None:
    """Refuse a table whose rows are not the passes of one study, in order."""
    for row in table.rows:
        for column, cell in row.cells.items():
            if _TOTAL.fullmatch(cell):
                raise DataError(f"{table.place(row, column)}: this row is a total, not a pass. Leave it out.")
    for column in table.columns:
        filled = [row for row in table.rows if row.cells[column]]
        for above, row in pairwise(filled):
            old, new = above.cells[column], row.cells[column]
            if column in _GROUPS and new.lower() != old.lower():
                raise DataError(
                    f"{table.place(row, column)}: {new!r} is a second {column}. Give one in a file."
                )
            if column in _ORDERS and old.isdecimal() and new.isdecimal() and float(new) != float(old) + 1:
                raise DataError(
                    f"{table.place(row, column)}: {column} {new} follows {old}. "
                    "The rows must be the passes of one site, in order and with none missing."
                )


def from_file(path: Path, passes: str | None) -> Reading:
    """From a CSV file with a row for each pass, a column `catch`, and `effort` if effort varied."""
    table = read_table(path)
    if "catch" not in table.columns:
        found = ", ".join(repr(name[:30]) for name in table.columns[:12])
        raise DataError(f"{path}: no column is named 'catch'. The first row has {found}.")
    left = [name for name in table.columns if name not in ("catch", "effort")]
    if "effort" not in table.columns and (near := [name for name in left if "effort" in name]):
        raise DataError(
            f"{path}, column {near[0]!r}: name it 'effort' to use it, or remove it if effort was equal."
        )
    if not table.rows:
        raise DataError(f"{path}: there are no rows under the column names.")
    _check_one_series(table)
    catch = [row.cells["catch"] for row in table.rows]
    effort = [row.cells["effort"] for row in table.rows] if "effort" in table.columns else None
    data, notes = _build(
        catch, effort, passes, lambda k, column: f"{table.place(table.rows[k], column)} (pass {k + 1})"
    )
    if left:
        notes.append(f"Columns not used: {', '.join(map(repr, left))}.")
    return Reading(data, notes)
