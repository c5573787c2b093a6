"""Several methods side by side, under the answer."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.output import grids
from jaxcap.output.document import Record
from jaxcap.results import ranking
from jaxcap.results.base import Result, plain
from jaxcap.results.fit import Fit
from jaxcap.results.open_fit import OpenFit, show
from jaxcap.results.spatial_fit import SpatialFit
from jaxcap.results.survival_average import average_of
from jaxcap.results.survival_fit import AVERAGE, SurvivalFit

_NO_ANSWER = {"N": math.nan, "ci": (math.nan, math.nan), "max_cv": math.nan}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """The fits of several methods to one data set. Loop over it, or index it by a fit's label.

    A method's or a model's name will do as an index, if one fit alone has it.

    Attributes:
        family: The kind of study.
        fits: One `Fit` for each method, or for an open population one `OpenFit`.
        recommended: The label of the fit that is the answer, which as a rule is `"plausible"`, or for
            survival models `"average"`; or None.
        advice: What it assumes, or why it was chosen, in plain sentences.
    """

    family: str | None
    fits: tuple[Any, ...]
    recommended: str | None
    advice: str
    work_out_tests: Callable[[], dict[str, dict[str, float]]]
    brief: bool = False  # the default comparison, which prints no tests and no AIC
    answer: Fit | None = None  # which a list of named methods need not hold
    featured: str | None = None  # the curve to speak of first, where none is recommended
    averages: tuple[SurvivalFit, ...] = ()  # one for each set of survival models

    def average(self) -> SurvivalFit:
        """The survival models' average, by their QAICc weights. They must share a likelihood and a c-hat."""
        kinds = ranking.by_likelihood([fit for fit in self.fits if isinstance(fit, SurvivalFit)])
        if len(kinds) != 1:
            raise DataError(
                f"An average needs survival models that share a likelihood and a c-hat, and have an AICc. "
                f"This comparison has {text.plural(len(kinds), 'such set')}."
            )
        (fits,) = kinds.values()
        return self.averages[0] if self.averages else average_of(fits, AVERAGE)

    def with_averages(self, averages: tuple[SurvivalFit, ...]) -> "Comparison":
        """Which stand for their best models."""
        labels = {average.ranked[0].label: average.label for average in averages}
        answer: Any = {x: labels.get(y, y) for x, y in vars(self).items() if x in ("recommended", "featured")}
        if self.recommended in labels:
            answer["advice"] = "The answer is the average of the models, by their weights."
        return dataclasses.replace(self, averages=averages, **answer) if averages else self

    @property
    def N(self) -> float:
        """The answer's: what `fit` gives with no method named, or with covariates the best fit by AIC."""
        return self.answer.N if self.answer else math.nan

    @property
    def ci(self) -> tuple[float, float]:
        """The answer's limits."""
        return self.answer.ci if self.answer else (math.nan, math.nan)

    @functools.cached_property
    def tests(self) -> dict[str, dict[str, float]]:
        """The tests of the models, by name. Each has its `statistic`, `df` and `P`."""
        return self.work_out_tests()

    def __iter__(self) -> Iterator[Fit | OpenFit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def _named(self, name: object) -> list[Fit]:
        exact = [fit for fit in self.all_fits if fit.label == name]
        return exact or [fit for fit in self.fits if name is not None and name in (fit.method, fit.model)]

    def __getitem__(self, name: str) -> Fit | OpenFit:
        if len(found := self._named(name)) != 1:
            raise KeyError(f"{name!r} does not name one of: {', '.join(fit.label for fit in self.fits)}")
        return found[0]

    def __contains__(self, name: object) -> bool:
        return len(self._named(name)) == 1

    @property
    def aic(self) -> list[dict[str, Any]]:
        """The fits that share a likelihood of the same data with another, the best of each kind first.

        Each has its `label`, `likelihood`, `parameters`, `aic`, `delta` from the best, and `weight`. A
        survival model also has its `aicc`, and is ranked by that.
        """
        return ranking.aic_table(self.fits)

    def models(self) -> list[Record]:
        ranked = [fit for fits in ranking.by_likelihood(self.fits).values() for fit in fits]
        return [model for fit in dict.fromkeys([*ranked, *self.fits]) for model in fit.models()]

    def to_dict(self) -> dict[str, Any]:
        """The comparison as strict JSON can hold it."""
        pages = {fit: fit.results() for fit in self.all_fits}
        return {
            "family": self.family,
            "results": [result for page in pages.values() for result in page["results"]],
            "recommended": self.recommended,
            "advice": self.advice,
            "tests": plain(self.tests),
            "aic": self.aic,
            "models": plain(self.models()),
            "answer": plain(self.answer.answer_as_keys() if self.answer else _NO_ANSWER),
            "notes": list(dict.fromkeys(x for fit in self.shown_fits for x in pages[fit].get("notes", []))),
        } | self.chosen.beyond_results()

    page = to_dict

    @property
    def all_fits(self) -> tuple[Any, ...]:
        return (*self.averages, *self.fits)

    @property
    def subject(self) -> str:
        return self.chosen.subject

    def predictions(self) -> list[Record]:
        return self.chosen.predictions()

    @property
    def shown_fits(
        self,
    ) -> list[Any]:  # of survival models that share a likelihood, their average or the best
        if not (models := [fit for fit in self.fits if fit.formulas]):
            return list(self.fits)
        stands_for = {average.ranked[0]: average for average in self.averages}
        best = [stands_for.get(fits[0], fits[0]) for fits in ranking.by_likelihood(models).values()]
        unranked = {fit.likelihood_of: fit for fit in models[::-1]}
        shown = [fit for kind, fit in unranked.items() if all(x.likelihood_of != kind for x in best)]
        return [*(fit for fit in self.fits if fit not in models), *best, *shown]

    @property
    def chosen(self) -> Any:  # the fit to feature
        labels = self.recommended, self.featured
        return next((fit for fit in self.all_fits if fit.label in labels), self.fits[0])

    @property
    def summed_method(self) -> str | None:
        return self.recommended if self.brief else None

    def records(self) -> list[Record]:
        answer = {"answer": self.answer.answer_as_keys()} if self.answer else {}
        return [
            x | {"recommended": fit.label == self.recommended} | answer
            for fit in self.all_fits
            for x in fit.records()
        ]

    def lead(self, whole: bool = False) -> list[text.Block]:
        return self.chosen.lead() if self.recommended or self.chosen.time is not None else []

    def overview(self) -> list[Record]:
        shown = [self.chosen] if self.recommended or self.chosen.time is not None else self.fits
        return [record for fit in shown for record in fit.overview()]

    def verdict(self) -> list[tuple[str, str]]:
        notes = dict.fromkeys(note for fit in self.shown_fits for note in fit.verdict())
        return [("Advice", self.advice), *notes] if self.advice else list(notes)

    def panels(self) -> dict[str, tuple[Any, ...]]:
        return self.chosen.panels(self.shown_fits, self.recommended)

    def blocks(self, whole: bool = False) -> list[text.Block]:
        if self.fits[0].time is not None:
            averaged = [fit for average in self.averages for fit in average.ranked]
            ranks = ranking.tables(
                [fit for fit in self.fits if fit.formulas and fit not in averaged], self.recommended
            )
            advice = "" if self.averages and self.recommended else self.advice
            return [
                self._table_of_curves(),
                *ranks,
                *show(self.shown_fits),
                grids.tests(self.tests),
                advice,
            ]
        if not all(fit.extent == "one" for fit in self.fits):
            return [*(block for fit in self.fits for block in fit.blocks()), *ranking.tables(self.fits)]
        fits = [fit for fit in self.fits if not (fit.about.is_posterior and fit is self.answer)]  # it leads
        if not fits:
            return []
        table, notes = grids.estimates(self._rows(fits), fits[0].level)
        return [
            table,
            *grids.amounts(
                [fit.as_row({"Method": fit.label}) for fit in self.fits], fits[0].level, fits[0].units
            ),
            notes,
            *([] if self.brief else [grids.tests(self.tests), *ranking.tables(self.fits)]),
            "" if self.answer and self.answer.is_answer else self.advice,
        ]

    def _rows(self, fits: Sequence[Fit]) -> list[Record]:
        """The default comparison says what each method assumes. Any other has more of the numbers."""
        any_failed = any(fit.failed_replicates for fit in fits)

        def row(fit: Fit) -> Record:
            link = fit.options.get("link", "multiplicative")
            name = fit.label if link == "multiplicative" else f"{fit.label}, {link}"
            if self.brief:
                return fit.as_row({"Method": name}) | {"se": fit.se, "words": {"Assumes": fit.about.in_short}}
            kind = fit.about.catchability
            more: Record = {"heading": f"{kind} catchability".capitalize() if kind else "Other"}
            more |= {"failed": fit.failed_replicates if fit.replicates else None} if any_failed else {}
            return (
                fit.as_row({"Method": f"  {name}"})
                | {"se": fit.se, "se_asymptotic": fit.se_asymptotic}
                | more
            )

        return list(map(row, fits))

    def _table_of_curves(self) -> text.Grid:
        records = [
            fit.site_record() | {"names": {"Method": fit.label}, "words": {"Assumes": fit.about.in_short}}
            for fit in self.shown_fits
            if not isinstance(fit, SpatialFit)
        ]
        return grids.figures(
            records if len(records) > 1 else [], dict.fromkeys(["Typical N", "Lowest", "Highest"], 0)
        )
