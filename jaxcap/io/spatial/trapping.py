"""Trapping logs: a capture log that also says where each capture was made."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data import SpatialCaptures
from jaxcap.data.geometry import nearest, usual_gap
from jaxcap.io.captures import log
from jaxcap.io.reading import Objection, Reading, doubt, leftover
from jaxcap.io.spatial import coordinates
from jaxcap.io.spatial.surveys import Surveys, trap_labels
from jaxcap.io.spatial.traps import Traps
from jaxcap.io.table import Table, flags, names
from jaxcap.io.table.column import joint, varies_within

_OWN_ROLES = ("trap", "x", "y", "freq")
_CLOSED = "closed"  # within a survey, the rules are those of a closed population


def _positions(table: Table, traps: Traps) -> dict[str, list[str]]:
    """The columns that say where: a trap's label, or x and y."""
    if given := table.given("trap"):
        return {"trap": given}
    if table.implied:  # secr's file, whose numbers after the occasion may be a trap and a covariate
        pair = [x for x in list(table.columns)[3:5] if x not in table.options.use and table.is_numeric(x)]
        rows = np.flatnonzero(~table.columns["id"].where("NONE".__eq__))[:200]
        if len(pair) == 2 and len(rows):
            places = traps.projection.in_metres(np.column_stack([table.to_float(x)[rows] for x in pair]))
            if np.mean(nearest(places, traps.places)[1] < usual_gap(traps.places) / 10) > 0.8:
                return {"x": pair[:1], "y": pair[1:]}
        return {"trap": list(table.columns)[3:4]}
    named = [x for rank in names.ROLES["trap"] for x in table.called(rank) if x not in table.spoken_for]
    named += [x for x in table.matches(traps.label or "") if x not in table.called(names.ROLES["id"][0])]
    known = [x for x in named if traps.holds(table.columns[x].filled) > 0.5]
    if (pair := coordinates.columns(table, table.options.units)) and (not known or table.given("x")):
        return {"x": pair[:1], "y": pair[1:]}
    if not named:
        raise DataError(
            f"{table.name}: no column says where each capture was. It needs 'trap', or 'x' and 'y'. "
            f"{table.has} Name one with --use trap=NAME."
        )
    return {"trap": (known or named)[:1]}


def _set_apart(table: Table, roles: dict[str, list[str]]) -> None:
    """So that nothing takes these columns for an id, a place or a sign of capture."""
    own = {role: tuple(columns) for role, columns in roles.items() if columns}
    own |= (
        {}
        if "x" in own
        else dict(zip("xy", ((x,) for x in coordinates.columns(table, table.options.units)), strict=False))
    )
    table.options = dataclasses.replace(
        table.options, use={**table.options.use, **own}, own=table.options.said
    )


def propose(table: Table, family: str | None) -> Iterator[Reading]:
    if family == "spatial":
        roles = _positions(table, Traps.of(table.options))
        visits = table.find("freq") if table.options.detector == "count" else None
        _set_apart(table, roles := roles | {"freq": [visits] if visits else []})
        for reading in log.propose(table, _CLOSED):
            yield Reading.of("trapping", {**reading.roles, **roles})


def test(table: Table, reading: Reading, family: str | None) -> Iterator[Objection]:
    _set_apart(table := table.copy(), {role: reading.all(role) for role in _OWN_ROLES})
    keys = [x for x in reading.all("site") if x not in table.classes]
    for name in keys:
        found = table.labels(name).take(table.wanted).filled
        if table.kind(name) == "species" and len(found) > 1:
            cause = f"{table.name}, column {name!r}: species range differently, so fit one at a time."
            yield doubt(cause, {flags.where(f"{name}={x}"): "that is the one" for x in found[:6]})
    trap = trap_labels(table, reading).codes
    for name in table.of_kind("place", besides=[*table.spoken_for, *reading.used]):
        cells = table.labels(name)
        rows = table.wanted & ~cells.blank
        if rows.any() and varies_within(joint(table.codes(keys)[rows], trap[rows]), cells.codes[rows]):
            cause = f"{text.listed(cells.filled, 4)} have traps of the same names"
            yield leftover(table, name, cause, {flags.by([*keys, name]): "each is a survey"}, proven=True)
    yield from log.test(table, reading, _CLOSED)


def build(table: Table, reading: Reading, family: str | None) -> SpatialCaptures:
    _set_apart(table, {role: reading.all(role) for role in _OWN_ROLES})
    return Surveys(table, reading, Traps.of(table.options)).captures()
