"""The one way in: tell a table's layout, and hand it to that layout's reader."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxcap.core.errors import DataError, check_choice
from jaxcap.data.origin import Origin, with_origin
from jaxcap.io import counts, frequencies, histories, logs, removals
from jaxcap.io.cells import readings
from jaxcap.io.names import PLACES
from jaxcap.io.options import Options
from jaxcap.io.source import load
from jaxcap.io.table import Table

_NEEDS = {
    "removal": "a column 'catch' with a row for each pass, or 'pass1', 'pass2', ... with a row for each site",
    "closed": "a 0/1 column for each occasion, a column 'ch', 'id' with 'date', or 'caught' with 'unmarked'",
    "continuous": "the columns 'times' and 'animals', 'id' with a row for each capture, or histories",
    "open": "a 0/1 column for each occasion, a column 'ch', or 'id' with 'date'",
}
_FLAGS = {"removal": "catch=NAME", "closed": "id=NAME", "continuous": "id=NAME", "open": "id=NAME"}

Names = str | Sequence[str] | None


def _as_removals(table: Table, sure: bool) -> Any:
    """`sure` says that these are catches, so that vaguer names will do."""
    given = "catch" in table.options.use
    if not given and (sure or not table.options.columns) and (passes := removals.pass_columns(table, False)):
        return removals.from_wide(table, passes)
    catch = table.find("catch") if sure or given or table.called(("catch", "effort", "pass")) else None
    if catch and (given or table.plain[catch] == "catch" or not removals.pass_columns(table, True)):
        return removals.from_long(table, catch)
    return None


def _as_captures(table: Table, family: str | None) -> Any:
    if ch := histories.history_column(table):
        return histories.from_table(table, ch, [])
    if table.options.columns:
        return histories.from_table(table, None, table.listed())
    ids = table.find("id")
    repeated = ids and len(set(table.columns[ids])) < len(table.rows)
    when = logs.time_columns(table) if repeated else []
    if not ids and family != "continuous" and (found := counts.count_columns(table)):
        return counts.from_table(table, found)
    named = table.headed and len(table.columns) == 2 and all(frequencies.frequency_columns(table))
    if not when and not named and len(occasions := histories.occasion_columns(table)) > 1:
        binary = all(set(table.columns[name]) <= {"0", "1"} for name in occasions)
        if binary or table.headed or len(table.columns) > 2:
            return histories.from_table(table, None, occasions)
    if ids and (when := when or logs.time_columns(table)):
        return (logs.as_sequence if family == "continuous" else logs.as_histories)(table, ids, when)
    if family not in ("open", "removal") and any(pair := frequencies.frequency_columns(table)):
        return frequencies.from_table(table, *pair)
    return logs.as_sequence(table, ids, []) if ids and family in (None, "continuous") else None


def _holds_counts(table: Table, columns: list[str]) -> bool:
    """Whether numbered columns are passes. Those with nothing over 1 are occasions."""
    cells = {cell for name in columns for cell in table.columns[name]}
    return any(value > 1 for cell in cells for value in readings(cell).values())


def _data(table: Table, family: str | None) -> Any:
    if family is None and counts.count_columns(table) and not table.find("id"):
        family = "closed"
    if family in (None, "removal"):
        if (data := _as_removals(table, family == "removal")) is not None:
            return data
        if not table.find("ch") and not (family is None and histories.occasion_columns(table)[1:]):
            passes = removals.pass_columns(table, True)
            by_row = any(len(set(table.columns[name])) == len(table.rows) for name in table.called(PLACES))
            if passes and (by_row or _holds_counts(table, passes)):
                return removals.from_wide(table, passes)
    if (data := _as_captures(table, family)) is not None:
        return data
    needs = _NEEDS[family] if family else f"{_NEEDS['removal']}; or {_NEEDS['closed']}"
    raise DataError(
        f"{table.name}: the layout is not plain. It needs {needs}. {table.has} To name them otherwise, "
        f"give --use {_FLAGS[family or 'removal']} or --columns FIRST:LAST."
    )


def read(
    source: Any,
    family: str | None = None,
    *,
    by: Names = None,
    use: Mapping[str, str | None] | Names = None,
    columns: Names = None,
    covariates: Names = None,
    passes: str | None = None,
    occasions: int | None = None,
    occasion_order: Names = None,
    groups: int | Names = None,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a text file, a workbook, a MARK `.inp` file or a data frame, as the command does.

    Each option is the command's flag of the same name, and messages call it by that. Most files need none.

    Args:
        source: A path, `"-"` for standard input, an open file, a pandas or polars frame, or a dict
            of columns.
        family: `"removal"`, `"closed"`, `"continuous"` or `"open"`. By default the layout decides.
        by: The columns that tell the sites apart.
        use: The column for each role whose name is unusual, such as `{"catch": "Fish"}`. None leaves one out.
        columns: The passes' or occasions' columns in order. A range is `"y01:y19"`.
        covariates: The columns to keep as the animals' covariates.
        passes: Use only these, such as `"17-33"`.
        occasions: How many there were. It restores the leading zeros of a column `ch`.
        occasion_order: A capture log's occasions, in order.
        groups: How many groups a `.inp` file has, or their names.
        sheet: A sheet's name, or its number from 1.
        header: The number of the row that names the columns, or 0 for none.
        separator: `"comma"`, `"semicolon"`, `"tab"`, `"space"` or `"bar"`.
        decimal: `"point"` or `"comma"`.
        dates: `"dmy"`, `"mdy"` or `"ymd"`.
        encoding: Such as `"cp1250"`.

    Returns:
        One of the data types, or `Sites` if there are several or `by` is given. Its `notes` say what was
        read and what was left.

    Raises:
        DataError: If the source is wrong or ambiguous. The message names the place, and what settles it.

    Example:
        >>> import io, jaxcap as jc
        >>> data = jc.read(io.StringIO("Mill Brook\\n\\nPass;Catch;Effort (h)\\n1;40;1,5\\n2;20;1,5\\n"))
        >>> print(data.catch, data.effort, data.notes[0])
        [40. 20.] [1.5 1.5] Left out as a title: row 1.
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "family")}
    family = "open" if family == "openpop" else family
    if family is not None:
        check_choice("family", family, _NEEDS)
    table = load(source, Options.of(**given))
    data = _data(table, family)
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    path = (
        os.path.abspath(os.path.expanduser(path))
        if isinstance(path, str | os.PathLike) and path != "-"
        else None
    )
    return with_origin(data, Origin(table.name, path, tuple(dict.fromkeys(table.notes)), family))
