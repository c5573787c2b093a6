"""Dates in any usual spelling. A column is read as a whole, since one date can settle the others."""

import datetime
import functools
import re
import unicodedata
import warnings
from typing import Any

from jaxcap.core.errors import DataError
from jaxcap.io.options import DATE_ORDERS
from jaxcap.io.table import Table

_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. 年]) ?(\d{1,2}) ?[-/. 月] ?(\d{1,4})[.日]?(?:[ T,]+(\d.*))?")
_COMPACT = re.compile(r"((?:19|20)\d\d)()([01]\d)([0-3]\d)(?:[ T]+(\d.*))?")
# German, French, Spanish, Italian, Portuguese and Dutch, without their accents.
_MONTHS = [
    "januar janvier janv enero ene gennaio gen janeiro januari",
    "februar fevrier fevr fev febrero febbraio fevereiro februari",
    "marz mrz mars marzo marco maart mrt",
    "avril avr abril abr aprile",
    "mai mayo maggio mag maio mei",
    "juni juin junio giugno giu junho",
    "juli juillet juil julio luglio lug julho",
    "aout agosto ago augustus",
    "septembre septiembre settembre set setembro",
    "oktober okt octobre octubre ottobre ott outubro out",
    "novembre noviembre novembro",
    "dezember dez decembre diciembre dic dicembre dezembro",
]
_DEFAULTS = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 1)


@functools.cache
def _parser() -> Any:
    from dateutil import parser

    class Languages(parser.parserinfo):
        MONTHS = [(*a, *b.split()) for a, b in zip(parser.parserinfo.MONTHS, _MONTHS, strict=True)]  # noqa: RUF012
        JUMP = [*parser.parserinfo.JUMP, "de"]  # noqa: RUF012

    return parser.parser(Languages())


def _spelled(cell: str, year_first: bool = False) -> datetime.datetime | None:
    """A date that names its month."""
    bare = unicodedata.normalize("NFKD", cell).encode("ascii", "ignore").decode()
    if len(cell) > 60 or not re.search("[a-z]{3}", bare.lower()):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            first, second = (
                _parser().parse(
                    bare, default=default, ignoretz=True, dayfirst=not year_first, yearfirst=year_first
                )
                for default in _DEFAULTS
            )
    except (ValueError, OverflowError):
        return None
    return first if first.month == second.month else None  # a weekday alone is no date


@functools.lru_cache(maxsize=4096)
def clock(cell: str) -> datetime.timedelta | None:
    """A time of day."""
    try:
        return _parser().parse(f"2000-01-01 {cell[:40]}", ignoretz=True) - _DEFAULTS[0]
    except (ValueError, OverflowError):
        return None


def _read(cell: str, order: str) -> datetime.datetime | None:
    if not (match := _NUMERIC.fullmatch(cell) or _COMPACT.fullmatch(cell)):
        return _spelled(cell, order == "ymd")
    fields = match[1], match[3], match[4]
    part = dict(zip("ymd" if len(fields[0]) == 4 else order, fields, strict=True))
    time = clock(match[5]) if match[5] else datetime.timedelta()
    year = int(part["y"]) + (len(part["y"]) == 2) * (1900 if int(part["y"]) > 68 else 2000)
    try:
        day = datetime.datetime(year, int(part["m"]), int(part["d"]))
    except ValueError:
        return None
    return None if time is None or len(part["y"]) not in (2, 4) else day + time


def readings(table: Table, column: str) -> dict[str, dict[str, datetime.datetime]]:
    """For each order of day, month and year that the column allows, the date in each cell."""
    cells = list(dict.fromkeys(table.columns[column]))
    found: dict[str, Any] = {}
    for order in [table.options.dates] if table.options.dates else DATE_ORDERS:
        if all(_read(cell, order) for cell in cells[:20]):
            dates = {cell: _read(cell, order) for cell in cells}
            if all(dates.values()) and dates not in found.values():
                found[order] = dates
    span = {order: max(dates.values()) - min(dates.values()) for order, dates in found.items()}
    if len(found) > 1 and "ymd" in found and span["ymd"] > min(span.values()):
        del found["ymd"]  # which would take days for years
    if len(found) > 1 and all(re.match(r"\d\d?\. ?\d\d?\.", cell) for cell in cells):
        found.pop("mdy", None)  # no one puts the month first with dots
    return found


def dates(table: Table, column: str) -> dict[str, datetime.datetime]:
    """The date in each cell, or else an error that says how to settle it."""
    found, cells = readings(table, column), table.columns[column]
    if len(found) == 1:
        return next(iter(found.values()))
    if found:
        (one, first), (other, second) = list(found.items())[:2]
        cell = next(cell for cell in first if first[cell] != second[cell])
        raise DataError(
            f"{table.place(cells.index(cell), column)}: {cell!r} could be {words(first[cell])} or "
            f"{words(second[cell])}. Say which, with --dates {one} or --dates {other}."
        )
    orders = [table.options.dates] if table.options.dates else DATE_ORDERS
    distinct = list(dict.fromkeys(cells))
    at = max(next(i for i, cell in enumerate(distinct) if not _read(cell, order)) for order in orders)
    raise DataError(
        f"{table.place(cells.index(distinct[at]), column)}: {distinct[at][:40]!r} is not a date in the same "
        "form as the others. Write it as year-month-day, such as 2024-05-31."
    )


def words(date: datetime.datetime) -> str:
    return f"{date.day} {date:%b} {date.year}"
