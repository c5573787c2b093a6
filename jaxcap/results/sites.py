"""The result of `fit` or `compare` for several sites."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data import Sites
from jaxcap.data.sites import Key
from jaxcap.data.weighed import unit_of_mass
from jaxcap.output import grids
from jaxcap.output.document import Record, Section
from jaxcap.output.units import Units
from jaxcap.results import amounts, ranking
from jaxcap.results.amounts import Measures
from jaxcap.results.base import Result, plain
from jaxcap.results.changes import HOW, Changes
from jaxcap.results.intervals import how_derived
from jaxcap.results.overview import Overview
from jaxcap.results.totals import Totals, Years

Sums = Sequence[tuple[np.ndarray, Record]]  # each with the positions of its sites
_SHOWN = 60  # sites in a notebook, or on a terminal when all go to a file
_NO_SUM = "A total comes from the sites' catches added up, so it is not exactly the sum of their estimates."
_ALL_CLASSES = "All size classes together"
_MOST_BESIDE = 5  # other methods, whose N get a column each


class SiteResults(Result, Mapping[Key, Any]):
    """Each site's `Fit`, `OpenFit` or `Comparison`, by the site's name and in its order.

    A site whose data were wrong has a `Fit` with the status `INVALID_DATA`, and a note that says why.

    Attributes:
        by: What the names are of.
        totals: A dict for each total and method, with the keys of the JSON's `totals`. NaN is missing.
        changes: A dict for each species and class, with the keys of the JSON's `changes`.
        notes: What holds for the sites as a whole, in plain sentences.
    """

    def __init__(
        self,
        sites: Sites,
        results: Sequence[Any],
        totals: Sums = (),
        notes: Sequence[str] = (),
        years: Years | None = None,
        overview: Callable[[list[Any]], Overview] | None = None,  # from each site's chosen fit
        changes: Changes | None = None,
        over_classes: Mapping[str, Sums] | None = None,  # by their name in the CSV
    ) -> None:
        self._overview, self._changes, self._over_classes = overview, changes, over_classes or {}
        self.changes = changes.records if changes else []
        self.by, self._sites, self._results = sites.by, sites, results
        self._positions = {key: i for i, key in enumerate(sites)}
        self._sums, self._years = totals, years
        self.totals = [x for own in (totals, *self._over_classes.values()) for _, x in own]
        fitted = (x for x in results if any(fit.status != Status.INVALID_DATA for fit in x.all_fits))
        self._shared = [fit.shared for fit in next(fitted, results[0]).all_fits if fit.shared]
        several = len(results[0].all_fits) > 1
        self.notes = [f"{x.label}: {note}" if several else note for x in self._shared for note in x.notes]
        self.notes += notes

    def with_chosen(self) -> "SiteResults":  # for results that have no totals
        return SiteResults(self._sites, [one.chosen for one in self.values()], notes=self.notes)

    def __getitem__(self, key: Key) -> Any:
        return self._results[self._positions[key]]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._results)

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON can hold it: every result with its `group`, and each site's advice in `groups`."""
        results, groups = [], []
        for key, result in self.items():
            page, group = result.page(), {"group": self._sites.group(key)}
            results += [entry | group for entry in page["results"]]
            empty: dict[str, Any] = {"recommended": None, "advice": None, "tests": {}, "aic": [], "notes": []}
            empty["answer"] = None
            empty |= {"average": None} if "average" in page else {}
            groups.append(group | {name: page.get(name, nothing) for name, nothing in empty.items()})
        whole = {"models": self.models(), "totals": self.totals, "aic": ranking.aic_table(self._shared)}
        whole |= {"changes": self.changes} if self.changes else {}
        whole |= {"predictions": rates} if (rates := self.predictions()) else {}
        return {"results": results, "groups": groups, "notes": self.notes} | plain(whole)

    page = to_dict

    @property
    def all_fits(self) -> list[Any]:
        return [fit for result in self._results for fit in result.all_fits]

    @property
    def source(self) -> Sites:
        return self._sites

    def _name(self, key: Key) -> str:
        return ", ".join(filter(None, self._sites.group(key).values()))

    def records(self) -> list[Record]:
        wholes: dict[tuple[int, str], Record] = defaultdict(dict)
        for kind, sums in {"total": self._sums, **self._over_classes}.items():
            for sites, total in sums:
                for site in sites.tolist():
                    wholes[site, total["label"]][kind] = total

        def of_site(site: int, key: Key, one: Any) -> list[Record]:
            group = self._sites.group(key)
            more = {"group": group, "change": self._changes and self._changes.of(group)}
            return [x | more | wholes.get((site, x["label"]), {}) for x in one.records()]

        return [x for site, item in enumerate(self.items()) for x in of_site(site, *item)]

    def models(self) -> list[Record]:
        if self._shared:
            ranked = [model for models in ranking.by_likelihood(self._shared).values() for model in models]
            return [model.record() for model in dict.fromkeys([*ranked, *self._shared])]
        return [x | {"group": self._sites.group(key)} for key, one in self.items() for x in one.models()]

    def predictions(self) -> list[Record]:
        each = self.items() if self._is_open else ()
        return [x | {"group": self._sites.group(key)} for key, one in each for x in one.predictions()]

    @property
    def subject(self) -> str:
        return "Survival" if any(one.subject == "Survival" for one in self.values()) else super().subject

    @property
    def _is_open(self) -> bool:
        return not self._shared and any(result.chosen.time is not None for result in self.values())

    @property
    def shown_fits(self) -> list[Any]:
        return [x for one in self.values() for x in (one.shown_fits if self._is_open else [one.chosen])]

    @property
    def _measures(self) -> Measures | None:
        return next(iter(self.values())).chosen.measures

    def _totals(self, every: bool = False) -> Totals | None:
        """Unless `every` one is wanted: in a default comparison, the answer's."""
        first, records = next(iter(self.values())), [x for _, x in self._sums]
        if not every:
            records = [total for total in records if total["label"] == first.summed_method] or records
        units, mass = self._measures.units if self._measures else Units(), unit_of_mass(self._sites.usable[0])
        return Totals(records, units, mass) if records else None

    def _totals_over_classes(self) -> list[Totals]:
        units, mass = self._measures.units if self._measures else Units(), unit_of_mass(self._sites.usable[0])
        return [Totals([x for _, x in own], units, mass) for own in self._over_classes.values()]

    def further_tables(self) -> dict[str, list[Record]]:
        names = "All classes", "Totals of all classes"
        sums = {name: x.overview() for name, x in zip(names, self._totals_over_classes(), strict=False)}
        sums = ({"Totals": totals.overview()} if (totals := self._totals(every=True)) else {}) | sums
        sums |= {"Changes": self._changes.rows(self._has_area)} if self._changes else {}
        return sums | super().further_tables()

    @property
    def _has_area(self) -> bool:
        return bool(self._measures and self._measures.area is not None)

    def _about_change(self, whole: bool) -> list[text.Block]:
        return self._changes.blocks(self._has_area, whole) if self._changes else []

    def verdict(self) -> list[tuple[str, str]]:
        return [("Note", note) for note in self.notes]

    def methods(self, every: bool) -> list[tuple[str, str]]:
        *lines, seed, software = super().methods(every)
        labels = {total["label"] for total in self.totals}
        of_totals = [
            fit.about.is_posterior for fit in next(iter(self.values())).all_fits if fit.label in labels
        ]
        lines += how_derived(self._measures, of_totals) + [("Change", HOW)] * bool(self._changes)
        return [*lines, seed, software]

    def panels(self) -> dict[str, tuple[Any, ...]]:
        if not self._is_open:
            return self._panels_of_sizes()
        named = [(self._name(key), one.chosen) for key, one in self.items()]
        sizes = [fit.curve(name) for name, fit in named if fit.time is not None]
        models = [(name, fit) for name, fit in named if fit.formulas]
        rates = [fit.survival_curve(name) for name, fit in models]
        return {"curve": (sizes,)} | (
            {"survival": (rates, models[0][1].survival_at_a_time_is)} if models else {}
        )

    def _panels_of_sizes(self) -> dict[str, tuple[Any, ...]]:
        named, totals = [(self._name(key), result.chosen) for key, result in self.items()], self._totals()
        suited: dict[str, tuple[Any, ...]] = {"sites": ([fit.point(name) for name, fit in named],)}
        if measures := self._measures:
            level, each = named[0][1].level, [(name, fit.amounts) for name, fit in named]
            for kind, name in [
                ("density", "density"),
                ("biomass", "biomass_density"),
                ("biomass", "biomass"),
            ]:
                if name in each[0][1] and kind not in suited:
                    points = [amounts.point(label, own, name, level) for label, own in each]
                    suited[kind] = points, measures.units.title(name)
            if self._years:
                curves = (
                    self._years.curves(suited["density"][0]),
                    totals.curves(self._years.name) if totals else [],
                )
                suited["density"] = (*suited["density"], curves)
        suited |= {"totals": (totals.points(),)} if totals and len(totals.records) > 1 else {}
        what = measures.units.title("density") if measures and self._has_area else "Animals at a site"
        suited |= {"change": drawn} if self._changes and (drawn := self._changes.panel(what)) else {}
        return suited | self._panel_of_weights()

    def overview(self) -> list[Record]:
        is_open = self._is_open

        def record(result: Any) -> Record:
            fit = result.chosen
            is_faulty = is_open and fit.time is None
            return {"Seen": fit.seen, "Notes": " ".join(fit.notes)} if is_faulty else fit.site_record()

        return [record(result) | {"group": self._sites.group(key)} for key, result in self.items()]

    def _shown(self, whole: bool) -> list[tuple[Key, Any]]:
        return list(islice(self.items(), None if whole else _SHOWN))

    def lead(self, whole: bool = False) -> list[text.Block]:
        """A row for each site."""
        shown = self._shown(whole)
        more = f"{len(self) - len(shown):,} more sites are not shown." if len(shown) < len(self) else ""
        if self._is_open:
            return [self._table_of_trends(len(shown)), more]
        sums = [block for x in self._totals_over_classes() for block in x.blocks(None if whole else _SHOWN)]
        sums = [text.Notes([("", f"{_ALL_CLASSES}:")]), *sums] if sums else []
        return [*self._about_change(whole), *self._sizes(shown, more, whole), *sums]

    def _sizes(self, shown: list[tuple[Key, Any]], more: str, whole: bool) -> list[text.Block]:
        blocks = self._answers(shown, more)
        notes = text.Notes([("-", note) for note in self.notes])
        if (totals := self._totals()) is None:
            return [*blocks, notes]
        if headline := totals.headline(self.notes):
            return [*headline, *blocks]
        return [*totals.blocks(None if whole else _SHOWN), notes, *blocks]

    def sections(self) -> list[Section]:
        if self._is_open or self._overview is None:
            return super().sections()
        sites = list(self.items())
        overview = self._overview(fits := [result.chosen for _, result in sites])
        answer = Section("", overview.blocks(), [("species", x) for x in overview.figures(fits)])
        whole = Totals(overview.in_order(), overview.units, overview.mass)
        groups = [x["group"] for _, x in overview.totals]
        asked = (totals := self._totals()) and [x["group"] for x in totals.records] != groups
        said = [self._assumed(fits), *[_NO_SUM] * (fits[0].about.is_posterior and not (totals and not asked))]
        panels = self.panels()
        wanted = {
            "biomass": len(groups) == 1,
            "totals": bool(asked),
            "weights": True,
        }  # species do not go in one plot
        figures = [x for x in panels.items() if wanted.get(x[0])]
        change = Section("", self._about_change(whole=False), [x for x in panels.items() if x[0] == "change"])
        sums = [block for x in self._totals_over_classes() for block in x.blocks(None, wide=True)]
        return [
            *[change] * bool(self._changes),
            answer,
            Section("", [" ".join(filter(None, said)), text.Notes([("-", x) for x in self.notes])]),
            Section("Totals", whole.blocks(None, wide=True)),
            Section("Totals, as asked for", totals.blocks(None, wide=True) if totals and asked else []),
            Section(_ALL_CLASSES, sums),
            Section("Sites", self._answers([sites[i] for i in overview.order], wide=True)),
            Section("Plots", figures=figures),
            Section("Models", self._about_shared_models()),
            Section("What was read", [self.heading()]),
        ]

    def blocks(self, whole: bool = False) -> list[text.Block]:
        if not self._is_open:
            return self._about_shared_models()
        parts = [
            [text.Notes([("", f"{self._name(key)}:")]), *one.blocks()] for key, one in self._shown(whole)
        ]
        return [block for part in parts for block in part]

    def _about_shared_models(self) -> list[text.Block]:
        fits = (fit for result in self._results for fit in result.all_fits)
        fit = next((fit for fit in fits if fit.shared and not math.isnan(fit.N)), None)
        assumed = [f"Pooling assumes that {fit.about.assumes}."] if fit else []
        models = [block for model in self._shared for block in model.blocks()]
        return [*assumed, *ranking.tables(self._shared), *models]

    def _table_of_trends(self, count: int) -> text.Grid:
        records = [
            x | {"names": x["group"], "words": {"Method": x.get("Method", "no estimate")}}
            for x in self.overview()[:count]
        ]
        places = dict.fromkeys(["Seen", "Typical N", "Lowest", "Highest"], 0) | {"Chance": 2, "Survival": 3}
        return grids.figures(records, places)

    def _assumed(self, fits: Sequence[Any]) -> str:
        assumed = next((fit.about.assumes for fit in fits if fit.ok and not fit.shared), "")
        return f"Each N assumes that {assumed}." * bool(assumed)

    def _answers(self, shown: list[tuple[Key, Any]], more: str = "", wide: bool = False) -> list[text.Block]:
        """In a comparison, each site's answer or else its first method's, and beside it the others' N.

        If it is `wide`, the density is beside N.
        """
        chosen, first = [result.chosen for _, result in shown], shown[0][1]
        varies = len({fit.label for fit in chosen}) > 1  # as it may by AIC
        others = {fit.label: i for i, fit in enumerate(first.all_fits) if varies or fit is not chosen[0]}
        others, is_posterior = others if len(others) <= _MOST_BESIDE else {}, chosen[0].about.is_posterior

        def row(key: Key, result: Any, fit: Any) -> Record:
            found = fit.as_row(self._sites.group(key)) | {"seen": fit.seen, "chance": fit.answer().chance}
            found |= {"notes": [note for note in fit.notes if note not in self.notes]}
            found |= {"beside": {label: result.all_fits[i].N for label, i in others.items()}}
            return (
                found
                | ({} if is_posterior or wide else {"se": fit.se})
                | ({"words": {"Method": fit.label}} if varies else {})
            )

        rows = [row(*site, fit) for site, fit in zip(shown, chosen, strict=True)]
        level, units, title = (
            chosen[0].level,
            chosen[0].units,
            "" if varies or is_posterior else chosen[0].label,
        )
        table, notes = grids.estimates(rows, level, title, of="sites", units=units if wide else None)
        if wide:
            return [table, notes, *grids.further_amounts(rows, level, units)]
        return [
            table,
            more,
            notes,
            self._assumed([x for x in chosen if x.is_answer]),
            *grids.amounts(rows, level, units),
        ]
