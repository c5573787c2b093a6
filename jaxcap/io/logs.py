"""Capture logs: a row for each capture, with the animal's id and when it was caught."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data.histories import Histories
from jaxcap.data.sequence import CaptureSequence
from jaxcap.io import dates, names
from jaxcap.io.cells import is_blank
from jaxcap.io.histories import binary, check_size, covariate
from jaxcap.io.reading import by_site, keys_of
from jaxcap.io.table import Faults, Table

_DAY = datetime.timedelta(days=1)


class _When(NamedTuple):
    occasion: np.ndarray  # for each row, a number that sorts as its occasion does
    moment: np.ndarray  # the same, with the time of day
    labels: dict[float, str]  # of every occasion
    spaced: bool  # whether the numbers are times


def time_columns(table: Table) -> list[str]:
    """The column that says when, or the three that hold a date's parts."""
    roles = ["date", "occasion"] if "date" in table.options.use else ["occasion", "date"]
    if column := table.find(roles[0]) or table.find(roles[1]):
        return [column]
    found = {
        table.plain[x]: x for x in table.called(names.TIMES) if x not in map(table.column, table.options.by)
    }
    if {"year", "month", "day"} <= found.keys():
        return [found["year"], found["month"], found["day"]]
    if "time" in found and len(found) > 1:
        del found["time"]
    if len(varied := [name for name in found.values() if len(set(table.columns[name])) > 1]) > 1:
        raise DataError(
            f"{table.name}: both {varied[0]!r} and {varied[1]!r} could be the occasion. "
            f"Say which, as in --use {text.quoted('occasion=' + varied[0])}."
        )
    return varied or list(found.values())[:1]


def _given_order(table: Table, column: str) -> _When:
    position = {names.folded(label): float(j) for j, label in enumerate(table.options.occasion_order)}
    for i, cell in enumerate(table.columns[column]):
        if names.folded(cell) not in position:
            raise DataError(
                f"{table.place(i, column)}: {cell[:40]!r} is not in the list given with --occasion-order."
            )
    values = np.array([position[names.folded(cell)] for cell in table.columns[column]])
    return _When(
        values, values, dict(zip(position.values(), table.options.occasion_order, strict=True)), False
    )


def _by_date(table: Table, column: str) -> _When:
    found, cells = dates.dates(table, column), table.columns[column]
    start = datetime.datetime.combine(min(found.values()), datetime.time())
    days = {cell: (date - start) / _DAY for cell, date in found.items()}
    moment = np.array([days[cell] for cell in cells])
    day = np.floor(moment)
    for name in [name for name in table.called(("time",)) if name != column]:
        clocks = [dates.clock(cell) if ":" in cell else None for cell in table.columns[name]]
        moment = (
            moment + [clock / _DAY for clock in clocks if clock is not None] if None not in clocks else moment
        )
    dated = all(re.search(r"\d{4}|\d+\D+\d+", cell) for cell in found)
    labels = {int(days[cell]) * 1.0: dates.words(date) if dated else cell for cell, date in found.items()}
    return _When(day, moment, labels, True)


def _when(table: Table, columns: list[str]) -> _When:
    column = columns[0]
    for name in columns:
        if blank := [i for i, cell in enumerate(table.columns[name]) if is_blank(cell)]:
            raise DataError(
                f"{table.place(blank[0], name)}: the cell is blank. Every capture needs its time."
            )
    if len(columns) > 1:
        parts = zip(*(table.columns[name] for name in columns), strict=True)
        table.columns[column] = [f"{y}-{m}-{d}" if m.isdecimal() else f"{d} {m} {y}" for y, m, d in parts]
    cells = table.columns[column]
    if table.options.occasion_order:
        return _given_order(table, column)
    if table.is_numeric(column) and not re.fullmatch(r"(19|20)\d{6}", cells[0]):
        values = table.numbers(column)
        if np.isinf(values).any():
            raise DataError(f"{table.place(int(np.isinf(values).argmax()), column)}: the time is infinite.")
        if len({cell for cell, x in zip(cells, values % 1, strict=True) if x}) > len(
            set(values[values % 1 > 0])
        ):
            raise DataError(
                f"{table.name}: {column!r} has labels like 1.1 and 1.10. List them with --occasion-order."
            )
        serial = table.plain[column] in names.ROLES["date"][0]  # a spreadsheet's count of days
        start = np.floor(values.min()) * (serial and values.min() > 10_000)
        occasion = np.floor(values - start) if serial else values
        return _When(occasion, values, {x: f"{x + start:g}" for x in set(occasion.tolist())}, True)
    if all(
        re.fullmatch(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", cell.lower()) and dates.clock(cell) is not None
        for cell in cells
    ):
        values = np.array([dates.clock(cell).total_seconds() / 3600 for cell in cells])  # type: ignore[union-attr]
        return _When(values, values, dict(zip(values.tolist(), cells, strict=True)), True)
    parsed = {cell: names.numbered(cell) for cell in dict.fromkeys(cells)}
    if table.plain[column] == "date" or column == table.find("date") or dates.readings(table, column):
        return _by_date(table, column)
    if len({stem for stem, _ in parsed.values()}) > 1 or any(len(x) != 1 for _, x in parsed.values()):
        if all(len(x) == 3 for _, x in parsed.values()):
            return _by_date(table, column)
        raise DataError(
            f"{table.name}: the order of the occasions in {column!r} is not plain. List them in order with "
            f"--occasion-order. They are {text.listed(parsed)}."
        )
    values = np.array([float(parsed[cell][1][0]) for cell in cells])
    return _When(values, values, dict(zip(values.tolist(), cells, strict=True)), False)


def _ids(table: Table, column: str, faults: Faults) -> list[str]:
    ids = table.columns[column]
    for i, cell in enumerate(ids):
        if is_blank(cell) and (cell or len(table.columns) > 1):
            faults[i] = f"{table.place(i, column)}: the id is blank."
    if len({cell.lower() for cell in set(ids)}) < len(set(ids)):
        table.notes.append("Some ids differ only in letter case, and are taken as different animals.")
    return ids


def as_sequence(table: Table, id_column: str, columns: list[str]) -> Any:
    """The captures in the order of time. Those at one time keep the order of their rows."""
    table.options.refuse(table.name, "a capture log", "columns", "occasions", "covariates", "passes")
    faults: Faults = {}
    keys, ids = keys_of(table), _ids(table, id_column, faults)
    table.note_columns({"site": keys, "id": id_column, "time": columns})
    moment = _when(table, columns).moment if columns else np.zeros(len(ids))
    table.notes += ["The rows are taken as captures in the order of time."] * (not columns)

    def build(rows: list[int]) -> tuple[CaptureSequence, list[str]]:
        return CaptureSequence(
            [ids[rows[i]] for i in np.argsort(moment[rows], kind="stable") if ids[rows[i]]]
        ), []

    return by_site(table, keys, table.groups(keys, fill=False), build, faults)


def as_histories(table: Table, id_column: str, columns: list[str]) -> Any:
    """A history for each animal. A site's occasions are those on which it caught any, or all those listed."""
    table.options.refuse(table.name, "a capture log", "columns", "occasions", "passes")
    faults: Faults = {}
    keys, ids, loss = keys_of(table), _ids(table, id_column, faults), table.find("lost")
    used = {"site": keys, "id": id_column, "occasion": columns, "lost": loss}
    table.note_columns(used | {"covariates": [table.column(name) for name in table.options.covariates]})
    when = _when(table, columns)
    died = binary(table, loss, faults, 0) if loss else np.zeros(len(ids), bool)
    known = {
        name: covariate(table, name, np.zeros(len(ids), bool), faults) for name in table.options.covariates
    }
    # Groups of animals, such as the sexes, were trapped together. Sites may not have been.
    shared = bool(table.options.occasion_order) or all(
        table.plain[name] in (*names.TRAITS, "species") for name in keys
    )

    def build(site: list[int]) -> tuple[Histories, list[str]]:
        rows = np.array(site)[np.argsort(when.moment[site], kind="stable")]
        times = np.unique(list(when.labels) if shared else when.occasion[rows])
        code: dict[str, int] = {}
        animal = np.array([code.setdefault(ids[i], len(code)) for i in rows])
        check_size(table, len(code), len(times))
        matrix = np.zeros((len(code), len(times)), bool)
        matrix[animal, np.searchsorted(times, when.occasion[rows])] = True
        lost = np.zeros(len(code), bool)
        for a, i in zip(animal[died[rows]], rows[died[rows]], strict=True):
            if matrix[a, times > when.occasion[i]].any():
                raise DataError(
                    f"{table.place(i, str(loss))}: {ids[i]!r} was not released, but is caught later."
                )
            lost[a] = True
        covariates = {name: _first_known(table, name, values, rows, animal) for name, values in known.items()}
        uneven = when.spaced and len(set(np.diff(times).tolist()) | {1}) > 1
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

    return by_site(table, keys, table.groups(keys, fill=False), build, faults)


def _first_known(table: Table, name: str, values: np.ndarray, rows: np.ndarray, animal: np.ndarray) -> Any:
    """Each animal's covariate, from the first capture that recorded it."""
    column = table.column(name)
    recorded = {
        a: i for a, i in zip(animal[::-1], rows[::-1], strict=True) if not is_blank(table.columns[column][i])
    }
    if missing := [i for a, i in zip(animal, rows, strict=True) if a not in recorded]:
        raise DataError(
            f"{table.place(missing[0], column)}: the covariate is missing at every capture of this animal."
        )
    return values[[recorded[a] for a in range(len(recorded))]]
