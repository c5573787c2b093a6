"""What a user can say about a file when it does not speak for itself."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxcap.core import limits
from jaxcap.core.errors import DataError, check_choice, check_whole
from jaxcap.data.mask import over_zero
from jaxcap.data.spatial import DETECTORS
from jaxcap.io.table import dates
from jaxcap.io.table.cells import typed_numbers
from jaxcap.io.table.conditions import Classes, Condition
from jaxcap.io.table.flags import flag
from jaxcap.io.table.names import ROLES

FAMILIES = ("removal", "closed", "continuous", "open", "spatial")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
DECIMALS = {"point": ".", "comma": ","}
AS_ROWS_SHOW = "rows"  # as `passes_made`
_CHOICES = {
    "dates": ("order of dates", dates.ORDERS + dates.SHORT_ORDERS),
    "untagged": ("choice for --untagged", ("drop", "new", "keep")),
    "id_case": ("choice for --id-case", ("ignore", "keep")),
    "family": ("family", FAMILIES),
    "detector": ("detector", DETECTORS),
    "units": ("choice for --units", ("m", "km", "ft", "degrees")),
}
_DAYS_IN = {"": 1.0, "h": 1 / 24, "d": 1.0, "w": 7.0}


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `jaxcap.read`, checked. Lists may be typed with commas between their entries."""

    family: str | None = None
    own: frozenset[str] | None = None  # what `said` was before any answers were tried
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: int | None = None
    skip_rows: tuple[str, ...] = ()
    use: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    by: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    occasions: int | None = None
    occasion_order: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    periods: str | None = None
    age: str | None = None
    passes: str | None = None
    passes_made: int | str | None = None
    same: tuple[str, ...] = ()
    id_case: str | None = None
    times: tuple[float, ...] = ()
    layout: str | None = None
    ignore: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    classes: tuple[Classes, ...] = ()
    untagged: str | None = None
    no_tag: tuple[str, ...] = ()
    occasion_length: float | None = None  # in days
    occasion_gap: float | None = None
    day_starts: float | None = None  # as a share of the day
    traps: Any = None  # their table, as a `formats.second.Second`
    grid: str | None = None
    trap_spacing: float | None = None
    detector: str | None = None
    units: str | None = None

    @classmethod
    def of(cls, **given: Any) -> "Options":
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & {"by", "columns", "occasion_order", "groups", "covariates", "skip_rows"}:
            given[name] = _listed(given[name], name)
        for name in given.keys() & {"ignore", "no_tag", "same"}:
            given[name] = tuple(str(entry).strip() for entry in _entries(given[name]))
        for name in given.keys() & {"sheet", "encoding", "passes", "layout", "periods", "age", "grid"}:
            given[name] = str(given[name])
        if "age" in given:
            given["covariates"] = tuple(dict.fromkeys([*given.get("covariates", ()), given["age"]]))
        for name in given.keys() & _PARSERS.keys():
            given[name] = _PARSERS[name](given[name])
        for name, marks in (("separator", SEPARATORS), ("decimal", DECIMALS)):
            if name in given and given[name] not in marks.values():
                check_choice(name, given[name], marks)
                given[name] = marks[given[name]]
        for name in given.keys() & _CHOICES.keys():
            check_choice(_CHOICES[name][0], given[name], _CHOICES[name][1])
        for name, (least, most) in _RANGES.items():
            if name in given and (name, given[name]) != ("passes_made", AS_ROWS_SHOW):
                check_whole(flag(name), given[name], least, most)
        return cls(**given)

    @property
    def said(self) -> frozenset[str]:
        """The roles that the user gave, with "by" and "columns"."""
        return (
            frozenset({*self.use, *filter(self.is_given, ["by", "columns"])})
            if self.own is None
            else self.own
        )

    @property
    def fixed_passes(self) -> int | None:
        """How many every site had, if that is given."""
        return None if isinstance(self.passes_made, str) else self.passes_made

    def is_given(self, name: str) -> bool:
        return getattr(self, name) not in (None, ())

    def refuse(self, source: str, layout: str, *names: str) -> None:
        """An option that would be ignored is a misunderstanding, so it is an error."""
        for name in names:
            if self.is_given(name):
                raise DataError(f"{source} holds {layout}, so {flag(name)} does not apply.")


def _entries(value: Any) -> list[Any]:
    """The values of a flag that may be repeated."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _listed(value: Any, name: str) -> tuple[str, ...]:
    entries = value if isinstance(value, Iterable) and not isinstance(value, str) else str(value).split(",")
    words = tuple(str(entry).strip() for entry in entries)
    if not all(words) or len({word.casefold() for word in words}) < len(words):
        raise DataError(f"{flag(name)} takes a list with no blank and no entry twice; got {value!r}.")
    return words


def _roles(use: Any) -> dict[str, tuple[str, ...]]:
    """The columns of each role. Text with commas stays whole here, as it may be one column's name."""
    if not isinstance(use, Mapping):
        use = dict(str(entry).partition("=")[::2] for entry in _entries(use))
    roles = {}
    for key, value in use.items():
        role = str(key).strip().lower().replace("-", "_")
        columns = tuple(str(entry).strip() for entry in _entries(value))
        check_choice("role", role, ROLES)
        if not columns or not all(columns):
            raise DataError(f"--use takes a role and its column, such as {role}=Name, or {role}=none.")
        roles[role] = () if columns[0].lower() == "none" else columns
    return roles


def _classes(value: Any) -> tuple[Classes, ...]:
    if isinstance(value, Mapping):
        value = [f"{name}={','.join(map(str, _entries(sizes)))}" for name, sizes in value.items()]
    return tuple(Classes.parse(str(entry)) for entry in _entries(value))


def _days(name: str, value: Any) -> float:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(|h|hours?|d|days?|w|weeks?)", str(value).strip().lower())
    if not match or float(match[1]) < 0.001:
        raise DataError(f"{flag(name)} takes hours, days or weeks, such as 12h, 7d or 2w; got {value!r}.")
    return float(match[1]) * _DAYS_IN[match[2][:1]]


def _share_of_day(value: Any) -> float:
    if not (match := re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d)(?::00)?)?", str(value).strip())):
        raise DataError(f"--day-starts takes a time from 00:00 to 23:59, such as 12:00; got {value!r}.")
    return (int(match[1]) * 60 + int(match[2] or 0)) / (24 * 60)


_RANGES = {
    "header": (0, limits.ROWS),
    "occasions": (1, limits.OCCASIONS),
    "passes_made": (1, limits.OCCASIONS),
}
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "use": _roles,
    "where": lambda value: tuple(Condition.parse(str(entry)) for entry in _entries(value)),
    "classes": _classes,
    "passes_made": lambda value: int(value) if re.fullmatch(r"[0-9]{1,9}", str(value)) else value,
    "times": lambda value: tuple(typed_numbers(",".join(map(str, _entries(value))), "--times", "entry")),
    "occasion_length": functools.partial(_days, "occasion_length"),
    "occasion_gap": functools.partial(_days, "occasion_gap"),
    "day_starts": _share_of_day,
    "trap_spacing": lambda value: float(over_zero(value, "--trap-spacing", "such as 10")),
}
