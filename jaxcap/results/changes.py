"""Changes over the years, as they are shown."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.core import text
from jaxcap.output.document import Record, Series

_MOST_SAID = 9
_WHAT = {True: "Density", False: "Abundance"}
HOW = (
    "Each year gets an index from all the sites, and the change comes from a regression of its logarithm. "
    "The interval allows for good and bad years, for their coming in runs, and for sites that differ."
)


def _percent(ratio: float) -> str:
    size = round(100 * abs(ratio - 1), 2)
    return (
        f"{size:.2g}%"
        if size < 10
        else f"{size:.1f}%"
        if 99.5 <= size < 100 and ratio < 1
        else f"{size:,.0f}%"
    )


def _span(limits: Sequence[float], down: str, up: str) -> str:
    """`down` and `up` have a place for the percentage."""
    if not limits[1] < 1e6:
        return "too wide to say"
    lower, upper = ((down if x < 1 else up).format(_percent(x)) for x in limits)
    return f"from {lower} to {upper}"


class Changes(NamedTuple):
    records: list[Record]  # the JSON's `changes`
    after: int | None
    chosen: str  # what the sites of `versus` are called

    def _sentences(self, x: Record, what: str) -> list[str]:
        ratio, kind, years, sites = x["ratio"], x["kind"], x["years"], f"the {self.chosen} sites"
        if kind is None:
            return []
        if kind == "versus":
            way = "lower" if ratio < 1 else "higher"
            words = f"{what} at {sites} was {_percent(ratio)} {way} than at the rest"
            span, doubt = _span(x["ci"], "{} lower", "{} higher"), "These data cannot tell which is higher."
        else:
            subject = f"Against the rest, {what.lower()} at {sites}" if self.chosen else what
            when = (
                f"from {years[0]} to {years[1]}"
                if len(years) == 2
                else f"from before {self.after} to the years since"
            )
            when = f"a year from {years[0]} to {years[-1]}" if kind.startswith("trend") else when
            words = f"{subject} {'fell' if ratio < 1 else 'rose'} {_percent(ratio)} {when}"
            span, doubt = (
                _span(x["ci"], "a fall of {}", "a rise of {}"),
                "These years cannot tell a rise from a fall.",
            )
        return [
            f"{words} ({text.percent(x['level'])} interval: {span}).",
            *[doubt] * bool(x["ci"][0] <= 1 <= x["ci"][1]),
        ]

    def blocks(self, has_area: bool, whole: bool = False) -> list[text.Block]:
        shown, lines = self.records[: None if whole else _MOST_SAID], []
        of_all = [note for note in shown[0]["notes"] if all(note in x["notes"] for x in shown)]
        for x in shown:
            words = " ".join(self._sentences(x, _WHAT[has_area])) or "There is no answer."
            lines.append(("", ": ".join(filter(None, [_name(x), words]))))
            lines += [("-", note) for note in x["notes"] if note not in of_all]
        more = [f"{len(self.records) - len(shown):,} more changes are not shown."] * (
            len(shown) < len(self.records)
        )
        return [text.Notes([*lines, *(("-", x) for x in [*of_all, *more])])]

    def panel(self, what: str) -> tuple[Any, ...] | None:
        """The arguments of the panel `change`: each index, and the line that its ratio draws through it."""

        def series(x: Record) -> tuple[Series, np.ndarray]:
            years, y = x["years"], np.log(x["index"])
            step = years >= (self.after or years[-1]) if x["kind"] in ("after", "baci") else 0 * years
            along = years if x["kind"].startswith("trend") else step.astype(float)
            fitted = np.exp(y.mean() + math.log(x["ratio"]) * (along - along.mean()))
            return Series(_name(x), years, x["index"], np.empty((0, 2))), fitted

        drawn = [series(x) for x in self.records if len(x["years"]) > 1]
        return (drawn, f"The {self.chosen} sites over the rest" if self.chosen else what) if drawn else None

    def rows(self, has_area: bool) -> list[Record]:
        """For a workbook."""

        def cells(x: Record) -> Record:
            level = text.percent(x["level"])
            row = {"group": x["group"], "Kind": x["kind"], "Ratio": x["ratio"]}
            row |= {
                f"Lower {level}": float(x["ci"][0]),
                f"Upper {level}": float(x["ci"][1]),
                "P": x["p_value"],
            }
            return row | {
                "In words": " ".join(self._sentences(x, _WHAT[has_area])),
                "Notes": " ".join(x["notes"]),
            }

        return list(map(cells, self.records))

    def of(self, group: Record) -> Record | None:
        """That of a site's animals."""
        return next(
            (x for x in self.records if all(group.get(k, y) == y for k, y in x["group"].items())), None
        )


def _name(record: Record) -> str:
    return ", ".join(filter(None, record["group"].values()))
