"""Data for the closed models, from a file or from typed lists."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.histories import Histories
from jaxcap.data.occasions import OccasionCounts, find_fault
from jaxcap.io import histories
from jaxcap.io.table import Reading, parse_numbers, read_table, typed_list


def _counts(n: np.ndarray, u: np.ndarray, place: Callable[[int, str], str]) -> OccasionCounts:
    if fault := find_fault(n, u):
        raise DataError(f"{place(fault.at[0], fault.column)}: {fault.cause}")
    return OccasionCounts(n, u)


def from_lists(caught: str, unmarked: str) -> Reading:
    def place(j: int, column: str) -> str:
        return f"--{column}, occasion {j + 1}"

    n = parse_numbers(typed_list(caught, "--caught", "occasion"), "--caught", "occasion")
    u = parse_numbers(typed_list(unmarked, "--unmarked", "occasion"), "--unmarked", "occasion")
    if len(n) != len(u):
        short = place(min(len(n), len(u)), "caught" if len(n) < len(u) else "unmarked")
        raise DataError(f"{short}: no value is given. --caught has {len(n)} and --unmarked has {len(u)}.")
    return Reading(_counts(n, u, place), [])


def from_file(
    path: Path, columns: str | None, occasions: int | None, covariates: Sequence[str] = ()
) -> Reading:
    """From histories, or from a row for each occasion with the columns `caught` and `unmarked`."""
    table = read_table(path)
    if "unmarked" not in table.columns or columns is not None or covariates:
        if "caught" in table.columns and not histories.holds_histories(table):
            raise DataError(f"{path}: a column 'caught' needs a column 'unmarked' beside it.")
        return histories.from_table(table, columns, occasions, covariates)
    if "caught" not in table.columns:
        raise DataError(f"{path}: a column 'unmarked' needs a column 'caught' beside it.")
    table.check_one_series("occasion")
    n, u = table.numbers("caught"), table.numbers("unmarked")
    data = _counts(n, u, lambda j, column: f"{table.place(j, column)} (occasion {j + 1})")
    return Reading(data, table.unused("caught", "unmarked"))


def with_occasion_covariates(data: object, given: Sequence[str]) -> Histories:
    """Add covariates typed as `name=1,2,3`."""
    if not isinstance(data, Histories):
        raise DataError("Covariates need each animal's capture history, not the counts by occasion.")
    columns = {}
    for entry in given:
        name, _, cells = entry.partition("=")
        name = name.strip().lower()
        if not name or not cells or name in columns or name in data.covariates:
            raise DataError(
                f"--occasion-covariate takes a new name and its values, such as rain=0,3,1; got {entry!r}."
            )
        where = f"--occasion-covariate {name}"
        values = parse_numbers(cells.split(","), where, "occasion")
        if len(values) != data.occasions:
            raise DataError(
                f"{where} has {len(values)} values, and needs one for each of the {data.occasions} occasions."
            )
        columns[name] = values
    return data._replace(occasion_covariates=columns)
