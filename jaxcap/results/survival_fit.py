"""The result of `fit` for a survival model."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, Self

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status
from jaxcap.data.formulas import AGE
from jaxcap.output import grids, summary
from jaxcap.output.document import Curve, Record
from jaxcap.results import ranking, survival_lead
from jaxcap.results.averages import Value, averaged, over_the_catch, wald
from jaxcap.results.base import plain
from jaxcap.results.open_fit import OpenFit
from jaxcap.results.predictions import RATES, Member, Predictions, names_in, places_of, span_of

AVERAGE = "average"
_MORE_COLUMNS = {"recruits": "Recruits", "leave": "Leave", "stay_away": "Stay away"}
_ON_LOG_SCALE = ("recruits", "growth")
_GROUPS_DRAWN = 5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurvivalFit(OpenFit):
    """An `OpenFit` of `cjs`, `popan` or `robust`. Its `overall` has the likelihood and the coefficients.

    An average over models has the label `"average"`. Its `overall` and `formulas` are its best model's.

    Attributes:
        formulas: The model's formulas, by what each is of.
        caught: The number of animals caught at each time.
        params_ci: The limits of each of `params` but N, with a row for each time. They come from `params_se`,
            on the logit or the log scale.
        tests: Those of `openpop.goodness_of_fit` that the data allow, with `statistic`, `df` and `P`.
        ranked: For an average, the fit of each of its models, the best first.
    """

    caught: np.ndarray
    params_ci: dict[str, np.ndarray]
    tests: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    ranked: tuple["SurvivalFit", ...] = ()
    defined: dict[str, np.ndarray]  # as `Likelihood.defined`
    caught_by_group: dict[str, np.ndarray]  # under the names of their N
    predictor: Any
    per: float | None  # if it was given
    withheld: bool = False  # whether its sizes were, being known to be wrong
    chat_tests: tuple[str, ...] = ()  # those that gave c-hat
    asked: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # the values to predict at

    def predict(self, rate: str = "survival", /, **at: Any) -> list[Record]:
        """A rate for each class and group, with its interval.

        Args:
            rate: `"survival"` or `"capture"`.
            **at: Classes or numbers for the names in its formula, such as `age="young", mass=[18, 22]`.
                A category that is left out takes each of its classes, and a number its mean.

        Returns:
            A dict for each combination, with `rate`, `at`, `time`, `value`, `se`, `lower` and `upper`. Those
            of the whole study come first, with the time None. If the rate changes, each time's follow.
        """
        return self.rates.of(rate, at) if self.has_numbers else []

    @property
    def rates(self) -> Predictions:
        members = [
            Member(x.formulas, x.predictor, x.figures["chat"], x.figures["aicc"] if self.ranked else 0)
            for x in self.ranked or [self]
        ]
        spans = np.diff(self.time) if self.per is None else np.ones(len(self.time))
        return Predictions(tuple(members), self.level, self.time, self.defined, spans, spans[self._middle])

    def predictions(self) -> list[Record]:
        rates = self.rates
        records = [x for rate in RATES for x in self.predict(rate, **rates.own(rate, self.asked))]
        return sorted(records, key=lambda record: record["time"] is not None)

    def share_with(self, *names: str) -> float:
        """The weight of the models whose survival has any of these terms."""
        members = self.rates.members
        weights = np.exp([(members[0].score - x.score) / 2 for x in members])
        has = [bool(set(names) & set(names_in(x.formulas, "survival"))) for x in members]
        return float(weights @ has / weights.sum())

    def uncounted_classes(self) -> list[str]:
        if not self.predictor.ages:
            return []
        each = zip(self.predictor.labels[AGE], self.predictor.ages["capture"][0], strict=True)
        return [name for name, counted in each if not counted]

    def value(self, name: str) -> Value:
        return Value(self.params[name], self.params_se[name])

    def with_limits(self) -> Self:
        """From `params_se`. N keeps those that a bootstrap of its own gave."""

        def limits(name: str) -> np.ndarray:
            if name in self.caught_by_group:
                by_wald = name == "N" and self.interval == "wald"
                return over_the_catch(self.value(name), self.level, self.caught_by_group[name], by_wald)
            return wald(self.value(name), self.level, "log" if name.startswith(_ON_LOG_SCALE) else "logit")

        found = {name: limits(name) for name in self.params if f"{name}_se" in self.params}
        ci = self.ci if self.replicates and not self.ranked else limits("N")
        return dataclasses.replace(self, params_ci=found, ci=ci)

    def with_chat(self, chat: float, tests: tuple[str, ...]) -> Self:
        """For a fit that had none. The bootstrap's errors stay as they are."""
        figures, root = dict(self.figures), math.sqrt(chat)
        change = 2 * figures["loglik"] * (1 - 1 / chat)
        figures |= {name: figures[name] + change for name in ("aic", "aicc")}
        scales = {"chat": chat, "covariance": chat, "superpopulation_se": root}
        figures |= {name: figures[name] * x for name, x in scales.items() if name in figures}
        figures["coefficients_se"] = {
            role: {name: x * root for name, x in own.items()}
            for role, own in figures["coefficients_se"].items()
        }
        params = {name: x * root if name.endswith("_se") else x for name, x in self.params.items()}
        scale = 1 if self.replicates else root
        errors = {"se": self.se * scale, "se_asymptotic": self.se_asymptotic * root}
        errors |= {"params_se": {name: x * scale for name, x in self.params_se.items()}}
        return dataclasses.replace(
            self, overall=figures, params=params, chat_tests=tests, **errors
        ).with_limits()

    def _blanked(self, names: tuple[str, ...], **changes: Any) -> Self:
        """With no size, nor any of the parameters whose names start so."""
        for field in ("params", "params_se", "params_ci"):
            own = getattr(self, field).items()
            changes[field] = {name: np.nan * x if name.startswith(names) else x for name, x in own}
        changes |= {name: np.nan * getattr(self, name) for name in ("N", "se", "se_asymptotic", "ci")}
        overall = {x: math.nan if x.startswith("superpopulation") else y for x, y in self.figures.items()}
        status = [Status.NOT_IDENTIFIABLE] * len(self.N)
        return dataclasses.replace(self, status=status, overall=overall, **changes)

    def without_sizes(self) -> Self:
        return self._blanked(("N", *_ON_LOG_SCALE), withheld=True)

    def without_numbers(self) -> Self:
        """It keeps its likelihood, and so its weight among other models."""
        predictor = dataclasses.replace(self.predictor, found=self.predictor.found & False)
        return self._blanked(("",), predictor=predictor)

    @property
    def has_numbers(self) -> bool:
        return bool(self.predictor.found.any())

    @property
    def groups(self) -> list[str]:  # as they end a name in `params`
        each = [[f"{name}={x}" for x in self.predictor.labels[name]] for name in self.predictor.groups]
        return [f"[{','.join(parts)}]" for parts in product(*each)] if each else []

    @property
    def figures(self) -> dict[str, Any]:
        return self.overall or {}

    @property
    def step(self) -> str:
        """What one time is."""
        return "period" if "emigration" in self.formulas else "occasion"

    @property
    def dates(self) -> tuple[str, ...]:
        is_renumbered = self.data.times is None and len(self.time) != self.data.occasions
        return () if is_renumbered else summary.dates_at(self.data, self.time)

    @property
    def _survival(self) -> str:
        """The key of the survival to show."""
        return "survival" if self.per is None else "survival_rate"

    @property
    def _middle(self) -> int:
        """The interval of the median length."""
        return int(np.argsort(np.diff(self.time))[(len(self.time) - 2) // 2])

    @property
    def _shown_survival(self) -> list[str]:
        """The whole's; or with ages each class's, since their mean is no animal's."""
        return [self._survival + x for x in (self.groups if self.predictor.ages else [""])]

    def _over(self, length: float) -> str:
        unit = "time unit" if summary.as_days(self.dates) is None else "day"
        return f"over {length:,.6g} {unit}{'s' * (length != 1)}"

    @property
    def survival_at_a_time_is(self) -> str:
        return f"from one {self.step} to the next" if self.per is None else self._over(self.per)

    @property
    def survival_is(self) -> str:
        """The study's. Where the intervals differ in length, it is over their median."""
        gaps = np.diff(self.time)
        is_even = self.per is not None or np.allclose(gaps, gaps[0])
        return self.survival_at_a_time_is if is_even else self._over(float(gaps[self._middle]))

    @property
    def subject(self) -> str:
        return "Survival"

    def how_made(self) -> str:
        rates = "A rate's interval comes from the standard error of its logit, so it stays between 0 and 1."
        if self.ranked:
            rates += (
                " Each number is the average over the models, by their weights, and its error allows for "
                "their disagreeing. The study's survival is by those in which it does not differ by time."
            )
        if (self.replicates and not self.ranked) or self.interval != "default":
            return f"{super().how_made()} {rates}"
        return (
            "The standard errors are by formula, from the likelihood. N's interval is Chao's log transform, "
            f"which keeps it over the number caught then. {rates} Each holds at its time alone."
        )

    def mean_chance(self, N: float) -> float:
        known = self.params["capture"][self.params["capture"] > 0]
        return float(known.mean()) if len(known) else math.nan

    def lead(self, whole: bool = False) -> list[text.Block]:
        lines = ["These data cannot say how many animals there were, or how many survived."]
        if self.has_numbers:
            lines = survival_lead.sentences(self)
        return [text.Notes([("", lines[0]), *(("-", line) for line in lines[1:])])]

    def options_in_words(self) -> list[str]:
        if not self.ranked:
            return super().options_in_words()
        return [f"the average of {'; '.join(fit.label for fit in self.ranked)}"]

    def site_record(self) -> Record:
        if self.predictor.ages:  # each class's survival is in the site's own table
            return super().site_record()
        values = self.params[self._survival][~np.isnan(self.params[self._survival])]
        typical = round(float(np.median(values)), places_of(values)) if len(values) else math.nan
        return super().site_record() | {"Survival": typical} | ({"Method": self.label} if len(values) else {})

    def particulars(self) -> list[Record]:
        return [
            entry
            | {"params_se": {name: self.params_se[name][i] for name in ("N", *self.params_ci)}}
            | {"params_ci": {name: x[i] for name, x in self.params_ci.items()}}
            | {"aic": self.aic, "aicc": self.figures["aicc"]}
            for i, entry in enumerate(super().particulars())
        ]

    def results(self) -> dict[str, Any]:
        page = super().results()
        for entry in page["results"]:  # `params_se` has these
            entry["params"] = {
                name: x
                for name, x in entry["params"].items()
                if name[:-3] not in entry["params_se"] or name[-3:] != "_se"
            }
        return page

    def models(self) -> list[Record]:
        return [
            {"label": fit.label, "group": None, "method": fit.method, "covariance": None}
            | fit.formulas
            | fit.figures
            for fit in self.ranked or [self]
        ]

    def _study_survival(self) -> Record:
        """With classes, their mean, by the models in which it is the same in every interval."""
        records = self.rates.of_study("survival", {})
        if len(records) == 1:
            return {key: records[0][key] for key in ("value", "se", "lower", "upper")}
        steady = [x for x in self.ranked if np.ptp(x.params["survival_rate"][:-1]) < 1e-9]
        found, j = Value(np.nan, np.nan), self._middle
        if steady:
            each = [Value(*(y[j] for y in x.value(self._survival))) for x in steady]
            found = averaged(each, [x.figures["aicc"] for x in steady])
        lower, upper = wald(found, self.level, "logit")
        return {"value": found.value, "se": found.se, "lower": lower, "upper": upper}

    def beyond_results(self) -> Record:
        average = {"chat": self.figures["chat"], "chat_tests": self.chat_tests} if self.ranked else None
        average = average and average | {"survival": self._study_survival()}
        return plain({AVERAGE: average, "predictions": self.predictions()})

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON can hold it: `results`, `models`, `predictions`, `average`, `tests` and `notes`."""
        ranks = {"recommended": self.label, "aic": ranking.aic_table(self.ranked)} if self.ranked else {}
        own = plain({"models": self.models(), "tests": self.tests} | ranks)
        return super().to_dict() | own | self.beyond_results()

    page = to_dict

    def overview(self) -> list[Record]:
        level, columns = text.percent(self.level), dict[str, Any]()
        for name in self._shown_survival:
            title = f"Survival {name[len(self._survival) + 1 : -1]}".strip()
            titles = title, f"{title}, lower {level}", f"{title}, upper {level}"
            columns |= dict(zip(titles, [self.params[name], *self.params_ci[name].T], strict=True))
        columns["Chance"] = self.params["capture"]
        rows = np.column_stack([*columns.values()]).round(places_of(self.params[self._survival])).tolist()
        return [
            x | dict(zip(columns, row, strict=True)) for x, row in zip(super().overview(), rows, strict=True)
        ]

    def _curve(self, name: str, label: str) -> Curve:
        limits = self.ci if name == "N" else self.params_ci[name]
        return self.curve(label)._replace(N=self.params[name], ci=limits)

    def survival_curve(self, label: str) -> Curve:
        name = self._shown_survival[-1]
        return self._curve(name, ", ".join(filter(None, [label, name[len(self._survival) + 1 : -1]])))

    def panels(self, among: Sequence[OpenFit] = (), chosen: str | None = None) -> dict[str, tuple[Any, ...]]:
        """Of this model alone, with a curve for each group."""
        key, over = self._survival, self.survival_at_a_time_is
        sized = [x for x in self.groups if not np.isnan(self.params["N" + x]).all()]
        sizes = [
            self._curve("N" + x, x[1:-1] or ("All" if len(sized) > 1 else self.method))
            for x in [*(sized[:_GROUPS_DRAWN] if len(sized) > 1 else []), ""]
        ]
        rates = [self._curve(key + x, x[1:-1]) for x in self.groups]
        if all(np.allclose(x.N, self.params[key], equal_nan=True) for x in rates):
            rates = [self._curve(key, sizes[-1].label)]
        plots = self.rates.plots(self.asked, self.data, self.survival_is) if self.has_numbers else []
        first: dict[str, tuple[Any, ...]] = {"rates": (plots,)} if plots else {}
        return {"curve": (sizes,), "survival": (rates, over)} | first

    def _table(self, group: str) -> text.Grid:
        name, level = self._survival + group, f"{text.percent(self.level)} interval"
        sizes = self.params_ci["N" + group] if group else self.ci
        places, steps = places_of(self.params[name]), range(len(self.time))
        columns = [
            ("Time", [f"{x:.10g}" for x in self.time]),
            *([("Date", list(self.dates))] if self.dates else []),
            *([] if group else [("Caught", list(map(text.count, self.caught)))]),
            ("N", list(map(text.number, self.params["N" + group]))),
            (level, [text.span(np.floor(lower), np.ceil(upper)) for lower, upper in sizes]),
            ("Survival", [text.decimals(x, places) for x in self.params[name]]),
            (level, [span_of(x, places) for x in self.params_ci[name]]),
            ("Chance", [text.decimals(x, 2) for x in self.params["capture" + group]]),
        ]
        if self.predictor.ages and not group:  # the mean of the classes' survival is no animal's
            del columns[-3:-1]
        for key, title in _MORE_COLUMNS.items():
            if key in self.params:
                columns.append(
                    (title, [text.decimals(x, 1 + (key != "recruits")) for x in self.params[key + group]])
                )
        flags = [] if group else [", ".join(x) for x in self.flags()]
        columns += [("", flags)] if any(flags) else []
        rows = [[cells[i] for _, cells in columns] for i in steps]
        title = f"{self.label}, for {group[1:-1]}" if group else self.label
        return text.Grid([x for x, _ in columns], rows, range(len(columns) - any(flags)), title)

    def tables(self) -> list[text.Block]:
        figures = self.figures
        if not self.has_numbers:
            return []
        fit = [f"-2 log L {-2 * figures['loglik']:,.2f}", text.plural(figures["parameters"], "parameter")]
        fit.append(f"{'AICc' if figures['chat'] == 1 else 'QAICc'} {text.decimals(figures['aicc'], 2)}")
        model = "; ".join(f"{name} {x}" for name, x in self.formulas.items())
        words = f"The {'best ' * bool(self.ranked)}model is {model}. It has {', '.join(fit)}."
        title = "" if self.label in (AVERAGE, self.method) else self.label
        return [
            self.rates.table(self.asked)._replace(title=title),
            *ranking.tables(self.ranked),
            *map(self._table, ["", *self.groups]),
            f"Survival at each time is {self.survival_at_a_time_is}. {words}",
            grids.coefficients(figures),
        ]

    def blocks(self, whole: bool = False) -> list[text.Block]:
        return [*super().blocks(), grids.tests(self.tests)]
