"""A CSV file as text cells, each of which knows its place."""

import codecs
import csv
import io
import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from jaxcap.core.errors import DataError

_BLANKS = {"", "na", "n/a", "#n/a", "nan"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Row(NamedTuple):
    number: int  # as a spreadsheet counts, with the header among them
    cells: dict[str, str]


class Table(NamedTuple):
    name: str
    columns: list[str]  # in lower case
    rows: list[Row]

    def place(self, row: Row, column: str) -> str:
        return f"{self.name}, row {row.number}, column {column!r}"


def parse_number(cell: str, place: str) -> float:
    """The number in a cell, or NaN for a blank."""
    cell = cell.strip()
    if cell.lower() in _BLANKS:
        return math.nan
    if not _NUMBER.fullmatch(cell):
        hint = (
            " Use a point for decimals, and no mark between thousands."
            if re.fullmatch(r"[\d,.'\s]+", cell)
            else ""
        )
        raise DataError(f"{place}: {cell[:40]!r} is not a number.{hint}")
    return float(cell)


def _text_of(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: cannot be read ({error.strerror}).") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only digits and ASCII column names are used, so an unknown code page can garble nothing that counts.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise DataError(f"{path}: this is not a text file. Save the sheet as CSV.")
    return text


def read_table(path: Path) -> Table:
    """Read comma-separated text whose first row that is not empty names the columns."""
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
    if any(mark in name for name in columns for mark in ";\t"):
        raise DataError(
            f"{path}, row {top}: the columns must be separated by commas, not semicolons or tabs."
        )
    if twice := [name for name, times in Counter(columns).items() if name and times > 1]:
        raise DataError(f"{path}, row {top}: two columns are named {twice[0]!r}.")
    rows = []
    for number, cells in body:
        if any(cells[len(columns) :]):
            raise DataError(
                f"{path}, row {number}: there are {len(cells)} values, but row {top} names {len(columns)}. "
                "The first row must name the columns, and a number must hold no comma."
            )
        rows.append(Row(number, dict.fromkeys(columns, "") | dict(zip(columns, cells, strict=False))))
    return Table(str(path), [name for name in columns if name], rows)
