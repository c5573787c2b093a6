"""The result of `fit`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.core import text
from jaxcap.core.status import Status, is_ok
from jaxcap.data import Histories
from jaxcap.data.convert import HOLDS_CATCHES, HOLDS_FREQUENCIES, HOLDS_OCCASIONS, as_removals
from jaxcap.data.weighed import unit_of_mass
from jaxcap.output.document import Point, Record
from jaxcap.results import amounts
from jaxcap.results.amounts import Amount
from jaxcap.results.answer import Answer
from jaxcap.results.base import OneMethod, in_float64, plain

_FEWEST_ADDED = 3  # occasions, beyond which the estimates as they are added can show a trend


def named_values(params: Any) -> list[tuple[str, Any]]:
    """Each number of the parameters, under its whole name: `layer.w 2` is `params["layer"]["w"][1]`."""
    import jax

    named = []
    for path, values in jax.tree.leaves_with_path(params):
        whole = jax.tree_util.keystr(path, simple=True, separator=".")
        named += [
            (" ".join([whole, *(str(i + 1) for i in at)]).strip() or "value", x)
            for at, x in np.ndenumerate(values)
        ]
    return named


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(OneMethod):
    """One method's answer, in Python and NumPy values. What is missing is NaN.

    Attributes:
        method: The method's name.
        model: The model's name, in a family that has several.
        label: The two together, as tables show them.
        options: The estimator's options, such as `link`.
        N: The number of animals. For a removal, the number there before the first pass.
        se: Its standard error: the bootstrap's if one was asked for, else the asymptotic one. For the
            default answer, the posterior's standard deviation.
        se_asymptotic: The standard error by formula.
        ci: The lower and upper confidence limits. The upper one may be infinite.
        level: The interval's level.
        interval: The kind of interval.
        seen: The number of animals seen.
        status: A `Status`.
        params: The model's parameters, by name.
        params_se: Their standard errors, from the same source as `se`.
        notes: What to know before using the number, in plain sentences.
        replicates: How many bootstrap replicates were drawn. None are without an estimate to draw from.
        samples: Each one's N. For `Sites` they are kept only for totals or a pooled model.
        failed_replicates: How many of them gave no estimate, or were dropped.
        seed: The bootstrap's seed.
        time: None, unless it is a curve.
        formulas: Empty, unless it is a survival model.
        overall: The `Estimate`'s figures for the fit as a whole, or None.
        assessment: For a likelihood's maximum, and for removal `mqle`, its `Assessment`. Otherwise None.
        weak: Whether the default answer's upper limit is mostly assumption, since the data say little.
        solver: For an estimator from a builder, the `Estimate`'s `SolverReport`. Otherwise None.
    """

    N: float
    se: float
    se_asymptotic: float
    ci: tuple[float, float]
    status: Status
    failed_replicates: int

    @property
    def amounts(self) -> dict[str, Any]:
        """Any `density`, `biomass` and `biomass_density` that were asked for, each with `_se` and `_ci`."""
        return self.measures.amounts(Amount(self.N, self.se, self.ci), self.level) if self.measures else {}

    @property
    def ok(self) -> bool:
        """Whether the status is `OK` or `BOUNDARY`."""
        return bool(is_ok(self.status))

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON can hold it: None stands for what is missing or infinite."""
        whole = {"overall": self.overall} if self.overall else {}
        return plain(self.entries()[0] | {"assessment": self.assessment and self._assessed()} | whole)

    def particulars(self) -> list[Record]:
        keys = "params params_se notes aic" + " weak" * self.about.is_posterior
        return [{key: getattr(self, key) for key in keys.split()} | self.amounts]

    def results(self) -> dict[str, Any]:
        return {"results": [self.to_dict()]}

    def as_row(self, names: dict[str, str]) -> Record:  # for `grids.estimates`
        found = {"names": names, "N": self.N, "ci": self.ci, "why": self.point().status, "notes": self.notes}
        return found | {"whole": unit_of_mass(self.data) is None} | self.amounts

    def site_record(self) -> Record:  # its row among many sites
        return self.answer().record(self.notes)

    def models(self) -> list[Record]:
        return [self.shared.record()] if self.shared else []

    def answer(self) -> Answer:
        return Answer(self)

    def answer_as_keys(self) -> Record:
        return {"N": self.N, "ci": self.ci, "max_cv": self.options.get("max_cv", math.nan)} | self.amounts

    def records(self) -> list[Record]:
        own = {"recommended": True, "answer": self.answer_as_keys()} if self.is_answer else {}
        return [record | own for record in super().records()]

    def __repr__(self) -> str:
        return text.page(self.blocks() or self.lead())

    def lead(self, whole: bool = False) -> list[text.Block]:
        """None for a user's estimator, whose N may be of anything."""
        return self.answer().blocks() if self.about.estimator and self.extent == "one" else []

    def overview(self) -> list[Record]:
        return [self.answer().record(self.notes)]

    def page(self) -> dict[str, Any]:
        if not self.is_answer:
            return self.results()
        answer = {"recommended": self.label, "advice": self.advice(), "answer": plain(self.answer_as_keys())}
        return self.results() | answer

    def advice(self) -> str:
        assumed = [f"It assumes that {self.about.assumes}."] * bool(self.ok and self.about.assumes)
        return " ".join([*self.notes[: self.weak], *assumed, *self.notes[self.weak :]])

    def point(self, label: str | None = None) -> Point:
        status = str(self.status).replace("_", " ")
        if self.about.is_posterior and self.status == Status.NOT_IDENTIFIABLE:
            status = "cannot say" if self.seen else "none caught"
        return Point(self.label if label is None else label, self.N, self.ci, self.seen, self.level, status)

    def expected(self, cells: str) -> Any:
        return self.assessment.expected if self.assessment and self.assessment.cells == cells else None

    def line(self) -> tuple[np.ndarray, np.ndarray] | None:
        if (expected := self.expected("passes")) is None:
            return self.about.line(self) if self.about.line else None
        effort = as_removals(self.data, "This plot").effort
        u, e = np.asarray(expected)[effort > 0], effort[effort > 0]
        return np.append(np.cumsum(u) - u, self.N), np.append(u / e, 0)

    def panels(self, among: Sequence["Fit"] = (), chosen: str | None = None) -> dict[str, tuple[Any, ...]]:
        fits, data, suited = among or [self], self.data, dict[str, tuple[Any, ...]]()
        kinds = fits[0].about.panels
        if "catch" in kinds and isinstance(data, HOLDS_CATCHES):
            # A method with no line of its own borrows that of the first which has one.
            lines = ((fit.point(), *line) for fit in [self, *fits] if fit.N > 0 and (line := fit.line()))
            suited["catch"] = as_removals(data, "This plot"), self.point(), next(lines, None)
        if "frequencies" in kinds and isinstance(data, HOLDS_FREQUENCIES):
            suited["frequencies"] = data, self.point(), self.expected("frequencies")
        if "occasions" in kinds and isinstance(data, HOLDS_OCCASIONS):
            suited["occasions"] = data, self.expected("occasions")
        added = fits[0].about.as_added
        if added and isinstance(data, Histories) and data.occasions > _FEWEST_ADDED and not data.lost_early:
            suited["added"] = (in_float64(added, data),)
        if len(fits) > 1:
            suited["estimates"] = [fit.point() for fit in fits], chosen
        if drawn := next((fit for fit in [self, *fits] if np.isfinite(fit.samples).any()), None):
            suited["bootstrap"] = drawn.point(), drawn.samples
        if self.sensitivity:
            suited["sensitivity"] = (self.sensitivity,)
        suited |= self._panel_of_weights()
        return suited if all(fit.extent == "one" for fit in fits) else {}

    def _assessed(self) -> dict[str, Any]:
        """The assessment's fields, without the cells of padding."""
        test: Any = self.assessment
        used = np.flatnonzero((test.observed > 0) | (test.expected >= 0.05))
        cells = slice(None if test.cells == "occasions" else used.max(initial=0) + 1)
        return {name: x[cells] if np.ndim(x) else x for name, x in vars(test).items() if name[0] != "_"}

    def _parameters(self, title: str) -> text.Grid:
        pairs = zip(named_values(self.params), named_values(self.params_se), strict=True)
        prefix = "coefficients." * (self.about.estimator is not None)  # which `huggins` need not repeat
        rows = [
            [name.removeprefix(prefix), f"{value:.5g}", f"{se:.5g}"]
            for (name, value), (_, se) in pairs
            if name != "N"
        ]
        return text.Grid(["Parameter", "Estimate", "s.e."], rows, (1, 2), title)

    def blocks(self, whole: bool = False) -> list[text.Block]:
        if self.about.is_posterior:  # its lead has it all
            return []
        lines = [("-", note) for note in self.notes]
        if self.failed_replicates:
            lines.insert(0, ("", f"{self.failed_replicates:,} of {self.replicates:,} replicates failed."))
        if self.ok and math.isnan(self.N):  # the estimator has no N
            return [self._parameters(f"{self.label}:"), *self._hansen(), text.Notes(lines)]
        head = (
            f"no estimate ({self.status})"
            if math.isnan(self.N)
            else f"N = {text.number(self.N)}, s.e. {text.number(self.se)}, "
            f"{text.percent(self.level)} interval {text.span(*self.ci)}"
        )
        more = [("", words) for words in amounts.lines(self.amounts, self.units, self.level)]
        if self.ok and self.solver is not None and (table := self._parameters("")).rows:
            return [
                text.Notes([("", f"{self.label}: {head}"), *more]),
                table,
                *self._hansen(),
                text.Notes(lines),
            ]
        return [text.Notes([("", f"{self.label}: {head}"), *more, *lines])]

    def details(self) -> list[text.Block]:
        if math.isnan(self.N) or self.about.is_posterior:
            return []
        if self.shared:
            return self.shared.blocks()
        if "coefficients" in self.params and self.solver is None:
            return [self._parameters("On the logit scale:"), *self._residuals()]
        if self.solver is not None:
            return [f"formula s.e. = {self.se_asymptotic:.5g}"]
        values = {"formula s.e.": self.se_asymptotic} | {k: v for k, v in self.params.items() if k != "N"}
        parts = [
            f"{name} = {' '.join(f'{x:.5g}' for x in np.ravel(value))}"
            for name, value in values.items()
            if not isinstance(value, dict) and not np.isnan(value).all()
        ]
        return [", ".join(parts + self.options_in_words()), *self._residuals()]

    def _hansen(self) -> list[text.Block]:
        test = self.overall or {}
        if not test.get("df", 0) > 0 or not {"J", "P"} <= test.keys():
            return []
        return [f"Hansen's J = {test['J']:,.2f} on {test['df']:,.0f} d.f., {text.chance(test['P'])}."]

    def _residuals(self) -> list[text.Block]:
        if self.assessment is None or np.isnan(self.assessment.expected).any():
            return []
        test = self._assessed()
        names = [str(k + 1) for k in range(len(test["observed"]))]
        if test["cells"] == "occasions":
            names = [f"{kind}, {j}" for kind in ("new", "marked") for j in names[: len(names) // 2]]
        cells = zip(names, test["observed"], test["expected"], test["residuals"], strict=True)
        rows = [[name, text.count(o), text.decimals(e, 1), text.decimals(r, 2)] for name, o, e, r in cells]
        words = ["Too few cells for a test of fit."]
        if not math.isnan(test["P"]):
            statistic = f"{test['chi_square']:,.2f} on {test['df']:,.0f} d.f."
            words = [f"Fit: chi-square {statistic}, {text.chance(test['P'])}."]
        if not math.isnan(test["deviance"]):
            words.append(f"Deviance {test['deviance']:z,.2f} on {test['deviance_df']:,.0f} d.f.")
        words += [f"AIC {self.aic:,.2f}."] if not math.isnan(self.aic) else []
        cell = {"passes": "Pass", "occasions": "Occasion", "frequencies": "Times caught"}[test["cells"]]
        rows = [row for row in rows if row[0] != "marked, 1"]
        return [text.Grid([cell, "Observed", "Expected", "Residual"], rows, (1, 2, 3)), " ".join(words)]
