"""What the reader of each layout gives: one data set, or several sites."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxcap.core.errors import DataError
from jaxcap.data.sites import Sites
from jaxcap.io import names
from jaxcap.io.table import Faults, Table

Build = Callable[[list[int]], tuple[Any, list[str]]]  # from a site's rows to its data, and notes on them


def by_site(
    table: Table,
    keys: Sequence[str],
    groups: Mapping[tuple[str, ...], list[int]],
    build: Build,
    faults: Faults,
) -> Any:
    """Build each site. One that is wrong gets its message, unless all are."""
    data, wrong, notes = {}, {}, {}
    for key, rows in groups.items():
        name = key[0] if len(key) == 1 else key
        try:
            if faults and (bad := [i for i in rows if i in faults]):
                raise DataError(faults[bad[0]])
            data[name], notes[name] = build(rows)
        except DataError as error:
            data[name], wrong[name] = None, str(error)
    if len(wrong) == len(groups):
        raise DataError(next(iter(wrong.values())))
    if len(groups) == 1 and not table.options.by:
        table.notes += next(iter(notes.values()))
        return next(iter(data.values()))
    return Sites._of(data, tuple(keys), wrong, notes)


def keys_of(table: Table) -> list[str]:
    """The columns of `--by`, for a layout whose rows may be pooled."""
    keys = [table.column(name) for name in table.options.by]
    for name in table.called(names.PLACES):
        if name not in keys and (count := len({names.folded(cell) for cell in table.columns[name]})) > 1:
            table.notes.append(
                f"The {count} values of {name!r} are pooled; --by {names.plain(name)} parts them."
            )
    return keys
