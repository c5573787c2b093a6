"""What a user picks from a table before it is read: `--ignore`, `--where` and `--classes`.

A condition on a place or a time drops rows, as if the file did not hold them. Any other only masks them,
since an eel's row shows that a pass was made even when the trout alone are wanted. So do the rows of one
part of a trapping grid for the nights of another.
"""

import math
from collections.abc import Collection

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.io.roles import tags
from jaxcap.io.roles.series import ORDERING, key_codes, step_number
from jaxcap.io.roles.sites import OF_ANIMALS
from jaxcap.io.table import Column, Table, dates, flags, kinds, names
from jaxcap.io.table.cells import is_blank, parse_number
from jaxcap.io.table.column import count, varies_within
from jaxcap.io.table.conditions import Classes, Condition


def apply(table: Table) -> None:
    options = table.options
    _add_year(table)
    if ignored := table.named(options.ignore):
        table.notes.append(f"Columns ignored: {text.listed(ignored)}.")
        table.columns = {name: cells for name, cells in table.columns.items() if name not in ignored}
        if not table.columns:
            raise DataError(f"{table.name}: --ignore leaves no column.")
    table.check_names()
    _take_as_one(table)
    if options.where:
        for name in table.of_kind("place", "period", "date", "species", "pass"):
            if table.needs_fill_down(name):  # now, as the row that holds the name may go
                if names.plain(name) == "area":  # as a size, it must not run on to the next site
                    table.aside = table.aside | {name: table.columns[name]}
                table.columns[name] = table.filled_down(name)
        mask(table)
        table.unfiltered = table.copy()
        _note_conditions(table)
        drop_unwanted(table, [name for name in table.masks if _picks_sites(table, name)])
    add_classes(table)


def _take_as_one(table: Table) -> None:
    """Give each name that `--same` lists the spelling after its equals sign."""
    for entry in [x for x in table.options.same if x != "none"]:
        wrong, _, right = (x.strip() for x in entry.partition("="))
        found = [x for x in table.columns if wrong in table.columns[x].respelled.values]
        if not right or not found:
            raise DataError(f"--same takes a name that the file has, and its right spelling; got {entry!r}.")
        for name in found:
            table.columns[name] = table.columns[name].respelled.recoded(lambda x: {wrong: right}.get(x, x))  # noqa: B023


def _add_year(table: Table) -> None:
    """A flag may name the year of a file that has only dates."""
    options = table.options
    entries = [*options.by, *options.ignore, *(condition.column for condition in options.where)]
    entries += [*options.use.get("occasion", ()), options.periods or ""]
    if "year" not in [name.strip().lower() for entry in entries for name in entry.split(",")]:
        return
    if not table.matches("year") and (dated := table.given("date") or table.of_kind("date")):
        cells = table.filled_down(dated[0]) if table.needs_fill_down(dated[0]) else table.columns[dated[0]]
        table.columns["year"] = cells.recoded(dates.years(cells.values, table.options.dates).__getitem__)


def mask(table: Table, columns: Collection[str] | None = None) -> None:
    """Work out the conditions on these columns, or on all."""
    masks: dict[str, np.ndarray] = {}
    for condition in table.options.where:
        name = table.column(condition.column)
        if columns is None or name in columns:
            masks[name] = masks.get(name, True) & _meets(table, name, condition, check=columns is None)
    table.masks = table.masks | masks


def drop_unwanted(table: Table, columns: Collection[str] | None = None) -> None:
    """Drop the rows that fail the conditions on these columns, or on any."""
    masks = [rows for name, rows in table.masks.items() if columns is None or name in columns]
    if masks:
        table.keep(np.all(masks, axis=0))


def _note_conditions(table: Table) -> None:
    wanted, conditions = table.wanted, " and ".join(map(str, table.options.where))
    if not wanted.any():
        raise DataError(f"{table.name}: no row has {conditions}.")
    table.left_out[f"not having {conditions}"] = table.rows[~wanted].tolist()
    table.notes.append(f"Rows with {conditions}: {wanted.sum():,} of {len(table):,}.")


def _picks_sites(table: Table, name: str) -> bool:
    """Whether a condition on the column chooses among places or times, and not among animals."""
    kind = table.kind(name)
    if kind == "place" and _trapped_together(table, name):
        return False
    if kind in ("place", "period", "date") or kinds.date_part(name) or names.plain(name) in ("week", "night"):
        return names.plain(name) != "group" and names.plain(name) != "occasion"
    if kind not in (None, "setting"):
        return False
    places = table.codes(table.of_kind("place", "period"))
    return count(places) > 1 and not varies_within(places, table.columns[name].codes)


def _trapped_together(table: Table, column: str) -> bool:
    """Whether this is a log in which the other places have captures whenever the wanted ones do."""
    times = [
        *table.of_kind("date"),
        *table.called([*names.ROLES["occasion"][0], *names.ROLES["occasion"][1], "day"]),
    ]
    if column in table.by or not times or not tags.id_columns(table) or table.of_kind("pass"):
        return False
    when, wanted = table.columns[times[0]].codes, table.masks[column]
    return bool(np.isin(when[wanted], when[~wanted]).all())


def _meets(table: Table, name: str, condition: Condition, check: bool) -> np.ndarray:
    """To `check` is to take a value that no cell has for a slip of the pen."""
    cells = table.columns[name]
    if (
        table.kind(name) == "pass"
        and (condition.sign != "!=" or "." not in condition.value)
        and (limits := step_limits(condition))
    ):
        return condition.holds(cells.each(step_number), limits)
    if condition.is_order:
        if "." in parse_number(condition.value):
            return condition.holds(sizes(table, name), [parse_number(condition.value)["."]])
        if day := dates.typed(condition.value):
            return condition.holds(_day_numbers(table, name), [day.toordinal()])
        raise DataError(
            f"{flags.where(str(condition))}: {condition.sign} needs a number, or a date such as 2024-05-31, "
            "after it."
        )
    whole = _equal(table, name, condition.value)  # a name may hold a comma
    matches = (
        {condition.value: whole} if whole.any() else {x: _equal(table, name, x) for x in condition.choices}
    )
    for value, rows in matches.items():
        if check and not rows.any() and not (condition.sign == "!=" and is_blank(value)):
            raise DataError(
                f"{table.name}: {flags.where(str(condition))}, but no cell of {name!r} is {value!r}. "
                f"It holds {text.listed(cells.values)}."
            )
    return np.any(list(matches.values()), axis=0) == (condition.sign == "=")


def _equal(table: Table, name: str, value: str) -> np.ndarray:
    cells = table.columns[name]
    if is_blank(value):
        return cells.blank
    rows = cells.where(lambda cell: names.as_label(cell) == names.as_label(value))
    if table.kind(name) == "date" and (day := dates.typed(value)):
        return _day_numbers(table, name) == day.toordinal()
    if "," not in value and parse_number(value) and (not rows.any() or table.kind(name) == "measure"):
        return table.to_float(name) == parse_number(value)["."]
    return rows


def _day_numbers(table: Table, name: str) -> np.ndarray:
    cells = table.columns[name]
    struck = {
        y for x in table.options.where if x.sign == "!=" for y in [x.value, *x.choices] if not dates.typed(y)
    }
    return np.floor(cells.as_days(table.read_dates(name, [x for x in cells.filled if x not in struck]))) + 1


def step_limits(condition: Condition) -> list[float]:
    """The condition's values as pass numbers; or none, if they are not."""
    limits = [step_number(choice) for choice in condition.choices]
    return [] if any(map(math.isnan, limits)) else limits


def add_classes(table: Table) -> None:
    """A column for each `--classes`, which parts the sites."""
    made = {f"{table.column(x.column)} class": _classes(table, x) for x in table.options.classes}
    table.columns |= made
    table.classes = tuple(made)


def sizes(table: Table, column: str) -> np.ndarray:
    """A column's numbers, where words such as "not measured" are blanks."""
    values, faults = table.parsed(column)
    has_digits = table.columns[column].where(lambda cell: any(map(str.isdigit, cell)))
    faults.check(np.flatnonzero(has_digits | np.isnan(values).all()))
    return values


def _classes(table: Table, classes: Classes) -> Column:
    values = sizes(table, table.column(classes.column))
    position = np.where(np.isnan(values), -1, np.searchsorted(classes.limits, values, side="right"))
    return Column(classes.labels, position % len(classes.labels)).take(np.arange(len(table)))


def drop_unwanted_sites(table: Table, keys: list[str], step: str | None, row_is: str) -> None:
    """Where a row is a whole pass or occasion, a condition may only pick sites, or name the step."""
    sites = key_codes(table.copy(), keys)
    if table.classes and row_is != "a pass":
        raise DataError(f"{table.name}: each row is {row_is}, so --classes does not apply.")
    for name, rows in table.masks.items():
        timing = name == step or names.plain(name) in ORDERING
        if not timing and varies_within(sites, rows):
            raise DataError(
                f"{table.place(np.argmin(rows), name)}: --where would leave out {row_is} that took place. "
                "To use only some, put the condition on the column that numbers or dates them."
            )
    drop_unwanted(table, [x for x in table.masks if x != step and table.kind(x) not in OF_ANIMALS])
