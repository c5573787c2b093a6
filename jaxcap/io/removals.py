"""Removal data: a row for each pass, a row for each site, or typed lists."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from jaxcap.core import limits, text
from jaxcap.core.errors import DataError
from jaxcap.data.base import MOST
from jaxcap.data.removals import Removals, find_fault
from jaxcap.io import names
from jaxcap.io.cells import readings, typed_numbers
from jaxcap.io.reading import by_site
from jaxcap.io.series import series
from jaxcap.io.table import Faults, Table

_CATCH_STEMS = re.compile(r"(pass|run|shock|sweep|haul|removal|catch|count|caught|no|n)+|")
_SHORT_STEMS = ("p", "c", "u", "r")  # which name occasions too
_EFFORT_STEMS = re.compile(
    r"(pass|run|p)?(e|eff|effort|time|secs?|seconds|mins?|minutes|hours|traps)(pass|run)?"
)


def _chosen(passes: str | None, count: int) -> range:
    """The positions that a range such as "17-33" or "17-" picks, counting passes from 1."""
    if passes is None:
        return range(count)
    match = re.fullmatch(r"\s*(\d{1,9})\s*-\s*(\d{0,9})\s*", passes)
    if not match:
        raise DataError(f"--passes takes the first and the last pass, such as 17-33; got {passes!r}.")
    first, last = int(match[1]), int(match[2] or count)
    if not 1 <= first <= last <= count:
        raise DataError(f"--passes {passes} is not a rising range within the passes given, 1-{count}.")
    return range(first - 1, last)


def _build(
    catch: Sequence[float], effort: Sequence[float], chosen: range, place: Callable[[int, str], str]
) -> tuple[Removals, list[str]]:
    """Check the chosen passes alone, and name any fault by its place in the source."""
    u, e = catch[chosen.start : chosen.stop], effort[chosen.start : chosen.stop]
    if len(u) > limits.OCCASIONS:
        limits.check(len(u), limits.OCCASIONS, place(chosen[limits.OCCASIONS], "catch"), "passes")
    notes = [f"N is the number there just before pass {chosen.start + 1}."] if chosen.start else []
    if len(u) > 3 and u[-1] == sum(u[:-1]) > 0:
        notes.append("The last catch equals the sum of the others. If it is a total, leave it out.")
    if all(0 <= x <= MOST for x in u) and all(0 < x < math.inf for x in e):  # as nearly all sites are
        return Removals._unchecked(catch=np.array(u), effort=np.array(e)), notes
    if fault := find_fault(np.array(u), np.array(e)):
        raise DataError(f"{place(chosen[fault.at[0]], fault.column)}: {fault.cause}")
    if (blank := sum(map(math.isnan, u))) == len(u):
        raise DataError(f"{place(chosen[0], 'catch')}: every catch is blank.")
    if blank:
        notes.append(
            f"The catch is blank from pass {chosen.stop - blank + 1} on, which is taken as not made."
        )
    return Removals(u, e), notes


def from_lists(catch: str, effort: str | None, passes: str | None) -> tuple[Removals, list[str]]:
    """From numbers typed with commas between them."""
    u = typed_numbers(catch, "--catch", "pass")
    e = [1.0] * len(u) if effort is None else typed_numbers(effort, "--effort", "pass")
    if len(e) != len(u):
        raise DataError(
            f"{'--effort' if len(e) < len(u) else '--catch'}, pass {min(len(e), len(u)) + 1}: no value is "
            f"given. --catch has {len(u)} and --effort has {len(e)}."
        )
    return _build(u, e, _chosen(passes, len(u)), lambda k, column: f"--{column}, pass {k + 1}")


def from_data(data: Removals, passes: str | None) -> tuple[Removals, list[str]]:
    u, e = data.catch.tolist(), data.effort.tolist()
    return _build(u, e, _chosen(passes, len(u)), lambda k, _: f"Pass {k + 1}")


def _raise_any(faults: Faults, row: int, k: int) -> None:
    if row in faults:
        where, _, cause = faults[row].partition("': ")
        raise DataError(f"{where}' (pass {k + 1}): {cause}")


def _check_one_series(table: Table, others: list[str], sites: Collection[list[int]], u: Any, e: Any) -> None:
    """With no pass numbers, a catch that starts again whenever another column changes is several studies."""
    for name in [name for name in others if table.plain[name] not in names.REMARKS]:
        runs = [[list(run) for _, run in groupby(rows, table.columns[name].__getitem__)] for rows in sites]
        joins = [(a[-1], b[0]) for site in runs for a, b in pairwise(site)]
        long = all(len(run) > 1 for site in runs for run in site)
        if joins and long and all(u[b] * e[a] > u[a] * e[b] for a, b in joins):
            raise DataError(
                f"{table.place(joins[0][1], name)}: the catch rises whenever this column changes. If a new "
                "study starts here, add the column to --by. If not, give --use pass=none."
            )


def from_long(table: Table, catch: str) -> Any:
    """A row for each pass."""
    table.options.refuse(
        table.name, "a row for each pass", "columns", "occasions", "occasion_order", "covariates"
    )
    effort = table.find("effort", [catch])
    keys, groups, step, ordered = series(table, "pass", [catch, effort])
    table.note_columns({"site": keys, "pass": step, "catch": catch, "effort": effort})
    u, wrong_catch = table.parsed(catch)
    e, wrong_effort = table.parsed(effort) if effort else (np.ones(len(u)), {})
    if not table.find("pass", [catch, effort]) and "pass" not in table.options.use:
        _check_one_series(
            table, [x for x in table.columns if x not in (catch, effort)], groups.values(), u, e
        )
    catches, efforts, faults = u.tolist(), e.tolist(), wrong_effort | wrong_catch

    def build(rows: list[int]) -> tuple[Removals, list[str]]:
        rows = ordered(rows)
        chosen = _chosen(table.options.passes, len(rows))
        for k in chosen if faults else ():
            _raise_any(faults, rows[k], k)

        def place(k: int, role: str) -> str:
            return f"{table.place(rows[k], effort if effort and role == 'effort' else catch)} (pass {k + 1})"

        return _build([catches[i] for i in rows], [efforts[i] for i in rows], chosen, place)

    return by_site(table, keys, groups, build, {})


def pass_columns(table: Table, any_stem: bool) -> list[str]:
    """The columns of a wide table's passes, in order; or none."""
    if table.options.columns:
        return table.listed()
    found = {stem: x for stem, x in names.series(table.columns).items() if len(x) > 1 and table.headed}
    stems = [stem for stem in found if stem and _CATCH_STEMS.fullmatch(stem)]
    if any_stem:
        stems = stems or [stem for stem in found if not stem or stem in _SHORT_STEMS]
        stems = stems or [
            stem for stem, x in found.items() if not _EFFORT_STEMS.fullmatch(stem) and table.is_numeric(x[0])
        ]
    elif not stems and "" in found and not found[""][0][0].isdecimal():  # first, second, third
        stems = [""]
    if not stems:
        return []
    columns = sorted(found[stems[0]], key=names.numbered)
    numbers = [names.numbered(name)[1] for name in columns]
    if len(stems) > 1 or numbers != [(k + 1,) for k in range(len(columns))]:
        doubt = f"{found[stems[1]][0]!r} could be too" if len(stems) > 1 else "they are not numbered 1, 2, 3"
        raise DataError(
            f"{table.name}: {text.listed(columns)} could be the passes, but {doubt}. "
            f"List the passes in order, as in --columns {text.quoted(','.join(columns[:3]))}."
        )
    return columns


def _effort_columns(table: Table, passes: list[str]) -> list[str]:
    stems = names.series(name for name in table.columns if name not in passes)
    if "effort" in table.options.use:  # the first of a numbered series, or none
        first = table.find("effort")
        found = [stems.get(names.numbered(first)[0], [first])] if first else []
    else:
        found = [
            columns for stem, columns in stems.items() if _EFFORT_STEMS.fullmatch(stem) and len(columns) > 1
        ]
    if len(found) > 1 or (found and len(found[0]) != len(passes)):
        raise DataError(
            f"{table.name}: the efforts must be one series, with a column for each pass. Name its first, "
            f"as in --use {text.quoted('effort=' + found[0][0])}, or --use effort=none."
        )
    return sorted(found[0], key=names.numbered) if found else []


def _site_columns(table: Table, used: list[str]) -> list[str]:
    """Those before the first pass, but for measurements and remarks; and any with a site's usual name."""
    order = [name for name in table.columns if name not in table.called(names.REMARKS + names.TOTALS)]
    before = list(table.columns)[: list(table.columns).index(used[0])]

    def measured(name: str) -> bool:
        return table.is_numeric(name) and (
            not names.is_known(name)
            or table.plain[name] == "effort"
            or any(not cell.isdecimal() and readings(cell) for cell in table.columns[name][:1000])
        )

    keys = [
        name
        for name in order
        if name not in used
        and (name in table.called(names.PLACES) or (name in before and not measured(name)))
    ]
    texts = [name for name in order if name not in used and not table.is_numeric(name)]
    return keys or [name for name in before[:1] if name in order] or texts[:1]


def from_wide(table: Table, passes: list[str]) -> Any:
    """A row for each site."""
    table.options.refuse(table.name, "a row for each site", "occasions", "occasion_order", "covariates")
    efforts = _effort_columns(table, passes)
    keys = [table.column(name) for name in table.options.by] or _site_columns(table, passes + efforts)
    if any(names.plain(cell) == "effort" for name in keys[:1] for cell in table.columns[name][:20]):
        raise DataError(
            f"{table.name}: the catch and the effort are rows. Make them columns, with a row for each pass."
        )
    table.note_columns({"site": keys, "passes": passes, "efforts": efforts})
    filled = len(keys) > 1 and set(keys) <= set(table.called(names.PLACES))
    groups = table.groups(keys, fill=filled)
    if len(groups) < len(table.rows):
        limits.check(len(table.rows), limits.SITES, table.name, "sites")
        table.notes += ["Some rows share a name, and each is taken as a site of its own."] * bool(keys)
        numbered = sorted((i, key) for key, rows in groups.items() for i in rows)
        groups = {(*key, str(table.rows[i])): [i] for i, key in numbered}
        keys.append("row" if "row" not in keys else "row of the file")
    parsed = {name: table.parsed(name) for name in passes + efforts}
    u = np.stack([parsed[name][0] for name in passes], axis=1)
    e = np.stack([parsed[name][0] for name in efforts], axis=1) if efforts else np.ones_like(u)
    chosen = _chosen(table.options.passes, len(passes))
    faulty = [(k, parsed[x[k]][1]) for k in chosen for x in (passes, efforts) if x and parsed[x[k]][1]]

    def build(rows: list[int]) -> tuple[Removals, list[str]]:
        for k, faults in faulty:
            _raise_any(faults, rows[0], k)

        def place(k: int, role: str) -> str:
            return f"{table.place(rows[0], (efforts if role == 'effort' else passes)[k])} (pass {k + 1})"

        return _build(u[rows[0]].tolist(), e[rows[0]].tolist(), chosen, place)

    return by_site(table, keys, groups, build, {})
