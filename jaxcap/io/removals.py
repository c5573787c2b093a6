"""Removal data from a file or from typed lists."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.removals import Removals, find_fault
from jaxcap.io.table import Reading, parse_number, read_table, typed_list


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
    catches, efforts = typed_list(catch, "--catch", "pass"), None if effort is None else effort.split(",")
    if efforts is not None and len(efforts) != len(catches):
        short = "--effort" if len(efforts) < len(catches) else "--catch"
        raise DataError(
            f"{short}, pass {min(len(efforts), len(catches)) + 1}: no value is given. "
            f"--catch has {len(catches)} and --effort has {len(efforts)}."
        )
    return _build(catches, efforts, passes, lambda k, column: f"--{column}, pass {k + 1}")


def from_example(data: Removals, passes: str | None) -> Reading:
    catch, effort = ([str(x) for x in column] for column in (data.catch, data.effort))
    return _build(catch, effort, passes, lambda k, _: f"Pass {k + 1}")


def from_file(path: Path, passes: str | None) -> Reading:
    """From a CSV file with a row for each pass, a column `catch`, and `effort` if effort varied."""
    table = read_table(path)
    if "catch" not in table.columns:
        raise DataError(f"{path}: no column is named 'catch'. The first row has {table.names}.")
    left = [name for name in table.columns if name not in ("catch", "effort")]
    if "effort" not in table.columns and (near := [name for name in left if "effort" in name]):
        raise DataError(
            f"{path}, column {near[0]!r}: name it 'effort' to use it, or remove it if effort was equal."
        )
    table.check_one_series("pass")
    data, notes = _build(
        table.columns["catch"],
        table.columns.get("effort"),
        passes,
        lambda k, column: f"{table.place(k, column)} (pass {k + 1})",
    )
    return Reading(data, notes + table.unused("catch", "effort"))
