"""Capture logs: a row for each capture, with the animal's id and when it was caught."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data.histories import Histories
from jaxcap.data.sequence import CaptureSequence
from jaxcap.io import filters, flags, histories, names, occasions, tags
from jaxcap.io.cells import digit, is_blank
from jaxcap.io.column import Column, count, first_rows, joint, repeated, rows_of
from jaxcap.io.faults import Faults
from jaxcap.io.occasions import When
from jaxcap.io.reading import Layout, Objection, Reading, leftover, misfit, weak
from jaxcap.io.sites import OF_ANIMALS, by_site, chosen_keys, codes_of, pooled_groups
from jaxcap.io.table import Table

_NOT_SEEN = re.compile(r"(not|un) ?(seen|caught|detected|found|captured|observed|sighted)|absent|missed")
_NO_ANIMAL = re.compile(
    r"(trap )?(empty|sprung|closed|escaped?|disturbed)( trap| empty)?|no (capture|catch|animal)s?|.*\bno capture.*"
)


def _seen_column(table: Table, used: list[str]) -> str | None:
    """A column that says whether the row's animal was seen at all."""
    if "seen" in table.options.use:
        return table.find("seen")
    found = []
    for name in [name for name in table.columns if name not in {*used, *table.spoken_for}]:
        cells = table.columns[name].values
        named = table.kind(name) == "seen" or names.plain(name) in ("caught", "captured", "capture", "y")
        binary = len(cells) < 8 and all(is_blank(cell) or digit(cell) is not None for cell in cells)
        if (named and len(cells) > 1 and (binary or table.kind(name) == "seen")) or (
            len(cells) < 8
            and table.kind(name) in (None, "seen")
            and any(_NOT_SEEN.fullmatch(x.lower()) for x in cells)
        ):
            found.append(name)
    return table.only("seen", found)


def propose(table: Table, family: str | None) -> Iterator[Reading]:
    candidates = tags.id_columns(table)
    for ids in [candidates] if table.given("id") else [[name] for name in candidates]:
        when = occasions.time_columns(table, candidates)
        if when or family in (None, "continuous"):
            roles = {"site": chosen_keys(table), "id": ids, "occasion": when}
            lost = table.find("lost") if when and family != "continuous" else None
            roles |= {
                "seen": [x for x in [_seen_column(table, ids + when)] if x],
                "lost": [lost] if lost else [],
            }
            yield Reading.of("log", roles | {"covariates": table.covariates})


class _Log(NamedTuple):
    when: When | None
    occasion: np.ndarray  # a code for each row's site and occasion
    sites: np.ndarray
    ids: Column
    captures: np.ndarray  # the rows in which an animal was caught


def _log(table: Table, reading: Reading, faults: Faults) -> _Log:
    filters.drop_unwanted(table, reading.all("occasion"))
    when = occasions.when(table, reading.all("occasion")) if reading.one("occasion") else None
    sites = codes_of(table, [table.labels(x) for x in reading.all("site") if x not in table.classes])
    columns = [table.columns[name] for name in reading.all("id")]
    ids = columns[0] if len(columns) == 1 else Column.joined(columns, lambda *cells: " ".join(cells))
    captures = _seen(table, reading, faults) & ~_has_no_animal(table, reading)
    return _Log(when, joint(sites, when.occasion if when else np.arange(len(table))), sites, ids, captures)


def _seen(table: Table, reading: Reading, faults: Faults) -> np.ndarray:
    if not (column := reading.one("seen")):
        return np.ones(len(table), bool)
    cells = table.columns[column]
    if any(_NOT_SEEN.fullmatch(cell.lower()) for cell in cells.values):
        seen = ~cells.where(lambda cell: _NOT_SEEN.fullmatch(cell.lower()))
    elif table.is_numeric(column) and np.nanmax(table.roughly(column)) > 1:
        seen = table.numbers(column) > 0
    else:
        ticks = all(digit(cell) != 0 for cell in cells.values)
        seen = histories.binary(table, column, faults, 0 if ticks else None)
    table.note_left_out("not seen", ~seen)
    return seen


def _has_no_animal(table: Table, reading: Reading) -> np.ndarray:
    """Rows with no id that record an empty trap or an escape, or say nothing of any animal."""
    blank = table.columns[reading.all("id")[-1]].blank
    if len(table.columns) == 1 or not blank.any():
        return blank & table.columns[reading.all("id")[-1]].where("".__eq__)
    described = table.of_kind(*OF_ANIMALS, besides=table.classes)
    rows = np.zeros(len(table), bool)
    if table.of_kind("species"):
        rows = np.all([table.columns[name].blank for name in described], axis=0)
    for name in table.of_kind(
        None, "remark", "species", "setting", "recapture", "seen", besides=reading.used
    ):
        rows |= table.columns[name].where(lambda cell: len(cell) < 60 and _NO_ANIMAL.fullmatch(cell.lower()))
    table.note_left_out("an empty trap or an escape", rows & blank)
    return rows & blank


def _tagged(table: Table, column: str, log: _Log) -> np.ndarray:
    return log.captures & table.wanted & ~tags.unusable(table, column, _among(log.occasion, log.captures))


def _among(codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """With a code of its own for each of the other rows."""
    return np.where(rows, codes, count(codes) + np.arange(len(codes)))


def _weak_points(table: Table, column: str, log: _Log) -> Iterator[Objection]:
    cells = table.columns[column]
    rows = log.captures & table.wanted & ~cells.blank
    if not repeated(joint(log.sites, cells.codes)[rows]).any():
        yield weak("No id repeats.")
    if log.when and not tags.names_animals(table, column, log.occasion[rows], rows):
        yield weak("The cells are not like ids.")
        yield weak("They are less like them than a number that never repeats.")


def test(table: Table, reading: Reading, family: str | None) -> Iterator[Objection]:
    if table.called(["ch", *names.ROLES["ch"][1]]) and "id" not in table.options.use:
        yield misfit(f"{table.name} holds capture histories. To read it as a log, give --layout log.")
    if not reading.one("occasion"):
        yield weak("No column says when.")
    ids, table = reading.all("id"), table.copy()
    if len(table.columns[ids[-1]].values) == len(table) and len(ids) == 1:
        yield weak("No id repeats.")  # and so it needs no dates to be told
        return
    log = _log(table, reading, Faults())
    yield from _weak_points(table, ids[-1], log) if len(ids) == 1 else ()
    if "id" not in table.options.use:
        yield from _rivals(table, ids[0], log)
    if not log.when or family == "continuous":
        return
    keys = [name for name in reading.all("site") if name not in table.classes]
    yield from occasions.restarts(table, reading, log.when, log.sites, family)
    yield from _leftover_signs(table, reading, log)
    for name in table.of_kind("species", "place", besides=[*reading.used]):
        if table.varies(name):
            yield from _shared(table, name, reading, log).doubts(ids, keys)


def _shared(table: Table, column: str, reading: Reading, log: _Log) -> tags.Shared:
    rows = log.captures & ~tags.unusable(
        table, reading.all("id")[-1], _among(joint(log.occasion, table.columns[column].codes), log.captures)
    )
    return tags.Shared(table, column, log.ids, joint(log.sites, log.ids.codes), log.occasion, rows)


def _rivals(table: Table, column: str, log: _Log) -> Iterator[Objection]:
    """An id loses to one with a more usual name that nearly agrees with it, or that has far fewer blanks."""
    own = table.columns[column]
    for name in [name for name in tags.id_columns(table) if name != column]:
        other = table.columns[name]
        if any(_weak_points(table, name, log)):
            continue
        both = ~own.blank & ~other.blank
        animals = count(joint(own.codes[both], other.codes[both]))
        agree = 0.9 * animals <= min(count(joint(own.codes[both])), count(joint(other.codes[both])))
        if own.blank.mean() > other.blank.mean() + 0.2 or (
            agree
            and tags.name_rank(name) < tags.name_rank(column)
            and other.blank.mean() <= own.blank.mean() + 0.2
        ):
            yield weak(f"{name!r} is the likelier id.")
            return


def _leftover_signs(table: Table, reading: Reading, log: _Log) -> Iterator[Objection]:
    """If every animal has a row on every occasion, some other column must say when it was seen."""
    if reading.one("seen") or "seen" in table.options.use:
        return
    animals = joint(log.sites, log.ids.codes)
    rows_each = np.bincount(animals)
    if (
        rows_each.min() < 2
        or np.mean(
            rows_each == np.bincount(log.sites[first_rows(log.occasion)])[log.sites[first_rows(animals)]]
        )
        < 0.5
    ):
        # Rows may also start at each animal's first capture.
        if np.mean(rows_each == 1) > 0.5:
            return
        last = np.zeros(count(log.sites))
        np.maximum.at(last, log.sites, log.when.occasion - log.when.occasion.min())  # type: ignore[union-attr]
        at_last = log.when.occasion - log.when.occasion.min() == last[log.sites]  # type: ignore[union-attr]
        if len(set(animals[at_last].tolist())) < count(animals) or count(animals) < 5:
            return
    for name in table.of_kind(None, "tally", besides=[*reading.used, *table.spoken_for, *table.masks]):
        cells = table.columns[name]
        zero = cells.where(lambda cell: not cell or digit(cell) == 0)
        if (
            len(cells.values) < 12
            and zero.any()
            and not zero.all()
            and count(joint(animals, zero)) > count(animals)
        ):
            advice = f"If it says whether the animal was seen, give {flags.use('seen', name)}"
            yield leftover(table, name, "every animal has a row on the last occasion, seen or not", advice)


def _animals(table: Table, reading: Reading, log: _Log, faults: Faults) -> tuple[Column, np.ndarray]:
    """Each row's animal, and the rows that are captures to count."""
    column, ids = reading.all("id")[-1], log.ids
    separate = []
    for name in table.of_kind("species", besides=reading.used) if log.when else []:
        if table.varies(name) and (shared := _shared(table, name, reading, log)).tags:
            meaning = "each is taken as two animals" if shared.are_two else "each is taken as one animal"
            table.notes.append(
                f"Two values of {name!r} share the tags {text.listed(shared.tags, 8)}, and {meaning}."
            )
            separate += [
                _first_recorded(table.labels(name), joint(log.sites, ids.codes), log, fill=True)
            ] * shared.are_two
    occasion = joint(
        log.occasion, *(x.codes for x in separate), *(table.columns[x].codes for x in reading.all("id")[:-1])
    )
    found = Faults()
    untagged = tags.untagged(table, column, occasion if log.when else None, log.captures, found)
    if separate:
        ids = Column.joined([*separate, ids], lambda *cells: " ".join(cells))
    if len({cell.lower() for cell in ids.values}) < len(ids.values):
        table.notes.append("Some ids differ only in letter case, and are taken as different animals.")
    if untagged.any():
        own = [f"untagged in row {row}" for row in table.rows[untagged].tolist()]
        codes = ids.codes.copy()
        codes[untagged] = len(ids.values) + np.arange(len(own))
        ids = Column(ids.values + own, codes).take(np.arange(len(table)))
    _pick_whole_animals(table, joint(log.sites, ids.codes), log)
    captures = log.captures & table.wanted
    faults.extend(found, among=captures)
    if table.options.untagged == "drop":
        table.note_left_out("untagged", untagged & captures)
        captures &= ~untagged
    elif table.options.untagged == "new" and (untagged & captures).any():
        table.notes.append(f"Each untagged capture is a new animal: {(untagged & captures).sum():,} in all.")
    return ids, captures


def _first_recorded(cells: Column, animals: np.ndarray, log: _Log, fill: bool) -> Column:
    """Each animal's first recorded cell: at its blanks if we `fill`, and else in all its rows."""
    order = np.lexsort((log.when.moment if log.when else np.arange(len(cells)), cells.blank))
    first = order[first_rows(animals[order])][animals]
    return cells.take(np.where(cells.blank | (not fill), first, np.arange(len(cells))))


def _pick_whole_animals(table: Table, animals: np.ndarray, log: _Log) -> None:
    """An animal that grows, or is measured only once, is kept or left whole, by its first record."""
    sized = [
        table.column(x.column)
        for x in (*table.options.classes, *table.options.where)
        if getattr(x, "is_order", True)
    ]
    picked = {*sized, *(name for name in table.masks if table.kind(name) in OF_ANIMALS)}
    for name in picked:
        table.columns[name] = _first_recorded(table.columns[name], animals, log, fill=name not in sized)
    if picked:
        filters.mask(table, picked)
        filters.add_classes(table)


def build(table: Table, reading: Reading, family: str | None) -> Any:
    faults = Faults()
    log = _log(table, reading, faults)
    ids, captures = _animals(table, reading, log, faults)
    groups = pooled_groups(table, reading.all("site"), captures)
    if log.when is None or family == "continuous":
        table.options.refuse(table.name, "captures in continuous time", "covariates")
        moment = log.when.moment if log.when else np.zeros(len(table))
        table.notes += ["The rows are taken as captures in the order of time."] * (log.when is None)

        def sequence(rows: np.ndarray) -> tuple[CaptureSequence, list[str]]:
            return CaptureSequence([ids[row] for row in rows[np.argsort(moment[rows], kind="stable")]]), []

        return by_site(table, groups, sequence, faults)
    return by_site(table, groups, _HistoryMaker(table, reading, log.when, ids, faults).histories, faults)


class _HistoryMaker:
    def __init__(self, table: Table, reading: Reading, when: When, ids: Column, faults: Faults) -> None:
        self.table, self.when, self.ids, self.loss = table, when, ids, reading.one("lost")
        nobody = np.zeros(len(table), bool)
        self.died = histories.binary(table, self.loss, faults, 0) if self.loss else nobody
        self.covariates = {x: histories.covariate(table, x, nobody, faults) for x in table.options.covariates}
        # Groups of animals, such as the sexes, were trapped together. Sites may not have been.
        places = [table.labels(x) for x in reading.all("site") if table.kind(x) not in OF_ANIMALS]
        self.place = codes_of(table, places)
        self.times = [np.unique(when.occasion[rows]) for rows in rows_of(self.place)]
        if table.options.occasion_order:
            self.times = [np.unique(list(when.labels))] * len(self.times)

    def histories(self, site: np.ndarray) -> tuple[Histories, list[str]]:
        """A history for each animal, on the occasions that any row of its place shows."""
        table, when = self.table, self.when
        rows = site[np.argsort(when.moment[site], kind="stable")]
        times, animal = self.times[self.place[rows[0]]], joint(self.ids.codes[rows])
        histories.check_size(table, count(animal), len(times))
        matrix = np.zeros((count(animal), len(times)), bool)
        matrix[animal, np.searchsorted(times, when.occasion[rows])] = True
        lost = np.zeros(len(matrix), bool)
        for a, i in zip(animal[self.died[rows]], rows[self.died[rows]], strict=True):
            if matrix[a, times > when.occasion[i]].any():
                where = table.place(i, str(self.loss))
                raise DataError(f"{where}: {self.ids[i]!r} was not released, but is caught later.")
            lost[a] = True
        covariates = {name: self._first_known(name, rows, animal) for name in self.covariates}
        uneven = when.spaced and (np.diff(times) != 1).any()
        data = Histories(
            matrix, None, covariates, times=times if uneven else None, lost=lost if lost.any() else None
        )
        labels = [when.labels[x] for x in times.tolist()]
        notes = [
            f"The occasions are {', '.join(labels) if len(labels) < 7 else f'{labels[0]} to {labels[-1]}'}."
        ]
        if repeats := len(rows) - int(matrix.sum()):
            notes.append(f"Repeat captures within an occasion count once, which leaves out {repeats:,}.")
        return data, notes

    def _first_known(self, name: str, rows: np.ndarray, animal: np.ndarray) -> np.ndarray:
        """Each animal's covariate, from the first capture that recorded it."""
        column = self.table.column(name)
        order = np.argsort(self.table.columns[column].blank[rows], kind="stable")
        first = rows[order[first_rows(animal[order])]]
        if (missing := self.table.columns[column].blank[first]).any():
            where = self.table.place(first[missing.argmax()], column)
            raise DataError(f"{where}: the covariate is missing at every capture of this animal.")
        return self.covariates[name][first]


LAYOUT = Layout(
    "log",
    "a capture log",
    ("closed", "open", "continuous"),
    ("occasion_order", "occasion_length", "day_starts", "covariates", "untagged", "no_tag"),
    propose,
    test,
    build,
    also=("removal",),
)
