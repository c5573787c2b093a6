"""Capture frequencies: how often animals were caught, and how many were."""

from typing import Any

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.data.base import count_fault
from jaxcap.data.frequencies import Frequencies
from jaxcap.io.cells import typed_numbers
from jaxcap.io.reading import by_site, keys_of
from jaxcap.io.table import Table


def from_list(frequencies: str) -> Frequencies:
    f = np.array(typed_numbers(frequencies, "--frequencies", "entry"))
    limits.check(len(f), limits.TIMES_CAUGHT, "--frequencies", "entries")
    if fault := count_fault(f, "f", "number of animals"):
        raise DataError(f"--frequencies, f_{fault.at[0] + 1}: {fault.cause}")
    return Frequencies(f)


def frequency_columns(table: Table) -> tuple[str | None, str | None]:
    """The columns of the times caught and of the animals. Either can stand alone."""
    columns = list(table.columns)
    if not table.headed and len(columns) == 2 and not table.options.use:
        return columns[0], columns[1]
    times = table.find("times")
    if not times and len(columns) - len(table.options.by) == 2 and not table.find("id"):
        times = next(iter(table.called(("frequency",))), None)  # beside a count, it says how often
    animals = table.find("animals", [times])
    if not animals and times and table.plain[times] == "frequency":
        return None, None
    if not times and animals and table.find("id"):  # a count beside each animal
        return animals, None
    return (times, animals) if times or len(columns) == 1 else (None, None)


def from_table(table: Table, times: str | None, animals: str | None) -> Any:
    table.options.refuse(
        table.name, "capture frequencies", "columns", "occasion_order", "covariates", "passes"
    )
    keys = keys_of(table)
    table.note_columns({"site": keys, "times caught": times, "animals": animals})
    k, wrong = table.parsed(times) if times else (np.arange(1.0, len(table.rows) + 1), {})
    f, also_wrong = table.parsed(animals, whole=True) if animals else (np.ones(len(k)), {})
    most = table.options.occasions or limits.TIMES_CAUGHT
    if not times:
        table.notes.append(f"The rows of {animals!r} count those caught once, twice and so on.")

    def build(rows: list[int]) -> tuple[Frequencies, list[str]]:
        rows = [i for i in rows if animals or len(table.columns) > 1 or table.columns[str(times)][i]]
        if animals and (fault := count_fault(f[rows], animals, "number of animals")):
            raise DataError(f"{table.place(rows[fault.at[0]], animals)}: {fault.cause}")
        earlier = set()
        for row, value in zip(rows, k[rows].tolist(), strict=True):
            if not (0 <= value <= (most if f[row] else limits.TIMES_CAUGHT) and value % 1 == 0):
                where = table.place(row, str(times or animals))
                raise DataError(f"{where}: the times caught must be a whole number up to {most:,}.")
            if animals and value in earlier:
                where = table.place(row, str(times))
                raise DataError(f"{where}: {value:g} has a row already. If these are two sites, use --by.")
            earlier.add(value)
        f_0, *seen = np.bincount(k[rows].astype(int), f[rows], minlength=2)
        return Frequencies(seen), [f"Caught 0 times, and so not counted as seen: {f_0:g}."] * bool(f_0)

    return by_site(table, keys, table.groups(keys, fill=bool(animals)), build, also_wrong | wrong)
