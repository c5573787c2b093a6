"""Named columns of text cells, each of which knows its place."""

import dataclasses
import functools
import math
from collections.abc import Collection, Sequence

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.io import names
from jaxcap.io.cells import is_blank, not_a_number, readings
from jaxcap.io.options import DECIMALS, Options

Faults = dict[int, str]  # a message for each row that has one


@dataclasses.dataclass
class Table:
    name: str
    columns: dict[str, list[str]]
    rows: Sequence[int]  # their numbers in the source
    separator: str  # empty if the source holds numbers as numbers
    options: Options
    notes: list[str]  # on what was read and what was left
    headed: bool = True  # if not, the columns are named 1, 2, 3 and so on
    unit: str = "row"

    def place(self, row: int, column: str) -> str:
        column = f", column {column[:40]!r}" * (self.unit == "row")
        return f"{self.name}, {self.unit} {self.rows[row]}{column}"

    @property
    def has(self) -> str:
        """A sentence that lists the columns, for a message."""
        return f"The columns are {text.listed(self.columns)}." if self.headed else "No row names the columns."

    @functools.cached_property
    def plain(self) -> dict[str, str]:
        return {name: names.plain(name) for name in self.columns}

    def column(self, wanted: str) -> str:
        """The column that a user means by this name."""
        for form in (str, names.folded, names.plain):
            if len(found := [name for name in self.columns if form(name) == form(wanted)]) == 1:
                return found[0]
        raise DataError(f"{self.name}: no column is named {wanted!r}. {self.has}")

    def listed(self) -> list[str]:
        """The columns that `--columns` names, one by one or as ranges such as `y01:y19`."""
        order, chosen = list(self.columns), []
        for entry in self.options.columns:
            whole = ":" not in entry or names.folded(entry) in map(names.folded, order)
            first, last = (
                order.index(self.column(end)) for end in ([entry] * 2 if whole else entry.split(":", 1))
            )
            if last < first:
                raise DataError(
                    f"--columns {entry}: {order[last]!r} comes before {order[first]!r} in the file."
                )
            chosen += order[first : last + 1]
        if len(set(chosen)) < len(chosen):
            raise DataError(f"--columns {','.join(self.options.columns)} names a column twice.")
        return chosen

    def called(self, usual: Collection[str]) -> list[str]:
        return [name for name, plain in self.plain.items() if plain in usual]

    def find(self, role: str, besides: Collection[str | None] = ()) -> str | None:
        """The column with this role: the one that `--use` gives it, or else the one with a usual name."""
        use = {role: name and self.column(name) for role, name in self.options.use.items()}
        if role in use:
            return use[role]
        taken = {*use.values(), *besides, *map(self.column, self.options.by + self.options.covariates)}
        for rank in names.ROLES[role]:
            found = [name for name in self.called(rank) if name not in taken]
            exact = [name for name in found if name in rank]
            if len(found) > 1 and not (len(exact) == 1 and len(exact[0]) == 1):  # n is not N
                raise DataError(
                    f"{self.name}: both {found[0]!r} and {found[1]!r} could be the {role}. "
                    f"Say which, as in --use {text.quoted(f'{role}={found[0]}')}."
                )
            if found:
                return (exact or found)[0]
        return None

    @functools.cached_property
    def _decimal(self) -> str | None:
        """The decimal mark, if the table's numbers show one alone."""
        marks = {
            mark
            for cells in self.columns.values()
            for cell in set(cells[:2000])
            if len(found := readings(cell)) == 1
            for mark in found
        }
        return marks.pop() if len(marks) == 1 else None

    def _mark_for(self, column: str, row: int, values: dict[str, dict[str, float]], whole: bool) -> str:
        """The decimal mark of a cell such as 1,200, which could have either."""
        cell = self.columns[column][row]
        own = {mark for found in values.values() if len(found) == 1 for mark in found}
        if not self.separator and "." in cell:
            return "."
        if mark := own.pop() if len(own) == 1 else None if own else self._decimal:
            return mark
        hundreds = any(other.isdecimal() and len(other) == 3 for other in values)  # as 800 beside 1.200
        if "." in cell and self.separator != ";" and (self.separator == "," or not hundreds):
            return "."
        if (hundreds and self.separator == ",") or (whole and any(map(str.isdecimal, values))):
            mark = "." if "," in cell else ","
            self.notes.append(f"In {column!r}, {cell} is taken as {values[cell][mark]:.0f}.")
            return mark
        raise DataError(
            f"{self.place(row, column)}: {cell!r} could be {values[cell]['.']:g} or {values[cell][',']:g}. "
            f"Say which, with --decimal {' or --decimal '.join(DECIMALS)}."
        )

    def parsed(self, column: str, whole: bool = False) -> tuple[np.ndarray, Faults]:
        """A column's numbers, with NaN for a blank; and what is wrong with the cells that hold neither.

        `whole` says that the column counts animals, so that 1,200 beside 35 is no fraction.
        """
        cells, mark = self.columns[column], self.options.decimal
        values = {cell: readings(cell) for cell in dict.fromkeys(cells)}
        if mark:
            either = {
                cell for cell in values if not self.separator and "." in values[cell] and "," not in cell
            }
            number = {cell: found.get("." if cell in either else mark) for cell, found in values.items()}
        else:
            doubtful = next((cell for cell, found in values.items() if len(set(found.values())) > 1), None)
            mark = "." if doubtful is None else self._mark_for(column, cells.index(doubtful), values, whole)
            number = {
                cell: found.get(mark, next(iter(found.values()), None)) for cell, found in values.items()
            }
        wrong = {cell for cell, value in number.items() if value is None and not is_blank(cell)}
        faults = {
            i: f"{self.place(i, column)}: {not_a_number(c)}"
            for i, c in enumerate(cells if wrong else [])
            if c in wrong
        }
        return np.array([math.nan if (value := number[cell]) is None else value for cell in cells]), faults

    def numbers(self, column: str) -> np.ndarray:
        values, faults = self.parsed(column)
        if faults:
            raise DataError(faults[min(faults)])
        return values

    def is_numeric(self, column: str) -> bool:
        """Whether most of the filled cells are numbers. The others are then mistakes to report."""
        filled = [cell for cell in self.columns[column][:1000] if not is_blank(cell)]
        return 2 * sum(bool(readings(cell)) for cell in filled) >= len(filled) > 0

    def labels(self, column: str) -> list[str]:
        """A column of names, in one spelling each."""
        spelling: dict[str, str] = {}
        known = {
            c: spelling.setdefault(names.folded(c), " ".join(c.split()))
            for c in dict.fromkeys(self.columns[column])
        }
        if len(set(known.values())) < len(known):
            self.notes.append(f"In {column!r}, names that differ only in case or spacing are taken as one.")
        return [known[cell] for cell in self.columns[column]]

    def groups(self, keys: Sequence[str], fill: bool) -> dict[tuple[str, ...], list[int]]:
        """The rows of each site, in the order of the file. To `fill` is to give a blank the name above it."""
        found: dict[tuple[str, ...], list[int]] = {}
        limits.check(
            len(set(zip(*map(self.columns.__getitem__, keys), strict=True))), limits.SITES, self.name, "sites"
        )
        columns = [self._filled_down(name) if fill else self.labels(name) for name in keys]
        for i, key in enumerate(zip(*columns, strict=True) if columns else [()] * len(self.rows)):
            found.setdefault(key, []).append(i)
        limits.check(len(found), limits.SITES, self.name, "sites")
        return found

    def _filled_down(self, column: str) -> list[str]:
        cells = self.labels(column)
        if cells[0] and "" in cells:
            self.notes.append(f"A blank in {column!r} is taken to repeat the name above it.")
            for i in range(1, len(cells)):
                cells[i] = cells[i] or cells[i - 1]
        return cells

    def note_columns(self, used: dict[str, str | Sequence[str] | None]) -> None:
        """Say which columns had which job, and which were left."""
        jobs = {job: [x] if isinstance(x, str) else x for job, x in used.items() if x}
        taken = {name for columns in jobs.values() for name in columns}
        for role, name in self.options.use.items():
            if name and self.column(name) not in taken:
                raise DataError(f"{self.name}: this layout has no use for --use {role}={name}.")
        if self.unit == "row":
            order = {name: j for j, name in enumerate(self.columns)}
            said = [_job(job, columns, [order[name] for name in columns]) for job, columns in jobs.items()]
            self.notes.append(f"Columns used: {'; '.join(said)}.")
        if left := [name for name in self.columns if name not in taken]:
            self.notes.append(f"Columns not used: {text.listed(left)}.")


def _job(job: str, columns: Sequence[str], positions: list[int]) -> str:
    alike = len(columns) > 12 or len({names.numbered(name)[0] for name in columns}) == 1
    run = alike and len(columns) > 3 and positions == list(range(positions[0], positions[-1] + 1))
    which = f"{columns[0]!r} to {columns[-1]!r}" if run else text.listed(columns)
    return which if names.folded(which) == repr(job) else f"{which} as the {job}"
