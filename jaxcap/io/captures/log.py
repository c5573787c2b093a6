"""Capture logs: a row for each capture, with the animal's id and when it was caught."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data import CaptureSequence, Histories
from jaxcap.data.origin import Origin, with_origin
from jaxcap.io.captures import histories, losses, occasions, periods, seasons
from jaxcap.io.captures.log_rows import Log, seen_column
from jaxcap.io.captures.occasions import NEVER_EMPTY, When
from jaxcap.io.reading import Objection, Reading, doubt, leftover, misfit, weak
from jaxcap.io.roles import candidates, tags
from jaxcap.io.roles.pass_columns import history_column
from jaxcap.io.roles.sites import by_site, capture_keys, chosen_keys, place_codes, pooled_groups
from jaxcap.io.table import Column, Faults, Question, Table, flags, names
from jaxcap.io.table.column import count, extremes, first_rows, joint, repeated, rows_of

_MOST_MISNAMED = 0.25  # the share of tags whose species may be a slip of the pen


def propose(table: Table, family: str | None) -> Iterator[Reading]:
    if not (named := tags.id_columns(table) or candidates.marked_ids(table)[:1]):
        return
    when = periods.with_period(table, occasions.time_columns(table, named), chosen_keys(table))
    if not when and family not in (None, "continuous"):
        return
    ids, role = named, "tags" if table.given("tags") else "id"
    if named[1:] and not table.given(role):
        best = [*candidates.ids(table, when, named), *named][0]
        ids = [x for x in named if x == best or tags.are_a_pair([x, best])]
        role = "tags" if ids[1:] else "id"
    tagged = table.wanted & ~np.all([table.columns[x].blank for x in ids], axis=0)
    roles = {"site": capture_keys(table, ids + when, tagged), role: ids, "occasion": when}
    extras = {
        "seen": seen_column(table, ids + when),
        "covariates": table.covariates,
        "periods": table.periods,
    }
    extras["lost"] = losses.column_of(table, ids + when) if when and family != "continuous" else None
    dated = table.of_kind("date") if table.periods else []
    reading = Reading.of("log", roles | extras | {"date": [] if set(dated) & set(when) else dated[:1]})
    if table.told:  # a column that was not given, and that the ids contradict, is not used
        log = Log(table.copy(), reading.without(reading.all("site")))
        unsure = [x for x in reading.all("site") if _is_unsure(log, x)]
        unsure += [x for x in reading.all("lost") if log.revived(x).any()]
        reading = reading.without(set(unsure) - table.spoken_for)
    yield reading


def _is_unsure(log: Log, species: str) -> bool:
    _, share, are_two = log.shared_by(species)
    return share > _MOST_MISNAMED and not are_two


def test(table: Table, reading: Reading, family: str | None) -> Iterator[Objection]:
    if table.headed and history_column(table) and "id" not in table.options.use:
        yield misfit(f"{table.name} seems to hold capture histories, and not a log.", "log")
    if not reading.one("occasion"):
        yield weak("No column says when.")
    if any(np.mean(table.to_float(name) > 1) > 0.5 for name in table.called(names.ROLES["catch"][0])):
        yield weak("The rows hold catches, and not single captures.")
    if not table.options.use.keys() & {"id", "tags"}:
        yield from _other_ids(table, reading, family)
    log, keys = Log(table.copy(), reading), [x for x in reading.all("site") if x not in table.classes]
    yield from log.leftover_signs()
    if not log.when:
        return
    if family != "continuous":
        yield from seasons.doubts(log.table, reading, log.when, log.sites, family)
    for name in filter(table.varies, table.of_kind("species", "place", besides=table.spoken_for)):
        pooled = Log(table.copy(), reading.without([name])) if name in keys else log
        if _is_unsure(pooled, name) if name in keys else _numbers_its_own(log, name):
            cause = f"two of its values share the tags {text.listed(pooled.shared_by(name)[0], 5)}"
            answers = {flags.by(dict.fromkeys([*keys, name])): "they are different animals"}
            answers[flags.use("id", name, *log.id_columns)] = "they are, and are to be pooled"
            yield leftover(table, name, cause, answers)


def _numbers_its_own(log: Log, place: str) -> bool:
    """Animals may roam. But a few places that share tags, or many that all start with one, reuse them."""
    _, share, are_two = log.shared_by(place)
    rows = log.captures & ~log.ids.blank
    rank = np.argsort(np.argsort([f"{x:>40}" for x in log.ids.values]))[log.ids.codes]
    lowest = extremes(joint(log.table.columns[place].codes[rows]), rank[rows])[0]
    reused = len(lowest) <= 3 or np.mean(lowest == lowest.min()) >= 0.75
    return log.table.kind(place) == "place" and are_two and share > 0.3 and reused


def _other_ids(table: Table, reading: Reading, family: str | None) -> Iterator[Objection]:
    """Against an id that was only assumed: its own cells, and a column that tells the animals otherwise."""
    own, when = reading.all("id") + reading.all("tags"), reading.all("occasion")
    cells, found = table.columns[own[0]], candidates.ids(table, when, tags.id_columns(table) or own)
    if not found.keys() & own:
        repeats = repeated(cells.codes)[~cells.blank].any()
        yield weak("No id repeats, or it is no id that does.", points=1 + repeats)
        others = candidates.ids(table, when) if when and family and not own[1:] else {}
        counts_up = (
            when and repeats and tags.numbers_each_occasion(table, own[0], table.codes(when), ~cells.blank)
        )
        if others or counts_up:
            cause = "counts up from 1 on each occasion" if counts_up else "is never caught again"
            answers = {**candidates.which_id(table, others), **table.which("id", own)}
            yield doubt(f"{table.name}: {own[0]!r} {cause}, so it may not name the animals.", answers)
        return
    rows = np.any([found[x] for x in own if x in found], axis=0)
    for name, theirs in candidates.ids(table, when).items() if rows.sum() < 0.98 * table.wanted.sum() else ():
        found |= {name: theirs} if candidates.agree(table, own[0], name, rows & theirs) > 0.95 else {}
    for name, theirs in [x for x in found.items() if x[0] not in own]:
        a, b = cells.codes[rows & theirs], table.columns[name].codes[rows & theirs]
        if (theirs & ~rows).any() or (
            theirs.sum() > 0.8 * rows.sum() and count(joint(a, b)) > count(joint(b))
        ):
            cause = f"{own[0]!r} and {name!r} could each be the id, and they do not agree"
            yield doubt(f"{table.name}: {cause}.", candidates.which_id(table, found))


def build(table: Table, reading: Reading, family: str | None) -> Any:
    log = Log(table, reading)
    ids, captures = log.animals()
    groups = pooled_groups(table, reading.all("site"), captures)
    animals = {"animals": 1.0 * captures, "animal": ids.codes}
    if log.when and family != "continuous":
        if (column := reading.one("lost")) and (revived := log.revived(column) & captures).any():
            row = revived.argmax()
            cause = f"{table.place(row, column)}: {ids[row]!r} was not released, but is caught later."
            raise Question(cause, {flags.ignore(column): "every animal is to be taken as released"})
        maker = _HistoryMaker(table, reading, log.when, ids, log.faults, family)
        return by_site(table, groups, maker.histories, log.faults, **animals)
    table.options.refuse(table.name, "captures in continuous time", "covariates", "periods")
    table.notes += ["The rows are taken as captures in the order of time."] if log.when is None else []

    def sequence(rows: np.ndarray) -> tuple[CaptureSequence, list[str]]:
        return CaptureSequence([ids[row] for row in rows[np.argsort(log.moment[rows], kind="stable")]]), []

    return by_site(table, groups, sequence, log.faults, **animals)


class _HistoryMaker:
    def __init__(
        self, table: Table, reading: Reading, when: When, ids: Column, faults: Faults, family: str | None
    ) -> None:
        self.table, self.when, self.ids, self.loss = table, when, ids, reading.one("lost")
        nobody = np.zeros(len(table), bool)
        self.died = losses.rows_in(table, self.loss, faults)
        self.covariates = {x: histories.covariate(table, x, nobody, faults) for x in table.options.covariates}
        # Groups of animals, such as the sexes, were trapped together. Sites may not have been.
        self.place = place_codes(table, {name: table.labels(name) for name in reading.all("site")})
        self.times = [self._occasions(rows) for rows in rows_of(self.place)]
        if table.options.occasion_order:
            self.times = [np.unique(list(when.labels))] * len(self.times)
        self.periods = periods.Periods(table, reading, when) if table.periods else None
        self.by_occasion: dict[str, np.ndarray] = {}
        occasion = joint(self.place, when.occasion)
        animal = joint(self.place, np.where(ids.blank, -1 - np.arange(len(table)), ids.codes))
        for name in list(self.covariates) if family == "open" else []:
            if name == table.options.age or not periods.changes(table, name, animal):
                continue
            if periods.changes(table, name, occasion):
                table.notes.append(f"{name!r} changes for some animals, and is taken as first recorded.")
            else:
                self.by_occasion[name] = self.covariates.pop(name)
                table.notes.append(f"{name!r} is the same within each occasion, and is taken as theirs.")

    def _occasions(self, rows: np.ndarray) -> np.ndarray:
        """Those of a place, which `--where` may have cut down to some of its parts."""
        table, occasion = self.table, self.when.occasion[rows]
        parts = [mask[rows] for name, mask in table.masks.items() if table.kind(name) == "place"]
        times, own = np.unique(occasion), occasion[np.all([np.ones(len(rows), bool), *parts], axis=0)]
        if len(own) >= NEVER_EMPTY * len(np.unique(own)) > 0:  # so it was not trapped before or after
            return times[(times >= own.min()) & (times <= own.max())]
        return times

    def histories(self, site: np.ndarray) -> tuple[Histories, list[str]]:
        """A history for each animal, on the occasions that any row of its place shows."""
        table, when = self.table, self.when
        rows = site[np.argsort(when.moment[site], kind="stable")]
        times, animal = self.times[self.place[rows[0]]], joint(self.ids.codes[rows])
        histories.check_size(table, count(animal), len(times))
        matrix = np.zeros((count(animal), len(times)), bool)
        matrix[animal, np.searchsorted(times, when.occasion[rows])] = True
        lost = np.zeros(len(matrix), bool)
        lost[animal[self.died[rows]]] = True
        covariates = {name: self._first_known(name, rows, animal) for name in self.covariates}
        uneven = when.spaced and (np.diff(times) != 1).any()
        spacing, dates = times if uneven else None, when.dates(times.tolist())
        place = (
            np.flatnonzero(self.place == self.place[rows[0]]) if self.periods or self.by_occasion else rows
        )
        by_occasion = {name: self._of_occasions(name, place, times) for name in self.by_occasion}
        if self.periods:
            by_occasion[str(table.options.periods)], spacing, dates = self.periods.of_place(place, times)
        spacing = histories.given_times(table, len(times), spacing)
        data = Histories(matrix, None, covariates, by_occasion, spacing, lost if lost.any() else None)
        labels = [when.labels[x] for x in times.tolist()]
        notes = [
            f"The occasions are {', '.join(labels) if len(labels) < 7 else f'{labels[0]} to {labels[-1]}'}."
        ]
        if repeats := len(rows) - int(matrix.sum()):
            notes.append(f"Repeat captures within an occasion count once, which leaves out {repeats:,}.")
        return with_origin(data, Origin(dates=dates)), notes

    def _of_occasions(self, name: str, rows: np.ndarray, times: np.ndarray) -> list[Any]:
        """None for an occasion that no row gives a value for."""
        rows = rows[~self.table.columns[self.table.column(name)].blank[rows]]
        known = dict(zip(self.when.occasion[rows].tolist(), self.by_occasion[name][rows], strict=True))
        return [known.get(time) for time in times.tolist()]

    def _first_known(self, name: str, rows: np.ndarray, animal: np.ndarray) -> np.ndarray:
        """Each animal's covariate, from the first capture that recorded it."""
        column = self.table.column(name)
        is_age = name == self.table.options.age  # a later one is not its age at marking
        order = np.argsort(self.table.columns[column].blank[rows] & (not is_age), kind="stable")
        first = rows[order[first_rows(animal[order])]]
        if (missing := self.table.columns[column].blank[first]).any():
            where = self.table.place(first[missing.argmax()], column)
            what = "age is missing at the first" if is_age else "covariate is missing at every"
            raise DataError(f"{where}: the {what} capture of this animal.")
        return self.covariates[name][first]
