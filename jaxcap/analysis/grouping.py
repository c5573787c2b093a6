"""Which sites a total may add up. It adds over places only, so species, sizes and years stay apart."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxcap.analysis.columns import Columns
from jaxcap.io import kinds, names
from jaxcap.io.sites import OF_ANIMALS

Labels = dict[str, list[str]]  # by a column's name, its cell at each site
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")


def rows(columns: Iterable[Sequence[str]], sites: int) -> list[tuple[str, ...]]:
    return list(zip(*columns, strict=True)) or [()] * sites


def parts_any(labels: Sequence[str], groups: Sequence[tuple[str, ...]]) -> bool:
    """Whether some group has two of these labels."""
    return len(set(zip(groups, labels, strict=True))) > len(set(groups))


def _years(dates: list[str]) -> list[str] | None:
    found = {date: match[0] for date in set(dates) if (match := _YEAR.search(date))}
    return [found[date] for date in dates] if len(found) == len(set(dates)) else None


class Grouping(NamedTuple):
    places: Labels
    animals: Labels  # species, sizes and so on
    times: Labels  # years, and whatever else tells one place's studies apart

    @classmethod
    def of(cls, columns: Columns) -> "Grouping":
        """A key whose name settles nothing is of the time if a place has two of its values."""
        keys, size = dict(columns.keys), len(columns.sites)
        if columns.file:
            keys = columns.file.periods_and_species(columns.usable) | keys
        kind = {name: columns.kind(name) for name in keys}
        animals = {name: keys.pop(name) for name in list(keys) if kind[name] in OF_ANIMALS}
        seasons = [x for x in keys if kinds.date_part(x) == "year" or names.plain(x) == "season"]
        times = {name: keys.pop(name) for name in seasons}
        for name in [name for name in keys if kind[name] == "date"]:
            if (
                not any(kinds.date_part(x) == "year" for x in times)
                and len(set(_years(keys[name]) or ())) > 1
            ):
                times["year"] = _years(keys[name]) or []
        named = [x for x in keys if kind[x] == "place"] or [x for x in keys if kind[x] in (None, "setting")][
            :1
        ]
        places = {name: keys.pop(name) for name in named}
        for name, labels in keys.items():
            known = rows([*places.values(), *animals.values(), *times.values()], size)
            is_a_row = name in ("row", "row of the file")  # the reader's name for sites that share another
            if not is_a_row and parts_any(labels, known):
                times[name] = labels
            elif is_a_row:
                places[name] = labels
        return cls(places, animals, times)

    @property
    def year(self) -> str | None:
        """The name of a column of several years."""
        for name, labels in self.times.items():
            distinct = set(labels)
            if kinds.date_part(name) == "year" and len(distinct) > 1 and all(map(str.isdecimal, distinct)):
                return name
        return None
