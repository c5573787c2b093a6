"""A set of survival models: what they must share, their c-hat, and their average."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.data import Histories
from jaxcap.data.formulas import AGE, AGE_AT_MARKING, NO_AGE
from jaxcap.data.origin import origin_of
from jaxcap.methods import survival_tests
from jaxcap.methods.base import Facts, Method
from jaxcap.methods.survival_candidates import REPEATABLE, has_ages, listed
from jaxcap.methods.survival_tests import ROLES
from jaxcap.output import summary
from jaxcap.results.predictions import RATES, check_asked, names_in
from jaxcap.results.ranking import by_likelihood
from jaxcap.results.survival_average import average_of
from jaxcap.results.survival_fit import AVERAGE, SurvivalFit
from jaxcap.survival.ages import Ages

_YOUNG = ("j", "juv", "juvenile", "young", "chick", "hy")
_GAVE_WAY = (
    "Some animals seem only to pass through, which popan cannot allow for. So the answer is by cjs, and "
    "there are no recruits and no superpopulation."
)


def _check_ages(options: dict[str, Any], data: Histories, is_per_given: bool) -> None:
    ages = Ages.checked(options.get("age"), options.get("age_classes"))
    if ages and not is_per_given and summary.as_days(origin_of(data).dates) is not None:
        raise DataError("With dates, the age classes need their unit in days, such as --per 365 for years.")
    for name in names_in(options, *ROLES) if "age" in options and options["age"] is None else []:
        labels = data.labels.get(name, ()) if name in data.covariates else ()
        if young := next((x for x in labels if x.casefold() in _YOUNG), None):
            classes = ",".join(f"{x}={i}" for i, x in enumerate(sorted(labels, key=lambda x: x != young)))
            raise DataError(
                f"The column {name!r} has the class {young!r}, and young animals grow up. To let them, write "
                f"{AGE} in the formula, and give each class's least age, as in --age {text.quoted(name)} "
                f"--age-classes {text.quoted(classes)}. To keep each in its class for life, give --age none."
            )


def _groups(models: Sequence[dict[str, Any]], data: Histories) -> tuple[str, ...]:
    """The categories of the animals that any of the models names."""
    columns = {name: name for own in models for name in names_in(own, *ROLES)}
    if any(map(has_ages, models)):
        columns = {x: AGE if x == AGE_AT_MARKING else x for x in columns if x != AGE}
    return tuple(name for name, x in columns.items() if x in data.covariates and x in data.labels)


def _single(row: Method, given: dict[str, Any]) -> dict[str, Any]:
    """Without the lists of formulas that the row is one model of."""
    own = {name: x for name, x in given.items() if name not in row.settled}
    if any(len(listed(own[name])) != 1 for name in own.keys() & set(REPEATABLE)):
        raise DataError(f"{row.label} is one model, so it cannot take a list of formulas.")
    return {name: listed(x)[0] if name in REPEATABLE else x for name, x in own.items()}


class ModelSets:
    """The survival models among the rows of a comparison.

    Attributes:
        standby: The models of `cjs`, which answer in place of `popan` if they find transients.
    """

    def __init__(self, rows: list[Method], options: dict[str, Any], data: Any, cjs: Method) -> None:
        """It takes the options that no estimator has out of `options`."""
        self.data, names = data, {row.name for row in rows if row.has_sets}
        self.averages = options.pop("average", True) if names else True
        self.asked = options.pop("predict", {}) if names else {}
        self.by_every_test = bool(names) and str(options.get("chat")) == "test"
        if self.by_every_test:
            del options["chat"]
        if names == {"popan"} and has_ages(options):
            raise DataError(
                "popan cannot take --age, since no animal's age is known before marking. Use cjs."
            )
        if names == {"popan"} and options.get("age_classes") is None:
            options.pop("age", None)
        is_usual = all(row.name == "popan" and "survival" in row.settled and not row.alias for row in rows)
        may_yield = is_usual and len(rows) > 1 and "survival" not in options
        self.standby = cjs.model_set({"capture": options.get("capture")}, data) if may_yield else []

    def options_of(self, rows: Sequence[Method], given: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Checked against the data. The models all get the same groups, so that those can be averaged."""
        own = {i: _single(row, given[i]) for i, row in enumerate(rows) if row.has_sets}
        for i in [i for i in own if rows[i] in self.standby]:
            own[i]["age"] = NO_AGE
        bound = {i: rows[i].bound(x) for i, x in own.items()}
        check_asked(self.asked, list(dict.fromkeys(x for y in bound.values() for x in names_in(y, *RATES))))
        datasets = [x for x in summary.datasets(self.data) if isinstance(x, Histories) and own]
        for data in datasets:
            for i, options in bound.items():
                _check_ages(options, data, "per" in (*own[i], *rows[i].settled))
        if len(own) > 1 and datasets and (by := _groups(list(bound.values()), datasets[0])):
            own = {i: {"by": by} | x for i, x in own.items()}
        return [own.get(i, x) for i, x in enumerate(given)]

    def _with_chat(self, fits: list[SurvivalFit], facts: Facts) -> list[SurvivalFit]:
        tests = survival_tests.of_models(fits, facts)
        left_out = set() if self.by_every_test else survival_tests.answered(fits)
        chat, names = survival_tests.overdispersion(tests, left_out)
        return [dataclasses.replace(fit.with_chat(chat, names), tests=tests) for fit in fits]

    def _averages(self, fits: list[Any]) -> list[SurvivalFit]:
        models = [fit for fit in fits if isinstance(fit, SurvivalFit)]
        sets, averages = list(by_likelihood(models).values()), list[SurvivalFit]()
        for rivals in sets if self.averages else []:
            others = {fit for own in sets if own is not rivals for fit in own}
            if sum(x.likelihood_of == rivals[0].likelihood_of and x not in others for x in models) < 2:
                continue
            label = AVERAGE if len(sets) == 1 and models == fits else f"{AVERAGE} of {rivals[0].method}"
            average = average_of(rivals, label + "*" * sum(x.label.startswith(label) for x in averages))
            # Between the periods of a robust design, that test points to emigration, which leaves N right.
            responds = survival_tests.shows_a_trap_response(average.tests) and average.step != "period"
            averages.append(average.without_sizes() if responds else average)
        return averages

    def settled(
        self, rows: Sequence[Method], fits: list[Any], has_chat: Sequence[bool], facts: Any
    ) -> tuple[list[Any], tuple[SurvivalFit, ...]]:
        """One site's fits under their c-hat, without those that only stood by; and their averages."""

        def with_notes(i: int, changed: SurvivalFit) -> SurvivalFit:
            own = rows[i].family.diagnose(facts.data)
            of_the_model = rows[i].notes(fits[i], own, True)
            others = [note for note in changed.notes if note not in of_the_model]
            return dataclasses.replace(changed, notes=[*others, *rows[i].notes(changed, own, True)])

        kinds: dict[Any, list[int]] = {}
        for i in [i for i, fit in enumerate(fits) if isinstance(fit, SurvivalFit)]:
            fits[i] = dataclasses.replace(fits[i], asked=self.asked)
            if not has_chat[i] and fits[i].figures["chat"] == 1:
                kinds.setdefault(fits[i].likelihood_of, []).append(i)
        for places in kinds.values():
            for i, fit in zip(places, self._with_chat([fits[i] for i in places], facts), strict=True):
                fits[i] = with_notes(i, fit)
        kept, standby = fits[: len(rows) - len(self.standby)], fits[len(rows) - len(self.standby) :]
        if any(average_of(x, AVERAGE).share_with("new") > 0.5 for x in by_likelihood(standby).values()):
            kept = standby
            for fit in kept:
                fit.notes.insert(0, _GAVE_WAY)
        averages = tuple(with_notes(fits.index(x.ranked[0]), x) for x in self._averages(kept))
        for fit in averages or kept if self.asked else []:
            fit.predictions()  # which checks the classes asked for, before anything is saved
        return kept, averages
