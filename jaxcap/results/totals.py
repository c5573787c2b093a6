"""Totals over sites, as they are shown."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.output import grids
from jaxcap.output.document import Curve, Point, Record
from jaxcap.output.units import Units
from jaxcap.results import amounts, answer


class Years(NamedTuple):
    """The year of each site or total, and the name that it shares with the other years' of the same."""

    name: str  # of the column
    years: list[float]
    series: list[str]

    def curves(self, points: Sequence[Point]) -> list[Curve]:
        members = defaultdict(list)
        for label, year, point in zip(self.series, self.years, points, strict=True):
            members[label].append((year, point.N, *point.ci))
        tables = {label: np.array(sorted(rows)) for label, rows in members.items()}
        return [
            Curve(label or "All sites", x[:, 0], x[:, 1], x[:, 2:], points[0].level, np.zeros(len(x), bool))
            for label, x in tables.items()
        ]


class Totals(NamedTuple):
    """Some of the JSON's `totals`. There is at least one."""

    records: Sequence[Record]
    units: Units
    mass: str | None  # the unit of a catch that is a weight

    @property
    def level(self) -> float:
        return self.records[0]["level"]

    @property
    def _has_several_methods(self) -> bool:
        return len({total["label"] for total in self.records}) > 1

    @property
    def _by(self) -> str:
        """Names the method, unless it is the default answer, whose totals alone say whether they are weak."""
        return "" if "weak" in self.records[0] else f" by {self.records[0]['label']}"

    def _names(self, total: Record) -> list[str]:
        return [*(total["group"].values() or ["All sites"]), *[total["label"]] * self._has_several_methods]

    def headline(self, notes: Sequence[str]) -> list[text.Block]:
        """For one total of all the sites."""
        total = self.records[0]
        if len(self.records) > 1 or math.isnan(total["N"]):
            return []
        where = f" at the {text.plural(total['sites'], 'site')}"
        words = answer.headline(total["N"], total["ci"], self.level, self.mass, where)
        lines = amounts.sentences(total, self.units, self.level)
        weak = total.get("weak", False)  # which its first note says
        lines += [f"That is the sum of the sites' estimates{self._by}.", *total["notes"][weak:], *notes]
        return [text.Notes([*(("", x) for x in [*total["notes"][:weak], words]), *(("-", x) for x in lines)])]

    def blocks(self, most: int | None, wide: bool = False) -> list[text.Block]:
        """If it is `wide`, the density is beside N."""
        if most is not None and len(self.records) > most:
            more = f"{len(self.records) - most:,} more totals are not shown."
            return [*self._replace(records=self.records[:most]).blocks(None), more]
        header = [*(self.records[0]["group"] or [""]), *["Method"] * self._has_several_methods]
        rows = [
            x | {"names": dict(zip(header, self._names(x), strict=True)), "whole": self.mass is None}
            for x in self.records
        ]
        title = "Totals" if self._has_several_methods or not self._by else f"Totals,{self._by}"
        if wide:
            rows = [{key: x for key, x in row.items() if key != "se"} for row in rows]
            table, notes = grids.estimates(rows, self.level, of="totals", units=self.units)
            return [table, notes, *grids.further_amounts(rows, self.level, self.units)]
        table, notes = grids.estimates(rows, self.level, title, of="totals")
        return [table, *grids.amounts(rows, self.level, self.units), notes]

    def points(self) -> list[Point]:
        return [
            Point(", ".join(self._names(x)), x["N"], x["ci"], x["seen"], self.level, "no total")
            for x in self.records
        ]

    def curves(self, year: str) -> list[Curve]:
        """Of density."""
        series = [
            ", ".join(self._names(x | {"group": {name: y for name, y in x["group"].items() if name != year}}))
            for x in self.records
        ]
        years = Years(year, [float(total["group"][year]) for total in self.records], series)
        return years.curves([amounts.point("", total, "density", self.level) for total in self.records])

    def overview(self) -> list[Record]:
        """For a workbook."""
        level = text.percent(self.level)

        def cells(total: Record) -> Record:
            row = {"group": total["group"], "Method": total["label"], "Sites": total["sites"]}
            row |= {"Sites without estimate": total["sites_without_estimate"], "Seen": total["seen"]}
            row |= {
                "N": round(total["N"], 0),
                f"Lower {level}": total["ci"][0],
                f"Upper {level}": total["ci"][1],
            }
            return row | amounts.cells(total, self.units, self.level) | {"Notes": " ".join(total["notes"])}

        return list(map(cells, self.records))
