"""The error that bad input raises."""

from collections.abc import Collection


class DataError(ValueError):
    """Input that cannot be analysed. The message names the place and the cause."""


def check_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Raise a `DataError` that lists the choices unless `value` is one of them."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"There is no {what} {value!r}. Choose from: {', '.join(choices)}.")
