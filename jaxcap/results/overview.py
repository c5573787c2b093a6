"""A survey's answer for a manager: for each species, what all the sites that were fished hold."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.output.document import Point, Record
from jaxcap.output.units import Units
from jaxcap.results import amounts
from jaxcap.results.totals import Years

_MOST_SPECIES = 9


class Overview(NamedTuple):
    totals: Sequence[tuple[np.ndarray, Record]]  # for each species and time, with the positions of its sites
    animals: Sequence[str]  # the columns that name the species, sizes and so on
    year: str | None  # the column of years, if there are several
    places: Sequence[str]  # each site's name, without those
    order: Sequence[int]  # of the sites: by place, then species, then time
    units: Units
    mass: str | None  # the unit of a catch that is a weight

    def _by_species(self) -> dict[str, list[tuple[np.ndarray, Record]]]:
        """The most caught first, and each one's totals in the order of time."""
        found: dict[str, list[Any]] = {}
        for total in sorted(self.totals, key=lambda x: int(x[1]["group"][self.year]) if self.year else 0):
            found.setdefault(
                ", ".join(filter(None, (total[1]["group"][x] for x in self.animals))), []
            ).append(total)
        return dict(sorted(found.items(), key=lambda item: -sum(x["seen"] for _, x in item[1])))

    def in_order(self) -> list[Record]:
        return [total for own in self._by_species().values() for _, total in own]

    def _when(self, total: Record) -> str:
        return ", ".join(x for name, x in total["group"].items() if name not in self.animals and x)

    def _sentence(self, species: str, total: Record) -> str:
        subject = ", ".join(filter(None, [species, self._when(total)]))
        where = f"at the {text.plural(total['sites'], 'site')} " + (
            "with a catch" if self._is_partial(total) else "surveyed"
        )
        where = where.replace("at the 1 site", "at the one site")
        if math.isnan(total["N"]):
            words = f"{text.count(total['seen'])} were caught {where}. {total['notes'][0]}"
        else:
            N, limits = text.rounded(total["N"], total["ci"], self.mass is None)
            limits = (max(limits[0], min(total["seen"], total["ci"][0])), limits[1])
            span = f" ({text.percent(total['level'])} interval {text.span(*limits)})" * (
                limits[0] == limits[0]
            )
            what = (
                text.plural(max(N, limits[0]), "animal")
                if self.mass is None
                else f"{text.count(N)} {self.mass}".strip()
            )
            words = f"about {what} {where}{span}"
            if not math.isnan(total.get("density", math.nan)):
                density, span = text.amount(total["density"], total["density_ci"])
                words += f", or {density} {self.units.of('density')}" + f" ({span})" * (span != "-")
            words += "."
        return f"{subject}: {words}" if subject else f"There were {words}" if words[0] == "a" else words

    def _is_partial(self, total: Record) -> bool:
        """Whether other sites were surveyed then, and have no entry for these animals."""
        return total["sites"] < max(x["sites"] for _, x in self.totals if self._when(x) == self._when(total))

    def blocks(self) -> list[text.Block]:
        species, lines = self._by_species(), []
        for name, totals in list(species.items())[:_MOST_SPECIES]:
            latest = totals[-1][1]
            lines.append(("", self._sentence(name, latest)))
            further = {key: x for key, x in latest.items() if key.startswith(("biomass", "mean_d", "basin"))}
            lines += [("-", x) for x in amounts.sentences(further, self.units, latest["level"])]
            lines += [("-", latest["notes"][0])] if latest.get("weak") else []
        if len(species) > _MOST_SPECIES:
            lines.append(
                (
                    "-",
                    f"The table of totals has {len(species) - _MOST_SPECIES:,} more, with smaller catches.",
                )
            )
        return [text.Notes(lines)]

    def figures(self, sites: Sequence[Any]) -> list[tuple[Any, ...]]:
        """For each species, the arguments of the panel `species`. `sites` has each site's fit."""
        has_area = "density" in self.totals[0][1]
        what = (
            self.units.title("density")
            if has_area
            else "N"
            if self.mass is None
            else f"Stock {self.mass and 'in '}{self.mass}"
        )

        def point(site: int) -> Point:
            fit, name = sites[site], self.places[site]
            return amounts.point(name, fit.amounts, "density", fit.level) if has_area else fit.point(name)

        def whole(total: Record) -> Point:
            if has_area:
                return amounts.point("All sites", total, "density", total["level"])
            return Point("All sites", total["N"], total["ci"], total["seen"], total["level"], "no total")

        def figure(name: str, totals: list[tuple[np.ndarray, Record]]) -> tuple[Any, ...]:
            if self.year is None:
                members, total = totals[-1]
                points = [*[whole(total)] * has_area, *map(point, members.tolist())]
                return ", ".join(filter(None, [name, self._when(total)])), points, what, None
            years = [float(total["group"][self.year]) for _, total in totals]
            others = [
                ", ".join(y for key, y in x["group"].items() if key not in (*self.animals, self.year))
                for _, x in totals
            ]
            each = [
                (site, year, other)
                for (own, _), year, other in zip(totals, years, others, strict=True)
                for site in own.tolist()
            ]
            of_sites = Years(self.year, [x[1] for x in each], [f"{self.places[x[0]]} {x[2]}" for x in each])
            curves = (
                of_sites.curves([point(x[0]) for x in each]),
                Years(self.year, years, others).curves([whole(x) for _, x in totals]),
            )
            return name, [], what, curves

        return [figure(*item) for item in list(self._by_species().items())[:_MOST_SPECIES]]
