"""Which sites a total may add up. It adds over places only, so species, sizes and years stay apart."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.analysis.columns import Columns
from jaxcap.core.errors import DataError
from jaxcap.io.leftovers import SEASONS
from jaxcap.io.removal.tallies import NO_FISH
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
    def year_column(self) -> str | None:
        """Whatever its cells hold."""
        return next(filter(_is_year, self.times), None)

    @property
    def year(self) -> str | None:
        """The name of a column of several years."""
        for name, labels in self.times.items():
            distinct = set(labels)
            if _is_year(name) and len(distinct) > 1 and all(map(str.isdecimal, distinct)):
                return name
        return None


class Group(NamedTuple):
    """The sites of one total."""

    names: dict[str, str]
    sites: np.ndarray
    area: float | None
    empty: int  # how many more places were surveyed, and caught none of these animals
    places: np.ndarray  # for each site, its place among the `areas`
    areas: np.ndarray  # of all the places that were surveyed
    extent: float | None = None  # the basin's area
    in_basin: bool = False  # whether it or a total beside it has several places
    adds_classes: bool = False


def groups_of(columns: Columns, grouping: Grouping, chosen: Labels, area: np.ndarray | None) -> list[Group]:
    size = len(columns.sites)
    visits = rows([*grouping.places.values(), *grouping.times.values()], size)
    labels = chosen | grouping.times | grouping.animals
    of_places = [x for name, x in labels.items() if name not in grouping.animals and not parts_any(x, visits)]
    surveys, members = rows(of_places, size), defaultdict(list)
    surveyed: dict[Any, dict[Any, float]] = defaultdict(dict)
    for site, key in enumerate(rows(labels.values(), size)):
        members[key].append(site)
        own = surveyed[surveys[site]]
        own[visits[site]] = np.fmax(own.get(visits[site], math.nan), 0 if area is None else area[site])

    def group(key: tuple[str, ...], sites: list[int]) -> Group:
        places = surveyed[surveys[sites[0]]]
        whole = None if area is None else math.fsum(places.values())
        empty = len(places) - len({visits[site] for site in sites})
        position = dict(zip(places, range(len(places)), strict=True))
        own = np.array([position[visits[site]] for site in sites]), np.array(list(places.values()))
        return Group(dict(zip(labels, key, strict=True)), np.array(sites), whole, empty, *own)

    found = [group(key, sites) for key, sites in members.items()]
    found = [x for x in found if NO_FISH not in map(x.names.get, grouping.animals)] or found
    in_basin = any(len(x.areas) > 1 for x in found)
    return [x._replace(in_basin=in_basin) for x in found]


def over_classes(
    columns: Columns, grouping: Grouping, chosen: Labels, area: np.ndarray | None
) -> list[Group]:
    """The same with the size classes added up, as the class "all"."""
    joined = {name: ["all"] * len(columns.sites) for name in columns.classes}
    groups = groups_of(columns, grouping._replace(animals=grouping.animals | joined), chosen | joined, area)
    order = [*chosen, *grouping.times, *grouping.animals]
    return [x._replace(names={name: x.names[name] for name in order}, adds_classes=True) for x in groups]


def in_basins(groups: list[Group], extents: np.ndarray, columns: Columns) -> list[Group]:
    """With the `extents` that each site's row gives."""

    def checked(group: Group) -> Group:
        sites = group.sites[columns.usable[group.sites]]
        if not len(sites):
            return group._replace(extent=math.nan)
        own, name = extents[sites], ", ".join(group.names.values()) or "all the sites"
        if len(other := sites[own != own[0]]):
            raise DataError(
                f"The basin's area is {own[0]:g} at {columns.name_of(sites[0])}, but {extents[other[0]]:g} "
                f"at {columns.name_of(other[0])}. Give --totals the column that names the basins."
            )
        if group.area is not None and own[0] < group.area * (1 - 1e-9):
            raise DataError(
                f"For {name}, the basin's area is {own[0]:g}, which is under the {group.area:g} that was "
                "surveyed. Give both in one unit."
            )
        return group._replace(extent=float(own[0]))

    return list(map(checked, groups))
