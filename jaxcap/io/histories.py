"""Capture histories from a table: a column of 0 and 1 for each occasion, or a column `ch`."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.base import count_fault
from jaxcap.data.histories import Histories
from jaxcap.data.history_checks import from_strings
from jaxcap.io.table import Reading, Table, is_blank

COUNTS = ("freq", "frequency", "count", "counts")
IDS = ("id", "tag", "animal", "individual", "mark")
_HISTORY = ("ch", "history")
_NEVER_OCCASIONS = {*COUNTS, *IDS, "total", "sum", "sex", "male", "female", "age", "adult", "group", "site"}
_LOSSES = ("lost", "dead", "died")
_DIGITS = {"0": 0, "1": 1, "0.0": 0, "1.0": 1, "false": 0, "true": 1}


def _looks_binary(cells: list[str]) -> bool:
    """Whether at least half the filled cells hold 0 or 1. The others are then mistakes to report."""
    filled = [cell.lower() for cell in cells[:1000] if not is_blank(cell)]
    return 2 * sum(cell in _DIGITS for cell in filled) >= len(filled) > 0


def _named(table: Table, columns: str) -> list[str]:
    """The columns in a list such as `a,b,c` or `y01:y19`."""
    names, chosen = list(table.columns), []
    for entry in columns.lower().split(","):
        ends = [entry.strip()] if entry.strip() in names else [end.strip() for end in entry.split(":", 1)]
        if missing := [end for end in ends if end not in names]:
            raise DataError(
                f"{table.name}: no column is named {missing[0]!r}. The first row has {table.names}."
            )
        if not (span := names[names.index(ends[0]) : names.index(ends[-1]) + 1]):
            raise DataError(f"--columns {entry}: {ends[-1]!r} comes before {ends[0]!r} in the file.")
        chosen += span
    if len(set(chosen)) < len(chosen):
        raise DataError(f"--columns {columns} names a column twice.")
    return chosen


def occasion_columns(table: Table, others: Collection[str] = ()) -> list[str]:
    """The numbered series of 0/1 columns if there is one, and else all the 0/1 columns."""
    names = [name for name in table.columns if name not in {*_NEVER_OCCASIONS, *_LOSSES, *others}]
    binary = [name for name in names if _looks_binary(table.columns[name])]
    stems = {name: re.sub(r"\d+", "#", name) for name in names}
    numbered = [name for name in binary if "#" in stems[name]]
    if len({stems[name] for name in numbered}) == len(numbered):  # no two of a series
        return names[names.index(binary[0]) : names.index(binary[-1]) + 1] if binary else []
    if other := [name for name in numbered if stems[name] != stems[numbered[0]]]:
        raise DataError(
            f"{table.name}: {numbered[0]!r} and {other[0]!r} both hold 0 and 1, but are named differently. "
            f"Say which columns are occasions, as in --columns {numbered[0]}:{numbered[-1]}."
        )
    series = [name for name in names if stems[name] == stems[numbered[0]]]
    numbers = [[int(digits) for digits in re.findall(r"\d+", name)] for name in series]
    if len(numbers[0]) == 1 and numbers != sorted(numbers):
        raise DataError(
            f"{table.name}: the occasions' columns are not in the order of their numbers. "
            "Sort them, or list them in the order of time with --columns."
        )
    return series


def holds_histories(table: Table) -> bool:
    return bool(table.find(*_HISTORY)) or len(occasion_columns(table)) > 1


def _binary(table: Table, column: str, what: str) -> np.ndarray:
    cells = table.columns[column]
    value = {cell: _DIGITS.get(cell.lower()) for cell in dict.fromkeys(cells)}
    for cell in value:
        if value[cell] is None:
            cause = (
                "the cell is blank, or the row is short. Write" if is_blank(cell) else f"{cell[:40]!r} is not"
            )
            raise DataError(f"{table.place(cells.index(cell), column)}: {cause} 0 or 1{what}.")
    return np.array([value[cell] for cell in cells], bool)


def _from_text(table: Table, column: str, occasions: int | None) -> np.ndarray:
    cells = table.columns[column]
    for i, cell in enumerate(cells):
        if not cell or (occasions and len(cell) > occasions):
            cause = f"{cell[:40]!r} has more than {occasions} digits" if cell else "the history is blank"
            raise DataError(f"{table.place(i, column)}: {cause}.")
    longest = max(map(len, cells))
    hint = f" A spreadsheet probably dropped leading zeros. If so, --occasions {longest} restores them."
    padded = [cell.rjust(occasions or 0, "0") for cell in cells]
    return from_strings(padded, lambda i: table.place(i, column), hint)


def _covariate(table: Table, name: str, seen: Any) -> Any:
    """A column of numbers or of categories. One that is mostly numbers must be all numbers."""
    if name not in table.columns:
        raise DataError(f"{table.name}: no column is named {name!r}. The first row has {table.names}.")
    cells = [None if is_blank(cell) else cell for cell in table.columns[name]]
    if missing := [i for i, cell in enumerate(cells) if cell is None and seen[i]]:
        others = f", and in {len(missing) - 1} more" * (len(missing) > 1)
        raise DataError(
            f"{table.place(missing[0], name)}: the covariate is missing in this row{others}. "
            "Fill it in, or leave those animals out and add them to N."
        )
    filled = [cell for cell in cells if cell is not None]
    if 2 * sum(bool(re.fullmatch(r"[-+.,\deE]*\d[.,]?", cell)) for cell in filled) > len(filled):
        return table.numbers(name)
    spellings = {cell.lower(): cell for cell in reversed(filled)}  # F and f are one category
    return [cell and spellings[cell.lower()] for cell in cells]


def from_table(
    table: Table, columns: str | None, occasions: int | None, covariates: Sequence[str] = ()
) -> Reading:
    table = table.without_empty_rows()
    table.check_no_total()
    if columns is None and (ch := table.find(*_HISTORY)):
        used, matrix, notes = [ch], _from_text(table, ch, occasions), []
    else:
        used = occasion_columns(table, covariates) if columns is None else _named(table, columns)
        if not used:
            raise DataError(
                f"{table.name}: there is no column 'ch', and no column of 0 and 1 for each occasion. "
                f"The first row has {table.names}."
            )
        if occasions is not None:
            raise DataError(f"--occasions goes with a column 'ch', which {table.name} does not use.")
        matrix = np.stack(
            [_binary(table, name, f" (occasion {j + 1})") for j, name in enumerate(used)], axis=1
        )
        notes = [f"The occasions are the columns {used[0]!r} to {used[-1]!r}."]
    counts = None
    if freq := table.find(*COUNTS):
        counts = table.numbers(freq)
        if fault := count_fault(counts, freq):
            raise DataError(f"{table.place(fault.at[0], freq)}: {fault.cause}")
    loss = table.find(*_LOSSES)
    seen = matrix.any(axis=1) & (True if counts is None else counts > 0)
    known = {name: _covariate(table, name, seen) for name in covariates}
    data = Histories(matrix, counts, known, lost=_binary(table, loss, "") if loss else None)
    if len(empty := np.flatnonzero(~matrix.any(axis=1) & (data.counts > 0))):
        rows = ", ".join(str(table.rows[i]) for i in empty[:5]) + (", ..." if len(empty) > 5 else "")
        notes.append(f"With no capture, and so not counted as seen: row{'s' * (len(empty) > 1)} {rows}.")
    return Reading(data, notes + table.unused(*used, freq, loss, *covariates))
