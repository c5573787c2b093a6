"""The text files of the R package secr. They have no header, and `#` starts a comment."""

import re
from typing import NamedTuple

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.io.formats.header import distinct
from jaxcap.io.table import Column, Options, Table
from jaxcap.io.table.cells import is_number

_NO_ANIMAL = "NONE"  # the id in the one row of a survey that caught nothing


class _Lines(NamedTuple):
    rows: list[list[str]]
    numbers: list[int]
    comment: list[str]  # the words of the last one before the rows, which may name the columns

    @classmethod
    def of(cls, text: str, ends: str) -> "_Lines":
        """Any of the signs that `ends` has ends a row."""
        found, end = cls([], [], []), re.compile(f"[{ends}]")
        for number, line in enumerate(text.split("\n"), start=1):
            if row := end.split(line, maxsplit=1)[0].strip():
                has_commas = "," in row and not re.search(r"[^,\s]\s+[^,\s]", row)
                found.rows.append(
                    [cell.strip().strip('"') for cell in row.split("," if has_commas else None)]
                )
                found.numbers.append(number)
            elif line.strip().startswith("#") and not found.rows:
                found.comment[:] = line.replace("#", " ").replace(",", " ").split()
        return found

    def columns(self, name: str) -> list[list[str]]:
        for row, number in zip(self.rows, self.numbers, strict=True):
            if len(row) != len(self.rows[0]):
                raise DataError(
                    f"{name}, row {number}: there are {len(row)} values, but row {self.numbers[0]} has "
                    f"{len(self.rows[0])}."
                )
        return list(map(list, zip(*self.rows, strict=True)))

    def table(self, name: str, columns: list[tuple[str, list[str]]], options: Options) -> Table:
        named = distinct([(title, Column.of(cells)) for title, cells in columns])[0]
        return Table(name, named, np.array(self.numbers), " ", options, literal=True)


def _is_secrs(text: str, ends: str, width: int, numeric: slice) -> bool:
    """By the first rows, of which a title or a header would be one."""
    rows = _Lines.of(text[:20_000], ends).rows[:5]
    return bool(rows) and all(len(row) >= width and all(map(is_number, row[numeric])) for row in rows)


def captures(name: str, text: str, options: Options) -> Table | None:
    """A survey, an id and an occasion; a trap, or x and y; and covariates. None for any other file."""
    if options.header or not _is_secrs(text, "#", 4, slice(2, 3)):
        return None
    lines = _Lines.of(text, "#")
    for row in [row for row in lines.rows if row[1:2] == [_NO_ANIMAL]]:
        row += ["NA"] * (max(map(len, lines.rows)) - len(row))
    survey, ids, occasions, *rest = lines.columns(name)
    titles = (
        lines.comment[3:]
        if len(lines.comment) == 3 + len(rest)
        else ["trap", *(f"V{j + 5}" for j in range(len(rest) - 1))]
    )
    columns = [
        ("survey", survey),
        ("id", ids),
        ("occasion", [x.removeprefix("-") for x in occasions]),
        *zip(titles, rest, strict=True),
    ]
    use = {"id": ("id",), "occasion": ("occasion",), "lost": (), "seen": ()}
    for role, cells in (
        ("lost", [x[:1] == "-" for x in occasions]),
        ("seen", [x != _NO_ANIMAL for x in ids]),
    ):
        if any(x == (role == "lost") for x in cells):
            columns.append((role, ["01"[x] for x in cells]))
            use[role] = (role,)
    table = lines.table(name, columns, options)
    table.implied = {"by": ("survey",), "use": use, "untagged": "keep", "id_case": "keep"}
    return table


def traps(name: str, text: str, options: Options) -> Table | None:
    """An id, x and y; and any effort, as numbers or as in 11011. None for any other file."""
    if not _is_secrs(text, "#/", 3, slice(1, 3)):
        return None
    lines = _Lines.of(text, "#/")
    ids, x, y, *effort = lines.columns(name)
    digits = set(effort[0]) if len(effort) == 1 else set()
    if len(set(map(len, digits))) == 1 and set("".join(digits)) <= set("01") and digits != {"10"}:
        effort = list(map(list, zip(*effort[0], strict=True)))
    efforts = [(f"effort{t + 1}", cells) for t, cells in enumerate(effort)]
    return lines.table(name, [("trap", ids), ("x", x), ("y", y), *efforts], options)
