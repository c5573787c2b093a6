"""The answer in plain words, which every output gives first."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.data.weighed import unit_of_mass
from jaxcap.output import summary
from jaxcap.output.document import Record
from jaxcap.results import amounts


def _rounded(N: float) -> float:
    return round(N, 0 if N >= 1 else 2)


def headline(N: float, ci: Sequence[float], level: float, unit: str | None, where: str = "") -> str:
    """`unit` is that of a catch which is a weight."""
    limits = "" if np.isnan(ci).any() else f" ({text.percent(level)} interval {text.span(*ci)})"
    if unit is not None:
        return f"The stock{where} was about {text.number(N)} {unit or 'in the unit of the catch'}{limits}."
    verb = "was" if round(N) == 1 else "were"
    return f"There {verb} about {text.plural(round(N), 'animal')}{where}{limits}."


class Answer(NamedTuple):
    """What one `Fit` says of its one N."""

    fit: Any

    @property
    def _unit(self) -> str | None:
        return unit_of_mass(self.fit.data)

    @property
    def ci(self) -> tuple[float, float]:
        return amounts.whole_animals(self.fit.ci) if self._unit is None else self.fit.ci

    @property
    def chance(self) -> float:
        return summary.chance_of_capture(self.fit.data, self.fit.N)

    def record(self, notes: Sequence[str]) -> Record:
        """For `Result.overview`."""
        fit, level, (lower, upper) = self.fit, text.percent(self.fit.level), self.ci
        cells = {"group": {}, "Seen": fit.seen, "N": _rounded(fit.N)}
        cells |= {f"Lower {level}": lower, f"Upper {level}": upper} | amounts.cells(
            fit.amounts, fit.units, fit.level
        )
        return cells | {"Chance": round(self.chance, 2), "Method": fit.label, "Notes": " ".join(notes)}

    def blocks(self) -> list[text.Block]:
        """The posterior's notes are all here, and the first goes before the number if the data say little."""
        fit = self.fit
        notes = fit.notes if fit.about.is_posterior else []
        if math.isnan(fit.N) or not fit.ok:
            words = "how many animals there were" if self._unit is None else "how large the stock was"
            least = " ".join(filter(None, [text.count(fit.seen), self._unit]))
            least = f" There {'were' if self._unit is None else 'was'} at least {least}." * (fit.seen > 0)
            return [text.Notes([("", f"These data cannot say {words}.{least}"), *(("-", x) for x in notes)])]
        first = [*notes[: fit.weak], headline(fit.N, self.ci, fit.level, self._unit)]
        lines = amounts.sentences(fit.amounts, fit.units, fit.level)
        subject = "This" if fit.about.is_posterior else f"The method {fit.label}"
        lines += [
            self._captures(),
            *[f"{subject} assumes that {fit.about.assumes}."] * bool(fit.about.assumes),
        ]
        lines += notes[fit.weak :]
        if fit.notes and not notes:
            lines.append("Read the notes below before you use this number.")
        return [text.Notes([*(("", line) for line in first), *(("-", line) for line in lines)])]

    def _captures(self) -> str:
        seen, share = self.fit.seen, self.fit.seen / self.fit.N if self.fit.N else 1
        percent = f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"
        part = f", or about {percent}" if share < 0.995 else ", which seems to be nearly all"
        verb = "was" if seen == 1 or self._unit == "" else "were"
        caught = " ".join(filter(None, [text.count(seen), self._unit, verb, f"caught{part}."]))
        if math.isnan(self.chance):
            return caught
        when = "in each pass" if summary.is_removal(self.fit.data) else "on each occasion"
        return f"{caught} The average chance of capture was {text.share(self.chance)} {when}."


class Trend(NamedTuple):
    """What one curve says of N over time. It leaves out the estimates that are flagged, if others are not."""

    fit: Any  # an `OpenFit` with an estimate at some time

    @property
    def _sound(self) -> np.ndarray:
        ok = self.fit.ok
        trusted = ok & np.array([not set(flags) - {"end", "raised"} for flags in self.fit.flags()])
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
        """A site's row, for `Result.overview`."""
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
        if "transients" in fit.params:
            share = fit.params["transients"][0]
            passing = f"about {share:.0%} that" if share >= 0.005 else "any that"
            lines.append(f"That counts all that were present, with {passing} only passed through.")
        if fit.about.assumes:
            lines.append(f"That is by {fit.label}, which assumes that {fit.about.assumes}.")
        if not math.isnan(self.chance):
            lines.append(f"The average chance of capture was {text.share(self.chance)} on each occasion.")
        if all("thin" in fit.flags()[i] for i in self._sound):
            lines.append("Recaptures were few at every time, so expect errors of 40% or more.")
        return [text.Notes([("", headline), *(("-", line) for line in lines)])]
