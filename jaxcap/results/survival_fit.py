"""The result of `fit` for a survival model."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.output import summary
from jaxcap.output.document import Curve, Record
from jaxcap.results.answer import Trend
from jaxcap.results.base import plain
from jaxcap.results.open_fit import OpenFit
from jaxcap.results.shared_model import table_of_coefficients

_MORE_COLUMNS = {"recruits": "Recruits", "leave": "Leave", "stay_away": "Stay away"}
_GROUPS_IN_LEAD, _GROUPS_DRAWN = 4, 5


def table_of_tests(tests: Mapping[str, Mapping[str, float]]) -> text.Grid:
    rows = [
        [name, f"{test['statistic']:,.2f}", f"{test['df']:,.0f}", text.chance(test["P"]).lstrip("P= ")]
        for name, test in tests.items()
    ]
    return text.Grid(["Test", "Chi-square", "d.f.", "P"], rows, (1, 2, 3))


def _places(values: np.ndarray) -> int:
    """Enough decimals to show how far a chance is from 1."""
    gaps = 1 - values[(values > 0) & (values < 1)]
    return int(np.clip(1 - np.floor(np.log10(np.median(gaps))), 2, 8)) if len(gaps) else 2


def _span(limits: np.ndarray, places: int) -> str:
    return "-" if np.isnan(limits).any() else " to ".join(text.decimals(x, places) for x in limits)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurvivalFit(OpenFit):
    """An `OpenFit` of `cjs`, `popan` or `robust`. Its `overall` has the likelihood and the coefficients.

    Attributes:
        formulas: The model's formulas, by what each is of.
        caught: The number of animals caught at each time.
        params_ci: The limits of each of `params` but N, with a row for each time. They come from `params_se`,
            on the logit or the log scale.
        tests: Those of `openpop.goodness_of_fit` that the data allow, with `statistic`, `df` and `P`.
    """

    formulas: dict[str, str]
    caught: np.ndarray
    params_ci: dict[str, np.ndarray]
    tests: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    defined: dict[str, np.ndarray]  # as `Likelihood.defined`

    @property
    def groups(self) -> list[str]:  # as they end a name in `params`
        return [name[1:] for name in self.params if name.startswith("N[") and name.endswith("]")]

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
        return "survival" if self.options.get("per", 1) == 1 else "survival_rate"

    @property
    def survival_is(self) -> str:
        if self._survival == "survival":
            return f"from one {self.step} to the next"
        unit = "time unit" if summary.as_days(self.dates) is None else "day"
        return f"over {text.plural(float(self.options['per']), unit)}"

    def how_made(self) -> str:
        rates = "A rate's interval comes from the standard error of its logit, so it stays between 0 and 1."
        if self.replicates or self.interval != "default":
            return f"{super().how_made()} {rates}"
        return (
            "The standard errors are by formula, from the likelihood. N's interval is Chao's log transform, "
            f"which keeps it over the number caught then. {rates} Each holds at its time alone."
        )

    def mean_chance(self, N: float) -> float:
        known = self.params["capture"][~np.isnan(self.params["capture"])]
        return float(known.mean()) if len(known) else math.nan

    def about_survival(self, group: str = "") -> str:
        """A phrase that follows "was"."""
        name = self._survival + group
        values, limits = self.params[name], self.params_ci[name]
        known, places = np.flatnonzero(~np.isnan(values)), _places(values)
        if not len(known):
            return "not estimable"
        low, high = (text.decimals(x, places) for x in (values[known].min(), values[known].max()))
        if low != high:
            return f"as low as {low} at one time, and as high as {high} at another"
        span = _span(limits[known[0]], places)
        return f"about {low}" + (f" ({text.percent(self.level)} interval {span})" if span != "-" else "")

    def lead(self, whole: bool = False) -> list[text.Block]:
        if math.isnan(self.figures["loglik"]):
            return [
                text.Notes([("", "These data cannot say how many animals there were, or how many survived.")])
            ]
        lines = [f"Survival {self.survival_is} was {self.about_survival()}."]
        differs = any(
            not np.allclose(self.params["survival" + x], self.params["survival"], equal_nan=True)
            for x in self.groups
        )
        for group in self.groups if differs and len(self.groups) <= _GROUPS_IN_LEAD else []:
            lines.append(f"For {group[1:-1]} it was {self.about_survival(group)}.")
        lines += Trend(self).sentences() if self.ok.any() else []
        if not math.isnan(total := self.figures.get("superpopulation", math.nan)):
            se = self.figures["superpopulation_se"]
            error = "" if math.isnan(se) else f" (s.e. {se:,.0f})"
            lines.append(f"About {total:,.0f} animals were there at some time{error}.")
        if not math.isnan(chance := self.mean_chance(math.nan)):
            each = "in each period" if self.step == "period" else "on each occasion"
            lines.append(f"The average chance of capture was {text.share(chance)} {each}.")
        assumes = f", which assumes that {self.about.assumes}" if self.about.assumes else ""
        lines.append(f"That is by {self.label}{assumes}.")
        if len(self.notes) > self.ok.any():  # one is said of every N
            lines.append("Read the notes below before you use these numbers.")
        return [text.Notes([("", lines[0]), *(("-", line) for line in lines[1:])])]

    def site_record(self) -> Record:
        values = self.params[self._survival][~np.isnan(self.params[self._survival])]
        typical = round(float(np.median(values)), _places(values)) if len(values) else math.nan
        return super().site_record() | {"Survival": typical} | ({"Method": self.label} if len(values) else {})

    def entries(self) -> list[Record]:
        return [
            entry
            | {"params_se": {name: self.params_se[name][i] for name in ("N", *self.params_ci)}}
            | {"params_ci": {name: x[i] for name, x in self.params_ci.items()}}
            | {"aic": self.aic, "aicc": self.figures["aicc"]}
            for i, entry in enumerate(super().entries())
        ]

    def models(self) -> list[Record]:
        return [{"label": self.label, "group": None, "method": self.method} | self.formulas | self.figures]

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON can hold it: `results` for each time, `models`, `tests` and `notes`."""
        return super().to_dict() | plain({"models": self.models(), "tests": self.tests})

    page = to_dict

    def overview(self) -> list[Record]:
        name, level = self._survival, text.percent(self.level)
        titles = ["Survival", f"Survival, lower {level}", f"Survival, upper {level}", "Chance"]
        cells = np.column_stack([self.params[name], self.params_ci[name], self.params["capture"]])
        rounded = cells.round(_places(self.params[name])).tolist()
        return [
            x | dict(zip(titles, row, strict=True))
            for x, row in zip(super().overview(), rounded, strict=True)
        ]

    def _curve(self, name: str, label: str) -> Curve:
        limits = self.ci if name == "N" else self.params_ci[name]
        return self.curve(label)._replace(N=self.params[name], ci=limits)

    def survival_curve(self, label: str) -> Curve:
        return self._curve(self._survival, label)

    def panels(self, among: Sequence[OpenFit] = (), chosen: str | None = None) -> dict[str, tuple[Any, ...]]:
        """Of this model alone, with a curve for each group."""
        key, over = self._survival, self.survival_is
        sizes = [
            self._curve("N" + x, x[1:-1] or ("All" if self.groups else self.method))
            for x in [*self.groups[:_GROUPS_DRAWN], ""]
        ]
        rates = [self._curve(key + x, x[1:-1]) for x in self.groups]
        if all(np.allclose(x.N, self.params[key], equal_nan=True) for x in rates):
            rates = [self.survival_curve(sizes[-1].label)]
        return {"curve": (sizes,), "survival": (rates, over)}

    def _table(self, group: str) -> text.Grid:
        name, level = self._survival + group, f"{text.percent(self.level)} interval"
        sizes = self.params_ci["N" + group] if group else self.ci
        places, steps = _places(self.params[name]), range(len(self.time))
        columns = [
            ("Time", [f"{x:.10g}" for x in self.time]),
            *([("Date", list(self.dates))] if self.dates else []),
            *([] if group else [("Caught", list(map(text.count, self.caught)))]),
            ("N", list(map(text.number, self.params["N" + group]))),
            (level, [text.span(np.floor(lower), np.ceil(upper)) for lower, upper in sizes]),
            ("Survival", [text.decimals(x, places) for x in self.params[name]]),
            (level, [_span(x, places) for x in self.params_ci[name]]),
            ("Chance", [text.decimals(x, 2) for x in self.params["capture" + group]]),
        ]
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
        if math.isnan(figures["loglik"]):
            return []
        fit = [f"-2 log L {-2 * figures['loglik']:,.2f}", text.plural(figures["parameters"], "parameter")]
        fit.append(f"{'AICc' if figures['chat'] == 1 else 'QAICc'} {text.decimals(figures['aicc'], 2)}")
        model = "; ".join(f"{name} {x}" for name, x in self.formulas.items())
        words = f"Survival is {self.survival_is}. The model is {model}. It has {', '.join(fit)}."
        return [*map(self._table, ["", *self.groups]), words, table_of_coefficients(figures)]

    def blocks(self, whole: bool = False) -> list[text.Block]:
        return [*super().blocks(), table_of_tests(self.tests)]
