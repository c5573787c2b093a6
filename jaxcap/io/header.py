"""Find the table among a sheet's rows: under its titles, and without its totals and footnotes."""

import re
import statistics
from collections import Counter
from itertools import islice, pairwise
from typing import NamedTuple

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.io import names
from jaxcap.io.cells import is_number
from jaxcap.io.options import Options
from jaxcap.io.table import Table

_TITLE_ROWS = 50
_MOST_COLUMNS = 16_384  # as a spreadsheet has
_RULE = re.compile(r"```\w*|[-=:+ ]{6,}")  # drawn around a table in text
_UNITS = re.compile(
    r"|-|\(.*\)|\[.*\]|[kcm]?[gm]|m[2²]|s|sec|min|h|hrs?|n|no\.?|count|units?|%", re.IGNORECASE
)
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum):?", re.IGNORECASE)


class Grid(NamedTuple):
    name: str
    rows: list[list[str]]
    numbers: list[int]  # of the rows, as an editor or a spreadsheet counts
    separator: str  # empty for a workbook
    notes: tuple[str, ...] = ()


def _width(row: list[str]) -> int:
    return len(row) - row.count("")


def _recognised(row: list[str]) -> float:
    """How much like column names the cells are."""
    in_series = sum(len(members) for stem, members in names.series(row).items() if stem and len(members) > 1)
    return len({names.plain(cell) for cell in row if names.is_known(cell) and cell[-1] != ":"}) + min(
        in_series, 3
    )


def _holds_names(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row names the columns. Numbers can, as 1, 2, 3 or years do, if they rise."""
    digits = [cell for cell in row if is_number(cell)]
    if not digits:
        return not any(re.fullmatch(r"[01](,[01])+|true|false", cell.lower()) for cell in row)
    if not all(cell.isdecimal() and len(cell) < 9 and cell[0] != "0" for cell in digits):
        return _recognised(row) > 1
    steps = [int(b) - int(a) for a, b in pairwise(digits)]
    binary = all(
        other[j] in ("0", "1", "")
        for other in below
        for j, cell in enumerate(row[: len(other)])
        if cell in digits
    )
    if (
        steps
        and min(steps) > 0
        and (binary or (max(steps) == 1 and (len(steps) > 1 or len(digits) < _width(row))))
    ):
        return not (re.fullmatch("[01]+", row[0]) and len(row[0]) > 1)
    return _recognised(row) > 1


def _locate(rows: list[list[str]]) -> tuple[int, bool]:
    """The table's first row, and whether it names the columns."""
    filled = list(islice((i for i, row in enumerate(rows) if any(row)), 4 * _TITLE_ROWS))
    usual = statistics.median_high([_width(rows[i]) for i in filled[len(filled) // 3 :]])
    best, most, data_rows = filled[0], -1.0, 0
    for i in filled[:_TITLE_ROWS]:
        row = [cell for cell in rows[i][:200] if cell]
        full = _width(rows[i]) >= usual
        named = _holds_names(rows[i][:200], [rows[k] for k in filled if k > i][:20])
        score = 2 * min(_width(rows[i]) / usual, 1) + named * (0.5 + _recognised(row))
        if score > most or (
            score == most
            and names.folded(" ".join(row)) == names.folded(" ".join(rows[best]))
            and not data_rows
        ):
            best, most = i, score
        data_rows += full and not named
        if data_rows > 1 and usual > 2:
            break
    below = [rows[k] for k in filled if k > best][:20]
    return best, _holds_names(rows[best][:200], below)


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """Names that take two rows, as when `Pass` spans the cells 1, 2 and 3."""
    if "1" not in lower[: len(upper)] or not upper[start := lower.index("1")]:
        return None
    span = [j for j, cell in enumerate(lower) if cell and j >= start]
    top = upper + [""] * (len(lower) - len(upper))
    if len(span) < 2 or [lower[j] for j in span] != [str(k + 1) for k in range(len(span))]:
        return None
    if any(top[j] not in ("", top[start]) for j in span) or any(is_number(cell) for cell in lower[:start]):
        return None
    low = lower + [""] * (len(top) - len(lower))
    return [f"{top[start]} {low[j]}" if j in span else top[j] or low[j] for j in range(len(top))]


def to_table(grid: Grid, options: Options) -> Table:
    rows, numbers, notes = grid.rows, grid.numbers, list(grid.notes)
    limits.check(max(map(len, rows), default=0), _MOST_COLUMNS, grid.name, "columns")
    for i in [*range(len(rows))[: 2 * _TITLE_ROWS], *range(len(rows))[-_TITLE_ROWS:]]:
        rows[i] = [] if _RULE.fullmatch("".join(rows[i][:3])) else rows[i]
    if not any(map(any, rows)):
        raise DataError(f"{grid.name}: the file is empty.")
    top, headed = _locate(rows)
    if options.header == 0:
        headed = False
    elif options.header is not None:
        if options.header not in numbers or not any(rows[numbers.index(options.header)]):
            raise DataError(f"{grid.name}: --header {options.header} names a row that is empty.")
        top, headed = numbers.index(options.header), True
    if titles := [numbers[i] for i in range(top) if any(rows[i])]:
        notes.append(f"Left out as a title: {text.rows(titles)}.")
    header, start = rows[top], top + headed
    if headed and start < len(rows) and (both := _joined(header, rows[start])):
        header, start = both, start + 1
    width = max(j + 1 for j, cell in enumerate(header) if cell)
    body = _body(grid, start, header if headed else None, width, notes)
    if not body:
        raise DataError(f"{grid.name}: there are no rows under the column names.")
    if (
        grid.separator == " "
        and headed
        and all(len(rows[i]) == width + 1 for i in body)
        and [rows[i][0] for i in body[:2]] == ["1", "2"]
    ):
        header, width = ["", *header], width + 1  # R's write.table leaves its row numbers unnamed
    _check_widths(grid, body, top, width)
    widest = max(len(rows[i]) for i in body)
    limits.check(len(body) * max(width, widest), limits.CELLS, grid.name, "cells")
    columns = {}
    for j in range(max(width, widest)):
        cells = [row[j] if j < len(row) else "" for row in map(rows.__getitem__, body)]
        name = " ".join(header[j].split()) if headed and j < width else ""
        if name or any(cells):
            columns[j] = (name or (f"unnamed {_letters(j)}" if headed else str(j + 1)), cells)
    check_distinct([name for name, _ in columns.values()], f"{grid.name}, row {numbers[top]}")
    return Table(
        grid.name, dict(columns.values()), [numbers[i] for i in body], grid.separator, options, notes, headed
    )


def _letters(j: int) -> str:
    """A column's name in a spreadsheet."""
    return (_letters(j // 26 - 1) if j >= 26 else "") + chr(ord("A") + j % 26)


def check_distinct(columns: list[str], where: str) -> None:
    counts = Counter(name if len(name) == 1 else names.folded(name) for name in columns)  # m is not M
    if twice := [name for name, times in counts.items() if times > 1]:
        raise DataError(f"{where}: two columns are named {twice[0]!r}.")


def _body(grid: Grid, start: int, header: list[str] | None, width: int, notes: list[str]) -> list[int]:
    """The positions of the rows that hold data."""
    rows = grid.rows
    body = [i for i in range(start, len(rows)) if any(rows[i])]
    left: dict[str, list[int]] = {"units": [], "a total": [], "a remark": []}
    if (
        header
        and len(body) > 1 < width
        and all(map(_UNITS.fullmatch, rows[body[0]]))
        and any(c[:1].isdigit() for c in rows[body[1]])
    ):
        left["units"].append(body.pop(0))
    if header and width == 1 and body[1:] and body[0] > start and body[1] == body[0] + 1:
        notes.append(f"Left out as empty: {text.rows(grid.numbers[start : body[0]])}.")
    while len(body) > 1 and _is_footnote(
        rows[body[-1]], width, after_gap=any(b - a > 1 for a, b in pairwise(body[-4:]))
    ):
        left["a remark"].insert(0, body.pop())
    for i in body:
        first = next(filter(None, rows[i]))
        if (
            first[0] == "#"
            and (first[:2] == "# " or _width(rows[i]) == 1 < width)
            and not first[1:].strip()[:1].isdigit()
        ):
            left["a remark"].append(i)
        elif _TOTAL.fullmatch(first) or (len(rows[i]) > 1 and _TOTAL.fullmatch(rows[i][1])):
            left["a total"].append(i)
        elif rows[i] == header and not is_number(first):
            raise DataError(
                f"{grid.name}, row {grid.numbers[i]}: the column names are repeated, so a second table seems "
                "to start here. Join the tables, with a column that says which site each row is from."
            )
    notes += [
        f"Left out as {what}: {text.rows(sorted(grid.numbers[i] for i in at))}."
        for what, at in left.items()
        if at
    ]
    dropped = {i for at in left.values() for i in at}
    body = [i for i in body if i not in dropped]
    # In one column an empty row is a blank cell, unless the whole file is double-spaced.
    if width == 1 and body and len({b - a for a, b in pairwise([start - 1, *body])}) > 1:
        return [i for i in range(body[0], body[-1] + 1) if i not in dropped]
    return body


def _is_footnote(row: list[str], width: int, after_gap: bool) -> bool:
    cells = [cell for cell in row if cell]
    if any(map(is_number, cells[:1] if after_gap else cells)) or not row[0]:
        return False
    worded = row[0].endswith(":") or row[0][0] in "#*" or " " in row[0]
    return (len(cells) == 1 and (worded or after_gap) and (width > 1 or (worded and after_gap))) or (
        after_gap and row[0].endswith(":")
    )


def _check_widths(grid: Grid, body: list[int], top: int, width: int) -> None:
    """A stray separator would move numbers into the wrong columns."""
    for i in body if grid.separator else []:
        row = grid.rows[i]
        if len(row) != width and (grid.separator == " " or any(map(is_number, row[width:]))):
            advice = (
                "Where spaces separate the columns, write NA for a blank, and quote a name with a space."
                if grid.separator == " "
                else "Every column needs a name, and a value that holds the separator needs quotes."
            )
            raise DataError(
                f"{grid.name}, row {grid.numbers[i]}: there are {len(row)} values, but row "
                f"{grid.numbers[top]} has {width}. {advice}"
            )
