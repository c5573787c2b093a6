"""One species' line of weight against length, as it is shown."""

from typing import NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.monitoring.length_weight import Line
from jaxcap.output.document import Pairs, Record


class LengthWeight(NamedTuple):
    species: str
    column: str
    line: Line
    outliers: list[int]  # these three are rows of the file
    too_long: list[int]
    too_short: list[int]
    length: np.ndarray  # of the pairs
    weight: np.ndarray
    measured: tuple[float, float]  # the shortest and the longest of all

    def record(self) -> Record:
        """One of the JSON's `length_weight`."""
        line, kept = self.line, self.length[self.line.kept]
        found = {"group": {"species": self.species} if self.species else {}, "a": line.a, "b": line.b}
        found |= {"sd": line.sd, "site_sd": line.site_sd, "pairs": line.pairs}
        return found | {
            "range": [float(kept.min()), float(kept.max())],
            "outliers": self.outliers,
            "too_long": self.too_long,
        }

    def row(self) -> Record:
        """For a workbook."""
        found = self.record()
        ends = dict(zip(("shortest", "longest"), found.pop("range"), strict=True))
        return found | ends | {x: ", ".join(map(str, found[x])) for x in ("outliers", "too_long")}

    def notes(self) -> list[str]:
        of = f" of {self.species}" * bool(self.species)
        words = [f"Missing weights{of} come from {self.column!r}, by the {self.line.pairs:,} that have both."]
        words += ["They are too few or too alike to give a slope, so weight goes as length cubed."] * bool(
            self.line.is_fixed
        )
        for rows, said in [
            (self.outliers, "Weight and length disagree, and the lighter of the two is used, in {}."),
            (self.too_long, "The length is far over the rest, and is left out, in {}."),
            (self.too_short, "The length is far under the rest, as if in other units, in {}."),
        ]:
            words += [said.format(text.rows(rows))] if rows else []
        return [" ".join(words)]

    def pairs(self) -> Pairs:
        ends = np.array(self.measured)
        return Pairs(self.species, self.length, self.weight, self.line.kept, ends, self.line.weight(ends))
