"""Totals over sites, as they are shown."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.output.document import Curve, Point, Record
from jaxcap.results import amounts
from jaxcap.results.amounts import Units


def _letter(i: int) -> str:
    """A note's mark. The sites' notes have the numbers."""
    return chr(ord("a") + i % 26) + (str(i // 26) if i >= 26 else "")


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

    @property
    def level(self) -> float:
        return self.records[0]["level"]

    @property
    def _has_several_methods(self) -> bool:
        return len({total["label"] for total in self.records}) > 1

    def _names(self, total: Record) -> list[str]:
        return [*(total["group"].values() or ["All sites"]), *[total["label"]] * self._has_several_methods]

    def headline(self, notes: Sequence[str]) -> list[text.Block]:
        """For one total of all the sites."""
        total = self.records[0]
        if len(self.records) > 1 or math.isnan(total["N"]) or total["seen"] % 1:
            return []
        limits = f" ({text.percent(self.level)} interval {text.span(*total['ci'])})" * (total["ci"][0] >= 0)
        where = f"at the {text.plural(total['sites'], 'site')}"
        words = f"There were about {text.plural(round(total['N']), 'animal')} {where}{limits}."
        lines = amounts.sentences(total, self.units, self.level)
        lines += [f"That is the sum of the sites' estimates by {total['label']}.", *total["notes"], *notes]
        return [text.Notes([("", words), *(("-", line) for line in lines)])]

    def blocks(self, most: int | None) -> list[text.Block]:
        if most is not None and len(self.records) > most:
            more = f"{len(self.records) - most:,} more totals are not shown."
            return [*self._replace(records=self.records[:most]).blocks(None), more]
        marks: dict[str, int] = {}

        def row(total: Record) -> list[str]:
            notes = [_letter(marks.setdefault(note, len(marks))) for note in total["notes"]]
            figures = text.count(total["seen"]), text.number(total["N"]), text.span(*total["ci"])
            return [
                *self._names(total),
                f"{total['sites']:,}",
                *figures,
                text.number(total["se"]),
                ",".join(sorted(notes)),
            ]

        names = [*(self.records[0]["group"] or [""]), *["Method"] * self._has_several_methods]
        numeric = ["Sites", "Seen", "N", f"{text.percent(self.level)} interval", "s.e."]
        rows, places = list(map(row, self.records)), range(len(names), len(names) + len(numeric))
        title = "Totals" if self._has_several_methods else f"Totals, by {self.records[0]['label']}"
        tables = amounts.tables(names, [(self._names(x), x) for x in self.records], self.units, self.level)
        notes = [(f"{_letter(i)}.", note) for note, i in marks.items()]
        return [text.Grid([*names, *numeric, "Notes"], rows, places, title), *tables, text.Notes(notes)]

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
        """For `Document.overview_of_totals`."""
        level = text.percent(self.level)

        def cells(total: Record) -> Record:
            row = {"group": total["group"], "Method": total["label"], "Sites": total["sites"]}
            row |= {"Sites without estimate": total["sites_without_estimate"], "Seen": total["seen"]}
            row |= {
                "N": round(total["N"], 0),
                f"Lower {level}": total["ci"][0],
                f"Upper {level}": total["ci"][1],
            }
            return row | amounts.cells(total, self.level) | {"Notes": " ".join(total["notes"])}

        return list(map(cells, self.records))
