"""Data for continuous time: a frequency table, ids in order, or histories."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.base import count_fault
from jaxcap.data.frequencies import Frequencies
from jaxcap.data.sequence import CaptureSequence
from jaxcap.io import histories
from jaxcap.io.table import Reading, Table, is_blank, parse_number, read_table, typed_list

_TIMES = ("times", "times caught", "times_caught", "captures", "nbcap", "k")
_ANIMALS = ("animals", "f", *histories.COUNTS)
_MOST_TIMES = 100_000


def from_list(frequencies: str) -> Reading:
    def place(k: int) -> str:
        return f"--frequencies, f_{k + 1}"

    cells = typed_list(frequencies, "--frequencies", "entry")
    f = np.array([parse_number(cell, place(k)) for k, cell in enumerate(cells)])
    if fault := count_fault(f, "f", "number of animals"):
        raise DataError(f"{place(fault.at[0])}: {fault.cause}")
    return Reading(Frequencies(f), [])


def _frequencies(table: Table, times: str | None, animals: str | None) -> Reading:
    """From numbers of captures and how many animals had each. Either column can stand alone."""
    table.check_no_total()
    k = table.numbers(times) if times else np.arange(1, len(table.rows) + 1)
    f = table.numbers(animals) if animals else np.ones(len(k))
    if animals and (fault := count_fault(f, animals, "number of animals")):
        raise DataError(f"{table.place(fault.at[0], animals)}: {fault.cause}")
    earlier = set()
    for row, value in enumerate(k.tolist() if times else []):
        where = table.place(row, str(times))
        if not (0 <= value <= _MOST_TIMES and value % 1 == 0):
            raise DataError(f"{where}: the times caught must be a whole number up to {_MOST_TIMES:,}.")
        if animals and value in earlier:
            raise DataError(f"{where}: {value:g} has a row already. Give one study in a file.")
        earlier.add(value)
    f_0, *seen = np.bincount(k.astype(int), f, minlength=2)
    notes = [] if times else [f"The rows of {animals!r} count those caught once, twice and so on."]
    notes += [f"Caught 0 times, and so not counted as seen: {f_0:g}."] if f_0 else []
    return Reading(Frequencies(seen), notes + table.unused(times, animals))


def _check_order(table: Table) -> None:
    """Becker's estimators go by the order of the rows, so numbered times must not fall."""
    for column in table.columns.keys() & {"time", "occasion", "day", "order"}:
        filled = [
            (i, cell) for i, cell in enumerate(table.columns[column]) if cell.replace(".", "", 1).isdecimal()
        ]
        for (_, old), (row, new) in pairwise(filled):
            if float(new) < float(old):
                raise DataError(
                    f"{table.place(row, column)}: {new} follows {old}. Sort the captures by time."
                )


def _sequence(table: Table, column: str) -> Reading:
    table.check_no_total()
    ids = table.columns[column]
    if blank := [i for i, cell in enumerate(ids) if is_blank(cell)]:
        raise DataError(f"{table.place(blank[0], column)}: the id is blank.")
    _check_order(table)
    notes = ["The rows are taken as captures in the order of time."]
    if len({cell.lower() for cell in ids}) < len(set(ids)):
        notes.append("Some ids differ only in letter case, and are taken as different animals.")
    return Reading(CaptureSequence(ids), notes + table.unused(column))


def from_file(path: Path, columns: str | None, occasions: int | None) -> Reading:
    table = read_table(path)
    if columns is not None or occasions is not None:
        return histories.from_table(table, columns, occasions)
    if table.columns.keys() in ({"frequency", "count"}, {"frequency", "animals"}):
        return _frequencies(table.without_empty_rows(), "frequency", min(table.columns))
    times, animals, ids = table.find(*_TIMES), table.find(*_ANIMALS), table.find(*histories.IDS)
    if times and animals and len(table.columns) == 2:
        return _frequencies(table.without_empty_rows(), times, animals)
    if histories.holds_histories(table):
        return histories.from_table(table, None, None)
    if times:
        return _frequencies(table.without_empty_rows(), times, animals)
    if ids and not animals:
        return _sequence(table.without_empty_rows(), ids)
    if animals and len(table.columns) == 1:
        return _frequencies(table, None, animals)
    raise DataError(
        f"{path}: give the columns 'times' and 'animals' for a frequency table, or 'id' for the captures "
        f"in order, or capture histories. The first row has {table.names}."
    )
