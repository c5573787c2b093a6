"""The units of density and biomass. They come from the columns' names, and label but never convert."""

import re
from typing import NamedTuple

NAMES = {"density": "Density", "biomass": "Biomass", "biomass_density": "Biomass density"}
OF_BASINS = {"mean_density": "Mean density", "basin_N": "Number in the basin"}
NAMES |= OF_BASINS
_KNOWN = ["mg", "g", "kg", "oz", "lb", "mm", "cm", "m", "km", "ft", "mi", "m2", "ha", "km2", "ft2", "acres"]
_SPELLINGS = {"lbs": "lb", "acre": "acres", "grams": "g", "hectares": "ha", "sqm": "m2", "sqft": "ft2"}


def unit_in(column: str) -> str:
    """A name's last word if that is a unit, or else what it has in brackets. Failing those, ""."""
    name = re.sub(r"\^?[2²]", "2", column[-200:].casefold())
    *before, last = re.findall(r"[^\s_.()\[\]]+", name) or [""]
    if before and (last := _SPELLINGS.get(last, last)) in _KNOWN:
        return f"{last}2" if before[-1] in ("sq", "square") and f"{last}2" in _KNOWN else last
    return match[1].strip() if (match := re.search(r"\S\s*[(\[]([^()\[\]]*)[)\]]", name)) else ""


class Units(NamedTuple):
    per_area: float = 1.0
    area: str = ""  # the names of the columns
    weight: str = ""
    are_reaches: bool = False

    @property
    def surveyed(self) -> str:
        return "the reaches fished" if self.are_reaches else "the sites surveyed"

    @property
    def if_random(self) -> str:
        return f"if these {'reaches' if self.are_reaches else 'sites'} were chosen at random"

    def of(self, name: str) -> str:
        """The words that follow a number, for one of the `NAMES`."""
        is_one = self.per_area == 1
        area = unit_in(self.area) or f"unit{'s' * (not is_one)} of {self.area or 'area'}"
        per = f"per {area.replace('acres', 'acre')}" if is_one else f"per {self.per_area:,.10g} {area}"
        weight = unit_in(self.weight) or f"units of {self.weight or 'weight'}"
        of_basins = {"mean_density": per, "basin_N": "animals"}
        return (of_basins | {"density": per, "biomass": weight, "biomass_density": f"{weight} {per}"})[name]

    def title(self, name: str) -> str:
        if name == "basin_N":
            return NAMES[name]
        return f"Biomass in {self.of(name)}" if "biomass" in name else f"{NAMES[name]} {self.of(name)}"
