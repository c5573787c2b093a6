"""When each row of a log was: on which occasion, and at what moment."""

import dataclasses
import datetime
import functools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.io.roles import studies
from jaxcap.io.roles.series import step_column, step_number, unwrapped
from jaxcap.io.table import Column, Flag, Question, Table, dates, flags, kinds, names
from jaxcap.io.table.cells import is_number
from jaxcap.io.table.column import count, first_rows, joint, rows_of, varies_within

NEVER_EMPTY = 5  # captures an occasion, at which one with none comes under once in a hundred times
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_SAYS_WHEN = re.compile(r"[a-z ]*\b(night|day|occ|occasion|session)( no| num| number| id)?")
_SAYS_TIME = re.compile(r"((capture|catch|check|trap|local|detection) )?time( (of capture|caught|of day))?")
_OF_DAYS = ("occasion_length", "occasion_gap", "day_starts")
_SHORTEST_LULL = 4  # hours of the day in which nothing is ever caught
_KNOWN_ORDERS = [("mark", "recap"), ("spring", "summer", "autumn", "fall")]


class When(NamedTuple):
    occasion: np.ndarray  # for each row, a number that sorts as its occasion does
    moment: np.ndarray  # the same, with the time of day
    labels: dict[float, str]  # of every occasion
    spaced: bool  # whether the numbers are times
    dated: bool = False  # whether they are counted from a date
    start: datetime.datetime | None = None  # the date of 0, if they are days of known years

    def dates(self, times: list[float]) -> tuple[str, ...]:
        """Those of some occasions, for `Origin.dates`. None if they are known only by number."""
        labels = tuple(self.labels[x] for x in times)
        if self.start is not None and not any(x % 1 for x in times):
            return tuple((self.start + x * dates.DAY).date().isoformat() for x in times)
        is_dated = self.dated and not all(map(is_number, labels))
        return labels if is_dated or all(re.fullmatch(r"(19|20)\d\d", x) for x in labels) else ()


def date_parts(columns: Collection[str]) -> dict[str, str]:
    """Those that are two or three parts of a date, by their letters in the order "dmy"."""
    found = {kinds.date_part(name): name for name in sorted(columns, key=len)}  # 'year' before 'y'
    parts = {part[0]: found[part] for part in ("day", "month", "year") if part in found}
    return parts if len(parts) > 1 and "m" in parts else {}


def _is_day_of_year(table: Table, columns: list[str]) -> bool:
    """Whether these are a year, and a date that is counted from its start."""
    is_named = (
        len(columns) == 2 and kinds.date_part(columns[0]) == "year" and table.kind(columns[1]) == "date"
    )
    return is_named and all(re.fullmatch(r"[123]?\d?\d", x) for x in table.columns[columns[1]].filled)


def _date_column(table: Table, free: list[str], ids: Sequence[str]) -> list[str]:
    """One with the usual name, or else with the fewest days. A day of birth is in all an animal's rows."""
    days = {x: table.columns[x].recoded(dates.without_time) for x in table.of_kind("date") if x in free}
    found = [x for x in days if any(varies_within(table.columns[y].codes, days[x].codes) for y in ids)]
    found = sorted(found or days, key=lambda x: (names.plain(x) != "date", days[x].blank.sum(), len(x)))
    rivals = [x for x in found[1:] if varies_within(*(days[y].codes for y in (x, found[0])))]
    rivals = [
        x
        for x in rivals
        if len(days[x].values) > len(days[found[0]].values) / 2 and days[x].blank.mean() < 0.1
    ]
    if rivals and names.plain(found[0]) not in names.ROLES["date"][0]:
        table.only("date", found[:1] + rivals)
    return found[:1]


def time_columns(table: Table, ids: Sequence[str]) -> list[str]:
    """The column that says when, or the several that say it together. `ids` name or mark the animals."""
    if given := table.given("date") or table.given("occasion") or table.given("pass"):
        return given
    use, free = table.options.use, [x for x in table.columns if x not in {*ids, *table.spoken_for}]
    free = [x for x in free if not table.is_mostly_blank(x) or table.needs_fill_down(x)]

    def called(usual: Collection[str]) -> list[str]:
        return [name for name in free if names.plain(name) in usual]

    def differs(*columns: str) -> bool:
        return varies_within(table.codes(table.periods), table.codes(columns))

    parts = [*date_parts([x for x in table.columns if x not in ids]).values()][
        ::-1
    ]  # of which one may be a key
    numbered = [called(rank) for rank in names.ROLES["occasion"] if "occasion" not in use]
    dated = [[] if "date" in use else _date_column(table, free, ids) or parts * (len(parts) == 3)]
    if _is_day_of_year(table, both := [*(x for x in free if kinds.date_part(x) == "year"), *dated[0]]):
        dated = [both]
    if dated[0]:  # a sample's or an event's number may be that of the row
        numbered = [
            [x for x in each if 4 * len(table.columns[x].values) < 3 * len(table)] for each in numbered
        ]
        numbered = [
            [x for x in each if not each[1:] or studies.follows_dates(table, [x])] for each in numbered
        ]
    step = step_column(table, "pass", [*ids, *called(["occasion"])])
    candidates = [
        *(dated + numbered if any(map(table.options.is_given, _OF_DAYS)) else numbered + dated),
        [step] if step in free else [],
        parts * all(map(free.__contains__, parts)),
        called([name for name in names.TIMES if name != "time"]) or called(["time"]),
        [name for name in table.of_kind("pass") if name in free][:1],
        [name for name in free if _SAYS_WHEN.fullmatch(names.spaced(name))],
    ]
    for found in filter(None, candidates):
        varied = found * differs(*parts) if found == parts else [name for name in found if differs(name)]
        if varied[1:] and found != parts:
            each, joined = (
                table.which("occasion", varied),
                {flags.use("occasion", *varied): "they are so together"},
            )
            cause = f"{table.name}: both {varied[0]!r} and {varied[1]!r} could be the occasion."
            answers = joined | each if all(map(table.is_numeric, varied)) else each | joined
            if table.options.family == "spatial":  # whose surveys are short, and often several
                outer = [name for name in varied if names.plain(name) not in ("night", "secondary")]
                answers = {flags.by([*table.by, name]): "each is a survey" for name in outer} | answers
            raise Question(cause, answers)
        if varied:
            return varied
    return next((found if found == parts else found[:1] for found in candidates if found), [])


def when(table: Table, columns: list[str]) -> When:
    for name in columns:
        if table.needs_fill_down(name):
            table.columns[name] = table.filled_down(name)
        if (blank := table.columns[name].blank).any():
            cause = f"{table.place(blank.argmax(), name)}: the cell is blank. Every capture needs its time."
            raise Question(cause, flags.without(name, [""]))
    if _is_day_of_year(table, columns):
        table, years = table.copy(), table.numbers(columns[0]).astype(int) - 1970
        days = years.astype("datetime64[Y]") + (table.numbers(columns[1]) - 1).astype("timedelta64[D]")
        table.columns[columns[1]] = Column.of(days.astype(str).tolist())
        return _by_dates(table, columns[1])
    said = dict(zip("dmy", columns[::-1], strict=True)) if len(columns) == 3 and table.given("date") else {}
    if parts := date_parts(columns) or said:
        table, (first, *_) = table.copy(), parts.values()
        table.options = dataclasses.replace(table.options, dates="".join(parts))
        table.columns[first] = Column.joined([table.columns[name] for name in parts.values()], _date_of_parts)
        columns = [first, *(name for name in columns if name not in parts.values())]
        return _by_dates(table, first) if len(columns) == 1 else _joined(table, columns)
    if len(columns) > 1:
        is_clock = all(_CLOCK.fullmatch(cell) for cell in table.columns[columns[-1]].values)
        if len(columns) == 2 and is_clock and "date" in table.options.use:
            return _by_dates(table, columns[0], columns[1])
        return _joined(table, columns)
    return _given_order(table, columns[0]) if table.options.occasion_order else _of_column(table, columns[0])


def _date_of_parts(*cells: str) -> str:
    return " ".join(f"{step_number(cell):02.0f}" if is_number(cell) else cell for cell in cells)


def _labelled(cells: Column, values: np.ndarray, spaced: bool) -> When:
    rows = first_rows(cells.codes)
    return When(values, values, dict(zip(values[rows].tolist(), cells.values, strict=True)), spaced)


def _given_order(table: Table, column: str) -> When:
    table.options.refuse(table.name, "listed occasions", *_OF_DAYS)
    order, cells = table.options.occasion_order, table.columns[column]
    position = {names.folded(label): float(j) for j, label in enumerate(order)}
    values = cells.each(lambda cell: position.get(names.folded(cell), np.nan))
    if np.isnan(values).any():
        row = np.isnan(values).argmax()
        raise DataError(
            f"{table.place(row, column)}: {cells[row][:40]!r} is not in the list given with --occasion-order."
        )
    return When(values, values, dict(zip(position.values(), order, strict=True)), False)


def _joined(table: Table, columns: list[str]) -> When:
    """An occasion for each combination, in the order of the first column and then of the next."""
    table.options.refuse(table.name, "occasions of several columns", *_OF_DAYS)
    labels = Column.joined([table.columns[name] for name in columns], lambda *cells: " ".join(cells))
    listed = set(map(names.folded, table.options.occasion_order))
    if listed & set(map(names.folded, labels.values)):
        table = table.copy()
        table.columns[columns[0]] = labels
        return _given_order(table, columns[0])
    orders = []
    for name in columns:
        cells = table.labels(name)
        in_blocks = np.count_nonzero(np.diff(cells.codes)) == len(cells.values) - 1
        if listed & set(map(names.folded, cells.values)):
            orders.append(_given_order(table, name).occasion)
        elif in_blocks and not any(re.search(r"\d", cell) for cell in cells.values):
            orders.append(cells.codes.astype(float))
        else:
            orders.append(_of_column(table, name, seasons=True).occasion)
    rank = np.unique(np.stack(orders, axis=1), axis=0, return_inverse=True)[1].ravel()
    return _labelled(labels, rank.astype(float), False)


def _of_column(table: Table, column: str, seasons: bool = False) -> When:
    cells, dated = table.columns[column], table.kind(column) == "date"
    is_compact = re.fullmatch(r"(19|20)\d{6}" + r"|\d{6}" * dated, cells[0])
    if table.is_numeric(column) and not is_compact:
        return (_by_dates if _are_short_dates(table, column) else _by_numbers)(table, column)
    if all(_CLOCK.fullmatch(cell) and dates.clock(cell) is not None for cell in cells.values):
        hours = cells.each(lambda cell: dates.clock(cell).total_seconds() / 3600)  # type: ignore[union-attr]
        return _labelled(cells, (hours - 24 * (table.options.day_starts or 0)) % 24, True)
    if dated or dates.readings(cells.values, table.options.dates):
        return _by_dates(table, column)
    table.options.refuse(table.name, f"no dates in {column!r}", *_OF_DAYS)
    parsed = [names.numbered(cell) for cell in cells.values]
    steps = cells.each(step_number)
    if not np.isnan(steps).any() and len({stem for stem, numbers in parsed if numbers}) <= 1:
        return _labelled(cells, steps, False)
    for order in _KNOWN_ORDERS[: 1 + seasons]:
        position = cells.each(functools.partial(_position_in, order))
        if not np.isnan(position).any():
            return _labelled(cells, position, False)
    if studies.follows_dates(table, [column]):  # so each takes the time of its middle day
        day = studies.days(table, table.of_kind("date")[0])[1][0]
        middle = np.array([np.nanmedian(day[rows]) // 1 for rows in rows_of(cells.codes)])
        return _labelled(cells, (middle - middle.min())[cells.codes], True)
    if all(len(numbers) == 3 for _, numbers in parsed):
        return _by_dates(table, column)
    listed = table.labels(column).values
    cause = f"{table.name}: the order of the occasions in {column!r} is not plain: {text.listed(listed)}."
    raise Question(cause, {Flag("occasion_order", ",".join(listed)): "that is their order"})


def _position_in(order: tuple[str, ...], cell: str) -> float:
    return next((j for j, word in enumerate(order) if cell.lower().startswith(word)), np.nan)


def _are_short_dates(table: Table, column: str) -> bool:
    """Whether numbers such as 29.5 are dates. A spreadsheet would have made 29.10 into 29.1."""
    cells = table.columns[column].values
    dotted = all(re.fullmatch(r"\d\d?\.\d\d?\.?", cell) for cell in cells)
    if not (found := dotted and [*dates.readings(cells, table.options.dates).values()]):
        return False
    months = {cell.split(".")[1] for cell in cells}
    if "1" in months and months & {"9", "11"} and not months & {"10", "12"} and not table.options.dates:
        raise DataError(
            f"{table.name}: in {column!r} a date that ends in .1 could be in January, or in October with its "
            "0 lost. Write the dates whole. If January is meant, give --dates dm."
        )
    numbers, days = [float(cell.rstrip(".")) for cell in cells], list(found[0].values())
    is_day = names.plain(column) == "day" and numbers != sorted(numbers) and len(months) > 1
    return table.kind(column) == "date" or bool(table.options.dates) or (is_day and days == sorted(days))


def _by_numbers(table: Table, column: str) -> When:
    cells, values = table.columns[column], table.numbers(column)
    if np.isinf(values).any():
        raise DataError(f"{table.place(np.isinf(values).argmax(), column)}: the time is infinite.")
    fractions = values % 1 > 0
    if count(joint(cells.codes[fractions])) > count(joint(values[fractions])):
        raise DataError(
            f"{table.name}: {column!r} has labels like 1.1 and 1.10. List them with --occasion-order."
        )
    if table.kind(column) == "date":  # a spreadsheet's count of days
        start = np.floor(values.min()) * (values.min() > 10_000)
        occasion = _days(table, values - start, exact=True)
        return When(occasion, values, {x: f"{x + start:g}" for x in np.unique(occasion).tolist()}, True, True)
    times = values if (np.diff(values) >= 0).all() else unwrapped(column, values)
    if length := table.options.occasion_length:
        length /= 7 if names.plain(column) == "week" else 1
        occasion = times.min() + np.floor((times - times.min()) / length + 1e-9) * length
        return When(occasion, times, {x: f"{x:g}" for x in np.unique(occasion).tolist()}, True)
    table.options.refuse(table.name, f"no dates in {column!r}", "day_starts", "occasion_gap")
    rows = first_rows(joint(times))
    return When(
        times, times, {x: f"{y:g}" for x, y in zip(times[rows].tolist(), values[rows], strict=True)}, True
    )


def _by_dates(table: Table, column: str, clock: str | None = None) -> When:
    found, cells = table.read_dates(column), table.columns[column]
    start = datetime.datetime.combine(min(found.values()), datetime.time())
    moment = cells.each(lambda cell: (found[cell] - start) / dates.DAY)
    exact = bool((moment % 1).any())  # whether a date comes with its own time, and is not a night's name
    clocks = [name for name in table.columns if _SAYS_TIME.fullmatch(names.spaced(name)) and name != column]
    for name in [clock] if clock else sorted(clocks, key=lambda name: names.plain(name) != "time"):
        times = table.columns[name]
        if not exact and all(":" in cell and dates.clock(cell) is not None for cell in times.filled):
            if times.blank.any() and table.options.day_starts is not None:
                where = table.place(times.blank.argmax(), name)
                raise DataError(f"{where}: the time is blank, and --day-starts needs it.")
            if not times.blank.any():
                moment = moment + times.each(lambda cell: dates.clock(cell) / dates.DAY)  # type: ignore[operator]
                break
    if table.options.day_starts and not (moment % 1).any():
        raise DataError(f"{table.name}: {column!r} has no times of day, so --day-starts does not apply.")
    occasion = _days(table, moment, exact)
    first, dated = occasion.min(), all(map(dates.has_year, cells.values[:100]))
    whole_days = (table.options.occasion_length or 1) % 1 == 0
    own = dict(zip(np.floor(moment)[first_rows(cells.codes)].tolist(), cells.values, strict=True))

    def label(day: float) -> str:
        date = start + (day + (0 if whole_days else table.options.day_starts or 0)) * dates.DAY
        name = dates.words(date) if dated else own.get(day, dates.words(date, "dm"))
        return name if whole_days else f"{name} {date + datetime.timedelta(seconds=30):%H:%M}"

    labels = {day - first: label(day) for day in np.unique(occasion).tolist()}
    return When(occasion - first, moment, labels, True, True, start + first * dates.DAY if dated else None)


def _days(table: Table, moment: np.ndarray, exact: bool) -> np.ndarray:
    """The day on which each moment's occasion starts."""
    starts, length = table.options.day_starts, table.options.occasion_length or 1
    if starts is None:
        starts = _start_of_night(moment, exact) if length % 1 == 0 else 0.0
        if starts:
            hour = f"{starts * 24:02.0f}:00"
            table.notes.append(f"Captures run past midnight, so each day starts at {hour}; see --day-starts.")
    shifted = moment - starts + 1e-9
    first = np.floor(shifted.min())
    if gap := table.options.occasion_gap:
        days = np.unique(np.floor(shifted))
        opening = days[np.diff(days, prepend=-np.inf) >= gap]
        return opening[np.searchsorted(opening, shifted, side="right") - 1]
    return first + np.floor((shifted - first) / length) * length


def _start_of_night(moment: np.ndarray, exact: bool) -> float:
    """The hour, as a share of the day, that lies between two nights of captures; or 0 if they are days."""
    hours = np.unique(np.round(moment % 1 * 24, 2))
    if len(hours) < 2:
        return 0.0
    gaps, over_midnight = np.diff(hours), hours[0] + 24 - hours[-1]
    lull = hours[gaps.argmax() :][:2]
    if gaps.max() < _SHORTEST_LULL or over_midnight > 0.75 * gaps.max():
        return 0.0
    starts = (12 if lull[0] < 12 < lull[1] else round(lull.mean())) / 24
    nights, days = (len(np.unique(np.floor(moment - shift))) for shift in (starts, 0))
    return starts if nights < days + exact else 0.0
