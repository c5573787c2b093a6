"""A bootstrap replicate that leaves the data in place."""

from typing import Any, NamedTuple


class Repeated(NamedTuple):
    """Data, and how many times each row was drawn. Clusters of unequal size fit no fixed shape otherwise."""

    data: Any
    repeats: Any = None
    # For a total whose count the draw cannot stand for: each row's chance deviation, of mean 0, with the
    # variance of its count if none were seen.
    surplus: Any = None

    @classmethod
    def of(cls, given: Any) -> "Repeated":
        return given if isinstance(given, cls) else cls(given)
