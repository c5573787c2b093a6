"""A second sheet, of each site's area and covariates, joined by the columns that name the sites."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.io.table import Table, kinds


def _loosely(label: str) -> Any:
    """A label as another sheet may have it: in another case, or 07 as 7."""
    whole = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", label)
    return whole[1] if whole else " ".join(label.casefold().split())


class SiteTable:
    """Its arrays have an entry for each site, and are checked only where the site is `usable`."""

    def __init__(
        self, table: Table, keys: dict[str, list[str]], usable: np.ndarray, name_of: Callable[[int], str]
    ) -> None:
        """`keys` has each site's label, for each column of the table that names the sites."""
        self.table, self.keys, self.usable = table, list(keys), usable
        listed = list(zip(*(table.columns[name] for name in keys), strict=True)) or [()] * len(table)
        exact, loose = defaultdict(list), defaultdict(list)
        for row, labels in enumerate(listed):
            exact[labels].append(row)
            loose[tuple(map(_loosely, labels))].append(row)
        wanted = list(zip(*keys.values(), strict=True)) or [()] * len(usable)
        distinct = {tuple(map(_loosely, x)) for x in wanted}
        is_loose = len(distinct) == len(set(wanted))  # or two of the sites differ only so
        self.rows = np.zeros(len(usable), int)
        for site, labels in [x for x in enumerate(wanted) if usable[x[0]]]:
            found = loose[tuple(map(_loosely, labels))] if is_loose else exact[labels]
            name = ", ".join(labels) or name_of(site)
            if not found:
                raise DataError(f"{table.name} has no row for the site {name!r}, by {text.listed(keys)}.")
            if len(found) > 1:
                where = text.rows(table.rows[found].tolist(), table.unit)
                raise DataError(f"{table.name} has the site {name!r} more than once: {where}.")
            self.rows[site] = found[0]

    def has(self, name: str) -> bool:
        return any(x not in self.keys for x in self.table.matches(name))

    def _refuse(self, wrong: np.ndarray, column: str, cause: str) -> None:
        self.table.refuse(self.rows[wrong & self.usable], column, cause)

    def _filled(self, name: str) -> str:
        self._refuse(
            self.table.columns[column := self.table.column(name)].blank[self.rows], column, "this is blank."
        )
        return column

    def labels(self, name: str) -> Sequence[str]:
        cells = self.table.columns[self._filled(name)].respelled
        return [cells[row] for row in self.rows]

    def _numbers(self, name: str) -> np.ndarray:
        values, faults = self.table.parsed(self._filled(name))
        faults.check(self.rows[self.usable])
        return np.where(self.usable, values[self.rows], np.nan)

    def covariate(self, name: str) -> np.ndarray:
        column = self.table.column(name)
        is_text = kinds.is_name(column, self.table.kind(column)) or not self.table.is_numeric(column)
        return np.array(self.labels(name), object) if is_text else self._numbers(name)

    def areas(self, name: str) -> np.ndarray:
        self._refuse(
            ~((area := self._numbers(name)) > 0),
            self.table.column(name),
            "the area is {}, and must be over 0.",
        )
        return area
