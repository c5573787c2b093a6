"""A file's other columns, site by site: covariates, areas and weights. A fault names its cell."""

import copy
import dataclasses
import functools
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxcap.data import Histories, Sites, SpatialCaptures
from jaxcap.data.origin import Origin, origin_of, with_origin
from jaxcap.io.bodies import Bodies, bodies_in
from jaxcap.io.choice import about_unused, choose
from jaxcap.io.reading import Reading, leftover
from jaxcap.io.removal import masses
from jaxcap.io.removal.catches import check_no_total, chosen_passes
from jaxcap.io.table import Table, dates, flags, kinds, names
from jaxcap.io.table.column import extremes, first_rows, joint, repeated, varies_within

SEASONS = ("year", "yr", "season")


def read_table(table: Table, family: str | None, origin: Origin) -> Any:
    """Its data, whose origin keeps the columns."""
    with np.errstate(all="ignore"):  # an absurd number is reported with its cell, and needs no warning
        data, reading, notes, built = choose(table, family)
    if reading.layout in ("long", "wide", "across") and not reading.one("pass") and not table.literal:
        sites = data.usable if isinstance(data, Sites) else [data]
        check_no_total((x.catch for x in sites), table.options.passes, table.name)
    kept = Leftovers(table, family, built, reading)
    found = {"notes": tuple(notes), "reading": reading, "leftovers": kept}
    found |= {name: getattr(origin_of(data), name) for name in ("dates", "groups", "projection")}
    return masses.marked(with_origin(data, origin._replace(**found)))  # type: ignore[arg-type]


def claimed(data: Any, area: Any, others: Collection[Any]) -> Any:
    """The data, read again if these columns were taken for something else: an area for a place, for one.

    Their notes no longer call these columns unused.
    """
    origin, named = origin_of(data), [x for x in [area, *others] if isinstance(x, str)]
    if (kept := origin.leftovers) is None or not named:
        return data
    table, reading = kept.source.copy(), kept.reading
    columns = [x for name in named for x in table.matches(name)]
    misread = [x for x in table.matches(area) if x in reading.used] if isinstance(area, str) else []
    if table.set_aside(misread + [x for x in columns if x in reading.all("catches")]):
        origin = origin_of(data := read_table(table, kept.family, origin))
    unused, still = (about_unused(table, origin.reading, besides) for besides in ((), columns))
    notes = [x for note in origin.notes for x in (still if note in unused else [note])]
    return with_origin(copy.copy(data), origin._replace(notes=tuple(notes)))


def with_covariates(data: Any, wanted: list[str], said: dict[str, str], family: str | None) -> Any:
    """Captures that were read without some columns which a model names, read again with them.

    `said` may have the columns of `age` and of `periods`.
    """
    kept, one = origin_of(data).leftovers, data.usable[0] if isinstance(data, Sites) else data
    if not isinstance(one, Histories | SpatialCaptures):
        return data
    table = kept.source.copy()
    known = one.covariates | (
        one.occasion_covariates if isinstance(one, Histories) else one.survey_covariates
    )
    said = {name: x for name, x in said.items() if table.matches(x) and x not in known}
    new = [x for x in [*wanted, said.get("age")] if x and x not in known and table.matches(x)]
    if not new and not said:
        return data
    covariates = tuple(dict.fromkeys([*table.options.covariates, *new]))
    table.options = dataclasses.replace(table.options, covariates=covariates, **said)
    return read_table(table, kept.family or family, origin_of(data))


class Leftovers:
    """Arrays over sites have an entry for each, and are checked only where they are `usable`."""

    def __init__(self, source: Table, family: str | None, built: Table, reading: Reading) -> None:
        self.source, self.family, self.reading = source, family, reading
        self.table, self.placement = built.copy(), built.placement
        self.table.columns |= built.aside

    @functools.cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of all the sites, and whose each is. A row may be several sites'."""
        rows = self.placement.rows
        return np.concatenate(rows), np.repeat(np.arange(len(rows)), list(map(len, rows)))

    @functools.cached_property
    def _first(self) -> np.ndarray:
        return self._pairs[0][first_rows(self._pairs[1])]

    def _own_rows(self, usable: np.ndarray) -> np.ndarray:
        return self._pairs[0][usable[self._pairs[1]]]

    def _numbers(self, column: str, rows: np.ndarray) -> np.ndarray:
        values, faults = self.table.parsed(column)
        faults.check(rows)
        return values

    def _coded(self, column: str, as_text: bool, usable: np.ndarray) -> tuple[np.ndarray, list[str] | None]:
        """Each row's number, or the position of its label; NaN for a blank. And any labels."""
        if not as_text and self.table.is_numeric(column):
            return self._numbers(column, self._own_rows(usable)), None
        cells = self.table.columns[column].respelled
        return np.where(cells.blank, np.nan, cells.codes), cells.values

    def _of_sites(self, values: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each site's value, or else its place's; and the rows that differ from their site's first."""
        rows, sites = self._pairs
        filled = ~np.isnan(values[rows])
        first = np.full(len(usable), np.nan)
        first[sites[filled][::-1]] = values[rows[filled]][::-1]
        differing = rows[filled & usable[sites] & (values[rows] != first[sites])]
        if (place := self.placement.place) is not None:
            least, most = (x[place[self._first]] for x in extremes(place, values))
            first = np.where(np.isnan(first) & (least == most), least, first)
        return first, differing

    def has(self, name: str) -> bool:
        return bool(self.table.matches(name))

    def labels(self, name: str, usable: np.ndarray) -> list[str]:
        """The cell that each site has throughout."""
        column = self.table.column(name)
        values, labels = self._coded(column, True, usable)
        codes, differing = self._of_sites(values, usable)
        self.table.refuse(
            differing, column, "'{}' differs from the site's other rows. A site is in one total."
        )
        self.table.refuse(self._first[np.isnan(codes)], column, "this is blank, so the site is in no total.")
        return [str(labels and labels[int(code)]) for code in codes]

    def periods_and_species(self, usable: np.ndarray) -> dict[str, list[str]]:
        """The years, seasons and species that differ among the sites, though they do not name them."""
        table, found = self.table, {}
        columns = {x: table.columns[x].respelled for x in [*table.called(SEASONS), *table.of_kind("species")]}
        for name in table.of_kind("date")[:1] if not table.called(SEASONS[:2]) else []:
            columns["year"] = table.columns[name].recoded(
                dates.years(table.columns[name].values, table.options.dates).__getitem__
            )
        for name, cells in columns.items():
            codes, differing = self._of_sites(np.where(cells.blank, np.nan, cells.codes), usable)
            if not len(differing) and len(np.unique(codes[~np.isnan(codes)])) > 1:
                found[name] = ["" if np.isnan(code) else cells.values[int(code)] for code in codes]
        return found

    def covariate(self, name: str, usable: np.ndarray, passes: np.ndarray) -> np.ndarray:
        """Numbers or text for each site, or for each site and pass. `passes` marks those that were made."""
        if not self.has(name) and (series := self._series(name)):
            both = [self.covariate(x, usable & passes[:, k], passes) for k, x in enumerate(series)]
            return np.stack(both, axis=1)
        column = self.table.column(name)
        values, labels = self._coded(column, kinds.is_name(column, self.table.kind(column)), usable)
        found, differing = self._of_sites(values, usable)
        if len(differing) and self.placement.passes is not None:
            found = self._of_passes(column, values, passes)
        else:
            self.table.refuse(differing, column, "'{}' differs from the site's other rows.")
            self.table.refuse(
                self._first[usable & np.isnan(found)], column, "the covariate is blank at this site."
            )
        if labels is None:
            return found
        return np.array([*labels, None], object)[np.where(np.isnan(found), -1, found).astype(int)]

    def _series(self, name: str) -> list[str]:
        """Where the passes are columns, those such as temp1, temp2 and temp3 that go with them."""
        count = len(self.reading.all("passes"))
        columns = sorted(
            names.series(self.table.columns).get(names.numbered(name)[0], []), key=names.numbered
        )
        if not count or len(columns) != count:
            return []
        return [columns[k] for k in chosen_passes(self.table.options.passes, count)]

    def _of_passes(self, column: str, values: np.ndarray, passes: np.ndarray) -> np.ndarray:
        if (slot := self.placement.slot) is not None:
            least, values = (x[slot] for x in extremes(slot, values))
            cause = "this differs among the rows of one pass, so it is no covariate of a site or a pass."
            self.table.refuse(np.flatnonzero(least < values), column, cause)
        rows = np.full(passes.shape, -1)
        for site in np.flatnonzero(passes.any(axis=1)).tolist():
            own = self.placement.passes[int(self._first[site])]
            rows[site, : len(own)] = [-1 if row is None else row for row in own]
        cause = "a pass of this site has no row, and so no value of this covariate. Add one."
        self.table.refuse(self._first[(passes & (rows < 0)).any(axis=1)], column, cause)
        self.table.refuse(
            rows[passes & np.isnan(values[rows])], column, "the covariate is blank for this pass."
        )
        return np.where(passes, values[rows], np.nan)

    def areas(self, name: str, usable: np.ndarray) -> np.ndarray:
        """An area may be written on every row of its place, or throughout the file just once."""
        column, own, place = self.table.column(name), self._own_rows(usable), self.placement.place
        if place is None:
            place = np.full(len(self.table), len(usable))
            place[self._pairs[0]] = self._pairs[1]
        rows = np.flatnonzero(np.isin(place, place[own]))
        written = ~self.table.columns[column].blank  # what --where leaves out may only lend its area
        rows = rows[
            self.table.wanted[rows] | np.isin(rows, own) | (written & (self.table.to_float(column) > 0))[rows]
        ]
        area, place = self._numbers(column, rows), joint(place[rows])
        self.table.refuse(rows[area[rows] <= 0], column, "the area is {}, and must be over 0.")
        filled = ~np.isnan(area[rows])
        of_place = np.full(len(rows), np.nan)
        of_place[place[filled][::-1]] = area[rows[filled]][::-1]
        if (differs := filled & (area[rows] != of_place[place])).any():
            other = of_place[place[differs.argmax()]]
            self.table.refuse(rows[differs], column, f"the area is {{}}, but {other:g} earlier in this site.")
        later = repeated(place)
        is_written_once = 2 * (later & ~filled).sum() > later.sum()
        blank = np.isnan(of_place[place]) | (~filled & ~is_written_once)
        self.table.refuse(
            rows[blank & np.isin(rows, own) & (self.table.wanted[rows] | np.isnan(of_place[place]))],
            column,
            "the area is blank.",
        )
        self._check_one_place(column, rows, place)
        area[rows] = of_place[place]
        return np.where(usable, area[self._first], np.nan)

    def _check_one_place(self, area: str, rows: np.ndarray, place: np.ndarray) -> None:
        """Places of one size that were pooled would seem to have the area of just one."""
        table, keys = self.table, self.reading.all("site")
        if self.reading.layout == "fish" and not table.options.by:  # whose reader has parted the places
            return
        for name in table.of_kind("place", besides=[area, *keys, *table.covariates]):
            cells = table.columns[name].respelled
            filled = ~cells.blank[rows]
            if varies_within(place[filled], cells.codes[rows][filled]):
                cause = "a site has several of these, so its area may be that of just one"
                answers = {flags.by([*keys, name]): "each is a site, for --totals to add up"}
                raise leftover(table, name, cause, answers).error

    def bodies(
        self, name: str, usable: np.ndarray, batches: str | None, length: str | None, area: str
    ) -> Bodies:
        rows, sites = self._pairs
        table = self.table.copy()
        table.placement = self.placement
        return bodies_in(table, rows[usable[sites]], sites[usable[sites]], name, batches, length, area)
