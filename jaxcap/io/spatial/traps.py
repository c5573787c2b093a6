"""Where the traps were and when they were set, from a table or from a grid's corners."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.io.roles import filters
from jaxcap.io.spatial import coordinates
from jaxcap.io.spatial.coordinates import Projection
from jaxcap.io.spatial.effort import Effort, effort_in
from jaxcap.io.table import Column, Options, Table, names, summaries

_ON_A_GRID = re.compile(r"([a-z]{1,2})0*([0-9]{1,4})|0*([0-9]{1,4})([a-z]{1,2})")


def loosely(label: str) -> str:
    """A label however it is written: A1, a-01 and A 1 are one."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"^([0-9]+)[.,]0$", r"\1", label).casefold())
    return " ".join(part.lstrip("0") or "0" for part in parts) or label


def _on_the_grid(label: str) -> tuple[int, int] | None:
    """Its row, from 0 at A, and its column."""
    if not (match := _ON_A_GRID.fullmatch(loosely(label).replace(" ", ""))):
        return None
    letters = match[1] or match[4]
    return sum((ord(x) - 96) * 26**j for j, x in enumerate(letters[::-1])) - 1, int(match[2] or match[3])


def _grid(corners: str, spacing: float | None, options: Options) -> Table:
    ends = list(map(_on_the_grid, corners.split(":")))
    if len(ends) != 2 or not ends[0] or not ends[1] or min(np.subtract(ends[1], ends[0])) < 0:
        raise DataError(f"--grid takes its first trap and its last, such as A1:J10; got {corners[:40]!r}.")
    if spacing is None:
        raise DataError("--grid needs --trap-spacing, the distance from one trap to the next.")
    if options.units == "degrees":
        raise DataError("--trap-spacing is a length, so its --units are m, km or ft.")
    rows, numbers = (range(first, last + 1) for first, last in zip(ends[0], ends[1], strict=True))
    limits.check(len(rows) * len(numbers), limits.TRAPS, "--grid", "traps")
    cells = [
        (
            f"{chr(64 + i // 26) * (i >= 26)}{chr(65 + i % 26)}{j}",
            repr((j - numbers[0]) * spacing),
            repr((i - rows[0]) * spacing),
        )
        for i in rows
        for j in numbers
    ]
    columns = dict(zip(("trap", "x", "y"), map(Column.of, zip(*cells, strict=True)), strict=True))
    return Table(f"The grid {corners}", columns, np.arange(len(cells)) + 1, "", Options(decimal="."))


@dataclasses.dataclass
class Traps:
    """Its arrays have a row for each of the table's."""

    table: Table
    label: str | None
    places: np.ndarray  # in metres
    effort: Effort
    projection: Projection
    used: list[str]
    is_grid: bool

    @classmethod
    def of(cls, options: Options) -> "Traps":
        if (options.traps is None) == (options.grid is None):
            raise DataError(
                "Give the traps in one way: --traps FILE with each one's x and y, or --grid A1:J10 with "
                "--trap-spacing. A log omits the traps that caught nothing, and density depends on them."
            )
        if options.grid is None and options.trap_spacing is not None:
            raise DataError("--trap-spacing goes with --grid.")
        table = (
            options.traps.table(options.decimal)
            if options.grid is None
            else _grid(options.grid, options.trap_spacing, options)
        )
        # The flag may be about the log's columns alone.
        roles = ["trap"] if coordinates.columns(table, options.units) else ["trap", "x", "y"]
        own = {role: x for role in roles if (x := options.use.get(role)) and all(map(table.matches, x))}
        where = tuple(x for x in options.where if table.matches(x.column))
        table.options = dataclasses.replace(table.options, use=own, where=where)
        summaries.leave_out(table)
        filters.mask(table)
        filters.drop_unwanted(table)
        if not len(table) or not (pair := coordinates.columns(table, options.units)):
            raise DataError(
                f"{table.name}: the traps need the columns 'trap', 'x' and 'y', and a row each. {table.has}"
            )
        places = coordinates.numbers(table, pair, np.ones(len(table), bool))
        projection = Projection.of(table, pair, places, options.units)
        usual = [x for rank in names.ROLES["trap"] + names.ROLES["id"][:1] for x in table.called(rank)]
        effort = effort_in(table, [*pair, *usual, *table.given("trap")])
        label = next(
            (x for x in [*table.given("trap"), *usual, *table.columns] if x not in pair + effort.columns),
            None,
        )
        used = [*filter(None, [label]), *pair, *effort.columns]
        return cls(table, label, projection.in_metres(places), effort, projection, used, bool(options.grid))

    @property
    def name(self) -> str:
        """Within a sentence."""
        return self.table.name.replace("The ", "the ", 1) if self.is_grid else self.table.name

    def rows_for(self, survey: dict[str, str]) -> np.ndarray:
        """Those of a survey, which is named by its cells in the columns that this table has."""
        rows = np.ones(len(self.table), bool)
        for name, value in survey.items():
            for column in self.table.matches(name):
                rows &= self.cells(column).each(loosely, object) == loosely(value)
        if not rows.any():
            raise DataError(
                f"{self.table.name} has no trap for the survey {', '.join(survey.values())[:60]!r}."
            )
        return np.flatnonzero(rows)

    def cells(self, column: str) -> Column:
        return (
            self.table.filled_down(column)
            if self.table.needs_fill_down(column)
            else self.table.labels(column)
        )

    def finder(self, rows: np.ndarray) -> Any:
        """A function from a label to its position among these rows, or to -1."""
        labels = [self.table.columns[self.label][row] for row in rows] if self.label else []
        for form in (_on_the_grid if self.is_grid else loosely, str):
            if len(found := {form(x): k for k, x in enumerate(labels)}) == len(labels):
                return lambda label: found.get(form(label), -1)
        again = next(k for k, x in enumerate(labels) if found[x] != k)
        where = self.table.place(rows[found[labels[again]]], str(self.label))
        raise DataError(
            f"{where}: the trap {labels[again][:40]!r} is in row {self.table.rows[rows[again]]} too. If the "
            "table holds several surveys, name their column with --by."
        )

    def holds(self, cells: Sequence[str]) -> float:
        """The share of these labels that are traps'."""
        form: Any = _on_the_grid if self.is_grid else loosely
        known = set(map(form, self.table.columns[self.label].values)) if self.label else set()
        return sum(form(x) in known for x in cells) / max(len(cells), 1)

    def left(self, besides: Sequence[str]) -> list[str]:
        """Notes on the rows and columns that were not used."""
        unused = [x for x in self.table.columns if x not in {*self.used, *besides, *self.table.masks}]
        notes = [f"The traps' columns not used: {text.listed(unused)}."] if unused else []
        return notes + [f"In {self.name}: {note[:1].lower()}{note[1:]}" for note in self.table.notes]
