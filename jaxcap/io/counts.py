"""The numbers caught and unmarked on each occasion, from a table or from typed lists."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.data.occasions import OccasionCounts, find_fault
from jaxcap.io.cells import typed_numbers
from jaxcap.io.reading import by_site
from jaxcap.io.series import series
from jaxcap.io.table import Table

_PARTS = ("caught", "unmarked", "recaptured")


def _counts(n: np.ndarray, u: np.ndarray, place: Callable[[int, str], str]) -> OccasionCounts:
    limits.check(len(n), limits.OCCASIONS, place(len(n) - 1, "caught"), "occasions")
    if fault := find_fault(n, u):
        raise DataError(f"{place(fault.at[0], fault.column)}: {fault.cause}")
    return OccasionCounts(n, u)


def from_lists(caught: str, unmarked: str) -> OccasionCounts:
    def place(j: int, column: str) -> str:
        return f"--{column}, occasion {j + 1}"

    n, u = typed_numbers(caught, "--caught", "occasion"), typed_numbers(unmarked, "--unmarked", "occasion")
    if len(n) != len(u):
        short = place(min(len(n), len(u)), "caught" if len(n) < len(u) else "unmarked")
        raise DataError(f"{short}: no value is given. --caught has {len(n)} and --unmarked has {len(u)}.")
    return _counts(np.array(n), np.array(u), place)


def count_columns(table: Table) -> dict[str, str]:
    """Two of the three numbers, which give the third; or none."""
    found = {role: name for role in _PARTS[1:] if (name := table.find(role)) and table.is_numeric(name)}
    if found and (name := table.find("caught", found.values())):
        found = {"caught": name} | found
    return dict(list(found.items())[:2]) if len(found) > 1 else {}


def from_table(table: Table, columns: dict[str, str]) -> Any:
    table.options.refuse(
        table.name, "counts by occasion", "columns", "occasions", "occasion_order", "covariates", "passes"
    )
    keys, groups, step, ordered = series(table, "occasion", columns.values())
    table.note_columns(
        {"site": keys, "occasion": step} | {f"number {role}": x for role, x in columns.items()}
    )
    (first, wrong), (second, also_wrong) = (table.parsed(name, whole=True) for name in columns.values())
    for name in table.called(("r", "released"))[:1] if "caught" in columns else []:
        ends = {rows[-1] for rows in groups.values()}  # the last release matters to no estimate
        if fewer := [
            i for i in np.flatnonzero(table.parsed(name, whole=True)[0] < first).tolist() if i not in ends
        ]:
            wrong[fewer[0]] = (
                f"{table.place(fewer[0], name)}: some were not released, which these counts cannot allow for."
            )
    n = first if "caught" in columns else first + second
    u = first if "caught" not in columns else second if "unmarked" in columns else first - second

    def build(rows: list[int]) -> tuple[OccasionCounts, list[str]]:
        rows = ordered(rows)

        def place(j: int, role: str) -> str:
            return f"{table.place(rows[j], columns.get(role) or columns['recaptured'])} (occasion {j + 1})"

        return _counts(n[rows], u[rows], place), []

    return by_site(table, keys, groups, build, also_wrong | wrong)
