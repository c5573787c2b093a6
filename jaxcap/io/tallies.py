"""What the two layouts with a column of passes share: a row for each pass, and a row for each fish."""

import re
from collections.abc import Iterator

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.io import dates, flags, names, studies
from jaxcap.io.column import Column, count, extremes, first_rows, joint
from jaxcap.io.reading import Objection, Reading, leftover, misfit
from jaxcap.io.series import step_number
from jaxcap.io.sites import OF_ANIMALS, Groups
from jaxcap.io.table import Table

NO_FISH = "no fish"
_NO_FISH = re.compile(r"no[ _-]?(fish|catch|captures?|animals?)([ _-]?(caught|captured|found|collected))?\.?")
_NO_SPECIES = re.compile(r"(none|nothing)( caught| captured)?|nil|empty|nfc|keine?|0")


def catch_column(table: Table) -> str | None:
    if (column := table.find("catch")) or "catch" in table.options.use:
        return column
    loose = table.of_kind("tally", besides=table.spoken_for)
    return table.only("catch", [name for name in loose if table.is_numeric(name)])


def pass_numbers(table: Table, column: str, places: np.ndarray) -> np.ndarray:
    """Each row's pass. Dates that the user calls the passes are numbered from 1 at each place."""
    cells = table.filled_down(column) if table.has_dittos(column) else table.columns[column]
    steps = cells.each(step_number)
    if "pass" not in table.options.use or not (np.isnan(steps).all() or names.plain(column) == "date"):
        return steps
    days, choices = studies.days(table, column)
    if len(choices) != 1 or np.isnan(choices[0]).any():
        if not any(dates.is_date(table, cell) for cell in days.values[:20]):
            return steps
        dates.dates(table, column, days.values)  # which names the doubt
    visit = np.unique(places * 2.0**22 + choices[0], return_inverse=True)[1]  # by place, and then by day
    return visit - extremes(places, visit)[0][places] + 1


def wanted(table: Table, step: str | None) -> np.ndarray:
    """The rows that meet every condition but those on the pass, which pick passes and not animals."""
    return np.all(
        [np.ones(len(table), bool), *(x for name, x in table.masks.items() if name != step)], axis=0
    )


def says_no_fish(table: Table, reading: Reading) -> np.ndarray:
    """The rows that only show a pass to have been made."""
    rows, bare = np.zeros(len(table), bool), np.ones(len(table), bool)
    for name in table.of_kind("measure"):
        bare &= ~(table.roughly(name) > 0)
    for name in table.of_kind(
        "species", "measure", "remark", "id", "trait", None, besides=reading.roles.get("catch", ())
    ):
        cells, is_species = table.columns[name], table.kind(name) == "species"
        said = {
            cell
            for cell in cells.values
            if cell[:1] in "nNeEkK0"
            and (_NO_FISH.fullmatch(cell.lower()) or (is_species and _NO_SPECIES.fullmatch(cell.lower())))
        }
        if said:
            rows |= cells.where(said.__contains__) & bare
    if catch := reading.one("catch"):
        none = table.roughly(catch) == 0
        rows &= none | table.columns[catch].blank
        for name in table.of_kind("species") if none.any() else []:
            rows |= (
                none
                & table.columns[name].blank
                & (not table.has_dittos(name) or none[table.columns[name].blank].all())
            )
    return rows


def groups(table: Table, keys: dict[str, Column], places: np.ndarray, counted: np.ndarray) -> Groups:
    """The sites that the counted rows make, and one of no fish for each place that has none of those."""
    barren = np.bincount(places, counted)[places] == 0
    for name in [name for name in keys if barren.any() and table.kind(name) in OF_ANIMALS]:
        caught = keys[name].take(counted).values
        labels = Column(
            [*keys[name].values, caught[0] if len(caught) == 1 else NO_FISH], keys[name].codes.copy()
        )
        labels.codes[barren] = len(keys[name].values)
        keys = keys | {name: labels.recoded(str)}
    return Groups.of(table, keys, counted | barren)


def are_fish(table: Table, reading: Reading, slots: np.ndarray) -> bool:
    """Whether the rows are fish and tallies of fish, to be added up. `slots` are their sites' passes."""
    if any(table.kind(name) == "measure" for name in table.masks):
        return True
    measured = bool(table.of_kind("measure", "id", besides=reading.used))
    if count(slots) == len(table):  # unless only a remark such as "counted" keeps the rows apart
        return measured and any(
            table.kind(x) in (None, "setting") for x in reading.all("site") if x not in table.by
        )
    catch = table.roughly(str(reading.one("catch")))
    single = np.mean(np.isnan(catch) | (catch == 1))
    shared = np.mean(np.bincount(slots) > 1)
    by_date = names.plain(str(reading.one("pass"))) == "date" or bool(table.classes)
    return bool(
        by_date
        or single > 0.5
        or (measured and (single >= 0.25 or shared >= 0.5))
        or _has_surveys(table, reading)
    )


def _has_surveys(table: Table, reading: Reading) -> bool:
    """Whether the passes repeat only because a place was surveyed again, over several days each time."""
    from jaxcap.io.series import key_codes

    sites = key_codes(table, reading.all("site"))
    steps = pass_numbers(table, str(reading.one("pass")), sites)
    for name in table.of_kind("date", besides=reading.used)[:1] if not table.options.by else []:
        try:
            found = studies.surveys(table, name, sites, steps)
        except DataError:
            return False
        return found is not None and count(joint(sites, found.codes, steps)) == len(table)
    return False


def recapture_counts(
    table: Table, reading: Reading, sites: np.ndarray, family: str | None
) -> Iterator[Objection]:
    """Where marked animals are put back, the catch that falls is that of the unmarked."""
    if "catch" in table.options.use:
        return
    catch, step = str(reading.one("catch")), reading.one("pass")
    steps = pass_numbers(table, step, sites) if step else np.arange(len(table), dtype=float)
    first = steps == extremes(sites, steps)[0][sites] if step else np.isin(steps, first_rows(sites))
    for role in ("unmarked", "recaptured"):
        for name in table.called([x for rank in names.ROLES[role] for x in rank]):
            if name in reading.used or not table.is_numeric(name):
                continue
            again = np.nan_to_num(table.roughly(name))
            again = table.roughly(catch) - again if role == "unmarked" else again
            advice = f"If {catch!r} is the number removed, give {flags.use('catch', catch)}"
            if again.any() and not again[first].any():
                yield misfit(f"{table.name}: {name!r} shows that some were caught again. {advice}.")
            elif family is None and names.plain(name) in names.ROLES[role][0]:
                yield leftover(table, name, "this may count marked or unmarked animals", advice)
