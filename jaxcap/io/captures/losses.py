"""Which captures of a log were not released."""

import re

import numpy as np

from jaxcap.io.captures import histories
from jaxcap.io.table import Faults, Table, names
from jaxcap.io.table.cells import digit

_FATES = ("fate", "status", "condition", "disposition", "outcome")
_DEAD = re.compile(
    r"(found |trap )?(dead|died|death|killed|mortality|euthani[sz]ed)( in( the)? (trap|net))?|not released",
    re.I,
)


def _names_deaths(table: Table, column: str) -> bool:
    return any(map(_DEAD.fullmatch, table.columns[column].values))


def _is_mostly_yes(table: Table, column: str) -> bool:
    """If most are "no", `released` tells which animals were stocked."""
    answers = table.columns[column].each(digit)[~table.columns[column].blank]
    return bool(np.isfinite(answers).all() and answers.sum() > len(answers) / 2 and not answers.all())


def column_of(table: Table, used: list[str]) -> str | None:
    """A flag for the lost, or else a fate in words, or a flag for the released."""
    if (column := histories.loss_column(table)) or "lost" in table.options.use:
        return column
    found = [x for x in table.called(_FATES) if _names_deaths(table, x)]
    found += [x for x in table.called(["released"]) if _is_mostly_yes(table, x)]
    return next((x for x in found if x not in [*used, *table.spoken_for]), None)


def rows_in(table: Table, column: str | None, faults: Faults) -> np.ndarray:
    if column is None:
        return np.zeros(len(table), bool)
    if names.plain(column) == "released":
        return ~histories.binary(table, column, faults, 1)
    if _names_deaths(table, column):
        return table.columns[column].where(lambda cell: _DEAD.fullmatch(cell) or digit(cell))
    return histories.binary(table, column, faults, 0)
