"""Several methods side by side, and which of them the data support."""

import dataclasses
import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from jaxcap.core import text
from jaxcap.output.document import Record
from jaxcap.results import amounts, ranking
from jaxcap.results.answer import NO_LIMITS, Answer, Wider
from jaxcap.results.base import Result, in_float64, plain
from jaxcap.results.fit import Fit
from jaxcap.results.intervals import how_widened
from jaxcap.results.open_fit import OpenFit, show
from jaxcap.results.sensitivity import sensitivity
from jaxcap.results.survival_fit import SurvivalFit, table_of_tests


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """The fits of several methods to one data set. Loop over it, or index it by a fit's label.

    A method's or a model's name will do as an index, if one fit alone has it.

    Attributes:
        family: The kind of study.
        fits: One `Fit` for each method, or for an open population one `OpenFit`.
        recommended: The label of the fit that the data support, or None.
        advice: Why, in plain sentences.
        tests: The tests of the models, by name. Each has its `statistic`, `df` and `P`.
    """

    family: str | None
    fits: tuple[Any, ...]
    recommended: str | None
    advice: str
    tests: dict[str, dict[str, float]]
    brief: bool = False  # the default comparison, which prints no AIC
    wider: Wider | None = None
    weak: bool = False  # whether the data support the recommended fit only weakly
    caution: str = ""  # what is said beside the answer
    featured: str | None = None  # the curve to speak of first, where none is recommended

    @property
    def N(self) -> float:
        """The answer: the recommended fit's N, or if that is missing or outside `ci`, the N that fits best.

        It is NaN unless there is advice on removals, or on closed histories without covariates.
        """
        return self.answer().N if self.wider else math.nan

    @property
    def ci(self) -> tuple[float, float]:
        """The limits of `plausible_range`, rounded outward. They allow for the choice of model. Else NaN."""
        return self.wider.ci if self.wider else NO_LIMITS

    def answer(self) -> Answer:
        fit, starred = self.chosen, self.recommended is not None
        stands = starred and (not self.wider or self.wider.holds(fit.N))
        return Answer(fit, stands, self.wider, starred, self.weak, self.caution)

    @property
    def _answer_as_keys(self) -> dict[str, Any]:
        keys = {"N": self.N, "ci": self.ci, "max_cv": self.wider.max_cv if self.wider else math.nan}
        if measures := self.fits[0].measures:
            keys |= measures.amounts(amounts.Amount(self.N, math.nan, self.ci), self.fits[0].level)
        return keys

    def __iter__(self) -> Iterator[Fit | OpenFit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def _named(self, name: object) -> list[Fit]:
        exact = [fit for fit in self.fits if fit.label == name]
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
        pages = {fit: fit.page() for fit in self.fits}
        return {
            "family": self.family,
            "results": [result for page in pages.values() for result in page["results"]],
            "recommended": self.recommended,
            "advice": self.advice,
            "tests": plain(self.tests),
            "aic": self.aic,
            "models": plain(self.models()),
            "answer": plain(self._answer_as_keys),
            "notes": list(dict.fromkeys(x for fit in self.shown_fits for x in pages[fit].get("notes", []))),
        }

    page = to_dict

    @property
    def all_fits(self) -> tuple[Any, ...]:
        return self.fits

    @property
    def shown_fits(self) -> list[Any]:  # of the survival models that share a likelihood, only the best
        if not any(isinstance(fit, SurvivalFit) for fit in self.fits):
            return list(self.fits)
        best = [fits[0] for fits in ranking.by_likelihood(self.fits).values()]
        beaten = {fit.likelihood_of for fit in best}
        return [fit for fit in self.fits if fit in best or fit.likelihood_of not in beaten]

    @property
    def chosen(self) -> Any:  # the fit to feature
        return next(
            (fit for fit in self.fits if fit.label in (self.recommended, self.featured)), self.fits[0]
        )

    def records(self) -> list[Record]:
        answer = {"answer": self._answer_as_keys} if self.wider else {}
        return [
            x | {"recommended": fit.label == self.recommended} | answer
            for fit in self.fits
            for x in fit.records()
        ]

    @property
    def has_answer(self) -> bool:
        """Not if it is of methods that the advice cannot choose among."""
        return bool(self.recommended or self.wider) or not any(fit.ok for fit in self.fits)

    def lead(self, whole: bool = False) -> list[text.Block]:
        if isinstance(self.chosen, OpenFit):
            return self.chosen.lead()
        return self.answer().blocks() if self.has_answer and self.chosen.about.estimator else []

    def overview(self) -> list[Record]:
        if isinstance(self.chosen, OpenFit):
            return self.chosen.overview()
        if not self.has_answer:
            return [record for fit in self.fits for record in fit.overview()]
        return [self.answer().record([*(self.chosen.notes if self.recommended else []), self.advice])]

    def about_wider(self) -> list[tuple[str, str]]:
        return [how_widened(self.wider)] if self.wider else []

    def verdict(self) -> list[tuple[str, str]]:
        notes = dict.fromkeys(note for fit in self.shown_fits for note in fit.verdict())
        return [("Advice", self.advice), *notes] if self.advice else list(notes)

    def panels(self) -> dict[str, tuple[Any, ...]]:
        suited = self.chosen.panels(self.shown_fits, self.recommended)
        if not suited or not self.wider or math.isnan(self.ci[0]):
            return suited
        if "estimates" in suited:
            whole = self.answer().point("Wider interval")._replace(ci=NO_LIMITS, wider=self.ci, status="")
            suited["estimates"] = [*suited["estimates"][0], whole], self.recommended
        options = {"level": self.chosen.level, "ordered": self.wider.ordered}
        return suited | {"sensitivity": (in_float64(sensitivity, self.wider.data, **options),)}

    def blocks(self, whole: bool = False) -> list[text.Block]:
        if isinstance(self.fits[0], OpenFit):
            advice = text.Notes([("*", self.advice)]) if self.recommended else self.advice
            return [*self._tables_of_aicc(), *show(self.shown_fits), table_of_tests(self.tests), advice]
        if not all(fit.extent == "one" for fit in self.fits):
            return [*(block for fit in self.fits for block in fit.blocks()), *self._tables_of_aic()]
        notes = dict.fromkeys(note for fit in self.fits for note in fit.notes)
        marks = {note: i for i, note in enumerate(notes, start=1)}

        failures = any(fit.failed_replicates for fit in self.fits)  # they get a column, if there are any

        def row(fit: Fit) -> list[str]:
            link = fit.options.get("link", "multiplicative")
            name = fit.label if link == "multiplicative" else f"{fit.label}, {link}"
            return [
                ("* " if fit.label == self.recommended else "  ") + name,
                text.number(fit.N),
                fit.span(),
                text.number(fit.se),
                text.number(fit.se_asymptotic),
                *([f"{fit.failed_replicates:,}" if fit.replicates else "-"] if failures else []),
                ",".join(str(i) for i in sorted(marks[note] for note in fit.notes)),
            ]

        rows = []
        for catchability, fits in groupby(self.fits, lambda fit: fit.about.catchability):
            rows += [
                [f"{catchability} catchability".capitalize() if catchability else "Other"],
                *map(row, fits),
            ]
        header = [
            "Method",
            "N",
            f"{text.percent(self.fits[0].level)} interval",
            "s.e.",
            "Formula s.e.",
            *(["Failed"] if failures else []),
            "Notes",
        ]
        return [
            text.Grid(header, rows, range(1, len(header) - 1)),
            *self._tables_of_amounts(),
            text.Notes([(f"{mark}.", note) for note, mark in marks.items()]),
            table_of_tests(self.tests),
            *([] if self.brief else self._tables_of_aic()),
            text.Notes([("*" if self.recommended else "", self.advice)] if self.advice else []),
        ]

    def _tables_of_amounts(self) -> list[text.Block]:
        first, rows = self.fits[0], [([fit.label], fit.amounts) for fit in self.fits]
        return amounts.tables(["Method"], rows, first.measures.units, first.level) if first.measures else []

    def _tables_of_aicc(self) -> list[text.Grid]:
        def row(entry: dict[str, Any]) -> list[str]:
            loglik = (self[entry["label"]].overall or {})["loglik"]
            figures = [
                (entry["parameters"], 0),
                (entry["aicc"], 2),
                (entry["delta"], 2),
                (entry["weight"], 3),
            ]
            star = "* " if entry["label"] == self.recommended else "  "
            return [star + entry["label"], *(text.decimals(*x) for x in [*figures, (-2 * loglik, 2)])]

        is_plain = all(model["chat"] == 1 or math.isnan(model["chat"]) for model in self.models())
        header = ["Model", "K", "AICc" if is_plain else "QAICc", "Delta", "Weight", "-2 log L"]
        return [
            text.Grid(header, list(map(row, entries)), range(1, 6), f"By the likelihood of {kind}:")
            for kind, entries in groupby(
                [x for x in self.aic if "aicc" in x], lambda entry: entry["likelihood"]
            )
        ]

    def _tables_of_aic(self) -> list[text.Grid]:
        def row(entry: dict[str, Any]) -> list[str]:
            test: Any = self[entry["label"]].assessment
            deviance, P = (test.deviance, test.P) if test else (math.nan, math.nan)
            figures = [(entry["parameters"], 0), (deviance, 2), (entry["aic"], 2), (entry["delta"], 2)]
            return [
                entry["label"],
                *(text.decimals(*x) for x in [*figures, (entry["weight"], 3), (P, 3)]),
            ]

        header = ["Model", "Parameters", "Deviance", "AIC", "Delta", "Weight", "P of fit"]
        return [
            text.Grid(header, list(map(row, entries)), range(1, 7), f"By the likelihood of {kind}:")
            for kind, entries in groupby(self.aic, lambda entry: entry["likelihood"])
        ]
