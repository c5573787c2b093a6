"""What a user can say about a file when it does not speak for itself."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from jaxcap.core import limits
from jaxcap.core.errors import DataError, check_choice
from jaxcap.io.names import ROLES

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
DECIMALS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `jaxcap.read`, checked. Lists may be typed with commas between their entries."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: int | None = None
    use: Mapping[str, str | None] = dataclasses.field(default_factory=dict)
    by: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    occasions: int | None = None
    occasion_order: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    passes: str | None = None

    @classmethod
    def of(cls, **given: Any) -> "Options":
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & {"by", "columns", "occasion_order", "groups", "covariates"}:
            given[name] = _listed(given[name], name)
        for name in given.keys() & {"sheet", "encoding", "passes"}:
            given[name] = str(given[name])
        for name, marks in (("separator", SEPARATORS), ("decimal", DECIMALS)):
            if name in given and given[name] not in marks.values():
                check_choice(name, given[name], marks)
                given[name] = marks[given[name]]
        if "dates" in given:
            check_choice("order of dates", given["dates"], DATE_ORDERS)
        for name, least, most in (("header", 0, limits.ROWS), ("occasions", 1, limits.OCCASIONS)):
            value = given.get(name, least)
            if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
                raise DataError(f"--{name} takes a whole number from {least} to {most:,}; got {value!r}.")
        given["use"] = _roles(given.get("use", {}))
        return cls(**given)

    def refuse(self, source: str, layout: str, *names: str) -> None:
        """An option that would be ignored is a misunderstanding, so it is an error."""
        for name in names:
            if getattr(self, name) not in (None, ()):
                raise DataError(f"{source} holds {layout}, so {flag(name)} does not apply.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _listed(value: Any, name: str) -> tuple[str, ...]:
    entries = value if isinstance(value, Iterable) and not isinstance(value, str) else str(value).split(",")
    words = tuple(str(entry).strip() for entry in entries)
    if not all(words) or len({word.casefold() for word in words}) < len(words):
        raise DataError(f"{flag(name)} takes a list with no blank and no entry twice; got {value!r}.")
    return words


def _roles(use: Any) -> dict[str, str | None]:
    if not isinstance(use, Mapping):
        entries = [use] if isinstance(use, str) or not isinstance(use, Iterable) else use
        use = dict(str(entry).partition("=")[::2] for entry in entries)
    roles: dict[str, str | None] = {}
    for key, value in use.items():
        role, column = str(key).strip().lower(), str(value).strip()
        check_choice("role", role, ROLES)
        if not column:
            raise DataError(f"--use takes a role and its column, such as {role}=Name, or {role}=none.")
        roles[role] = None if column.lower() == "none" else column
    return roles
