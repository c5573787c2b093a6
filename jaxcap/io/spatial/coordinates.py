"""Columns of x and y in any units, as metres."""

import re
from typing import NamedTuple

import numpy as np

from jaxcap.core.errors import DataError
from jaxcap.data.geometry import TOO_CLOSE, usual_gap
from jaxcap.io.table import Flag, Question, Table, names

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "cm": 0.01, "mm": 0.001, "yd": 0.9144, "mi": 1609.344}
_METRES |= {"feet": 0.3048, "yards": 0.9144, "miles": 1609.344, "kilometres": 1000.0, "kilometers": 1000.0}
_CLOSE_ON_A_MAP = 5
_EQUATOR, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # of WGS84
_AROUND = (
    "(?:(?:utm|gps|trap|coord|point|decimal) ?)*(?:{})"
    "(?: ?(?:utm|coord|coordinate|pos|m|km|ft|cm|mm|yd|mi|dd|deg))*"
)
_ON_A_PLANE = tuple(
    re.compile(_AROUND.format(x))
    for x in ("x|east|easting|(?<=utm)e|(?<=utm )e", "y|north|northing|(?<=utm)n|(?<=utm )n")
)
_IN_DEGREES = tuple(re.compile(_AROUND.format(x)) for x in ("lon|long|lng|longitude", "lat|latitude"))


def columns(table: Table, units: str | None) -> list[str]:
    """Those of x and y, or none."""
    if given := table.given("x") + table.given("y"):
        if len(given) != 2:
            raise DataError(f"{table.name}: give one column for each, as in --use x=East --use y=North.")
        return given
    for patterns in (_ON_A_PLANE, _IN_DEGREES)[:: -1 if units == "degrees" else 1]:
        found = [[x for x in table.columns if pattern.fullmatch(names.spaced(x))] for pattern in patterns]
        if all(found):
            return [each[0] for each in found]
    return []


def numbers(table: Table, pair: list[str], rows: np.ndarray) -> np.ndarray:
    """A row of x and y for each of the table's. They are checked only in these."""
    both = []
    for name in pair:
        values, faults = table.parsed(name)
        faults.check(np.flatnonzero(rows))
        table.refuse(
            np.flatnonzero(rows & ~(np.abs(values) < 1e9)), name, "the position is blank, or off any map."
        )
        both.append(values)
    return np.column_stack(both)


def _from_earths_centre(points: np.ndarray) -> np.ndarray:
    (lon, lat), squared = np.radians(points).T, _FLATTENING * (2 - _FLATTENING)
    radius = _EQUATOR / np.sqrt(1 - squared * np.sin(lat) ** 2)
    axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - squared) * np.sin(lat)
    return radius[:, None] * np.column_stack(axes)


def _check_metres(table: Table, pair: list[str], traps: np.ndarray) -> None:
    gap, (east, north) = usual_gap(traps), np.abs(traps).min(axis=0)
    # A UTM grid in km has eastings of three digits, and its traps are a small part of that apart.
    is_a_map_in_km = 100 < east < 900 and north < 10_000 and gap < _CLOSE_ON_A_MAP
    if _IN_DEGREES[0].fullmatch(names.spaced(pair[0])):
        cause, units = f"the columns are {pair[0]!r} and {pair[1]!r}", ["degrees", "km"]
    elif gap < TOO_CLOSE or is_a_map_in_km:
        is_km_likelier = east > 360 or north > 90 or gap > 0.005 > min(east, north)
        cause, units = (
            f"the traps are about {gap:.2g} apart",
            ["degrees", "km"][:: -1 if is_km_likelier else 1],
        )
    else:
        return
    answers = {Flag("units", x): f"they are in {x}" for x in [*units, "m"]}
    raise Question(f"{table.name}: {cause}, so the positions may not be in metres.", answers)


class Projection(NamedTuple):
    """Degrees go onto the plane that touches the Earth at the traps' mean."""

    units: str = "m"
    centre: tuple[float, float] = (0, 0)

    @classmethod
    def of(cls, table: Table, pair: list[str], traps: np.ndarray, units: str | None) -> "Projection":
        """If no `units` are given, they are those of the columns' names, or else metres."""
        in_name = names.unit(pair[0]) or names.spaced(pair[0]).rpartition(" ")[2]
        if units is None and in_name not in _METRES:
            _check_metres(table, pair, traps)
        if (units := units or (in_name if in_name in _METRES else "m")) != "degrees":
            return cls(units)
        if (wrong := np.abs(traps) > [360, 90]).any():
            row, j = np.argwhere(wrong)[0]
            raise DataError(
                f"{table.place(row, pair[j])}: {traps[row, j]:g} is no {('longitude', 'latitude')[j]} in "
                "degrees."
            )
        lon = np.degrees(np.angle(np.exp(1j * np.radians(traps[:, 0])).mean()))  # right across 180 too
        return cls(units, (float(lon), float(traps[:, 1].mean())))

    def in_metres(self, points: np.ndarray) -> np.ndarray:
        if self.units in _METRES:
            return points * _METRES[self.units]
        lon, lat = np.radians(self.centre)
        east = [-np.sin(lon), np.cos(lon), 0]
        north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
        offsets = _from_earths_centre(points) - _from_earths_centre(np.array([self.centre]))
        return offsets @ np.array([east, north]).T
