"""From the rows of a trapping log to each survey's traps, occasions and captures."""

from typing import Any

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.data import SpatialCaptures
from jaxcap.data.geometry import nearest, usual_gap
from jaxcap.data.origin import Origin, with_origin
from jaxcap.data.spatial import CaptureError
from jaxcap.data.spatial_checks import TWO_TRAPS
from jaxcap.io.captures import histories, losses
from jaxcap.io.captures.log_rows import Log
from jaxcap.io.captures.occasions import When
from jaxcap.io.reading import Reading
from jaxcap.io.roles.sites import OF_ANIMALS, Groups, key_labels, place_codes
from jaxcap.io.spatial import coordinates
from jaxcap.io.spatial.occasions import times_of
from jaxcap.io.spatial.traps import Traps, loosely
from jaxcap.io.table import Column, Flag, Question, Table, flags, kinds
from jaxcap.io.table.cells import parse_number
from jaxcap.io.table.column import first_rows, joint, varies_within

# If so many traps would by chance have caught in two surveys, and none did, the surveys had different traps.
_SHARED, _SHARED_BY_PLACES = 7, 1
_NEAR = 0.1  # of the gap between traps


def trap_labels(table: Table, reading: Reading) -> Column:
    """Each row's trap as it is written, or its x and y."""
    columns = reading.all("trap") or reading.all("x") + reading.all("y")
    return Column.joined([table.columns[x] for x in columns], lambda *cells: " ".join(cells))


def _in_order(key: tuple[str, ...]) -> Any:
    return [(0, found["."], "") if "." in (found := parse_number(x)) else (1, 0, "") for x in key]


class Surveys:
    def __init__(self, table: Table, reading: Reading, traps: Traps) -> None:
        self.table, self.reading, self.traps, self.log = table, reading, traps, Log(table, reading)
        self.ids, self.is_capture = self.log.animals()
        self.keys = {name: key_labels(table, name) for name in reading.all("site")}
        for name, cells in self.keys.items():
            table.refuse(
                np.flatnonzero(cells.blank & self.is_capture),
                name,
                "this is blank, so the capture is in no survey.",
            )
        wanted = [mask for name, mask in table.masks.items() if name in self.keys]
        among = np.all([np.ones(len(table), bool), *wanted], axis=0)
        among &= ~np.any([~among, *(x.blank for x in self.keys.values())], axis=0)
        self.rows = Groups.of(table, self.keys, among).rows
        self._add_the_empty()
        if not self.rows:
            raise DataError(f"{table.name}: no row is left to read.")
        limits.check(len(self.rows), limits.SURVEYS, table.name, "surveys")
        self.rows = dict(sorted(self.rows.items(), key=lambda item: _in_order(item[0])))
        self.groups = [dict(zip(self.keys, key, strict=True)) for key in self.rows]
        self.own_traps = [traps.rows_for(group) for group in self.groups]
        self.place = place_codes(table, self.keys)

    def _add_the_empty(self) -> None:
        """The surveys that only the table of traps shows."""
        columns = [self.traps.cells(x) for name in self.keys for x in self.traps.table.matches(name)]
        if columns and len(columns) == len(self.keys):
            known = {tuple(map(loosely, key)) for key in self.rows}
            listed = dict.fromkeys(zip(*columns, strict=True))
            self.rows |= {key: np.zeros(0, int) for key in listed if tuple(map(loosely, key)) not in known}

    def _check_own_traps(self) -> None:
        """A survey that was given another's traps would seem to have caught nothing in them."""
        whole = self.table.unfiltered or self.table
        trap = trap_labels(whole, self.reading)
        parts = {x: whole.labels(x).codes for x in self.keys if x in whole.columns}
        for name, part in [*parts.items(), *whole.masks.items()]:
            if whole.kind(name) in (*OF_ANIMALS, "id"):  # which may well keep to traps of their own
                continue
            if name not in whole.columns or self.traps.table.matches(name):
                continue
            rows = ~whole.columns[name].blank & ~trap.blank
            if not rows.any() or varies_within(trap.codes[rows], part[rows]):
                continue
            caught = np.bincount(joint(part[rows])[first_rows(joint(trap.codes[rows]))])
            shared = (caught.sum() ** 2 - np.sum(caught**2)) / 2 / len(self.traps.table)  # if by chance
            is_a_place = whole.kind(name) == "place" and not self.traps.is_grid
            if shared > (_SHARED_BY_PLACES if is_a_place else _SHARED):
                raise DataError(
                    f"{self.table.name}, column {name!r}: each of its values has traps of its own, but "
                    f"{self.traps.name} does not say whose each trap is. Give --traps a table with that "
                    "column too."
                )

    def _check_pooled(self) -> None:
        """Likewise for a table of traps that holds other years or places than the log."""
        table, of_traps = self.table, self.traps.table
        for name in filter(of_traps.varies, of_traps.of_kind("period", "place", besides=self.traps.used)):
            own = table.matches(name)
            if own and own[0] in self.keys:
                continue
            logged = {loosely(x) for column in own for x in table.columns[column].filled}
            lacking = [x for x in self.traps.cells(name).filled if loosely(x) not in logged]
            if lacking and (own or of_traps.kind(name) == "period"):
                cause = (
                    f"{of_traps.name} has traps for the {name!r} {text.listed(lacking, 4)}, which "
                    f"{table.name} does not show."
                )
                if not own:
                    raise DataError(
                        f"{cause} Give the log that column, or the table only this survey's traps."
                    )
                only = flags.where(f"{own[0]}={','.join(table.columns[own[0]].filled[:40])}")
                apart = flags.by([*self.keys, own[0]])
                raise Question(cause, {only: "only its own are meant", apart: "each is a survey"})

    def _trap_of(self, rows: np.ndarray, own: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        """Each capture's position among its survey's traps."""
        table, labels = self.table, self.labels.take(rows)
        if places is None:
            trap, column = labels.each(self.traps.finder(own), int), self.reading.all("trap")[0]
            cause = f"is not in {self.traps.name}"
        else:
            known, column = self.traps.places[own], self.reading.all("x")[0]
            trap, gap = nearest(places[rows], known)
            trap = np.where(gap <= _NEAR * usual_gap(known), trap, -1)
            cause = f"is {gap[trap.argmin()]:,.3g} m from the nearest in {self.traps.name}"
        if (trap < 0).any():
            label, others = labels[trap.argmin()], int((trap < 0).sum()) - 1
            what = f"the trap {label[:40]!r} {cause}." if label.strip() else "the trap is blank."
            raise DataError(
                f"{table.place(rows[trap.argmin()], column)}: {what}"
                + f" {text.plural(others, 'more row')} like it." * bool(others)
            )
        return trap

    def _effort(self, own: np.ndarray, times: np.ndarray, when: When) -> np.ndarray | None:
        effort = (
            None if self.traps.effort.values is None else self.traps.effort.values[own] * np.ones(len(times))
        )
        if self.table.masks.keys() & set(self.reading.all("occasion")) and not when.dated:
            kept = np.isin(times, when.occasion)  # those that --where left out were not sampled
            return (np.ones((len(own), len(times))) if effort is None else effort) * kept
        return effort

    def _visits(self, rows: np.ndarray) -> Any:
        """How many captures each of these rows stands for."""
        if not (column := self.reading.one("freq")):
            return 1
        counts = self.table.numbers(column)[rows]
        self.table.refuse(
            rows[~((counts >= 0) & (counts <= limits.TIMES_CAUGHT) & (counts % 1 == 0))],
            column,
            "'{}' is no number of visits.",
        )
        limits.check(counts.sum(), limits.CELLS, self.table.name, "visits")
        return counts.astype(int)

    def _covariates(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The animals', by row; and the surveys'."""
        table, of_traps, by_row = self.table, self.traps.table, {}
        by_survey = {
            x: _typed(x, [group[x] for group in self.groups], table)
            for x in self.keys
            if x != "survey" and len(self.rows) > 1
        }
        for name in [x for x in of_traps.columns if x not in self.traps.used and not table.matches(x)]:
            each = [self.traps.cells(name).take(own) for own in self.own_traps]
            if len(each) > 1 and all(len(x.values) == len(x.filled) == 1 for x in each):
                by_survey[name] = _typed(name, [x[0] for x in each], of_traps)
        survey = joint(table.codes([]), *(x.codes for x in self.keys.values()))
        for name in table.options.covariates:
            column = table.column(name)
            cells = table.labels(column)
            values = histories.covariate(table, name, np.zeros(len(table), bool), self.log.faults)
            known = [rows[~cells.blank[rows]] for rows in self.rows.values()]
            is_steady = not varies_within(survey[~cells.blank], cells.codes[~cells.blank])
            if column in by_survey:
                by_survey[name] = by_survey[column]
            elif len(known) > 1 and is_steady and table.kind(column) not in OF_ANIMALS:
                by_survey[name] = [values[rows[0]] if len(rows) else None for rows in known]
            else:
                by_row[name] = values
                animal = joint(survey, self.ids.codes)
                lacks = self.is_capture & (np.bincount(animal, self.is_capture & ~cells.blank) == 0)[animal]
                table.refuse(
                    np.flatnonzero(lacks), column, "the covariate is missing at every capture of this animal."
                )
        return by_row, by_survey

    def captures(self) -> SpatialCaptures:
        table, reading, when = self.table, self.reading, self.log.when
        assert when is not None
        self._check_own_traps()
        self._check_pooled()
        self.labels = trap_labels(table, reading)
        lost = losses.rows_in(table, reading.one("lost"), self.log.faults)
        by_row, by_survey = self._covariates()
        self.log.faults.check(np.flatnonzero(self.is_capture))
        pair, places = reading.all("x") + reading.all("y"), None
        if pair:
            places = self.traps.projection.in_metres(coordinates.numbers(table, pair, self.is_capture))
        survey, occasion, trap = np.zeros((3, len(table)), int)
        efforts, counts = [], []
        for s, (rows, own) in enumerate(zip(self.rows.values(), self.own_traps, strict=True)):
            together = np.flatnonzero(np.isin(self.place, self.place[rows]) | (len(rows) == 0))
            times = times_of(table, reading.all("occasion")[0], when, together, self.traps.effort.occasions)
            caught = rows[self.is_capture[rows]]
            limits.check(len(times), limits.OCCASIONS, table.name, "occasions")
            survey[caught], occasion[caught] = s, np.searchsorted(times, when.occasion[caught] - 1e-6)
            trap[caught] = self._trap_of(caught, own, places) if len(caught) else 0
            efforts.append(self._effort(own, times, when))
            counts.append(len(times))
        rows = np.flatnonzero(self.is_capture)
        rows = rows[np.argsort(when.moment[rows], kind="stable")]
        rows = np.repeat(rows, self._visits(rows))
        names = [", ".join(key) or "1" for key in self.rows]
        traps, effort, occasions = [
            dict(zip(names, x, strict=True))
            for x in ([self.traps.places[own] for own in self.own_traps], efforts, counts)
        ]
        try:
            data = SpatialCaptures(
                self.ids.codes[rows],
                occasion[rows],
                trap[rows],
                traps,
                table.options.detector or "multi",
                effort,
                occasions,
                np.array(names, object)[survey[rows]],
                lost[rows],
                {name: x[rows] for name, x in by_row.items()},
                {name: dict(zip(names, x, strict=True)) for name, x in by_survey.items()},
            )
        except CaptureError as error:
            where = table.place(rows[error.at], (reading.all("trap") or pair)[0])
            if error.cause != TWO_TRAPS:
                raise DataError(f"{where}: {error.cause}") from None
            cause = (
                f"{where}: {self.ids[rows[error.at]][:40]!r} is in two traps on one occasion, which traps "
                "that hold an animal cannot give."
            )
            raise Question(
                cause,
                {Flag("detector", "proximity"): "they are cameras or hair snags, or were checked more often"},
            ) from None
        table.notes += self.traps.effort.notes + self.traps.left(
            [*by_survey, *(x for name in self.keys for x in self.traps.table.matches(name))]
        )
        is_named = len(names) > 1 or bool(table.options.by and not table.implied)
        return with_origin(
            data, Origin(groups=tuple(self.groups) if is_named else (), projection=self.traps.projection)
        )


def _typed(name: str, cells: list[str], table: Table) -> list[Any]:
    """Numbers if all are, unless they only name places."""
    found = [parse_number(cell) for cell in cells]
    if kinds.is_name(name, table.kind(name)) or not all(found):
        return list(cells)
    return [x.get(table.options.decimal or ".", next(iter(x.values()))) for x in found]
