"""The result of `fit` or `compare` for several sites."""

from collections.abc import Iterator, Mapping
from typing import Any

from jaxcap.core import text
from jaxcap.data import Sites
from jaxcap.data.sites import Key
from jaxcap.output.document import Record
from jaxcap.results.base import Result
from jaxcap.results.comparison import Comparison
from jaxcap.results.open_fit import OpenFit

_SHOWN = 60  # sites in a notebook, or on a terminal when all go to a file


class SiteResults(Result, Mapping[Key, Any]):
    """Each site's `Fit`, `OpenFit` or `Comparison`, by the site's name and in its order.

    A site whose data were wrong has a `Fit` with the status `INVALID_DATA`, and a note that says why.

    Attributes:
        by: What the names are of.
    """

    def __init__(self, sites: Sites, results: list[Any]) -> None:
        self.by, self._sites, self._results = sites.by, sites, dict(zip(sites, results, strict=True))

    def __getitem__(self, key: Key) -> Any:
        return self._results[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON can hold it: every result with its `group`, and each site's advice in `groups`."""
        results, groups = [], []
        for key, result in self._results.items():
            page, group = result.page(), {"group": self._sites.group(key)}
            results += [entry | group for entry in page["results"]]
            empty: dict[str, Any] = {"recommended": None, "advice": None, "tests": {}, "aic": [], "notes": []}
            groups.append(group | {name: page.get(name, nothing) for name, nothing in empty.items()})
        return {"results": results, "groups": groups}

    page = to_dict

    @property
    def all_fits(self) -> list[Any]:
        return [fit for result in self._results.values() for fit in result.all_fits]

    @property
    def source(self) -> Sites:
        return self._sites

    def _name(self, key: Key) -> str:
        return ", ".join(filter(None, self._sites.group(key).values()))

    def records(self) -> list[Record]:
        return [x | {"group": self._sites.group(key)} for key, one in self.items() for x in one.records()]

    def panels(self) -> dict[str, tuple[Any, ...]]:
        named = [(self._name(key), one.chosen) for key, one in self.items()]
        curves = [fit.curve(name) for name, fit in named if isinstance(fit, OpenFit)]
        return {"curve": (curves,)} if curves else {"sites": ([fit.point(name) for name, fit in named],)}

    def blocks(self, whole: bool = False) -> list[text.Block]:
        shown = list(self._results.items())[: None if whole else _SHOWN]
        more = f"{len(self) - len(shown):,} more sites are not shown." if len(shown) < len(self) else ""
        if any(isinstance(result.chosen, OpenFit) for _, result in shown):
            parts = [[text.Notes([("", f"{self._name(key)}:")]), *result.blocks()] for key, result in shown]
            return [*(block for part in parts for block in part), more]
        compared = isinstance(shown[0][1], Comparison)
        marks: dict[str, int] = {}
        rows = []
        for key, result in shown:
            fit = result.chosen
            advised = not compared or result.recommended is not None
            notes = fit.notes if advised or not fit.ok else [*fit.notes, result.advice]
            numbers = [marks.setdefault(note, len(marks) + 1) for note in notes if note]
            rows.append(
                [
                    *self._sites.group(key).values(),
                    text.count(fit.seen),
                    *([fit.label + (" *" if advised else "")] if compared else []),
                    text.number(fit.N),
                    fit.span(),
                    text.number(fit.se),
                    ",".join(map(str, sorted(numbers))),
                ]
            )
        first = shown[0][1].chosen
        header = [
            *self.by,
            "Seen",
            *(["Method"] if compared else []),
            "N",
            f"{text.percent(first.level)} interval",
            "s.e.",
            "Notes",
        ]
        numeric = {i for i in range(len(self.by), len(header) - 1) if header[i] != "Method"}
        star = (
            ([("*", "The method that the site's data support. CSV, JSON and xlsx hold them all.")])
            if compared
            else []
        )
        notes_block = text.Notes([*((f"{mark}.", note) for note, mark in marks.items()), *star])
        return [text.Grid(header, rows, numeric, "" if compared else first.label), more, notes_block]
