"""What the builders ask of data. A user's own data may be any pytree, and offer none of it."""

import abc
from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class HasSeen(Protocol):
    """Data that say how many were seen, which no N can be under."""

    @property
    def seen(self) -> Any: ...


class Checked(abc.ABC):
    """Data that know whether they are valid. jaxcap's own types are."""

    @property
    @abc.abstractmethod
    def invalid(self) -> Any:
        """Whether the values would have been refused, had they not been traced. It has the batch's shape."""

    @property
    def row_counts(self) -> Any:
        """How many units share each row, or None for data that have no such rows."""
        return None

    @property
    def cell_counts(self) -> Any:
        """The number of animals in each cell, if all that is random is which cell each fell in. Else None."""
        return None

    def recounted(self, counts: Any) -> Any:
        """The same data with other `cell_counts`."""
        raise NotImplementedError


def cell_counts_of(data: Any) -> Any:
    return data.cell_counts if isinstance(data, Checked) else None


def row_counts_of(data: Any) -> Any:
    return data.row_counts if isinstance(data, Checked) else None


def is_invalid(data: Any) -> Any:
    return isinstance(data, Checked) and data.invalid
