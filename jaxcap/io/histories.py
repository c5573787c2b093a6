"""Capture histories from a table: a column of 0 and 1 for each occasion, or a column `ch`."""

import functools
import re
from collections import Counter
from typing import Any

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.data.base import count_fault
from jaxcap.data.histories import Histories
from jaxcap.io import names
from jaxcap.io.cells import is_blank, readings
from jaxcap.io.reading import by_site, keys_of
from jaxcap.io.table import Faults, Table

_NEVER_OCCASIONS = {*names.PLACES, *names.TRAITS, *names.TOTALS, *names.REMARKS}
_NEVER_OCCASIONS |= {name for role in ("freq", "id", "lost") for rank in names.ROLES[role] for name in rank}
_WORDS = {"false": 0, "true": 1, "no": 0, "yes": 1, "n": 0, "y": 1, "x": 1}


@functools.lru_cache(maxsize=256)
def _digit(cell: str, words: bool = True) -> int | None:
    """The 0 or 1 that a cell stands for."""
    value = readings(cell).get("," if "," in cell else ".")
    if value in (0, 1) and not (cell.isdecimal() and len(cell) > 1):
        return int(value)
    return _WORDS.get(cell.lower()) if words else None


def _looks_binary(cells: list[str], words: bool) -> bool:
    """Whether at least half the filled cells hold 0 or 1. The others are then mistakes to report."""
    filled = [cell for cell in cells[:1000] if not is_blank(cell)]
    return 2 * sum(_digit(cell, words) is not None for cell in filled) >= len(filled) > 0


def history_column(table: Table) -> str | None:
    if table.options.columns:
        return None
    if table.headed or "ch" in table.options.use:
        return table.find("ch")
    # RMark's text files have the history first, and FSA's may put an id before it.
    for name, cells in list(table.columns.items())[:2]:
        if all(re.fullmatch(r"[01]+|[01](,[01]){2,}", cell) for cell in cells) and max(map(len, cells)) > 1:
            return name
    return None


def occasion_columns(table: Table) -> list[str]:
    """The numbered series of 0/1 columns if there is one, and else all the 0/1 columns."""
    options = table.options
    if options.columns:
        return table.listed()
    taken = {table.column(name) for name in [*options.by, *options.covariates, *options.use.values()] if name}
    free = [
        name
        for name, plain in table.plain.items()
        if name not in taken and plain not in _NEVER_OCCASIONS and not plain.startswith("unnamed ")
    ]
    binary = [name for name in free if _looks_binary(table.columns[name], words=False)]
    if len(binary) < 2:
        binary = [name for name in free if _looks_binary(table.columns[name], words=True)]
    numbered = names.series(binary) if table.headed else {}
    if all(len(members) == 1 for members in numbered.values()):
        short = [name for name in binary if len(name) < 4]  # as A, B, C, beside which a word is a covariate
        binary = (
            short if len(short) > 2 and all(len(name) > 5 for name in binary if name not in short) else binary
        )
        return free[free.index(binary[0]) : free.index(binary[-1]) + 1] if binary else []
    if all(_is_day(name) for members in numbered.values() for name in members):
        return [name for name in free if _is_day(name)]
    (stem, first), *others = numbered.items()
    span = text.quoted(f"{first[0]}:{others[-1][1][-1]}") if others else ""
    if others and not (len(first) > 2 and all(len(x) == 1 and len(s) > 3 for s, x in others)):
        raise DataError(
            f"{table.name}: {first[0]!r} and {others[0][1][0]!r} both hold 0 and 1, but are named "
            f"differently. Say which columns are occasions, as in --columns {span}."
        )
    columns = names.series(free)[stem]
    if all(len(names.numbered(name)[1]) == 1 for name in columns) and columns != sorted(
        columns, key=names.numbered
    ):
        if not stem:  # days of the month start again
            return columns
        table.notes.append("The occasions are put in the order of their numbers; --columns gives another.")
        return sorted(columns, key=names.numbered)
    return columns


def _is_day(name: str) -> bool:
    stem, numbers = names.numbered(name)
    return bool(numbers and re.fullmatch("(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}", stem))


def binary(table: Table, column: str, faults: Faults, blank: int | None, what: str = "") -> np.ndarray:
    """A column of 0 and 1. What is wrong with it is added to `faults`."""
    cells = table.columns[column]
    value = {c: _digit(c) if c else blank for c in dict.fromkeys(cells)}
    for i, cell in enumerate(cells if None in value.values() else []):
        if value[cell] is None and i not in faults:
            cause = (
                "the cell is blank, or the row is short. Write" if is_blank(cell) else f"{cell[:40]!r} is not"
            )
            faults[i] = f"{table.place(i, column)}: {cause} 0 or 1{what}."
    return np.array([bool(value[cell]) for cell in cells])


def _from_columns(table: Table, columns: list[str], faults: Faults) -> np.ndarray:
    table.options.refuse(table.name, "a column for each occasion", "occasions")
    check_size(table, len(table.rows), len(columns))
    values = {cell.lower() for name in columns for cell in set(table.columns[name])}
    ticks = "" in values and not any(_digit(cell) == 0 for cell in values)
    table.notes += ["No cell holds 0, so a blank is taken as not caught."] * ticks
    matrix = [
        binary(table, x, faults, 0 if ticks else None, f" (occasion {j + 1})") for j, x in enumerate(columns)
    ]
    last = columns[-1]
    if (
        not table.headed
        and not table.options.columns
        and len(columns) > 2
        and matrix[-1].all()
        and last == list(table.columns)[-1]
    ):
        raise DataError(
            f"{table.name}: the last column is all ones, so it could be an occasion or a frequency. "
            f"Say which, with --columns {columns[0]}:{last} or --use freq={last}."
        )
    return np.stack(matrix, axis=1)


def check_size(table: Table, rows: int, occasions: int) -> None:
    limits.check(occasions, limits.OCCASIONS, table.name, "occasions")
    limits.check(rows * occasions, limits.HISTORY_DIGITS, table.name, "digits in the histories")


def _from_text(table: Table, column: str, faults: Faults) -> np.ndarray:
    cells = table.columns[column]
    longest = max(map(len, cells))
    limits.check(longest // 2, limits.OCCASIONS, table.name, "occasions")
    digits = {cell: re.sub(r"^'|[, ]|;$", "", cell) for cell in dict.fromkeys(cells)}
    given = table.options.occasions
    t = given or max(1, *map(len, digits.values()))
    check_size(table, len(cells), t)
    zeros_lost = not any(history.startswith("0") and len(history) < t for history in digits.values())
    wrong = {cell: cause for cell, x in digits.items() if (cause := _fault(x, t, bool(given), zeros_lost))}
    for i, cell in enumerate(cells if wrong else []):
        if cell in wrong:
            faults[i] = table.place(i, column) + wrong[cell]
            if len(digits[cell]) not in (0, t):  # which puts every other row in doubt
                raise DataError(faults[i])
    joined = "".join(
        digits[cell].rjust(t, "0") if i not in faults else "0" * t for i, cell in enumerate(cells)
    )
    return np.frombuffer(joined.encode(), np.uint8).reshape(len(cells), t) == ord("1")


def _fault(history: str, t: int, padded: bool, zeros_lost: bool) -> str:
    """What is wrong with a history, in words that follow its place."""
    if not history:
        return ": the history is blank."
    if re.fullmatch(r"1(\.?[01]*)e\+?\d+", history, re.IGNORECASE):
        return f": a spreadsheet has rounded this history to {history!r}. Store the column as text."
    if rest := history.lstrip("01"):
        dot = " A dot is an occasion not sampled, which these models cannot allow for." * (rest[0] == ".")
        return (
            f", occasion {len(history) - len(rest) + 1}: a history holds only 0 and 1, not {rest[0]!r}.{dot}"
        )
    if len(history) > t:
        return f": {history[:40]!r} has more than {t} digits."
    if len(history) < t and not padded:
        hint = f" A spreadsheet probably dropped leading zeros. If so, --occasions {t} restores them."
        return (
            f": the histories differ in length. {history[:40]!r} has {len(history)} digits, "
            f"and the longest has {t}.{hint * zeros_lost}"
        )
    return ""


def covariate(table: Table, name: str, seen: Any, faults: Faults) -> np.ndarray:
    """A column of numbers or of categories. One that is mostly numbers must be all numbers."""
    column = table.column(name)
    cells = [None if is_blank(cell) else cell for cell in table.labels(column)]
    missing = [i for i, cell in enumerate(cells) if cell is None and seen[i]]
    for i in missing:
        others = f", and in {len(missing) - 1} more" * (len(missing) > 1)
        faults.setdefault(
            i,
            f"{table.place(i, column)}: the covariate is missing in this row{others}. "
            "Fill it in, or leave those animals out and add them to N.",
        )
    if not table.is_numeric(column) or (table.unit == "line" and column == "group"):
        return np.array(cells, object)
    values, wrong = table.parsed(column)
    faults |= wrong
    return values


def _frequency_column(table: Table, used: list[str], matrix: np.ndarray) -> str | None:
    """The column of counts. A file with a row for each animal may have their own totals under that name."""
    after = list(table.columns)[list(table.columns).index(used[-1]) + 1 :]
    if not table.headed and after and "freq" not in table.options.use and table.is_numeric(after[0]):
        if any(cell.endswith(";") for cell in table.columns[after[0]]):
            return after[0]
        raise DataError(
            f"{table.name}: no row names the columns, and column {after[0]} could be a frequency or a "
            f"covariate. Say which, with --use freq={after[0]} or --use freq=none."
        )
    freq = table.find("freq", used)
    if freq and "freq" not in table.options.use and table.unit == "row" and len(matrix) > 3:
        totals = [str(k) for k in matrix.sum(axis=1).tolist()]
        if table.columns[freq] == totals and len(set(totals)) > 1:
            raise DataError(
                f"{table.name}: {freq!r} equals each row's number of captures, so it may not count animals. "
                f"Say which, with --use {text.quoted('freq=' + freq)} or --use freq=none."
            )
    if (
        not freq
        and "freq" not in table.options.use
        and 3 < len(matrix) == len(np.unique(matrix[:5000], axis=0))
    ):
        for name in [x for x in after if not names.is_known(x) and all(map(str.isdecimal, table.columns[x]))][
            :1
        ]:
            table.notes.append(
                f"Each row is taken as one animal. If {name!r} counts them, give "
                f"--use {text.quoted('freq=' + name)}."
            )
    return freq


def from_table(table: Table, ch: str | None, occasions: list[str]) -> Any:
    table.options.refuse(table.name, "capture histories", "occasion_order", "passes")
    faults: Faults = {}
    if len(table.columns) == 1:  # an empty row is no animal
        (name, cells), rows = next(iter(table.columns.items())), table.rows
        table.columns[name], table.rows = (
            list(filter(None, cells)),
            [i for i, x in zip(rows, cells, strict=True) if x],
        )
    matrix = _from_text(table, ch, faults) if ch else _from_columns(table, occasions, faults)
    keys, counts = keys_of(table), np.ones(len(matrix))
    if freq := _frequency_column(table, [ch] if ch else occasions, matrix):
        table.columns[freq] = [
            cell.rstrip("; ") for cell in table.columns[freq]
        ]  # FSA keeps MARK's semicolon
        counts, wrong = table.parsed(freq, whole=True)
        faults = wrong | faults
    loss = table.find("lost")
    lost = binary(table, loss, faults, 0) if loss else np.zeros(len(matrix), bool)
    if ch:  # MARK's sign for animals that were not released
        lost, counts = lost | (counts < 0), np.abs(counts)
    seen = matrix.any(axis=1) & (counts > 0)
    known = {name: covariate(table, name, seen, faults) for name in table.options.covariates}
    used = {"site": keys, "ch": ch, "occasions": occasions, "freq": freq, "lost": loss}
    table.note_columns(used | {"covariates": [table.column(name) for name in known]})
    ids = next(iter(table.called(("id", "tag"))), None)

    def build(rows: list[int]) -> tuple[Histories, list[str]]:
        if freq and (fault := count_fault(counts[rows], freq)):
            raise DataError(f"{table.place(rows[fault.at[0]], freq)}: {fault.cause}")
        covariates = {name: values[rows] for name, values in known.items()}
        data = Histories(
            matrix[rows], counts[rows], covariates, lost=lost[rows] if lost[rows].any() else None
        )
        notes = []
        if empty := [table.rows[rows[i]] for i in np.flatnonzero(~seen[rows] & (counts[rows] > 0))]:
            notes.append(f"With no capture, and so not counted as seen: {text.rows(empty, table.unit)}.")
        tags = Counter(table.columns[ids][i] for i in rows) if ids else {}
        if twice := [tag for tag, times in tags.items() if times > 1 and not is_blank(tag)]:
            notes.append(
                f"Each row is taken as another animal, though {ids!r} repeats: {text.listed(twice)}."
            )
        return data, notes

    return by_site(table, keys, table.groups(keys, fill=False), build, faults)
