"""The answer in plain words, which every output gives first."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.output import summary
from jaxcap.output.document import Point, Record
from jaxcap.results import amounts

NO_LIMITS = (math.nan, math.nan)
_WEIGHED = (
    "The catch is not in whole numbers. The intervals below assume counts of animals, and do not hold for a "
    "weight. Read the notes before you use this number."
)


def _rounded(N: float) -> float:
    return round(N, 0 if N >= 1 else 2)


class Wider(NamedTuple):
    """A `PlausibleRange` in plain values, with its limits rounded outward, and the class that it is for."""

    N: float
    ci: tuple[float, float]
    cv: float
    max_cv: float
    ordered: bool
    data: Any  # that it is of

    @property
    def is_at_limit(self) -> bool:
        """Whether the greatest CV that the class allows is the best fit's, and so sets the upper limit."""
        return self.cv >= 0.999 * self.max_cv > 0 and math.isfinite(self.ci[1])

    def holds(self, N: float) -> bool:
        return math.isnan(self.ci[0]) or self.ci[0] <= N <= self.ci[1]


class Answer(NamedTuple):
    """What one data set says of its one N."""

    fit: Any  # the `Fit` that is starred or alone. If there is none, any, for its data
    stands: bool  # whether that fit's N is the answer
    wider: Wider | None = None
    starred: bool = False
    weak: bool = False
    caution: str = ""

    @property
    def N(self) -> float:
        return self.fit.N if self.stands else self.wider.N if self.wider else math.nan

    @property
    def ci(self) -> tuple[float, float]:
        """If the fit's model holds."""
        lower, upper = self.fit.ci if self.stands else NO_LIMITS
        return float(np.floor(lower)), float(np.ceil(upper))

    @property
    def wider_ci(self) -> tuple[float, float]:
        return self.wider.ci if self.wider and not math.isnan(self.N) else NO_LIMITS

    @property
    def is_a_guess(self) -> bool:
        """Whether N is no method's, and has no upper limit."""
        return not self.stands and math.isinf(self.wider_ci[1])

    @property
    def chance(self) -> float:
        return summary.chance_of_capture(self.fit.data, self.N)

    @property
    def status(self) -> str:
        """Why there is no N."""
        return "no advice" if self.fit.ok else self.fit.point().status

    @property
    def method(self) -> str:
        return self.fit.label if self.stands else "" if math.isnan(self.N) else "best fit"

    @property
    def amounts(self) -> Record:
        """The density and the biomass at this N, from the interval that its headline has."""
        if self.stands or self.fit.measures is None:
            return self.fit.amounts
        return self.fit.measures.amounts(amounts.Amount(self.N, math.nan, self.wider_ci), self.fit.level)

    def point(self, label: str) -> Point:
        return Point(label, self.N, self.ci, self.fit.seen, self.fit.level, self.status, self.wider_ci)

    def record(self, notes: Sequence[str]) -> Record:
        """For `Document.overview`."""
        level = text.percent(self.fit.level)
        cells = {"group": {}, "Seen": self.fit.seen, "N": _rounded(self.N)}
        cells |= {f"Lower {level}": self.ci[0], f"Upper {level}": self.ci[1]}
        if self.wider:
            cells |= {"Wider lower": self.wider_ci[0], "Wider upper": self.wider_ci[1]}
        cells |= amounts.cells(self.amounts, self.fit.level)
        return cells | {"Chance": round(self.chance, 2), "Method": self.method, "Notes": " ".join(notes)}

    def blocks(self) -> list[text.Block]:
        if math.isnan(self.N) or self.is_a_guess:
            least = f" There were at least {text.count(self.fit.seen)}." if self.fit.seen > 0 else ""
            guess = f"A range of models fits best at {self.N:,.0f}, but allows any larger number too."
            headline = f"These data cannot say how many animals there were.{least}"
            return [text.Notes([("", headline), *[("-", guess)] * self.is_a_guess])]
        if self.fit.seen % 1:
            headline = f"The stock was about {text.number(self.N)}, in the unit of the catch."
            return [text.Notes([("", headline), ("-", _WEIGHED)])]
        measures = self.fit.measures
        lines = amounts.sentences(self.amounts, measures.units, self.fit.level) if measures else []
        lines += [*self._assumptions(), self.caution, self._captures()]
        if self.weak or not self.stands or math.isinf(self.ci[1]):
            lines.append("The data support this number only weakly. Read the notes below before you use it.")
        elif self.fit.notes and not self.starred:
            lines.append("Read the notes below before you use this number.")
        return [text.Notes([("", self._headline()), *(("-", line) for line in lines if line)])]

    def _headline(self) -> str:
        limits = self.ci if self.stands else self.wider_ci
        known = (
            ""
            if np.isnan(limits).any()
            else f" ({text.percent(self.fit.level)} interval {text.span(*limits)})"
        )
        verb = "was" if round(self.N) == 1 else "were"
        return f"There {verb} about {text.plural(round(self.N), 'animal')}{known}."

    def _assumptions(self) -> list[str]:
        if not self.stands:
            return [
                "No one method below can be relied on. This is the best fit of a range of models, and its "
                "interval allows for animals that differ in how easily they are caught."
            ]
        method = f"The starred method, {self.fit.label}," if self.starred else f"The method {self.fit.label}"
        lines = [f"{method} assumes that {self.fit.about.assumes}."] if self.fit.about.assumes else []
        if not math.isnan(self.wider_ci[0]):
            lines.append(
                "If animals differ more than these data can show in how easily they are caught, there may "
                f"have been {text.span(*self.wider_ci)}."
            )
        return lines

    def _captures(self) -> str:
        seen, share = self.fit.seen, self.fit.seen / self.N
        part = f" in all, or about {share:.0%}" if share < 0.995 else ", which seems to be nearly all of them"
        caught = f"{text.count(seen)} {'was' if seen == 1 else 'were'} caught{part}"
        if math.isnan(self.chance):
            return f"{caught}."
        when = "in each pass" if summary.is_removal(self.fit.data) else "on each occasion"
        return f"The average chance of capture was {text.share(self.chance)} {when}, and {caught}."


class Trend(NamedTuple):
    """What one curve says of N over time. It leaves out the estimates that are flagged, if others are not."""

    fit: Any  # an `OpenFit` with an estimate at some time

    @property
    def _sound(self) -> np.ndarray:
        ok = self.fit.ok
        trusted = ok & np.array([not set(flags) - {"end"} for flags in self.fit.flags()])
        return np.flatnonzero(trusted if trusted.any() else ok)

    @property
    def typical(self) -> float:
        return float(np.median(self.fit.N[self._sound]))

    @property
    def extremes(self) -> tuple[int, int]:
        """Where N is least and greatest."""
        N = self.fit.N[self._sound]
        return self._sound[N.argmin()], self._sound[N.argmax()]

    @property
    def chance(self) -> float:
        return self.fit.mean_chance(self.typical)

    def record(self) -> Record:
        """A site's row, for `Document.overview`."""
        least, most = self.fit.N[list(self.extremes)]
        sizes = {"Typical N": self.typical, "Lowest": least, "Highest": most}
        cells = {"Seen": self.fit.seen} | {name: _rounded(float(N)) for name, N in sizes.items()}
        return cells | {"Chance": round(self.chance, 2), "Method": self.fit.label}

    def _at(self, i: int) -> str:
        limits = (
            ""
            if np.isnan(self.fit.ci[i]).any()
            else f" ({text.percent(self.fit.level)} interval {self.fit.span(i)})"
        )
        return f"{self.fit.N[i]:,.0f} {self.fit.when(i)}{limits}"

    def sentences(self) -> list[str]:
        least, most = self.extremes
        if least == most:
            return [f"There were about {self._at(least)}."]
        return [
            f"There were typically about {text.plural(round(self.typical), 'animal')} at one time.",
            f"The lowest estimate was {self._at(least)}, and the highest {self._at(most)}.",
        ]

    def blocks(self) -> list[text.Block]:
        fit, (headline, *lines) = self.fit, self.sentences()
        if fit.about.assumes:
            lines.append(f"That is by {fit.label}, which assumes that {fit.about.assumes}.")
        if not math.isnan(self.chance):
            lines.append(f"The average chance of capture was {text.share(self.chance)} on each occasion.")
        if all("thin" in fit.flags()[i] for i in self._sound):
            lines.append("Recaptures were few at every time, so expect errors of 40% or more.")
        return [text.Notes([("", headline), *(("-", line) for line in lines)])]
