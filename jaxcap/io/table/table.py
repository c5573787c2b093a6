"""Named columns of text cells, each of which knows its place."""

import dataclasses
import functools
import math
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.io.table import dates, flags, kinds, names
from jaxcap.io.table.cells import MERGED, is_blank, not_a_number, parse_number
from jaxcap.io.table.column import Column, joint
from jaxcap.io.table.faults import Faults
from jaxcap.io.table.flags import Flag, Question
from jaxcap.io.table.options import DECIMALS, Options

# What `--use` says of a column, in the words of `kinds`.
_KIND_OF_ROLE = {"site": "place", "species": "species", "pass": "pass", "date": "date", "occasion": "period"}
_CODES = ("place", "species", "id", "period", "date", "pass", "remark")  # in which 3.1 is no number


@dataclasses.dataclass
class Table:
    EXTRAS = (
        "effort",
        "lost",
        "seen",
        "freq",
        "id",
        "passes_made",
        "released",
    )  # roles that it can do without

    name: str
    columns: dict[str, Column]
    rows: np.ndarray  # their numbers in the source
    separator: str  # empty if the source holds numbers as numbers
    options: Options
    notes: list[str] = dataclasses.field(default_factory=list)  # on what was read and what was left
    header: int | None = None  # the row that names the columns, if a row does. With 0 they are numbered
    twins: dict[str, str] = dataclasses.field(default_factory=dict)  # of two columns with one name, the other
    told: bool = False  # whether the user has given the roles that the layout needs
    unit: str = "row"
    left_out: dict[str, list[int]] = dataclasses.field(default_factory=dict)  # row numbers, by the reason
    masks: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # what --where keeps, by column
    classes: tuple[str, ...] = ()  # the columns that --classes made
    literal: bool = False  # whether jaxcap wrote it, so that no row or cell is implied, and none is a total
    times: np.ndarray | None = None  # of the occasions, if a statement in the file gives them
    aside: dict[str, Column] = dataclasses.field(default_factory=dict)  # columns that no layout may see
    placement: Any = None  # once it is built into sites, an `io.placement.Placement`
    implied: dict[str, Any] = dataclasses.field(default_factory=dict)  # the options that its format settles
    unfiltered: "Table | None" = None  # as it was before --where dropped any row

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def headed(self) -> bool:
        return self.header != 0

    def copy(self) -> "Table":
        """One that can take notes and columns without changing this."""
        return dataclasses.replace(
            self, columns=dict(self.columns), notes=list(self.notes), left_out=dict(self.left_out)
        )

    def keep(self, rows: np.ndarray) -> None:
        """Drop the other rows."""
        if not rows.all():
            self.columns = {name: column.take(rows) for name, column in self.columns.items()}
            self.aside = {name: column.take(rows) for name, column in self.aside.items()}
            self.masks = {name: mask[rows] for name, mask in self.masks.items()}
            self.rows = self.rows[rows]

    def set_aside(self, columns: Sequence[str]) -> bool:
        """Keep the layouts from those that the user has given no other job. Whether there were any."""
        options = self.options
        entries = [*options.by, *options.covariates, *options.ignore, *chain(*options.use.values())]
        entries += [x.column for x in options.where] + [x.column for x in options.classes]
        taken = {x for entry in entries for name in [entry, *entry.split(",")] for x in self.matches(name)}
        free = [x for x in dict.fromkeys(columns) if x not in taken]
        self.aside = {name: self.columns.pop(name) for name in free} | self.aside
        return bool(free)

    def note_left_out(self, reason: str, rows: np.ndarray) -> None:
        """`reason` follows the words "Left out as"."""
        if rows.any():
            self.left_out[reason] = self.rows[rows].tolist()
            self.notes.append(f"Left out as {reason}: {text.rows(self.left_out[reason], self.unit)}.")

    @property
    def wanted(self) -> np.ndarray:
        """The rows that meet every condition. The others still show which passes and occasions there were."""
        return functools.reduce(np.logical_and, self.masks.values(), np.ones(len(self), bool))

    def place(self, row: int | np.integer, column: str) -> str:
        column = f", column {column[:40]!r}" if self.unit == "row" else ""
        return f"{self.name}, {self.unit} {self.rows[row]}{column}"

    def refuse(self, rows: np.ndarray, column: str, cause: str) -> None:
        """Raise the error of the first of these rows, if there is any. `{}` in the cause is its cell."""
        if len(rows):
            cell = self.columns[column][rows.min()][:40]
            raise DataError(f"{self.place(rows.min(), column)}: {cause.replace('{}', cell)}")

    @property
    def has(self) -> str:
        """A sentence that lists the columns, for a message."""
        return f"The columns are {text.listed(self.columns)}." if self.headed else "No row names the columns."

    def matches(self, wanted: str) -> list[str]:
        """The column that a user means by this name, in a list that is empty if there is none."""
        if wanted in self.columns:
            return [wanted]
        for form in (names.folded, names.plain):
            if len(found := [name for name in self.columns if form(name) == form(wanted)]) == 1:
                return found
        return []

    def column(self, wanted: str) -> str:
        if not (found := self.matches(wanted)):
            raise DataError(f"{self.name}: no column is named {wanted!r}. {self.has}")
        return found[0]

    def named(self, entries: Sequence[str]) -> list[str]:
        """The columns that the entries name. An entry is one name, or several with commas between them."""
        parts = [[x] if names.folded(x) in map(names.folded, self.columns) else x.split(",") for x in entries]
        return list(dict.fromkeys(self.column(name.strip()) for part in parts for name in part))

    def given(self, role: str) -> list[str]:
        """The columns that `--use` gives the role."""
        return self.named(self.options.use.get(role, ()))

    @property
    def by(self) -> list[str]:
        return [self.column(name) for name in self.options.by]

    @property
    def covariates(self) -> list[str]:
        return [self.column(name) for name in self.options.covariates]

    @property
    def periods(self) -> list[str]:  # of one column, or none
        return [self.column(self.options.periods)] if self.options.periods else []

    @property
    def spoken_for(self) -> set[str]:
        """The columns that the user has given a job."""
        given = [name for role in self.options.use for name in self.given(role)]
        return {*given, *self.by, *self.covariates, *self.periods, *self.classes}

    def check_names(self) -> None:
        """A flag that names no column is wrong under every layout."""
        self.named(
            [*self.options.by, *self.options.covariates, *self.periods, *chain(*self.options.use.values())]
        )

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
                    f"{flags.columns(entry)}: {order[last]!r} comes before {order[first]!r} in the file."
                )
            chosen += order[first : last + 1]
        if len(set(chosen)) < len(chosen):
            raise DataError(f"{flags.columns(*self.options.columns)} names a column twice.")
        return chosen

    def called(self, usual: Collection[str]) -> list[str]:
        return [name for name in self.columns if names.plain(name) in usual]

    def kind(self, column: str) -> str | None:
        """What the user says that the column holds, or else what its name or its cells suggest."""
        for role in self.options.use.keys() & _KIND_OF_ROLE.keys():
            if column in self.given(role):
                return _KIND_OF_ROLE[role]
        if column in self.classes:
            return "trait"
        if (kind := kinds.kind(column)) or column not in self.columns:
            return kind
        return "date" if self.headed and self.columns[column].holds_dates else None

    def of_kind(self, *wanted: str | None, besides: Collection[str | None] = ()) -> list[str]:
        return [name for name in self.columns if name not in besides and self.kind(name) in wanted]

    def find(self, role: str, besides: Collection[str | None] = ()) -> str | None:
        """The column with this role: the one that `--use` gives it, or else the one with a usual name."""
        if role in self.options.use:
            if len(given := self.given(role)) > 1:
                raise DataError(f"{self.name}: the {role} is one column here, not {text.listed(given)}.")
            return next(iter(given), None)
        taken = {*self.spoken_for, *besides}
        for rank in names.ROLES[role]:
            found = [name for name in self.called(rank) if name not in taken and self.may_be(role, name)]
            exact = [name for name in found if name in rank]
            if len(exact) == 1 and len(exact[0]) == 1:  # n is not N
                return exact[0]
            if found:
                return self.only(role, found)
        return None

    def may_be(self, role: str, column: str) -> bool:
        """An empty column has no role. If the layout was told, only its own name gives one a further role."""
        is_extra = self.told and role in self.EXTRAS
        return bool(self.columns[column].filled) and (
            not is_extra or names.spaced(column) == names.spaced(role)
        )

    def samples(self, column: str) -> str:
        cells = self.columns[column].filled
        return ", ".join(cell[:20] for cell in cells[:4]) + (", ..." if len(cells) > 4 else "")

    def which(self, role: str, found: Iterable[str]) -> dict[Any, str]:
        """The answers that give the role to each of these columns."""
        return {flags.use(role, name): f"it is the one with {self.samples(name)}" for name in found}

    def only(self, role: str, found: Sequence[str]) -> str | None:
        """The one column that could have the role, if there is any. Two are a question."""
        if len(found) > 1:
            cause = f"{self.name}: both {found[0]!r} and {found[1]!r} could be the {role}."
            raise Question(cause, self.which(role, found[:4]))
        return next(iter(found), None)

    def _decimal(self) -> str | None:
        """The decimal mark, if the table's measurements show one alone."""
        marks = {
            mark
            for name in self.columns
            if self.kind(name) not in _CODES and not names.plain(name).endswith(("id", "code"))
            for cell in self.columns[name].values[:2000]
            if len(found := parse_number(cell)) == 1
            for mark in found
        }
        return marks.pop() if len(marks) == 1 else None

    def _mark_for(self, column: str, cell: str, values: dict[str, dict[str, float]], whole: bool) -> str:
        """The decimal mark of a cell such as 1,200, which could have either."""
        own = {mark for found in values.values() if len(found) == 1 for mark in found}
        if not self.separator and "." in cell:
            return "."
        if mark := own.pop() if len(own) == 1 else None if own else self._decimal():
            return mark
        hundreds = any(other.isdecimal() and len(other) == 3 for other in values)  # as 800 beside 1.200
        if "." in cell and self.separator != ";" and (self.separator == "," or not hundreds):
            return "."
        if (hundreds and self.separator == ",") or (whole and any(map(str.isdecimal, values))):
            mark = "." if "," in cell else ","
            self.notes.append(f"In {column!r}, {cell} is taken as {values[cell][mark]:.0f}.")
            return mark
        likelier = sorted(DECIMALS, key=lambda name: values[cell][DECIMALS[name]] % 1 > 0)
        raise Question(
            f"{self.place(self.columns[column].row_of(cell), column)}: {cell!r} could be "
            f"{values[cell]['.']:g} or {values[cell][',']:g}.",
            {Flag("decimal", name): f"it is {values[cell][DECIMALS[name]]:g}" for name in likelier},
        )

    def parsed(self, column: str, whole: bool = False) -> tuple[np.ndarray, Faults]:
        """A column's numbers, with NaN for a blank; and what is wrong with the cells that hold neither.

        `whole` says that the column counts animals, so that 1,200 beside 35 is no fraction.
        """
        cells, mark = self.columns[column], self.options.decimal
        values = {cell: parse_number(cell) for cell in cells.values}
        for cell in [cell for cell in values if cell.endswith(MERGED)]:
            raise DataError(f"{self.place(cells.row_of(cell), column)}: {cell} columns, is no one column's.")
        if mark:
            either = {
                cell for cell in values if not self.separator and "." in values[cell] and "," not in cell
            }
            number = {cell: found.get("." if cell in either else mark) for cell, found in values.items()}
        else:
            doubtful = next((cell for cell, found in values.items() if len(set(found.values())) > 1), None)
            mark = "." if doubtful is None else self._mark_for(column, doubtful, values, whole)
            number = {
                cell: found.get(mark, next(iter(found.values()), None)) for cell, found in values.items()
            }
        numbers, faults = cells.each(lambda cell: math.nan if (x := number[cell]) is None else x), Faults()
        faults.add(
            np.isnan(numbers) & ~cells.blank, lambda i: f"{self.place(i, column)}: {not_a_number(cells[i])}"
        )
        return numbers, faults

    def numbers(self, column: str) -> np.ndarray:
        values, faults = self.parsed(column)
        faults.check()
        return values

    def read_dates(self, column: str, cells: list[str] | None = None) -> dates.Dates:
        """The date in each of these cells of the column, or in all."""
        own = self.columns[column]
        cells = own.values if cells is None else cells

        def place(cell: str) -> str:
            return self.place(own.where(lambda x: cell in (x, dates.without_time(x))).argmax(), column)

        if not (found := dates.readings(cells, self.options.dates)):
            wrong = dates.failures(cells, self.options.dates)
            raise Question(
                f"{place(wrong[0])}: {wrong[0][:40]!r} is not a date in the same form as the others. Write "
                "it as year-month-day, such as 2024-05-31.",
                flags.without(column, wrong),
            )
        first, *others = found.values()
        for cell in [cell for cell in first if others and first[cell] != others[0][cell]][:1]:
            meant = {order: dates.words(each[cell], order) for order, each in found.items()}
            cause = f"{place(cell)}: {cell!r} could be {' or '.join(meant.values())}."
            raise Question(cause, {Flag("dates", order): f"it is {day}" for order, day in meant.items()})
        return first

    def to_float(self, column: str) -> np.ndarray:
        """A column's numbers, with NaN for anything else. For tests of a reading, which ask no questions."""
        return self.columns[column].each(lambda cell: next(iter(parse_number(cell).values()), math.nan))

    def is_numeric(self, column: str) -> bool:
        """Whether most of the filled cells are numbers. The others are then mistakes to report."""
        cells = self.columns[column]
        filled = [cell for cell in cells.head() if not is_blank(cell)] or cells.filled[:1000]
        return 2 * sum(bool(parse_number(cell)) for cell in filled) >= len(filled) > 0

    def codes(self, columns: Iterable[str]) -> np.ndarray:
        """A number for each row's combination of cells."""
        return joint(np.zeros(len(self), int), *(self.columns[name].codes for name in columns))

    def is_mostly_blank(self, column: str) -> bool:
        return 2 * int(self.columns[column].blank.sum()) > len(self)

    def parts(self, column: str) -> bool:
        """Whether it could part the rows. One that is mostly blank cannot, unless its blanks are dittos."""
        return self.varies(column) and (not self.is_mostly_blank(column) or self.needs_fill_down(column))

    def varies(self, column: str) -> bool:
        """Whether the filled cells differ, in more than their spelling."""
        filled = map(names.as_label, self.columns[column].filled)
        first = next(filled, None)
        return any(cell != first for cell in filled)

    def labels(self, column: str) -> Column:
        """A column of names, in one spelling each."""
        labels = self.columns[column].respelled
        if len(labels.values) < len(self.columns[column].values):
            self.notes.append(
                f"In {column!r}, names that differ only in case, spacing or a full stop are taken as one."
            )
        return labels

    def filled_down(self, column: str) -> Column:
        """A column of names, in which a blank repeats the name above it."""
        labels = self.labels(column)
        if self.literal or not labels[0] or "" not in labels.values:
            return labels
        self.notes.append(f"A blank in {column!r} is taken to repeat the name above it.")
        return labels.filled_down(labels.where("".__eq__))

    def needs_fill_down(self, column: str) -> bool:
        """Whether the column is filled only where it changes, so that its blanks are no lost values."""
        cells = self.columns[column]
        if self.literal or not cells[0] or "" not in cells.values:
            return False
        filled = cells.where(bool)
        written_again = filled[1:] & (cells.codes[1:] == cells.codes[:-1])
        return bool(4 * written_again.sum() <= filled.sum() <= 0.75 * len(cells) and not filled[:-1].all())
