"""Where data came from. It travels beside them, and no JAX transformation sees it."""

from typing import Any, NamedTuple


class Origin(NamedTuple):
    name: str = "Data"
    path: str | None = None  # of a file, which no output may replace
    notes: tuple[str, ...] = ()
    family: str | None = None  # that it was read for
    reading: Any = None  # how a table was taken: an `io.reading.Reading`
    dates: tuple[str, ...] = ()  # of the occasions: as ISO 8601 has them if they are whole, else as written
    leftovers: Any = None  # the table's columns by site: an `io.leftovers.Leftovers`
    survey: Any = None  # the `SiteRemovals` that these sites were made from
    mass: str | None = None  # the unit of a catch that is a weight, or "" if it is not named
    groups: tuple[dict[str, str], ...] = ()  # what names each survey of spatial captures, by column
    projection: Any = None  # that made their positions metres: an `io.spatial.coordinates.Projection`


def with_origin(data: Any, origin: Origin) -> Any:
    vars(data)["_origin"] = origin
    return data


def origin_of(data: Any) -> Origin:
    return getattr(data, "_origin", Origin())
