"""Which sites a total may add up. It adds over places only, so species, sizes and years stay apart."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxcap.analysis.columns import Columns
from jaxcap.io import kinds, names
from jaxcap.io.leftovers import SEASONS, year_in
from jaxcap.io.sites import OF_ANIMALS

Labels = dict[str, list[str]]  # by a column's name, its cell at each site
_OF_ROWS = ("row", "row of the file")  # the reader's keys for sites that share a name


def rows(columns: Iterable[Sequence[str]], sites: int) -> list[tuple[str, ...]]:
    return list(zip(*columns, strict=True)) or [()] * sites


def parts_any(labels: Sequence[str], groups: Sequence[tuple[str, ...]]) -> bool:
    """Whether some group has two of these labels."""
    return len(set(zip(groups, labels, strict=True))) > len(set(groups))


def _is_year(column: str) -> bool:
    return kinds.date_part(column) == "year"


class Grouping(NamedTuple):
    places: Labels
    animals: Labels  # species, sizes and so on
    times: Labels  # years, and whatever else tells one place's studies apart

    @classmethod
    def of(cls, columns: Columns) -> "Grouping":
        """A key whose name settles nothing is of the time if a place has two of its values."""
        keys, size = dict(columns.keys), len(columns.sites)
        kind = {name: columns.kind(name) for name in keys}
        if columns.file:
            keys = columns.file.periods_and_species(columns.usable) | keys
        for name in [name for name in kind if kind[name] == "date" and not any(map(_is_year, keys))][:1]:
            years = list(map(year_in, keys[name]))
            keys = {"year": years} | keys if len(set(years) - {""}) > 1 else keys
        animals = {name: keys.pop(name) for name in list(keys) if columns.kind(name) in OF_ANIMALS}
        times = {
            name: keys.pop(name) for name in list(keys) if _is_year(name) or names.plain(name) in SEASONS
        }
        # An "area" may be a size, which changes from one visit to the next.
        order = sorted(keys, key=lambda name: names.plain(name) == "area")
        named = [name for name in order if kind[name] == "place" and names.plain(name) != "area"]
        named = named or [name for name in order if kind[name] in (None, "setting", "place")][:1]
        places = {name: keys[name] for name in named}
        for name in [name for name in order if name not in named]:
            known = rows([*places.values(), *animals.values(), *times.values()], size)
            if name in _OF_ROWS:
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
