"""A CSV file as text cells, each of which knows its place."""

import codecs
import csv
import io
import math
import re
from collections import Counter
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core.errors import DataError

_BLANKS = {"", "na", "n/a", "#n/a", "nan"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_GROUPS = ("site", "species", "stream", "reach", "station", "section", "group")


class Reading(NamedTuple):
    data: Any
    notes: list[str]  # on what was read and what was left


class Table(NamedTuple):
    name: str
    columns: dict[str, list[str]]  # by name, in lower case
    rows: list[int]  # their numbers as a spreadsheet counts, with the header among them

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, row {self.rows[row]}, column {column!r}"

    @property
    def names(self) -> str:
        """The first few column names, for a message."""
        return ", ".join(repr(name[:30]) for name in list(self.columns)[:12])

    def find(self, *names: str) -> str | None:
        """The one column that has any of these names."""
        found = [name for name in names if name in self.columns]
        if len(found) > 1:
            raise DataError(
                f"{self.name}: the columns {found[0]!r} and {found[1]!r} seem to be the same. Keep one."
            )
        return found[0] if found else None

    def numbers(self, column: str) -> np.ndarray:
        known: dict[str, float] = {}
        for i, cell in enumerate(self.columns[column]):
            if cell not in known:
                known[cell] = parse_number(cell, self.place(i, column))
        return np.array([known[cell] for cell in self.columns[column]])

    def without_empty_rows(self) -> "Table":
        keep = [any(cells) for cells in zip(*self.columns.values(), strict=True)]
        columns = {name: list(compress(cells, keep)) for name, cells in self.columns.items()}
        return Table(self.name, columns, list(compress(self.rows, keep)))

    def unused(self, *used: str | None) -> list[str]:
        """A note that lists the other columns, if there are any."""
        left = [name for name in self.columns if name not in used]
        return [f"Columns not used: {', '.join(map(repr, left))}."] if left else []

    def check_no_total(self) -> None:
        for column, cells in self.columns.items():
            if totals := [cell for cell in set(cells) if _TOTAL.fullmatch(cell)]:
                raise DataError(
                    f"{self.place(cells.index(totals[0]), column)}: this row is a total. Leave it out."
                )

    def check_one_series(self, step: str) -> None:
        """Refuse a table whose rows are not the passes or occasions of one study, in order."""
        self.check_no_total()
        for column, cells in self.columns.items():
            for (_, old), (row, new) in pairwise((i, cell) for i, cell in enumerate(cells) if cell):
                if column in _GROUPS and new.lower() != old.lower():
                    raise DataError(
                        f"{self.place(row, column)}: {new!r} is a second {column}. Give one in a file."
                    )
                numbered = column in ("pass", "occasion") and old.isdecimal() and new.isdecimal()
                if numbered and float(new) != float(old) + 1:
                    raise DataError(
                        f"{self.place(row, column)}: {column} {new} follows {old}. "
                        f"There must be a row for each {step} at one site, in order and with none missing."
                    )


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def typed_list(cells: str, flag: str, unit: str) -> list[str]:
    """The entries of a list typed with commas between them."""
    entries = cells.split(",")
    for k, cell in enumerate(entries):
        if re.fullmatch(r"0\d\d", cell):
            raise DataError(
                f"{flag}, {unit} {k + 1}: {cell!r} looks like the end of a number with a comma in it."
            )
    return entries


def parse_number(cell: str, place: str) -> float:
    """The number in a cell, or NaN for a blank."""
    cell = cell.strip()
    if is_blank(cell):
        return math.nan
    if not _NUMBER.fullmatch(cell):
        hint = (
            " Use a point for decimals, and no mark between thousands."
            if re.fullmatch(r"[\d,.'\s]+", cell)
            else ""
        )
        raise DataError(f"{place}: {cell[:40]!r} is not a number.{hint}")
    return float(cell)


def parse_numbers(cells: list[str], flag: str, unit: str) -> np.ndarray:
    """The numbers typed after a flag. A mistake is named by its `unit`, counted from 1."""
    return np.array([parse_number(cell, f"{flag}, {unit} {j + 1}") for j, cell in enumerate(cells)])


def _text_of(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: cannot be read ({error.strerror}).") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # whatever the code page, ids that differ still differ
    if "\0" in text:
        raise DataError(f"{path}: this is not a text file. Save the sheet as CSV.")
    return text


def read_table(path: Path) -> Table:
    """Read comma-separated text whose first row that is not empty names the columns.

    A first row of nothing but 0 and 1 is data, and its columns are named 1, 2, 3 and so on.
    """
    reader = csv.reader(io.StringIO(_text_of(path), newline=""), skipinitialspace=True, strict=True)
    try:
        records = [(reader.line_num, [cell.strip() for cell in record]) for record in reader]
    except csv.Error as error:
        raise DataError(f"{path}, row {reader.line_num}: not valid CSV ({error}).") from None
    filled = [i for i, (_, cells) in enumerate(records) if any(cells)]
    if not filled:
        raise DataError(f"{path}: the file is empty.")
    (top, header), *body = records[filled[0] : filled[-1] + 1]
    columns = [name.lower() for name in header]
    while not columns[-1]:
        columns.pop()
    if len(columns) > 1 and set(columns) <= {"0", "1"}:
        body, columns = [(top, header), *body], [str(j + 1) for j in range(len(columns))]
    if any(mark in name for name in columns for mark in ";\t"):
        raise DataError(
            f"{path}, row {top}: the columns must be separated by commas, not semicolons or tabs."
        )
    if twice := [name for name, times in Counter(columns).items() if name and times > 1]:
        raise DataError(f"{path}, row {top}: two columns are named {twice[0]!r}.")
    for number, cells in body:
        if any(cells[len(columns) :]):
            raise DataError(
                f"{path}, row {number}: there are {len(cells)} values, but row {top} names {len(columns)}. "
                "The first row must name the columns, and a number must hold no comma."
            )
    if not body:
        raise DataError(f"{path}: there are no rows under the column names.")
    cells_of = {
        name: [row[j] if j < len(row) else "" for _, row in body] for j, name in enumerate(columns) if name
    }
    return Table(str(path), cells_of, [number for number, _ in body])
