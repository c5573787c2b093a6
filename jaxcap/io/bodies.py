"""The animals' weights and lengths, as a file has them."""

import re
from typing import NamedTuple

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.io.roles.filters import sizes
from jaxcap.io.table import Table, flags, names
from jaxcap.io.table.column import first_rows, joint, varies_within

_OF_LENGTH = re.compile(
    r"(?:.* )?(?:length\d*|len|lgth|fl|tl|sl|svl|forklength|totallength|l[aä]e?nge|longueur|taille"
    r"|longitud|talla|lengde|lengte|l[aä]ngd)(?: .*)?|mm|cm|l mm"
)


class Bodies(NamedTuple):
    """An entry for each animal or batch that was weighed or measured. What was not is NaN."""

    site: np.ndarray
    animals: np.ndarray  # how many it is
    weight: np.ndarray  # of each
    length: np.ndarray
    row: np.ndarray  # as the file numbers it
    species: np.ndarray  # its name, or ""
    length_column: str = ""

    def at(self, which: np.ndarray) -> "Bodies":
        return self._replace(
            **{name: x[which] for name, x in self._asdict().items() if name != "length_column"}
        )


def _length_column(
    table: Table, rows: np.ndarray, sites: np.ndarray, weight: np.ndarray, besides: list[str]
) -> str:
    """The one whose lengths vary within a site. If all were weighed, it does not matter enough to ask."""
    found = {}
    for name in table.of_kind("measure", besides=[*besides, *table.classes]):
        filled = table.to_float(name)[rows] > 0
        codes = table.columns[name].codes[rows]
        if (
            _OF_LENGTH.fullmatch(names.spaced(name))
            and filled.any()
            and varies_within(sites[filled], codes[filled])
        ):
            found[name] = bool((filled & np.isnan(weight)).any())
    if len(found) > 1 and any(found.values()):
        offers = ", or ".join(str(flags.Flag("length", x)) for x in [*found, "none"])
        raise DataError(f"{table.name} has several columns of lengths. Give {offers}.")
    return next(iter(found)) if len(found) == 1 else ""


def bodies_in(
    table: Table,
    rows: np.ndarray,
    sites: np.ndarray,
    name: str,
    batches: str | None,
    length: str | None,
    area: str,
) -> Bodies:
    """Of these rows and sites. A `length` of None is looked for, though not in the `area`."""
    column, animals, animal = table.column(name), table.placement.animals, table.placement.animal
    if animals is None:
        raise DataError(f"{table.name}: biomass needs a row for each animal, and this has none.")
    rows, sites = rows[animals[rows] > 0], sites[animals[rows] > 0]
    values, faults = table.parsed(column)
    faults.check(rows)
    weight, count = values[rows], animals[rows]
    cause = "the weight is {}, and must be over 0. Leave it blank if the animal was not weighed."
    table.refuse(rows[weight <= 0], column, cause)
    if batches is None:
        cause = (
            "this row counts several animals. If {} is their weight together, give --batch-weight total. "
            "If it is that of each, give --batch-weight mean."
        )
        table.refuse(rows[(count > 1) & ~np.isnan(weight)], column, cause)
    weight = weight / count if batches == "total" and animal is None else weight

    if length is None:
        length = _length_column(table, rows, sites, weight, [column, *table.matches(area)])
    else:
        length = "" if length == "none" and not table.matches(length) else table.column(length)
    lengths = sizes(table, length)[rows] if length else np.full(len(rows), np.nan)
    cause = "the length is {}, and must be over 0. Leave it blank if the animal was not measured."
    table.refuse(rows[lengths <= 0], length, cause)

    species = np.full(len(rows), "", object)
    for name in table.of_kind("species")[:1] if length else []:
        cells = (table.filled_down(name) if table.needs_fill_down(name) else table.columns[name]).respelled
        species = np.array(cells.values, object)[cells.codes[rows]]
    kept = ~(np.isnan(weight) & np.isnan(lengths))
    found = Bodies(sites, count, weight, lengths, table.rows[rows], species, length).at(kept)
    return found if animal is None else _by_animal(found, joint(sites[kept], animal[rows[kept]]))


def _by_animal(captures: Bodies, animal: np.ndarray) -> Bodies:
    """In a log, an animal has the mean of its captures."""

    def mean(x: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.bincount(animal, np.nan_to_num(x)) / np.bincount(animal, ~np.isnan(x))

    return captures.at(first_rows(animal))._replace(
        weight=mean(captures.weight), length=mean(captures.length)
    )
