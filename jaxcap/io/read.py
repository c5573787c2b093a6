"""The one way in: load a table, pick its rows, and take the reading that stands."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcap.data import Histories, Sites, SpatialCaptures
from jaxcap.data.convert import WithoutTimes
from jaxcap.data.origin import Origin
from jaxcap.io import settings
from jaxcap.io.asking import Search
from jaxcap.io.formats import secr
from jaxcap.io.formats.second import Second
from jaxcap.io.formats.source import Source
from jaxcap.io.leftovers import read_table
from jaxcap.io.removal import effort
from jaxcap.io.roles import filters
from jaxcap.io.table import Options, Question, summaries

Names = str | Sequence[str] | None


def read(
    source: Any,
    family: str | None = None,
    *,
    by: Names = None,
    use: Mapping[str, Names] | Names = None,
    columns: Names = None,
    covariates: Names = None,
    periods: str | None = None,
    age: str | None = None,
    passes: str | None = None,
    passes_made: int | str | None = None,
    same: Names = None,
    where: Names = None,
    classes: Mapping[str, Sequence[float]] | Names = None,
    untagged: str | None = None,
    no_tag: Names = None,
    id_case: str | None = None,
    times: Sequence[float] | str | None = None,
    occasions: int | None = None,
    occasion_order: Names = None,
    occasion_length: str | float | None = None,
    occasion_gap: str | float | None = None,
    day_starts: str | None = None,
    layout: str | None = None,
    ignore: Names = None,
    groups: int | Names = None,
    sheet: str | int | None = None,
    header: int | None = None,
    skip_rows: Names = None,
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    area: str | None = None,
    traps: Any = None,
    grid: str | None = None,
    trap_spacing: float | None = None,
    detector: str | None = None,
    units: str | None = None,
) -> WithoutTimes | Histories | SpatialCaptures | Sites:
    """Read a text file, a workbook, a MARK `.inp` file or a data frame, as the command does.

    Each option is the command's flag of the same name, and messages call it by that. Most files need none.

    Args:
        source: A path, `"-"` for standard input, an open file, a pandas or polars frame, or a dict
            of columns.
        family: `"removal"`, `"closed"`, `"continuous"`, `"open"` or `"spatial"`. By default the layout
            decides.
        by: The columns that tell the sites apart.
        use: The column for each role whose name is unusual, such as `{"catch": "Fish"}`. None leaves one
            out. The occasion, the date and the id may take several, as in `{"occasion": ["year", "night"]}`.
        columns: The passes' or occasions' columns in order. A range is `"y01:y19"`.
        covariates: The columns to keep as the animals' covariates. In an open study's log, one that is the
            same for all the captures of an occasion is kept as an occasion covariate.
        periods: A log's column that gives each capture's period in a robust design. It is kept as an occasion
            covariate of that name, which `openpop.robust` takes as its `periods`.
        age: A column of ages or age classes, to keep as a covariate. In a log it is each animal's at marking.
        passes: Use only these, such as `"17-33"`.
        passes_made: How many passes every site had. One with no row caught nothing. With `"rows"`, each had
            those up to its last row.
        same: Names to take as one, such as `"Alder Crek=Alder Creek"`; or `"none"`.
        where: Conditions that a row must meet, such as `["species=trout", "length>=100"]`.
        classes: Part the sites by size, as in `"length=100,200"` or `{"length": [100, 200]}`.
        untagged: What to do with captures that have no tag: `"drop"` them, count each as a `"new"` animal,
            or `"keep"` a suspect id as a real one.
        no_tag: The ids that stand for no tag.
        id_case: Whether to `"ignore"` the letter case of ids, or `"keep"` it.
        times: When the occasions were.
        occasions: How many there were. It restores the leading zeros of a column `ch`.
        occasion_order: A capture log's occasions, in order.
        occasion_length: Join a log's times into occasions this long, such as `"7d"` or `"12h"`.
        occasion_gap: Join a log's dates into occasions, which a pause this long ends.
        day_starts: When a day of trapping starts, such as `"12:00"` for nights.
        layout: The layout's name, such as `"fish"`, where the file could have two.
        ignore: Columns to read the file without.
        groups: How many groups a `.inp` file has, or their names.
        sheet: A sheet's name, or its number from 1.
        header: The number of the row that names the columns, or 0 for none.
        skip_rows: The numbers of rows to read the file without.
        separator: `"comma"`, `"semicolon"`, `"tab"`, `"space"` or `"bar"`.
        decimal: `"point"` or `"comma"`.
        dates: `"dmy"`, `"mdy"` or `"ymd"`; or `"dm"`, `"md"` or `"my"` for dates of two parts.
        encoding: Such as `"cp1250"`.
        area: A column of areas, so that it is not taken for a place or a catch.
        traps: A second source, with the columns `trap`, `x`, `y` and any `effort1`, `effort2`, ...; or secr's
            file of traps. The data are then `SpatialCaptures`, and `by` tells their surveys apart.
        grid: In its place, the first trap and the last, such as `"A1:J10"`. Letters are rows.
        trap_spacing: The distance between the traps of that grid.
        detector: `"multi"`, `"single"`, `"proximity"` or `"count"`, as `SpatialCaptures` has them.
        units: Those of the positions: `"m"`, `"km"`, `"ft"` or `"degrees"`.

    Returns:
        One of the data types, or `Sites` if there are several or `by` is given. Its `notes` say what was
        read and what was left. It keeps the other columns, for `fit` and `compare` to name.

    Raises:
        DataError: If the source is wrong or ambiguous. The message names each open point, and ends with
            a call that settles them all.

    Examples:
        >>> import io, jaxcap as jc
        >>> data = jc.read(io.StringIO("Mill Brook\\n\\nPass;Catch;Effort (h)\\n1;40;1,5\\n2;20;1,5\\n"))
        >>> print(data.catch, data.effort, data.notes[0])
        [40. 20.] [1.5 1.5] Left out as a title: row 1.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    path = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    path = os.fsdecode(path) if isinstance(path, str | os.PathLike) and path != "-" else None
    given["family"] = family or ("spatial" if traps is not None or grid is not None else None)
    sources = (
        Source(source, secr.captures if given["family"] == "spatial" else None),
        None if traps is None else Second(traps, secr.traps),
    )
    attempt = functools.partial(_read, *sources, path and os.path.abspath(os.path.expanduser(path)))
    try:
        return attempt(given)
    except Question as question:
        raise Search(attempt, _options(given).said).message(
            question, given, repr(path) if path else "source"
        ) from None


def _options(given: dict[str, Any]) -> Options:
    return Options.of(**{name: x for name, x in given.items() if name != "area"})


def _read(source: Source, traps: Second | None, path: str | None, given: dict[str, Any]) -> Any:
    table = source.table(_options(given | {"traps": traps}))
    saved_family = settings.apply(table)
    with np.errstate(all="ignore"):  # an absurd number is reported with its cell, and needs no warning
        summaries.leave_out(table)
        table.set_aside([] if given["area"] is None else table.matches(str(given["area"])))
        filters.apply(table)
        effort.durations_as_numbers(table)
    return read_table(
        table, given["family"] or saved_family, Origin(table.name, path, family=given["family"])
    )
