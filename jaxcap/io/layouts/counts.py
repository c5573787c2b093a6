"""The numbers caught, unmarked and recaptured, with a row for each occasion."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from jaxcap.core import limits
from jaxcap.core.errors import DataError
from jaxcap.data.occasions import OccasionCounts
from jaxcap.io import effort, flags, names, studies, tags
from jaxcap.io.column import count, joint, repeated
from jaxcap.io.faults import Faults
from jaxcap.io.filters import drop_unwanted, drop_unwanted_sites
from jaxcap.io.marking import marked_column, occasion_counts
from jaxcap.io.reading import Layout, Objection, Reading, doubt, leftover, misfit, weak
from jaxcap.io.series import in_order, key_codes, row_order, series_keys, step_column, step_number
from jaxcap.io.sites import Groups, by_site
from jaxcap.io.table import Table

_PARTS = ("caught", "unmarked", "recaptured")


def _count_columns(table: Table) -> dict[str, str]:
    """Two of the three numbers, which give the third, or all three; or none."""
    in_letters = {"C", "R", "M"} <= table.columns.keys() and not table.options.use  # Ricker's (1975)
    if in_letters and not (table.roughly("M") > 0).all():
        return {"caught": "C", "recaptured": "R"}
    found = {role: name for role in _PARTS[1:] if (name := table.find(role)) and table.is_numeric(name)}
    if found and (name := table.find("caught", found.values()) or next(iter(table.called(["c"])), None)):
        found = {"caught": name} | found
    if (
        len(found) == 3
        and names.plain(found["unmarked"]) == "newly marked"
        and "unmarked" not in table.options.use
    ):
        del found["unmarked"]  # which is less than the unmarked if some died
    if len(found) == 3 and names.plain(found["recaptured"]) in names.ROLES["recaptured"][1]:
        n, u, m = map(table.roughly, found.values())
        if np.mean(n - u == np.nan_to_num(m)) <= 0.5 and "recaptured" not in table.options.use:
            del found["recaptured"]  # "marked" may be the marks at large
    return found if len(found) > 1 else {}


def _numbers(table: Table, roles: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Roughly, each row's number caught and number recaptured."""
    n, u, m = (table.roughly(roles[role]) if roles.get(role) else None for role in _PARTS)
    m = n - u if m is None else np.nan_to_num(m)  # type: ignore[operator]
    return u + m if n is None else n, m


def _loss_columns(table: Table, used: list[Any]) -> dict[str, str | None]:
    """The column that shows how many marks were at large, in whichever way it does."""
    if "released" in table.options.use:
        released = table.find("released")
    else:
        named = table.of_kind("released", besides=[*used, *table.spoken_for])
        released = table.only("released", [name for name in named if table.is_numeric(name)])
    if released:
        return {"released": released}
    loose = None if "lost" in table.options.use else next(iter(table.of_kind("lost", besides=used)), None)
    if (lost := table.find("lost", used) or loose) and table.is_numeric(lost):
        return {"lost": lost}
    return {"marked": marked_column(table, used)}


def propose(table: Table, family: str | None) -> Iterator[Reading]:
    if not (roles := dict[str, Any](_count_columns(table))):
        return
    used = list(roles.values())
    roles |= _loss_columns(table, used)
    step = step_column(table, "occasion", used)
    keys = series_keys(table, step, used)
    if not step and not table.options.by:
        keys = _with_new_studies(table, keys, used, _numbers(table, roles)[1])
    when = {"occasion": step} if step else {"order": row_order(table, keys, used)[0]}
    yield Reading.of("counts", {"site": keys} | when | roles)


def _with_new_studies(table: Table, keys: list[str], used: list[str], m: np.ndarray) -> list[str]:
    """With any year or season that has several rows, of which one has no recaptures, as a first must."""
    for name in studies.period_columns(table, [*keys, *used]):
        sites = key_codes(table, keys)
        parted = key_codes(table, [*keys, name])
        fresh = np.bincount(parted, m == 0) > 0
        if (
            count(parted) > count(sites)
            and np.bincount(parted).min() > 1
            and (fresh & (np.bincount(parted, m) > 0)).all()
        ):
            keys = sorted([*keys, name], key=list(table.columns).index)
    return keys


def test(table: Table, reading: Reading, family: str | None) -> Iterator[Objection]:
    keys, step = reading.all("site"), reading.one("occasion")
    sites = key_codes(table, keys)
    n, m = _numbers(table, {role: reading.one(role) for role in _PARTS})
    if not m.any() or (np.bincount(sites, m == 0) == 0).all():
        yield weak("There are no recaptures, or some on every first occasion.")
    if count(sites) == len(table) > 1 and not table.options.by:
        yield doubt(
            f"{table.name}: each {keys[0]!r} has one row, which cannot be all its occasion records. "
            f"Name the columns that tell the sites apart with --by, or give {flags.ignore(keys[0])}."
        )
    when = step or reading.one("order")
    if (
        when
        and np.nanmax(m, initial=0) <= 1
        and repeated(joint(sites, table.columns[when].codes)).mean() > 0.25
    ):
        yield misfit(f"{table.name} seems to have a row for each animal. If not, give --layout counts.")
    for name in tags.id_columns(table)[:1]:
        if np.nanmax(n, initial=0) <= 1 or len(table.columns[name].values) < len(table):
            yield misfit(
                f"{table.name}: {name!r} names animals, so a row is no occasion. If it is, give --layout "
                "counts."
            )
    yield from _about_releases(table, reading, n, m)
    for name in effort.effort_columns(table, sites, reading.used) if family == "removal" else []:
        catch = flags.use("catch", reading.one("unmarked") or "NAME")
        advice = f"To allow for it, name a column of the unmarked, as in {catch}"
        yield leftover(table, name, "counts of recaptures take no effort", advice)


def _about_releases(table: Table, reading: Reading, n: np.ndarray, m: np.ndarray) -> Iterator[Objection]:
    """A column that mostly equals the catch, or its unmarked part, and is sometimes less, counts releases."""
    if table.options.use.keys() & {"released", "marked", "lost"}:
        return
    if column := reading.one("released"):
        released = table.roughly(column)
        telling = (m > 0) & (released > 0)
        if (
            telling.any()
            and np.mean((released == n - m)[telling]) > 0.5
            and not (released == n)[telling].any()
        ):
            yield doubt(
                f"{table.name}, column {column!r}: this is mostly the number unmarked, so it may leave out "
                f"the recaptured animals that went back. If it does, give {flags.use('marked', column)}. If "
                f"it counts all that went back with a mark, give {flags.use('released', column)}."
            )
    elif not (reading.one("lost") or reading.one("marked")):
        for name in filter(table.is_numeric, table.of_kind(None, besides=reading.used)):
            values = table.roughly(name)
            for role, full in (("released", n), ("marked", n - m)):
                fewer = (values > 0) & (values < full)
                if (
                    (values <= full).all()
                    and fewer.any()
                    and np.mean((values == full)[full > 0]) >= 0.4
                    and not (np.diff(values) == 1).all()
                ):
                    advice = f"If so, give {flags.use(role, name)}"
                    yield leftover(table, name, "this could count the marks that went back", advice)


def _check_sum(table: Table, reading: Reading, parts: dict[str, np.ndarray], faults: Faults) -> None:
    n, u, m = parts.values()
    faults.add(
        np.abs(u + m - n) > 1e-9 * np.abs(n),
        lambda i: (
            f"{table.place(i, str(reading.one('recaptured')))}: {u[i]:g} unmarked and {m[i]:g} recaptured "
            f"are not the {n[i]:g} caught. Mend the row, or leave out the count that is wrong, as in "
            "--use recaptured=none."
        ),
    )


def _lost(role: str, given: np.ndarray, n: np.ndarray, u: np.ndarray) -> np.ndarray | None:
    """How many of each catch did not go back with a mark; or None if the column cannot show it."""
    if role == "lost":
        return np.nan_to_num(given)
    if role == "released":  # the last release is often left blank, or 0
        return np.append((n - given)[:-1], 0)
    if not given[0] > 0:  # at large before each occasion
        return np.append(u[:-1] - np.diff(np.nan_to_num(given)), 0)
    for returned in (
        given,
        given - (n - u),
        np.diff(given, prepend=0),
    ):  # new marks, all marks, or their sum so far
        if (returned <= u)[:-1].all():
            return np.append((u - returned)[:-1], 0)
    return None


def build(table: Table, reading: Reading, family: str | None) -> Any:
    step, faults = reading.one("occasion"), Faults()
    drop_unwanted_sites(table, reading.all("site"), step, "an occasion")
    drop_unwanted(table)
    keys = {name: table.filled_down(name) for name in reading.all("site")}
    parts = {}
    for role in [role for role in (*_PARTS, "released", "lost", "marked") if reading.one(role)]:
        column = str(reading.one(role))
        dashes = table.columns[column].recoded(lambda cell: "" if cell in ("-", "\u2013", "\u2014") else cell)
        table.columns[column] = dashes if role != "caught" and role != "unmarked" else table.columns[column]
        parts[role], wrong = table.parsed(column, whole=True)
        faults.extend(wrong)
    if all(role in parts for role in _PARTS):
        _check_sum(table, reading, {role: parts[role] for role in _PARTS}, faults)
    steps = (
        table.columns[step].each(step_number)
        if step
        else row_order(table, list(keys), reading.used - {reading.one("order")})[1]
    )
    groups = Groups.of(table, keys)
    limits.check(min(map(len, groups.rows.values())), limits.OCCASIONS, table.name, "occasions")

    def one_site(rows: np.ndarray) -> tuple[OccasionCounts, list[str]]:
        rows = _numbered(table, step, steps, rows) if step else rows[np.argsort(steps[rows], kind="stable")]

        def place(j: int, role: str) -> str:
            role = next((x for x in ("released", "marked") if x in parts), role) if role == "lost" else role
            column = reading.one(role) or str(reading.one("recaptured"))
            return f"{table.place(rows[j], column)} (occasion {j + 1})"

        own = {role: values[rows] for role, values in parts.items()}
        if "recaptured" in own:
            own["recaptured"][0] = np.nan_to_num(own["recaptured"][0])  # it can only be 0
        n = own["caught"] if "caught" in own else own["unmarked"] + own["recaptured"]
        u = own["unmarked"] if "unmarked" in own else n - own["recaptured"]
        if "unmarked" not in own and np.isnan(own["recaptured"]).any():
            j = int(np.isnan(own["recaptured"]).argmax())
            raise DataError(
                f"{place(j, 'recaptured')}: the number recaptured is blank. Write 0 if there were none."
            )
        lost = None
        for role in own.keys() - set(_PARTS):
            lost = _lost(role, own[role], n, u)
            if lost is None or not (lost >= 0).all():
                raise DataError(
                    f"{place(0 if lost is None else int(np.argmin(lost >= 0)), 'lost')}: these marks cannot "
                    f"have come from the numbers caught. Mend them, or give {flags.use(role)}."
                )
        return occasion_counts(n, u, place, lost), []

    return by_site(table, groups, one_site, faults)


def _numbered(table: Table, column: str, steps: np.ndarray, rows: np.ndarray) -> np.ndarray:
    own = in_order(table, column, steps, "occasion", rows)
    for a, b in pairwise(own) if column not in table.masks else ():
        if b > a + 1:
            raise DataError(
                f"{table.place(own[b], column)}: occasion {b} follows {a}. Give every occasion a row, with 0 "
                "if nothing was caught. To take the rows as they come, give --use occasion=none."
            )
    return np.array(list(own.values()))


LAYOUT = Layout(
    "counts", "counts by occasion", ("closed",), (), propose, test, build, also=("removal", "open")
)
