"""Which sites a total may add up. It adds over places only, so species, sizes and years stay apart."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from jaxcap.analysis.columns import Columns
from jaxcap.io.leftovers import SEASONS
from jaxcap.io.roles.sites import OF_ANIMALS
from jaxcap.io.table import dates, kinds, names

Labels = dict[str, list[str]]  # by a column's name, its cell at each site
_OF_ROWS = ("row", "row of the file")  # the reader's keys for sites that share a name


def rows(columns: Iterable[Sequence[Any]], sites: int) -> list[tuple[Any, ...]]:
    return list(zip(*columns, strict=True)) or [()] * sites


def parts_any(labels: Sequence[Hashable], groups: Sequence[Hashable]) -> bool:
    """Whether some group has two of these labels."""
    return len(set(zip(groups, labels, strict=True))) > len(set(groups))


def _is_year(column: str) -> bool:
    return kinds.date_part(column) == "year"


class Grouping(NamedTuple):
    places: Labels
    animals: Labels  # species, sizes and so on
    times: Labels  # years, and whatever else tells one place's studies apart

    @classmethod
    def of(cls, columns: Columns, totals: Collection[str] = ()) -> "Grouping":
        """A key whose name settles nothing is of the time if one place has two of its values.

        But it names places if no two places share a value, or if the only other is one to add up `totals` by.
        """
        keys, size = dict(columns.keys), len(columns.sites)
        kind = {name: columns.kind(name) for name in keys}
        if columns.file:
            keys = columns.file.periods_and_species(columns.usable) | keys
        for name in [name for name in kind if kind[name] == "date" and not any(map(_is_year, keys))][:1]:
            years = list(map(dates.years(keys[name]).__getitem__, keys[name]))
            keys = {"year": years} | keys if len(set(years) - {""}) > 1 else keys
        animals = {name: keys.pop(name) for name in list(keys) if columns.kind(name) in OF_ANIMALS}
        times = {
            name: keys.pop(name) for name in list(keys) if _is_year(name) or names.plain(name) in SEASONS
        }
        # An "area" may be a size, which changes from one visit to the next.
        order = sorted(keys, key=lambda name: names.plain(name) == "area")
        named = [name for name in order if kind[name] == "place" and names.plain(name) != "area"]
        if not set(named) - set(totals):
            named += [
                x for x in order if kind[x] in (None, "setting", "place") and x not in (*named, *totals)
            ][:1]
        places = {name: keys[name] for name in named}
        for name in [name for name in order if name not in named]:
            known = rows([*places.values(), *animals.values(), *times.values()], size)
            where = rows(places.values(), size)
            is_nested = len(set(where)) > 1 and not parts_any(where, keys[name]) and kind[name] is None
            if name in _OF_ROWS or is_nested:
                places[name] = keys[name]
            elif parts_any(keys[name], known):
                times[name] = keys[name]
        return cls(places, animals, times)

    @property
    def year(self) -> str | None:
        """The name of a column of several years."""
        for name, labels in self.times.items():
            distinct = set(labels)
            if _is_year(name) and len(distinct) > 1 and all(map(str.isdecimal, distinct)):
                return name
        return None
