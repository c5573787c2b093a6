"""Flags as a user would type them, for the advice in a message."""

from collections.abc import Iterable

from jaxcap.core.text import quoted


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def use(role: str, *columns: str) -> str:
    """With no column, the flag that leaves the role out."""
    return f"--use {quoted(role + '=' + ','.join(columns or ['none']))}"


def by(columns: Iterable[str]) -> str:
    return f"--by {quoted(','.join(columns))}"


def ignore(column: str) -> str:
    return f"--ignore {quoted(column)}"


def where(condition: str) -> str:
    return f"--where {quoted(condition)}"
