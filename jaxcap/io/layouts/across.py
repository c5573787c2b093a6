"""Removal data with the passes down the side, and the sites or species across the top."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data.removals import Removals
from jaxcap.io import effort, flags, names, tallies
from jaxcap.io.catches import at_pass, chosen_passes, removals
from jaxcap.io.column import count, extremes, joint
from jaxcap.io.faults import Faults
from jaxcap.io.filters import drop_unwanted_sites
from jaxcap.io.reading import Layout, Objection, Reading, doubt, misfit, weak
from jaxcap.io.schedule import Schedule
from jaxcap.io.series import in_order, key_codes, series_keys, step_column
from jaxcap.io.sites import Groups, by_site
from jaxcap.io.table import Table


def _site_columns(table: Table, used: list[str]) -> list[str]:
    if table.options.columns:
        return table.listed()
    free = table.of_kind(None, "place", "species", "trait", besides=[*used, *table.spoken_for])
    return [
        name
        for name in free
        if table.is_numeric(name) and not names.is_known(name) and not _numbers_rows(table, name)
    ]


def _numbers_rows(table: Table, column: str) -> bool:
    in_order = np.array_equal(table.roughly(column), np.arange(len(table)) + 1)
    return in_order and table.kind(names.numbered(column)[0]) != "place"


def propose(table: Table, family: str | None) -> Iterator[Reading]:
    if not (step := step_column(table, "pass", [])) or (table.options.columns and not table.options.layout):
        return
    if not table.options.layout and (tallies.catch_column(table) or table.called(["ch", "tag"])):
        return
    efforts = effort.named_effort(table, [step])
    if len(columns := _site_columns(table, [step, *efforts])) > (not table.options.layout):
        keys = series_keys(table, step, [*columns, *efforts])
        efforts = effort.effort_columns(table, key_codes(table, keys), [step, *columns, *keys])
        yield Reading.of("across", {"site": keys, "pass": step, "catches": columns, "effort": efforts})


def test(table: Table, reading: Reading, family: str | None) -> Iterator[Objection]:
    columns, sites = reading.all("catches"), key_codes(table, reading.all("site"))
    steps = tallies.pass_numbers(table, str(reading.one("pass")), sites)
    if count(joint(sites, steps)) < len(table) or count(sites) == len(table):
        yield misfit(
            f"{table.name}: a site's passes should have one row each. If they do, give --layout across."
        )
    if table.options.layout:
        return
    if any(
        len(found) > 1 and stem.startswith(("pass", "catch")) for stem, found in names.series(columns).items()
    ):
        yield weak("The columns are named as passes.")
    u = np.nan_to_num(np.stack([table.roughly(name) for name in columns], axis=1))
    first, last = (steps == end[sites] for end in extremes(sites, steps))
    falls = u[first].sum(axis=0) >= u[last].sum(axis=0)
    named_as_sites = all(table.kind(names.numbered(name)[0]) in ("place", "species") for name in columns)
    if not named_as_sites and not (
        (u % 1 == 0).all() and u[first].sum() > 1.25 * u[last].sum() and falls.mean() > 0.6
    ):
        yield doubt(
            f"{table.name}: no column is named as the catch. If {text.listed(columns, 4)} are each a site's "
            f"catches, give --layout across. If one is the catch, name it, as in {flags.use('catch', columns[0])}."
        )
    yield from effort.leftover_efforts(table, reading, sites)


def build(table: Table, reading: Reading, family: str | None) -> Any:
    step, columns = str(reading.one("pass")), reading.all("catches")
    drop_unwanted_sites(table, reading.all("site"), step, "a pass")
    keys = {name: table.filled_down(name) for name in reading.all("site")}
    steps = tallies.pass_numbers(table, step, key_codes(table, list(keys)))
    schedule = Schedule(table, reading, keys, steps, sparse=False)
    catches = [table.parsed(name) for name in columns]
    e, wrong_efforts = effort.efforts(table, reading.all("effort"))
    places = Groups.of(table, keys, tallies.wanted(table, step))

    # A site is one column at one place, so its rows are followed by its column's position.
    sites = {
        (*key, name): np.append(rows, j)
        for key, rows in places.rows.items()
        for j, name in enumerate(columns)
    }

    def one_site(site: np.ndarray) -> tuple[Removals, list[str]]:
        (u, faults), column = catches[site[-1]], columns[site[-1]]
        own = in_order(table, step, steps, "pass", site[:-1])
        rows = [own[k] for k in schedule.numbers(int(schedule.place[site[0]]))]
        chosen = chosen_passes(table.options.passes, len(rows))
        for k in chosen:
            if message := faults.at(rows[k]) or wrong_efforts.at(rows[k]):
                raise DataError(at_pass(message, k))

        def place(k: int, role: str) -> str:
            return f"{table.place(rows[k], reading.one(role) or column)} (pass {k + 1})"

        return removals(
            u[rows].tolist(), np.where(np.isnan(u[rows]), np.nan, e[rows]).tolist(), chosen, place
        )

    label = "column" if any(table.kind(name) == "place" for name in keys) else "site"
    return by_site(table, Groups([*keys, label], sites), one_site, Faults())


LAYOUT = Layout("across", "a column for each site", ("removal",), ("columns", "passes"), propose, test, build)
